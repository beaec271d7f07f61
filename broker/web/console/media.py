"""Renders maps and speech in worker threads, one at a time, and caches them."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import msgspec
import numpy as np
import shapely
from shapely.geometry import mapping
from shapely.geometry.base import BaseGeometry

from broker.base.errors import InputError
from broker.bulletin.levels.infos import COLOUR, LEVEL
from broker.desk.areas import pickable
from broker.desk.levels import colour_of
from broker.desk.warned_areas import WarnedArea, rings_of, warned_area
from broker.geo.maps.nearby import titled
from broker.geo.maps.render import MapLayer, to_svg
from broker.geo.maps.view import PHONE_WIDTH_PX, WIDTH_PX
from broker.geo.places import datafiles, gazetteer
from broker.geo.places.lookup import lookup_for
from broker.outputs.folder import FolderConfig
from broker.profile.model import Profile
from broker.profile.vocabulary import Format
from broker.profile.warning import HazardWarning
from broker.result import Result
from broker.service.conversion.pool import ConversionFault
from broker.service.daemon import Daemon
from broker.service.lifecycle.transitions import NotFound
from broker.service.queries import StoredAlert
from broker.text.speech import synthesize

_KEPT_MAP_BYTES, _KEPT_SPEECH_BYTES = 8_000_000, 24_000_000
_FAULT_SECONDS = 30.0
# The ews120 draft's ellipses all but coincide with those of ews122.
_FORMATS_DRAWN: tuple[Format, ...] = ("camf", "ews122")
_DRAWING, _SPEAKING = ThreadPoolExecutor(1, "map"), ThreadPoolExecutor(1, "speech")
# Outlines are simplified to a tolerance of the country's width divided by this.
_DETAIL = 1500
# As in levels.css.
_LEVEL_COLOURS = {
    "green": "#2e9e4f",
    "blue": "#2f8fdd",
    "yellow": "#e8c400",
    "amber": "#f07f13",
    "orange": "#f07f13",
    "red": "#d1141b",
    "pink": "#e2569f",
    "purple": "#8a2fb8",
}


class _BytesCache:
    """An LRU cache limited by size. Errors are cached briefly too, since a failed attempt costs as much."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._lock = asyncio.Lock()
        self._made: OrderedDict[Hashable, bytes] = OrderedDict()
        self._faults: dict[Hashable, tuple[float, Exception]] = {}

    async def get(self, key: Hashable, make: Callable[[], Awaitable[bytes]]) -> bytes:
        if key not in self._made:
            async with self._lock:
                if key not in self._made:
                    self._made[key] = await self._try(key, make)
        self._made.move_to_end(key)
        while len(self._made) > 1 and sum(map(len, self._made.values())) > self._most_bytes:
            self._made.popitem(last=False)
        return self._made[key]

    async def _try(self, key: Hashable, make: Callable[[], Awaitable[bytes]]) -> bytes:
        self._faults = {each: fault for each, fault in self._faults.items() if fault[0] > time.monotonic()}
        if key in self._faults:
            raise self._faults[key][1].with_traceback(None)
        try:
            return await make()
        except (InputError, ConversionFault) as error:
            self._faults[key] = (time.monotonic() + _FAULT_SECONDS, error)
            raise


class Media:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        # Separate caches, so that speech cannot evict a map, whose redrawing may need a conversion.
        self._maps, self._speeches = _BytesCache(_KEPT_MAP_BYTES), _BytesCache(_KEPT_SPEECH_BYTES)
        self._areas = _BytesCache(_KEPT_MAP_BYTES)

    async def alert_map(self, stored: StoredAlert, *, ellipses: bool, phone: bool) -> bytes:
        async def make() -> bytes:
            result = await self._daemon.result(stored)
            return await draw(
                result, self._daemon.setup.profile(stored.profile), ellipses=ellipses, phone=phone
            )

        return await self._maps.get((stored.key, stored.converted_at, ellipses, phone), make)

    async def warned_areas(self, stored: StoredAlert, languages: list[str]) -> list[WarnedArea]:
        async def make() -> bytes:
            warnings = (await self._daemon.result(stored)).warnings
            profile = self._daemon.setup.profile(stored.profile)
            job = _DRAWING.submit(lambda: [warned_area(each, profile, languages) for each in warnings])
            return msgspec.json.encode(await asyncio.wrap_future(job))

        found = await self._areas.get((stored.key, stored.converted_at, *languages), make)
        return msgspec.json.decode(found, type=list[WarnedArea])

    async def outline(self, stored: StoredAlert, number: int) -> bytes:
        async def make() -> bytes:
            warning = await self._warning(stored, number)
            return msgspec.json.encode(await asyncio.wrap_future(_DRAWING.submit(rings_of, warning)))

        return await self._areas.get((stored.key, stored.converted_at, number), make)

    async def warning_map(self, stored: StoredAlert, number: int, label: str, *, phone: bool) -> bytes:
        async def make() -> bytes:
            warning, profile = await self._warning(stored, number), self._daemon.setup.profile(stored.profile)
            layers = [MapLayer(label, warning.shape, colour=_colour(warning))] if warning.shape else []
            return await draw_layers(lambda: layers, profile, phone=phone)

        return await self._maps.get((stored.key, stored.converted_at, number, label, phone), make)

    async def _warning(self, stored: StoredAlert, number: int) -> HazardWarning:
        if not (warnings := (await self._daemon.result(stored)).warnings[number:]):
            raise NotFound("that alert has no such warning", "Load the page again.")
        return warnings[0].warning

    async def base_map(self, country: str) -> bytes:
        return await self._maps.get(country, lambda: in_drawing_thread(lambda: _base_map(country)))

    async def speech(self, script: str, language: str) -> bytes:
        """Uses the voice output's speech command, if it has one."""
        outputs = self._daemon.setup.config.outputs
        commands = (each.speech_command for each in outputs if isinstance(each, FolderConfig))
        command = next(filter(None, commands), None)

        def make() -> Awaitable[bytes]:
            return asyncio.wrap_future(_SPEAKING.submit(synthesize, script, language, command=command))

        return await self._speeches.get((script, language, command), make)


async def in_drawing_thread(work: Callable[[], bytes]) -> bytes:
    return await asyncio.wrap_future(_DRAWING.submit(work))


async def draw(result: Result, profile: Profile, *, ellipses: bool = True, phone: bool = False) -> bytes:
    def svg() -> bytes:
        lead = "Only part of: " * (result.outcome == "incomplete")
        layers = [
            MapLayer(
                lead + (", ".join(each.area_names()) or "Area"),
                each.warning.shape,
                colour=_colour(each.warning),
                people=each.people_words(),
            )
            for each in result.warnings
        ]
        for name in _FORMATS_DRAWN if ellipses else ():
            if drawn := tuple(ellipse for each in result.warnings for ellipse in each.ellipses(name)):
                more = result.warnings[0].people_words(name) if len(result.warnings) == 1 else ""
                layers.append(MapLayer(f"Satellite, {name}", None, drawn, people=more))
        lookup = lookup_for(profile.country, profile.places)
        return to_svg(layers, "", lookup, PHONE_WIDTH_PX if phone else WIDTH_PX).encode()

    return await in_drawing_thread(svg)


async def draw_layers(layers: Callable[[], list[MapLayer]], profile: Profile, *, phone: bool) -> bytes:
    def svg() -> bytes:
        if not (drawn := layers()):
            raise NotFound("none of those places is on the map", "Read the table.")
        lookup = lookup_for(profile.country, profile.places)
        # The list of the places inside is in English, and the page already says where this is.
        return to_svg(drawn, "", lookup, PHONE_WIDTH_PX if phone else WIDTH_PX, lists_places=False).encode()

    return await in_drawing_thread(svg)


def overlay(result: Result) -> list[dict[str, Any]]:
    """The area and the ellipses, as features for the editor's map."""
    shapes = [("area", each.warning.shape, _colour(each.warning)) for each in result.warnings]
    shapes += [
        (name, e.shape(), None)
        for name in _FORMATS_DRAWN
        for each in result.warnings
        for e in each.ellipses(name)
    ]
    return [
        feature(s.geometry, s.geometry.length / _DETAIL, role=role, colour=colour)
        for role, s, colour in shapes
        if s
    ]


def _colour(warning: HazardWarning) -> str | None:
    return _LEVEL_COLOURS.get(colour_of(warning.parameter(LEVEL), warning.parameter(COLOUR)))


def _base_map(code: str) -> bytes:
    """The editor's base map as GeoJSON features: a country's divisions, and the neighbouring land."""
    whole = gazetteer.country(code)
    if whole is None:
        raise NotFound("there is no such country", "Give its ISO 3166-1 code.")
    places = [each for each in pickable(code).values() if each != whole] or [whole]
    outlines = [gazetteer.outline(each).geometry for each in places]
    largest = max(shapely.get_parts(outlines), key=shapely.area)
    middle = largest.centroid.x
    points = shapely.get_coordinates(outlines)
    points[:, 0] += 360 * np.round((middle - points[:, 0]) / 360)
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    size = max(east - west, north - south)
    margin = min(max(size, 4), 10)
    windows = [
        (west - margin + shift_deg, south - margin, east + margin + shift_deg, north + margin)
        for shift_deg in (-360, 0, 360)
    ]
    around = {
        number for each in windows for number, owner in datafiles.units_in(each).items() if owner != whole.id
    }
    features = [feature(datafiles.unit(number), max(size, 4) / 200, role="land") for number in sorted(around)]
    features += [
        feature(
            outline,
            min(size / _DETAIL, outline.length / 60),
            role="place",
            id=place.id,
            name=place.name,
            kind=titled(place).removeprefix(place.name).strip(),
            label=label_point(outline),
        )
        for place, outline in zip(places, outlines, strict=True)
    ]
    bounds = [[float(south), float(west)], [float(north), float(east)]]
    return msgspec.json.encode({"bounds": bounds, "features": features})


def label_point(outline: BaseGeometry) -> list[float]:
    point = max(shapely.get_parts(outline), key=shapely.area).representative_point()
    return [round(point.x, 3), round(point.y, 3)]


def feature(geometry: BaseGeometry, tolerance_deg: float, **properties: object) -> dict[str, Any]:
    digits = 2 if tolerance_deg > 0.015 else 3 if tolerance_deg > 0.0005 else 5
    rough = shapely.transform(geometry.simplify(tolerance_deg), lambda points: points.round(digits))
    return {"type": "Feature", "properties": properties, "geometry": mapping(rough)}
