"""What chosen people were sent and have acknowledged, and whom a second output is to try."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from broker.store import audit, dispatches
from broker.store.column_types import unindexed
from broker.store.database import insert_new
from broker.store.subscriber_tables import escalations
from broker.store.tables import alerts, deliveries

_d, _e = deliveries.c, escalations.c
_CONTACTS_AT_ONCE = 500


def history(connection: Connection, families: Sequence[str], contacts: Sequence[str]) -> list[sa.Row[Any]]:
    """Their deliveries for these families of alerts, on every output."""
    query = sa.select(_d.alert_id, _d.output, _d.recipient, _d.state, _d.is_ending, _d.created_at)
    query = query.add_columns(_d.acknowledged_at, _d.expires, alerts.c.family).join(alerts)
    # As an expression, so that the database looks by recipient and not through each whole alert.
    query = query.where(unindexed(alerts.c.family).in_(families))
    return [
        row
        for start in range(0, len(contacts), _CONTACTS_AT_ONCE)
        for row in connection.execute(
            query.where(_d.recipient.in_(contacts[start : start + _CONTACTS_AT_ONCE]))
        )
    ]


def in_force(connection: Connection, now: datetime, output: str) -> Sequence[Any]:
    """Each alert's `key`, with a `contact` whom this output is to try and their rows, `entered`."""
    query = sa.select(alerts.c.key, _e.contact, _e.entered).join(alerts).order_by(_e.contact)
    live = (alerts.c.expires > now, alerts.c.replaced_by.is_(None))
    return connection.execute(query.where(_e.output == output, *live)).all()


def add(
    connection: Connection, now: datetime, alert_id: int, key: str, output: str, people: dict[str, Any]
) -> None:
    """`people` has the rows of each contact."""
    rows = [{"alert_id": alert_id, "output": output, "contact": c, "entered": e} for c, e in people.items()]
    connection.execute(insert_new(connection, escalations), rows)
    dispatches.open_for(connection, alert_id, [output])
    audit.record(connection, now, audit.BROKER, "escalated", key, f"{len(rows)} to {output}")
