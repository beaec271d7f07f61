"""Receivers that take the Earth for a sphere or for flat are covered too, where that costs little."""

import numpy as np
import pytest

from benchmarks import corpus
from broker.cap.model import Area
from broker.geo.areas import area_shape
from broker.geo.fitting.cover import cover
from tests.geo import oracle
from tests.geo.grids import GRIDS
from tests.geo.random_areas import KINDS, random_area


@pytest.fixture
def compare(monkeypatch):
    """Whether a simple receiver loses places without the allowance and with it. The cost is checked too."""

    def compare(area, name, most):
        grid, shape, samples = GRIDS[name], area_shape(area, 5)[0], oracle.area_samples([area], 1000)
        with monkeypatch.context() as patch:
            patch.setattr(
                "broker.geo.fitting.cover.Covers._for_simple_receivers",
                lambda _, pieces: [p.fit for p in pieces],
            )
            least = cover(shape, grid, most)
        sent = cover(shape, grid, most)
        assert len(sent) == len(least)
        lost = np.zeros(2, bool)
        for refine in {True, not grid.refined}:
            before, after = ([oracle.decode(grid, codes, refine) for codes in each] for each in (least, sent))
            assert not len(oracle.left_out(after, samples))
            # The judge counts places, which is good to about 0.1%.
            assert before == after or oracle.union_km2(after, 10_000) < 1.021 * oracle.union_km2(
                before, 10_000
            )
            lost |= [bool(oracle.simple_losers(each, samples)) for each in (before, after)]
        return lost

    return compare


@pytest.mark.parametrize(
    ("name", "most_losing"), [("ews122", 5), ("ews120", 3), ("camf", 3), ("camf-b1", 17)]
)
def test_few_real_areas_lose_places(shared, compare, name, most_losing):
    before, after = np.array([compare(area, name, 4) for area in corpus.areas()]).T
    assert after.sum() <= most_losing
    assert not (after & ~before).any()


@pytest.mark.parametrize("most", [1, 4])
@pytest.mark.slow
def test_most_random_areas_that_lost_places_no_longer_do(compare, most):
    random = np.random.default_rng(6)
    areas = [
        random_area(
            random, kind, 10 ** random.uniform(3.5, 5), random.uniform([-60, -180], [60, 180]).tolist()
        )
        for kind in KINDS * 6
    ]
    before, after = np.array([compare(area, name, most) for area in areas for name in GRIDS]).sum(axis=0)
    assert before >= 10
    assert after < before / 2


def test_no_rung_is_added_for_a_flat_receiver_that_is_far_out(compare):
    arctic = Area(polygons=(((70, -40), (70, 40), (84, 40), (84, -40), (70, -40)),))
    assert compare(arctic, "camf-b1", 1).tolist() == [True, True]
