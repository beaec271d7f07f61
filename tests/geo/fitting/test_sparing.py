"""More ellipses, where they spare people."""

import numpy as np
import pytest

from broker.cap.model import Area
from broker.geo.areas import area_shape
from broker.geo.fitting.cover import Covers, region_of
from broker.geo.fitting.sparing import People, Sparing, spare_people
from tests.geo import oracle
from tests.geo.grids import GRIDS
from tests.geo.random_areas import ring_around


def spared(lat, lon, name, people):
    """A ragged ring of coast, with a town at its middle."""
    turns = np.exp(1j * np.linspace(0, 6.1, 60))
    arc = turns * np.random.default_rng(3).uniform(95_000, 105_000, 60)
    area = Area(polygons=(ring_around(lat, lon, np.append(arc, 85_000 * turns[::-1])),))
    shape, grid = area_shape(area, 5)[0], GRIDS[name]
    town = People(np.array([complex(lon, lat)]), np.array([people], float))
    covers = Covers(region_of(shape), grid)
    usual = covers.best(1)
    return area, usual, spare_people(shape, covers, usual, Sparing(8, 50_000, lambda _: town))


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize(("lat", "lon"), [(7, 81), (-17, 179.9), (-17, -179.6), (66, -20)])
def test_safety_rule_1_a_city_is_spared_and_the_area_is_still_covered(lat, lon, name):
    area, _, found = spared(lat, lon, name, 1_000_000)
    assert 1 < len(found) <= 8
    for refine in (True, False):
        ellipses = [oracle.decode(GRIDS[name], codes, refine) for codes in found]
        assert not len(oracle.left_out(ellipses, oracle.area_samples([area])))
    assert len(oracle.left_out([oracle.decode(GRIDS[name], each) for each in found], np.array([(lat, lon)])))


def test_a_village_is_not_worth_more_air_time():
    _, usual, found = spared(7, 81, "camf-b1", 2_000)
    assert found == usual
