"""The daemon under load: python -m benchmarks.daemon [PART...] [OPTION...]

Each part starts `ews-broker serve` afresh, with SQLite, the profile `lk` and its default formats, and with no
warming up. Its peers are in this process, on loopback, and share the machine with it. The alerts are seeded
and distinct: polygons of 5 to 500 vertices, circles and district names, with Updates and Cancels among them.

latency   Alerts are posted on a fixed timetable, whatever the daemon does. Each is timed from its place in
          the timetable until the webhook has its result. One that never arrives counts as infinitely late.
overtake  An advisory queues SMS for a whole list, at a gateway that takes them as fast as they come. An
          urgent alert is timed from its POST to its first SMS: once while that list is still being stored,
          and once when all of it waits. Each time it goes to as many people as the advisory.
feeds     RSS feeds over HTTPS, each with linked alerts at the start, and a tenth gaining one each round.
          The figure is the peak of resident memory, summed over the daemon and its workers.
memory    Alerts are posted as fast as they are delivered, a few at a time. Resident memory in the last tenth
          is compared with that in the third tenth, by when the caches are full.
chain     500 Updates of one alert go to a webhook and an SMS list, one after another. The CPU time of the
          last ten is compared with that of the ten around the 10th, for each way of citing.
rate      As `latency`, for rising and then bisected rates. A rate is held if p99 is under the same target.
"""

import argparse
import asyncio
import itertools
import math
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from benchmarks.daemon import alerts
from benchmarks.daemon.alerts import Cap, stream
from benchmarks.daemon.rig import Rig, Usage, new_rig, until
from broker.cap.model import Area, Circle

P99_MS = 250
OVERTAKE_MS = 1000
FEEDS_MB = 300
# What "flat" means: 20,000 alerts that each left a kilobyte behind would miss it.
GROWTH_MB = 10
CHAIN_PERCENT = 500

_PATIENCE_SECONDS = 120
# How long the last of a timetable is waited for.
_LAST_SECONDS = 5
_POLL_SECONDS = 30
_IN_FLIGHT = 16
# After the urgent alert is posted.
_SMS_WATCHED = 2000
_RATE_STEP = 1.5
_BISECTIONS = 2


class Run(NamedTuple):
    sorted_ms: list[float]
    cpu_ms_each: Usage

    def percentile_ms(self, percent: float) -> float:
        return self.sorted_ms[math.ceil(percent / 100 * len(self.sorted_ms)) - 1]

    def __str__(self) -> str:
        cpu = self.cpu_ms_each
        return (
            f"p50 {self.percentile_ms(50):.0f} ms, p99 {self.percentile_ms(99):.0f} ms, "
            f"slowest {self.sorted_ms[-1]:.0f} ms; CPU an alert {cpu.daemon:.1f} ms in the daemon, "
            f"{cpu.workers:.1f} ms in workers"
        )


async def latency(args: argparse.Namespace) -> bool:
    async with new_rig() as rig:
        await rig.start(rig.webhook())
        run = await _open_loop(rig, stream("latency"), args.per_second, args.seconds)
    print(f"  {len(run.sorted_ms):,} alerts: {run}")
    return _judge(f"POST to webhook p99 at {args.per_second:g} a second", run.percentile_ms(99), P99_MS, "ms")


async def rate(args: argparse.Namespace) -> bool:
    async def holds(per_second: float) -> bool:
        async with new_rig() as rig:
            await rig.start(rig.webhook())
            run = await _open_loop(rig, stream("rate"), per_second, args.step_seconds)
        print(f"  {per_second:.0f} a second: {run}")
        return run.percentile_ms(99) < P99_MS

    held, missed = 0, round(args.per_second)
    while await holds(missed):
        held, missed = missed, math.ceil(missed * _RATE_STEP)
    for _ in range(_BISECTIONS):
        if (middle := (held + missed) // 2) > held:
            held, missed = (middle, missed) if await holds(middle) else (held, middle)
    print(f"highest rate held for {args.step_seconds:g} s: {held} a second (at least {args.per_second:g})")
    return bool(held >= round(args.per_second))


async def overtake(args: argparse.Namespace) -> bool:
    verdicts = []
    for moment, is_early in (("being stored", True), ("waiting", False)):
        async with new_rig() as rig:
            ms, waiting = await _overtake(rig, args.sms, is_early)
        verdicts.append(_judge(f"urgent SMS past {waiting:,} that are {moment}", ms, OVERTAKE_MS, "ms"))
    return all(verdicts)


async def _overtake(rig: Rig, backlog: int, is_early: bool) -> tuple[float, int]:
    """The time to the first urgent SMS, and how many others had still to go when it came."""
    # Some go out before the urgent alert comes, and the backlog must still be whole then.
    count = backlog + max(backlog // 4, _SMS_WATCHED)
    west, east = Circle(7.0, 80.1, 30), Circle(7.3, 81.6, 30)
    numbers = {west: [f"+9471{n:07}" for n in range(count)], east: [f"+9477{n:07}" for n in range(count)]}
    rows = [
        f"{number},{('si', 'ta', 'en')[n % 3]},{town.lat + n % 97 / 1000:.3f},{town.lon + n % 89 / 1000:.3f}"
        for town, listed in numbers.items()
        for n, number in enumerate(listed)
    ]
    (rig.folder / "people.csv").write_text("\n".join(["phone,language,lat,lon", *rows]))
    await rig.start(
        f'[[outputs]]\nname = "sms"\nkind = "sms-http"\nurl = "{rig.url}/sendsms"\n'
        'recipients = "people.csv"\ncountry = "LK"\n'
    )
    start = time.monotonic()
    await rig.push(alerts.advisory("advisory", Area(description="West", circles=(west,))))
    await _expect(lambda: rig.texts, "the advisory's first SMS")
    print(f"  the advisory's first SMS came after {1000 * (rig.texts[0].at - start):.0f} ms")
    if not is_early:
        async with asyncio.timeout(_PATIENCE_SECONDS):
            while await rig.waiting("sms") + len(rig.texts) < count:
                await asyncio.sleep(0.1)
    cap, start = alerts.urgent("urgent", Area(description="East", circles=(east,))), time.monotonic()
    await rig.push(cap)
    watched = len(rig.texts) + _SMS_WATCHED
    await _expect(lambda: len(rig.texts) >= watched, "the SMS")
    is_urgent = [each.to.startswith("+9477") for each in rig.texts[:watched]]
    if not any(is_urgent):
        return math.inf, 0
    first = is_urgent.index(True)
    slipped = is_urgent[first:].count(False)
    per_second = (watched - first) / (rig.texts[watched - 1].at - rig.texts[first].at)
    print(f"  then {per_second:.0f} SMS a second, with {slipped} of the advisory's among {watched - first:,}")
    waiting = count - first
    return (1000 * (rig.texts[first].at - start) if waiting >= backlog else math.inf), waiting


async def feeds(args: argparse.Namespace) -> bool:
    caps = stream("feeds")
    # Only first Alerts: one feed has no authority over what came by another.
    fresh = (cap for cap in caps if b"<references>" not in cap.data)
    async with new_rig() as rig:
        sources = ""
        for number in range(args.feeds):
            rig.feeds[number] += itertools.islice(fresh, args.entries)
            sources += f'[[sources]]\nname = "feed-{number}"\nkind = "feed"\nprofile = "lk"\n'
            sources += f'url = "{rig.tls_url}/feeds/{number}"\nevery_seconds = {_POLL_SECONDS}\n'
        await rig.start(sources + rig.webhook())
        for done in range(1, args.rounds):
            await asyncio.sleep(_POLL_SECONDS)
            for number in range(done % 10, args.feeds, 10):
                rig.feeds[number].append(next(fresh))
        await asyncio.sleep(_POLL_SECONDS)
        listed = sum(map(len, rig.feeds.values()))
        await _expect(lambda: len(rig.hooked) == listed, "every feed's alerts")
        polls, peak = min(rig.polls[number] for number in range(args.feeds)), rig.peak_mb
    print(
        f"  {listed:,} alerts delivered; each feed was polled at least {polls} times in {args.rounds} rounds"
    )
    print(f"  at the peak, {peak.daemon:.0f} MB in the daemon and {peak.workers:.0f} MB in workers")
    return _judge(f"memory with {args.feeds} feeds", peak.total, FEEDS_MB, "MB") and polls >= args.rounds


async def memory(args: argparse.Namespace) -> bool:
    caps, samples = itertools.islice(stream("memory"), args.alerts), []
    async with new_rig() as rig:
        await rig.start(rig.webhook())
        start = time.monotonic()
        for number, cap in enumerate(caps):
            await _expect(partial(_has_room, rig, number), "the next alert")
            await rig.push(cap)
            if number % max(args.alerts // 200, 1) == 0:
                samples.append(rig.resident_mb().total)
        await _expect(lambda: len(rig.hooked) == args.alerts, "the last alerts")
        per_second = args.alerts / (time.monotonic() - start)
    size = len(samples) // 10
    tenths = [statistics.median(samples[n * size : (n + 1) * size]) for n in range(10)]
    print(f"  {per_second:.0f} alerts a second; MB in each tenth: {' '.join(f'{mb:.0f}' for mb in tenths)}")
    return _judge(f"growth of memory over {args.alerts:,} alerts", tenths[-1] - tenths[2], GROWTH_MB, "MB")


async def chain(args: argparse.Namespace) -> bool:
    verdicts = []
    for cites in ("last", "first", "all"):
        async with new_rig() as rig:
            (rig.folder / "people.csv").write_text("phone,lat,lon\n+94710000001,7.0,80.1\n")
            sms = f'[[outputs]]\nname = "sms"\nkind = "sms-http"\nurl = "{rig.url}/sendsms"\n'
            await rig.start(f'{sms}recipients = "people.csv"\ncountry = "LK"\n{rig.webhook()}')
            area, spent = Area(description="West", circles=(Circle(7.0, 80.1, 30),)), []
            for cap in alerts.chain(area, cites, args.updates):
                await rig.push(cap)
                await _expect(partial(rig.hooked.get, cap.identifier), "the Update")
                spent.append(rig.cpu_seconds().total)
        early_ms, late_ms = 100 * (spent[15] - spent[5]), 100 * (spent[-1] - spent[-11])
        print(f"  citing {cites}: {early_ms:.0f} ms for the 10th, {late_ms:.0f} ms for the last")
        verdicts.append(_judge("the last against the 10th", 100 * late_ms / early_ms, CHAIN_PERCENT, "%"))
    return all(verdicts)


def _has_room(rig: Rig, posted: int) -> bool:
    return posted - len(rig.hooked) < _IN_FLIGHT


async def _open_loop(rig: Rig, caps: Iterator[Cap], per_second: float, seconds: float) -> Run:
    planned = list(itertools.islice(caps, math.ceil(per_second * seconds)))
    before, start = rig.cpu_seconds(), time.monotonic()
    due = {cap.identifier: start + number / per_second for number, cap in enumerate(planned)}
    async with asyncio.TaskGroup() as posts:
        for cap in planned:
            await asyncio.sleep(due[cap.identifier] - time.monotonic())
            posts.create_task(rig.push(cap))
    await until(lambda: len(rig.hooked) == len(due), _LAST_SECONDS)
    cpu = Usage(*(1000 * (new - old) / len(due) for new, old in zip(rig.cpu_seconds(), before, strict=True)))
    return Run(sorted(1000 * (rig.hooked.get(each, math.inf) - at) for each, at in due.items()), cpu)


async def _expect(condition: Callable[[], object], what: str) -> None:
    if not await until(condition, _PATIENCE_SECONDS):
        raise TimeoutError(f"{what} did not come within {_PATIENCE_SECONDS} s")


def _judge(what: str, figure: float, limit: float, unit: str) -> bool:
    print(f"{what}: {figure:.0f} {unit} (under {limit}){'' if figure < limit else ' MISSED'}")
    return figure < limit


PARTS = {part.__name__: part for part in (latency, overtake, feeds, memory, chain, rate)}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="the default is all")
    for flag, kind, default, meaning in (
        ("--per-second", float, 40, "latency: the rate; rate: the first tried"),
        ("--seconds", float, 60, "latency: its length"),
        ("--sms", int, 10_000, "overtake: the backlog"),
        ("--feeds", int, 200, "feeds: how many"),
        ("--entries", int, 5, "feeds: alerts in each at the start"),
        ("--rounds", int, 3, f"feeds: its length, in rounds of {_POLL_SECONDS} s"),
        ("--alerts", int, 20_000, "memory: how many"),
        ("--updates", int, 500, "chain: its length"),
        ("--step-seconds", float, 20, "rate: the length of each trial"),
    ):
        parser.add_argument(flag, type=kind, default=default, metavar="N", help=f"{meaning} ({default})")
    args = parser.parse_args(arguments)
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}. Use {', '.join(PARTS)}.")
    verdicts = []
    for name in args.parts or PARTS:
        print(name, flush=True)
        verdicts.append(asyncio.run(PARTS[name](args)))
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
