"""The queue of deliveries: taking the next to send, and recording what came of it."""

from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any, Literal

import sqlalchemy as sa
from msgspec import Struct
from sqlalchemy import Connection, bindparam

from broker.profile.vocabulary import PRIORITIES
from broker.store import dispatches, ordering, receipts
from broker.store.column_types import unindexed
from broker.store.delivery_texts import MESSAGE, WHOLE
from broker.store.tables import alerts, deliveries

_d = deliveries.c

# Which delivery to claim. "first" is the most urgent, and the fallback for the others, which take only real
# warnings. "untried" is the most urgent with no attempt. "newest" and "any" choose among those tried least.
Pick = Literal["first", "untried", "newest", "any"]
# The ranks of drills follow those of real warnings.
_DRILL_RANK = len(PRIORITIES)
# The most rows that one transaction relabels, so that no other writer waits long.
ROWS_AT_ONCE = 2000
_STALE_IDS_AT_ONCE = 100_000
_HOLDS_IN_ONE_CLAIM = 5

# A delivery's place in the queue. Those of one place go in the order in which they were planned.
_PLACE = ("rank", "attempts", "alert_id")
_Place = tuple[int, int, int]
_START: _Place = (0, 0, 0)
_END: _Place = (2 * _DRILL_RANK, 0, 0)
_STRETCH_ROWS = 1000


class Attempt(Struct, frozen=True, kw_only=True):
    """The outcome of one send."""

    delivery_id: int
    state: Literal["sent", "waiting", "failed"]
    at: datetime
    peer_id: str | None = None
    detail: str | None = None
    retry_seconds: float = 0.0


def _is_stopped(alert_id: sa.ColumnElement[int]) -> sa.ColumnElement[bool]:
    """Whether none of an alert's deliveries may go now."""
    own, follower, relative = alerts.alias(), alerts.alias(), alerts.alias()
    # An Update that is stored but not yet converted may be about to replace its family's alerts.
    about_to_change = (
        sa.select(relative.c.id)
        .join(follower, follower.c.family == relative.c.family)
        .where(follower.c.state == "received", follower.c.msg_type == "Update", follower.c.trusted)
        .where(follower.c.sent >= relative.c.sent)
    )
    is_replaced = sa.exists().where(own.c.id == alert_id, own.c.replaced_by.is_not(None))
    return is_replaced | alert_id.in_(about_to_change)


def _bound(name: str) -> sa.Tuple:
    return sa.tuple_(*(bindparam(f"{name}_{each}", type_=sa.BigInteger) for each in _PLACE))


def _edge() -> sa.Select[Any]:
    """The place so many rows further down the queue, and whether all that is there can be passed over."""
    place = [_d[each] for each in _PLACE]
    waiting = sa.select(*place).where(_d.state == "waiting", _d.output == bindparam("output"))
    further = waiting.where(sa.tuple_(*place) >= _bound("from")).order_by(*place)
    edge = further.offset(_STRETCH_ROWS).limit(1).subquery()
    has_expired = sa.exists().where(alerts.c.id == edge.c.alert_id, alerts.c.expires <= bindparam("now"))
    return sa.select(edge, (_is_stopped(edge.c.alert_id) | has_expired).label("is_stopped"))


def _next_due() -> sa.Select[Any]:
    """The next deliveries due. It checks expiry, Update and Cancel just before each send (safety rule 8)."""
    other, relative = deliveries.alias(), alerts.alias()
    # One send at a time to each recipient of a family, so that a Cancel cannot race its original.
    under_way = (
        sa.select(other.c.recipient, relative.c.family)
        .join(relative, relative.c.id == other.c.alert_id)
        .where(other.c.state == "sending", other.c.output == bindparam("output"))
    )
    family = sa.select(alerts.c.family).where(alerts.c.id == _d.alert_id).scalar_subquery()
    alert_key = sa.select(alerts.c.key).where(alerts.c.id == _d.alert_id).scalar_subquery()
    msg_type = sa.select(alerts.c.msg_type).where(alerts.c.id == _d.alert_id).scalar_subquery()
    now = bindparam("now", type_=_d.expires.type)
    held_too_long = (_d.attempts == 0) & (_d.not_before > bindparam("longest_hold", type_=_d.expires.type))
    return (
        sa.select(deliveries, *MESSAGE)
        .select_from(WHOLE)
        .add_columns(alert_key.label("alert_key"), family.label("family"), msg_type.label("msg_type"))
        .where(_d.state == "waiting", _d.output == bindparam("output"), _d.expires > now)
        # An attempt in the future means that the clock was put back, which must not prolong the wait.
        .where(_d.not_before.is_(None) | (_d.not_before <= now) | (_d.attempted_at > now) | held_too_long)
        .where(~_is_stopped(_d.alert_id), sa.tuple_(_d.recipient, family).not_in(under_way))
        .order_by(*(_d[each] for each in _PLACE), _d.id)
        .limit(bindparam("most"))
    )


def _least_tried(pick: Pick) -> sa.Select[Any]:
    other = deliveries.alias().c
    chosen = (
        sa.select(other.id)
        .where(other.state == "waiting", other.output == bindparam("output"), other.rank < _DRILL_RANK)
        .order_by(other.attempts, other.id.desc() if pick == "newest" else sa.func.random())
    )
    return _next_due().where(_d.id == chosen.limit(1).scalar_subquery())


_WAITING = sa.select(_d.id).where(_d.state == "waiting", _d.output == bindparam("output"))
_COUNT_WAITING = sa.select(sa.func.count()).select_from(_WAITING.limit(_STRETCH_ROWS).subquery())
_EDGE = _edge()
_AT = sa.tuple_(*(_d[each] for each in _PLACE))
_NEXT_DUE = _next_due().where(_bound("from") <= _AT, _bound("until") >= _AT)
_NEXT_UNTRIED = _NEXT_DUE.where(unindexed(_d.attempts) == 0, unindexed(_d.rank) < _DRILL_RANK)
_PROBES = {"newest": _least_tried("newest"), "any": _least_tried("any")}
_CHANGE = deliveries.update().where(_d.id == bindparam("delivery"))
_IS_LISTED = _d.id.in_(bindparam("ids", expanding=True))
_LEASE = deliveries.update().where(_IS_LISTED).values(state="sending", attempts=_d.attempts + 1)
_HOLDERS = sa.select(_d.id, _d.state, _d.node, _d.is_ending).where(_IS_LISTED)
# As an expression, so that rows are found by their ids and not by a walk through the whole queue.
_IS_WAITING = unindexed(_d.state) == "waiting"
_LAST_PLANNED = (
    sa.select(_d.id)
    .where(_d.alert_id == bindparam("alert"))
    .order_by(_d.output.desc(), _d.id.desc())
    .limit(bindparam("most"))
)
_WITHDRAW = (
    deliveries.update().where(_d.id.in_(_LAST_PLANNED.correlate(None)), _IS_WAITING).values(state="withdrawn")
)


def _due_at(now: datetime, output: str) -> dict[str, Any]:
    # Twice, so that a node whose clock is a little behind does not end another's hold.
    return {"output": output, "now": now, "longest_hold": now + 2 * ordering.LONGEST_WAIT}


def _stretches(connection: Connection, wanted: dict[str, Any], is_long: bool) -> Iterator[dict[str, int]]:
    """The queue in order, without the long runs of alerts that are stopped. Those may have a million rows."""

    def named(name: str, place: _Place) -> dict[str, int]:
        return {f"{name}_{each}": value for each, value in zip(_PLACE, place, strict=True)}

    start = named("from", _START)
    while is_long and (edge := connection.execute(_EDGE, wanted | start).first()):
        rank, attempts, alert_id = edge.rank, edge.attempts, edge.alert_id
        yield start | named("until", (rank, attempts, alert_id - 1 if edge.is_stopped else alert_id))
        # Not "after this place": SQLite would seek to its first row, and walk from there.
        start = named("from", (rank, attempts, alert_id + 1))
    yield start | named("until", _END)


def _due(
    connection: Connection, wanted: dict[str, Any], most: int, pick: Pick, waiting: int
) -> Sequence[sa.Row[Any]]:
    wanted = wanted | {"most": most}
    if pick in _PROBES and (rows := connection.execute(_PROBES[pick], wanted).all()):
        return rows
    for query in (_NEXT_UNTRIED, _NEXT_DUE) if pick == "untried" else (_NEXT_DUE,):
        for stretch in _stretches(connection, wanted, waiting >= _STRETCH_ROWS):
            if rows := connection.execute(query, wanted | stretch).all():
                return rows
    return ()


def _count_waiting(connection: Connection, output: str) -> int:
    """It counts no further than one stretch."""
    return int(connection.execute(_COUNT_WAITING, {"output": output}).scalar_one())


def has_due(connection: Connection, now: datetime, output: str) -> bool:
    waiting = _count_waiting(connection, output)
    return bool(waiting and _due(connection, _due_at(now, output), 1, "first", waiting))


def claim(
    connection: Connection, now: datetime, output: str, node: str, most: int, pick: Pick = "first"
) -> list[sa.Row[Any]]:
    """Lease the most urgent deliveries that may go now. From here on, the recipient may have got them."""
    claimed: list[sa.Row[Any]] = []
    wanted, holds = _due_at(now, output), 0
    waiting = most and _count_waiting(connection, output)
    while len(claimed) < min(most, waiting) and holds < _HOLDS_IN_ONE_CLAIM:
        if not (rows := _due(connection, wanted, most - len(claimed), pick, waiting)):
            break
        if ordering.hold_back(connection, now, rows):
            holds += 1
            continue
        firsts: dict[tuple[str, str], sa.Row[Any]] = {}
        for row in rows:
            firsts.setdefault((row.recipient, row.family), row)
        lease = {"ids": [row.id for row in firsts.values()], "node": node, "attempted_at": now}
        connection.execute(_LEASE, lease)
        claimed += firsts.values()
    return claimed


def record(connection: Connection, output: str, node: str, attempts: Sequence[Attempt]) -> None:
    if not attempts:
        return
    holders = connection.execute(_HOLDERS, {"ids": [each.delivery_id for each in attempts]}).all()
    leased = {row.id for row in holders if (row.state, row.node) == ("sending", node)}
    endings = {row.id for row in holders if row.is_ending}
    sent: list[dict[str, Any]] = []
    unsent: list[dict[str, Any]] = []
    lost = []
    for attempt in attempts:
        if attempt.delivery_id in leased:
            leased.remove(attempt.delivery_id)
            (sent if attempt.state == "sent" else unsent).append(_outcome(attempt))
        else:
            lost.append(attempt)
    for outcomes in filter(None, (sent, unsent)):
        connection.execute(_CHANGE, outcomes)
    if again := [e["delivery"] for e in unsent if e["state"] == "waiting" and e["delivery"] in endings]:
        dispatches.replan_overtaken_endings(connection, output, again)
    for attempt in lost:
        _repeat_the_latest(connection, attempt)
        if attempt.state == "sent":
            # Recording it avoids a duplicate, unless another node is sending it now.
            change = _CHANGE.where(_d.state.in_(("waiting", "withdrawn", "expired")))
            connection.execute(change, _outcome(attempt))
    if peer_ids := {peer_id for each in attempts if (peer_id := _peer_id(each))}:
        receipts.apply_early(connection, output, peer_ids)


def _peer_id(attempt: Attempt) -> str | None:
    return attempt.peer_id and attempt.peer_id[: receipts.MAX_PEER_ID_CHARACTERS]


def _outcome(attempt: Attempt) -> dict[str, Any]:
    values = {"delivery": attempt.delivery_id, "state": attempt.state, "detail": attempt.detail, "node": None}
    if attempt.state == "sent":
        return {**values, "sent_at": attempt.at, "peer_id": _peer_id(attempt)}
    retry = attempt.at + timedelta(seconds=attempt.retry_seconds)
    return {**values, "attempted_at": attempt.at, "not_before": retry}


def _repeat_the_latest(connection: Connection, attempt: Attempt) -> None:
    """Queues the chain's latest message again, after a send whose lease was lost.

    A node that was frozen or cut off may have sent the old message after another sent the Update or Cancel.
    """
    superseded = sa.select(_d.output, _d.recipient, alerts.c.family).join(alerts)
    superseded = superseded.where(_d.id == attempt.delivery_id, alerts.c.replaced_by.is_not(None))
    # Not if this attempt is already recorded, by a commit whose reply was lost.
    superseded = superseded.where(_d.sent_at.is_distinct_from(attempt.at), _d.attempted_at != attempt.at)
    if old := connection.execute(superseded).first():
        latest = sa.select(alerts.c.id).where(alerts.c.family == old.family, alerts.c.replaced_by.is_(None))
        theirs = (_d.alert_id.in_(latest), _d.output == old.output, _d.recipient == old.recipient)
        told = deliveries.update().where(*theirs, _d.state.in_(("sending", "sent", "delivered", "unchanged")))
        connection.execute(told.values(state="waiting", node=None, not_before=None, peer_id=None))


def release_stray_leases(connection: Connection, output: str, node: str, under_way: Collection[int]) -> None:
    """Give back leases that this node holds without knowing, as after a commit whose answer was lost."""
    own = deliveries.update().where(_d.state == "sending", _d.output == output, _d.node == node)
    connection.execute(own.where(_d.id.not_in(under_way)).values(state="waiting", node=None))


def clear_back_off(connection: Connection, output: str) -> None:
    """Drop the back-off of all that waits, as the output may be working again."""
    backing_off = deliveries.update().where(_d.state == "waiting", _d.output == output, _d.attempts > 0)
    connection.execute(backing_off.values(not_before=None))


def withdraw(connection: Connection, alert_id: int) -> None:
    """Of a long list, this labels only the last few. `claim` takes none, and `drop_stale` labels the rest."""
    connection.execute(_WITHDRAW, {"alert": alert_id, "most": ROWS_AT_ONCE})


def withdraw_unwanted(
    connection: Connection, output: str, statuses: Collection[str], scopes: Collection[str]
) -> None:
    """Withdraws deliveries whose status or scope the output no longer takes (safety rules 2 and 5)."""
    # As in planning, an output that takes one kind of drill may be told of its end by the other.
    drills = ("Exercise", "Test") if set(statuses) - {"Actual"} else ()
    is_wanted = alerts.c.status.in_([*statuses, *drills]) & alerts.c.scope.in_(scopes)
    unwanted = sa.exists().where(alerts.c.id == _d.alert_id, ~is_wanted)
    queued = deliveries.update().where(_d.state.in_(("waiting", "sending")), _d.output == output, unwanted)
    connection.execute(queued.values(state="withdrawn", node=None))


_SUPERSEDED = sa.exists().where(alerts.c.id == _d.alert_id, alerts.c.replaced_by.is_not(None))


def stale_ids(connection: Connection, now: datetime) -> list[list[int]]:
    """In batches, some of the waiting deliveries that `claim` will never take."""
    stale = sa.select(_d.id).where(_d.state == "waiting", (_d.expires <= now) | _SUPERSEDED)
    ids = list(connection.scalars(stale.limit(_STALE_IDS_AT_ONCE)))
    return [ids[start : start + ROWS_AT_ONCE] for start in range(0, len(ids), ROWS_AT_ONCE)]


def drop_stale(connection: Connection, now: datetime, ids: Sequence[int] | None = None) -> int:
    """Label the waiting deliveries that `claim` will never take, or those among `ids`, and count them."""
    waiting = deliveries.update().where(_IS_WAITING, sa.true() if ids is None else _d.id.in_(ids))
    withdrawn = connection.execute(waiting.where(_SUPERSEDED).values(state="withdrawn")).rowcount
    return withdrawn + connection.execute(waiting.where(_d.expires <= now).values(state="expired")).rowcount


def queue_again(connection: Connection, keys: Collection[str]) -> None:
    """Those that are being sent are left as they are."""
    theirs = deliveries.update().where(_d.key.in_(keys), unindexed(_d.state) != "sending")
    connection.execute(theirs.values(state="waiting", not_before=None, detail=None, peer_id=None))


def waiting_by_alert(connection: Connection, now: datetime, output: str) -> dict[str, int]:
    """By the key of each alert in force, in the order of sending, how many of its deliveries wait."""
    place = [_d[each] for each in _PLACE]
    waiting = sa.select(*place, sa.func.count().label("size")).where(
        _d.state == "waiting", _d.output == output
    )
    places = waiting.group_by(*place).subquery()
    query = sa.select(alerts.c.key, places.c.size).join(places, places.c.alert_id == alerts.c.id)
    query = query.where(alerts.c.replaced_by.is_(None), alerts.c.expires > now)
    counts: dict[str, int] = {}
    for key, size in connection.execute(query.order_by(*(places.c[each] for each in _PLACE))):
        counts[key] = counts.get(key, 0) + size
    return counts


def backlog(connection: Connection, now: datetime) -> dict[str, dict[str, int]]:
    """By output and state, how many unexpired deliveries are waiting, being sent or failed."""
    query = (
        sa.select(_d.output, _d.state, sa.func.count())
        .where(_d.state.in_(("waiting", "sending", "failed")), _d.expires > now)
        .group_by(_d.state, _d.output)
    )
    counts: dict[str, dict[str, int]] = {}
    for output, state, count in connection.execute(query):
        counts.setdefault(output, {})[state] = count
    return counts
