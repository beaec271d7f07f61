"""A shape or a piece of one, with what every format's search needs to know of it, each worked out once."""

from functools import cached_property

import numpy as np

from broker.geo.edges import Edges, Outline
from broker.geo.fitting.cuts import Cut, Cuts
from broker.geo.fitting.enclose import hull
from broker.geo.globe import Points, middle, project, project_fast

# Beyond this distance `project_fast` is too inexact to search with.
FAST_LIMIT_M = 1_500_000
_SAME_PLANE_DEG = 0.05
# Sides are kept in case another format chooses the same cut, unless they would take much memory.
_MOST_KEPT_EDGES = 3000


class Region:
    def __init__(self, edges: Edges) -> None:
        self.edges = edges
        self._cuts: dict[complex, Cuts] = {}
        self._sides: dict[tuple[complex, float], list[Region]] = {}

    @cached_property
    def outline(self) -> Outline:
        return self.edges.outline()

    @cached_property
    def middle(self) -> complex:
        return middle(self.outline.places)

    @cached_property
    def area_m2(self) -> float:
        return self.edges.area_m2

    def cuts(self, centre: complex) -> Cuts:
        """In this centre's plane, or in the middle's if that is much the same, so that formats share them."""
        origin = self.middle if abs(centre - self.middle) < _SAME_PLANE_DEG else centre
        if origin not in self._cuts:
            self._cuts[origin] = Cuts(self.edges, origin)
        return self._cuts[origin]

    def sides(self, cut: Cut) -> list["Region"]:
        line = cut.normal, cut.offset
        sides = self._sides.get(line) or list(map(Region, self.edges.cut(*line)))
        if len(self.edges.start) <= _MOST_KEPT_EDGES:
            self._sides[line] = sides
        return sides

    @cached_property
    def hull(self) -> Points:
        """The outline's convex hull in the plane of its middle."""
        return self._fast_hull if np.abs(self._fast_hull).max() < FAST_LIMIT_M else self.hull_at(self.middle)

    def hull_at(self, origin: complex, every_place: bool = False) -> Points:
        """The hull in another plane. By default from the middle's corners, which nearly always do."""
        return hull(project(origin, self.outline.places if every_place else self._corners))

    @cached_property
    def _fast_hull(self) -> Points:
        return hull(project_fast(self.middle, self.outline.vectors))

    @cached_property
    def _corners(self) -> Points:
        points = project_fast(self.middle, self.outline.vectors)
        return np.asarray(self.outline.places[np.isin(points.real, self._fast_hull.real)])
