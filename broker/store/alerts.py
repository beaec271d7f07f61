"""Reading and writing alerts. What may happen to one is decided in `broker.service.lifecycle.transitions`."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from msgspec import Struct
from sqlalchemy import Connection, bindparam

from broker.base.notes import Note
from broker.cap.chains import reissue_key
from broker.cap.model import Alert, Reference
from broker.store.database import insert_new
from broker.store.records import AlertState, StoredAlert, as_records, first_record
from broker.store.tables import alerts, arrivals, citations, documents, replacements

# The order of work: no drill, however urgent, holds up a real warning.
URGENT_FIRST = (alerts.c.status != "Actual", alerts.c.rank, alerts.c.id)

# Statements that every alert runs are built once: building one costs more than running it.
_BY_KEY = alerts.select().where(alerts.c.key == bindparam("key"))
_CHANGE = alerts.update().where(alerts.c.id == bindparam("alert"))
_SET_RESULT = documents.update().where(documents.c.alert_id == bindparam("alert"))
_ORIGINAL = sa.select(documents.c.original).where(documents.c.alert_id == bindparam("alert"))
_DOCUMENT = _ORIGINAL.add_columns(documents.c.repairs)
_SOURCES = sa.select(arrivals.c.source).where(arrivals.c.alert_id == bindparam("alert"))
_HAS_SAME_KEY = alerts.c.key == bindparam("key")
_HAS_SAME_BYTES = (alerts.c.identifier == bindparam("identifier")) & sa.exists().where(
    documents.c.alert_id == alerts.c.id, documents.c.original == bindparam("original")
)
_COPY = alerts.select().where(_HAS_SAME_KEY | _HAS_SAME_BYTES).order_by(_HAS_SAME_KEY.desc()).limit(1)
_FAMILIES = sa.union(
    sa.select(alerts.c.family).where(alerts.c.identifier.in_(bindparam("cited", expanding=True))),
    sa.select(alerts.c.family)
    .join(citations)
    .where(citations.c.identifier.in_(bindparam("named", expanding=True))),
    sa.select(alerts.c.family).where(
        alerts.c.identifier == bindparam("identifier"), alerts.c.sender == bindparam("sender")
    ),
    sa.select(alerts.c.family).where(alerts.c.reissue_key == bindparam("reissue_key")),
)
# How many of each kind of relative are read, so that a long chain costs little more than a short one.
RELATIVES_READ = 20


def _relatives() -> sa.Select[Any]:
    """Selects the family's members that an alert can affect, or be affected by."""
    own = citations.c.alert_id == bindparam("alert")
    kinds = (
        sa.true(),
        alerts.c.id <= bindparam("alert"),
        alerts.c.identifier.in_(sa.select(citations.c.identifier).where(own)),
        alerts.c.id.in_(
            sa.select(citations.c.alert_id).where(citations.c.identifier == bindparam("identifier"))
        ),
    )
    ids = sa.select(alerts.c.id).where(alerts.c.family == bindparam("family")).correlate(None)
    latest = [ids.where(kind).order_by(alerts.c.id.desc()).limit(RELATIVES_READ).subquery() for kind in kinds]
    since = bindparam("since", type_=alerts.c.expires.type)
    current = ids.where(alerts.c.replaced_by.is_(None), alerts.c.expires > since)
    # Some issuers always cite the first message of a chain.
    first = ids.order_by(alerts.c.id).limit(1).subquery()
    chosen = sa.union(current, *(sa.select(each.c.id) for each in (first, *latest)))
    return alerts.select().where(alerts.c.id.in_(chosen))


_RELATIVES = _relatives()
_IDS: sa.BindParameter[list[int]] = bindparam("ids", expanding=True)
_CITATIONS = citations.select().where(
    citations.c.alert_id.in_(_IDS), citations.c.identifier.in_(bindparam("named", expanding=True))
)
_OWN_CITATIONS = citations.select().where(citations.c.alert_id == bindparam("alert"))
_ARRIVALS = sa.select(arrivals.c.alert_id, arrivals.c.source).where(arrivals.c.alert_id.in_(_IDS))
_REPLACEMENTS = (
    sa.select(replacements.c.new_id, replacements.c.old_id)
    .join(alerts, alerts.c.id == replacements.c.new_id)
    .where(alerts.c.family == bindparam("family"))
)
_ORIGINALS = sa.select(documents.c.alert_id, documents.c.original).where(documents.c.alert_id.in_(_IDS))


def _ancestors() -> sa.Select[Any]:
    direct = sa.select(replacements.c.old_id).where(replacements.c.new_id == bindparam("alert"))
    found = direct.cte(recursive=True)
    found = found.union(sa.select(replacements.c.old_id).where(replacements.c.new_id == found.c.old_id))
    return sa.select(found.c.old_id)


# The ids of all that the alert in the parameter "alert" replaces, directly or not.
ANCESTOR_IDS = _ancestors()
_ANCESTOR_KEYS = sa.select(alerts.c.key).where(alerts.c.id.in_(ANCESTOR_IDS)).order_by(alerts.c.id)
_REPLACE = _CHANGE.where(alerts.c.replaced_by.is_(None))
_ADD = alerts.insert().returning(alerts)
_ADD_DOCUMENT = documents.insert()
_ADD_ARRIVAL = arrivals.insert()
_ADD_CITATION = citations.insert()
_UNCONVERTED = (
    alerts.select()
    .where(alerts.c.state == "received", alerts.c.size_bytes.between(bindparam("least"), bindparam("most")))
    .where(alerts.c.id.not_in(bindparam("busy", expanding=True)))
    .order_by(*URGENT_FIRST)
    .limit(1)
)


class Family(Struct, frozen=True, kw_only=True):
    """Related alerts as one of them sees them, oldest first. `replaces` may name more than `members`."""

    members: dict[int, StoredAlert]
    references: dict[int, list[Reference]]
    sources: dict[int, list[str]]
    replaces: dict[int, set[int]]


def reachable(links: dict[int, set[int]], start: int) -> set[int]:
    found: set[int] = set()
    ahead = [start]
    while ahead:
        fresh = links.get(ahead.pop(), set()) - found
        found |= fresh
        ahead += fresh
    return found - {start}


def get(connection: Connection, key: str) -> StoredAlert | None:
    return first_record(StoredAlert, connection.execute(_BY_KEY, {"key": key}))


def find_copy(connection: Connection, key: str, alert: Alert) -> StoredAlert | None:
    """The stored copy. Equal bytes count too, since an earlier release may have read them otherwise."""
    same = {"key": key, "identifier": alert.identifier, "original": alert.original}
    return first_record(StoredAlert, connection.execute(_COPY, same))


def add(connection: Connection, key: str, alert: Alert, **columns: Any) -> StoredAlert:
    references = alert.references if alert.msg_type in ("Update", "Cancel") else ()
    cited = [each.identifier for each in references]
    header = {name: getattr(alert, name) for name in ("sender", "identifier", "sent", "status", "msg_type")}
    header["reissue_key"] = reissue_key(alert)
    joined = connection.execute(_FAMILIES, header | {"cited": cited, "named": [alert.identifier, *cited]})
    family, *others = sorted(joined.scalars()) or [key]
    if others:
        connection.execute(alerts.update().where(alerts.c.family.in_(others)).values(family=family))
    row = {"key": key, "family": family, "scope": alert.scope, "size_bytes": len(alert.original)}
    [stored] = as_records(StoredAlert, connection.execute(_ADD, row | header | columns))
    notes = [{"code": note.code, "text": note.text} for note in alert.repairs]
    connection.execute(_ADD_DOCUMENT, {"alert_id": stored.id, "original": alert.original, "repairs": notes})
    if references:
        rows = [
            {
                "alert_id": stored.id,
                "position": n,
                "sender": r.sender,
                "identifier": r.identifier,
                "sent": r.sent,
            }
            for n, r in enumerate(references)
        ]
        connection.execute(_ADD_CITATION, rows)
    return stored


def add_citation(connection: Connection, alert: StoredAlert, old: StoredAlert) -> None:
    """Add a reference that the issuer left out."""
    position = len(connection.execute(_OWN_CITATIONS, {"alert": alert.id}).all())
    header = {"sender": old.sender, "identifier": old.identifier, "sent": old.sent}
    connection.execute(_ADD_CITATION, {"alert_id": alert.id, "position": position, **header})
    connection.execute(alerts.update().where(alerts.c.family == alert.family).values(family=old.family))


def add_arrival(connection: Connection, now: datetime, alert_id: int, source: str, origin: str) -> None:
    connection.execute(_ADD_ARRIVAL, {"alert_id": alert_id, "source": source, "origin": origin, "at": now})


def change(connection: Connection, alert_id: int, **columns: Any) -> None:
    connection.execute(_CHANGE, {"alert": alert_id, **columns})


def set_result(connection: Connection, alert_id: int, result: dict[str, Any]) -> None:
    connection.execute(_SET_RESULT, {"alert": alert_id, "result": result})


def add_replacement(connection: Connection, new: StoredAlert, old: StoredAlert) -> None:
    connection.execute(insert_new(connection, replacements), {"new_id": new.id, "old_id": old.id})
    connection.execute(_REPLACE, {"alert": old.id, "replaced_by": new.key, "needs_person": False})


def original(connection: Connection, alert_id: int) -> bytes:
    return bytes(connection.execute(_ORIGINAL, {"alert": alert_id}).scalar_one())


def originals(connection: Connection, alert_ids: Sequence[int]) -> tuple[bytes, ...]:
    rows = connection.execute(_ORIGINALS, {"ids": list(alert_ids)}) if alert_ids else ()
    found = {row.alert_id: bytes(row.original) for row in rows}
    return tuple(found[each] for each in alert_ids)


def document(connection: Connection, alert_id: int) -> tuple[bytes, tuple[Note, ...]]:
    """The original, and the repairs that were noted on its arrival."""
    row = connection.execute(_DOCUMENT, {"alert": alert_id}).one()
    return bytes(row.original), tuple(Note(**each) for each in row.repairs)


def result(connection: Connection, alert_id: int) -> dict[str, Any] | None:
    """The public result object, once it is converted."""
    found: dict[str, Any] | None = connection.scalar(
        sa.select(documents.c.result).where(documents.c.alert_id == alert_id)
    )
    return found


def sources(connection: Connection, alert_id: int) -> list[str]:
    """The names of all sources that brought this alert."""
    return list(connection.scalars(_SOURCES, {"alert": alert_id}))


def family_of(connection: Connection, alert: StoredAlert) -> Family:
    named = {"family": alert.family, "alert": alert.id, "identifier": alert.identifier}
    members = as_records(StoredAlert, connection.execute(_RELATIVES, named | {"since": alert.received_at}))
    members.sort(key=lambda each: (each.received_at if each.is_postdated else each.sent, each.id))
    family = Family(
        members={member.id: member for member in members},
        references=defaultdict(list),
        sources=defaultdict(list),
        replaces=defaultdict(set),
    )
    if len(members) > 1:
        chosen = {"ids": list(family.members), "named": list({each.identifier for each in members})}
        for row in connection.execute(_CITATIONS, chosen):
            family.references[row.alert_id].append(Reference(row.sender, row.identifier, row.sent))
        for alert_id, source in connection.execute(_ARRIVALS, chosen):
            family.sources[alert_id].append(source)
        for new_id, old_id in connection.execute(_REPLACEMENTS, named).all():
            family.replaces[new_id].add(old_id)
    return family


def ancestor_keys(connection: Connection, alert_id: int) -> tuple[str, ...]:
    """The keys of all alerts that it replaces, directly or not, in order of arrival."""
    return tuple(connection.scalars(_ANCESTOR_KEYS, {"alert": alert_id}).all())


def next_unconverted(connection: Connection, sizes: range, busy: Collection[int]) -> StoredAlert | None:
    wanted = {"least": sizes.start, "most": sizes.stop - 1, "busy": list(busy)}
    return first_record(StoredAlert, connection.execute(_UNCONVERTED, wanted))


def in_force(connection: Connection, now: datetime, sender: str | None = None) -> list[StoredAlert]:
    """Released, and neither expired nor replaced; Cancels too. Most urgent first, then newest."""
    # One that a person has confirmed is "received" again for a moment, and must not drop off the air.
    states = alerts.c.state.in_(("released", "received", "faulty"))
    query = alerts.select().where(states, alerts.c.released_at.is_not(None), *_current(now))
    if sender is not None:
        query = query.where(alerts.c.sender == sender)
    return as_records(StoredAlert, connection.execute(query.order_by(alerts.c.rank, alerts.c.id.desc())))


def needing_person(connection: Connection, now: datetime) -> list[StoredAlert]:
    """Held, incomplete and faulty alerts that still matter. Most urgent first, then oldest."""
    query = alerts.select().where(alerts.c.needs_person == sa.true(), *_current(now))
    return as_records(StoredAlert, connection.execute(query.order_by(*URGENT_FIRST)))


def listed(
    connection: Connection,
    *,
    state: AlertState | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
    before_id: int | None = None,
    limit: int = 100,
) -> list[StoredAlert]:
    """Last received first."""
    query = alerts.select().order_by(alerts.c.id.desc()).limit(limit)
    if state:
        query = query.where(alerts.c.state == state)
    if since:
        query = query.where(alerts.c.received_at >= since)
    if until:
        query = query.where(alerts.c.received_at < until)
    if before_id is not None:
        query = query.where(alerts.c.id < before_id)
    return as_records(StoredAlert, connection.execute(query))


def _current(now: datetime) -> list[sa.ColumnElement[bool]]:
    return [alerts.c.expires > now, alerts.c.replaced_by.is_(None)]
