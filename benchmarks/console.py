"""The console under load: python -m benchmarks.console [pages|review] [--people N]

pages   A daemon in this process, on SQLite, releases one alert. Its deliveries are then written straight to
        the store: 25 districts of 40 villages, with 1% failed. Each page is fetched over HTTP as a monitor,
        three times, and the median counts. The first row forgets the cached totals before each fetch.
review  `ews-broker serve` with the list and gateway of `benchmarks.fanout`. A review is timed from the
        signature until its page shows the count. Then an urgent alert is pushed while another is counted.
"""

import argparse
import asyncio
import statistics
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from benchmarks import fanout
from benchmarks.daemon import alerts
from benchmarks.daemon.rig import new_rig
from broker.desk.areas import pickable
from broker.desk.coverage import Counts
from broker.store import dispatches
from broker.web.console.context import CONSOLE
from tests.support import cap_xml
from tests.web.console.people import Centre, Person, Seen, hire_into

TARGET_SECONDS = 1.0
REVIEW_SECONDS = 3.0
_BATCH = 10_000


def add_people(connection: Connection, now: datetime, alert_id: int, numbers: range) -> None:
    districts = [each.name for each in pickable("LK").values()][:-1]
    rows = []
    for number in numbers:
        places, contact = [f"Village {number % 1000}", districts[number % 25]], f"+4477{number:08}"
        state = "failed" if number % 101 == 0 else "delivered" if number % 3 else "sent"
        person = {"contact": contact, "name": f"Person {number}", "places": places, "point": None}
        rows.append(
            {"key": f"{number:032x}", "token": f"{number:016x}", "alert_id": alert_id, "output": "out"}
            | {"recipient": contact, "part": "tsunami en 1", "terminal": "sms", "state": state}
            | {"label": f"Person {number}, {places[0]}", "fingerprint": "0" * 32, "rank": 0, "attempts": 1}
            | {"payload": {"to": person, "text": "Tsunami warning. " * 12, "languages": ["en"]}}
            | {"created_at": now, "sent_at": now, "expires": now + timedelta(hours=1), "is_ending": False}
        )
    dispatches.add_deliveries(connection, alert_id, rows)


async def pages(people: int) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        return await _pages(Path(folder), people)


async def _pages(folder: Path, people: int) -> bool:
    async with Centre(folder) as centre:
        monitor = await (await centre.staffed()).person("duty1")
        await centre.push(cap_xml())
        await centre.settle()
        [alert] = await centre.alerts()
        for start in range(0, people, _BATCH):
            numbers = range(start, min(start + _BATCH, people))
            await centre.daemon.database.write(add_people, centre.clock(), alert.id, numbers)
        await monitor.open("/console")
        last, is_met = people - 1, True
        print(f"{people:,} deliveries. Seconds on the clock, and of CPU. The target is {TARGET_SECONDS:g} s.")
        for name, words, wanted in (
            ("page, totals counted", "", "Person 0"),
            ("page", "", "Person 0"),
            ("lookup by name", f"person {last}", f"+4477{last:08}"),
            ("lookup by number", f"077 {last:08}", f"Person {last}"),
            ("lookup by place", "Village 999", "Person 999,"),
        ):
            times = []
            for _ in range(3):
                if "counted" in name:
                    centre.app[CONSOLE].counts = Counts(centre.daemon)
                started, cpu = time.monotonic(), time.process_time()
                page = await monitor.open(f"/console/alerts/{alert.key}", params={"q": words})
                times.append((time.monotonic() - started, time.process_time() - cpu))
                assert wanted in " ".join(page.all("//*[@id='rows']//td")), name
            seconds, cpu_seconds = map(statistics.median, zip(*times, strict=True))
            print(f"{name:22} {seconds:5.2f} {cpu_seconds:5.2f}", flush=True)
            is_met &= seconds < TARGET_SECONDS
        return is_met


async def review(people: int) -> bool:
    def report(name: str, seconds: float, most: float) -> bool:
        print(f"{name:44} {seconds:5.2f} (at most {most:g})", flush=True)
        return seconds <= most

    async def counted(name: str, editor: Seen, **changes: str) -> bool:
        started, cpu = time.monotonic(), rig.cpu_seconds().daemon
        page = await monitor.send(editor, "/edit", step="authenticate", **changes)
        if page.path.endswith("/edit"):
            page = await monitor.send(
                page, "/edit", step="authenticate", seen=page.tree.xpath("//@data-doubt")
            )
        while "Estimated from a sample" not in page.text:
            assert "are being counted" in page.text, page.text
            page = await monitor.open(page.path)
        name += f", {rig.cpu_seconds().daemon - cpu:.2f} s of CPU"
        return report(name, time.monotonic() - started, REVIEW_SECONDS)

    async def draft(hours: int) -> Seen:
        end = datetime.now(UTC) + timedelta(hours=6 + hours)
        editor = await monitor.write(places="LK-52", expires=end.isoformat()[:16])
        await monitor.findings(editor, places="LK-31")
        return editor

    async with new_rig() as rig:
        await fanout.start_with_list(rig, people, "concurrency = 100")
        hire_into(rig.daemon)
        monitor = Person(rig.daemon.url)
        async with monitor.session:
            await monitor.sign_in("duty1")
            print(f"{people:,} recipients, all in the area. Seconds on the clock.")
            met = [await counted("review", await draft(1))]
            counting = asyncio.create_task(counted("review during an alert", await draft(2)))
            await asyncio.sleep(0.3)
            first_ms = await fanout.first_sms_ms(rig, alerts.urgent("urgent", fanout.AREA), "")
            met.append(report("first SMS during a review", first_ms / 1000, TARGET_SECONDS))
            await counting
            [link] = (await monitor.open("/console/log")).tree.xpath("//td/a/@href")
            editor = await monitor.send(await monitor.open(link), "/follow", kind="update")
            before = len(rig.texts)
            await counted("review of its Update", editor, instruction__en="Go to the temple.")
            times = [each.at for each in rig.texts[before:]]
            met.append(report("longest pause in the SMS meanwhile", max(np.diff(times)), TARGET_SECONDS))
            started = time.monotonic()
            assert "No list has" in (await monitor.open(link, params={"q": "Nobody"})).text
            report("lookup of someone on no list, meanwhile", time.monotonic() - started, TARGET_SECONDS)
    return all(met)


def main() -> int:
    parts = {"pages": (pages, 200_000), "review": (review, 1_000_000)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.console", description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, default="pages")
    parser.add_argument("--people", type=int)
    arguments = parser.parse_args()
    measure, people = parts[arguments.part]
    return int(not asyncio.run(measure(arguments.people or people)))


if __name__ == "__main__":
    sys.exit(main())
