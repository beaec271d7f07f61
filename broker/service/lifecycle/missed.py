"""What a person can do about those whom an alert missed. A long list is read once and changed in batches."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import islice
from typing import Literal

from msgspec import Struct
from sqlalchemy import Connection

from broker.base.errors import InputError
from broker.service.lifecycle import transitions
from broker.store import audit, missed, outbox, reach
from broker.store.missed import MissedDelivery, Outputs


class MissedPerson(Struct, frozen=True, kw_only=True):
    # Their name and place, as the recipient list gives them.
    label: str
    # Empty for an output with a single destination.
    recipient: str
    outputs: list[str]
    cause: str
    can_send_again: bool


class Decision(Struct, frozen=True, kw_only=True):
    """The deliveries that a person's step changes, and its line in the audit trail."""

    delivery_keys: list[str]
    action: Literal["resent", "missed-accepted"]
    detail: str


def people_of(
    connection: Connection, now: datetime, outputs: Outputs, key: str, most: int | None = None
) -> list[MissedPerson]:
    """`most` limits the deliveries that are read."""
    people = defaultdict(list)
    for each in islice(missed.of_alert(connection, now, outputs, transitions.found(connection, key)), most):
        people[each.contact].append(each)
    return [
        MissedPerson(
            label=theirs[0].label,
            recipient=theirs[0].recipient,
            outputs=sorted({each.output for each in theirs}),
            cause="; ".join(dict.fromkeys(_cause(each, now, outputs) for each in theirs)),
            can_send_again=any(_can_send_again(each, now, outputs) for each in theirs),
        )
        for theirs in people.values()
    ]


def to_send_again(connection: Connection, now: datetime, outputs: Outputs, key: str) -> Decision:
    keys, people = _waiting(connection, now, outputs, key, lambda each: _can_send_again(each, now, outputs))
    if not keys:
        raise InputError(
            "none of their messages can be sent again now", "Reach them by other means, and then accept it."
        )
    return Decision(delivery_keys=keys, action="resent", detail=f"to {people} not reached")


def to_accept(
    connection: Connection, now: datetime, outputs: Outputs, key: str, note: str, seen: int | None
) -> Decision:
    """`seen` is how many the person was shown. Whoever is missed later is reported afresh."""
    keys, people = _waiting(connection, now, outputs, key, lambda _: True)
    if seen is not None and people > seen:
        raise InputError(f"{people} are not reached now, and you saw {seen}", "Read the list again.")
    return Decision(
        delivery_keys=keys, action="missed-accepted", detail=f"{people} not reached. {note}".strip()
    )


def carry_out(
    connection: Connection, now: datetime, key: str, actor: str, decision: Decision, start: int
) -> None:
    """The batch that begins at `start`. The first is recorded."""
    batch = decision.delivery_keys[start : start + outbox.ROWS_AT_ONCE]
    if decision.action == "resent":
        outbox.queue_again(connection, batch)
    else:
        missed.set_accepted(connection, batch, actor)
    if not start:
        audit.record(connection, now, actor, decision.action, key, decision.detail)


def resend_one(connection: Connection, now: datetime, delivery_key: str, actor: str) -> None:
    """Queue one delivery again. If it fails again, it is reported as missed again."""
    transitions.resend(connection, now, delivery_key, actor)
    missed.set_accepted(connection, [delivery_key], None)


def resend_many(
    connection: Connection, now: datetime, key: str, delivery_keys: Sequence[str], actor: str, of_total: int
) -> None:
    """Queues a batch of failed deliveries again. Only the first has `of_total`, and is recorded."""
    if not (stored := transitions.found(connection, key)).in_force(now):
        raise InputError("it has expired or been replaced", "Send the latest message of the chain instead.")
    reach.queue_failed_again(connection, now, stored.id, delivery_keys)
    if of_total:
        audit.record(connection, now, actor, "resent", key, f"{of_total:,} that had failed")


def _waiting(
    connection: Connection,
    now: datetime,
    outputs: Outputs,
    key: str,
    is_wanted: Callable[[MissedDelivery], bool],
) -> tuple[list[str], int]:
    """The keys of the missed deliveries that are wanted, and for how many people they are."""
    stored = transitions.found(connection, key)
    keys, contacts, is_any_missed = [], set(), False
    for each in missed.of_alert(connection, now, outputs, stored):
        is_any_missed = True
        if is_wanted(each):
            keys.append(each.key)
            contacts.add(each.contact)
    if is_any_missed:
        return keys, len(contacts)
    raise InputError(
        f"nobody waits to be reached by alert {stored.identifier!r}",
        "They were reached or accepted meanwhile, or it is no longer in force.",
    )


def _can_send_again(delivery: MissedDelivery, now: datetime, outputs: Outputs) -> bool:
    return delivery.state != "sending" and delivery.expires > now and delivery.output in outputs.configured


def _cause(delivery: MissedDelivery, now: datetime, outputs: Outputs) -> str:
    if delivery.output not in outputs.configured:
        return f"output {delivery.output} is no longer in the configuration"
    if delivery.state == "failed":
        return delivery.detail or "the network did not deliver it"
    if delivery.state == "unchanged":
        return "the earlier message that said the same did not arrive"
    if delivery.expires <= now:
        return "it expired before it could be sent"
    return f"still being tried: {delivery.detail or 'its output is down or busy'}"
