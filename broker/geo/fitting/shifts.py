"""Moves an ellipse away from people, as far as it still covers its piece.

Where one axis length is twice the last, an ellipse has room to spare. On a coast it can lie at sea.
"""

import numpy as np

from broker.geo.edges import Edges
from broker.geo.fitting.centres import GridEllipse, nearest_node
from broker.geo.fitting.enclose import hull
from broker.geo.fitting.estimates import Estimates
from broker.geo.fitting.fit import Fit, covers, simple_planes_held
from broker.geo.fitting.receivers import ALL_PLANES
from broker.geo.fitting.tables import GridTables
from broker.geo.globe import Flags, Floats, Points, moved, project_fast

# Centres to try, in semi-axes: lanes along the ellipse, and positions across it in each.
_ALONG, _ACROSS = np.linspace(-0.5, 0.5, 7), np.linspace(-0.9, 0.9, 37)
# The ellipse as it is, a step wider, and a step longer.
_GROWTHS = ((0, 0), (0, 1), (1, 0))
_AZIMUTHS = 7
# Leaves room to put the centre on the grid.
_MOST_REACH = 0.98
# Even the sea has boats on it.
_PEOPLE_PER_KM2 = 1.0
_MOST_CHECKS = 4
# A spot stands for the people around it, so one near the outline counts in part.
_DOUBT = 0.05


def shifted(edges: Edges, found: Fit, tables: GridTables, people: Floats, counts: Floats) -> Fit:
    """A checked fit that alarms fewer people, given as earth-centred vectors, or else the same one."""
    old = found.ellipse
    corners = hull(project_fast(old.centre, found.outline.vectors))
    spots = project_fast(old.centre, people)
    to_beat = counts @ (old.reach_in_plane(spots) <= 1) + _PEOPLE_PER_KM2 * old.area_km2
    is_near = np.abs(spots) < 3 * old.semi_major_m
    spots, counts = spots[is_near], counts[is_near]

    azimuths = np.abs((tables.turns * old.major_direction).imag).argsort(kind="stable")[:_AZIMUTHS].tolist()
    grown = [(found.codes.semi_major + longer, found.codes.semi_minor + wider) for longer, wider in _GROWTHS]
    sizes = [(each, a, b) for each in azimuths for a, b in grown if b <= a < len(tables.grid.axes_m)]
    azimuth, major, minor = np.array(sizes).T
    turn, a, b = tables.turns[azimuth], tables.axes_m[major], tables.axes_m[minor]
    size, lane, position = _holding(corners * turn[:, None], a[:, None], b[:, None]).nonzero()
    if not len(size):
        return found
    turn, a, b = turn[size], a[size], b[size]
    centres = (a * _ALONG[lane] + 1j * b * _ACROSS[position]) / turn
    options = Estimates(*np.array([centres.real, centres.imag, -np.angle(turn), a, b], np.float32))
    costs = options.people_inside(spots, counts, _DOUBT) + _PEOPLE_PER_KM2 * np.pi * a * b / 1e6

    # The best centre for each of the best few sizes.
    order = costs.argsort(kind="stable")
    for option in order[np.sort(np.unique(size[order], return_index=True)[1])[:_MOST_CHECKS]].tolist():
        if costs[option] >= to_beat:
            break
        node = nearest_node(tables, moved(old.centre, centres.item(option)))
        own = sizes[size.item(option)]
        codes = GridEllipse(node, *own, a[option] * b[option]).codes(tables)
        new = Fit(codes, tables.grid.ellipse(codes), found.outline)
        if covers(new, tables, edges):
            held = simple_planes_held(new, tables)
            if held == ALL_PLANES or held >= simple_planes_held(found, tables):
                return new
    return found


def _holding(corners: Points, major_m: Floats, minor_m: Floats) -> Flags:
    """By row, lane and position: whether an ellipse along the x axis holds that row's corners from there."""
    x, y = (corners.real / major_m)[:, None], (corners.imag / minor_m)[:, None]
    half_chord = np.sqrt(np.maximum(_MOST_REACH**2 - np.square(x - _ALONG[:, None]), 0))
    low, high = (y - half_chord).max(axis=2, keepdims=True), (y + half_chord).min(axis=2, keepdims=True)
    return np.asarray((low < _ACROSS) & (high > _ACROSS))
