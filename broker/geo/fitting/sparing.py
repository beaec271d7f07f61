"""Spends more ellipses on an area when that spares many people outside it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely

from broker.geo.fitting.cover import Covers, largest_first
from broker.geo.fitting.grid import EllipseCodes
from broker.geo.fitting.region import Region
from broker.geo.fitting.sectors import Sectors
from broker.geo.fitting.shifts import shifted
from broker.geo.globe import Flags, Floats, Points, earth_centred, project_fast, short_way
from broker.geo.shape import Shape

# The search is made only if the usual ellipses hold this many times the area's ground,
_WASTEFUL = 1.8
# and alarm enough people outside it to pay for this many more, and this share of as many as are inside.
_LEAST_PRICES = 10
_LEAST_SHARE = 0.5
# Other warnings wait for the same air, so another cover must also spare this share of those people.
_LEAST_SPARED = 0.5
# Less ground than this holds too few people to be worth counting.
_LEAST_SPARE_KM2 = 200
_MESH = 50


class People(NamedTuple):
    """Where people live: how many at or around each place."""

    places: Points
    counts: Floats


class Sparing(NamedTuple):
    max_ellipses: int
    # What each ellipse's air time is worth, in people who are alarmed for nothing.
    price: int
    people_in: Callable[[Shape], People]


def spare_people(
    shape: Shape, covers: Covers, usual: tuple[EllipseCodes, ...], sparing: Sparing
) -> tuple[EllipseCodes, ...]:
    """Of the usual cover and some with more ellipses, the one with least people alarmed plus air time."""
    if len(usual) >= sparing.max_ellipses:
        return usual
    tables, grid = covers.tables, covers.tables.grid
    ellipses = tuple(map(grid.ellipse, usual))
    least_km2 = max(_WASTEFUL * (area_km2 := covers.region.area_m2 / 1e6), area_km2 + _LEAST_SPARE_KM2)
    if sum(each.area_km2 for each in ellipses) < least_km2 or covers.covered_km2(ellipses) < least_km2:
        return usual
    places, counts = sparing.people_in(Shape.union(ellipse.rough_shape() for ellipse in ellipses))
    is_outside = ~shapely.intersects_xy(shape.geometry, places.real, places.imag)
    inside = counts[~is_outside].sum()
    places, counts = _gathered(places[is_outside], counts[is_outside])
    vectors = earth_centred(places)

    def alarmed(found: tuple[EllipseCodes, ...]) -> Flags:
        decoded = map(grid.ellipse, found)
        reaches = [each.reach_in_plane(project_fast(each.centre, vectors)) for each in decoded]
        return np.asarray(np.min(reaches, axis=0) <= 1)

    needless = counts * alarmed(usual)
    if needless.sum() < max(_LEAST_PRICES * sparing.price, _LEAST_SHARE * inside):
        return usual
    east = np.average(short_way(places.real - places[0].real), weights=needless)
    pivot = complex(places[0].real + east, np.average(places.imag, weights=needless))
    sectors = Sectors(covers.region.edges, pivot, places, counts, tables)
    pieces = sectors.best(sparing.max_ellipses, sparing.price)
    fits = covers.fit_pieces(list(map(Region, pieces)))
    # A refined grid's axes leave no room to move in.
    if fits and not grid.refined:
        fits = [shifted(*each, tables, vectors, counts) for each in zip(pieces, fits, strict=True)]
    left = {
        found: counts @ alarmed(found)
        for found in (largest_first(fits), covers.best(sparing.max_ellipses))
        if 0 < len(found) <= sparing.max_ellipses
    }
    left = {usual: needless.sum()} | {
        found: people for found, people in left.items() if people <= (1 - _LEAST_SPARED) * needless.sum()
    }
    return min(left, key=lambda found: left[found] + sparing.price * len(found))


def _gathered(places: Points, counts: Floats) -> People:
    """Many places as one for each cell of a mesh, at the middle of its people."""
    if len(places) <= _MESH**2:
        return People(places, counts)
    cell_deg = max(np.ptp(short_way(places.real - places[0].real)), np.ptp(places.imag)) / _MESH
    cells = np.unique(places.real // cell_deg + 1j * (places.imag // cell_deg), return_inverse=True)[1]
    weights = counts + 1e-6
    total = np.bincount(cells, weights).astype(np.float64)
    lons, lats = (np.bincount(cells, weights * part) / total for part in (places.real, places.imag))
    return People(lons + 1j * lats, total)
