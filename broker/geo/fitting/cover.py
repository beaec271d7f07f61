"""Cover a shape with the ellipses that a format can carry.

The shape is cut into pieces along straight lines, and each piece gets its own smallest ellipse. The pieces
add up to the shape, so the ellipses cover its interior as well as its outline, however the cuts are chosen.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from broker.geo.edges import Edges
from broker.geo.ellipse import Ellipse, covered_km2
from broker.geo.fitting.cuts import Cut
from broker.geo.fitting.fit import Fit, fit, refit, simple_planes_held
from broker.geo.fitting.grid import EllipseCodes, EllipseGrid
from broker.geo.fitting.receivers import ALL_PLANES, SPHERE_ONLY
from broker.geo.fitting.region import Region
from broker.geo.fitting.tables import GridTables, tables_for
from broker.geo.fitting.tiles import tiles
from broker.geo.globe import middle
from broker.geo.shape import Shape

# A cut that saves too little may enable a later one that saves enough: a ring needs three cuts.
# Such a cut is tried if the cover exceeds the shape by this factor.
_WASTEFUL = 1.9
# The ellipses of two halves rarely cover less than this many times their area,
_LEAST_WASTE = 1.25
# times this power of the step from one axis length to the next.
_STEP_POWER = 0.3
# The most extra area that is warned for the sake of receivers that use a simplified projection.
_SIMPLE_SHARE = 0.02


def cover(
    shape: Shape, grid: EllipseGrid, max_ellipses: int = 1, min_saving: float = 0.10
) -> tuple[EllipseCodes, ...]:
    """Ellipses that, once decoded, hold all of the shape and as little else as can be found; largest first.

    Each ellipse after the first saves at least `min_saving` of the area. There are more than
    `max_ellipses` only if the shape is too large for that many. On a refined grid both readings cover.
    So do receivers that take the Earth for a sphere or for flat, where that costs under 2% more area.
    """
    return Covers(region_of(shape), grid).best(max_ellipses, min_saving)


def region_of(shape: Shape) -> Region:
    return Region(shape.edges if shape.is_empty else _in_one_span(shape.edges))


class Covers:
    """The covers of one region on one grid. A search for more ellipses reuses the work of the last."""

    def __init__(self, region: Region, grid: EllipseGrid) -> None:
        self.region = region
        self.tables = tables_for(grid)
        self.covered_km2: Callable[[tuple[Ellipse, ...]], float] = cache(covered_km2)

    def best(self, max_ellipses: int = 1, min_saving: float = 0.10) -> tuple[EllipseCodes, ...]:
        """As `cover`."""
        if not len(self.region.edges.start):
            return ()
        pieces = self._fewest
        if len(pieces) < max_ellipses:
            pieces = self._split(pieces, max_ellipses, min_saving)
        return largest_first(self._for_simple_receivers(pieces))

    def fit_pieces(self, cut: list[Region]) -> list[Fit]:
        """An ellipse for each piece of a region that is already cut, or none at all if one is too large."""
        pieces = _fitted(cut, self.tables)
        return self._for_simple_receivers(pieces) if pieces else []

    @cached_property
    def _fewest(self) -> list["_Piece"]:
        return _fitted([self.region], self.tables) or _cut_to_fit(self.region, self.tables)

    def _split(self, pieces: list["_Piece"], max_ellipses: int, min_saving: float) -> list["_Piece"]:
        """Makes the best cut repeatedly, and keeps the last result whose extra ellipses saved enough."""
        best = pieces
        shape_m2 = self.region.area_m2
        covered_m2 = target_m2 = self._covered_m2(pieces)
        while len(pieces) < max_ellipses:
            target_m2 *= 1 - min_saving
            if target_m2 <= shape_m2:
                break
            may_enable = covered_m2 >= _WASTEFUL * shape_m2 and len(pieces) + 1 < max_ellipses
            needed_m2 = -math.inf if may_enable else covered_m2 - target_m2
            worth_cutting = [piece for piece in pieces if piece.spare_m2 >= needed_m2]
            if not worth_cutting:
                break
            piece = _most_promising(worth_cutting, pieces)
            if piece.cut(pieces).saving_m2 < needed_m2 or not (halves := piece.halves(pieces)):
                break
            pieces = [*(other for other in pieces if other is not piece), *halves]
            covered_m2 = self._covered_m2(pieces)
            if covered_m2 < target_m2:
                best, target_m2 = pieces, covered_m2
        return best

    def _covered_m2(self, pieces: list["_Piece"]) -> float:
        return 1e6 * self.covered_km2(tuple(piece.fit.ellipse for piece in pieces))

    def _for_simple_receivers(self, pieces: list["_Piece"]) -> list[Fit]:
        """The pieces' fits, enlarged to cover in the simplified projections too if that adds little area."""
        plain = fits = [piece.fit for piece in pieces]
        held = [piece.simple_planes_held for piece in pieces]
        spare_m2 = _SIMPLE_SHARE * sum(found.size_m2 for found in fits)
        for planes in (ALL_PLANES, SPHERE_ONLY):
            for index, piece in enumerate(pieces):
                if held[index] >= planes:
                    continue
                found = refit(
                    piece.region.edges, piece.fit, self.tables, planes, piece.fit.size_m2 + spare_m2
                )
                if found and self._adds_little(changed := [*fits[:index], found, *fits[index + 1 :]], plain):
                    fits, held[index] = changed, planes
        return fits

    def _adds_little(self, changed: list[Fit], plain: list[Fit]) -> bool:
        """Whether that is so with the eighths and (on a refined grid) without them."""

        def ground_km2(fits: list[Fit], refine: bool) -> float:
            return self.covered_km2(tuple(self.tables.grid.ellipse(each.codes, refine) for each in fits))

        return all(
            ground_km2(changed, refine) < (1 + _SIMPLE_SHARE) * ground_km2(plain, refine)
            for refine in (True, False)[: len(self.tables.readings_m)]
        )


def largest_first(fits: list[Fit]) -> tuple[EllipseCodes, ...]:
    fits = sorted(fits, key=lambda found: -found.size_m2)
    return tuple(dict.fromkeys(found.codes for found in fits))


class _Piece:
    """One piece of the shape, its ellipse, and its best cut once that is known."""

    def __init__(self, region: Region, found: Fit, tables: GridTables) -> None:
        self.region = region
        self.fit = found
        self._tables = tables
        self._cut: Cut | None = None
        self._halves: list[_Piece] | None = None

    @cached_property
    def spare_m2(self) -> float:
        """Roughly the most that a cut could save, used to skip pieces that are not worth cutting."""
        shorter_m, longest_m = self._tables.axes_m[-3:-1].tolist()
        waste = _LEAST_WASTE * math.pow(longest_m / shorter_m, _STEP_POWER)
        return math.pi * self.fit.size_m2 - waste * self.region.area_m2

    @cached_property
    def simple_planes_held(self) -> int:
        return simple_planes_held(self.fit, self._tables)

    def cut(self, among: list["_Piece"]) -> Cut:
        if self._cut is None:
            own = self.fit.ellipse
            others = [piece.fit.ellipse for piece in among if piece is not self]
            self._cut = self.region.cuts(own.centre).likeliest(self._tables, own, others)
        return self._cut

    def halves(self, among: list["_Piece"]) -> list["_Piece"]:
        if self._halves is None:
            self._halves = _fitted(self.region.sides(self.cut(among)), self._tables)
        return self._halves


def _most_promising(worth_cutting: list[_Piece], pieces: list[_Piece]) -> _Piece:
    chosen, *rest = sorted(worth_cutting, key=lambda piece: -piece.fit.size_m2)
    for piece in rest:
        saving_m2 = chosen.cut(pieces).saving_m2
        if piece.spare_m2 > saving_m2 and piece.cut(pieces).saving_m2 > saving_m2:
            chosen = piece
    return chosen


def _fitted(regions: list[Region], tables: GridTables) -> list[_Piece]:
    """Each with its ellipse, or nothing if one is empty or too large."""
    pieces = []
    for region in regions:
        found = fit(region, tables) if len(region.edges.start) else None
        if found is None:
            return []
        pieces.append(_Piece(region, found, tables))
    return pieces


def _cut_to_fit(region: Region, tables: GridTables) -> list[_Piece]:
    """Cuts an area that is too large for one ellipse into as few pieces as it can."""
    pieces = _fitted(region.sides(region.cuts(middle(region.edges.start)).likeliest(tables)), tables)
    if not pieces:
        for tile in map(Region, tiles(region.edges, tables.longest_m)):
            pieces += _fitted([tile], tables) or _cut_to_fit(tile, tables)
    return pieces


def _in_one_span(edges: Edges) -> Edges:
    """The edges with longitudes continued past 180, if that brings the parts together."""
    west, east = np.minimum(edges.start.real, edges.end.real), np.maximum(edges.start.real, edges.end.real)
    span = east.max() - west.min()
    if span <= 180:
        return edges
    order = west.argsort()
    gaps = west[order][1:] - np.maximum.accumulate(east[order])[:-1]
    if gaps.max() <= 360 - span:
        return edges
    shift = 360 * (west < west[order][gaps.argmax() + 1])
    return edges._replace(start=edges.start + shift, end=edges.end + shift)
