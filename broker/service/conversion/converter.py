"""Converts stored alerts, most urgent first, and caches their results.

Nothing is leased: two nodes may convert one alert, and the second finds that its work is not needed.
"""

import asyncio
import logging
from collections import OrderedDict
from collections.abc import Callable
from datetime import datetime
from functools import partial

from broker.base.errors import InputError
from broker.cap.model import is_drill
from broker.result import Result
from broker.service.conversion.pool import LARGE_BYTES, ConversionFault, Workers
from broker.service.conversion.worker import Conversion, Job
from broker.service.lifecycle import transitions
from broker.service.runtime.context import Context
from broker.service.runtime.timing import cancel_all, run_periodically
from broker.sources.feed import FeedConfig
from broker.store import alerts
from broker.store.database import StoreUnavailable
from broker.store.records import StoredAlert

log = logging.getLogger(__name__)

# For each concurrent task, the sizes of its alerts and whether it takes only Urgent ones. Two take small
# alerts, to keep the worker busy during a commit.
_SMALL, _LARGE = range(LARGE_BYTES), range(LARGE_BYTES, 2**31)
_LANES = ((_SMALL, False), (_SMALL, False), (_LARGE, False), (range(2**31), True))
_CACHED_RESULTS = 100
_CACHED_BYTES = 5_000_000
_IDLE_SECONDS = 5.0

_Version = tuple[str, datetime | None]


def _is_urgent(stored: StoredAlert) -> bool:
    return stored.priority == "Urgent" and not is_drill(stored.status)


class Converter:
    def __init__(self, context: Context, on_converted: Callable[[StoredAlert], None]) -> None:
        self.workers = Workers()
        self._context = context
        self._on_converted = on_converted
        self._wakes = [asyncio.Event() for _ in _LANES]
        self._choosing = asyncio.Lock()
        self._busy: set[int] = set()
        self._tasks: list[asyncio.Task[None]] = []
        self._results: OrderedDict[_Version, tuple[Result, int]] = OrderedDict()
        self._reconverting: dict[_Version, asyncio.Task[Result]] = {}

    def start(self) -> None:
        for lane, wake in zip(_LANES, self._wakes, strict=True):
            self._tasks.append(asyncio.create_task(run_periodically(partial(self._step, *lane), wake)))

    def wake(self, size_bytes: int | None = None) -> None:
        for (sizes, is_for_urgent), wake in zip(_LANES, self._wakes, strict=True):
            # While the others are idle, they take an Urgent alert as quickly.
            if (size_bytes is None or size_bytes in sizes) and (self._busy or not is_for_urgent):
                wake.set()

    async def close(self) -> None:
        await cancel_all([*self._tasks, *self._reconverting.values()])
        await self.workers.close()

    async def result(self, stored: StoredAlert) -> Result:
        """From the cache, or made again from the original bytes. Raises ConversionFault."""
        version = (stored.key, stored.converted_at)
        if cached := self._results.get(version):
            return cached[0]
        if version not in self._reconverting:
            self._reconverting[version] = task = asyncio.create_task(self._reconvert(stored))
            task.add_done_callback(lambda _: self._reconverting.pop(version))
        return await asyncio.shield(self._reconverting[version])

    async def _reconvert(self, stored: StoredAlert) -> Result:
        chain = await self._context.database.read(transitions.chain_of, self._context.setup, stored)
        conversion = await self._convert(stored, chain, stored.converted_at or self._context.now())
        self._cache((stored.key, stored.converted_at), conversion.result, chain)
        return conversion.result

    async def _step(self, sizes: range, only_urgent: bool) -> float:
        async with self._choosing:
            stored = await self._context.database.read(alerts.next_unconverted, sizes, list(self._busy))
            if not stored or (only_urgent and not _is_urgent(stored)):
                return _IDLE_SECONDS
            self._busy.add(stored.id)
        try:
            await self._first_conversion(stored)
        finally:
            self._busy.remove(stored.id)
        self._on_converted(stored)
        return 0

    async def _first_conversion(self, stored: StoredAlert) -> None:
        context = self._context
        now, setup, database = context.now(), context.setup, context.database
        try:
            chain = await database.read(transitions.chain_of, setup, stored)
            with context.metrics.conversion_seconds.time():
                conversion = await self._convert(stored, chain, now)
            self._cache((stored.key, now), conversion.result, chain)
            after = await database.write(
                transitions.converted,
                now,
                setup,
                stored.key,
                conversion.result,
                setup.profile(stored.profile),
                earlier_ids=chain.earlier_ids,
                covers_earlier=conversion.covers_earlier,
            )
        except StoreUnavailable:
            raise
        except Exception as error:
            # Whatever it was, trying again would loop, and would hold up every alert behind this one.
            is_known = isinstance(error, ConversionFault)
            log.error("an alert could not be converted", extra={"alert": stored.key}, exc_info=not is_known)
            cause = str(error) if is_known else f"a fault in ews-broker ({error!r})"
            await database.write(transitions.conversion_failed, now, setup, stored.key, cause)
            context.metrics.alerts.labels("faulty").inc()
            return
        if after:
            context.metrics.alerts.labels(after.state).inc()
            facts = {"alert": after.key, "outcome": after.outcome, "reason": after.reason}
            told = after.state if after.expires > now else "had already expired, so nothing is sent"
            log.log(logging.WARNING if after.needs_person else logging.INFO, "alert %s", told, extra=facts)

    async def _convert(self, stored: StoredAlert, chain: transitions.Chain, now: datetime) -> Conversion:
        try:
            profile = self._context.setup.profile(stored.profile)
        except InputError as error:
            raise ConversionFault(str(error)) from None
        job = Job(
            original=chain.original,
            repairs=chain.repairs,
            earlier=chain.earlier,
            source=stored.source,
            now=now,
            is_urgent=_is_urgent(stored),
            is_backlog=stored.converted_at is not None
            or any(
                each.name == stored.source and isinstance(each, FeedConfig)
                for each in self._context.setup.config.sources
            ),
        )
        return await self.workers.convert(job, stored.profile, profile)

    def _cache(self, version: _Version, result: Result, chain: transitions.Chain) -> None:
        shapes = sum(len(each.warning.shape.wkb) for each in result.warnings if each.warning.shape)
        self._results[version] = (result, len(chain.original) + shapes)
        while len(self._results) > _CACHED_RESULTS or (
            len(self._results) > 2 and sum(size for _, size in self._results.values()) > _CACHED_BYTES
        ):
            self._results.popitem(last=False)
