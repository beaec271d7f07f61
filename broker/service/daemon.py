"""Starts, reloads and stops the daemon's parts, and carries out what the API and the console ask."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime
from functools import partial
from itertools import product

from broker.base.errors import InputError
from broker.result import Result
from broker.service.config.model import CONSOLE, OWN_SOURCES, SELF_TEST
from broker.service.config.setup import Setup
from broker.service.conversion.converter import Converter
from broker.service.delivery.output_runner import OutputRunner
from broker.service.ingest.source_runner import SourceRunner
from broker.service.lifecycle import missed, transitions
from broker.service.ops.housekeeping import Housekeeping
from broker.service.ops.schedule import Schedule
from broker.service.ops.self_test import SelfTest
from broker.service.runtime.context import Context
from broker.service.runtime.timing import cancel_all, run_periodically, wall_clock
from broker.service.subscribers.editing import ListEditor
from broker.service.subscribers.escalation import Escalation, escalations_of
from broker.sources.base import SourceConfig, Unavailable
from broker.store import audit
from broker.store.database import StoreUnavailable
from broker.store.missed import Outputs, stranded
from broker.store.outbox import ROWS_AT_ONCE
from broker.store.records import StoredAlert

log = logging.getLogger(__name__)

# Between the first polls of one feed and the next, so that hundreds do not all open at once.
_STAGGER_SECONDS = 0.1


class Daemon:
    """The constructor checks the whole configuration, and opens no file or connection.

    To read the store, give a query of `broker.store` to `database.read`. Steps that a person takes raise
    InputError if they cannot be taken, and StoreUnavailable.
    """

    def __init__(self, setup: Setup, now: Callable[[], datetime] = wall_clock) -> None:
        self._context = context = Context(setup, now)
        self.now = now
        self.node = context.node
        self.database = context.database
        self.changes = context.changes
        self.metrics = context.metrics
        self._converter = Converter(context, self._converted)
        self._schedule = Schedule()
        self._housekeeping = Housekeeping(context, self._wake_all)
        self.self_test = SelfTest(context, self._converter.workers)
        self.source_runners, self.output_runners, self.escalations = self._build(setup)
        # Why the last reload was refused.
        self.reload_problem: str | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._part_tasks: list[asyncio.Task[None]] = []

    @property
    def setup(self) -> Setup:
        """The configuration in use, with its profiles. A reload replaces it, so do not keep it."""
        return self._context.setup

    @property
    def outputs(self) -> Outputs:
        down = (name for name, output_runner in self.output_runners.items() if output_runner.is_down)
        return Outputs(configured=tuple(self.output_runners), down=tuple(down))

    async def start(self) -> None:
        self.database.reserve()
        await asyncio.to_thread(self.database.open)
        await self._housekeeping.join()
        await self.database.write(audit.record, self.now(), audit.BROKER, "started", detail=self.node)
        steps = [self._housekeeping.poll, self._housekeeping.clean, self._retire_spare]
        steps += [] if self.database.file else [self._housekeeping.heartbeat]
        self._tasks = [asyncio.create_task(run_periodically(step, asyncio.Event())) for step in steps]
        # This also warms the worker, so that the first real alert does not wait for it.
        await self.self_test.run()
        self._converter.start()
        await self._start_parts()

    async def stop(self) -> None:
        """Safe after a start that failed."""
        if self._tasks:
            await self._stop_parts()
            await cancel_all(self._tasks)
            await self._converter.close()
            with suppress(StoreUnavailable):
                await self._housekeeping.leave()
                await self.database.write(audit.record, self.now(), audit.BROKER, "stopped", detail=self.node)
        await asyncio.to_thread(self.database.close)

    async def reload(self, make_setup: Callable[[], Setup]) -> bool:
        """Change to a new configuration, or keep the old one if anything is wrong with it."""
        try:
            setup = await asyncio.to_thread(make_setup)
            if (setup.address, bool(setup.tls)) != (self.setup.address, bool(self.setup.tls)):
                raise InputError(
                    "the server's address or its use of TLS has changed", "That needs a restart."
                )
            if setup.store_url != self.setup.store_url:
                raise InputError("the store has changed", "That needs a restart.")
            if setup.signer.key_fault and not self.setup.signer.key_fault:
                raise setup.signer.key_fault
            if self.database.problem:
                # New outputs could not learn what is in force, so the satellite ones would fall silent.
                raise InputError(self.database.problem, "Reload when it is back.")
            await self._refuse_to_strand(setup)
            parts = await asyncio.to_thread(self._build, setup)
            for output_runner in parts[1].values():
                await output_runner.read_recipients()
        except Exception as error:
            self.reload_problem = str(error)
            log.error("the old configuration stays: %s", error, exc_info=not isinstance(error, InputError))
        else:
            for new, old in product(parts[1].values(), self.output_runners.values()):
                new.output.take_over(old.output)
            await self._stop_parts()
            self._context.setup, self.reload_problem = setup, None
            self.source_runners, self.output_runners, self.escalations = parts
            await self._start_parts()
            log.info("configuration reloaded")
        action = "reload-refused" if self.reload_problem else "reloaded"
        with suppress(StoreUnavailable):
            await self.database.write(
                audit.record, self.now(), audit.BROKER, action, detail=self.reload_problem or ""
            )
        return not self.reload_problem

    async def submit(self, cap: bytes, actor: str, origin: str = CONSOLE, profile: str | None = None) -> str:
        """Send one alert that `actor` has approved, with authority over any other. Gives its key.

        `profile` is a name as the configuration gives it; without one, the console's is used.
        """
        try:
            taken = await self.source_runners[CONSOLE].take_alerts(cap, origin, actor, profile)
        except Unavailable as error:
            raise StoreUnavailable(str(error)) from None
        if taken and (key := taken[0][1]):
            return key
        reason = taken[0][0].reason if taken else None
        raise InputError(f"the alert was refused: {reason or 'there is none'}", "Nothing was sent.")

    async def release(self, key: str, actor: str, note: str = "") -> None:
        """Send a held alert, try a faulty one again, or accept an incomplete one as it is."""
        await self.database.write(transitions.release, self.now(), self.setup, key, actor, note)
        self._converter.wake()

    async def reject(self, key: str, actor: str, note: str = "") -> None:
        """Stop a held or faulty alert; or take one that has gone out off the queue."""
        await self.database.write(transitions.reject, self.now(), key, actor, note)

    async def resend(self, delivery_key: str, actor: str) -> None:
        await self.database.write(missed.resend_one, self.now(), delivery_key, actor)
        self._wake_outputs()

    async def resend_failed(self, key: str, delivery_keys: list[str], actor: str) -> None:
        """In batches, so that no other writer waits long."""
        for start in range(0, len(delivery_keys), ROWS_AT_ONCE):
            batch, total = delivery_keys[start : start + ROWS_AT_ONCE], 0 if start else len(delivery_keys)
            await self.database.write(missed.resend_many, self.now(), key, batch, actor, total)
            self._wake_outputs()

    async def resend_missed(self, key: str, actor: str) -> None:
        """Send an alert again to those whom it has not reached."""
        decision = await self.database.read(missed.to_send_again, self.now(), self.outputs, key)
        await self._carry_out(key, actor, decision)

    async def accept_missed(self, key: str, actor: str, note: str = "", seen: int | None = None) -> None:
        """Stop reporting those whom an alert has not reached, unless they are now more than `seen`."""
        decision = await self.database.read(missed.to_accept, self.now(), self.outputs, key, note, seen)
        await self._carry_out(key, actor, decision)

    def list_editor(self, output: str) -> ListEditor:
        """A reload replaces the list, so do not keep it."""
        if not (runner := self.output_runners.get(output)) or not runner.roster:
            raise transitions.NotFound("no output of that name has a recipient list", "See the status page.")
        return ListEditor(runner.roster)

    async def result(self, stored: StoredAlert) -> Result:
        """With shapes, ellipses and texts. Cached; raises ConversionFault for a faulty alert."""
        return await self._converter.result(stored)

    async def _carry_out(self, key: str, actor: str, decision: missed.Decision) -> None:
        for start in range(0, len(decision.delivery_keys), ROWS_AT_ONCE):
            await self.database.write(missed.carry_out, self.now(), key, actor, decision, start)
            self._wake_outputs()

    async def _refuse_to_strand(self, setup: Setup) -> None:
        for name, count in (await self.database.read(stranded, self.now(), setup.output_names)).items():
            if name in self.output_runners:
                raise InputError(
                    f"output {name!r} is renamed or removed, but has {count} still to send",
                    "Keep its name until they are sent, or a monitor has accepted that they are not.",
                )

    def _build(
        self, setup: Setup
    ) -> tuple[dict[str, SourceRunner], dict[str, OutputRunner], list[Escalation]]:
        own = [SourceConfig(name=name, profile=setup.console_profile) for name in OWN_SOURCES]
        source_runners = {
            c.name: SourceRunner(self._context, c, setup, self._stored) for c in (*setup.config.sources, *own)
        }
        output_runners = {
            c.name: OutputRunner(self._context, self._converter, c, setup) for c in setup.config.outputs
        }
        audiences = {name: each.roster.audience for name, each in output_runners.items() if each.roster}
        return (
            source_runners,
            output_runners,
            escalations_of(self._context, setup.config.escalations, audiences),
        )

    async def _start_parts(self) -> None:
        for output_runner in self.output_runners.values():
            await output_runner.start()
        with suppress(StoreUnavailable):
            for name, count in (
                await self.database.read(stranded, self.now(), list(self.output_runners))
            ).items():
                log.error("%d deliveries wait for an output that is gone", count, extra={"output": name})
        for each in self.escalations:
            self._part_tasks.append(asyncio.create_task(run_periodically(each.step, asyncio.Event())))
        for number, source_runner in enumerate(self.source_runners.values()):
            if run := getattr(source_runner.source, "run", None):
                self._part_tasks.append(asyncio.create_task(source_runner.keep_running(run)))
            elif poll := getattr(source_runner.source, "poll", None):
                every_seconds = source_runner.every_seconds or 0
                first_seconds = number * _STAGGER_SECONDS % every_seconds
                self._schedule.add(partial(source_runner.guarded, poll), every_seconds, first_seconds)
        every_seconds = self.setup.config.self_test.every_minutes * 60
        self._schedule.add(
            partial(self.self_test.run, self.source_runners[SELF_TEST]), every_seconds, every_seconds
        )

    async def _stop_parts(self) -> None:
        await self._schedule.clear()
        await cancel_all(self._part_tasks)
        self._part_tasks.clear()
        closing: list[Awaitable[None]] = [
            output_runner.close() for output_runner in self.output_runners.values()
        ]
        closing += [
            each.guarded(close)
            for each in self.source_runners.values()
            if (close := getattr(each.source, "close", None))
        ]
        await asyncio.gather(*closing)

    async def _retire_spare(self) -> float:
        await self._converter.workers.retire_spare()
        return 10.0

    def _stored(self, size_bytes: int | None) -> None:
        """`size_bytes` is None for a repeat, which may have released the stored copy or added outputs."""
        self._converter.wake(size_bytes)
        if size_bytes is None:
            self._wake_outputs()

    def _converted(self, stored: StoredAlert) -> None:
        for output_runner in self.output_runners.values():
            # An Update holds up its chain's deliveries until it is converted.
            output_runner.wake(only_planner=stored.msg_type != "Update")

    def _wake_outputs(self) -> None:
        for output_runner in self.output_runners.values():
            output_runner.wake()

    def _wake_all(self) -> None:
        self._converter.wake()
        self._wake_outputs()
