"""The queries and record types that the API and the pages use. `broker.web` may not import the store.

Pass a query to `Database.read`, or to `Database.write` if it changes a row.
"""

from typing import Any

from msgspec import Struct
from sqlalchemy import Connection

from broker.cap.model import is_drill
from broker.profile.vocabulary import PRIORITIES
from broker.profile.warning import ENDINGS
from broker.service.lifecycle.transitions import NotFound
from broker.store import accounts, alerts, audit, bulletins, dispatches, inbox, missed, reach, receipts, views
from broker.store.accounts import ROLES, Account, Role
from broker.store.database import StoreUnavailable
from broker.store.dispatches import DispatchState
from broker.store.drafts import DraftHead, StoredDraft
from broker.store.inbox import InboxItem
from broker.store.records import (
    AlertState,
    AuditEntry,
    BulletinHead,
    DeliveryState,
    StoredAlert,
    StoredDelivery,
)
from broker.store.subjects import Subject

# The store's types that callers may name.
__all__ = [
    "ROLES",
    "Account",
    "AlertState",
    "AuditEntry",
    "BulletinHead",
    "DeliveryState",
    "DispatchState",
    "DraftHead",
    "InboxItem",
    "Role",
    "StoreUnavailable",
    "StoredAlert",
    "StoredDelivery",
    "StoredDraft",
    "Subject",
]

# The store's queries that callers may use as they are.
all_accounts = accounts.listed
alerts_received = alerts.listed
alerts_in_force = alerts.in_force
alerts_needing_person = alerts.needing_person
alerts_with_missed_people = missed.by_alert
audit_entries = audit.entries
bulletins_received = bulletins.listed
deliveries_of = receipts.of_alert
delivery_times = views.delivery_times
failed_delivery_keys = reach.failed_keys
inbox_done = inbox.mark_done
inbox_items = inbox.listed
original_cap = alerts.original
acknowledge_link = receipts.acknowledge_link

# The receiver page prefers the telephone's text, which is whole and has none of CAP's codes.
_TERMINALS = ("voice", "sms")


class Card(Struct, frozen=True, kw_only=True):
    """One warning of an alert, in one language."""

    stored: StoredAlert
    number: int
    warning: dict[str, Any]
    language: str
    # Empty under a profile that has no terminal.
    text: str = ""

    @property
    def is_over(self) -> bool:
        return self.warning["kind"] in ENDINGS


def alert_progress(connection: Connection, alert_id: int) -> dict[str, Any]:
    """An alert's conversion result, its state at each output, and its deliveries counted by state."""
    return {
        "result": alerts.result(connection, alert_id),
        "outputs": dispatches.states(connection, alert_id),
        "deliveries": receipts.tally(connection, alert_id),
    }


def bulletin_head(connection: Connection, key: str) -> BulletinHead:
    if head := bulletins.head(connection, key):
        return head
    raise NotFound("there is no such bulletin", "Open it from the queue.")


def delivery_by_token(connection: Connection, token: str) -> StoredDelivery:
    if delivery := receipts.by_token(connection, token):
        return delivery
    raise NotFound("this link is not known", "Check that it is whole, or reply to the message instead.")


def warning_cards(connection: Connection, shown: list[StoredAlert], language: str) -> list[Card]:
    """The receiver page's cards: one for each warning, in `language` if there is a text in it."""
    cards = []
    for stored in shown:
        for number, warning in enumerate((alerts.result(connection, stored.id) or {}).get("warnings", ())):
            if not (texts := warning["texts"]):
                cards.append(Card(stored=stored, number=number, warning=warning, language=language))
                continue
            written = max(texts, key=lambda text: _preference(text, language))
            own = language if language in written["languages"] else written["languages"][0]
            cards.append(
                Card(
                    stored=stored,
                    number=number,
                    warning=warning,
                    language=own,
                    text=written["text"],
                )
            )
    # Warnings in force come first, the real before drills, and then the most urgent.
    return sorted(
        cards, key=lambda e: (e.is_over, is_drill(e.stored.status), PRIORITIES.index(e.warning["priority"]))
    )


def _preference(text: dict[str, Any], language: str) -> tuple[bool, ...]:
    languages, terminal = text["languages"], text["terminal"]
    return (
        language in languages,
        "en" in languages and language not in languages,
        text["medium"] == "audio",
        *(terminal == each for each in _TERMINALS),
        text["limit"] is None,
    )
