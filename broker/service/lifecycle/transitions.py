"""An alert's life. Each function is one event of `states`, and runs as one transaction of the store."""

from collections.abc import Sequence
from datetime import datetime

from msgspec import Struct, structs
from sqlalchemy import Connection

from broker.base.errors import InputError
from broker.base.notes import Note
from broker.cap.chains import may_share_chain
from broker.cap.model import is_for_the_public
from broker.profile.model import Profile
from broker.result import Result
from broker.service.config.setup import Setup
from broker.service.lifecycle import states
from broker.service.lifecycle.arrival import Arrival
from broker.service.lifecycle.supersession import Claims, Supersession, claims_of, is_before
from broker.service.lifecycle.verdict import confirmation, is_ending, judge
from broker.store import alerts, audit, dispatches, outbox, receipts
from broker.store.alerts import reachable
from broker.store.records import StoredAlert


class NotFound(InputError):
    """There is no such alert or delivery."""


class Chain(Struct, frozen=True, kw_only=True):
    """The bytes from which an alert is converted."""

    original: bytes
    repairs: tuple[Note, ...]
    earlier: tuple[bytes, ...]
    earlier_ids: tuple[int, ...]


def receive(connection: Connection, now: datetime, setup: Setup, arrival: Arrival) -> tuple[str, bool]:
    """Store an alert unless a copy is there. Gives its key, and whether it is new."""
    alert = arrival.alert
    if copy := alerts.find_copy(connection, arrival.key, alert):
        if arrival.source not in alerts.sources(connection, copy.id):
            _receive_copy(connection, now, setup, copy, arrival)
        return copy.key, False
    columns = {name: getattr(arrival, name) for name in _ARRIVAL_COLUMNS}
    stored = alerts.add(
        connection,
        arrival.key,
        alert,
        state="received",
        received_at=now,
        needs_person=False,
        in_effect=_takes_effect_on_arrival(arrival),
        **columns,
    )
    alerts.add_arrival(connection, now, stored.id, arrival.source, arrival.origin)
    detail = f"{alert.status} {alert.msg_type} {alert.identifier} from {alert.sender}, by {arrival.origin}"
    audit.record(connection, now, arrival.approved_by or arrival.source, "received", stored.key, detail)
    if stored.family != stored.key:
        _record_replacements(connection, now, setup, stored)
    return stored.key, True


_ARRIVAL_COLUMNS = ("source", "profile", "headline", "rank", "expires", "trusted", "approved_by")


def _takes_effect_on_arrival(arrival: Arrival) -> bool:
    """A Cancel takes effect as it is stored. An Update does so only once it is converted."""
    return arrival.trusted and arrival.alert.msg_type == "Cancel" and is_for_the_public(arrival.alert.status)


def _receive_copy(
    connection: Connection, now: datetime, setup: Setup, copy: StoredAlert, arrival: Arrival
) -> None:
    """Handle a copy from a second source, which may be trusted, have authority or feed other outputs."""
    alerts.add_arrival(connection, now, copy.id, arrival.source, arrival.origin)
    audit.record(connection, now, arrival.source, "received-again", copy.key, arrival.origin)
    if copy.state == "rejected" or not arrival.trusted:
        return
    alerts.change(
        connection, copy.id, trusted=True, in_effect=copy.in_effect or _takes_effect_on_arrival(arrival)
    )
    if states.can(copy, "trusted-copy"):
        alerts.change(connection, copy.id, state=states.after(copy, "trusted-copy"), needs_person=False)
    elif copy.in_force(now):
        passed_over = [
            name for name, state in dispatches.states(connection, copy.id).items() if state != "planned"
        ]
        dispatches.open_for(connection, copy.id, passed_over)
    _record_replacements(connection, now, setup, copy)


def chain_of(connection: Connection, setup: Setup, stored: StoredAlert) -> Chain:
    earlier = _earlier(_claims(connection, setup, stored))
    original, repairs = alerts.document(connection, stored.id)
    return Chain(
        original=original,
        repairs=repairs,
        earlier=alerts.originals(connection, earlier),
        earlier_ids=earlier,
    )


def converted(
    connection: Connection,
    now: datetime,
    setup: Setup,
    key: str,
    result: Result,
    profile: Profile,
    *,
    earlier_ids: Sequence[int],
    covers_earlier: bool,
) -> StoredAlert | None:
    """Act on a conversion. None if it is out of date: another node was first, or the chain has grown."""
    stored = alerts.get(connection, key)
    if not stored or not states.can(stored, "pass"):
        return None
    claims = _claims(connection, setup, stored)
    if _earlier(claims) != tuple(earlier_ids):
        return None
    if is_ending(result) and claims == Claims():
        claims = Claims(likely=_likely_targets(connection, now, stored, result))
    verdict = judge(stored, result, claims, profile, now, covers_earlier=covers_earlier)
    columns = structs.asdict(verdict) | {"outcome": result.outcome, "converted_at": now}
    goes_out = verdict.state == "released" and not stored.replaced_by
    if goes_out:
        columns["released_at"] = stored.released_at or now
        dispatches.open_for(connection, stored.id, setup.output_names)
    alerts.change(connection, stored.id, **columns)
    alerts.set_result(connection, stored.id, result.as_dict())
    if goes_out or verdict.state != "released":
        late = "It had already expired, so nothing is sent. " if verdict.expires <= now else ""
        audit.record(connection, now, audit.BROKER, verdict.state, key, late + (verdict.reason or ""))
    if claims.replaced and (verdict.in_effect or stored.replaced_by):
        _record_replacements(connection, now, setup, stored, just_converted=stored.id)
    return structs.replace(stored, **columns)


def conversion_failed(connection: Connection, now: datetime, setup: Setup, key: str, cause: str) -> None:
    stored = alerts.get(connection, key)
    if stored and states.can(stored, "fail"):
        remedy = "Release it to try again, or warn by other means."
        reason = f"It could not be converted: {cause.rstrip('.')}. {remedy}"
        state = states.after(stored, "fail")
        alerts.change(connection, stored.id, state=state, reason=reason, needs_person=not stored.replaced_by)
        audit.record(connection, now, audit.BROKER, "faulty", key, cause)
        if stored.replaced_by:
            _record_replacements(connection, now, setup, stored)


def planning_failed(
    connection: Connection, now: datetime, key: str, output: str, round_seen: int, cause: str
) -> None:
    stored = found(connection, key)
    reason = f"Output {output} could not prepare it: {cause.rstrip('.')}. Release it to try again."
    dispatches.close(connection, stored.id, output, round_seen, "failed")
    known = stored.reason if stored.needs_person else None
    alerts.change(connection, stored.id, needs_person=True, reason=f"{known} {reason}" if known else reason)
    audit.record(connection, now, audit.BROKER, "not-planned", key, reason)


def release(
    connection: Connection, now: datetime, setup: Setup, key: str, actor: str, note: str = ""
) -> None:
    """A person approves it as it is, with authority over what it cites. It is converted afresh."""
    stored = _waiting(connection, key)
    state = states.after(stored, "release")
    if stored.expires <= now:
        raise InputError(f"alert {stored.identifier!r} has expired", "Issue a new one if the danger remains.")
    if not stored.released_at and (later := _held_successor(connection, setup, stored)):
        raise InputError(
            f"the issuer has since sent {later.msg_type} {later.identifier!r}, which also waits",
            "Decide on that one first. If you reject it, this one can be released.",
        )
    if stored.released_at and stored.msg_type != "Alert" and _claims(connection, setup, stored) == Claims():
        # The person was shown this one target, and has confirmed it.
        shown = [
            e for e in _of_its_sender(connection, now, stored) if confirmation(e) in (stored.reason or "")
        ]
        for old in shown[-1:]:
            alerts.add_citation(connection, stored, old)
    is_cancel = stored.msg_type == "Cancel" and is_for_the_public(stored.status)
    changes = {"approved_by": actor, "needs_person": False, "in_effect": stored.in_effect or is_cancel}
    alerts.change(connection, stored.id, state=state, **changes)
    audit.record(connection, now, actor, "approved", key, note)


def reject(connection: Connection, now: datetime, key: str, actor: str, note: str = "") -> None:
    """Take it out of the queue. What has gone out already stands: only a Cancel withdraws that."""
    stored = _waiting(connection, key)
    if states.after(stored, "reject") == "rejected":
        alerts.change(connection, stored.id, state="rejected", in_effect=False, needs_person=False)
        audit.record(connection, now, actor, "rejected", key, note)
    else:
        alerts.change(connection, stored.id, needs_person=False)
        audit.record(connection, now, actor, "dismissed", key, note)


def resend(connection: Connection, now: datetime, delivery_key: str, actor: str) -> None:
    delivery = receipts.get(connection, delivery_key)
    if not delivery:
        raise NotFound("there is no such delivery", "Take its key from the alert's list of deliveries.")
    if not found(connection, delivery.alert_key).in_force(now) or delivery.expires <= now:
        raise InputError(
            "its alert has expired or been replaced", "Send the latest message of the chain instead."
        )
    if delivery.state == "sending":
        raise InputError("it is being sent now", "Wait for the outcome.")
    outbox.queue_again(connection, [delivery.key])
    audit.record(connection, now, actor, "resent", delivery.alert_key, f"{delivery.output}: {delivery.key}")


def found(connection: Connection, key: str) -> StoredAlert:
    if stored := alerts.get(connection, key):
        return stored
    raise NotFound("there is no such alert", "Take its key from the list of alerts.")


def _waiting(connection: Connection, key: str) -> StoredAlert:
    stored = found(connection, key)
    if stored.replaced_by:
        raise InputError(
            f"alert {stored.identifier!r} has been replaced or cancelled", "See the later message."
        )
    if not stored.needs_person:
        raise states.not_waiting(stored)
    return stored


def _claims(connection: Connection, setup: Setup, stored: StoredAlert) -> Claims:
    if stored.msg_type not in ("Update", "Cancel") and not stored.reissue_key:
        return Claims()
    family = alerts.family_of(connection, stored)
    return claims_of(family, setup.authority, family.members[stored.id])


def _held_successor(connection: Connection, setup: Setup, stored: StoredAlert) -> StoredAlert | None:
    """An Update or Cancel that would replace it, if it were not waiting too."""
    family = alerts.family_of(connection, stored)
    for later in reversed(family.members.values()):
        is_waiting = later.state in ("held", "received") and not later.replaced_by
        if is_waiting and later.msg_type != "Alert":
            replaced = claims_of(family, setup.authority, later).replaced
            if stored.id in (old.id for old in replaced):
                return later
    return None


def _of_its_sender(connection: Connection, now: datetime, stored: StoredAlert) -> list[StoredAlert]:
    """The warnings in force that the same sender issued before it, oldest first."""
    found = (
        old
        for old in alerts.in_force(connection, now, sender=stored.sender)
        if old.msg_type != "Cancel" and may_share_chain(old.status, stored.status) and is_before(old, stored)
    )
    return sorted(found, key=lambda old: old.id)


def _likely_targets(
    connection: Connection, now: datetime, stored: StoredAlert, result: Result
) -> tuple[StoredAlert, ...]:
    """What an ending may mean when it cites only a message that never arrived, such as an Update of these."""
    if not result.alert or not result.alert.references:
        return ()
    hazards = {each.warning.hazard for each in result.warnings} - {"other"}
    cited_at = max(each.sent or stored.sent for each in result.alert.references)
    return tuple(
        old
        for old in _of_its_sender(connection, now, stored)
        if (not hazards or old.hazard in hazards) and (old.sent <= cited_at or old.is_postdated)
    )


def _earlier(claims: Claims) -> tuple[int, ...]:
    # A bare Update takes its words from these, so what nobody has released must not be among them.
    fit = [
        old for old in claims.replaced if old.state == "released" or (old.state == "received" and old.trusted)
    ]
    return tuple(old.id for old in fit[-alerts.RELATIVES_READ :])


def _record_replacements(
    connection: Connection,
    now: datetime,
    setup: Setup,
    member: StoredAlert,
    just_converted: int | None = None,
) -> None:
    """Store the family's new replacements, and withdraw the deliveries of the replaced alerts."""
    family = alerts.family_of(connection, member)
    links = Supersession(family, setup.authority, member.id).links
    replaced = {old_id for olds in links.values() for old_id in olds}
    for new in family.members.values():
        for old in (family.members[each] for each in sorted(links[new.id] - family.replaces[new.id])):
            alerts.add_replacement(connection, new, old)
            if not old.replaced_by:
                outbox.withdraw(connection, old.id)
                action = "cancelled" if new.msg_type == "Cancel" else "replaced"
                audit.record(connection, now, new.approved_by or new.source, action, old.key, f"by {new.key}")
        if states.can(new, "late-link") and new.id not in replaced and new.id != just_converted:
            # Those who got the alerts that it has gained have yet to hear of it.
            gained = reachable(links, new.id) - reachable(family.replaces, new.id)
            if any(each not in family.members or family.members[each].released_at for each in gained):
                alerts.change(connection, new.id, state=states.after(new, "late-link"))
