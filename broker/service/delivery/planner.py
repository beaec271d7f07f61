"""Turns each released alert into one output's deliveries, and knows that output's active alerts."""

import asyncio
import hashlib
import logging
import secrets
import time
from collections import defaultdict
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing
from datetime import datetime, timedelta
from itertools import islice
from typing import Any, Literal

from msgspec import Struct, structs
from sqlalchemy import Connection, Row

from broker.cap.model import is_drill
from broker.outputs.base import OutboundMessage, Output, RoutedAlert
from broker.outputs.recipients.audience import ListConfig, ListOutput, Plan, audience_of
from broker.profile.vocabulary import PRIORITIES
from broker.service.conversion.converter import Converter
from broker.service.conversion.pool import ConversionFault
from broker.service.delivery.filters import Filter, History, Selection
from broker.service.delivery.sender import Sender
from broker.service.lifecycle import takers, transitions
from broker.service.runtime.context import Context
from broker.service.runtime.logs import masked
from broker.service.subscribers.roster import Roster
from broker.store import alerts, dispatches
from broker.store.database import StoreUnavailable
from broker.store.delivery_texts import whole_payload
from broker.store.dispatches import DispatchState
from broker.store.records import StoredAlert

log = logging.getLogger(__name__)

# The first are sent while the rest are stored, and no other writer waits long.
_ROWS_AT_ONCE = 200
# This far ahead of a busy sender, the planner rests between batches and leaves it the processor.
_LEAD_ROWS = 5000
_REST_PER_SECOND_OF_WORK = 4
_LONGEST_REST_SECONDS = 0.25
_IDLE_SECONDS = 5.0
# 64 bits in 11 characters: short enough for an SMS, and far beyond guessing.
_TOKEN_BYTES = 8
_CONVERT_AGAIN_AFTER = timedelta(seconds=30)


class _Write(Struct, frozen=True):
    """What one transaction stores."""

    rows: list[dict[str, Any]]
    # What follows: more of the same batch, a pause for more urgent alerts, or nothing.
    then: Literal["more", "pause", "end"]
    # The digest of the batch that these rows complete.
    batch: str | None = None


class Planner:
    def __init__(self, context: Context, converter: Converter, name: str, chosen: Filter) -> None:
        # By an alert's key, about how many of its deliveries are not stored yet.
        self.still_to_plan: dict[str, int] = {}
        # Brings the output's recipients up to date before each alert.
        self.roster: Roster | None = None
        self._context = context
        self._converter = converter
        self._name = name
        self._filter = chosen
        self._listing = asyncio.Lock()
        self._listed_version = -1
        self._in_force: list[StoredAlert] = []
        self._selections: dict[StoredAlert, Selection | None] = {}
        self._selected_at = context.now()
        self._to_reselect: set[StoredAlert] = set()
        # When the conversion of an alert in force last failed.
        self._left_out: dict[StoredAlert, datetime] = {}

    @property
    def problem(self) -> str | None:
        if left_out := next(iter(self._left_out), None):
            return f"alert {left_out.identifier!r} is in force, but could not be converted again"
        return None

    async def step(self, output: Output, sender: Sender) -> float:
        """Plan the most urgent alert that waits."""
        pending = await self._context.database.read(dispatches.next_pending, self._name)
        if not pending:
            return _IDLE_SECONDS
        await self._dispatch(output, sender, *pending)
        return 0

    async def _plan_more_urgent(self, output: Output, sender: Sender, stored: StoredAlert) -> None:
        """Storing a long list takes a while, and a more pressing alert must not wait for that."""
        while pending := await self._context.database.read(dispatches.next_pending, self._name):
            if _rank(pending[0]) >= _rank(stored):
                return
            await self._dispatch(output, sender, *pending)

    async def _dispatch(self, output: Output, sender: Sender, stored: StoredAlert, round_seen: int) -> None:
        context = self._context
        try:
            state, selection, history = await self._judge(stored)
            if selection and history:
                if self.roster:
                    await self.roster.refresh()
                async with aclosing(self._plan(output, stored, round_seen, selection, history)) as writes:
                    await self._store(output, sender, stored, round_seen, writes)
            else:
                await context.database.write_quietly(
                    dispatches.close, stored.id, self._name, round_seen, state
                )
            if stored.scope != "Public":
                lists = [each.name for each in context.setup.config.outputs if isinstance(each, ListConfig)]
                await context.database.write(takers.queue_if_untaken, context.now(), stored.key, lists)
        except StoreUnavailable:
            raise
        except Exception as error:
            log.exception(
                "an output could not plan an alert", extra={"output": self._name, "alert": stored.key}
            )
            cause = masked(str(error) or repr(error))[:300]
            await context.database.write(
                transitions.planning_failed, context.now(), stored.key, self._name, round_seen, cause
            )
        finally:
            self.still_to_plan.pop(stored.key, None)

    async def _store(
        self,
        output: Output,
        sender: Sender,
        stored: StoredAlert,
        round_seen: int,
        writes: AsyncGenerator[_Write],
    ) -> None:
        database = self._context.database
        queued, answered_at_first = 0, sender.answered_count
        began, answered = time.monotonic(), sender.answered_count
        async for each in writes:
            write = database.write if each.rows else database.write_quietly
            is_needed = each.rows or each.batch or each.then == "end"
            if is_needed and not await write(_queue, stored.id, self._name, round_seen, each):
                return
            if each.rows:
                sender.queued()
            queued += len(each.rows)
            if each.then != "pause":
                continue
            is_far_ahead = queued - (sender.answered_count - answered_at_first) > _LEAD_ROWS
            if is_far_ahead and sender.answered_count > answered:
                rest_seconds = _REST_PER_SECOND_OF_WORK * (time.monotonic() - began)
                await asyncio.sleep(min(rest_seconds, _LONGEST_REST_SECONDS))
            await self._plan_more_urgent(output, sender, stored)
            began, answered = time.monotonic(), sender.answered_count

    async def active(self) -> list[RoutedAlert]:
        """The alerts in force. If the store is down, the last list read, without what has expired."""
        context = self._context
        async with self._listing:
            now, version = context.now(), context.changes.version
            if now < self._selected_at:
                # The clock was put back, so what had expired may not have.
                self._to_reselect, self._left_out = set(self._selections), {}
            self._selected_at = now
            try:
                if version != self._listed_version:
                    self._in_force = await context.database.read(alerts.in_force, now)
                    self._selections = {
                        s: self._selections[s] for s in self._in_force if s in self._selections
                    }
                    self._listed_version = version
                self._left_out = {
                    s: at for s, at in self._left_out.items() if s.expires > now and s in self._in_force
                }
                for stored in self._in_force:
                    await self._refresh(stored, now)
            except StoreUnavailable:
                pass
            selections = (self._selections.get(stored) for stored in self._in_force)
            return [each.routed for each in selections if each and each.routed.expires > now]

    async def _refresh(self, stored: StoredAlert, now: datetime) -> None:
        known = self._selections.get(stored)
        is_valid = stored in self._selections and (not known or known.valid_until > now)
        if stored.expires <= now or (is_valid and stored not in self._to_reselect):
            return
        if stored in self._left_out and now < self._left_out[stored] + _CONVERT_AGAIN_AFTER:
            return
        try:
            self._selections[stored] = (await self._select(stored, now))[0]
            self._left_out.pop(stored, None)
            self._to_reselect.discard(stored)
        except ConversionFault as error:
            log.error(
                "an alert in force is left out: %s", error, extra={"output": self._name, "alert": stored.key}
            )
            self._left_out[stored] = now

    async def _select(self, stored: StoredAlert, now: datetime) -> tuple[Selection | None, History | None]:
        if not self._filter.may_take(stored):
            return None, None
        history = await self._context.database.read(_history, stored, self._name)
        result = await self._converter.result(stored)
        profile = self._context.setup.profile(stored.profile)
        return await asyncio.to_thread(self._filter.select, stored, result, history, profile, now), history

    async def _judge(self, stored: StoredAlert) -> tuple[DispatchState, Selection | None, History | None]:
        """The state is for an alert with no selection."""
        now = self._context.now()
        if stored.replaced_by:
            return "withdrawn", None, None
        if stored.expires <= now:
            return "expired", None, None
        return "filtered", *await self._select(stored, now)

    async def _plan(
        self, output: Output, stored: StoredAlert, round_seen: int, selection: Selection, history: History
    ) -> AsyncGenerator[_Write]:
        audience = audience_of(output) if isinstance(output, ListOutput) else None
        told: list[str] = []
        if audience and history.is_followed:
            told = await self._context.database.read(dispatches.told, self._name, stored.id)
        batches = await asyncio.to_thread(audience.batches, selection.routed, told) if audience else None
        if not audience or not batches:
            rows = await self._plan_some(output.plan, stored, selection, history, None)
            while len(some := list(islice(rows, _ROWS_AT_ONCE))) == _ROWS_AT_ONCE:
                yield _Write(some, "pause")
            yield _Write(some, "end")
            return
        people = passed = planned = waiting = 0
        while batch := await asyncio.to_thread(next, batches, None):
            passed += len(batch.contacts)
            digest = _digest(self._name, str(round_seen), str(batch.turn), *batch.contacts)
            # Before a restart, or by another node.
            if await self._context.database.read(dispatches.is_batch_planned, stored.id, digest):
                yield _Write([], "pause")
                continue
            rows = await self._plan_some(batch.plan, stored, selection, history, batch.contacts)
            # No pause inside a batch, whose endings were worded by what was in force at its start.
            is_whole = False
            while not is_whole:
                some = list(islice(rows, _ROWS_AT_ONCE))
                waiting += sum(row["state"] == "waiting" for row in some)
                is_whole = len(some) < _ROWS_AT_ONCE
                yield _Write(some, "pause", digest) if is_whole else _Write(some, "more")
            # Only now, so that the first texts do not wait for it.
            if not people:
                people = await asyncio.to_thread(audience.count, selection.routed, told)
            planned += len(batch.contacts)
            self.still_to_plan[stored.key] = max(people - passed, 0) * waiting // planned
        yield _Write([], "end")

    async def _plan_some(
        self, plan: Plan, stored: StoredAlert, selection: Selection, history: History, only: list[str] | None
    ) -> Iterator[dict[str, Any]]:
        """`only` names the recipients that `plan` is for, unless it is for all."""
        earlier: list[OutboundMessage] = []
        showing: dict[str, set[str]] = {}
        if history.is_followed:
            earlier, showing = await self._context.database.read(_last_told, stored, self._name, only)
        outbound_messages = await asyncio.to_thread(plan, selection.routed, earlier)
        # Reading all that is in force may be slow, so only those who hear of an end wait for it.
        if any(outbound.is_ending for outbound in outbound_messages):
            # Read afresh: another node may just have ended one, and it must not be said to stand.
            self._listed_version = -1
            own_chain = {stored.key, *history.replaces}
            others = tuple(each for each in await self.active() if each.key not in own_chain)
            if others:
                routed = structs.replace(selection.routed, beside=others)
                outbound_messages = await asyncio.to_thread(plan, routed, earlier)
        return self._rows(stored, selection, outbound_messages, earlier, showing, self._context.now())

    def _rows(
        self,
        stored: StoredAlert,
        selection: Selection,
        outbound_messages: list[OutboundMessage],
        earlier: list[OutboundMessage],
        showing: dict[str, set[str]],
        now: datetime,
    ) -> Iterator[dict[str, Any]]:
        """Each row is made as it is taken, so that the first of a long list do not wait for the last."""
        if selection.is_follow_up:
            # An output with one destination has no recipients to choose among.
            recipients = {"", *(outbound.recipient for outbound in earlier)}
            outbound_messages = [
                outbound for outbound in outbound_messages if outbound.recipient in recipients
            ]
        common = {
            "alert_id": stored.id,
            "output": self._name,
            "rank": _rank(stored),
            "attempts": 0,
            "created_at": now,
        }
        return (
            {
                **common,
                **{name: getattr(outbound, name) for name in _MESSAGE_COLUMNS},
                "key": delivery_key(stored.key, self._name, outbound),
                "token": secrets.token_urlsafe(_TOKEN_BYTES),
                "state": "unchanged"
                if outbound.fingerprint in showing.get(outbound.recipient, ())
                else "waiting",
                "expires": min(outbound.expires or selection.routed.expires, selection.routed.expires),
            }
            for outbound in outbound_messages
        )


_MESSAGE_COLUMNS = ("recipient", "payload", "part", "terminal", "label", "fingerprint", "is_ending")


def delivery_key(alert_key: str, output: str, outbound: OutboundMessage) -> str:
    """The same on every node and after every restart."""
    return _digest(alert_key, output, outbound.recipient, outbound.terminal, outbound.part)


def _digest(*lines: str) -> str:
    return hashlib.sha256("\n".join(lines).encode(errors="replace")).hexdigest()[:32]


def _rank(stored: StoredAlert) -> int:
    """Lower goes first. No drill, however urgent, holds up a real warning."""
    return stored.rank + (len(PRIORITIES) if is_drill(stored.status) else 0)


def _last_told(
    connection: Connection, stored: StoredAlert, output: str, only: list[str] | None
) -> tuple[list[OutboundMessage], dict[str, set[str]]]:
    """What each recipient may have got, and the fingerprints of what surely is their last word."""
    told = dispatches.last_told(connection, output, stored.id, only)
    last = {row.recipient: row for row in told}
    # When a warning is split, one branch may have told them that it is over before this one came.
    ended = dispatches.last_endings(connection, output, stored, only) if any(last) else {}
    showing = defaultdict(set)
    for row in told:
        latest = last[row.recipient]
        is_last = row.alert_id == latest.alert_id and ended.get(row.recipient, 0) <= latest.id
        if row.fingerprint and is_last and row.state in ("sent", "delivered", "unchanged"):
            showing[row.recipient].add(row.fingerprint)
    return [_message(row) for row in told], showing


def _message(row: Row[Any]) -> OutboundMessage:
    columns = {name: getattr(row, name) for name in _MESSAGE_COLUMNS}
    return structs.replace(OutboundMessage(**columns), payload=whole_payload(row))


def _history(connection: Connection, stored: StoredAlert, output: str) -> History:
    sources = tuple(alerts.sources(connection, stored.id))
    if stored.msg_type == "Alert" and not stored.reissue_key:
        return History(sources=sources)
    replaces = alerts.ancestor_keys(connection, stored.id)
    is_followed = bool(replaces) and dispatches.was_planned(connection, output, stored.id)
    return History(sources=sources, replaces=replaces, is_followed=is_followed)


def _queue(connection: Connection, alert_id: int, output: str, round_seen: int, write: _Write) -> bool:
    """False if the alert was replaced meanwhile, which the next step will find."""
    if (write.rows or write.then != "end") and not dispatches.add_deliveries(
        connection, alert_id, write.rows
    ):
        return False
    # A later plan brings no news, and two endings must not keep reopening each other.
    if round_seen == 0 and (recipients := {row["recipient"] for row in write.rows} - {""}):
        dispatches.replan_endings(connection, output, alert_id, recipients)
    if write.batch:
        dispatches.note_batch(connection, alert_id, write.batch)
    if write.then == "end":
        dispatches.close(connection, alert_id, output, round_seen, "planned")
    return True
