"""Who should have been told of an alert in force, and was not (safety rule 12).

It is worked out from the deliveries at each reading, so no path by which one fails can forget to report it.
"""

import operator
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta

import sqlalchemy as sa
from msgspec import Struct
from sqlalchemy import Connection

from broker.store.alerts import URGENT_FIRST
from broker.store.column_types import unindexed
from broker.store.delivery_texts import select_fields
from broker.store.records import DeliveryState, StoredAlert, as_records
from broker.store.tables import alerts, deliveries, delivery_texts, dispatches

# A send that is still being tried counts as missed after this. Most faults have passed by then.
LATE_AFTER = timedelta(seconds=60)

_d = deliveries.c
_HAS_ARRIVED = unindexed(_d.state).in_(("sent", "delivered")) | _d.acknowledged_at.is_not(None)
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
    current = list(connection.scalars(sa.select(alerts.c.id).where(*_in_force(now), *only)))
    query = sa.select(_d.alert_id, sa.func.count(contact.distinct()).label("people")).group_by(_d.alert_id)
    query = query.where(_d.alert_id.in_(current), _has_not_arrived(now, outputs))
    if not (at_most := {row.alert_id: row.people for row in connection.execute(query)}):
        return []
    found = []
    rows = connection.execute(alerts.select().where(alerts.c.id.in_(at_most)).order_by(*URGENT_FIRST))
    for alert in as_records(StoredAlert, rows):
        checked: set[str] = set()
        contacts: set[str] = set()
        for page in _pages(connection, now, outputs, alert.id):
            checked.update(each.contact for each in page)
            contacts.update(each.contact for each in _not_made_good(connection, page))
            if len(contacts) >= _ROWS_AT_ONCE:
                break
        if contacts:
            found.append(
                MissedAlert(alert=alert, contacts=contacts, unchecked=at_most[alert.id] - len(checked))
            )
    return found


def of_alert(
    connection: Connection, now: datetime, outputs: Outputs, alert: StoredAlert
) -> Iterator[MissedDelivery]:
    """They are read as they are taken, so take them inside the transaction."""
    if alert.expires > now and not alert.replaced_by:
        for page in _pages(connection, now, outputs, alert.id):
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
    is_short |= (state == "unchanged") & _LAST_SEND_FAILED
    return sa.and_(is_short, _d.accepted_by.is_(None), _d.acknowledged_at.is_(None))


def _last_send_failed() -> sa.ColumnElement[bool]:
    """Whether the last send of the same text to the same recipient failed, as a late receipt may report."""
    send, text, own = deliveries.alias().c, delivery_texts.alias().c, delivery_texts.alias().c
    fingerprints = (
        sa.select(each.fingerprint).where(each.id == of.text_id).correlate(of.text_id.table).scalar_subquery()
        for each, of in ((text, send), (own, _d))
    )
    has_failed = (unindexed(send.state) == "failed") & send.acknowledged_at.is_(None)
    has_outcome = unindexed(send.state).in_(("sent", "delivered", "failed")) | send.acknowledged_at.is_not(
        None
    )
    last = sa.select(has_failed).where(
        send.recipient == _d.recipient, has_outcome, operator.eq(*fingerprints)
    )
    return last.order_by(unindexed(send.id).desc()).limit(1).correlate(deliveries).scalar_subquery()


_LAST_SEND_FAILED = _last_send_failed()


def _pages(
    connection: Connection, now: datetime, outputs: Outputs, alert_id: int
) -> Iterator[list[MissedDelivery]]:
    query = select_fields(MissedDelivery.__struct_fields__).order_by(_d.output, _d.id)
    query = query.where(_d.alert_id == alert_id, _has_not_arrived(now, outputs))
    with connection.execute(query.execution_options(yield_per=_ROWS_AT_ONCE)) as rows:
        for page in rows.partitions():
            yield [MissedDelivery(*row) for row in page]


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
    chain = sa.select(later.c.id).join_from(alerts, later, later.c.family == alerts.c.family)
    chain_ids = list(connection.scalars(chain.where(alerts.c.id == page[0].alert_id, *is_no_older)))
    # As an expression, so that the database looks by recipient and not through the whole alert.
    theirs = (_d.recipient.in_(recipients), unindexed(_d.alert_id).in_(chain_ids))
    arrived = select_fields(("recipient", "part")).where(*theirs, _HAS_ARRIVED)
    reached = {(row.recipient, row.part) for row in connection.execute(arrived)}
    return [each for each in page if (each.recipient, each.part) not in reached]
