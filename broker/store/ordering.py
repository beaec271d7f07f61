"""Safety rule 11 at the phone: a gateway may pass its backlog on in any order, and Kannel takes the newest.

Only a receipt shows that a text has arrived. So a Cancel or Update waits a while for the receipt of the text
that it follows. If that receipt comes later still, what may have overtaken the text is sent again.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from broker.cap.model import is_drill
from broker.store.column_types import unindexed
from broker.store.tables import alerts, deliveries

# From the hand-over of the earlier text. Receipts get lost, and a phone may be off for days.
LONGEST_WAIT = timedelta(minutes=2)
# Kannel's receipt is for the first part of a long text, and the other parts must not be overtaken.
PAUSE_AFTER_RECEIPT = timedelta(seconds=5)
_HELD_AT_ONCE = 2000
_ANY_RANK = 1000

_d = deliveries.c
_CHANGE = deliveries.update().where(_d.id == sa.bindparam("delivery"))
_HAS_RECEIPTS = sa.select(_d.id).where(_d.state == "delivered", _d.output == sa.bindparam("output")).limit(1)


def _handed_over() -> sa.Select[Any]:
    """For each delivery, when the gateway took the last text that it follows and that has no receipt yet."""
    earlier = deliveries.alias().c
    replaced = sa.select(alerts.c.id).where(
        alerts.c.family == sa.bindparam("family"), alerts.c.replaced_by.is_not(None)
    )
    at = sa.select(sa.func.max(earlier.sent_at)).where(
        earlier.recipient == _d.recipient,
        # As expressions, so that SQLite looks by recipient and not through the whole output.
        unindexed(earlier.output) == sa.bindparam("output"),
        unindexed(earlier.state) == "sent",
        unindexed(earlier.alert_id).in_(replaced),
        earlier.sent_at > sa.bindparam("since"),
        earlier.sent_at <= sa.bindparam("now"),
        earlier.rank <= sa.bindparam("lowest_rank"),
    )
    return sa.select(_d.id, at.correlate(deliveries).scalar_subquery().label("at"))


_OF_THESE = _handed_over().where(_d.id.in_(sa.bindparam("ids", expanding=True)))
_OF_THE_NEXT = (
    _handed_over()
    .where(_d.state == "waiting", _d.output == sa.bindparam("output"), _d.rank == sa.bindparam("rank"))
    .where(_d.attempts == 0, _d.alert_id == sa.bindparam("alert"), _d.id >= sa.bindparam("first"))
    .where(_d.not_before.is_(None))
    .order_by(_d.id)
    .limit(_HELD_AT_ONCE)
)


def hold_back(connection: Connection, now: datetime, due: Sequence[sa.Row[Any]]) -> bool:
    """Whether any of these deliveries must wait. If so they are put off, with the next of their alert."""
    by_alert: dict[int, list[sa.Row[Any]]] = {}
    for row in due:
        may_wait = row.msg_type == "Cancel" or (row.msg_type != "Alert" and row.rank > 0)
        if may_wait and row.recipient and not row.attempts and not row.not_before:
            by_alert.setdefault(row.alert_id, []).append(row)
    if not by_alert or not connection.scalar(_HAS_RECEIPTS, {"output": due[0].output}):
        return False
    waits: dict[int, datetime] = {}
    for alert_id, rows in by_alert.items():
        first = rows[0]
        # An Update that raises the priority does not wait.
        lowest_rank = _ANY_RANK if first.msg_type == "Cancel" else first.rank
        facts = {"family": first.family, "output": first.output, "lowest_rank": lowest_rank}
        facts |= {"since": now - LONGEST_WAIT, "now": now}
        found = connection.execute(_OF_THESE, facts | {"ids": [row.id for row in rows]}).all()
        if any(row.at for row in found):
            place = {"alert": alert_id, "rank": first.rank, "first": first.id}
            found = [*found, *connection.execute(_OF_THE_NEXT, facts | place)]
            waits |= {row.id: row.at + LONGEST_WAIT for row in found if row.at}
    if waits:
        connection.execute(_CHANGE, [{"delivery": each, "not_before": at} for each, at in waits.items()])
    return bool(waits)


def after_receipt(connection: Connection, now: datetime, delivery_id: int, delivered: bool) -> None:
    """Release what waited for this text, and repeat what may have reached the phone before it."""
    query = sa.select(deliveries, alerts.c.family, alerts.c.status, alerts.c.replaced_by).join(alerts)
    text = connection.execute(query.where(_d.id == delivery_id)).one()
    # A warning that still stands is true whenever it comes.
    if not text.recipient or not (text.replaced_by or text.is_ending):
        return
    rows = connection.execute(query.where(_d.recipient == text.recipient)).all()
    theirs = [row for row in rows if row.output == text.output]
    later = [row for row in theirs if row.id > delivery_id and row.alert_id != text.alert_id]
    current = [row for row in later if not row.replaced_by and row.expires > now]
    soon = now + PAUSE_AFTER_RECEIPT
    if not any(_is_awaited(row, now) for row in theirs if row.family == text.family):
        for row in current:
            if row.state == "waiting" and row.not_before and not row.attempts:
                connection.execute(_CHANGE, {"delivery": row.id, "not_before": min(row.not_before, soon)})
    if delivered and any(row.attempts for row in later):
        # Queued anew, so that its short wait does not count as a person missed.
        again = _CHANGE.values(state="waiting", created_at=now, not_before=soon)
        for row in current:
            # A drill is repeated only to end its own chain, never on top of a real warning.
            is_wanted = not is_drill(row.status) or row.family == text.family
            if is_wanted and row.state in ("sent", "delivered", "unchanged"):
                connection.execute(again, {"delivery": row.id})


def _is_awaited(row: sa.Row[Any], now: datetime) -> bool:
    return bool(row.replaced_by and row.state == "sent" and row.sent_at > now - LONGEST_WAIT)
