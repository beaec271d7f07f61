"""An ellipse on the globe."""

import cmath
import math
from collections.abc import Iterable

import numpy as np
import shapely
from msgspec import Struct

from broker.geo.edges import STEP_BEND, Edges, Outline
from broker.geo.globe import (
    MEAN_RADIUS_M,
    RADIANS,
    Floats,
    Points,
    as_coordinates,
    close_at_pole,
    convergence,
    fast_error_m,
    located,
    project,
    project_fast,
    short_way,
    unproject,
    world,
    wrap,
)
from broker.geo.shape import Shape

# A drawn outline strays from the true one by about this share of the axes.
_DRAWING_ERROR = 2e-4
_DRAWING_STEPS = 180
_MOST_HALVINGS = 24
_PLAIN_SHARE = 0.05
# An ellipse that is small on the map reaches about 3 degrees east and west.
_CLEAR_OF_ANTIMERIDIAN_DEG = 175
# Within this distance a plane has areas right to a thousandth.
_FLAT_M = 400_000.0
_AREA_ANGLES = np.linspace(0, math.pi, 32, endpoint=False)
_ROUGH_ANGLES = np.radians(np.arange(0, 361, 10) % 360)
_FOOTPRINT_ANGLES = np.linspace(0, 2 * math.pi, 48, endpoint=False)
_FOOTPRINT_ALLOWANCE = float(np.sinc(2 / len(_FOOTPRINT_ANGLES))) ** -0.5
# Lines across a band and their shares of it, closer near its borders, where a chord grows fastest.
_LINE_ANGLES = np.linspace(0, math.pi, 33)
_LINES = (1 - np.cos(_LINE_ANGLES[1:] - _LINE_ANGLES[1] / 2)) / 2
_LINE_WEIGHTS = -np.diff(np.cos(_LINE_ANGLES)) / 2
# Nearer the antipode than this, geodesics from one centre cross each other.
_LONGEST_RADIUS_M = 19_900_000.0


class Ellipse(Struct, frozen=True, kw_only=True):
    """It lies in the azimuthal equidistant plane of its centre, on WGS 84."""

    lat: float
    lon: float
    semi_major_m: float
    semi_minor_m: float
    # Of the major axis, clockwise from north.
    bearing_deg: float

    def as_dict(self) -> dict[str, float]:
        """The public JSON form."""
        return {
            "lat": round(self.lat, 7),
            "lon": round(self.lon, 7),
            "semi_major_m": round(self.semi_major_m, 3),
            "semi_minor_m": round(self.semi_minor_m, 3),
            "bearing_deg": round(self.bearing_deg, 6),
        }

    @property
    def centre(self) -> complex:
        return complex(self.lon, self.lat)

    @property
    def major_direction(self) -> complex:
        """A unit step along the major axis, as east + north * 1j."""
        return cmath.rect(1, (90 - self.bearing_deg) * RADIANS)

    @property
    def area_km2(self) -> float:
        """The area on the globe, which for a large ellipse is less than its area in the plane."""
        if self.semi_major_m < 50_000:
            return math.pi * self.semi_major_m * self.semi_minor_m / 1e6
        halves = np.minimum(np.abs(self._rim(_AREA_ANGLES)) / (2 * MEAN_RADIUS_M), math.pi / 2) + 1e-30
        shares = np.sin(halves) / halves
        shrink = float(shares @ shares) / len(shares)
        return math.pi * self.semi_major_m * self.semi_minor_m * shrink / 1e6

    def reach(self, places: Points) -> Floats:
        """How far out each place lies: 0 at the centre and 1 on the outline."""
        return self.reach_in_plane(project(self.centre, places))

    def reach_in_plane(self, points: Points) -> Floats:
        points = points * (self.major_direction.conjugate() / self.semi_major_m)
        points.imag *= self.semi_major_m / self.semi_minor_m
        return np.abs(points)

    def contains(self, lat: float, lon: float) -> bool:
        return bool(self.reach(np.array([complex(lon, lat)]))[0] <= 1)

    def covers(self, shape: Shape) -> bool:
        """Whether all of the shape is inside. It errs towards no, by about a thousandth of the size."""
        if shape.is_empty:
            return True
        return self.covers_outline(shape.edges.outline()) and not self.is_inside_out(shape.edges)

    def covers_outline(self, outline: Outline) -> bool:
        room = 1 - STEP_BEND - outline.pad_m / self.semi_minor_m
        # Use the exact projection only for the points that the fast one leaves in doubt.
        doubt = fast_error_m(self.semi_major_m) / self.semi_minor_m
        places = outline.places[
            self.reach_in_plane(project_fast(self.centre, outline.vectors)) > room - doubt
        ]
        return not len(places) or bool(self.reach(places).max() <= room)

    def is_inside_out(self, edges: Edges) -> bool:
        """Whether edges that lie inside enclose the rest of the globe, as those of a whole-world box do."""
        # Such an area has an edge at each pole, and a smaller ellipse cannot hold both.
        return self.semi_major_m > 9_900_000 and edges.encloses(complex(self.lon + 180, -self.lat))

    def shape(self) -> Shape:
        """The ellipse as a polygon whose corners lie on the true outline."""
        if self.semi_minor_m >= _LONGEST_RADIUS_M:
            return Shape.of(world())
        ring = self._drawn()
        if self._is_plain_on_the_map() and np.abs(ring.real - self.lon).max() < 90:
            return Shape.within(ring)
        lons = ring[0].real + np.append(0, short_way(np.diff(ring.real)).cumsum())
        turns = np.round((lons - ring.real) / 360)
        path = ring + 360 * turns
        north, south = self.reach(np.array([90j, -90j]))
        if turns[-1]:
            path = close_at_pole(path, 90 if north < south else -90)
        region = wrap(shapely.make_valid(shapely.Polygon(as_coordinates(path))))
        # Drawn anticlockwise about the centre, a ring runs clockwise on the map when it holds both poles.
        if not turns[-1] and max(north, south) < 1.01 and np.vdot(path[:-1], path[1:]).imag < 0:
            region = world().difference(region)
        return Shape.of(region)

    def rough_shape(self) -> Shape:
        """Like `shape`, but quicker, and up to 1% smaller."""
        if self._is_small_on_the_map() and abs(self.lon) < _CLEAR_OF_ANTIMERIDIAN_DEG:
            return Shape.within(unproject(self.centre, self._rim(_ROUGH_ANGLES)))
        return self.shape()

    def footprint(self, origin: complex) -> Points | None:
        """The ellipse as a ring on an equal-area map in metres. None if it is too far from the origin."""
        if abs(located(origin, self.centre)) + self.semi_major_m > 1.2 * MEAN_RADIUS_M:
            return None
        points = project(origin, unproject(self.centre, self._rim(_FOOTPRINT_ANGLES) * _FOOTPRINT_ALLOWANCE))
        return np.asarray(points * np.sinc(np.abs(points) / (2 * math.pi * MEAN_RADIUS_M)))

    def _rim(self, angles: Floats) -> Points:
        rim = self.semi_major_m * np.cos(angles) + 1j * self.semi_minor_m * np.sin(angles)
        return np.asarray(rim * self.major_direction)

    def _is_small_on_the_map(self) -> bool:
        """Whether it is so small, and so far from the poles, that the map hardly bends it."""
        return self.semi_major_m < _PLAIN_SHARE * MEAN_RADIUS_M * math.cos(self.lat * RADIANS)

    def _is_plain_on_the_map(self) -> bool:
        return 1 < self.semi_minor_m == self.semi_major_m and self._is_small_on_the_map()

    def _drawn(self) -> Points:
        """A closed ring, with edges halved where lines straight on the map leave the outline."""
        angles = np.linspace(0, 2 * math.pi, _DRAWING_STEPS + 1)
        ring = unproject(self.centre, self._rim(angles))
        ring[-1] = ring[0]
        for _ in range(0 if self._is_plain_on_the_map() else _MOST_HALVINGS):
            east = short_way(np.diff(ring.real))
            middles = ring[:-1] + (east + 1j * np.diff(ring.imag)) / 2
            astray = np.flatnonzero((np.abs(self.reach(middles) - 1) > _DRAWING_ERROR) | (np.abs(east) > 10))
            if not len(astray):
                break
            halves = (angles[astray] + angles[astray + 1]) / 2
            angles = np.insert(angles, astray + 1, halves)
            ring = np.insert(ring, astray + 1, unproject(self.centre, self._rim(halves)))
        return ring


def circle_shape(lat: float, lon: float, radius_m: float) -> Shape:
    """A polygon that holds the whole geodesic circle, and is under 0.1% wider."""
    if radius_m < 0.01:
        return Shape.of(shapely.Point(lon, lat))
    drawn_m = radius_m * (1 + 2 * _DRAWING_ERROR)
    return Ellipse(lat=lat, lon=lon, semi_major_m=drawn_m, semi_minor_m=drawn_m, bearing_deg=0).shape()


def covered_km2(ellipses: Iterable[Ellipse]) -> float:
    """The area of the union of the ellipses."""
    distinct = list(dict.fromkeys(ellipses))
    if len(distinct) < 2:
        return sum(ellipse.area_km2 for ellipse in distinct)
    origin = distinct[0].centre
    centres = [0j, *(located(origin, each.centre) for each in distinct[1:])]
    farthest_m = max(abs(centre) + each.semi_major_m for centre, each in zip(centres, distinct, strict=True))
    if farthest_m < _FLAT_M and abs(origin.imag) < 80:
        return _flat_union_m2(distinct, centres) / 1e6
    rings = [ring for ellipse in distinct if (ring := ellipse.footprint(origin)) is not None]
    if len(rings) == len(distinct):
        polygons = shapely.polygons(as_coordinates(np.concatenate(rings)).reshape(len(rings), -1, 2))
        # A very slim ellipse far from the origin can be drawn crossing itself.
        return shapely.union_all(shapely.make_valid(polygons)).area / 1e6
    return Shape.union(ellipse.shape() for ellipse in distinct).area_km2


def _flat_union_m2(ellipses: list[Ellipse], centres: list[complex]) -> float:
    """In the plane of the first: the sum of the areas, less what their chords share on lines across them."""
    rows, levels, total_m2 = [], [], 0.0
    for each, centre in zip(ellipses, centres, strict=True):
        a, b = each.semi_major_m, each.semi_minor_m
        turn = each.major_direction * cmath.rect(1, convergence(ellipses[0].centre, each.centre))
        height = math.hypot(a * turn.imag, b * turn.real)
        slant = (a * a - b * b) * turn.real * turn.imag / height
        rows.append((centre.real, centre.imag, height, slant, a * b / height))
        levels += [centre.imag - height, centre.imag + height]
        total_m2 += math.pi * a * b
    east, north, heights, slants, widths = np.array(rows).T[:, :, None]
    # The lines lie in bands, from each top or bottom of an ellipse to the next.
    borders = np.array(sorted(levels))[:, None]
    bands = borders[1:] - borders[:-1]
    up = ((borders[:-1] + bands * _LINES).ravel() - north) / heights
    middles, halves = east + slants * up, widths * np.sqrt(np.maximum(1 - up * up, 0))
    # However the starts and ends pair up, the same stretches are covered as many times.
    starts, ends = np.sort(middles - halves, axis=0), np.sort(middles + halves, axis=0)
    shared = np.maximum(ends[:-1] - starts[1:], 0) @ (bands * _LINE_WEIGHTS).ravel()
    return total_m2 - float(shared.sum())
