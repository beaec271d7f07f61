"""The world's countries and their divisions: names, ISO 3166 codes and outlines. See docs/places.md."""

import math
import re
from collections import defaultdict
from functools import cache, lru_cache

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from broker.geo.globe import GEOD, wrap
from broker.geo.places import datafiles
from broker.geo.places.datafiles import Record
from broker.geo.places.overlap import overlaps
from broker.geo.places.place import Place
from broker.geo.shape import Shape

# The outlines have edges of 1 to 2 km and cut off capes. docs/places.md says how this was chosen.
MARGIN_KM = 3.0
KM_PER_DEGREE = 111.2
# Enough corners to tell how far away a country is.
_ROUGH_VERTICES = 200


def countries() -> tuple[Place, ...]:
    return tuple(_place(record, record.id, {}) for record in datafiles.country_records())


def country(code: str) -> Place | None:
    """By its ISO 3166-1 alpha-2 code."""
    code = code.upper()
    if code not in datafiles.contents().countries:
        return None
    return _place(datafiles.records(code)[code], code, {})


def places(code: str) -> dict[str, Place]:
    """A country, its groups and its divisions, by id. Empty if there is no such country."""
    return _places(code.upper()) if code.upper() in datafiles.contents().countries else {}


@cache
def _places(code: str) -> dict[str, Place]:
    records = datafiles.records(code)
    return {id: _place(record, code, records) for id, record in records.items()}


def _place(record: Record, code: str, records: dict[str, Record]) -> Place:
    parent = _place(records[record.parent], code, records) if record.parent else None
    names = {"en": record.name} | record.names
    return Place(id=record.id, name=record.name, kind=record.kind, country=code, names=names, parent=parent)


def divisions(country: str) -> tuple[Place, ...]:
    """The smallest divisions held: Sri Lanka's districts. Groups of them are their `parent`s."""
    return _divisions(country.upper()) if places(country) else ()


@cache
def _divisions(code: str) -> tuple[Place, ...]:
    return tuple(
        each for each in _places(code).values() if each.kind != "country" and not _record(each).is_group
    )


def _record(place: Place) -> Record:
    return datafiles.records(place.country)[place.id]


def by_code(text: str, within: str | None = None) -> Place | None:
    """The place with this ISO 3166 code, however it is punctuated. `within` completes a bare "52"."""
    code = re.sub(r"[\W_]+", "-", text.strip().upper()).strip("-")
    whole = datafiles.contents().other_codes.get(code, code)
    if within and (found := _subdivision(within.upper(), code)):
        return found
    if len(whole) == 2:
        return country(whole)
    parts = re.fullmatch(r"([A-Z]{2,3})-(\w+)|([A-Z]{2})(\d\w*)", code)
    if not parts:
        return None
    prefix = parts[1] or parts[3]
    return _subdivision(datafiles.contents().other_codes.get(prefix, prefix), parts[2] or parts[4])


def _subdivision(country: str, suffix: str) -> Place | None:
    known = places(country)
    if not known:
        return None
    # A spreadsheet drops the leading zero of JP-01.
    for code in (f"{country}-{suffix}", f"{country}-{suffix.zfill(2)}"):
        if code in known:
            return known[code]
        formerly = [record.id for record in datafiles.records(country).values() if code in record.codes]
        if len(formerly) == 1:
            return known[formerly[0]]
    return None


def holds(outer: Place, inner: Place) -> bool:
    """Whether one place of the gazetteer is, or is part of, another. A profile's own places are neither."""
    if not all(each.id in places(each.country) for each in (outer, inner)):
        return False
    return outer.country == inner.country and set(_record(inner).units) <= set(_record(outer).units)


def outline(place: Place, margin_km: float = 0.0) -> Shape:
    """The outline of a gazetteer place, with its outlying towns and islets."""
    return _outline(place.country, place.id, margin_km)


@lru_cache(maxsize=512)
def _outline(country: str, id: str, margin_km: float) -> Shape:
    if margin_km:
        return _outline(country, id, 0.0).buffered(1000 * margin_km)
    record = datafiles.records(country)[id]
    parts = [*map(datafiles.unit, record.units), *(_disc(*patch) for patch in record.patches)]
    return Shape.of(parts[0] if len(parts) == 1 else shapely.union_all(parts))


def _disc(lat: float, lon: float, radius_km: float) -> BaseGeometry:
    rim = np.exp(2j * np.pi * np.arange(12) / 12) * radius_km / KM_PER_DEGREE
    return wrap(
        shapely.Polygon(np.column_stack([lon + rim.real / math.cos(math.radians(lat)), lat + rim.imag]))
    )


def places_touching(shape: Shape, country: str) -> tuple[Place, ...]:
    """The country's divisions that a shape touches, most overlap first."""
    if shape.is_empty:
        return ()
    near = datafiles.units_in(shape.geometry.bounds)
    candidates = [
        place
        for place in divisions(country)
        if (record := _record(place)).patches or not near.keys().isdisjoint(record.units)
    ]
    shares = overlaps(shape, [outline(place).geometry for place in candidates])
    return tuple(candidates[index] for index in sorted(shares, key=lambda index: -shares[index]))


def _meets(land: BaseGeometry, geometry: BaseGeometry) -> bool:
    shapely.prepare(land)
    return land.intersects(geometry)


@lru_cache(maxsize=64)
def country_near(shape: Shape) -> tuple[str, float]:
    """The country that holds most of the shape and 0, or else the nearest one and its distance in km."""
    geometry = shape.geometry
    near = datafiles.units_in(geometry.bounds)
    owners = list(near.values())
    if len(set(owners)) == 1 and any(_meets(datafiles.unit(number), geometry) for number in near):
        return owners[0], 0.0
    held: dict[str, float] = defaultdict(float)
    for index, share in overlaps(shape, [datafiles.unit(number) for number in near], slivers=False).items():
        held[owners[index]] += share
    return (max(held, key=held.__getitem__), 0.0) if held else _nearest(geometry, None)


def _rough(geometry: BaseGeometry) -> BaseGeometry:
    if shapely.get_num_coordinates(geometry) <= _ROUGH_VERTICES:
        return geometry
    rough = geometry.simplify(geometry.length / _ROUGH_VERTICES / 10, preserve_topology=False)
    return geometry if rough.is_empty else rough


def distance_km(shape: Shape, country: str) -> float:
    """From a shape to the nearest land of a country; 0 if they meet. Infinite if there is no such country."""
    code, geometry = country.upper(), shape.geometry
    if code not in datafiles.contents().countries:
        return math.inf
    near = datafiles.units_in(geometry.bounds)
    if any(_meets(datafiles.unit(number), geometry) for number, owner in near.items() if owner == code):
        return 0.0
    return _nearest(geometry, code)[1]


def _nearest(geometry: BaseGeometry, only: str | None) -> tuple[str, float]:
    """Tries the units in order of their boxes' distance, until no box can hold anything nearer."""
    codes, table = datafiles.contents().countries, datafiles.boxes()
    if only:
        table = table[:, table[5] == codes.index(only)]
    geometry = _rough(geometry)
    west, south, east, north = geometry.bounds
    sides = table[:4] / datafiles.STEPS_PER_DEGREE
    lat_gap = np.radians(np.maximum(0, np.maximum(sides[1] - north, south - sides[3])))
    apart = np.abs((sides[0] + sides[2] - west - east) / 2)
    lon_gap = np.radians(
        np.maximum(0, np.minimum(apart, 360 - apart) - (sides[2] - sides[0] + east - west) / 2)
    )
    shrink = np.cos(np.radians(np.maximum(-sides[1], sides[3]))) * math.cos(math.radians(max(-south, north)))
    haversine = np.sin(lat_gap / 2) ** 2 + shrink * np.sin(lon_gap / 2) ** 2
    least_km = 2 * 6335 * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))

    best_km, best, tried = math.inf, "", set()
    while least_km[box := int(least_km.argmin())] < best_km:
        least_km[box] = math.inf
        number = int(table[4, box])
        if number not in tried:
            tried.add(number)
            best_km, best = min(
                (best_km, best), (_gap_km(geometry, datafiles.unit(number)), codes[table[5, box]])
            )
    return best, best_km


def _gap_km(geometry: BaseGeometry, land: BaseGeometry) -> float:
    """The geodesic between the points that are nearest on a map true to scale at the shape's latitude."""
    _, south, _, north = geometry.bounds
    scale = np.array([max(math.cos(math.radians((south + north) / 2)), 0.01), 1.0])
    scaled = shapely.transform(land, scale.__rmul__)
    shapely.prepare(scaled)
    west, _, east, _ = shapely.total_bounds([geometry, land])
    gaps = []
    for turn in (0, -360, 360) if east - west > 180 else (0,):
        shift = np.array([turn, 0.0])
        moved = shapely.transform(geometry, lambda points, by=shift: (points + by) * scale)  # type: ignore[misc]
        start, end = shapely.get_coordinates(shapely.shortest_line(scaled, moved)) / scale
        gaps.append(float(GEOD.inv(start[0], start[1], end[0], end[1])[2]) / 1000)
    return min(gaps)
