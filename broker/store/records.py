"""Rows as the layers above see them, and the states that they pass through."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any, Literal, TypeVar

import sqlalchemy as sa
from msgspec import Struct

from broker.cap.model import MsgType, Scope, Status
from broker.profile.vocabulary import PRIORITIES, Hazard, Priority
from broker.result import Outcome

AlertState = Literal[
    "received",  # stored, and next to be converted
    "held",  # converted, and waiting for a person to release it
    "released",  # handed to the outputs
    "skipped",  # goes nowhere by rule, such as a Draft
    "faulty",  # could not be converted; a person must act
    "rejected",  # by a person
]
# Stored by position, so a new one goes at the end.
DeliveryState = Literal[
    "waiting",
    "sending",
    "sent",  # the peer took it
    "delivered",  # the peer reported that it arrived
    "failed",  # the peer refused it for good, or reported that it did not arrive
    "unchanged",  # not sent, since the recipient already has the same
    "withdrawn",  # its alert was replaced or cancelled first
    "expired",
]
BulletinState = Literal["new", "done", "dismissed"]

# The source of what people write here.
CONSOLE = "console"
POSTDATED_AFTER = timedelta(hours=1)

R = TypeVar("R", bound=Struct)


class StoredAlert(Struct, frozen=True, kw_only=True):
    """Being replaced and being expired are not states: see `replaced_by` and `expires`."""

    id: int
    key: str
    family: str
    source: str
    profile: str
    sender: str
    identifier: str
    sent: datetime
    status: Status
    msg_type: MsgType
    scope: Scope
    headline: str
    hazard: Hazard | None
    rank: int
    size_bytes: int
    received_at: datetime
    converted_at: datetime | None
    released_at: datetime | None
    expires: datetime
    state: AlertState
    outcome: Outcome | None
    # Why it is held, skipped, faulty or needs a person.
    reason: str | None
    needs_person: bool
    trusted: bool
    approved_by: str | None
    in_effect: bool
    replaced_by: str | None
    reissue_key: str | None = None

    @property
    def priority(self) -> Priority:
        return PRIORITIES[self.rank]

    @property
    def is_postdated(self) -> bool:
        """Its `sent` is further ahead than a clock drifts, so it cannot say what came before what."""
        return self.sent - self.received_at > POSTDATED_AFTER

    def in_force(self, now: datetime) -> bool:
        return self.released_at is not None and not self.replaced_by and self.expires > now


class StoredDelivery(Struct, frozen=True, kw_only=True):
    id: int
    key: str
    alert_key: str
    output: str
    recipient: str
    part: str
    terminal: str
    label: str
    fingerprint: str | None
    payload: dict[str, Any]
    state: DeliveryState
    attempts: int
    # The last fault, or the peer's report.
    detail: str | None
    peer_id: str | None
    created_at: datetime
    expires: datetime
    attempted_at: datetime | None
    sent_at: datetime | None
    delivered_at: datetime | None
    acknowledged_at: datetime | None
    acknowledged_by: Literal["link", "reply"] | None
    reply: str | None


class BulletinHead(Struct, frozen=True, kw_only=True):
    key: str
    source: str
    origin: str
    received_at: datetime
    state: BulletinState
    decided_by: str | None
    # The alert that was made from it.
    alert_key: str | None
    # The fields of `broker.sources.senders.SenderVerdict`. None for the moment that the check takes.
    sender_verdict: dict[str, Any] | None


class StoredBulletin(BulletinHead, frozen=True, kw_only=True):
    raw: bytes


class AuditEntry(Struct, frozen=True, kw_only=True):
    id: int
    at: datetime
    actor: str
    action: str
    # The key of an alert or bulletin, or empty.
    subject: str
    detail: str


def as_records(kind: type[R], rows: Iterable[sa.Row[Any]]) -> list[R]:
    names = kind.__struct_fields__
    named = (dict(zip(row._fields, row, strict=True)) for row in rows)
    return [kind(**{name: columns[name] for name in names}) for columns in named]


def first_record(kind: type[R], rows: Iterable[sa.Row[Any]]) -> R | None:
    return next(iter(as_records(kind, rows)), None)
