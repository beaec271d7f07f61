"""The inbox: replies that a person must read, and members of groups who have not acknowledged."""

import hashlib
from collections.abc import Collection
from datetime import datetime
from typing import Literal

import sqlalchemy as sa
from msgspec import Struct
from sqlalchemy import Connection

from broker.store import audit
from broker.store.delivery_texts import LABEL, WHOLE
from broker.store.records import as_records
from broker.store.subscriber_tables import inbox
from broker.store.tables import deliveries

_MAX_CHARACTERS = 2000
_IS_OPEN = inbox.c.done_by.is_(None)


class InboxItem(Struct, frozen=True, kw_only=True):
    id: int
    at: datetime
    kind: Literal["reply", "unacknowledged"]
    output: str
    contact: str
    # Their name and place, if they have been sent a warning.
    label: str
    text: str
    done_by: str | None


class InboxSummary(Struct, frozen=True):
    count: int = 0
    oldest: list[InboxItem] = []
    # Of all items, so that it changes only when one comes.
    newest_id: int = 0


def key_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def add_reply(connection: Connection, now: datetime, output: str, contact: str, text: str) -> None:
    """A repeat is left out while the first still waits."""
    key = key_of(contact, text)
    if not connection.scalar(sa.select(sa.exists().where(inbox.c.key == key, _IS_OPEN))):
        add(connection, now, key, "reply", output, contact, text)


def add(
    connection: Connection, now: datetime, key: str, kind: str, output: str, contact: str, text: str
) -> None:
    theirs = sa.select(LABEL).select_from(WHOLE).where(deliveries.c.recipient == contact)
    label = connection.scalar(theirs.order_by(deliveries.c.id.desc()).limit(1)) or ""
    row = {"key": key, "at": now, "kind": kind, "output": output, "contact": contact, "label": label}
    connection.execute(inbox.insert(), row | {"text": text[:_MAX_CHARACTERS]})


def has(connection: Connection, key: str) -> bool:
    return bool(connection.scalar(sa.select(sa.exists().where(inbox.c.key == key))))


def listed(connection: Connection, limit: int, is_done: bool = False, after_id: int = 0) -> list[InboxItem]:
    """Those that wait, oldest first; or those that are done, newest first."""
    query = inbox.select().where(~_IS_OPEN if is_done else _IS_OPEN, inbox.c.id > after_id)
    query = query.order_by(inbox.c.id.desc() if is_done else inbox.c.id).limit(limit)
    return as_records(InboxItem, connection.execute(query))


def summary(connection: Connection, shown: int = 5) -> InboxSummary:
    if not (count := connection.scalar(sa.select(sa.func.count()).where(_IS_OPEN))):
        return InboxSummary()
    newest_id = connection.scalar(sa.select(sa.func.max(inbox.c.id)))
    return InboxSummary(count, listed(connection, shown), newest_id or 0)


def mark_done(connection: Connection, now: datetime, ids: Collection[int], actor: str) -> int:
    """Gives how many of them were still waiting."""
    change = inbox.update().where(inbox.c.id.in_(ids), _IS_OPEN).values(done_by=actor)
    done = sorted(connection.scalars(change.returning(inbox.c.id)))
    if done:
        audit.record(connection, now, actor, "inbox-done", detail=", ".join(map(str, done)))
    return len(done)


def remove_done(connection: Connection, before: datetime) -> None:
    connection.execute(inbox.delete().where(~_IS_OPEN, inbox.c.at < before))
