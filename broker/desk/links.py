"""Links the draft of a bulletin to that of the one before it, which may not have gone out yet.

An alert's time of issue is that of its approval, so such a reference is settled only when it is used.
"""

from datetime import datetime

from msgspec import Struct
from msgspec.structs import replace
from sqlalchemy import Connection

from broker.cap.chains import may_share_chain
from broker.cap.model import Alert, Reference
from broker.cap.reader import read_document
from broker.service.config.model import CONSOLE
from broker.store import drafts, views
from broker.store.drafts import DraftHead, StoredDraft

_MOST_OPEN = 30


class Linked(Struct, frozen=True):
    alert: Alert
    # By their alerts' identifiers, the drafts that it follows and that are not approved.
    ahead: dict[str, DraftHead] = {}

    @property
    def as_sent_now(self) -> Alert:
        """Without the references to those."""
        return _citing(self.alert, [e for e in self.alert.references if e.identifier not in self.ahead])


def open_from_bulletins(connection: Connection) -> list[tuple[StoredDraft, Alert]]:
    """The centre's own, oldest first."""
    heads = [each for each in drafts.in_states(connection, drafts.OPEN) if _may_be_linked(each)]
    found = (drafts.get(connection, e.key) for e in sorted(heads, key=lambda each: each.id)[-_MOST_OPEN:])
    return [(each, read_document(each.cap).alerts[0]) for each in found if each]


def unsent_alerts(connection: Connection, now: datetime) -> list[Alert]:
    """Dated now, since they will go out after all that has."""
    return [replace(alert, sent=now) for _, alert in open_from_bulletins(connection)]


def linked(connection: Connection, draft: StoredDraft, alert: Alert) -> Linked:
    """With the true references of what has been approved since, and none to what was discarded."""
    if not _may_be_linked(draft) or not alert.references:
        return Linked(alert)
    # Drafts first, so that one which is sent meanwhile is still seen.
    unsent = {each.identifier: (own, each) for own, each in open_from_bulletins(connection)}
    stored = views.alerts_named(connection, [each.identifier for each in alert.references])
    ours = {each.identifier: each for each in stored if each.source == CONSOLE}
    references, ahead = [], {}
    for cited in alert.references:
        own, waiting = unsent.get(cited.identifier, (None, None))
        if not (old := ours.get(cited.identifier) or waiting):
            references += [cited] * any(each.identifier == cited.identifier for each in stored)
        elif may_share_chain(old.status, alert.status):
            references.append(Reference(old.sender, old.identifier, old.sent))
            if own and old is waiting and own.state != "approved":
                ahead[cited.identifier] = own
    return Linked(_citing(alert, references), dict(ahead))


def _may_be_linked(draft: DraftHead) -> bool:
    return bool(draft.bulletin_key) and not draft.relayed


def _citing(alert: Alert, references: list[Reference]) -> Alert:
    if tuple(references) == alert.references:
        return alert
    return replace(alert, references=tuple(references), msg_type="Update" if references else "Alert")
