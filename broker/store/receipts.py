"""What is known of deliveries after they are sent: the peer's receipt and the recipient's acknowledgement."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from msgspec import structs
from sqlalchemy import Connection

from broker.store import ordering
from broker.store.database import insert
from broker.store.delivery_texts import MESSAGE, WHOLE, whole_payload
from broker.store.records import DeliveryState, StoredDelivery, as_records
from broker.store.tables import alerts, deliveries, early_receipts

_d = deliveries.c
_WITH_ALERT = sa.select(deliveries, *MESSAGE, alerts.c.key.label("alert_key")).select_from(
    WHOLE.join(alerts, alerts.c.id == _d.alert_id)
)
_MAX_REPLY_CHARACTERS = 500
# A peer's id is cut to this, since PostgreSQL cannot index a long one.
MAX_PEER_ID_CHARACTERS = 200


def get(connection: Connection, key: str) -> StoredDelivery | None:
    return _first(connection, _WITH_ALERT.where(_d.key == key))


def by_token(connection: Connection, token: str) -> StoredDelivery | None:
    """The delivery that an acknowledgement link stands for."""
    return _first(connection, _WITH_ALERT.where(_d.token == token))


def of_alert(
    connection: Connection,
    alert_id: int,
    *only: sa.ColumnElement[bool],
    state: DeliveryState | None = None,
    after_id: int = 0,
    limit: int | None = None,
) -> list[StoredDelivery]:
    query = _WITH_ALERT.where(_d.alert_id == alert_id, _d.id > after_id, *only).order_by(_d.id).limit(limit)
    return _all(connection, query.where(_d.state == state) if state else query)


def tally(connection: Connection, alert_id: int) -> dict[str, dict[str, int]]:
    """By output and state, how many deliveries an alert has."""
    query = sa.select(_d.output, _d.state, sa.func.count()).where(_d.alert_id == alert_id)
    counts: dict[str, dict[str, int]] = {}
    for output, state, count in connection.execute(query.group_by(_d.output, _d.state)):
        counts.setdefault(output, {})[state] = count
    return counts


def confirm(
    connection: Connection, now: datetime, output: str, peer_id: str, delivered: bool, detail: str
) -> None:
    peer_id = peer_id[:MAX_PEER_ID_CHARACTERS]
    # Peers use their ids again in time, so only the latest send with this one is meant.
    latest = connection.scalar(
        sa.select(sa.func.max(_d.id)).where(_d.peer_id == peer_id, _d.output == output)
    )
    report = {"state": "delivered", "delivered_at": now} if delivered else {"state": "failed"}
    change = deliveries.update().where(_d.id == latest, _d.state.in_(("sent", "failed")))
    if not connection.execute(change.values({"detail": detail or None, **report})).rowcount:
        row = {"output": output, "peer_id": peer_id, "delivered": delivered, "detail": detail, "at": now}
        connection.execute(insert(connection, early_receipts).on_conflict_do_nothing(), row)
    if latest:
        ordering.after_receipt(connection, now, latest, delivered)


def apply_early(connection: Connection, output: str, peer_ids: Collection[str]) -> None:
    """A receipt can overtake the record of its own send."""
    for early in connection.execute(_TAKE_EARLY, {"of": output, "peers": list(peer_ids)}).all():
        confirm(connection, early.at, output, early.peer_id, early.delivered, early.detail)


_TAKE_EARLY = (
    early_receipts.delete()
    .where(early_receipts.c.output == sa.bindparam("of"))
    .where(early_receipts.c.peer_id.in_(sa.bindparam("peers", expanding=True)))
    .returning(early_receipts)
)


def acknowledge_link(connection: Connection, now: datetime, token: str) -> StoredDelivery | None:
    """The first acknowledgement's time stands. None if the token is unknown."""
    first = deliveries.update().where(_d.token == token, _d.acknowledged_at.is_(None))
    connection.execute(first.values(acknowledged_at=now, acknowledged_by="link"))
    return by_token(connection, token)


def acknowledge_reply(connection: Connection, now: datetime, output: str, recipient: str, text: str) -> None:
    """A reply acknowledges each part of the last alert that was sent to this recipient."""
    theirs = (_d.recipient == recipient, _d.output == output, _d.attempts > 0)
    last = connection.scalar(sa.select(_d.alert_id).where(*theirs).order_by(_d.attempted_at.desc()).limit(1))
    first = deliveries.update().where(*theirs, _d.alert_id == last, _d.acknowledged_at.is_(None))
    reply = text[:_MAX_REPLY_CHARACTERS]
    connection.execute(first.values(acknowledged_at=now, acknowledged_by="reply", reply=reply))


def _first(connection: Connection, query: sa.Select[Any]) -> StoredDelivery | None:
    return next(iter(_all(connection, query)), None)


def _all(connection: Connection, query: sa.Select[Any]) -> list[StoredDelivery]:
    rows = connection.execute(query).all()
    found = zip(as_records(StoredDelivery, rows), rows, strict=True)
    return [structs.replace(delivery, payload=whole_payload(row)) for delivery, row in found]
