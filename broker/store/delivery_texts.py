"""Stores each distinct text and place of an alert once, so that a delivery's own row is short.

A payload for someone on a list has them under "to". Their contact, name and position stay in their row.
"""

import hashlib
import json
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection, bindparam

from broker.store.database import insert_new
from broker.store.tables import deliveries, delivery_places, delivery_texts

_d, _t, _p = deliveries.c, delivery_texts.c, delivery_places.c
_OWN = frozenset({"contact", "name", "places", "point"})
_SHARED_COLUMNS = ("part", "terminal", "label", "fingerprint", "payload")

# Select from it to use `PART`, `TERMINAL`, `FINGERPRINT`, `LABEL` or `MESSAGE`. With outer joins SQLite
# always starts from the deliveries, by the index that the query is written for.
WHOLE = deliveries.outerjoin(delivery_texts, _t.id == _d.text_id).outerjoin(
    delivery_places, _p.id == _d.place_id
)
PART, TERMINAL, FINGERPRINT = _t.part, _t.terminal, _t.fingerprint
_JOINT = sa.case(((_d.name != "") & (_p.smallest != ""), ", "), else_="")
LABEL = sa.func.coalesce(_t.label, _d.name + _JOINT + _p.smallest).label("label")
# With a delivery's own columns, they give its `OutboundMessage`: see `whole_payload`.
MESSAGE = (PART, TERMINAL, FINGERPRINT, LABEL, _t.payload, _p.places)


def select_fields(names: Iterable[str]) -> "sa.Select[*tuple[Any, ...]]":
    """Selects the deliveries' columns of these names, wherever each is kept."""
    shared = {each.name: each for each in MESSAGE}
    return sa.select(*(shared[name] if name in shared else _d[name] for name in names)).select_from(WHOLE)


def share(connection: Connection, alert_id: int, rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """The rows of new deliveries, with their texts and places moved to the alert's."""
    texts: dict[str, dict[str, Any]] = {}
    places: dict[str, dict[str, Any]] = {}
    short = []
    for row in rows:
        own: dict[str, Any] = row | {"name": "", "lat": None, "lon": None, "place_id": None}
        text = {name: own.pop(name, None) for name in _SHARED_COLUMNS}
        to = text["payload"].get("to")
        if isinstance(to, dict) and to.keys() >= _OWN and to["contact"] == row["recipient"]:
            text["payload"] = text["payload"] | {"to": {name: to[name] for name in to if name not in _OWN}}
            smallest = next(iter(to["places"]), "")
            if text["label"] == ", ".join(filter(None, (to["name"], smallest))):
                text["label"] = None
            own["name"], (own["lat"], own["lon"]) = to["name"], to["point"] or (None, None)
            own["place_id"] = as_json = json.dumps(to["places"], ensure_ascii=False)
            places[as_json] = {"places": as_json, "smallest": smallest}
        own["text_id"] = spelt = repr(text)
        texts[spelt] = text
        short.append(own)
    for column, table, wanted in (("text_id", delivery_texts, texts), ("place_id", delivery_places, places)):
        ids = _ids(connection, table, alert_id, wanted)
        for own in short:
            own[column] = ids.get(own[column])
    return short


def whole_payload(row: sa.Row[Any]) -> dict[str, Any]:
    """`row` has the columns of a delivery and of `MESSAGE`."""
    payload: dict[str, Any] = row.payload
    if row.places is None:
        return payload
    point = None if row.lat is None else [row.lat, row.lon]
    own = {"contact": row.recipient, "name": row.name, "places": json.loads(row.places), "point": point}
    return payload | {"to": own | payload["to"]}


def _ids(
    connection: Connection, table: sa.Table, alert_id: int, wanted: dict[str, dict[str, Any]]
) -> dict[str, int]:
    """For each name in `wanted`, the id of its row, which is added unless the alert has it."""
    if not wanted:
        return {}
    names = {hashlib.sha256(name.encode(errors="replace")).hexdigest()[:32]: name for name in wanted}
    rows = [wanted[name] | {"alert_id": alert_id, "digest": digest} for digest, name in names.items()]
    connection.execute(insert_new(connection, table), rows)
    found = connection.execute(_by_digest(table), {"alert": alert_id, "digests": list(names)})
    return {names[row.digest]: row.id for row in found}


@cache
def _by_digest(table: sa.Table) -> sa.Select[Any]:
    is_listed = table.c.digest.in_(bindparam("digests", expanding=True))
    return sa.select(table.c.digest, table.c.id).where(table.c.alert_id == bindparam("alert"), is_listed)
