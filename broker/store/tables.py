"""The tables as they are today. A change here needs a new file in migrations/versions.

They hold only original bytes, public JSON and plain columns, so that every later release can read them.
"""

from typing import Any, get_args

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    text,
)

from broker.store.column_types import Instant, Numbered, Serial, ShortInstant, ShortKey, Words
from broker.store.records import DeliveryState

metadata = MetaData()


def _alert_id(name: str = "alert_id", *, primary_key: bool = False) -> Column[int]:
    key = ForeignKey("alerts.id", ondelete="CASCADE")
    return Column(name, Serial, key, nullable=False, primary_key=primary_key)


# One row. Every writer locks it first, and counts it up so that other nodes and live pages see the change.
changes = Table(
    "changes", metadata, Column("id", Integer, primary_key=True), Column("count", BigInteger, nullable=False)
)

alerts = Table(
    "alerts",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("key", Words, nullable=False, unique=True),
    # Shared by all alerts that cite each other's identifiers, whether or not the citation holds.
    Column("family", Words, nullable=False, index=True),
    Column("source", Words, nullable=False),
    Column("profile", Words, nullable=False),
    Column("sender", Words, nullable=False),
    Column("identifier", Words, nullable=False, index=True),
    Column("sent", Instant, nullable=False),
    Column("status", Words, nullable=False),
    Column("msg_type", Words, nullable=False),
    Column("scope", Words, nullable=False),
    Column("headline", Words, nullable=False),
    Column("hazard", Words),
    # 0 is Urgent.
    Column("rank", Integer, nullable=False),
    Column("size_bytes", Integer, nullable=False),
    Column("received_at", Instant, nullable=False),
    Column("converted_at", Instant),
    Column("released_at", Instant),
    Column("expires", Instant, nullable=False),
    Column("state", Words, nullable=False),
    Column("outcome", Words),
    Column("reason", Words),
    Column("needs_person", Boolean, nullable=False),
    # It came by a source whose alerts need no review.
    Column("trusted", Boolean, nullable=False),
    Column("approved_by", Words),
    # It may now replace or withdraw what it cites.
    Column("in_effect", Boolean, nullable=False),
    # The key of the alert that replaced or withdrew it.
    Column("replaced_by", Words),
    # Shared by an alert and its reworded reissues.
    Column("reissue_key", Words, index=True),
    Index("ix_alerts_state", "state", "expires"),
    Index("ix_alerts_needs_person", "needs_person", "expires"),
)

# Kept apart so that the rows of `alerts` stay small.
documents = Table(
    "documents",
    metadata,
    _alert_id(primary_key=True),
    Column("original", LargeBinary, nullable=False),
    # The notes made on arrival. Some are about a wrapper, which `original` lacks.
    Column("repairs", JSON, nullable=False),
    Column("result", JSON),
)

arrivals = Table(
    "arrivals",
    metadata,
    _alert_id(primary_key=True),
    Column("source", Words, primary_key=True),
    Column("origin", Words, nullable=False),
    Column("at", Instant, nullable=False),
)

citations = Table(
    "citations",
    metadata,
    _alert_id(primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("sender", Words, nullable=False),
    Column("identifier", Words, nullable=False, index=True),
    Column("sent", Instant),
)

replacements = Table(
    "replacements",
    metadata,
    _alert_id("new_id", primary_key=True),
    _alert_id("old_id", primary_key=True),
    Index("ix_replacements_old_id", "old_id"),
)

# For each released alert and output, whether the output has planned its deliveries.
dispatches = Table(
    "dispatches",
    metadata,
    _alert_id(primary_key=True),
    Column("output", Words, primary_key=True),
    Column("state", Words, nullable=False),
    # Counts each reopening, so that a plan made from older facts does not close it.
    Column("round", Integer, nullable=False),
    Index("ix_dispatches_state", "state", "output"),
)

# An alert may have a million, so the row is short: see `delivery_texts`. What is counted most comes first.
deliveries = Table(
    "deliveries",
    metadata,
    Column("id", Serial, primary_key=True),
    _alert_id(),
    Column("state", Numbered(get_args(DeliveryState)), nullable=False),
    Column("output", Words, nullable=False),
    Column("recipient", Words, nullable=False),
    Column("name", Words, nullable=False),
    Column("rank", Integer, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("text_id", BigInteger, nullable=False),
    # Set for someone on a list.
    Column("place_id", BigInteger),
    Column("created_at", ShortInstant, nullable=False),
    Column("expires", ShortInstant, nullable=False),
    Column("attempted_at", ShortInstant),
    Column("not_before", ShortInstant),
    Column("sent_at", ShortInstant),
    Column("delivered_at", ShortInstant),
    Column("acknowledged_at", ShortInstant),
    Column("key", ShortKey, nullable=False, unique=True),
    Column("token", Words, nullable=False, unique=True),
    Column("lat", Double),
    Column("lon", Double),
    Column("detail", Words),
    # The node that is sending it.
    Column("node", Words),
    Column("peer_id", Words),
    Column("acknowledged_by", Words),
    Column("reply", Words),
    # Who accepted that it did not reach its recipient.
    Column("accepted_by", Words),
    # It says that a warning is over, so its words depend on what else is in force.
    Column("is_ending", Boolean),
    Index("ix_deliveries_queue", "state", "output", "rank", "attempts", "alert_id", "id"),
    Index("ix_deliveries_alert", "alert_id", "output"),
    Index("ix_deliveries_recipient", "recipient"),
    Index(
        "ix_deliveries_peer",
        "peer_id",
        sqlite_where=text("peer_id IS NOT NULL"),
        postgresql_where=text("peer_id IS NOT NULL"),
    ),
)


def _shared_by_deliveries(name: str, *columns: Column[Any]) -> Table:
    return Table(
        name,
        metadata,
        Column("id", Serial, primary_key=True),
        _alert_id(),
        Column("digest", ShortKey, nullable=False),
        *columns,
        Index(f"ix_{name}_digest", "alert_id", "digest", unique=True),
    )


delivery_texts = _shared_by_deliveries(
    "delivery_texts",
    Column("part", Words, nullable=False),
    Column("terminal", Words, nullable=False),
    # Null if it is the recipient's name and smallest place.
    Column("label", Words),
    Column("fingerprint", Words),
    Column("payload", JSON, nullable=False),
)

delivery_places = _shared_by_deliveries(
    "delivery_places",
    # A JSON list, from the smallest place to the largest.
    Column("places", Words, nullable=False),
    Column("smallest", Words, nullable=False),
)

# The cursor through a long list: the batches whose deliveries are all stored. It names them and does not
# count them, because the list may change while an alert is being planned.
planned_batches = Table(
    "planned_batches", metadata, _alert_id(primary_key=True), Column("digest", ShortKey, primary_key=True)
)

# Each output's long list as it was last read, in pages. The file is the truth, and this only saves time.
recipient_lists = Table(
    "recipient_lists",
    metadata,
    Column("output", Words, primary_key=True),
    Column("digest", Words, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

# A peer's report that came before the send it speaks of was on record.
early_receipts = Table(
    "early_receipts",
    metadata,
    Column("output", Words, primary_key=True),
    Column("peer_id", Words, primary_key=True),
    Column("delivered", Boolean, nullable=False),
    Column("detail", Words, nullable=False),
    Column("at", Instant, nullable=False),
)

bulletins = Table(
    "bulletins",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("key", Words, nullable=False, unique=True),
    Column("source", Words, nullable=False),
    Column("origin", Words, nullable=False),
    Column("received_at", Instant, nullable=False),
    Column("state", Words, nullable=False, index=True),
    Column("decided_by", Words),
    Column("decided_at", Instant),
    Column("alert_key", Words),
    Column("raw", LargeBinary, nullable=False),
    Column("sender_verdict", JSON),
)

# Triggers refuse to change or delete its rows.
audit = Table(
    "audit",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("at", Instant, nullable=False),
    Column("actor", Words, nullable=False),
    Column("action", Words, nullable=False),
    Column("subject", Words, nullable=False, index=True),
    Column("detail", Words, nullable=False),
)

source_memory = Table(
    "source_memory",
    metadata,
    Column("source", Words, primary_key=True),
    Column("key", Words, primary_key=True),
    Column("value", Words, nullable=False),
)

# One row, which a backup leaves out: that is how a daemon knows that it starts on a restored one.
last_restore = Table("last_restore", metadata, Column("id", Integer, primary_key=True), Column("at", Instant))

# A node keeps its leases while its heartbeat counter, `beat`, goes up. No clock is involved.
nodes = Table(
    "nodes", metadata, Column("name", Words, primary_key=True), Column("beat", BigInteger, nullable=False)
)
