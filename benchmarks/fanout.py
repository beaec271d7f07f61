"""Long recipient lists: python -m benchmarks.fanout [PART...] [--recipients N]

Each part runs `ews-broker serve` with SQLite and the profile `lk`, as `benchmarks.daemon` does. The gateway
is in this process and answers each request after 100 ms. Recipients have a name, one of three languages, a
district and a position, and all are in the area of each alert.

speed     SMS a second with `concurrency = 100`, from the first text, while the list is still being planned.
nation    A first start, which reads the list, and a restart, which is timed until the list is ready. An
          advisory is timed from its POST to its first SMS, and so is an urgent alert that comes behind it.
          The gateway then stalls until both are stored, and the store is weighed. Last, the urgent alert is
          cancelled, while a write is made every 50 ms: the figure is the longest that any of them took.
tenfold   A tenth of the list and then all of it, each from the POST to the last SMS, with a gateway that
          answers at once. The store is weighed at the end, against the same target as in `nation`.
fairness  600 recipients, 50 texts a second and an Update every 3 s.
"""

import argparse
import asyncio
import math
import sqlite3
import sys
import time
from collections.abc import Callable
from contextlib import closing

from benchmarks.daemon import alerts
from benchmarks.daemon.rig import Rig, new_rig, until
from broker.cap.model import Area, Circle
from broker.outputs.recipients.list_file import LONG_BYTES

SMS_PER_SECOND = 700
FIRST_SMS_MS = 1000
START_SECONDS = 10
MEMORY_MB = 500
STORE_BYTES_EACH = 250
BLOCKED_MS = 500
REACHED = 590
TENFOLD_TIMES = 11

AREA = Area(description="East", circles=(Circle(7.3, 81.6, 30),))
_PATIENCE_SECONDS = 3000
_SPEED_SECONDS = 10


async def speed(recipients: int) -> bool:
    async with new_rig() as rig:
        await start_with_list(rig, min(recipients, 50_000), "concurrency = 100")
        await rig.push(alerts.urgent("urgent", AREA))
        await _expect(lambda: rig.texts)
        before = rig.cpu_seconds().daemon
        await asyncio.sleep(_SPEED_SECONDS)
        count, cpu_seconds = len(rig.texts), rig.cpu_seconds().daemon - before
        per_second = count / (rig.texts[-1].at - rig.texts[0].at)
    print(f"  {1000 * cpu_seconds / count:.2f} ms of the daemon's CPU for each, planning included")
    print(f"SMS a second: {per_second:.0f} (at least {SMS_PER_SECOND}){_mark(per_second >= SMS_PER_SECOND)}")
    return per_second >= SMS_PER_SECOND


async def nation(recipients: int) -> bool:
    async with new_rig() as rig:
        await start_with_list(rig, recipients, "concurrency = 100\ntimeout_seconds = 3600")
        first_mb, first_cpu = rig.peak_mb.daemon, rig.cpu_seconds().daemon
        print(f"  the first start took {first_cpu:.1f} s of CPU and {first_mb:.0f} MB")
        await _expect(lambda: _number(rig, _IS_LIST_STORED))
        await asyncio.to_thread(rig.daemon.stop)
        began = time.monotonic()
        await rig.start_daemon()
        await _expect(lambda: rig.daemon.log.count("its recipients are ready") > 1)
        print(f"  the restart took {rig.cpu_seconds().daemon:.1f} s of CPU")
        verdicts = [_judge("restart", time.monotonic() - began, START_SECONDS, "s")]
        empty_bytes, before = _store_bytes(rig), rig.cpu_seconds().daemon

        urgent = alerts.urgent("urgent", AREA)
        for what, word, cap in (
            ("first SMS", "", alerts.advisory("advisory", AREA)),
            ("first SMS of an urgent alert behind it", "Tsunami", urgent),
        ):
            verdicts.append(_judge(what, await first_sms_ms(rig, cap, word), FIRST_SMS_MS, "ms"))
        rig.sms_seconds, began = _PATIENCE_SECONDS, time.monotonic()
        await _expect(lambda: _number(rig, _IS_PLANNED.format("urgent")))
        seconds, cpu_seconds = time.monotonic() - began, rig.cpu_seconds().daemon - before
        rows = _number(rig, "SELECT count(*) FROM deliveries")
        print(f"  {rows:,} deliveries were stored in {seconds:.1f} s, with {cpu_seconds:.1f} s of CPU")
        each = (_store_bytes(rig) - empty_bytes) / rows
        verdicts.append(_judge("store for each waiting delivery", each, STORE_BYTES_EACH, "bytes"))

        blocked_ms = await _longest_write_ms(rig, alerts.cancel(urgent))
        verdicts.append(_judge("longest write during a Cancel", blocked_ms, BLOCKED_MS, "ms"))
        peak = rig.peak_mb
        print(f"  at the peak, {peak.daemon:.0f} MB in the daemon and {peak.workers:.0f} in workers")
        verdicts.append(_judge("memory since the restart", rig.peak_mb.total, MEMORY_MB, "MB"))
    return all(verdicts)


async def tenfold(recipients: int) -> bool:
    short_seconds, _ = await _send_to_all(recipients // 10)
    seconds, bytes_each = await _send_to_all(recipients)
    is_linear = _judge("ten times the recipients", seconds / short_seconds, TENFOLD_TIMES, "times as long")
    return _judge("store for each sent delivery", bytes_each, STORE_BYTES_EACH, "bytes") and is_linear


async def _send_to_all(recipients: int) -> tuple[float, float]:
    """The seconds that it takes, and the store's bytes for each."""
    async with new_rig() as rig:
        await start_with_list(rig, recipients, "concurrency = 100")
        if (rig.folder / "people.csv").stat().st_size >= LONG_BYTES:
            await _expect(lambda: _number(rig, _IS_LIST_STORED))
        rig.sms_seconds, empty_bytes, began = 0, _store_bytes(rig), time.monotonic()
        await rig.push(alerts.urgent("urgent", AREA))
        await _expect(lambda: len(rig.texts) >= recipients)
        seconds, each = rig.texts[-1].at - began, (_store_bytes(rig) - empty_bytes) / recipients
    print(f"  {recipients:,} were sent in {seconds:.1f} s, and take {each:.0f} bytes each in the store")
    return seconds, each


async def fairness(_: int) -> bool:
    people, texts = 600, 620
    async with new_rig() as rig:
        await start_with_list(rig, people, "concurrency = 10\nrate_per_second = 50")
        for cap in alerts.chain(AREA, "last", 100):
            await rig.push(cap)
            if await until(lambda: len(rig.texts) >= texts, 3):
                break
        reached = len({each.to for each in rig.texts[:texts]})
    print(f"reached by the first {texts} texts: {reached} (at least {REACHED}){_mark(reached >= REACHED)}")
    return reached >= REACHED


_IS_LIST_STORED = "SELECT count(*) FROM recipient_lists WHERE number < 0"
_IS_PLANNED = (
    "SELECT count(*) FROM dispatches JOIN alerts ON id = alert_id "
    "WHERE identifier = '{}' AND dispatches.state = 'planned'"
)


async def start_with_list(rig: Rig, recipients: int, keys: str) -> None:
    with (rig.folder / "people.csv").open("w") as file:
        file.write("name,phone,language,district,lat,lon\n")
        for n in range(recipients):
            position = f"{7.25 + n % 997 / 10_000:.4f},{81.55 + n % 991 / 10_000:.4f}"
            file.write(f"Person {n},+9477{n:07},{('en', 'si', 'ta')[n % 3]},Ampara,{position}\n")
    rig.sms_seconds = 0.1
    output = f'[[outputs]]\nname = "sms"\nkind = "sms-http"\nurl = "{rig.url}/sendsms"\n'
    await rig.start(f'{output}recipients = "people.csv"\ncountry = "LK"\n{keys}\n')
    if (rig.folder / "people.csv").stat().st_size >= LONG_BYTES:
        await _expect(lambda: "its recipients are ready" in rig.daemon.log)


async def first_sms_ms(rig: Rig, cap: alerts.Cap, word: str) -> float:
    seen, began = len(rig.texts), time.monotonic()
    await rig.push(cap)

    def arrivals() -> list[float]:
        return [each.at for each in rig.texts[seen:] if word in each.text]

    return 1000 * (arrivals()[0] - began) if await until(arrivals, 60) else math.inf


async def _longest_write_ms(rig: Rig, cancel: alerts.Cap) -> float:
    """Pushing a repeat takes the store's write lock, as the Cancel itself does."""
    longest, end = 0.0, time.monotonic() + 10
    while (began := time.monotonic()) < end:
        await rig.push(cancel, may_repeat=True)
        longest = max(longest, time.monotonic() - began)
        await asyncio.sleep(0.05)
    return 1000 * longest


def _number(rig: Rig, query: str) -> int:
    with closing(sqlite3.connect(f"file:{rig.folder}/broker.db?mode=ro", uri=True)) as store:
        return int(store.execute(query).fetchone()[0])


def _store_bytes(rig: Rig) -> int:
    return _number(rig, "PRAGMA page_count") * _number(rig, "PRAGMA page_size")


async def _expect(condition: Callable[[], object]) -> None:
    async with asyncio.timeout(_PATIENCE_SECONDS):
        while not condition():
            await asyncio.sleep(0.1)


def _judge(what: str, figure: float, limit: float, unit: str) -> bool:
    print(f"{what}: {figure:.1f} {unit} (under {limit}){_mark(figure < limit)}")
    return figure < limit


def _mark(is_met: bool) -> str:
    return "" if is_met else " MISSED"


PARTS = {part.__name__: part for part in (speed, nation, tenfold, fairness)}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="the default is all")
    parser.add_argument("--recipients", type=int, default=1_000_000, metavar="N", help="10,000 or more")
    args = parser.parse_args(arguments)
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}. Use {', '.join(PARTS)}.")
    if args.recipients < 10_000:
        parser.error("a list of under 10,000 is not kept in the store.")
    verdicts = []
    for name in args.parts or PARTS:
        print(name, flush=True)
        verdicts.append(asyncio.run(PARTS[name](args.recipients)))
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
