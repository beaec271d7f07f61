"""The smallest single ellipse that a grid can carry and that, once decoded, covers an area.

The search runs in the plane of a nearby origin, which is only nearly the plane of the centre that it finds.
So every answer is checked on the globe as a receiver would decode it, and nothing unchecked is returned.
"""

import math
from typing import NamedTuple

import numpy as np

from broker.geo.edges import STEP_BEND, Edges, Outline
from broker.geo.ellipse import Ellipse
from broker.geo.fitting.centres import GridEllipse, Node, Plane, nearest_node, place_of
from broker.geo.fitting.enclose import Search, hull, smallest_circle
from broker.geo.fitting.grid import EllipseCodes
from broker.geo.fitting.receivers import ALL_PLANES, simple_planes
from broker.geo.fitting.region import FAST_LIMIT_M, Region
from broker.geo.fitting.tables import GridTables
from broker.geo.globe import (
    MEAN_RADIUS_M,
    convergence,
    located,
    moved,
    project,
    project_fast,
)

_MOST_PLANES = 5
_MOST_CANDIDATES = 6
_MOST_SWEEPS = 2
_MOST_REFITS = 3
_SWEPT_PAIRS = 96
# A search is repeated around its answer if its plane was wrong there by this share of the minor axis.
_TOLERATED_DISTORTION = 0.01
# Stop looking when what is left could save only this share.
_CLOSE_ENOUGH = 0.003


class Fit(NamedTuple):
    codes: EllipseCodes
    ellipse: Ellipse
    # The outline that the ellipse was verified to cover.
    outline: Outline

    @property
    def size_m2(self) -> float:
        return self.ellipse.semi_major_m * self.ellipse.semi_minor_m


def fit(region: Region, tables: GridTables) -> Fit | None:
    """None if the area is too large for one ellipse."""
    origin = region.middle
    best: Fit | None = None
    for attempt in range(_MOST_PLANES):
        points = region.hull_at(origin) if attempt else region.hull
        plane = Plane(origin, points, region.outline.pad_m, tables)
        below_m2 = best.size_m2 * (1 - _CLOSE_ENOUGH) if best else math.inf
        placed = _search(plane, below_m2)
        if placed is None:
            # A plane stretches what is far from its origin, so an area may yet fit from a better one.
            circle = smallest_circle(plane.points)
            if best or abs(circle.centre) < 10_000 or circle.radius > 1.3 * tables.longest_m:
                break
            origin = moved(origin, circle.centre)
            continue
        found = _checked(placed, tables, region)
        if found and _distortion(origin, found.ellipse) < _TOLERATED_DISTORTION:
            return found
        if not found and attempt:
            # The centre has failed to settle twice. Fix it: in its own plane the answer is exact.
            found = _centred_at(placed.node, tables, region, below_m2)
        best = found or best
        centre = place_of(tables, placed.node)
        if centre == origin:
            break
        origin = centre
    return best or _centred_at(nearest_node(tables, origin), tables, region, math.inf)


def simple_planes_held(found: Fit, tables: GridTables) -> int:
    """How many of `simple_planes`, from the first, have all of the outline inside in every reading."""
    held = ALL_PLANES
    for each in _readings(found, tables):
        reaches = each.reach_in_plane(simple_planes(each.centre, found.outline.places)).max(axis=1).tolist()
        room = 1 - STEP_BEND - found.outline.pad_m / each.semi_minor_m
        held = next((plane for plane in range(held) if not reaches[plane] <= room), held)
    return held


def refit(edges: Edges, found: Fit, tables: GridTables, planes: int, below_m2: float) -> Fit | None:
    """A fit under this size that holds the area in the first few of `simple_planes` too, or None."""
    places, vectors, pad_m = found.outline
    for _ in range(_MOST_REFITS):
        origin = found.ellipse.centre
        is_small = found.ellipse.semi_major_m < FAST_LIMIT_M
        true = project_fast(origin, vectors) if is_small else project(origin, places)
        points = hull(np.append(simple_planes(origin, places)[:planes], true))
        placed = _search(Plane(origin, points, pad_m, tables), below_m2)
        if placed is None:
            break
        codes = placed.codes(tables)
        found = Fit(codes, tables.grid.ellipse(codes), found.outline)
        if simple_planes_held(found, tables) >= planes and covers(found, tables, edges):
            return found
        # Each plane bends around its own centre, so the search is repeated from the new one.
        if found.ellipse.centre == origin:
            break
    return None


def _search(plane: Plane, below_m2: float) -> GridEllipse | None:
    """The best ellipse with its centre on the grid, as far as this plane can tell."""
    tables = plane.tables
    search = Search(plane.points, tables, plane.pad_m, below_m2)
    best = None
    sweeps = 0
    for attempt in range(_MOST_CANDIDATES):
        candidate = search.next()
        if candidate is None:
            break
        if placed := plane.nearest_if_it_holds(candidate):
            return placed
        # On a refined grid the next candidate is hardly larger, and may well sit better on the grid.
        if sweeps < _MOST_SWEEPS and (attempt > 0 or tables.per_code == 1):
            sweeps += 1
            pairs = search.likeliest(_SWEPT_PAIRS)
            nodes = plane.nodes_for(candidate)
            best = plane.best_at(nodes, search.azimuth[pairs], search.minor[pairs], search.below_m2) or best
            if best:
                search.below_m2 = best.size_m2 * (1 - _CLOSE_ENOUGH)
    return best


def _centred_at(node: Node, tables: GridTables, region: Region, below_m2: float) -> Fit | None:
    # On a whole code both readings have one centre, and the unrefined one is the larger.
    per_code, axis_count = tables.per_code, len(tables.axes_m) - 1
    node = (node[0] // per_code * per_code, node[1] // per_code * per_code)
    centre = place_of(tables, node)
    azimuth, minor = np.divmod(np.arange(len(tables.turns) * axis_count), axis_count)
    for every_place in (False, True):
        plane = Plane(centre, region.hull_at(centre, every_place), region.outline.pad_m + 0.001, tables)
        if np.abs(plane.points).max() >= tables.longest_m:
            break
        exact = plane.best_at(plane.nodes(np.array(node[:1]), np.array(node[1:])), azimuth, minor, below_m2)
        if exact is None:
            break
        if found := _checked(exact, tables, region):
            return found
    return None


def _checked(placed: GridEllipse, tables: GridTables, region: Region) -> Fit | None:
    codes = placed.codes(tables)
    found = Fit(codes, tables.grid.ellipse(codes), region.outline)
    return found if covers(found, tables, region.edges) else None


def covers(found: Fit, tables: GridTables, edges: Edges) -> bool:
    readings = _readings(found, tables)
    return all(each.covers_outline(found.outline) and not each.is_inside_out(edges) for each in readings)


def _readings(found: Fit, tables: GridTables) -> list[Ellipse]:
    unrefined = [tables.grid.ellipse(found.codes, refine=False)] if tables.grid.refined else []
    return [found.ellipse, *unrefined]


def _distortion(origin: complex, ellipse: Ellipse) -> float:
    """About how far the origin's plane misplaces the ellipse's outline, as a share of its minor axis."""
    apart = abs(located(origin, ellipse.centre)) / MEAN_RADIUS_M
    twist = abs(convergence(origin, ellipse.centre)) + apart * ellipse.semi_major_m / MEAN_RADIUS_M
    return twist * ellipse.semi_major_m / ellipse.semi_minor_m
