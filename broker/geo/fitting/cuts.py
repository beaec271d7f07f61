"""Where to cut an area in two: a quick estimate for some 150 straight cuts at once.

Each side of a cut is reduced to its outermost points. The estimates only choose which cut gets a real fit,
so an error here can add area but never lose coverage.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from broker.geo.edges import Edges
from broker.geo.ellipse import Ellipse
from broker.geo.fitting.estimates import Estimates, Singles, estimate, spreads_of
from broker.geo.fitting.tables import GridTables
from broker.geo.globe import (
    RADIANS,
    Floats,
    Indexes,
    Points,
    convergence,
    earth_centred,
    located,
    project_fast,
)

_DIRECTIONS = 12
_POSITIONS = 11
# The outline is sampled this many times across the piece, and a side is known by this many of the samples.
_SAMPLES = 64
_SUPPORTS = 12
_INDEX_BITS = 14
_MOST_SAMPLES = 50_000


class Cut(NamedTuple):
    """The line where `normal . place` is `offset`, and the area that cutting there should save."""

    normal: complex
    offset: float
    saving_m2: float


class Cuts:
    """The cuts to try on one piece. Their sides are the same for every format, and are found once."""

    def __init__(self, edges: Edges, origin: complex) -> None:
        self._origin = origin
        self._normals, self._offsets, corners = _sides(edges, origin)
        self._spreads = spreads_of(corners)

    def likeliest(
        self, tables: GridTables, own: Ellipse | None = None, others: Sequence[Ellipse] = ()
    ) -> Cut:
        """The most promising cut of a piece that `own` now covers. What the others cover is free."""
        sides = estimate(self._spreads, tables)
        neighbours = [_in_plane(other, self._origin) for other in others]
        covered_m2 = _added_area_m2(sides, neighbours, paired=True).reshape(2, -1).sum(axis=0)
        best = int(covered_m2.argmin())
        now_m2 = math.pi * own.semi_major_m * own.semi_minor_m if own else math.inf
        if own and others:
            now_m2 = _added_area_m2(_in_plane(own, self._origin), neighbours, paired=False).item()
        normal = self._normals.item(best // self._offsets.shape[1])
        return Cut(normal, self._offsets.item(best), now_m2 - covered_m2.item(best))


def _sides(edges: Edges, origin: complex) -> tuple[Points, Floats, Points]:
    """The cuts' normals, a row of offsets for each normal, and a column of corners for each side."""
    squeeze = max(math.cos(origin.imag * RADIANS), 0.02)
    # Cuts are straight on the map, as edges are, so that cutting is exact.
    normals = _fan(edges.start.real * squeeze + 1j * edges.start.imag, _DIRECTIONS, math.pi)
    normals.real *= squeeze
    places = _samples(edges, normals)
    points = project_fast(origin, earth_centred(places))
    keys = (places * normals.conj()[:, None]).real
    # Equal keys fall on the same side of every cut, so their order does not matter.
    order = keys.argsort(axis=1)
    offsets, below = _positions(np.sort(keys))
    return normals, offsets, points[_outermost(points, order, below)]


def _samples(edges: Edges, normals: Points) -> Points:
    """Places along the edges; of many, only one to each cell of a mesh that is as slim as the piece."""
    frame = normals[:: _DIRECTIONS // 2, None].conj()
    starts, steps = (edges.start * frame).real, ((edges.end - edges.start) * frame).real
    corner = starts.min(axis=1, keepdims=True)
    cell = (starts.max(axis=1, keepdims=True) - corner + 1e-9) / _SAMPLES
    counts = np.hypot(*(steps / cell))
    places = edges.subdivided(counts * min(1, _MOST_SAMPLES / (counts.sum() + 1)))
    if len(places) <= 5 * _SAMPLES:
        return np.append(places, places[0])
    column, row = (((places * frame).real - corner) / cell).astype(np.intp)
    firsts = np.full((_SAMPLES + 1) ** 2, len(places))
    np.minimum.at(firsts, column * (_SAMPLES + 1) + row, np.arange(len(places)))
    return np.append(places[firsts[firsts < len(places)]], places[0])


def _fan(points: Points, count: int, angle: float) -> Points:
    """Directions that would be evenly spread if the points were stretched into a circle."""
    arms = points - points.sum() / len(points)
    spread, skew = float(np.vdot(arms, arms).real) * 1.002 + 1e-30, complex(arms @ arms)
    normals = np.exp(np.arange(count) * (1j * angle / count))
    normals.real *= math.sqrt((spread - abs(skew)) / (spread + abs(skew)))
    return np.asarray(normals * ((skew / abs(skew)) ** 0.5 if skew else 1))


def _positions(keys: Floats) -> tuple[Floats, Indexes]:
    """For each row of sorted keys, where to cut it and how many keys lie below each cut."""
    rows = np.arange(len(keys))
    offsets = keys[:, :1] + (keys[:, -1:] - keys[:, :1]) * (np.arange(_POSITIONS + 1) / (_POSITIONS + 1))
    # Even steps, and the widest gap, so that parts lying close together can still be parted.
    widest = (keys[:, 1:] - keys[:, :-1]).argmax(axis=1)
    offsets[:, 0] = (keys[rows, widest] + keys[rows, widest + 1]) / 2
    offsets.sort()
    below = np.array([row.searchsorted(cuts) for row, cuts in zip(keys, offsets, strict=True)])
    return offsets, np.maximum(below, 1)


def _outermost(points: Points, order: Indexes, below: Indexes) -> Indexes:
    """The points farthest out in several directions, by index: a column for each side of each cut."""
    # With a point's index in the low bits of its height, the greatest height names the outermost point.
    heights = (points * _fan(points, _SUPPORTS, 2 * math.pi).conj()[:, None]).real
    ranked = (heights * (2**16 / (np.abs(heights).max() + 1e-9))).astype(np.int32) << _INDEX_BITS
    ranked += np.arange(len(points), dtype=np.int32)
    # The cuts of one direction part the points into slabs, and a side is a run of slabs.
    starts = np.zeros((len(below), below.shape[1] + 1), np.intp)
    starts[:, 1:] = below
    starts += np.arange(0, order.size, len(points))[:, None]
    slabs = np.maximum.reduceat(ranked.take(order.ravel(), axis=1), starts.ravel(), axis=1)
    slabs = slabs.reshape(_SUPPORTS, *starts.shape)
    low = np.maximum.accumulate(slabs[:, :, :-1], axis=2)
    high = np.maximum.accumulate(slabs[:, :, :0:-1], axis=2)[:, :, ::-1]
    sides = np.concatenate([low, high], axis=1).reshape(_SUPPORTS, -1)
    return np.asarray(sides & ((1 << _INDEX_BITS) - 1), np.intp)


def _in_plane(ellipse: Ellipse, origin: complex) -> Estimates:
    centre = located(origin, ellipse.centre)
    angle = (90 - ellipse.bearing_deg) * RADIANS + convergence(origin, ellipse.centre)
    values = [centre.real, centre.imag, angle, ellipse.semi_major_m, ellipse.semi_minor_m]
    return Estimates(*np.array(values, np.float32)[:, None])


def _added_area_m2(ellipses: Estimates, others: list[Estimates], paired: bool) -> Singles:
    """The area inside each ellipse and no other. If `paired`, the first half also yield to the second."""
    east_m, north_m = ellipses.scatter()
    is_new = np.ones(east_m.shape, bool)
    if paired:
        count = east_m.shape[1] // 2
        partners = Estimates(*(field[count:] for field in ellipses))
        is_new[:, :count] = partners.reach2(east_m[:, :count], north_m[:, :count]) > 1
    for other in others:
        is_new &= other.reach2(east_m, north_m) > 1
    # Even a hidden ellipse counts a little, so that of two such the smaller wins.
    shares = 0.02 + np.full(len(is_new), 0.98 / len(is_new), np.float32) @ is_new.astype(np.float32)
    return np.asarray(math.pi * shares * ellipses.major_m * ellipses.minor_m)
