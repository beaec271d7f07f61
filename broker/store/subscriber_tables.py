"""The subscribers' tables as they are today. A change here needs a new file in migrations/versions."""

from sqlalchemy import JSON, BigInteger, Boolean, Column, ForeignKey, Table

from broker.store.column_types import Instant, Serial, Words
from broker.store.tables import metadata

# What differs from an output's recipient file.
subscribers = Table(
    "subscribers",
    metadata,
    Column("output", Words, primary_key=True),
    Column("contact", Words, primary_key=True),
    Column("entered", JSON),
    Column("language", Words),
    Column("joined", JSON),
    # The store's count of changes when it was written, so that each node reads only what is new.
    Column("revision", BigInteger, nullable=False, index=True),
)

opt_outs = Table(
    "opt_outs",
    metadata,
    Column("contact", Words, primary_key=True),
    Column("is_stopped", Boolean, nullable=False),
    Column("revision", BigInteger, nullable=False, index=True),
)

inbox = Table(
    "inbox",
    metadata,
    Column("id", Serial, primary_key=True),
    # The same for a repeat.
    Column("key", Words, nullable=False, index=True),
    Column("at", Instant, nullable=False),
    Column("kind", Words, nullable=False),
    Column("output", Words, nullable=False),
    Column("contact", Words, nullable=False),
    Column("label", Words, nullable=False),
    Column("text", Words, nullable=False),
    Column("done_by", Words, index=True),
)

# The last day's answers to commands, by which a loop with another machine is ended.
sms_answers = Table(
    "sms_answers",
    metadata,
    Column("contact", Words, primary_key=True),
    Column("digest", Words, primary_key=True),
    Column("at", Instant, primary_key=True),
)

# Whom `output` is to tell of an alert, because they have not acknowledged it on another.
escalations = Table(
    "escalations",
    metadata,
    Column("alert_id", Serial, ForeignKey("alerts.id", ondelete="CASCADE"), primary_key=True),
    Column("output", Words, primary_key=True),
    Column("contact", Words, primary_key=True),
    Column("entered", JSON, nullable=False),
)
