"""Periodic checks of the store, the other nodes and the clock, and removal of old data."""

import logging
import time
from collections.abc import Callable
from datetime import timedelta

from broker.service.runtime.context import Context
from broker.store import inbox, nodes, outbox, restores, subscribers, upkeep, wrong_clock
from broker.store.database import StoreUnavailable, change_count

log = logging.getLogger(__name__)

_BEAT_SECONDS = 1.0
# A node is dead when this many of our own beats in a row have seen none of its.
_BEATS_MISSED = 6
_POLL_SECONDS = 0.25
_CLEAN_SECONDS = 5.0
_PURGE_SECONDS = 3600.0
_JUMP_SECONDS = 5.0


class Housekeeping:
    def __init__(self, context: Context, on_change: Callable[[], None]) -> None:
        self._context = context
        self._on_change = on_change
        self._count = -1
        self._others: dict[str, tuple[int, int]] = {}
        self._skew_seconds = self._skew()
        self._should_revive = True
        self._logged_problem: str | None = None
        self._purged = time.monotonic()

    async def join(self) -> None:
        context = self._context
        context.restored_at = await context.database.write(restores.note_start, context.now())
        if context.database.file:
            # No other daemon can have this file, so every lease in it is a dead one's.
            await context.database.write(nodes.retire, None)
        else:
            await self.heartbeat()

    async def leave(self) -> None:
        await self._context.database.write(nodes.retire, self._context.node)

    async def heartbeat(self) -> float:
        """Renew our leases and free those of dead nodes. Only a shared database needs it."""
        context = self._context
        try:
            beats = await context.database.write_unlocked(nodes.beat, context.node)
        except StoreUnavailable:
            # The others could not beat either, perhaps, so their silence proves nothing.
            self._others.clear()
            raise
        context.node_count = len(beats)
        del beats[context.node]
        self._others = {
            name: (beat, self._others[name][1] + 1 if self._others.get(name, (None,))[0] == beat else 0)
            for name, beat in beats.items()
        }
        for name, (beat, missed) in self._others.items():
            if missed >= _BEATS_MISSED:
                log.warning("taking over from a silent node", extra={"node": name})
                await context.database.write(nodes.retire, name, beat)
        return _BEAT_SECONDS

    async def poll(self) -> float:
        """Detect writes by other processes, a failed store and a jump of the clock."""
        database = self._context.database
        self._check_clock()
        self._log_store()
        if self._should_revive:
            await database.write(wrong_clock.revive, self._context.now())
            await database.write(wrong_clock.plan_again, self._context.now())
            self._should_revive = False
        elif database.problem:
            # Only a write shows the store to be back.
            await database.write(wrong_clock.revive, self._context.now())
        if (count := await database.read(change_count)) != self._count:
            self._count = count
            self._context.changes.signal()
            self._on_change()
        return 4 * _POLL_SECONDS if database.file else _POLL_SECONDS

    async def clean(self) -> float:
        context = self._context
        count = 0
        for ids in await context.database.read(outbox.stale_ids, context.now()):
            count += await context.database.write(outbox.drop_stale, context.now(), ids)
        if count:
            log.warning("%d deliveries went stale before they could be sent", count)
        # The wrong clock may be another node's, or may have been wrong too briefly to be seen.
        if await context.database.read(wrong_clock.has_any, context.now()):
            await context.database.write(wrong_clock.revive, context.now())
            log.warning("a wrong clock had expired some deliveries, which are queued again")
        if not context.database.file and await context.database.read(nodes.has_orphans):
            await context.database.write(nodes.free_orphans)
        if time.monotonic() - self._purged > _PURGE_SECONDS:
            self._purged = time.monotonic()
            await self.purge()
        return _POLL_SECONDS if count else _CLEAN_SECONDS

    async def purge(self) -> None:
        context = self._context
        now, keep_days = context.now(), context.setup.config.store.keep_days
        if keep_days:
            before = now - timedelta(days=keep_days)
            for families in await context.database.read(upkeep.old_families, before):
                while await context.database.write_quietly(upkeep.remove_some_deliveries, before, families):
                    pass
                await context.database.write(upkeep.remove_families, now, before, families)
            await context.database.write(upkeep.remove_bulletins, before)
            await context.database.write(inbox.remove_done, before)
        await context.database.write(subscribers.forget_answers, now)
        await context.database.write(upkeep.remove_early_receipts, now)

    def _skew(self) -> float:
        return self._context.now().timestamp() - time.monotonic()

    def _check_clock(self) -> None:
        before, self._skew_seconds = self._skew_seconds, self._skew()
        if abs(jump := self._skew_seconds - before) > _JUMP_SECONDS:
            log.warning("the clock jumped by %+.0f s", jump)
            self._should_revive = True
            # A clock that is years ahead must have a day to be put right before anything is deleted by it.
            self._purged = time.monotonic() + 23 * _PURGE_SECONDS

    def _log_store(self) -> None:
        problem = self._context.database.problem
        if problem != self._logged_problem:
            log.log(logging.ERROR if problem else logging.INFO, "%s", problem or "the store works again")
            self._logged_problem = problem
