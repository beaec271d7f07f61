"""A draft's state changes. Each function is one step, and runs as one transaction of the store.

editing -> authenticated -> approved -> sent
An edit goes back to editing, as does a draft that is sent back or whose signature is voided.
Every step names the version that the person saw, and fails on any other.
"""

import hashlib
import secrets
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from msgspec import Struct, structs
from sqlalchemy import Connection

from broker.base.errors import InputError
from broker.base.notes import Note
from broker.cap.model import MsgType, Status
from broker.service.lifecycle.transitions import NotFound
from broker.store import accounts, alerts, audit, bulletins, drafts
from broker.store.drafts import StoredDraft, StoredVersion
from broker.store.records import AuditEntry

_UNSIGNED: dict[str, Any] = dict.fromkeys(
    ("authenticated_by", "authenticated_at", "approved_by", "approved_at", "accepted_doubts")
) | {"state": "editing"}
# The entries of the audit trail that are people's words to each other.
REMARKS = ("remarked", "sent-back", "signature-voided", "discarded", "restored")


class VersionConflict(InputError):
    """The draft has changed since the person loaded it."""


class Overtaken(InputError):
    """Another draft was approved while this one was being checked."""


class Content(Struct, frozen=True, kw_only=True):
    """The CAP, and what the queue shows of it."""

    cap: bytes
    status: Status
    msg_type: MsgType
    headline: str
    rank: int


class Start(Struct, frozen=True, kw_only=True):
    # Such as "bulletin KEY" or "cancel KEY".
    origin: str
    content: Content
    profile: str
    bulletin_key: str | None = None
    relayed: bool = False
    notes: Sequence[Note] = ()


def start(connection: Connection, now: datetime, actor: str, new: Start) -> str:
    """The draft's key. Two people who open the same thing get the same draft."""
    if key := drafts.started_from(connection, new.origin):
        return key
    bulletin = bulletins.head(connection, new.bulletin_key or "")
    if bulletin and bulletin.state == "done":
        raise VersionConflict("an alert has just been sent from this bulletin", "See the queue.")
    if bulletin and (key := drafts.last_discarded(connection, new.origin)):
        restore(connection, now, actor, key)
        return key
    key = secrets.token_hex(12)
    drafts.add(
        connection,
        key=key,
        origin=new.origin,
        bulletin_key=new.bulletin_key,
        profile=new.profile,
        state="editing",
        version=1,
        relayed=new.relayed,
        first_status=new.content.status,
        notes=[[note.code, note.text] for note in new.notes],
        created_at=now,
        edited_by=actor,
        edited_at=now,
        **structs.asdict(new.content),
    )
    _keep_version(connection, now, actor, key, 1, new.content)
    audit.record(connection, now, actor, "drafted", key, f"{new.content.status} {new.content.msg_type}")
    return key


def found(connection: Connection, key: str) -> StoredDraft:
    if draft := drafts.get(connection, key):
        return draft
    raise NotFound("there is no such draft", "Open it from the queue.")


def check_seen(draft: StoredDraft, version: int) -> None:
    if draft.state in ("approved", "sent"):
        raise VersionConflict(
            f"{draft.approved_by} has already approved it", "To change it now, send an Update."
        )
    if draft.state == "discarded":
        raise VersionConflict(
            f"{draft.edited_by} has discarded it", "Take it up again, if it is still needed."
        )
    if draft.version != version:
        raise VersionConflict(
            f"{draft.edited_by} changed it after you opened it", "Read it again as it is now."
        )


def save(connection: Connection, now: datetime, actor: str, key: str, version: int, content: Content) -> int:
    """Returns the new version."""
    draft = found(connection, key)
    check_seen(draft, version)
    if content.cap == draft.cap:
        return version
    edit = {"version": version + 1, "edited_by": actor, "edited_at": now, "problem": None}
    drafts.change(connection, key, **_UNSIGNED, **edit, **structs.asdict(content))
    _keep_version(connection, now, actor, key, version + 1, content)
    detail = [f"version {version + 1}"]
    detail += [f"from {draft.status} to {content.status}"] if draft.status != content.status else []
    detail += [f"this voids the signature of {draft.authenticated_by}"] if draft.authenticated_by else []
    action = "edited" if draft.status == content.status else "status-changed"
    audit.record(connection, now, actor, action, key, "; ".join(detail))
    return version + 1


def authenticate(
    connection: Connection, now: datetime, actor: str, key: str, version: int, doubts: Mapping[str, str]
) -> None:
    """`doubts` are the texts of those that the person accepts, by id."""
    draft = found(connection, key)
    check_seen(draft, version)
    # Keep the first signature, so that the second person can still approve.
    if draft.authenticated_by:
        return
    if not ((signer := accounts.get(connection, actor)) and signer.may("monitor")):
        raise InputError("your account may no longer sign", "Have another person authenticate it.")
    signature = {"authenticated_by": actor, "authenticated_at": now, "accepted_doubts": list(doubts)}
    drafts.change(
        connection, key, state="authenticated", sent_back_by=None, sent_back_reason=None, **signature
    )
    audit.record(connection, now, actor, "authenticated", key, _signed(draft, list(doubts.values())))


def send_back(connection: Connection, now: datetime, actor: str, key: str, version: int, reason: str) -> None:
    draft = found(connection, key)
    check_seen(draft, version)
    if not reason.strip():
        raise InputError("no reason is given", "Say what the monitor should change.")
    if not draft.authenticated_by:
        raise InputError("it is already back with the monitors", "Add your reason as a remark.")
    _hand_back(connection, now, actor, key, "sent-back", reason.strip())


def void_signatures(connection: Connection, now: datetime, actor: str, signer: str, cause: str) -> None:
    """For an account that may no longer sign. They stay void if it is restored."""
    for draft in drafts.in_states(connection, ["authenticated"]):
        if draft.authenticated_by == signer:
            reason = f"The signature of {signer} is void, since {cause}. Someone else must authenticate it."
            _hand_back(connection, now, actor, draft.key, "signature-voided", reason)


def remark(connection: Connection, now: datetime, actor: str, key: str, text: str) -> None:
    """Words for colleagues. They are in the audit trail, and never in the alert."""
    found(connection, key)
    last = [(each.actor, each.detail) for each in remarks(connection, key)[-1:]]
    if text.strip() and last != [(actor, text.strip())]:
        audit.record(connection, now, actor, "remarked", key, text.strip())


def remarks(connection: Connection, key: str) -> list[AuditEntry]:
    """Oldest first."""
    return [each for each in audit.entries(connection, subject=key, limit=500) if each.action in REMARKS][
        ::-1
    ]


def approve(
    connection: Connection,
    now: datetime,
    actor: str,
    key: str,
    version: int,
    doubts: Sequence[str],
    *,
    cap: bytes,
    two_person: bool,
    approvals: int,
    overtaken: Sequence[str] = (),
) -> None:
    """Once this commits, it goes out whatever fails next.

    `cap` is that version with its time of issue. `approvals` counts those made before it was checked.
    `overtaken` are the keys of the drafts whose place it takes.
    """
    draft = found(connection, key)
    if is_approved(draft, version):
        return
    check_seen(draft, version)
    if draft.sent_back_by:
        raise InputError(f"{draft.sent_back_by} has sent it back", "It must be authenticated again.")
    if not (signer := draft.authenticated_by):
        raise InputError("nobody has authenticated this version", "That comes before approval.")
    if signer == actor and two_person:
        raise InputError("you authenticated it, so you cannot also approve it", "Ask a second person.")
    if drafts.count_approved(connection) != approvals:
        raise Overtaken("another alert was approved at the same moment", "Approve this one again.")
    drafts.change(connection, key, state="approved", approved_by=actor, approved_at=now, cap=cap)
    alone = "ONE PERSON authenticated and approved: the two-person rule is off. " * (signer == actor)
    audit.record(connection, now, actor, "approved", key, alone + _signed(draft, doubts))
    for earlier in (found(connection, each) for each in overtaken):
        reason = f"The later “{draft.headline}” went out in its place."
        discard(connection, now, actor, earlier.key, earlier.version, reason, theirs_too=True)


def is_approved(draft: StoredDraft, version: int) -> bool:
    return draft.state in ("approved", "sent") and draft.version == version


def mark_sent(connection: Connection, now: datetime, key: str, alert_key: str) -> None:
    draft = found(connection, key)
    stored = alerts.get(connection, alert_key)
    if stored and stored.state == "rejected":
        refused(connection, now, key, "the very same alert was rejected before. To send it, change its note.")
    elif draft.state == "approved":
        drafts.change(connection, key, state="sent", alert_key=alert_key)
        if draft.bulletin_key:
            bulletins.decide(connection, now, draft.bulletin_key, "done", draft.approved_by or "", alert_key)


def refused(connection: Connection, now: datetime, key: str, reason: str) -> None:
    """Returns a draft that the daemon refused to the queue, unsigned."""
    draft = found(connection, key)
    if draft.state == "approved":
        drafts.change(connection, key, **_UNSIGNED, version=draft.version + 1, problem=reason)
        kept = StoredVersion(version=draft.version + 1, saved_by=audit.BROKER, saved_at=now, cap=draft.cap)
        drafts.add_version(connection, key, kept)
        audit.record(connection, now, audit.BROKER, "refused", key, reason)


def colleagues_in(connection: Connection, draft: StoredDraft, actor: str) -> list[str]:
    """The others who have begun, edited or signed it."""
    names = [each.saved_by for each in drafts.versions(connection, draft.key)] + [draft.authenticated_by]
    return [each for each in dict.fromkeys(names) if each and each not in (actor, audit.BROKER)]


def discard(
    connection: Connection, now: datetime, actor: str, key: str, version: int, reason: str, theirs_too: bool
) -> None:
    """`theirs_too` is the person's confirmation that colleagues' work goes with it."""
    draft = found(connection, key)
    if draft.state == "discarded":
        return
    check_seen(draft, version)
    if (colleagues := colleagues_in(connection, draft, actor)) and not theirs_too:
        cause = f"this is also the draft of {' and '.join(colleagues)}, so nothing was discarded"
        raise InputError(cause, "Ask them, or tick that their work goes too.")
    drafts.change(connection, key, **_UNSIGNED | {"state": "discarded"}, edited_by=actor, edited_at=now)
    audit.record(connection, now, actor, "discarded", key, reason)
    if draft.bulletin_key:
        bulletins.decide(connection, now, draft.bulletin_key, "dismissed", actor)


def restore(connection: Connection, now: datetime, actor: str, key: str) -> None:
    """Takes up a discarded draft as it was, unsigned."""
    draft = found(connection, key)
    if draft.state != "discarded":
        return
    bulletin = bulletins.head(connection, draft.bulletin_key or "")
    if drafts.started_from(connection, draft.origin) or (bulletin and bulletin.state == "done"):
        raise VersionConflict("another draft has since taken its place", "See the queue.")
    drafts.change(connection, key, **_UNSIGNED, edited_by=actor, edited_at=now)
    audit.record(connection, now, actor, "restored", key)
    if bulletin and bulletin.state == "dismissed":
        bulletins.decide(connection, now, bulletin.key, "new", actor)


def _hand_back(connection: Connection, now: datetime, actor: str, key: str, action: str, reason: str) -> None:
    drafts.change(connection, key, **_UNSIGNED, sent_back_by=actor, sent_back_reason=reason[:2000])
    audit.record(connection, now, actor, action, key, reason)


def _keep_version(
    connection: Connection, now: datetime, actor: str, key: str, number: int, content: Content
) -> None:
    version = StoredVersion(version=number, saved_by=actor, saved_at=now, cap=content.cap)
    drafts.add_version(connection, key, version)


def _signed(draft: StoredDraft, doubts: Sequence[str]) -> str:
    seen = f" Seen: {' '.join(doubts)}" if doubts else ""
    digest = hashlib.sha256(draft.cap).hexdigest()[:16]
    return f"{draft.status}, version {draft.version}, SHA-256 {digest}.{seen}"
