"""Rewrites each delivery as a short row, with its text and place apart. Adds the batches that are planned."""

import hashlib
import json
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_STATES = ("waiting", "sending", "sent", "delivered", "failed", "unchanged", "withdrawn", "expired")
_TIMES = ("created_at", "expires", "attempted_at", "not_before", "sent_at", "delivered_at", "acknowledged_at")
_OPTIONAL_WORDS = ("detail", "node", "peer_id", "acknowledged_by", "reply", "accepted_by")
_KEPT = ("id", "alert_id", "output", "recipient", "token", "rank", "attempts", "is_ending", *_OPTIONAL_WORDS)
_OWN = {"contact", "name", "places", "point"}
_ROWS_AT_ONCE = 5000


def upgrade() -> None:
    op.drop_index("ix_delivery_texts_digest", "delivery_texts")
    for name in ("deliveries", "delivery_texts"):
        op.rename_table(name, f"old_{name}")
    _copy(*_create_tables())
    for name in ("deliveries", "delivery_texts"):
        op.drop_table(f"old_{name}")
    op.create_index(
        "ix_deliveries_queue", "deliveries", ["state", "output", "rank", "attempts", "alert_id", "id"]
    )
    op.create_index("ix_deliveries_alert", "deliveries", ["alert_id", "output"])
    op.create_index("ix_deliveries_recipient", "deliveries", ["recipient"])
    is_known = sa.text("peer_id IS NOT NULL")
    op.create_index(
        "ix_deliveries_peer", "deliveries", ["peer_id"], sqlite_where=is_known, postgresql_where=is_known
    )
    op.create_table(
        "planned_batches",
        _alert_id(),
        sa.Column("digest", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("alert_id", "digest"),
    )


def _alert_id() -> sa.Column[int]:
    return sa.Column("alert_id", _SERIAL, sa.ForeignKey("alerts.id", ondelete="CASCADE"), nullable=False)


def _create_shared(name: str, *columns: sa.Column[Any]) -> sa.Table:
    digest = sa.Column("digest", sa.LargeBinary, nullable=False)
    table = op.create_table(name, sa.Column("id", _SERIAL, primary_key=True), _alert_id(), digest, *columns)
    op.create_index(f"ix_{name}_digest", name, ["alert_id", "digest"], unique=True)
    return table


def _create_tables() -> tuple[sa.Table, sa.Table, sa.Table]:
    texts = _create_shared(
        "delivery_texts",
        *(sa.Column(name, sa.Text, nullable=False) for name in ("part", "terminal")),
        *(sa.Column(name, sa.Text) for name in ("label", "fingerprint")),
        sa.Column("payload", sa.JSON, nullable=False),
    )
    places = _create_shared(
        "delivery_places", *(sa.Column(name, sa.Text, nullable=False) for name in ("places", "smallest"))
    )
    deliveries = op.create_table(
        "deliveries",
        sa.Column("id", _SERIAL, primary_key=True),
        _alert_id(),
        sa.Column("state", sa.SmallInteger, nullable=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("output", "recipient", "name")),
        *(sa.Column(name, sa.Integer, nullable=False) for name in ("rank", "attempts")),
        sa.Column("text_id", sa.BigInteger, nullable=False),
        sa.Column("place_id", sa.BigInteger),
        *(sa.Column(name, sa.BigInteger, nullable=name not in _TIMES[:2]) for name in _TIMES),
        sa.Column("key", sa.LargeBinary, nullable=False, unique=True),
        sa.Column("token", sa.Text, nullable=False, unique=True),
        *(sa.Column(name, sa.Double) for name in ("lat", "lon")),
        *(sa.Column(name, sa.Text) for name in _OPTIONAL_WORDS),
        sa.Column("is_ending", sa.Boolean),
    )
    return deliveries, texts, places


def _copy(deliveries: sa.Table, texts: sa.Table, places: sa.Table) -> None:
    connection = op.get_bind()
    types = dict.fromkeys(_TIMES, sa.DateTime) | {"payload": sa.JSON, "shared": sa.JSON}
    query = sa.text(
        "SELECT d.*, t.payload AS shared FROM old_deliveries d LEFT JOIN old_delivery_texts t "
        f"ON t.id = d.text_id WHERE d.id > :last ORDER BY d.id LIMIT {_ROWS_AT_ONCE}"
    )
    ids: dict[bytes, int] = {}

    def id_in(table: sa.Table, values: dict[str, Any]) -> int:
        digest = hashlib.sha256(repr(values).encode()).digest()[:16]
        if digest not in ids:
            adding = table.insert().returning(table.c.id)
            ids[digest] = connection.execute(adding, values | {"digest": digest}).scalar_one()
        return ids[digest]

    def shortened(old: dict[str, Any]) -> dict[str, Any]:
        row = {name: old[name] for name in _KEPT} | {name: _microseconds(old[name]) for name in _TIMES}
        row |= {"key": bytes.fromhex(old["key"]), "state": _STATES.index(old["state"])}
        row |= {"name": "", "lat": None, "lon": None, "place_id": None}
        text = {name: old[name] for name in ("alert_id", "part", "terminal", "label", "fingerprint")}
        text["payload"] = payload = {**(old["shared"] or {}), **old["payload"]}
        to = payload.get("to")
        if isinstance(to, dict) and to.keys() >= _OWN and to["contact"] == old["recipient"]:
            payload["to"] = {name: to[name] for name in to if name not in _OWN}
            smallest = next(iter(to["places"]), "")
            if text["label"] == ", ".join(filter(None, (to["name"], smallest))):
                text["label"] = None
            place = {"places": json.dumps(to["places"], ensure_ascii=False), "smallest": smallest}
            row["place_id"] = id_in(places, place | {"alert_id": old["alert_id"]})
            row["name"], (row["lat"], row["lon"]) = to["name"], to["point"] or (None, None)
        return row | {"text_id": id_in(texts, text)}

    last = 0
    while rows := connection.execute(query.columns(**types), {"last": last}).all():
        connection.execute(deliveries.insert(), [shortened(old._asdict()) for old in rows])
        last = rows[-1].id
    if last and connection.dialect.name == "postgresql":
        op.execute(f"SELECT setval(pg_get_serial_sequence('deliveries', 'id'), {last})")


def _microseconds(utc: datetime | None) -> int | None:
    return None if utc is None else (utc - datetime(1970, 1, 1)) // timedelta(microseconds=1)  # noqa: DTZ001
