"""How far an alert got with each person, for its page. A person is one phone number or address."""

import json
from collections.abc import Collection
from datetime import datetime
from typing import Any, Literal, get_args

import sqlalchemy as sa
from msgspec import Struct
from sqlalchemy import Connection

from broker.store.column_types import unindexed
from broker.store.delivery_texts import LABEL, PART, WHOLE
from broker.store.records import DeliveryState
from broker.store.tables import deliveries, delivery_places, delivery_texts

# From worst to best. "unchanged" is for those who had the same from an earlier message of the chain.
Reach = Literal["withdrawn", "failed", "waiting", "unchanged", "sent", "delivered", "acknowledged"]
REACHES: tuple[Reach, ...] = get_args(Reach)
NOT_REACHED = REACHES[:3]

_d, _p = deliveries.c, delivery_places.c
_STEPS = {name: step for step, name in enumerate(REACHES)}
_STEPS_BY_STATE = _STEPS | {"expired": _STEPS["failed"], "sending": _STEPS["waiting"]}
_STEP = sa.case(
    (_d.acknowledged_at.is_not(None), _STEPS["acknowledged"]),
    *((_d.state == state, _STEPS_BY_STATE[state]) for state in get_args(DeliveryState)),
)


class PlaceCount(Struct, frozen=True):
    # As stored, to select its people by.
    key: str
    places: tuple[str, ...]
    reach: Reach
    people: int


class Unreached(Struct, frozen=True):
    recipient: str
    label: str
    places: tuple[str, ...]
    point: tuple[float, float] | None
    reach: Reach
    detail: str


def counts(connection: Connection, alert_id: int, has_parts: bool) -> list[PlaceCount]:
    people = _people(alert_id, has_parts).subquery().c
    totals = sa.select(people.place_id, people.step, sa.func.count().label("people"))
    counted = totals.group_by(people.place_id, people.step).subquery()
    query = sa.select(_p.places, counted.c.step, counted.c.people)
    query = query.outerjoin_from(counted, delivery_places, _p.id == counted.c.place_id)
    return [
        PlaceCount(key or "", tuple(json.loads(key or "[]")), REACHES[step], count)
        for key, step, count in connection.execute(query)
    ]


def unreached(
    connection: Connection,
    alert_id: int,
    has_parts: bool,
    place_keys: Collection[str] | None,
    limit: int | None,
) -> list[Unreached]:
    """By place, and then by name."""
    people = _people(alert_id, has_parts, _d.id, _d.detail).subquery()
    query = sa.select(_d.recipient, LABEL, _p.places, _d.lat, _d.lon, people.c.step, people.c.detail)
    query = query.join_from(people, WHOLE, _d.id == people.c.id).where(people.c.step < len(NOT_REACHED))
    if place_keys is not None:
        query = query.where(people.c.place_id.in_(_place_ids(alert_id, place_keys)))
    return [
        Unreached(
            row.recipient,
            row.label,
            tuple(json.loads(row.places or "[]")),
            None if row.lat is None else (row.lat, row.lon),
            REACHES[row.step],
            row.detail or "",
        )
        for row in connection.execute(query.order_by(_p.places, LABEL).limit(limit))
    ]


def recipients_among(connection: Connection, alert_id: int, contacts: Collection[str]) -> set[str]:
    """Those of them for whom the alert has a delivery."""
    query = sa.select(_d.recipient).where(unindexed(_d.alert_id) == alert_id, _d.recipient.in_(contacts))
    return set(connection.scalars(query))


def matching(
    alert_id: int, words: str, contacts: Collection[str], place_keys: Collection[str]
) -> sa.ColumnElement[bool]:
    """The deliveries to a name, a number or address, or one of these contacts or places."""
    # Only words with a comma can span the name and the place. Joining those for each row is slow.
    name = LABEL if "," in words else _d.name
    places, texts = delivery_places.alias().c, delivery_texts.alias().c
    is_named = places.smallest.icontains(words, autoescape=True) | places.places.in_(place_keys)
    is_labelled = texts.label.icontains(words, autoescape=True)
    return sa.or_(
        name.icontains(words, autoescape=True),
        _d.recipient.icontains(words, autoescape=True),
        _d.recipient.in_(contacts),
        _d.place_id.in_(sa.select(places.id).where(places.alert_id == alert_id, is_named)),
        _d.text_id.in_(sa.select(texts.id).where(texts.alert_id == alert_id, is_labelled)),
    )


def failed_keys(connection: Connection, alert_id: int, place_keys: Collection[str] | None) -> list[str]:
    query = sa.select(_d.key).where(_d.alert_id == alert_id, _d.state == "failed")
    if place_keys is not None:
        query = query.where(_d.place_id.in_(_place_ids(alert_id, place_keys)))
    return list(connection.scalars(query))


def queue_failed_again(connection: Connection, now: datetime, alert_id: int, keys: Collection[str]) -> None:
    # As expressions, so that the rows are found by their keys.
    theirs = (
        _d.key.in_(keys),
        unindexed(_d.alert_id) == alert_id,
        unindexed(_d.state) == "failed",
        _d.expires > now,
    )
    cleared = dict.fromkeys(("not_before", "detail", "peer_id", "accepted_by"))
    connection.execute(deliveries.update().where(*theirs).values(state="waiting", **cleared))


def _place_ids(alert_id: int, place_keys: Collection[str]) -> sa.Select[Any]:
    places = delivery_places.alias().c
    return sa.select(places.id).where(places.alert_id == alert_id, places.places.in_(place_keys))


def _people(alert_id: int, has_parts: bool, *columns: sa.Column[Any]) -> sa.Select[Any]:
    """Each person's step: the best by any output. Of several warnings, the worst counts."""
    # As an expression, so that the database does not walk the index of all recipients for its order.
    recipient = unindexed(_d.recipient)
    firsts = [sa.func.max(each).label(each.name) for each in (_d.place_id, *columns)]
    best = sa.select(recipient.label("recipient"), sa.func.max(_STEP).label("step"), *firsts)
    best = best.where(_d.alert_id == alert_id, recipient != "").group_by(recipient)
    if not has_parts:
        return best
    parts = best.select_from(WHOLE).group_by(PART).subquery().c
    rest = (sa.func.max(parts[each.name]).label(each.name) for each in firsts)
    return sa.select(parts.recipient, sa.func.min(parts.step).label("step"), *rest).group_by(parts.recipient)
