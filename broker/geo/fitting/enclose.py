"""The smallest ellipse with the grid's axes and azimuths that holds points in a plane. Its centre is free.

For given axes and azimuth, stretching the plane turns the question into that of the smallest enclosing
circle. Each circle rests on two or three points, and their spread about its centre is a bound that holds for
every other ellipse too. So a failed candidate rules out most of its rivals, and a few circles settle a
search among thousands. The answer is exact.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from broker.geo.edges import STEP_BEND
from broker.geo.fitting.tables import GridTables
from broker.geo.globe import Floats, Indexes, Points, as_coordinates, as_points

# Of ellipses whose areas differ by less than this, the one with most room around the points wins.
_TIE = 1e-3
_FEW_POINTS = 200
_MANY_POINTS = 3000
_MOST_CIRCLE_STEPS = 100
_TINY = 1e-30


class Candidate(NamedTuple):
    """Indexes into `GridTables`, and a centre in the plane."""

    azimuth: int
    major: int
    minor: int
    centre: complex
    # The product of the semi-axes.
    size_m2: float
    # How far out the farthest point lies, as a share of the way to the outline.
    reach: float


class EnclosingCircle(NamedTuple):
    """The points that a circle rests on, by index, with the weights whose mean is its centre."""

    support: tuple[int, ...]
    weights: tuple[float, ...]
    centre: complex
    radius: float


def hull(points: Points) -> Points:
    """The corners of the convex hull. A small set is returned whole, which is cheaper."""
    if len(points) <= _FEW_POINTS:
        return points
    if len(points) > _MANY_POINTS:
        points = _outside_octagon(points)
    return as_points(
        shapely.get_coordinates(shapely.convex_hull(shapely.linestrings(as_coordinates(points))))
    )


def _outside_octagon(points: Points) -> Points:
    """Akl and Toussaint's sieve: what lies among the outermost points in eight directions is no corner."""
    x, y = points.real.copy(), points.imag.copy()
    heights = (x, x + y, y, y - x)
    corners = points[[*map(np.argmax, heights), *map(np.argmin, heights)]]
    outside = np.zeros(len(points), bool)
    for corner, side in zip(corners.tolist(), (np.roll(corners, -1) - corners).tolist(), strict=True):
        if side:
            outside |= side.real * y - side.imag * x < (corner * side.conjugate()).imag
    return np.append(points[outside], corners)


def smallest_circle(points: Points, start: int = 0) -> EnclosingCircle:
    """By Elzinga and Hearn's method: take in the farthest point until none is outside."""
    circle = EnclosingCircle((start,), (1.0,), points.item(start), 0.0)
    for _ in range(_MOST_CIRCLE_STEPS):
        distances = np.abs(points - circle.centre)
        farthest = int(distances.argmax())
        if distances.item(farthest) <= circle.radius * (1 + 1e-9):
            break
        circle = _grown(points, circle.support, farthest)
    return circle


def _grown(points: Points, support: tuple[int, ...], new: int) -> EnclosingCircle:
    """The smallest circle around the support and a point outside it: the largest that rests on that point."""
    origin = points.item(new)
    arms = [points.item(index) - origin for index in support]
    squares = [arm.real * arm.real + arm.imag * arm.imag for arm in arms]
    longest = squares.index(max(squares))
    best: tuple[tuple[int, ...], tuple[float, ...], complex]
    best = (support[longest], new), (0.5, 0.5), arms[longest] / 2
    most = squares[longest] / 4
    for first in range(1, len(arms)):
        for second in range(first):
            product = arms[first].conjugate() * arms[second]
            dot, p, q = product.real, squares[first], squares[second]
            # Only an acute triangle holds the centre of its circle.
            if 0 < dot < p and dot < q and product.imag:
                scale = 0.5 / (product.imag * product.imag)
                u, v = q * (p - dot) * scale, p * (q - dot) * scale
                square = (u * p + v * q) / 2
                if square > most:
                    most = square
                    centre = u * arms[first] + v * arms[second]
                    best = (support[first], support[second], new), (u, v, 1 - u - v), centre
    return EnclosingCircle(best[0], best[1], origin + best[2], math.sqrt(most))


def room_left(pad_m: float, minor_m: Floats) -> Floats:
    """How far out points may lie, as a share of the way to the outline, to leave `pad_m` around them."""
    return np.maximum(1 - STEP_BEND - pad_m / minor_m, 0)


def major_needed(along2: Floats, across2: Floats, minor_m: Floats, room2: Floats) -> Floats:
    """The squared semi-major axis that holds a point, from its squared offsets. Huge if none does."""
    return (along2 + 1e-9) / np.maximum(room2 - across2 / (minor_m * minor_m), _TINY)


class Search:
    """Yields the ellipses that hold the points, smallest first.

    It keeps, for each pair of azimuth and minor axis, a length below which no major axis will do.
    """

    def __init__(self, points: Points, tables: GridTables, pad_m: float, below_m2: float) -> None:
        """Only sizes under `below_m2` count."""
        self.points = points
        self.tables = tables
        reaches = as_coordinates(points) @ tables.frames
        halves = ((reaches.max(axis=0) - reaches.min(axis=0)) / 2).reshape(2, -1)
        half_length, half_width = halves[0], halves[1]

        # The ellipse through the corners of a bounding box always does, even from the nearest node.
        roomy = tables.rounded_up((halves + (tables.step_m + 2 * pad_m)) * 1.415)
        below_m2 = min(below_m2, float((roomy.max(axis=0) * roomy[1]).min()) * (1 + 3 * _TIE))
        axes_m = tables.axes_m
        first, last = axes_m.searchsorted([half_width.min(), math.sqrt(below_m2)]).tolist()
        minors_m = axes_m[first:last]
        fits = (minors_m >= half_width[:, None]) & (minors_m * half_length[:, None] < below_m2)
        self.azimuth, minor = fits.nonzero()
        self.minor = minor + first
        self.minor_m = minors_m[minor]
        self.room2 = room_left(pad_m, self.minor_m) ** 2
        self.double_turn = np.square(tables.turns)[self.azimuth]
        self._half_length = half_length[self.azimuth]
        self._tight = 1 + _TIE * (half_width[self.azimuth] / self.minor_m) ** 2
        self.major2 = np.maximum(self._half_length, self.minor_m * (1 - 1e-12)) ** 2
        self.below_m2 = below_m2
        self._start = self._last = 0

    def likeliest(self, count: int) -> Indexes:
        """The pairs that could give the smallest ellipses, that of the last candidate first."""
        sizes_m2 = self.tables.rounded_up(np.sqrt(self.major2)) * self.minor_m * self._tight
        sizes_m2[self._last] = 0
        pairs = sizes_m2.argsort(kind="stable")[:count]
        return np.asarray(pairs[sizes_m2[pairs] < self.below_m2])

    def next(self) -> Candidate | None:
        tables = self.tables
        while len(self.minor):
            major = tables.axis_index_for(np.sqrt(self.major2))
            major_m = tables.axes_m[major]
            rank = major_m * self.minor_m * (self._tight + _TIE * (self._half_length / major_m) ** 2)
            pair = self._last = int(rank.argmin())
            a, b = major_m.item(pair), self.minor_m.item(pair)
            if a * b >= self.below_m2:
                break
            turn = tables.turns.item(self.azimuth[pair])
            stretched = self.points * turn
            stretched.imag *= a / b
            circle = smallest_circle(stretched, self._start)
            self._start = circle.support[-1]
            centre = complex(circle.centre.real, circle.centre.imag * b / a) * turn.conjugate()
            self.major2[pair] = a * a * (1 + 1e-9)
            if (circle.radius / a) ** 2 <= self.room2.item(pair):
                return Candidate(
                    self.azimuth.item(pair),
                    major.item(pair),
                    self.minor.item(pair),
                    centre,
                    a * b,
                    circle.radius / a,
                )
            self._rule_out(circle, centre)
        return None

    def _rule_out(self, circle: EnclosingCircle, centre: complex) -> None:
        """Wherever an ellipse is centred, it must hold the weighted spread of the circle's support."""
        spread, skew = 0.0, 0j
        for index, weight in zip(circle.support, circle.weights, strict=True):
            arm = self.points.item(index) - centre
            spread += weight * (arm.real * arm.real + arm.imag * arm.imag) / 2
            skew += weight * arm * arm / 2
        lean = (skew * self.double_turn).real
        needed = major_needed(spread + lean, spread - lean, self.minor_m, self.room2)
        np.maximum(self.major2, needed, out=self.major2)
