"""Sends one output's deliveries, most urgent first, with retries, back-off and its rate limit."""

import asyncio
import logging
import random
import time
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from msgspec import structs
from sqlalchemy import Connection, Row

from broker.outputs.base import Delivery, OutboundMessage, Output, OutputConfig, RetryLater, Undeliverable
from broker.service.runtime.context import Context
from broker.service.runtime.logs import masked
from broker.service.runtime.timing import TokenBucket, cancel_all
from broker.store import outbox, restores
from broker.store.delivery_texts import whole_payload
from broker.store.outbox import Attempt

log = logging.getLogger(__name__)

ACKNOWLEDGE_PATH = "/a/"

# Retries go on until the warning expires. The back-off stays short, so that it goes soon after an outage.
_FIRST_RETRY_SECONDS = 0.5
_LONGEST_RETRY_SECONDS = 15.0
_LONGEST_RETRY_AFTER_SECONDS = 300.0
# An output is down after so many faults in a row, unless it has answered lately: it may only be refusing
# some deliveries. While it is down, one delivery at a time is sent as a probe.
_FAULTS_WHEN_DOWN = 3
_SILENT_SECONDS_WHEN_DOWN = 5.0
_PROBE_SECONDS = 1.0
# The head of the queue may be all that fails, as when a gateway has lost its route to one network.
_PROBES: tuple[outbox.Pick, ...] = ("newest", "any")
# One wrong number says nothing about the output, but so many in a row do.
_REFUSALS_WHEN_FAILING = 5
_IDLE_SECONDS = 0.5
# With nothing more to send, an outcome waits this long to share a commit with the next alert's claim.
_RECORD_AFTER_SECONDS = 0.05
_BURST_SECONDS = 0.1
# The output's own time limit gives a better message, so it is allowed to come first.
_GRACE_SECONDS = 1.0


class Sender:
    def __init__(self, context: Context, config: OutputConfig, output: Output) -> None:
        self.wake = asyncio.Event()
        self.problem: str | None = None
        self.last_sent: datetime | None = None
        self.is_down = False
        # The sends that the peer has taken or refused, since this node started.
        self.answered_count = 0
        self._context = context
        self._config = config
        self._output = output
        self._concurrency = config.concurrency or output.concurrency
        self._bucket = TokenBucket(config.rate_per_second, _BURST_SECONDS) if config.rate_per_second else None
        self._under_way: dict[int, asyncio.Task[None]] = {}
        self._finished: list[Attempt] = []
        self._faults = self._refusals = 0
        self._paused_until = self._not_down_until = 0.0
        self._has_new_work = True
        # When a claim last left the queue empty.
        self._emptied_at = 0.0
        # Whether this node may hold leases that it does not know of: at the start, and after
        # a transaction that may or may not have been committed.
        self._leases_in_doubt = True
        self._should_clear_back_off = True

    def queued(self) -> None:
        """New work is tried at once, even while the peer seems to be down."""
        self._has_new_work = True
        self._paused_until = 0.0
        self.wake.set()

    async def step(self) -> float:
        slots, rest_seconds = self._free_slots()
        database, name = self._context.database, self._config.name
        wait_seconds = self._emptied_at + _RECORD_AFTER_SECONDS - time.monotonic()
        if self._finished and not self._has_new_work and wait_seconds > 0:
            return wait_seconds
        must_write = self._finished or self._leases_in_doubt or (slots and self._has_new_work)
        if must_write or (slots and await database.read(outbox.has_due, self._context.now(), name)):
            await self._record_and_claim(slots)
            return self._free_slots()[1]
        return rest_seconds

    async def finish(self, timeout_seconds: float) -> None:
        """Let the sends under way end, and record them. The rest go back in the queue."""
        if self._under_way:
            await asyncio.wait(self._under_way.values(), timeout=timeout_seconds)
        await cancel_all(self._under_way.values())
        self._under_way.clear()
        self._leases_in_doubt = True
        await self._record_and_claim(0)

    def _free_slots(self) -> tuple[int, float]:
        """How many sends may start now, and how long to rest before looking again."""
        if (pause := self._paused_until - time.monotonic()) > 0:
            return 0, pause
        slots = (1 if self.is_down else self._concurrency) - len(self._under_way)
        if self._bucket and self._config.rate_per_second and slots > 0:
            self._bucket.per_second = self._config.rate_per_second / self._context.node_count
            if not (allowed := self._bucket.available()):
                return 0, max(self._bucket.seconds_to_next(), 0.001)
            slots = min(slots, allowed)
        return max(slots, 0), _IDLE_SECONDS

    async def _record_and_claim(self, slots: int) -> None:
        """Records finished sends and leases the next deliveries, in one commit."""
        context, name = self._context, self._config.name
        finished, under_way = list(self._finished), list(self._under_way)
        leases_in_doubt, should_clear_back_off = self._leases_in_doubt, self._should_clear_back_off
        # After a fault an untried delivery goes next, so urgent ones that keep failing cannot block the rest.
        pick = _PROBES[self._faults % 2] if self.is_down else "untried" if self._faults else "first"

        def record_and_claim(connection: Connection) -> tuple[Sequence[Row[Any]], int]:
            outbox.record(connection, name, context.node, finished)
            if leases_in_doubt:
                outbox.release_stray_leases(connection, name, context.node, under_way)
            if should_clear_back_off:
                outbox.withdraw_unwanted(connection, name, self._config.statuses, self._config.scopes)
                outbox.clear_back_off(connection, name)
            now = context.now()
            rows = outbox.claim(connection, now, name, context.node, slots, pick)
            if context.restored_at:
                return restores.hold_maybe_sent(connection, now, context.restored_at, rows), len(rows)
            return rows, len(rows)

        self._leases_in_doubt, self._has_new_work = True, False
        write = context.database.write if finished else context.database.write_quietly
        claimed, due_count = await write(record_and_claim)
        self._leases_in_doubt = False
        if should_clear_back_off:
            self._should_clear_back_off = False
        del self._finished[: len(finished)]
        if self._bucket:
            self._bucket.take(len(claimed))
        for row in claimed:
            self._under_way[row.id] = asyncio.create_task(self._send(row))
        if due_count > len(claimed):
            # Some were held after a restore, and the console must show that now.
            context.changes.signal()
        self._emptied_at = time.monotonic() if due_count < slots else 0.0
        if due_count and due_count == slots and self._free_slots()[0]:
            self.wake.set()

    async def _send(self, row: Row[Any]) -> None:
        limit_seconds = self._config.timeout_seconds
        try:
            async with asyncio.timeout(limit_seconds + _GRACE_SECONDS):
                peer_id = await self._output.send(self._delivery(row))
            attempt = self._sent(row, peer_id)
        except Undeliverable as error:
            attempt = self._refused(row, masked(str(error)))
        except RetryLater as error:
            attempt = self._retry_later(row, masked(str(error)), error.after_seconds)
        except TimeoutError:
            attempt = self._retry_later(row, f"no answer within {limit_seconds:g} s", None)
        except Exception as error:
            if not isinstance(error, OSError) and not self._faults:
                log.exception("an output raised an unexpected error", extra={"output": self._config.name})
            attempt = self._retry_later(row, masked(f"{type(error).__name__}: {error}"), None)
        result = "retry" if attempt.state == "waiting" else attempt.state
        self._context.metrics.attempts.labels(self._config.name, result).inc()
        self._finished.append(attempt)
        del self._under_way[row.id]
        self.wake.set()

    def _delivery(self, row: Row[Any]) -> Delivery:
        public_url = self._context.setup.config.server.public_url
        columns = {name: getattr(row, name) for name in OutboundMessage.__struct_fields__}
        return Delivery(
            key=row.key,
            alert_key=row.alert_key,
            outbound=structs.replace(OutboundMessage(**columns), payload=whole_payload(row)),
            acknowledge_url=public_url and f"{public_url.rstrip('/')}{ACKNOWLEDGE_PATH}{row.token}",
        )

    def _sent(self, row: Row[Any], peer_id: str | None) -> Attempt:
        now, name = self._context.now(), self._config.name
        self._answered()
        self.problem, self.last_sent, self._refusals = None, now, 0
        self._context.metrics.delivery_seconds.labels(name).observe(
            max(0, (now - row.created_at).total_seconds())
        )
        level = logging.DEBUG if row.recipient else logging.INFO
        log.log(level, "sent", extra={"output": name, "alert": row.alert_key, "delivery": row.key})
        return Attempt(delivery_id=row.id, state="sent", at=now, peer_id=peer_id)

    def _refused(self, row: Row[Any], cause: str) -> Attempt:
        self._answered()
        self._refusals += 1
        if not row.recipient or self._refusals >= _REFUSALS_WHEN_FAILING:
            self.problem = cause
        log.error("not delivered: %s", cause, extra={"output": self._config.name, "delivery": row.key})
        return Attempt(delivery_id=row.id, state="failed", at=self._context.now(), detail=cause)

    def _answered(self) -> None:
        self.answered_count += 1
        if self.is_down:
            self._should_clear_back_off = True
            log.info("the output works again", extra={"output": self._config.name})
        self.is_down, self._faults, self._paused_until = False, 0, 0.0
        self._not_down_until = time.monotonic() + _SILENT_SECONDS_WHEN_DOWN

    def _retry_later(self, row: Row[Any], cause: str, asked_seconds: float | None) -> Attempt:
        if cause != self.problem:
            log.warning("will try again: %s", cause, extra={"output": self._config.name, "delivery": row.key})
        self.problem = cause
        self._faults += 1
        if self._faults >= _FAULTS_WHEN_DOWN and time.monotonic() > self._not_down_until:
            self.is_down, self._paused_until = True, time.monotonic() + _PROBE_SECONDS
        seconds = min(_FIRST_RETRY_SECONDS * 2 ** min(row.attempts, 10), _LONGEST_RETRY_SECONDS)
        seconds = max(seconds * random.uniform(0.8, 1), min(asked_seconds or 0, _LONGEST_RETRY_AFTER_SECONDS))
        now = self._context.now()
        return Attempt(delivery_id=row.id, state="waiting", at=now, detail=cause, retry_seconds=seconds)
