"""Answers whether a person or a place was warned: totals by place, a lookup, and the layers of their map."""

import asyncio
import re
import time
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime

import shapely
from msgspec import Struct
from msgspec.structs import replace
from sqlalchemy import Connection

from broker.cap.model import Alert
from broker.desk import ground
from broker.geo.maps.render import MapLayer
from broker.geo.places.placing import find_mentions, place_names
from broker.geo.shape import Shape
from broker.profile.model import Profile
from broker.service.daemon import Daemon
from broker.store import alerts, reach, receipts, views
from broker.store.reach import NOT_REACHED, PlaceCount, Reach, Unreached
from broker.store.records import DeliveryState, StoredAlert, StoredDelivery

_KEPT = 16
# A count of more people than this is used for ten times as long as it took.
_MANY_PEOPLE, _REST = 5000, 10
_MOST_PLACE_KEYS = 5000
_PLACES_DRAWN, _PLACES_TRIED = 100, 5
_DOT_METRES = 1500
_NUMBER = re.compile(r"\+?[\d ()./-]{4,}")
_COLOURS = {"Some not reached": "#d1322b", "Some still waiting": "#b86e00", "All sent": "#00826a"}


class PlaceTotal(Struct, frozen=True):
    # Empty for those whose row names no place.
    name: str
    people: Counter[Reach]

    @property
    def not_reached(self) -> int:
        return sum(self.people[each] for each in NOT_REACHED)


class Totals(Struct, frozen=True, kw_only=True):
    """All that takes a pass over an alert's deliveries."""

    by_place: list[PlaceCount]
    by_output: dict[str, dict[str, int]]
    milestones: dict[str, tuple[int, datetime, datetime]]


class Counts:
    """Counts an alert's people for all pages that show it, and seldom if they are many."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._lock = asyncio.Lock()
        self._kept: OrderedDict[int, tuple[float, Totals]] = OrderedDict()

    async def of(self, stored: StoredAlert) -> list[PlaceCount]:
        return (await self.totals(stored)).by_place

    async def totals(self, stored: StoredAlert) -> Totals:
        async with self._lock:
            started = time.monotonic()
            if (kept := self._kept.get(stored.id)) and started < kept[0]:
                return kept[1]
            totals = await self._daemon.database.read(_totals, stored)
            if sum(each.people for each in totals.by_place) > _MANY_PEOPLE:
                self._kept[stored.id] = (started + _REST * (time.monotonic() - started), totals)
            while len(self._kept) > _KEPT:
                self._kept.popitem(last=False)
            return totals


def in_place(counts: Iterable[PlaceCount], words: str) -> list[PlaceCount]:
    """Those with a place of that name, or else with one whose name holds these words."""
    wanted = words.casefold()
    named = [(each, [place.casefold() for place in each.places]) for each in counts]
    exact = [each for each, places in named if wanted in places]
    return exact or [each for each, places in named if any(wanted in place for place in places)]


def keys_of(counts: Iterable[PlaceCount]) -> list[str]:
    return list(dict.fromkeys(each.key for each in counts))


def totals(counts: Iterable[PlaceCount], *, smallest: bool = False) -> list[PlaceTotal]:
    """By each person's largest place, or smallest. Those with the most not reached come first."""
    people: defaultdict[str, Counter[Reach]] = defaultdict(Counter)
    for each in counts:
        people[each.places[0 if smallest else -1] if each.places else ""][each.reach] += each.people
    return sorted(map(PlaceTotal, people, people.values()), key=lambda each: (-each.not_reached, each.name))


def total(counts: Iterable[PlaceCount]) -> PlaceTotal:
    people: Counter[Reach] = Counter()
    for each in counts:
        people[each.reach] += each.people
    return PlaceTotal("All", people)


def search_words(typed: str) -> str:
    """A number becomes its digits. The leading zeros of a national one are not in the international."""
    return (re.sub(r"\D", "", typed).lstrip("0") if _NUMBER.fullmatch(typed) else "") or typed


def lookup(
    connection: Connection,
    stored: StoredAlert,
    words: str,
    contacts: Sequence[str],
    places: Sequence[PlaceCount],
    state: DeliveryState | None,
    after_id: int,
    limit: int,
) -> list[StoredDelivery]:
    only = [reach.matching(stored.id, words, contacts, keys_of(places)[:_MOST_PLACE_KEYS])] if words else []
    return receipts.of_alert(connection, stored.id, *only, state=state, after_id=after_id, limit=limit)


def unreached(
    connection: Connection, stored: StoredAlert, place_keys: Sequence[str] | None, limit: int | None
) -> list[Unreached]:
    return reach.unreached(connection, stored.id, _has_parts(connection, stored), place_keys, limit)


def area_verdict(words: str, alert: Alert, profile: Profile) -> str:
    """Whether the place of that name lies in the alert's area. Empty if either is not known."""
    outline = _outline(words, profile)
    grounds = ground.grounds_of(alert, profile) if outline else []
    if not outline or not grounds or not all(each.shape for each in grounds):
        return ""
    return f"“{words}” is {ground.position_of(outline, grounds)} this alert's area."


def can_be_mapped(places: Sequence[PlaceTotal], profile: Profile) -> bool:
    return any(_outline(each.name, profile) for each in places[:_PLACES_TRIED])


def map_layers(counts: Iterable[PlaceCount], lost: Iterable[Unreached], profile: Profile) -> list[MapLayer]:
    """Each place by its worst state, and a dot for each person not reached whose position is known."""
    shapes = defaultdict(list)
    failed, waiting, sent = _COLOURS
    for each in totals(counts)[:_PLACES_DRAWN]:
        if outline := _outline(each.name, profile):
            has_failed = each.not_reached > each.people["waiting"]
            shapes[failed if has_failed else waiting if each.not_reached else sent].append(outline)
    for person in lost:
        if person.point:
            dot = Shape.of(shapely.Point(person.point[::-1])).buffered(_DOT_METRES)
            shapes[waiting if person.reach == "waiting" else failed].append(dot)
    return [
        MapLayer(label, Shape.union(shapes[label]), colour=colour)
        for label, colour in reversed(_COLOURS.items())
        if shapes[label]
    ]


def _outline(name: str, profile: Profile) -> Shape | None:
    """Only for the very name: a village or a person may be spelt nearly like a district."""
    settings = replace(profile.places, margin_km=0.0)
    if not find_mentions(name.title(), profile.country, settings):
        return None
    placed = place_names([name], profile.country, settings)
    return (
        None
        if placed.problem or any(each.code == "place-spelling" for each in placed.notes)
        else placed.shape
    )


def _totals(connection: Connection, stored: StoredAlert) -> Totals:
    return Totals(
        by_place=reach.counts(connection, stored.id, _has_parts(connection, stored)),
        by_output=receipts.tally(connection, stored.id),
        milestones=views.milestones(connection, stored.id),
    )


def _has_parts(connection: Connection, stored: StoredAlert) -> bool:
    return len((alerts.result(connection, stored.id) or {}).get("warnings", ())) > 1
