"""Which outputs have yet to plan a released alert, and what they planned for those that it replaces."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, Literal

import sqlalchemy as sa
from sqlalchemy import Connection, bindparam

from broker.store import delivery_texts
from broker.store.alerts import ANCESTOR_IDS, URGENT_FIRST
from broker.store.column_types import unindexed
from broker.store.database import insert_new
from broker.store.delivery_texts import MESSAGE, PART, TERMINAL, WHOLE
from broker.store.records import StoredAlert, as_records
from broker.store.tables import alerts, deliveries, dispatches, planned_batches

DispatchState = Literal["pending", "planned", "filtered", "withdrawn", "expired", "failed"]

_NEXT = (
    sa.select(alerts, dispatches.c.round)
    .join(dispatches)
    .where(dispatches.c.state == "pending", dispatches.c.output == bindparam("output"))
    .order_by(*URGENT_FIRST)
    .limit(1)
)
_CLOSE = dispatches.update().where(
    dispatches.c.alert_id == bindparam("alert"),
    dispatches.c.output == bindparam("of"),
    dispatches.c.round == bindparam("seen"),
)
_HAS_BATCH = sa.select(planned_batches.c.alert_id).where(
    planned_batches.c.alert_id == bindparam("alert"), planned_batches.c.digest == bindparam("digest")
)
# Written out: both databases read it alike, and SQLAlchemy would compile its own form anew each time.
_OPEN = sa.text(
    "INSERT INTO dispatches (alert_id, output, state, round) VALUES (:alert, :output, 'pending', 0) "
    "ON CONFLICT (alert_id, output) DO UPDATE SET state = 'pending', round = dispatches.round + 1"
)


def open_for(connection: Connection, alert_id: int, outputs: Iterable[str]) -> None:
    """Ask these outputs to plan it, again if need be. Planning twice adds only what is new."""
    if rows := [{"alert": alert_id, "output": name} for name in outputs]:
        connection.execute(_OPEN, rows)


def next_pending(connection: Connection, output: str) -> tuple[StoredAlert, int] | None:
    """The most urgent alert that this output has yet to plan, and the round."""
    row = connection.execute(_NEXT, {"output": output}).first()
    return (as_records(StoredAlert, [row])[0], row.round) if row else None


def close(connection: Connection, alert_id: int, output: str, round_seen: int, state: DispatchState) -> None:
    connection.execute(_CLOSE, {"alert": alert_id, "of": output, "seen": round_seen, "state": state})


def is_batch_planned(connection: Connection, alert_id: int, digest: str) -> bool:
    return bool(connection.scalar(_HAS_BATCH, {"alert": alert_id, "digest": digest}))


def note_batch(connection: Connection, alert_id: int, digest: str) -> None:
    connection.execute(insert_new(connection, planned_batches), {"alert_id": alert_id, "digest": digest})


def states(connection: Connection, alert_id: int) -> dict[str, DispatchState]:
    """The alert's dispatch state for each output."""
    query = sa.select(dispatches.c.output, dispatches.c.state).where(dispatches.c.alert_id == alert_id)
    return {row.output: row.state for row in connection.execute(query)}


_d = deliveries.c
_OUTPUT: sa.BindParameter[str] = bindparam("of")
_WAS_PLANNED = sa.select(
    sa.exists().where(
        dispatches.c.alert_id.in_(ANCESTOR_IDS),
        dispatches.c.output == _OUTPUT,
        dispatches.c.state == "planned",
    )
    | sa.exists().where(_d.alert_id.in_(ANCESTOR_IDS), _d.output == _OUTPUT)
)
_MAY_HAVE_ARRIVED = (_d.attempts > 0) | (_d.state == "unchanged")
_IS_LISTED = _d.recipient.in_(bindparam("recipients", expanding=True))
_TOLD = (
    sa.select(sa.func.max(_d.recipient))
    .where(_d.alert_id.in_(ANCESTOR_IDS), _d.output == _OUTPUT, _MAY_HAVE_ARRIVED)
    # An expression, so that the database does not walk the index of all recipients for its order.
    .group_by(unindexed(_d.recipient))
    .order_by(sa.func.max(_d.id))
)


def _among(alert_ids: Any, by_recipient: bool) -> tuple[sa.ColumnElement[bool], ...]:
    if by_recipient:
        # As expressions, so that the database looks by recipient and not through each whole alert.
        return _IS_LISTED, unindexed(_d.alert_id).in_(alert_ids), unindexed(_d.output) == _OUTPUT
    return _d.alert_id.in_(alert_ids), _d.output == _OUTPUT


@cache
def _last_told(by_recipient: bool) -> sa.Select[Any]:
    last = sa.select(sa.func.max(_d.id)).select_from(WHOLE)
    last = last.where(*_among(ANCESTOR_IDS, by_recipient), _MAY_HAVE_ARRIVED)
    return (
        sa.select(_d.id, _d.alert_id, _d.recipient, _d.name, _d.lat, _d.lon, _d.state, _d.is_ending, *MESSAGE)
        .select_from(WHOLE)
        .where(_d.id.in_(last.group_by(_d.recipient, TERMINAL, PART).correlate(None)))
        .order_by(_d.id)
    )


@cache
def _last_endings(by_recipient: bool) -> sa.Select[Any]:
    others = sa.select(alerts.c.id).where(
        alerts.c.family == bindparam("family"), alerts.c.id != bindparam("alert")
    )
    endings = sa.select(_d.recipient, sa.func.max(_d.id).label("last")).where(_d.attempts > 0, _d.is_ending)
    return endings.where(*_among(others, by_recipient)).group_by(_d.recipient)


_DROP_ENDINGS = (
    deliveries.delete()
    .where(_IS_LISTED, _d.is_ending)
    # Written so that the planner takes the index of recipients, and not that of the whole queue.
    .where(unindexed(_d.state) == "waiting", _d.output == _OUTPUT, _d.alert_id != bindparam("alert"))
    .returning(_d.alert_id)
)
_later = deliveries.alias().c
_IS_OVERTAKEN = sa.exists().where(
    _later.recipient == _d.recipient,
    unindexed(_later.output) == _OUTPUT,
    unindexed(_later.id) > _d.id,
    _later.alert_id != _d.alert_id,
    # Of two endings only the earlier is worded again, or each would keep overtaking the other.
    _later.is_ending.is_not(True) | (unindexed(_later.alert_id) > _d.alert_id),
)
_DROP_OVERTAKEN = (
    deliveries.delete()
    .where(_d.id.in_(bindparam("ids", expanding=True)), unindexed(_d.recipient) != "", _IS_OVERTAKEN)
    .returning(_d.alert_id)
)


def was_planned(connection: Connection, output: str, alert_id: int) -> bool:
    """Whether this output took any of the alerts that this one replaces, even in part."""
    return bool(connection.scalar(_WAS_PLANNED, {"of": output, "alert": alert_id}))


def told(connection: Connection, output: str, alert_id: int) -> list[str]:
    """Who was or may have been sent what it replaces. Those who last heard longest ago come first."""
    return list(connection.scalars(_TOLD, {"of": output, "alert": alert_id}))


def last_told(
    connection: Connection, output: str, alert_id: int, recipients: list[str] | None = None
) -> Sequence[sa.Row[Any]]:
    """By recipient and part, the last that was or may have been sent for what it replaces; oldest first."""
    wanted = {"of": output, "alert": alert_id, "recipients": recipients}
    return connection.execute(_last_told(recipients is not None), wanted).all()


def last_endings(
    connection: Connection, output: str, alert: StoredAlert, recipients: list[str] | None = None
) -> dict[str, int]:
    """By recipient, the id of the last delivery in which another of its family said that it is over."""
    wanted = {"of": output, "family": alert.family, "alert": alert.id, "recipients": recipients}
    return {
        row.recipient: row.last for row in connection.execute(_last_endings(recipients is not None), wanted)
    }


def replan_endings(connection: Connection, output: str, alert_id: int, recipients: Iterable[str]) -> None:
    """This alert changes what is in force for them, so the endings that still wait must be worded again."""
    wanted = {"of": output, "alert": alert_id, "recipients": list(recipients)}
    for ending_id in set(connection.scalars(_DROP_ENDINGS, wanted)):
        open_for(connection, ending_id, [output])


def replan_overtaken_endings(connection: Connection, output: str, ids: Sequence[int]) -> None:
    """These endings wait again. `replan_endings` has missed any that was being tried just then."""
    for ending_id in set(connection.scalars(_DROP_OVERTAKEN, {"of": output, "ids": ids})):
        open_for(connection, ending_id, [output])


def add_deliveries(connection: Connection, alert_id: int, rows: Sequence[dict[str, Any]]) -> bool:
    """Queue those that are not queued yet. False, and nothing queued, if the alert is now replaced."""
    if connection.scalar(_REPLACED_BY, {"alert": alert_id}):
        return False
    if rows:
        connection.execute(
            insert_new(connection, deliveries), delivery_texts.share(connection, alert_id, rows)
        )
    return True


_REPLACED_BY = sa.select(alerts.c.replaced_by).where(alerts.c.id == bindparam("alert"))
