"""Runs one output with its planner and sender, and is the `Host` that the output calls."""

import asyncio
import logging
from contextlib import suppress
from datetime import datetime
from functools import partial

from broker.base.errors import error_context
from broker.outputs.base import OutputConfig, RoutedAlert
from broker.outputs.kinds import open_output
from broker.outputs.recipients.audience import ListConfig, audience_of
from broker.service.config.setup import Setup
from broker.service.conversion.converter import Converter
from broker.service.delivery.filters import Filter
from broker.service.delivery.forecast import Forecast
from broker.service.delivery.planner import Planner
from broker.service.delivery.sender import Sender
from broker.service.runtime.context import Context
from broker.service.runtime.logs import masked
from broker.service.runtime.timing import cancel_all, run_periodically
from broker.service.subscribers.replies import Replies
from broker.service.subscribers.roster import Roster
from broker.store import receipts, recipient_lists
from broker.store.database import StoreUnavailable

log = logging.getLogger(__name__)

_RESTART_SECONDS = 2.0
_FINISH_SECONDS = 3.0


class OutputRunner:
    """The constructor checks the output's settings, and opens no connection."""

    def __init__(self, context: Context, converter: Converter, config: OutputConfig, setup: Setup) -> None:
        self.config = config
        self._context = context
        self._planner = Planner(context, converter, config.name, Filter(config, setup))
        self.output = open_output(config, self, setup.folder)
        with error_context(f"output {config.name!r}"):
            for profile in setup.profiles.values():
                self.output.check_profile(profile)
        self.sender = Sender(context, config, self.output)
        self._setup = setup
        self._audience = audience_of(self.output)
        self.roster = Roster(context, config.name, self._audience) if self._audience else None
        self._planner.roster = self.roster
        self._replies = None
        if self.roster and isinstance(config, ListConfig):
            self._replies = Replies(self.roster, config, self.output)
        self._forecast = Forecast(context, config, self._planner, self.sender)
        self._wake_planner = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []
        self._is_list_stored = False
        self._start_problem: str | None = None

    @property
    def problem(self) -> str | None:
        ours = self._start_problem or self.sender.problem or self._planner.problem or self._forecast.problem
        return ours or masked(self.output.problem or "") or None

    @property
    def is_down(self) -> bool:
        """Whether its whole queue is held up."""
        return bool(self._start_problem) or self.sender.is_down

    async def start(self) -> None:
        """An output that cannot start, as when its port is taken, is tried again and stops no other."""
        if self.output.problem:
            log.error("%s", self.output.problem, extra={"output": self.config.name})
        await self._try_to_start()
        work = [self._plan(), self._send()]
        if self._audience:
            work.append(run_periodically(self._forecast.step, asyncio.Event()))
        if self.roster:
            work.append(run_periodically(self.roster.step, asyncio.Event()))
        if self._replies:
            work.append(self._replies.send_answers())
        self._tasks = [asyncio.create_task(each) for each in work]

    async def read_recipients(self) -> None:
        """Reads a long list, or takes it from the store if it was read before. Raises InputError."""
        if not self._audience or not (file := self._audience.file).digest or file.is_read:
            return
        with suppress(StoreUnavailable):
            if saved := await self._context.database.read(
                recipient_lists.read, self.config.name, file.digest
            ):
                await asyncio.to_thread(file.restore, saved)
                self._is_list_stored = True
        await asyncio.to_thread(self._audience.locate, list(self._setup.profiles.values()))
        log.info("its recipients are ready", extra={"output": self.config.name})

    def wake(self, only_planner: bool = False) -> None:
        self._wake_planner.set()
        if not only_planner:
            self.sender.wake.set()

    async def close(self) -> None:
        if self._audience:
            self._audience.file.abandon()
        await cancel_all(self._tasks)
        # What cannot be recorded is sent again, with the same key.
        with suppress(StoreUnavailable):
            await self.sender.finish(_FINISH_SECONDS)
        try:
            await asyncio.wait_for(self.output.close(), _FINISH_SECONDS)
        except Exception:
            log.exception("an output did not close cleanly", extra={"output": self.config.name})

    def now(self) -> datetime:
        return self._context.now()

    def sign(self, cap: bytes) -> bytes:
        return self._context.setup.signer.sign(cap)

    async def active(self) -> list[RoutedAlert]:
        return await self._planner.active()

    async def confirm(self, peer_id: str, delivered: bool, detail: str = "") -> None:
        await self._context.database.write(
            receipts.confirm, self.now(), self.config.name, peer_id, delivered, detail
        )

    async def reply(self, recipient: str, text: str) -> None:
        if self._replies:
            await self._replies.take(recipient, text)

    async def _plan(self) -> None:
        try:
            await self.read_recipients()
        except Exception:
            # Each alert then fails to be planned, which a person is shown.
            log.exception("an output cannot read its recipients", extra={"output": self.config.name})
        else:
            self._tasks.append(asyncio.create_task(self._store_list()))
        await run_periodically(partial(self._planner.step, self.output, self.sender), self._wake_planner)

    async def _store_list(self) -> None:
        if not self._audience or self._is_list_stored:
            return
        file, name, write = self._audience.file, self.config.name, self._context.database.write_quietly
        # Without it, the next start only takes longer.
        with suppress(StoreUnavailable):
            await write(recipient_lists.forget_others, name, file.digest, self._setup.output_names)
            if file.digest:
                for number, content in recipient_lists.pages(file.saved()):
                    await write(recipient_lists.add_page, name, file.digest, number, content)

    async def _send(self) -> None:
        while self._start_problem:
            await asyncio.sleep(_RESTART_SECONDS)
            await self._try_to_start()
        await run_periodically(self.sender.step, self.sender.wake)

    async def _try_to_start(self) -> None:
        try:
            await self.output.start()
            self._start_problem = None
        except Exception as error:
            if not self._start_problem:
                log.error("an output cannot start: %s", error, extra={"output": self.config.name})
            self._start_problem = f"cannot start: {error}"
