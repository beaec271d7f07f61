"""The worker processes: one kept warm, a spare for large alerts and bursts, and a reserve for Urgent ones.

The reserve starts when any conversion is slow, so that it is ready if an Urgent alert comes behind that.
"""

import asyncio
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from broker.base.process import WorkerDied, WorkerProcess
from broker.profile.model import Profile
from broker.service.conversion.worker import Conversion, Job, run_job
from broker.service.runtime.timing import cancel_all

log = logging.getLogger(__name__)

LARGE_BYTES = 100_000
TIME_LIMIT_SECONDS = 120.0
# Small alerts start the spare when they have waited so long. A backlog waits longer, since a feed may bring
# hundreds at once and the spare takes 70 MB.
_WAIT_SECONDS = 0.02
_BACKLOG_WAIT_SECONDS = 1.0
_SLOW_SECONDS = 0.5
_SPARE_IDLE_SECONDS = 60.0


class ConversionFault(Exception):
    """Our own code crashed or hung on an alert."""


class _Worker:
    def __init__(self) -> None:
        self.lock = asyncio.Lock()
        self.last_used = 0.0
        self._process: WorkerProcess | None = None
        # Not asyncio's shared threads, where a conversion could wait behind other work.
        self._thread = ThreadPoolExecutor(1, "conversion")
        self._profiles: dict[str, Profile] = {}

    @property
    def is_running(self) -> bool:
        return self._process is not None

    async def run(self, job: Job, profile_name: str, profile: Profile) -> Conversion:
        """The caller holds `lock`."""
        # Twice, since the first death may have had another cause, such as the system running out of memory.
        for _ in range(2):
            try:
                async with asyncio.timeout(TIME_LIMIT_SECONDS):
                    answer = await self._ask(job, profile_name, profile)
            except BaseException as error:
                await self.stop()
                if isinstance(error, TimeoutError):
                    raise ConversionFault(f"it took more than {TIME_LIMIT_SECONDS:.0f} s") from None
                if isinstance(error, OSError | WorkerDied):
                    continue
                raise
            finally:
                self.last_used = time.monotonic()
            if isinstance(answer, Conversion):
                return answer
            log.error("conversion failed", extra={"traceback": answer})
            raise ConversionFault(f"a fault in ews-broker ({answer.strip().splitlines()[-1][:300]})")
        raise ConversionFault("the process that converts it died twice")

    async def stop(self) -> None:
        process, self._process, self._profiles = self._process, None, {}
        if process:
            await asyncio.to_thread(process.stop)

    async def _ask(self, job: Job, profile_name: str, profile: Profile) -> Conversion | str:
        self._process = self._process or WorkerProcess(run_job.__module__)
        new_profile = None if self._profiles.get(profile_name) is profile else profile
        self._profiles[profile_name] = profile
        return await asyncio.wrap_future(
            self._thread.submit(self._process.call, run_job, job, profile_name, new_profile)
        )


class Workers:
    def __init__(self) -> None:
        self._warm, self._spare, self._reserve = _Worker(), _Worker(), _Worker()
        # The first job, which is the self-test's. Running it loads what a worker needs.
        self._sample: tuple[Job, str, Profile] | None = None
        self._warming: dict[_Worker, asyncio.Task[None]] = {}

    async def convert(self, job: Job, profile_name: str, profile: Profile) -> Conversion:
        """Raises ConversionFault."""
        worker = await self._take(job)
        if_slow = asyncio.get_running_loop().call_later(_SLOW_SECONDS, self._warm_up, self._reserve)
        try:
            conversion = await worker.run(job, profile_name, profile)
        finally:
            if_slow.cancel()
            worker.lock.release()
        self._sample = self._sample or (job, profile_name, profile)
        # The next job is handed over first, or the worker would idle while this result is being stored.
        await asyncio.sleep(0)
        return conversion

    async def retire_spare(self) -> None:
        """Stops the spare and the reserve once they have been idle for a while, to free their memory."""
        for worker in (self._spare, self._reserve):
            if not worker.lock.locked() and time.monotonic() - worker.last_used > _SPARE_IDLE_SECONDS:
                await worker.stop()

    async def close(self) -> None:
        await cancel_all(self._warming.values())
        for worker in (self._warm, self._spare, self._reserve):
            await worker.stop()

    def _warm_up(self, worker: _Worker) -> None:
        async def run_sample(sample: tuple[Job, str, Profile]) -> None:
            async with worker.lock:
                with suppress(ConversionFault):
                    await worker.run(*sample)

        worker.last_used = time.monotonic()
        is_warming = worker in self._warming and not self._warming[worker].done()
        if self._sample and not worker.is_running and not is_warming:
            self._warming[worker] = asyncio.create_task(run_sample(self._sample))

    async def _take(self, job: Job) -> _Worker:
        """The usual worker for its size, or a second one if that is running and is free first."""
        usual = self._warm if job.size_bytes < LARGE_BYTES else self._spare
        second = self._reserve if job.is_urgent else self._spare
        start_spare_at = time.monotonic() + (_BACKLOG_WAIT_SECONDS if job.is_backlog else _WAIT_SECONDS)
        while True:
            if usual.lock.locked() and second.is_running and not second.lock.locked():
                await second.lock.acquire()
                return second
            with suppress(TimeoutError):
                async with asyncio.timeout(_WAIT_SECONDS):
                    await usual.lock.acquire()
                return usual
            if not job.is_urgent and time.monotonic() > start_spare_at:
                self._warm_up(self._spare)
