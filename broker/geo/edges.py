"""A shape as bare edges, which are cheap to measure, subdivide and cut."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import GeometryType
from shapely.geometry.base import BaseGeometry

from broker.geo.globe import (
    ECCENTRICITY_SQUARED,
    EQUATOR_RADIUS_M,
    LONGEST_DEGREE_M,
    RADIANS,
    Flags,
    Floats,
    Indexes,
    Points,
    as_points,
    earth_centred,
)

# Steps along an edge stray from it by at most this share of its length, or by the floor.
_SAG_SHARE = 5e-5
_SAG_FLOOR_M = 0.25
# In the plane of a far centre even a geodesic bends. Over a step this long it strays by under STEP_BEND
# of its distance from the centre.
_LONGEST_STEP_DEG = 0.7
STEP_BEND = 5e-5
_SIMPLIFY_SHARE = 8e-4
_BELOW_RESOLUTION_M = 50.0
_LONGEST_RUN = 64
_E2 = ECCENTRICITY_SQUARED
_HARMONICS = np.array([[1.0], [3.0]])
_AREA_TERMS = np.array([1 + _E2 / 2 + 3 * _E2**2 / 8, -(_E2 / 6 + 3 * _E2**2 / 16) / 3])


class Outline(NamedTuple):
    """Points along every edge. The true outline lies within `pad_m` of the geodesics between them."""

    places: Points
    # The same points as earth-centred vectors, for `project_fast`.
    vectors: Floats
    pad_m: float


class Edges(NamedTuple):
    """Edges straight in longitude and latitude. Longitudes may run past 180 degrees.

    `weight` is 1 where the area lies to the left of an edge, and 0 for a line or a point.
    `error_m` is how far the true outline may be from an edge that stands for many.
    """

    start: Points
    end: Points
    weight: Floats
    error_m: Floats

    @classmethod
    def of(cls, geometry: BaseGeometry, rough: bool = False) -> "Edges":
        """A geometry's edges. If `rough`, runs of nearly straight edges are simplified to one."""
        if (
            not rough
            and isinstance(geometry, shapely.Polygon)
            and not shapely.get_num_interior_rings(geometry)
        ):
            ring = as_points(shapely.get_coordinates(geometry))
            if len(ring) and np.vdot(ring[:-1] - ring[0], ring[1:] - ring[0]).imag < 0:
                ring = ring[::-1]
            count = len(ring[1:])
            return cls(ring[:-1], ring[1:], np.ones(count), np.zeros(count))
        parts = simple_parts(geometry)
        is_polygon = shapely.get_type_id(parts) == GeometryType.POLYGON
        rings = shapely.get_rings(shapely.orient_polygons(parts[is_polygon]))
        coordinates, path = shapely.get_coordinates(np.append(rings, parts[~is_polygon]), return_index=True)
        places = as_points(coordinates)
        error_m = np.zeros(len(places))
        if rough:
            places, path, error_m = _thinned(places, path)
        is_last = np.append(path[1:] != path[:-1], True)[: len(path)]
        in_ring = path < len(rings)
        # The last place of a line, like a lone point, is an edge of no length: each place starts an edge.
        end = np.where(is_last, places, np.append(places[1:], places[:1]))
        keep = ~(is_last & in_ring)
        return cls(places[keep], end[keep], in_ring[keep].astype(np.float64), error_m[keep])

    @classmethod
    def joined(cls, pieces: Iterable["Edges"]) -> "Edges":
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))

    @property
    def area_m2(self) -> float:
        """The area on the ellipsoid, summed from the strip between each edge and the equator."""
        step = (self.end - self.start) * RADIANS
        lat = self.start.imag * RADIANS + step.imag / 2
        # The means of sin(lat) and sin(3 lat) along each edge, with their terms of the series in e^2.
        half = np.abs(step.imag) / 2 + 1e-30
        height = (np.sin(_HARMONICS * lat) * np.sin(_HARMONICS * half)).T @ _AREA_TERMS / half
        return abs(float((height * step.real) @ self.weight)) * EQUATOR_RADIUS_M**2 * (1 - _E2)

    def outline(self) -> Outline:
        """Subdivide the edges until geodesics follow them closely."""
        step = self.end - self.start
        length_deg = np.abs(step)
        # A bound on how far an edge strays from its geodesic. Half the edge strays a quarter as far.
        sag_m = np.abs(step.real) * length_deg * (LONGEST_DEGREE_M * RADIANS / 4)
        allowed_m = max(_SAG_FLOOR_M, _SAG_SHARE * self._size_m())
        worst_m, error_m = float(sag_m.max()), float(self.error_m.max())
        if worst_m <= allowed_m and length_deg.max() <= _LONGEST_STEP_DEG:
            return Outline(self.start, earth_centred(self.start), worst_m + error_m)
        steps = np.maximum(np.sqrt(sag_m / allowed_m), length_deg / _LONGEST_STEP_DEG)
        places = self.subdivided(steps)
        return Outline(places, earth_centred(places), min(worst_m, allowed_m) + error_m)

    def subdivided(self, steps: Floats) -> Points:
        """Evenly spaced points along each edge, from its start. An edge gets `int(steps) + 1` of them."""
        counts = steps.astype(np.intp) + 1
        ends = counts.cumsum()
        along = np.arange(ends[-1]) - (ends - counts).repeat(counts)
        step = (self.end - self.start) / counts
        return np.asarray(self.start.repeat(counts) + along * step.repeat(counts))

    def _size_m(self) -> float:
        """About half the shape's length, and never much more."""
        reach = self.start - self.start[0]
        north_deg = float(np.abs(reach.imag).max())
        east_deg = float(np.abs(reach.real).max())
        if east_deg > 180:
            east_deg = float(np.abs((reach.real + 180) % 360 - 180).max())
        east_deg *= math.cos(self.start[0].imag * RADIANS)
        return max(north_deg, east_deg) * LONGEST_DEGREE_M / 2

    def cut(self, normal: complex, offset: float) -> tuple["Edges", "Edges"]:
        """The two sides of the line where `normal . place` is `offset`, each closed along that line."""
        turn = normal.conjugate()
        from_start, from_end = (self.start * turn).real - offset, (self.end * turn).real - offset
        starts_low, ends_low = from_start <= 0, from_end <= 0
        (crossing,) = (starts_low != ends_low).nonzero()
        start, end, weight = self.start[crossing], self.end[crossing], self.weight[crossing]
        meet = start + (end - start) * (from_start[crossing] / (from_start[crossing] - from_end[crossing]))
        leaves_low, error_m = starts_low[crossing], self.error_m[crossing]

        # Along the line, each crossing enters or leaves the area. Chords close what lies between.
        order = (meet * turn).imag.argsort(kind="stable")
        depth = np.where(leaves_low, weight, -weight)[order].cumsum()[:-1]
        (inside,) = depth.nonzero()
        first, second, depth = meet[order[inside]], meet[order[inside + 1]], depth[inside]

        def side(whole: Flags, leaves: Flags, a: Points, b: Points) -> Edges:
            # Each place must start an edge, so where a line ends on the cut a point is added.
            is_tip = leaves & (weight == 0)
            tips = meet[is_tip]
            return Edges(
                np.concatenate([self.start[whole], np.where(leaves, start, meet), a, tips]),
                np.concatenate([self.end[whole], np.where(leaves, meet, end), b, tips]),
                np.concatenate([self.weight[whole], weight, depth, weight[is_tip]]),
                np.concatenate([self.error_m[whole], error_m, np.zeros(len(depth)), error_m[is_tip]]),
            )

        return (
            side(starts_low & ends_low, leaves_low, first, second),
            side(~(starts_low | ends_low), ~leaves_low, second, first),
        )

    def encloses(self, place: complex) -> bool:
        """Whether a place is in the interior."""
        lon = place.real + 360 * math.ceil((float(self.start.real.min()) - place.real) / 360)
        starts_west = self.start.real <= lon
        crossing = np.flatnonzero(starts_west != (self.end.real <= lon))
        start, step = self.start[crossing], self.end[crossing] - self.start[crossing]
        passes_south = start.imag + step.imag * (lon - start.real) / step.real <= place.imag
        return bool((np.sign(step.real) * self.weight[crossing]) @ passes_south)


def simple_parts(geometry: BaseGeometry) -> NDArray[np.object_]:
    """The polygons, lines and points of a geometry, however they are nested."""
    parts = shapely.get_parts(geometry)
    while (shapely.get_type_id(parts) >= GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    return np.asarray(parts[~shapely.is_empty(parts)])


def _thinned(places: Points, path: Indexes) -> tuple[Points, Indexes, Floats]:
    """Simplifies each path to within a small share of its size. Gives the points kept and their error."""
    firsts = np.flatnonzero(np.append(True, path[1:] != path[:-1]))
    lons, lats = places.real, places.imag
    east_deg = np.maximum.reduceat(lons, firsts) - np.minimum.reduceat(lons, firsts)
    north_deg = np.maximum.reduceat(lats, firsts) - np.minimum.reduceat(lats, firsts)
    sizes_deg = np.minimum(east_deg * np.cos(lats[firsts] * RADIANS), north_deg)
    # An islet off a long coast need not be followed more closely than any format can tell.
    least_deg = min(_SIMPLIFY_SHARE * float(sizes_deg.max()), _BELOW_RESOLUTION_M / LONGEST_DEGREE_M)
    error_deg = np.maximum(_SIMPLIFY_SHARE * sizes_deg, least_deg)[path]
    # Douglas and Peucker's method, on all stretches at once. It starts from short ones, to bound its depth.
    kept = np.zeros(len(places), bool)
    kept[::_LONGEST_RUN] = kept[firsts] = kept[firsts - 1] = True
    open_ = np.flatnonzero(~kept)
    while len(open_):
        anchors = np.flatnonzero(kept)
        after = kept.cumsum()[open_]
        start = places[anchors[after - 1]]
        chord, arm = places[anchors[after]] - start, places[open_] - start
        along = (arm * chord.conj()).real / (chord.real**2 + chord.imag**2 + 1e-300)
        excess = np.abs(arm - along.clip(0, 1) * chord) - error_deg[open_]
        opens_stretch = np.append(True, after[1:] != after[:-1])
        worst = np.maximum.reduceat(excess, np.flatnonzero(opens_stretch))[opens_stretch.cumsum() - 1]
        kept[open_[(excess == worst) & (worst > 0)]] = True
        open_ = open_[(excess < worst) & (worst > 0)]
    return places[kept], path[kept], error_deg[kept] * LONGEST_DEGREE_M
