"""Who should have been told of an alert in force, and was not (safety rule 12).

It is worked out from the deliveries at each reading, so no path by which one fails can forget to report it.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from itertools import chain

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
_HAS_ARRIVED = unindexed(_d.state).in_(("sent", "delivered")) | _d.acknowledged_at.is_not(None)
_IS_OPEN = _d.accepted_by.is_(None) & _d.acknowledged_at.is_(None)
_QUEUED = ("waiting", "sending")
_ROWS_AT_ONCE = 5000


class Outputs(Struct, frozen=True, kw_only=True):
    """By name, as one node sees them."""

    configured: tuple[str, ...]
    # Those that send nothing now.
    down: tuple[str, ...] = ()


class MissedAlert(Struct, frozen=True, kw_only=True):
    alert: StoredAlert
    contacts: set[str]
    # Beyond the first few thousand, people are counted without asking whether another text reached them.
    unchecked: int = 0

    @property
    def people(self) -> int:
        return len(self.contacts) + self.unchecked


class MissedDelivery(Struct, frozen=True):
    key: str
    alert_id: int
    output: str
    recipient: str
    part: str
    # Their name and place.
    label: str
    state: DeliveryState
    detail: str | None
    expires: datetime

    @property
    def contact(self) -> str:
        """One person, whichever outputs list them. An output with a single destination counts as one."""
        return self.recipient or self.output


def by_alert(
    connection: Connection, now: datetime, outputs: Outputs, alert_id: int | None = None
) -> list[MissedAlert]:
    """Most urgent first. It stays quick when a gateway is down with a million waiting."""
    contact = sa.func.coalesce(sa.func.nullif(_d.recipient, ""), _d.output)
    only = () if alert_id is None else (alerts.c.id == alert_id,)
    rows = connection.execute(alerts.select().where(*_in_force(now), *only).order_by(*URGENT_FIRST))
    if not (current := as_records(StoredAlert, rows)):
        return []
    query = sa.select(_d.alert_id, sa.func.count(contact.distinct()).label("people")).group_by(_d.alert_id)
    query = query.where(_d.alert_id.in_([each.id for each in current]), _has_not_arrived(now, outputs))
    at_most = {row.alert_id: row.people for row in connection.execute(query)}
    failed_earlier = _failed_earlier(connection, {each.family for each in current})
    found = []
    for alert in current:
        checked: set[str] = set()
        contacts: set[str] = set()
        for page in _not_arrived(connection, now, outputs, alert.id) if alert.id in at_most else ():
            checked.update(each.contact for each in page)
            contacts.update(each.contact for each in _not_made_good(connection, page))
            if len(contacts) >= _ROWS_AT_ONCE:
                break
        for page in _relying_on_lost_texts(connection, alert.id, failed_earlier[alert.family]):
            contacts.update(each.contact for each in _not_made_good(connection, page))
        if contacts:
            unchecked = at_most.get(alert.id, 0) - len(checked)
            found.append(MissedAlert(alert=alert, contacts=contacts, unchecked=unchecked))
    return found


def of_alert(
    connection: Connection, now: datetime, outputs: Outputs, alert: StoredAlert
) -> Iterator[MissedDelivery]:
    """They are read as they are taken, so take them inside the transaction."""
    if alert.expires > now and not alert.replaced_by:
        failed_earlier = _failed_earlier(connection, [alert.family])[alert.family]
        for page in chain(
            _not_arrived(connection, now, outputs, alert.id),
            _relying_on_lost_texts(connection, alert.id, failed_earlier),
        ):
            yield from _not_made_good(connection, page)


def set_accepted(connection: Connection, keys: Collection[str], actor: str | None) -> None:
    """With no actor, they can count as missed again."""
    connection.execute(deliveries.update().where(_d.key.in_(keys)).values(accepted_by=actor))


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


def _has_not_arrived(now: datetime, outputs: Outputs) -> sa.ColumnElement[bool]:
    has_failed_before = _d.attempts > sa.case((_d.state == "sending", 1), else_=0)
    is_late = (_d.created_at <= now - LATE_AFTER) & (has_failed_before | _d.output.in_(outputs.down))
    is_stuck = is_late | _d.output.not_in(outputs.configured) | (_d.expires <= now)
    state = unindexed(_d.state)
    is_short = state.in_(("failed", "expired")) | (state.in_(_QUEUED) & is_stuck)
    return is_short & _IS_OPEN


def _not_arrived(
    connection: Connection, now: datetime, outputs: Outputs, alert_id: int
) -> Iterator[list[MissedDelivery]]:
    query = select_fields(MissedDelivery.__struct_fields__).order_by(_d.output, _d.id)
    query = query.where(_d.alert_id == alert_id, _has_not_arrived(now, outputs))
    with connection.execute(query.execution_options(yield_per=_ROWS_AT_ONCE)) as rows:
        for page in rows.partitions():
            yield [MissedDelivery(*row) for row in page]


def _failed_earlier(connection: Connection, families: Collection[str]) -> defaultdict[str, list[str]]:
    """By family, the recipients to whom one of its replaced alerts failed."""
    replaced = sa.select(alerts.c.id, alerts.c.family)
    replaced = replaced.where(alerts.c.family.in_(families), alerts.c.replaced_by.is_not(None))
    failed = sa.select(_d.alert_id, _d.recipient).where(_d.state == "failed", _d.acknowledged_at.is_(None))
    family_of = {row.id: row.family for row in connection.execute(replaced)}
    recipients = defaultdict(set)
    for row in connection.execute(
        failed.where(unindexed(_d.alert_id).in_(replaced.with_only_columns(alerts.c.id)))
    ):
        recipients[family_of[row.alert_id]].add(row.recipient)
    return defaultdict(list, {family: sorted(each) for family, each in recipients.items()})


def _relying_on_lost_texts(
    connection: Connection, alert_id: int, recipients: list[str]
) -> Iterator[list[MissedDelivery]]:
    """The `unchanged` deliveries whose text failed when it was last sent, as a late receipt may report."""
    for start in range(0, len(recipients), _ROWS_AT_ONCE):
        is_theirs = _d.recipient.in_(recipients[start : start + _ROWS_AT_ONCE])
        query = select_fields((*MissedDelivery.__struct_fields__, "fingerprint")).order_by(unindexed(_d.id))
        query = query.where(is_theirs, unindexed(_d.alert_id) == alert_id, unindexed(_d.state) == "unchanged")
        if not (unchanged := connection.execute(query.where(_IS_OPEN)).all()):
            continue
        sends = select_fields(("recipient", "fingerprint")).add_columns(_HAS_ARRIVED.label("has_arrived"))
        sends = sends.where(is_theirs, FINGERPRINT.in_({row.fingerprint for row in unchanged}))
        sends = sends.where(_HAS_ARRIVED | (unindexed(_d.state) == "failed")).order_by(unindexed(_d.id))
        last = {(row.recipient, row.fingerprint): row.has_arrived for row in connection.execute(sends)}
        yield [
            MissedDelivery(*row[:-1])
            for row in unchanged
            if not last.get((row.recipient, row.fingerprint), True)
        ]


def _not_made_good(connection: Connection, page: list[MissedDelivery]) -> list[MissedDelivery]:
    """Of one alert's, those whose part has not arrived by another output, or later in its chain.

    They are matched here and not in SQL. Just after a long list is queued, PostgreSQL's statistics are stale
    and it plans such joins as quadratic.
    """
    if not (recipients := {each.recipient for each in page} - {""}):
        return page
    later = alerts.alias()
    # A Cancel may bear the same time as the warning that it ends.
    is_no_older = (later.c.sent >= alerts.c.sent, later.c.id >= alerts.c.id, later.c.replaced_by.is_(None))
    standing = sa.select(later.c.id).join_from(alerts, later, later.c.family == alerts.c.family)
    chain_ids = list(connection.scalars(standing.where(alerts.c.id == page[0].alert_id, *is_no_older)))
    # As an expression, so that the database looks by recipient and not through the whole alert.
    theirs = (_d.recipient.in_(recipients), unindexed(_d.alert_id).in_(chain_ids))
    arrived = select_fields(("recipient", "part")).where(*theirs, _HAS_ARRIVED)
    reached = {(row.recipient, row.part) for row in connection.execute(arrived)}
    return [each for each in page if (each.recipient, each.part) not in reached]
