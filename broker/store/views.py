"""Queries on alerts and deliveries that only the console needs."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from msgspec import Struct
from sqlalchemy import Connection

from broker.store.alerts import ANCESTOR_IDS
from broker.store.column_types import unindexed
from broker.store.delivery_texts import select_fields
from broker.store.records import DeliveryState, StoredAlert, as_records, first_record
from broker.store.tables import alerts, deliveries, documents

_d = deliveries.c
_MOST_TOLD = 100
_PACE_SENDS, _PACE_LEAST_SENDS = 1000, 10


class DeliveryTimes(Struct, frozen=True, kw_only=True):
    output: str
    recipient: str
    terminal: str
    label: str
    state: DeliveryState
    sent_at: datetime | None
    delivered_at: datetime | None
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    reply: str | None


def alerts_named(connection: Connection, identifiers: Collection[str]) -> list[StoredAlert]:
    """Oldest first."""
    query = alerts.select().where(alerts.c.identifier.in_(identifiers)).order_by(alerts.c.sent, alerts.c.id)
    return as_records(StoredAlert, connection.execute(query))


def latest_from(connection: Connection, source: str, since: datetime, limit: int) -> list[StoredAlert]:
    """A source's alerts that have gone out or are about to, and that nothing has replaced. Newest first."""
    a = alerts.c
    query = alerts.select().where(a.source == source, a.received_at >= since, a.replaced_by.is_(None))
    query = query.where(a.state.in_(("released", "received"))).order_by(a.id.desc()).limit(limit)
    return as_records(StoredAlert, connection.execute(query))


def standing_or_on_the_way(connection: Connection, now: datetime) -> list[StoredAlert]:
    """The alerts in force, and those that will be once they are converted. Newest first."""
    a = alerts.c
    query = alerts.select().where(a.state.in_(("released", "received")), a.expires > now)
    query = query.where(a.replaced_by.is_(None), a.trusted | a.released_at.is_not(None))
    return as_records(StoredAlert, connection.execute(query.order_by(a.id.desc())))


def update_on_the_way(connection: Connection, old: StoredAlert) -> StoredAlert | None:
    """A later Update of its family that waits only to be converted."""
    a = alerts.c
    query = alerts.select().where(a.family == old.family, a.id > old.id, a.msg_type == "Update", a.trusted)
    query = query.where(a.state == "received", a.released_at.is_(None)).order_by(a.id.desc())
    return first_record(StoredAlert, connection.execute(query.limit(1)))


def told_before(connection: Connection, alert_id: int) -> list[StoredAlert]:
    """The warnings that went out and that this one replaces, directly or not. Newest first."""
    a = alerts.c
    query = alerts.select().where(a.id.in_(ANCESTOR_IDS), a.released_at.is_not(None), a.msg_type != "Cancel")
    rows = connection.execute(
        query.order_by(a.sent.desc(), a.id.desc()).limit(_MOST_TOLD), {"alert": alert_id}
    )
    return as_records(StoredAlert, rows)


def all_clears(connection: Connection, alert_ids: Collection[int]) -> set[int]:
    """Those whose every warning is an all clear."""
    if not alert_ids:
        return set()
    first_kind = documents.c.result[("warnings", 0, "kind")].as_string()
    query = sa.select(documents.c.alert_id, documents.c.result).where(documents.c.alert_id.in_(alert_ids))
    rows = connection.execute(query.where(first_kind == "all-clear"))
    return {id for id, result in rows if all(each["kind"] == "all-clear" for each in result["warnings"])}


def by_keys(connection: Connection, keys: Collection[str]) -> dict[str, StoredAlert]:
    rows = connection.execute(alerts.select().where(alerts.c.key.in_(keys)))
    return {each.key: each for each in as_records(StoredAlert, rows)}


def sends_per_second(connection: Connection, output: str) -> float | None:
    """An output's pace at the end of its latest list, if that was long enough to tell."""
    query = sa.select(_d.alert_id, _d.sent_at).where(unindexed(_d.output) == output, _d.sent_at.is_not(None))
    rows = connection.execute(query.order_by(_d.id.desc()).limit(_PACE_SENDS)).all()
    # The middle half, since a few that were tried again would make it look slow.
    times = sorted(sent_at for alert_id, sent_at in rows if alert_id == rows[0].alert_id)
    times = times[len(times) // 4 : 3 * len(times) // 4]
    seconds = (times[-1] - times[0]).total_seconds() if len(times) >= _PACE_LEAST_SENDS else 0
    return (len(times) - 1) / seconds if seconds else None


def delivery_times(connection: Connection, alert_id: int) -> list[DeliveryTimes]:
    query = select_fields(DeliveryTimes.__struct_fields__).where(_d.alert_id == alert_id)
    return as_records(DeliveryTimes, connection.execute(query.order_by(_d.id)))


def milestones(connection: Connection, alert_id: int) -> dict[str, tuple[int, datetime, datetime]]:
    """For "sent", "delivered" and "acknowledged": the count of deliveries, and the first and last time."""
    steps = ("sent", "delivered", "acknowledged")
    figures = (each(_d[f"{step}_at"]) for step in steps for each in (sa.func.count, sa.func.min, sa.func.max))
    row: Any = connection.execute(sa.select(*figures).where(_d.alert_id == alert_id)).one()
    return {step: (row[3 * n], row[3 * n + 1], row[3 * n + 2]) for n, step in enumerate(steps) if row[3 * n]}
