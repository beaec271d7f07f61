"""Estimates ellipses around a few hundred point sets at once, with axes rounded as the grid would.

Arrays hold one column for each set. They are single precision, which is several times quicker.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from broker.geo.fitting.tables import GridTables
from broker.geo.globe import Floats, Points

Singles = NDArray[np.float32]

_ROUNDS = 4
_AZIMUTHS = 8
# A real fit can also move the centre, which gains about this much.
_OPTIMISM = 0.99
_TOO_LARGE_M = 1e9
# An array this large stays in the processor's cache.
_CACHED_SINGLES = 65_000
# No grid can tell a set smaller than this from a point.
_LEAST_SPREAD_M = 10.0


class Estimates(NamedTuple):
    east_m: Singles
    north_m: Singles
    # Of the major axis, anticlockwise from east, in radians.
    angle: Singles
    major_m: Singles
    minor_m: Singles

    def reach2(self, east_m: Singles, north_m: Singles) -> Singles:
        """The squared relative distance of points from each centre: under 1 inside the ellipse."""
        east_m, north_m = east_m - self.east_m, north_m - self.north_m
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        along = east_m * (cos / self.major_m) + north_m * (sin / self.major_m)
        across = north_m * (cos / self.minor_m) - east_m * (sin / self.minor_m)
        return np.asarray(along * along + across * across, np.float32)

    def people_inside(self, points: Points, counts: Floats, doubt: float) -> Floats:
        """Those whose `reach2` is within half of `doubt` of 1 count in part."""
        # As a quadratic in east and north, each person's share in each ellipse is one product of matrices.
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        u = np.array([cos / self.major_m, -sin / self.minor_m])
        v = np.array([sin / self.major_m, cos / self.minor_m])
        w = -(u * self.east_m + v * self.north_m)
        factors = np.sum([u * u, 2 * u * v, v * v, 2 * u * w, 2 * v * w, w * w], axis=1) / -doubt
        factors[-1] += 0.5 + 1 / doubt
        x, y = points.real, points.imag
        terms = np.array([x * x, x * y, y * y, x, y, np.ones(len(x))], np.float32).T
        people, inside = counts.astype(np.float32), np.zeros(len(cos))
        at_once = _CACHED_SINGLES // len(cos) + 1
        for start in range(0, len(x), at_once):
            shares = terms[start : start + at_once] @ factors
            inside += people[start : start + at_once] @ shares.clip(0, 1, out=shares)
        return inside

    def scatter(self) -> tuple[Singles, Singles]:
        """Points spread evenly inside each ellipse."""
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        east_m = _DISC @ np.array([self.major_m * cos, -self.minor_m * sin, self.east_m])
        return east_m, _DISC @ np.array([self.major_m * sin, self.minor_m * cos, self.north_m])


def _even_disc_points(count: int) -> Singles:
    seeds = np.arange(count) + 0.5
    radii, angles = np.sqrt(seeds / count), seeds * (math.pi * (3 - math.sqrt(5)))
    return np.array([radii * np.cos(angles), radii * np.sin(angles), np.ones(count)], np.float32).T


_DISC = _even_disc_points(48)


class Spreads(NamedTuple):
    """About the smallest ellipse around each set, whatever the grid."""

    east_m: Singles
    north_m: Singles
    # The points, from that centre.
    x: Singles
    y: Singles
    angle: Singles
    # From 0 for a circle to nearly 1 for a line.
    lean: Singles
    # The harmonic mean of the squared semi-axes.
    scale2: Singles


def spreads_of(corners: Points) -> Spreads:
    """A few rounds of Titterington's method move weight to the corners that the smallest ellipse rests on."""
    east_m, north_m = corners.real.astype(np.float32), corners.imag.astype(np.float32)
    ones = np.ones(len(east_m), np.float32)
    weights = reach2 = np.ones(east_m.shape, np.float32)
    for _ in range(_ROUNDS):
        weights = weights * reach2
        weights /= ones.dot(weights)
        centre_x, centre_y = ones.dot(weights * east_m), ones.dot(weights * north_m)
        x, y = east_m - centre_x, north_m - centre_y
        x2, y2, xy = x * x, y * y, x * y
        var_x, var_y, covariance = ones.dot(weights * x2), ones.dot(weights * y2), ones.dot(weights * xy)
        spread = (var_x + var_y) * 1.0002 + _LEAST_SPREAD_M**2
        reach2 = x2 * (1 - var_x / spread) + y2 * (1 - var_y / spread) - xy * (2 * covariance / spread) + 1e-3
    angle = np.arctan2(2 * covariance, var_x - var_y) / 2
    lean = np.hypot(2 * covariance, var_x - var_y) / spread
    return Spreads(centre_x, centre_y, x, y, angle, lean, 2 * reach2.max(axis=0))


def estimate(spreads: Spreads, tables: GridTables) -> Estimates:
    east_m, north_m, x, y, angle, lean, scale2 = spreads
    # What putting the centre on the grid costs, on average.
    least_m = tables.step_m / (4 * tables.per_code)
    if tables.per_code > 1:
        # The axis lengths are so close together that rounding hardly matters.
        major_m = np.sqrt(scale2 / (1 - lean)) + least_m
        minor_m = np.sqrt(scale2 / (1 + lean)) + least_m + major_m * (0.3 / len(tables.turns))
        major_m[major_m > tables.longest_m] = _TOO_LARGE_M
    else:
        roundness = np.sqrt((1 - lean) / (1 + lean))
        angle, major_m, minor_m = _on_grid(x, y, angle, roundness, tables, least_m)
    return Estimates(east_m, north_m, angle, major_m, minor_m)


def _on_grid(
    x: Singles, y: Singles, angle: Singles, roundness: Singles, tables: GridTables, least_m: float
) -> tuple[Singles, Singles, Singles]:
    """Each set tries the azimuths around its own axis, further apart the rounder it is, and two widths."""
    step = math.pi / len(tables.turns)
    first = -cmath.phase(tables.turns.item(0))
    stride = np.maximum(roundness * (len(tables.turns) / _AZIMUTHS), 1)
    fan = np.arange(_AZIMUTHS, dtype=np.float32)[:, None] - _AZIMUTHS // 2
    angles = first + step * np.rint((angle - first) / step + stride * fan)
    across2 = y[:, None] * (np.cos(angles) * _OPTIMISM)
    across2 -= x[:, None] * (np.sin(angles) * _OPTIMISM)
    across2 *= across2
    along2 = ((x * x + y * y) * _OPTIMISM**2)[:, None] - across2

    lowest_m, ratio = tables.axes_m.item(0), tables.axes_m.item(1) / tables.axes_m.item(0)

    def rounded_up(squares: Singles) -> Singles:
        axis_index = np.ceil(np.log((np.sqrt(squares) + least_m) / lowest_m) / math.log(ratio))
        return np.asarray(lowest_m * np.exp(np.maximum(axis_index, 0) * math.log(ratio)))

    narrowest_m = rounded_up(across2.max(axis=0))
    minor_m = np.array([narrowest_m, narrowest_m * ratio])
    needed = np.array([(along2 / (each - across2)).max(axis=0) for each in 1.00001 * minor_m**2])
    major_m = rounded_up(np.abs(needed) * minor_m**2)
    major_m[np.maximum(major_m, minor_m) > tables.longest_m * 1.01] = _TOO_LARGE_M
    columns = np.arange(len(angle))
    major_m, minor_m = major_m.reshape(-1, len(columns)), minor_m.reshape(-1, len(columns))
    best = (major_m * minor_m).argmin(axis=0)
    return angles[best % _AZIMUTHS, columns], major_m[best, columns], minor_m[best, columns]
