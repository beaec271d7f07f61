"""What a draft would replace if it were approved now, and what else is said of its hazard and ground."""

from collections.abc import Sequence
from datetime import datetime

from msgspec import Struct
from sqlalchemy import Connection

from broker.cap.chains import matches, may_share_chain, standing
from broker.cap.model import Alert, is_drill
from broker.cap.reader import read_document
from broker.desk import ground, links
from broker.desk.ground import Ground, GroundChange
from broker.desk.links import Linked
from broker.profile.model import Profile
from broker.service.config.model import CONSOLE, SELF_TEST
from broker.service.config.setup import Setup
from broker.service.lifecycle import transitions
from broker.store import alerts, drafts, views
from broker.store.drafts import DraftHead, StoredDraft
from broker.store.records import StoredAlert

_MOST_CITED = 200
_MOST_COMPARED = 30


class Surroundings(Struct, frozen=True, kw_only=True):
    """What the store holds that bears on a draft."""

    linked: Linked
    cited: list[StoredAlert]
    # The CAP of their chains, oldest first, which its conversion needs.
    earlier: list[bytes]
    # The last message of each cited chain, if it is in force, with the CAP of its own chain.
    replaced: list[tuple[StoredAlert, list[bytes]]]
    # The other alerts in force, and the drafts that are signed, each with its CAP.
    others: list[tuple[StoredAlert, bytes]]
    signed: list[StoredDraft]
    # For a drill: the real warnings in force.
    real: list[tuple[StoredAlert, bytes]]
    # It grows with each approval, so an approval can tell whether another came since this was read.
    approvals: int


class Situation(Struct, frozen=True, kw_only=True):
    grounds: Sequence[Ground] = ()
    # The alerts in force that it would end, and what they say.
    replaced: Sequence[StoredAlert] = ()
    replaced_alerts: Sequence[Alert] = ()
    change: GroundChange = GroundChange()
    # Warnings of its hazard on its ground that it would leave standing, and those about to be sent.
    left_standing: Sequence[StoredAlert] = ()
    waiting: Sequence[DraftHead] = ()
    # By their alerts' identifiers, the drafts that it follows. They are discarded if it is approved first.
    ahead: dict[str, DraftHead] = {}
    # For a drill: the real warnings on its ground.
    real: Sequence[StoredAlert] = ()
    approvals: int = 0


def read_alert(cap: bytes, profile: Profile | None = None) -> Alert:
    """An issuer's own bytes need the profile, for times that have no offset."""
    return read_document(cap, profile.zone if profile else None).alerts[0]


def surroundings(
    connection: Connection,
    now: datetime,
    setup: Setup,
    draft: StoredDraft,
    alert: Alert,
    grounds: Sequence[Ground],
) -> Surroundings:
    def chain(stored: StoredAlert) -> list[bytes]:
        found = transitions.chain_of(connection, setup, stored)
        return [*found.earlier, found.original]

    # In the order of a draft's way, so that one which moves on meanwhile is still seen.
    approvals = drafts.count_approved(connection)
    linked = links.linked(connection, draft, alert)
    alert, own = linked.alert, {draft.key, *(each.key for each in linked.ahead.values())}
    signed = [
        drafts.get(connection, each.key)
        for each in drafts.in_states(connection, ("authenticated", "approved"))[:_MOST_COMPARED]
        if each.key not in own and may_share_chain(each.status, alert.status)
    ]
    references = alert.references[-_MOST_CITED:]
    cited = [
        old
        for old in views.alerts_named(connection, [each.identifier for each in references])
        if may_share_chain(old.status, alert.status)
        and any(matches(each, old.sender, old.identifier, old.sent) for each in references)
    ]
    latest = {each.key: each for each in (_latest(connection, old) for old in cited)}
    hazards, is_ending = {each.hazard for each in grounds}, any(each.is_all_clear for each in grounds)
    in_force = [each for each in views.standing_or_on_the_way(connection, now) if each.msg_type != "Cancel"]
    real = [each for each in in_force if is_drill(alert.status) and not is_drill(each.status)]
    others = [
        each
        for each in in_force
        if each.key not in latest and may_share_chain(each.status, alert.status)
        # Its hazard is not known until it is converted.
        if each.hazard is None or each.hazard in hazards
        # The centre's warning may well stand beside an issuer's. Its all clear may not.
        if each.source == CONSOLE or (is_ending and each.source != SELF_TEST)
    ]
    return Surroundings(
        linked=linked,
        cited=cited,
        earlier=list(dict.fromkeys(cap for old in cited if old.released_at for cap in chain(old))),
        replaced=[(each, chain(each)) for each in latest.values() if _stands(each, now)],
        others=[(each, alerts.original(connection, each.id)) for each in others[:_MOST_COMPARED]],
        signed=[each for each in signed if each],
        real=[(each, alerts.original(connection, each.id)) for each in real[:_MOST_COMPARED]],
        approvals=approvals,
    )


def situation_of(
    draft: StoredDraft, alert: Alert, grounds: Sequence[Ground], around: Surroundings, profile: Profile
) -> Situation:
    def overlaps(cap: bytes, any_hazard: bool = False) -> bool:
        theirs = ground.grounds_of(read_alert(cap, profile), profile)
        return ground.overlap(grounds, theirs, any_hazard=any_hazard)

    replaced = [stored for stored, _ in around.replaced if stored.msg_type != "Cancel"]
    said = [
        each
        for stored, chain in around.replaced
        if stored in replaced
        for each in standing([read_alert(cap, profile) for cap in chain])
    ]
    before = [each for old in said for each in ground.grounds_of(old, profile)]
    # Whoever signed the chain's last message was told of the warnings that stood beside it then.
    is_ending = any(each.is_all_clear for each in grounds)
    known_up_to = 0 if is_ending else max((each.id for each in replaced), default=0)
    is_compared = before and any(each.shape for each in grounds)
    return Situation(
        grounds=grounds,
        replaced=replaced,
        replaced_alerts=said,
        change=ground.change_of(before, grounds, profile) if is_compared else GroundChange(),
        left_standing=[each for each, cap in around.others if each.id > known_up_to and overlaps(cap)],
        waiting=[
            each
            for each in around.signed
            if (each.state == "approved" or each.id < draft.id) and overlaps(each.cap)
        ],
        ahead=around.linked.ahead,
        real=[each for each, cap in around.real if overlaps(cap, any_hazard=True)],
        approvals=around.approvals,
    )


def _latest(connection: Connection, stored: StoredAlert) -> StoredAlert:
    """The message that has taken its place. An Update that is stored but not yet converted is about to."""
    seen = {stored.key}
    while stored.replaced_by and stored.replaced_by not in seen:
        seen.add(stored.replaced_by)
        stored = alerts.get(connection, stored.replaced_by) or stored
    return views.update_on_the_way(connection, stored) or stored


def _stands(stored: StoredAlert, now: datetime) -> bool:
    return stored.in_force(now) or (stored.state == "received" and stored.trusted)
