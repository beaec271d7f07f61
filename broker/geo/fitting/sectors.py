"""Cuts an area into sectors round a pivot, so that their ellipses alarm few people outside it.

Cutting in two again and again does badly on a coast that curves round its land: the first few cuts spare
nobody. Here all the cuts are chosen together. As in `cuts`, estimates only choose them, so they cannot
lose coverage.
"""

import cmath
import math

import numpy as np

from broker.geo.edges import Edges
from broker.geo.fitting.estimates import estimate, spreads_of
from broker.geo.fitting.tables import GridTables
from broker.geo.globe import RADIANS, Floats, Points, as_coordinates, earth_centred, project_fast

# Sectors are runs of these equal slices, and are under half a turn so that two cuts make one.
_SLICES = 48
_LONGEST_RUN = _SLICES // 2 - 1
# The slice that a run ends with, by its length less one and its first slice.
_RUNS = (np.arange(_LONGEST_RUN)[:, None] + np.arange(_SLICES)) % _SLICES
_SUPPORTS = 16
_DIRECTIONS = as_coordinates(np.exp(np.arange(_SUPPORTS) * (1j * math.tau / _SUPPORTS)))
_SAMPLES = 2000
# The real fit will differ a little, so people near the outline count in part.
_DOUBT = 0.3


class Sectors:
    """The people that each possible sector's ellipse would alarm, and the best sectors for each count."""

    def __init__(
        self, edges: Edges, pivot: complex, places: Points, people: Floats, tables: GridTables
    ) -> None:
        self._edges = edges
        # The edges' longitudes may run past 180 degrees.
        self._pivot = pivot + 360 * round((float(edges.start.real.mean()) - pivot.real) / 360)
        self._squeeze = max(math.cos(pivot.imag * RADIANS), 0.02)
        corners, is_empty = self._corners()
        ellipses = estimate(spreads_of(corners.compress(~is_empty, axis=1)), tables)
        alarmed = np.zeros(len(is_empty))
        alarmed[~is_empty] = ellipses.people_inside(
            project_fast(pivot, earth_centred(places)), people, _DOUBT
        )
        # By length less one, and first slice.
        self._alarmed = alarmed.reshape(_LONGEST_RUN, _SLICES)
        self._is_empty = is_empty.reshape(_LONGEST_RUN, _SLICES)

    def _corners(self) -> tuple[Points, np.ndarray]:
        """The outermost points of each run of slices, a column for each, and which runs hold nothing."""
        lengths = np.abs(self._edges.end - self._edges.start)
        places = self._edges.subdivided(lengths * (_SAMPLES / (lengths.sum() + 1e-9)))
        arms = places - self._pivot
        slices = (np.arctan2(arms.imag, arms.real * self._squeeze) * (_SLICES / math.tau) // 1).astype(int)
        points = project_fast(self._pivot, earth_centred(places))
        own = np.full((_SUPPORTS, _SLICES), -1)
        # With a point's index in the low bits of its height, the greatest height names the outermost point.
        order = (slices % _SLICES).astype(np.uint8).argsort(kind="stable")
        slices, points = slices[order] % _SLICES, points[order]
        heights = _DIRECTIONS @ as_coordinates(points).T / (np.abs(points).max() + 1e-9)
        ranked = ((heights + 2) * 2**28).astype(np.int64) << 32 | np.arange(len(points))
        firsts = np.flatnonzero(np.diff(slices, prepend=-1))
        own[:, slices[firsts]] = np.maximum.reduceat(ranked, firsts, axis=1)
        runs = np.maximum.accumulate(own[:, _RUNS], axis=1).reshape(_SUPPORTS, -1)
        return points[np.maximum(runs, 0) & (2**32 - 1)], runs[0] < 0

    def best(self, most: int, price: float) -> list[Edges]:
        """At most this many pieces, for which the people alarmed plus a price for each are fewest."""
        # By length less one, and the slice after the run, twice round. An empty run takes no ellipse.
        by_end = np.arange(_LONGEST_RUN)[:, None], (np.arange(2 * _SLICES) - _RUNS[:, :1] - 1) % _SLICES
        is_empty = self._is_empty[by_end][:, None]
        paid = np.where(is_empty, math.inf, self._alarmed[by_end][:, None] + price)
        free = np.where(is_empty, 0, math.inf)
        has_gap = is_empty.any()
        # The least cost, by slices covered, ellipses used and first slice. Some run starts this early.
        cost = np.full((_SLICES + 1, most + 1, _LONGEST_RUN), math.inf)
        cost[0] = 0
        for covered in range(1, _SLICES + 1):
            before, ends = cost[covered - 1 :: -1][:_LONGEST_RUN], slice(covered, covered + _LONGEST_RUN)
            cost[covered, 1:] = (before[:, :-1] + paid[:covered, :, ends]).min(axis=0)
            if has_gap:
                cost[covered] = np.minimum(cost[covered], (before + free[:covered, :, ends]).min(axis=0))
        start = int(cost[-1, -1].argmin())
        if math.isinf(cost[-1, -1, start]):
            return []
        pieces, covered, used = [], _SLICES, most
        while covered:
            before, end = cost[covered - 1 :: -1, :, start][:_LONGEST_RUN], start + covered
            options = before[:, used] + free[:covered, 0, end]
            if used:
                options = np.minimum(options, before[:, used - 1] + paid[:covered, 0, end])
            length = int(options.argmin()) + 1
            covered, used = covered - length, used - (not is_empty[length - 1, 0, end])
            pieces.append(self._sector(end - length, end))
        return [piece for piece in pieces if len(piece.start)]

    def _sector(self, low: int, high: int) -> Edges:
        anticlockwise = self._cut(self._edges, low)[1]
        return self._cut(anticlockwise, high)[0]

    def _cut(self, edges: Edges, number: int) -> tuple[Edges, Edges]:
        """The sides clockwise and anticlockwise of the line along which this slice starts."""
        normal = 1j * cmath.exp(1j * math.tau * (number % _SLICES) / _SLICES)
        normal = complex(normal.real * self._squeeze, normal.imag)
        return edges.cut(normal, (self._pivot * normal.conjugate()).real)
