"""Starts, edits, checks and signs drafts, and submits the approved ones to the daemon."""

import asyncio
import logging
import time
from collections.abc import Collection
from datetime import datetime, timedelta

from msgspec import Struct
from msgspec.structs import replace
from sqlalchemy import Connection

from broker.base.errors import InputError
from broker.bulletin.draft import MACHINE_NOTE
from broker.bulletin.sequence import LONGEST_GAP
from broker.cap.chains import may_share_chain
from broker.cap.model import Alert, Reference, Status, is_drill
from broker.cap.writer import write_alert
from broker.desk import approval, checks, links, new_drafts, series
from broker.desk.alert_form import NO_EVENT, AlertForm, edited, form_of
from broker.desk.approval import Content, Start
from broker.desk.bulletins import BulletinCache
from broker.desk.checks import DraftContext, Finding
from broker.desk.forecast import Forecasts
from broker.desk.ground import grounds_of
from broker.desk.previews import Previews
from broker.desk.situation import read_alert, situation_of, surroundings
from broker.desk.versions import Version
from broker.profile.model import Profile
from broker.profile.vocabulary import PRIORITIES, Hazard
from broker.result import Result
from broker.service.config.console import Template
from broker.service.config.model import CONSOLE, SELF_TEST
from broker.service.conversion.pool import ConversionFault
from broker.service.daemon import Daemon
from broker.service.lifecycle import transitions
from broker.service.lifecycle.arrival import for_a_list
from broker.service.runtime.timing import cancel_all, run_periodically
from broker.store import alerts, bulletins, drafts, views
from broker.store.database import StoreUnavailable
from broker.store.drafts import StoredDraft
from broker.store.records import StoredAlert

log = logging.getLogger(__name__)

_HOUSEKEEPING_SECONDS = 3.0
_PURGE_SECONDS = 86400.0
_EARLIER_READ = 50
_VERSIONS_READ = 50
_APPROVAL_TRIES = 3


class SignatureRefused(InputError):
    """A finding or a missing confirmation prevents the signature."""


class Review(Struct, frozen=True, kw_only=True):
    """A draft as it would go out now."""

    context: DraftContext
    findings: list[Finding]

    @property
    def doubts(self) -> list[Finding]:
        return [each for each in self.findings if not each.blocks]

    @property
    def new_doubts(self) -> list[Finding]:
        """Those that have arisen since it was authenticated."""
        return [each for each in self.doubts if each.id not in (self.context.draft.accepted_doubts or ())]

    @property
    def is_blocked(self) -> bool:
        return any(each.blocks for each in self.findings)


class Desk:
    """Steps raise InputError if they cannot be taken, and StoreUnavailable."""

    def __init__(self, daemon: Daemon) -> None:
        self.daemon = daemon
        self.bulletins = BulletinCache(daemon)
        self.forecasts = Forecasts(daemon)
        self._database = daemon.database
        self._previews = Previews()
        self._tasks: list[asyncio.Task[None]] = []
        self._purged = time.monotonic()

    def start(self) -> None:
        self._tasks.append(asyncio.create_task(run_periodically(self._housekeep, asyncio.Event())))

    async def close(self) -> None:
        await cancel_all(self._tasks)
        self.bulletins.close()
        self.forecasts.close()
        await self._previews.close()

    def profile(self, name: str | None = None) -> Profile:
        return self.daemon.setup.profile(name or self.daemon.setup.console_profile)

    async def draft(self, key: str) -> tuple[StoredDraft, Alert]:
        draft = await self._database.read(approval.found, key)
        return draft, await asyncio.to_thread(read_alert, draft.cap)

    async def from_bulletin(self, actor: str, key: str) -> str:
        origin, now = f"bulletin {key}", self.daemon.now()
        if started := await self._database.read(drafts.started_from, origin):
            return started
        # Drafts first, so that one which is sent meanwhile is still seen.
        unsent = await self._database.read(links.unsent_alerts, now)
        recent = await self._database.read(_recent_own, now)
        sent = await asyncio.to_thread(lambda: [read_alert(each) for each in recent])
        earlier = [*sent, *(e for e in unsent if e.identifier not in {old.identifier for old in sent})]
        proposal, name = await self.bulletins.draft(key, earlier)
        if all(note.code != "attached-cap" for note in proposal.notes):
            proposal = await series.continued(proposal, self.bulletins, self._database, self.profile(name))
        alert = replace(proposal.alert, note=proposal.alert.note.removesuffix(MACHINE_NOTE).strip())
        alert = replace(alert, infos=tuple(map(new_drafts.with_faults_shown, alert.infos)))
        relayed = any(note.code == "attached-cap" for note in proposal.notes)
        alert = alert if relayed else new_drafts.as_ours(alert, self.profile(name), now)
        content = await asyncio.to_thread(_content, alert, self.profile(name))
        new = Start(
            origin=origin,
            content=content,
            profile=name,
            bulletin_key=key,
            relayed=relayed,
            notes=proposal.notes,
        )
        return await self._database.write(approval.start, now, actor, new)

    async def from_template(self, actor: str, hazard: Hazard | None, status: Status, nonce: str) -> str:
        """`nonce` comes with the form, so that sending that twice makes one draft."""
        setup, now = self.daemon.setup, self.daemon.now()
        template = new_drafts.templates(setup.config.console.templates).get(hazard or "other", Template())
        alert = new_drafts.from_template(hazard, template, status, self.profile(), now)
        content = await asyncio.to_thread(_content, alert, self.profile())
        new = Start(origin=f"new {nonce} {hazard} {status}", content=content, profile=setup.console_profile)
        return await self._database.write(approval.start, now, actor, new)

    async def from_alert(self, actor: str, key: str, kind: new_drafts.FollowUp) -> str:
        stored, now = await self._database.read(transitions.found, key), self.daemon.now()
        if stored.replaced_by:
            raise InputError("that alert has been replaced or cancelled", "Open the later message.")
        chain = await self._database.read(transitions.chain_of, self.daemon.setup, stored)
        profile = self.profile(stored.profile)

        def content() -> Content:
            old = replace(read_alert(chain.original, profile), scope=stored.scope)
            alert = new_drafts.follow_up_to(
                old, [read_alert(each, profile) for each in chain.earlier], kind, profile, now
            )
            return _content(alert, profile, stored.headline, stored.rank)

        new = Start(origin=f"{kind} {key}", content=await asyncio.to_thread(content), profile=stored.profile)
        return await self._database.write(approval.start, now, actor, new)

    async def replaceable(self, alert: Alert) -> list[StoredAlert]:
        """The alerts in force that this one may replace: drills for a drill, real ones for a real one."""
        return [
            each
            for each in await self._database.read(views.standing_or_on_the_way, self.daemon.now())
            if may_share_chain(each.status, alert.status)
            and each.msg_type != "Cancel"
            and each.source != SELF_TEST
        ]

    async def edit(self, draft: StoredDraft, alert: Alert, part: int, form: AlertForm) -> Alert:
        """The alert with the form's edits. Nothing is saved."""
        citable = {
            each.identifier: Reference(each.sender, each.identifier, each.sent)
            for each in (await self.replaceable(alert) if form.replaces else ())
        }
        return await asyncio.to_thread(edited, alert, part, form, self.profile(draft.profile), citable)

    async def save(self, actor: str, draft: StoredDraft, alert: Alert) -> int:
        """Returns the new version. Fails if `draft` is no longer the stored one."""
        content = await asyncio.to_thread(
            _content, alert, self.profile(draft.profile), draft.headline, draft.rank
        )
        now = self.daemon.now()
        return await self._database.write(approval.save, now, actor, draft.key, draft.version, content)

    async def versions(self, key: str) -> list[Version]:
        """Oldest first. Of very many, the first and the latest."""
        stored = await self._database.read(drafts.versions, key)
        return await asyncio.to_thread(
            lambda: [
                Version(number=e.version, saved_by=e.saved_by, saved_at=e.saved_at, alert=read_alert(e.cap))
                for e in (*stored[:1], *stored[1:][-_VERSIONS_READ:])
            ]
        )

    async def review(self, draft: StoredDraft, alert: Alert, *, convert: bool = True) -> Review:
        setup, now, profile = self.daemon.setup, self.daemon.now(), self.profile(draft.profile)
        grounds = await asyncio.to_thread(grounds_of, alert, profile)
        around = await self._database.read(surroundings, now, setup, draft, alert, grounds)
        alert = around.linked.alert
        result: Result | None = None
        faults = []
        if convert:
            # To the minute, as texts give it, so that one conversion serves several pages.
            minute = now.replace(second=0, microsecond=0)
            cap = await asyncio.to_thread(self._as_issued, draft, around.linked.as_sent_now, minute)
            try:
                result = await self._previews.convert(cap, around.earlier, draft.profile, profile, minute)
            except ConversionFault as error:
                faults.append(Finding(f"The preview failed, and so may the sending: {error}."))
        bulletin = await self._database.read(bulletins.head, draft.bulletin_key or "")
        context = DraftContext(
            draft=draft,
            alert=alert,
            profile=profile,
            now=now,
            cited=around.cited,
            situation=await asyncio.to_thread(situation_of, draft, alert, grounds, around, profile),
            versions=await self.versions(draft.key),
            sender=self._sender(draft, alert),
            bulletin=bulletin,
            outputs=setup.config.outputs,
            result=result,
        )
        return Review(context=context, findings=await asyncio.to_thread(checks.findings, context) + faults)

    async def authenticate(self, actor: str, key: str, version: int, seen: Collection[str]) -> None:
        """`seen` are the ids of the doubts that the person has overruled."""
        draft, alert = await self.draft(key)
        doubts = {each.id: each.text for each in (await self._accepted(draft, alert, version, seen)).doubts}
        await self._database.write(approval.authenticate, self.daemon.now(), actor, key, version, doubts)

    async def approve(self, actor: str, key: str, version: int, seen: Collection[str], *, real: bool) -> None:
        """`real` is the person's confirmation of a real warning. It must match the alert's status."""
        for tries_left in reversed(range(_APPROVAL_TRIES)):
            try:
                await self._check_and_approve(actor, key, version, seen, real)
                break
            except approval.Overtaken:
                # What was just approved may bear on this one, so it is checked again.
                if not tries_left:
                    raise
        await self._submit(key)

    async def _check_and_approve(
        self, actor: str, key: str, version: int, seen: Collection[str], real: bool
    ) -> None:
        draft, alert = await self.draft(key)
        if approval.is_approved(draft, version):
            return
        try:
            review = await self._accepted(draft, alert, version, {*seen, *(draft.accepted_doubts or ())})
        except SignatureRefused:
            # A second approver's click finds this very alert in force.
            if approval.is_approved(await self._database.read(approval.found, key), version):
                return
            raise
        if real == is_drill(alert.status):
            what = "a drill" if real else "a REAL warning"
            raise SignatureRefused(f"this is {what}, and you have not confirmed that", "Nothing was sent.")
        now, situation = self.daemon.now(), review.context.situation
        linked = links.Linked(review.context.alert, situation.ahead)
        await self._database.write(
            approval.approve,
            now,
            actor,
            key,
            version,
            [each.text for each in review.doubts],
            cap=await asyncio.to_thread(self._as_issued, draft, linked.as_sent_now, now),
            two_person=self.daemon.setup.config.console.two_person,
            approvals=situation.approvals,
            overtaken=[each.key for each in situation.ahead.values()],
        )

    async def _accepted(
        self, draft: StoredDraft, alert: Alert, version: int, seen: Collection[str]
    ) -> Review:
        approval.check_seen(draft, version)
        review = await self.review(draft, alert)
        if review.is_blocked:
            raise SignatureRefused("it cannot be signed yet", review.findings[0].text)
        if any(each.id not in seen for each in review.doubts):
            raise SignatureRefused(
                "it is not signed, as there are points to check", "Read them, and sign again."
            )
        return review

    def _sender(self, draft: StoredDraft, alert: Alert) -> str:
        return alert.sender if draft.relayed else self.daemon.setup.config.console.sender or alert.sender

    def _as_issued(self, draft: StoredDraft, alert: Alert, now: datetime) -> bytes:
        if draft.relayed:
            return write_alert(alert)
        ours = replace(alert, sender=self._sender(draft, alert))
        return write_alert(new_drafts.issued(ours, self.profile(draft.profile), now))

    async def _submit(self, key: str) -> None:
        """Safe to repeat, on any node: the bytes are fixed, and the daemon ignores duplicates."""
        draft = await self._database.read(approval.found, key)
        if draft.state != "approved":
            return
        try:
            alert_key = await self.daemon.submit(draft.cap, draft.approved_by or "", profile=draft.profile)
        except StoreUnavailable:
            raise
        except Exception as error:
            # If it stayed approved, it would show as being sent for ever and block other drafts' retries.
            is_known = isinstance(error, InputError)
            reason = str(error) if is_known else f"a fault in ews-broker ({error!r}). Warn by other means."
            log.error("an approved draft was refused: %s", error, extra={"draft": key}, exc_info=not is_known)
            await self._database.write(approval.refused, self.daemon.now(), key, reason)
        else:
            await self._database.write(approval.mark_sent, self.daemon.now(), key, alert_key)

    async def _housekeep(self) -> float:
        """Submit drafts that a crash or store fault left approved but unsent, and remove old ones."""
        for draft in await self._database.read(drafts.in_states, ["approved"]):
            await self._submit(draft.key)
        await self._previews.close_if_idle()
        keep_days = self.daemon.setup.config.store.keep_days
        if keep_days and time.monotonic() - self._purged > _PURGE_SECONDS:
            self._purged = time.monotonic()
            await self._database.write_quietly(
                drafts.remove_old, self.daemon.now() - timedelta(days=keep_days)
            )
        return _HOUSEKEEPING_SECONDS


def _content(alert: Alert, profile: Profile, headline: str = "", rank: int = 0) -> Content:
    """The headline and rank are for a Cancel, which has none of its own."""
    if alert.infos:
        first = alert.infos[0]
        where = ", ".join(filter(None, (area.description for area in first.areas)))
        event = "New alert" if first.event == NO_EVENT else first.event
        event += " all clear" * ("AllClear" in first.response_types)
        headline = first.headline or ": ".join(filter(None, (event, where)))
        priorities = {form_of(alert, [info], profile).priority or PRIORITIES[-1] for info in alert.infos}
        rank = min(map(PRIORITIES.index, priorities))
    # Round-trip it, so that saving it again without an edit gives the same bytes.
    cap = write_alert(read_alert(write_alert(alert)))
    return Content(
        cap=cap, status=alert.status, msg_type=alert.msg_type, headline=for_a_list(headline), rank=rank
    )


def _recent_own(connection: Connection, now: datetime) -> list[bytes]:
    """Only the centre's own alerts: an automatic draft must not replace another issuer's warning."""
    recent = views.latest_from(connection, CONSOLE, now - LONGEST_GAP, _EARLIER_READ)
    return [alerts.original(connection, each.id) for each in recent]
