"""Long lists through the daemon: batches, fairness, the forecast and the stored list."""

import asyncio
from datetime import timedelta

import pytest
import sqlalchemy as sa

from broker.outputs.recipients import audience, list_file
from broker.service.delivery import planner
from broker.store import recipient_lists, tables
from tests.service.support import SOUTH, cancel_of, following, until
from tests.support import SENT, cap_xml

NUMBERS = [f"+9477{1_000_000 + n}" for n in range(30)]


@pytest.fixture
def crowded(start_broker, monkeypatch):
    monkeypatch.setattr(audience, "BATCH_SIZE", 7)

    async def crowded(sms="", more_rows=""):
        broker = await start_broker()
        rows = "".join(f"{number},en,7.2,81.8\n" for number in NUMBERS)
        (broker.folder / "people.csv").write_text(f"phone,language,lat,lon\n{rows}{more_rows}")
        assert await broker.reload(broker.config(sms=sms))
        return broker

    return crowded


async def test_safety_rule_11_through_batches_each_hears_each_change_once(crowded):
    broker = await crowded("concurrency = 5")
    await broker.receive(first := cap_xml("first"))
    await broker.receive(same := following(first, "same"))
    await broker.receive(cap_xml("other", event="Landslide"))
    await broker.receive(moved := following(same, "moved", areas=[SOUTH]))
    await broker.receive(cancel_of(moved))
    for number in NUMBERS:
        tsunami, landslide, lifted, *cancel = broker.texts(number)
        assert "Tsunami" in tsunami and "Landslide" in landslide
        assert all("Landslide warning is STILL IN FORCE" in each for each in (lifted, *cancel))
        assert len(cancel) <= 1


@pytest.mark.parametrize(("first_row", "planned_again"), [("", 16), ("+94779999999,en,7.2,81.8\n", 31)])
async def test_planning_goes_on_after_a_restart_and_misses_nobody_if_the_list_has_changed(
    crowded, monkeypatch, first_row, planned_again
):
    plan_some, planned = planner.Planner._plan_some, []

    async def stall_at_the_third(self, *arguments):
        planned.extend(arguments[-1] or ())
        if len(planned) == 21 and "stalled" not in planned:
            planned.append("stalled")
            await asyncio.Event().wait()
        return await plan_some(self, *arguments)

    monkeypatch.setattr(planner.Planner, "_plan_some", stall_at_the_third)
    broker = await crowded()
    await broker.push(cap_xml())
    await until(lambda: len(broker.sms) == 14 and "stalled" in planned)
    file = broker.folder / "people.csv"
    file.write_text(file.read_text().replace("\n", f"\n{first_row}", 1))
    await broker.restart()
    await broker.settle()
    assert sorted(each["to"] for each in broker.sms) == [*NUMBERS, *first_row.split(",")[:-3]]
    assert len(planned[planned.index("stalled") + 1 :]) == planned_again


async def test_steady_updates_starve_nobody(crowded):
    broker = await crowded("concurrency = 1\nrate_per_second = 10")
    await broker.push(cap := cap_xml("0"))
    for step in range(1, 5):
        await until(lambda step=step: len(broker.sms) >= 5 * step)
        await broker.push(cap := following(cap, str(step), response=("Evacuate", "Shelter")[step % 2]))
    await until(lambda: len(broker.sms) >= len(NUMBERS))
    assert sorted(each["to"] for each in broker.sms[: len(NUMBERS)]) == NUMBERS


@pytest.mark.parametrize(
    ("times", "said"),
    [
        ({"onset": SENT + timedelta(minutes=20)}, "and the hazard arrives in 20 min"),
        ({"expires": SENT + timedelta(minutes=40)}, "and it expires in 40 min"),
        ({"onset": SENT + timedelta(minutes=60)}, None),
    ],
)
async def test_a_gateway_that_cannot_finish_in_time_is_shown_until_the_alert_ends(crowded, times, said):
    broker = await crowded("rate_per_second = 0.01")
    runner = broker.daemon.output_runners["sms"]
    await broker.push(cap := cap_xml("slow", **{"expires": SENT + timedelta(hours=3)} | times))
    await until(lambda: broker.sms)
    if said:
        await until(lambda: "need 48 min at 0.01 a second" in (runner.problem or ""))
        assert said in runner.problem and await broker.failing() == ["output:sms"]
        await broker.push(cancel_of(cap))
        await until(lambda: not runner.problem)
    else:
        await asyncio.sleep(2.5)
        assert runner.problem is None


async def test_a_long_list_is_read_once_until_its_file_changes(crowded, monkeypatch):
    def digests(connection):
        is_whole = tables.recipient_lists.c.number == -1
        return set(connection.scalars(sa.select(tables.recipient_lists.c.digest).where(is_whole)))

    async def is_stored():
        file = audience.audience_of(broker.daemon.output_runners["sms"].output).file
        return await broker.daemon.database.read(digests) == {file.digest}

    monkeypatch.setattr(list_file, "LONG_BYTES", 100)
    monkeypatch.setattr(recipient_lists, "_PAGE_BYTES", 500)
    broker = await crowded(more_rows="nonsense,en,,\n")
    await until(is_stored)
    with monkeypatch.context() as patch:
        patch.delattr(list_file.ListFile, "_parse")
        await broker.restart()
        await broker.receive(cap_xml("first"))
    assert sorted(each["to"] for each in broker.sms) == NUMBERS
    assert "line 32" in broker.daemon.output_runners["sms"].problem
    with (broker.folder / "people.csv").open("a") as file:
        file.write("+94779999999,en,6.05,80.22\n")
    await broker.restart()
    await broker.receive(cap_xml("second", areas=[SOUTH]))
    assert len(broker.texts("+94779999999")) == 1
    await until(is_stored)
