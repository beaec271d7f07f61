"""Finds the people on the lists for whom an alert has no message, and says why."""

import asyncio
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Literal

from msgspec import Struct

from broker.outputs.recipients.addressing import addressees
from broker.outputs.recipients.audience import ListConfig
from broker.outputs.recipients.lists import Recipient
from broker.outputs.recipients.located import People
from broker.profile.model import Profile
from broker.result import Result
from broker.service.daemon import Daemon
from broker.service.delivery.filters import Filter, History
from broker.service.delivery.output_runner import OutputRunner
from broker.store import alerts, dispatches, reach
from broker.store.dispatches import DispatchState
from broker.store.records import StoredAlert

# In the order in which they are tried.
Reason = Literal[
    "stopped",
    "not-addressed",
    "not-warned-before",
    "area-unknown",
    "outside",
    "filtered",
    "standby",
    "pending",
    "planning-failed",
    "ended-first",
    "no-voice",
    "listed-later",
]
_BY_DISPATCH: dict[DispatchState, Reason] = {
    "pending": "pending",
    "failed": "planning-failed",
    "withdrawn": "ended-first",
    "expired": "ended-first",
}
# Of each list, so that a district's name is answered as quickly as a person's.
MOST_READ = 500
# One thread, so that searching never takes one that an alert needs.
_SEARCHING = ThreadPoolExecutor(1, "lookup")


class Unsent(Struct, frozen=True):
    person: Recipient
    # By output.
    reasons: dict[str, Reason]


class Listed(Struct, frozen=True, kw_only=True):
    """What the lists hold under some words."""

    # Those who have a message.
    told: Sequence[str] = ()
    unsent: Sequence[Unsent] = ()
    has_more: bool = False
    # The outputs whose long lists are not read yet.
    unread: Sequence[str] = ()


async def listed_under(daemon: Daemon, stored: StoredAlert, profile: Profile, words: str) -> Listed:
    """The lists and the outputs' settings are taken as they are now."""
    read, found, unread = daemon.database.read, {}, []
    for name, runner in list(daemon.output_runners.items()):
        if runner.roster and not runner.roster.audience.file.is_read:
            unread.append(name)
        elif runner.roster:
            await runner.roster.refresh()
            found[runner] = await asyncio.wrap_future(_SEARCHING.submit(_search, runner, words))
    contacts = {row.contact for rows in found.values() for row in rows[:MOST_READ]}
    told = await read(reach.recipients_among, stored.id, contacts)
    unsent: dict[str, Unsent] = {}
    if contacts - told:
        result, states = await daemon.result(stored), await read(dispatches.states, stored.id)
        history = History(sources=tuple(await read(alerts.sources, stored.id)))

        def reasons(runner: OutputRunner, rows: list[Recipient]) -> list[Reason]:
            at = stored.released_at or stored.received_at
            taken = Filter(runner.config, daemon.setup).select(stored, result, history, profile, at)
            state = states.get(runner.config.name, "filtered")
            passed = taken.routed.result if taken and state != "filtered" else None
            return _reasons(runner, rows, result, passed, profile, state)

        for runner, rows in found.items():
            rows = [each for each in rows[:MOST_READ] if each.contact not in told]
            why = await asyncio.wrap_future(_SEARCHING.submit(reasons, runner, rows))
            for row, reason in zip(rows, why, strict=True):
                unsent.setdefault(row.contact, Unsent(row, {})).reasons[runner.config.name] = reason
    has_more = any(rows[MOST_READ:] for rows in found.values())
    return Listed(told=sorted(told), unsent=list(unsent.values()), has_more=has_more, unread=unread)


def _search(runner: OutputRunner, words: str) -> list[Recipient]:
    """Those who have sent STOP are found too."""
    assert runner.roster
    everyone = runner.roster.audience.everyone()
    rows = (
        row
        for listing in everyone.listings
        for row in listing.located.listed.search(words)
        if row.contact not in listing.hidden or row.contact in everyone.stopped
    )
    return list(islice(rows, MOST_READ + 1))


def _reasons(
    runner: OutputRunner,
    rows: list[Recipient],
    whole: Result,
    taken: Result | None,
    profile: Profile,
    state: DispatchState,
) -> list[Reason]:
    """`taken` is what passes the output's filter."""
    assert runner.roster and whole.alert and isinstance(runner.config, ListConfig)
    audience, alert = runner.roster.audience, whole.alert
    everyone = audience.everyone()
    named = addressees(alert, audience.kind, audience.country, everyone.groups)
    named = named if runner.config.read_addresses else None
    # With all their rows, since a person may have several places.
    people = [People(each, [row.contact for row in rows]) for each in everyone.listings]

    def inside(result: Result | None) -> set[str]:
        warnings = (each.warning for each in (result.warnings if result else ()))
        reached = {row.contact for w in warnings for each in people for row in each.reached(w, profile)}
        return reached | (named.contacts if named and result else set())

    in_area, in_taken_area = inside(whole), inside(taken)

    def causes(row: Recipient) -> Iterator[Reason]:
        if row.contact in everyone.stopped:
            yield "stopped"
        if named is not None and not named.include(row):
            yield "not-addressed"
        if alert.msg_type == "Cancel":
            yield _BY_DISPATCH.get(state, "not-warned-before")
        if row.contact not in in_area:
            is_placed = all(e.warning.shape and not e.warning.partly_placed for e in whole.warnings)
            yield "outside" if whole.warnings and is_placed else "area-unknown"
        if row.contact not in in_taken_area:
            yield "filtered"
        if audience.is_standby:
            yield "standby"
        if state in _BY_DISPATCH:
            yield _BY_DISPATCH[state]
        terminal = profile.terminals.get(row.terminal)
        if audience.channel == "voice" and terminal and "audio" not in terminal.media:
            yield "no-voice"
        yield "listed-later"

    return [next(causes(row)) for row in rows]
