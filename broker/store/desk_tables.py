"""The console's tables as they are today. A change here needs a new file in migrations/versions."""

from sqlalchemy import JSON, Boolean, Column, ForeignKey, Integer, LargeBinary, Table

from broker.store.column_types import Instant, Serial, Words
from broker.store.tables import metadata

# Never deleted, so that a name in the audit trail always means the same person.
accounts = Table(
    "accounts",
    metadata,
    Column("name", Words, primary_key=True),
    Column("full_name", Words, nullable=False),
    Column("role", Words, nullable=False),
    # None until its holder has chosen a password.
    Column("password_hash", Words),
    Column("disabled", Boolean, nullable=False),
)

# Tokens are kept as digests, so that a copy of the database lets nobody in.
sessions = Table(
    "sessions",
    metadata,
    Column("digest", Words, primary_key=True),
    Column("account", Words, ForeignKey("accounts.name"), nullable=False),
    Column("expires", Instant, nullable=False),
)

# One-time links for choosing a password. That for the first account names none.
invitations = Table(
    "invitations",
    metadata,
    Column("digest", Words, primary_key=True),
    Column("account", Words, ForeignKey("accounts.name")),
    Column("expires", Instant, nullable=False),
)

sign_in_tries = Table(
    "sign_in_tries",
    metadata,
    Column("bucket", Words, primary_key=True),
    Column("tries", Integer, nullable=False),
    Column("last_at", Instant, nullable=False),
)

drafts = Table(
    "drafts",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("key", Words, nullable=False, unique=True),
    # What it was started from, so that starting twice gives one draft.
    Column("origin", Words, nullable=False, index=True),
    Column("bulletin_key", Words),
    Column("profile", Words, nullable=False),
    Column("state", Words, nullable=False, index=True),
    # Goes up with each change to `cap` before approval.
    Column("version", Integer, nullable=False),
    # It is another issuer's CAP, whose sender, identifier and time stay.
    Column("relayed", Boolean, nullable=False),
    Column("first_status", Words, nullable=False),
    Column("status", Words, nullable=False),
    Column("msg_type", Words, nullable=False),
    Column("headline", Words, nullable=False),
    Column("rank", Integer, nullable=False),
    Column("notes", JSON, nullable=False),
    Column("problem", Words),
    Column("created_at", Instant, nullable=False),
    Column("edited_by", Words, nullable=False),
    Column("edited_at", Instant, nullable=False),
    Column("authenticated_by", Words),
    Column("authenticated_at", Instant),
    Column("approved_by", Words),
    Column("approved_at", Instant),
    Column("alert_key", Words, index=True),
    Column("cap", LargeBinary, nullable=False),
    # Set until it is authenticated again.
    Column("sent_back_by", Words),
    Column("sent_back_reason", Words),
    # The ids of the doubts that its authenticator accepted.
    Column("accepted_doubts", JSON),
)

draft_versions = Table(
    "draft_versions",
    metadata,
    Column("draft_key", Words, ForeignKey("drafts.key", ondelete="CASCADE"), primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("saved_by", Words, nullable=False),
    Column("saved_at", Instant, nullable=False),
    Column("cap", LargeBinary, nullable=False),
)
