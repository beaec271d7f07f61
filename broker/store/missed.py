"""Who should have been told of an alert in force, and was not (safety rule 12).

It is worked out from the deliveries at each reading, so no path by which one fails can forget to report it.
"""

from collections import defaultdict
from collections.abc import Collection
from datetime import datetime, timedelta

import sqlalchemy as sa
from msgspec import Struct
from sqlalchemy import Connection

from broker.store.alerts import URGENT_FIRST
from broker.store.column_types import unindexed
from broker.store.delivery_texts import FINGERPRINT, select_fields
from broker.store.records import DeliveryState, StoredAlert, as_records
from broker.store.tables import alerts, deliveries, dispatches

# A send that is still being tried counts as missed after this. Most faults have passed by then.
LATE_AFTER = timedelta(seconds=60)

_d = deliveries.c
_HAS_ARRIVED = _d.state.in_(("sent", "delivered")) | _d.acknowledged_at.is_not(None)
_QUEUED = ("waiting", "sending")
_MOST_LOOKED_UP = 10_000


class Outputs(Struct, frozen=True, kw_only=True):
    """By name, as one node sees them."""

    configured: tuple[str, ...]
    # Those that send nothing now.
    down: tuple[str, ...] = ()


class MissedAlert(Struct, frozen=True, kw_only=True):
    alert: StoredAlert
    contacts: set[str]

    @property
    def people(self) -> int:
        return len(self.contacts)


class MissedDelivery(Struct, frozen=True):
    id: int
    key: str
    alert_id: int
    output: str
    recipient: str
    part: str
    fingerprint: str | None
    # Their name and place.
    label: str
    state: DeliveryState
    detail: str | None
    expires: datetime

    @property
    def contact(self) -> str:
        """One person, whichever outputs list them. An output with a single destination counts as one."""
        return self.recipient or self.output


def by_alert(connection: Connection, now: datetime, outputs: Outputs) -> list[MissedAlert]:
    """Most urgent first."""
    contacts = defaultdict(set)
    for each in _missed(connection, now, outputs):
        contacts[each.alert_id].add(each.contact)
    if not contacts:
        return []
    rows = connection.execute(alerts.select().where(alerts.c.id.in_(contacts)).order_by(*URGENT_FIRST))
    return [MissedAlert(alert=each, contacts=contacts[each.id]) for each in as_records(StoredAlert, rows)]


def of_alert(
    connection: Connection, now: datetime, outputs: Outputs, alert_id: int
) -> list[list[MissedDelivery]]:
    """For each person, what did not reach them."""
    people = defaultdict(list)
    for each in sorted(_missed(connection, now, outputs, alerts.c.id == alert_id), key=lambda each: each.id):
        people[each.contact].append(each)
    return list(people.values())


def set_accepted(connection: Connection, keys: Collection[str], actor: str | None) -> None:
    """With no actor, they can count as missed again."""
    if keys:
        change = deliveries.update().where(_d.key == sa.bindparam("delivery")).values(accepted_by=actor)
        connection.execute(change, [{"delivery": key} for key in keys])


def stranded(connection: Connection, now: datetime, configured: Collection[str]) -> dict[str, int]:
    """For each other output, how many deliveries and unplanned alerts wait for it and are not accepted."""
    queued = sa.select(_d.output).join(alerts).where(_d.state.in_(_QUEUED), _d.output.not_in(configured))
    queued = queued.where(_d.expires > now, _d.accepted_by.is_(None), *_in_force(now))
    unplanned = sa.select(dispatches.c.output).join(alerts).where(dispatches.c.state == "pending")
    unplanned = unplanned.where(dispatches.c.output.not_in(configured), *_in_force(now))
    name = sa.union_all(queued, unplanned).subquery().c.output
    counts = connection.execute(sa.select(name, sa.func.count()).group_by(name).order_by(name))
    return {output: count for output, count in counts}  # noqa: C416


def _in_force(now: datetime) -> tuple[sa.ColumnElement[bool], ...]:
    return alerts.c.expires > now, alerts.c.replaced_by.is_(None)


def _missed(
    connection: Connection, now: datetime, outputs: Outputs, *only: sa.ColumnElement[bool]
) -> list[MissedDelivery]:
    """Deliveries are matched with each other here and not in SQL.

    Just after a long list is queued, PostgreSQL's statistics are stale and it plans such joins as quadratic.
    """
    has_failed_before = _d.attempts > sa.case((_d.state == "sending", 1), else_=0)
    is_late = (_d.created_at <= now - LATE_AFTER) & (has_failed_before | _d.output.in_(outputs.down))
    is_stuck = is_late | _d.output.not_in(outputs.configured) | (_d.expires <= now)
    current = list(connection.scalars(sa.select(alerts.c.id).where(*_in_force(now), *only)))
    query = select_fields(MissedDelivery.__struct_fields__)
    query = query.where(_d.alert_id.in_(current), _d.accepted_by.is_(None), _d.acknowledged_at.is_(None))
    query = query.where(_d.state.in_(("failed", "expired", "unchanged")) | (_d.state.in_(_QUEUED) & is_stuck))
    found = [MissedDelivery(*row) for row in connection.execute(query)]
    lost = _lost_texts(connection, {each.fingerprint for each in found if each.state == "unchanged"})
    found = [
        each for each in found if each.state != "unchanged" or (each.recipient, each.fingerprint) in lost
    ]
    people = [each for each in found if each.recipient]
    reached = _reached_parts(connection, {e.alert_id for e in people}, {e.recipient for e in people})
    return [each for each in found if (each.alert_id, each.recipient, each.part) not in reached]


def _lost_texts(connection: Connection, fingerprints: set[str | None]) -> set[tuple[str, str | None]]:
    """Each recipient and fingerprint whose last send failed, as a late receipt may report."""
    if not fingerprints:
        return set()
    sends = select_fields(("id", "recipient", "fingerprint")).where(FINGERPRINT.in_(fingerprints))
    failed = sends.where(_d.state == "failed", _d.acknowledged_at.is_(None)).order_by(_d.id)
    lost = {(recipient, fingerprint): row_id for row_id, recipient, fingerprint in connection.execute(failed)}
    if lost:
        for row_id, recipient, fingerprint in connection.execute(
            sends.where(_HAS_ARRIVED, _d.id > min(lost.values()))
        ):
            if lost.get((recipient, fingerprint), row_id) < row_id:
                del lost[recipient, fingerprint]
    return set(lost)


def _reached_parts(
    connection: Connection, alert_ids: set[int], recipients: set[str]
) -> set[tuple[int, str, str]]:
    """Each alert, recipient and part that arrived by any output, or in a later alert of its chain."""
    if not alert_ids:
        return set()
    later = alerts.alias()
    # A Cancel may bear the same time as the warning that it ends.
    is_no_older = (later.c.sent >= alerts.c.sent, later.c.id >= alerts.c.id, later.c.replaced_by.is_(None))
    pairs = sa.select(later.c.id, alerts.c.id).join_from(alerts, later, later.c.family == alerts.c.family)
    stands_for = defaultdict(list)
    for later_id, alert_id in connection.execute(pairs.where(alerts.c.id.in_(alert_ids), *is_no_older)):
        stands_for[later_id].append(alert_id)
    arrived = select_fields(("alert_id", "recipient", "part"))
    if len(recipients) <= _MOST_LOOKED_UP:
        # As an expression, so that the database looks by recipient and not through the whole alert.
        arrived = arrived.where(_d.recipient.in_(recipients), unindexed(_d.alert_id).in_(stands_for))
    else:
        arrived = arrived.where(_d.alert_id.in_(stands_for), _d.recipient != "")
    arrived = arrived.where(_HAS_ARRIVED)
    return {
        (alert_id, recipient, part)
        for later_id, recipient, part in connection.execute(arrived)
        for alert_id in stands_for[later_id]
    }
