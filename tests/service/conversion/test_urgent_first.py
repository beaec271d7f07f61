"""An alert does not wait for others that are slow to convert."""

import asyncio

import pytest

from broker.service.conversion import pool, worker
from tests.servers.http import HttpServer
from tests.service.support import Broker, until
from tests.support import cap_xml

PADDING = "Rain. " * (pool.LARGE_BYTES // 6 + 1)


@pytest.fixture
async def slowed(tmp_path, monkeypatch):
    """A daemon, the workers that are stuck on an alert named "slow", and the event that frees them."""
    started, stuck, may_finish = set(), [], asyncio.Event()

    async def ask(self, job, profile_name, profile):
        started.add(self)
        if b"slow" in job.original:
            stuck.append(self)
            await may_finish.wait()
        return await asyncio.to_thread(worker.convert, job, profile)

    monkeypatch.setattr(pool._Worker, "_ask", ask)
    monkeypatch.setattr(pool._Worker, "is_running", property(lambda self: self in started))
    with HttpServer() as hook, HttpServer() as gateway:
        await (broker := Broker(tmp_path, hook, gateway)).start()
        try:
            yield broker, stuck, may_finish
        finally:
            await broker.stop()


@pytest.mark.parametrize("description", ["", PADDING], ids=["small", "large"])
async def test_a_tsunami_passes_lesser_alerts_that_occupy_every_worker(slowed, description):
    broker, stuck, may_finish = slowed
    for number, words in enumerate([PADDING, PADDING, "", "", ""]):
        await broker.push(cap_xml(f"slow-{number}", severity="Minor", description=words))
    await until(lambda: len(stuck) == 2)
    await broker.push(cap_xml("tsunami", description=description))
    assert await until(lambda: broker.hooked) == ["tsunami"]
    may_finish.set()
    await until(lambda: len(broker.hooked) == 6)


async def test_a_pushed_alert_passes_a_slow_one_without_the_wait_of_a_backlog(slowed, monkeypatch):
    monkeypatch.setattr(pool, "_BACKLOG_WAIT_SECONDS", 3600)
    broker, stuck, may_finish = slowed
    await broker.push(cap_xml("slow", severity="Minor"))
    await until(lambda: stuck)
    await broker.push(cap_xml("quick", severity="Minor"))
    assert await until(lambda: broker.hooked) == ["quick"]
    may_finish.set()
