"""Each shortcut taken for speed, against the slow and plain way."""

import numpy as np
import pytest
import shapely

from broker.geo.areas import area_shape
from broker.geo.edges import Edges
from broker.geo.ellipse import Ellipse, circle_shape, covered_km2
from broker.geo.fitting.cover import Covers, cover, region_of
from broker.geo.fitting.enclose import hull
from broker.geo.fitting.estimates import Estimates
from broker.geo.globe import as_points, earth_centred, fast_error_m, project_fast
from broker.geo.places.overlap import overlaps
from broker.geo.rings import ring_shape
from broker.geo.shape import Shape
from tests.geo import oracle
from tests.geo.grids import GRIDS
from tests.geo.random_areas import KINDS, anywhere, random_area


def test_a_sketch_is_as_good_as_it_claims():
    random = np.random.default_rng(1)
    for _ in range(300):
        (lat, lon), radius_m = anywhere(random), 10 ** random.uniform(0, 6.8)
        samples = oracle.circle_samples(lat, lon, radius_m / 1000, 40)
        east, north = oracle.equidistant(lat, lon, samples)
        points = project_fast(complex(lon, lat), earth_centred(samples @ [1j, 1]))
        assert np.abs(points - (east + 1j * north)).max() <= fast_error_m(radius_m)


@pytest.mark.parametrize(("centre", "antipode"), [(0j, 180 + 0j), (90j, -90j), (30 + 45j, -150 - 45j)])
def test_a_sketch_puts_the_antipode_far_away(centre, antipode):
    assert abs(project_fast(centre, earth_centred(np.array([antipode]))).item()) > 19_000_000


def test_a_circle_is_drawn_just_outside_itself():
    random = np.random.default_rng(2)
    for _ in range(100):
        (lat, lon), radius_km = anywhere(random), 10 ** random.uniform(-2, 3.5)
        geometry = circle_shape(lat, lon, 1000 * radius_km).geometry
        lats, lons = oracle.circle_samples(lat, lon, radius_km, 1000).T
        assert geometry.is_valid
        assert shapely.intersects_xy(geometry, lons, lats).all()
        lats, lons = oracle.circle_samples(lat, lon, 1.001 * radius_km, 100)[:100].T
        assert not shapely.intersects_xy(geometry, lons, lats).any()


def test_the_sides_of_a_cut_add_up_to_the_geodesic_area():
    random = np.random.default_rng(3)
    for kind in ("blob", "bend", "parts", "scribble") * 5:
        geometry = area_shape(random_area(random, kind, 300_000, (50, 10)), 5)[0].geometry
        dense = shapely.orient_polygons(shapely.segmentize(geometry, 0.01))
        normal = np.exp(1j * random.uniform(0, 7))
        offset = (complex(*geometry.centroid.coords[0]) / normal).real
        sides_m2 = [side.area_m2 for side in Edges.of(geometry).cut(normal, offset)]
        assert min(sides_m2) > 0
        assert sum(sides_m2) == pytest.approx(oracle.WGS84.geometry_area_perimeter(dense)[0], rel=1e-4)


def ellipse_near(random, lat, lon):
    major_m = random.uniform(5_000, 80_000)
    return Ellipse(
        lat=lat + random.uniform(-0.3, 0.3),
        lon=(lon + random.uniform(-0.3, 0.3) + 180) % 360 - 180,
        semi_major_m=major_m,
        semi_minor_m=major_m / random.choice([1, 2, 4, 30]),
        bearing_deg=random.uniform(0, 180),
    )


@pytest.mark.parametrize(("lat", "lon"), [(7, 81), (-17, 180), (70, -20), (85, 0)])
def test_the_ground_of_several_ellipses_is_that_of_their_polygons(lat, lon):
    random = np.random.default_rng(6)
    for count in [2, 3, 4, 8] * 5:
        ellipses = [ellipse_near(random, lat, lon) for _ in range(count)]
        drawn = Shape.union(each.shape() for each in ellipses)
        assert covered_km2(ellipses) == pytest.approx(drawn.area_km2, rel=0.003)


@pytest.mark.parametrize(("lat", "lon"), [(7, 81), (-17, 174), (-17, 180), (70, -20), (89, 0)])
def test_a_rough_shape_is_nearly_the_true_one(lat, lon):
    random = np.random.default_rng(7)
    for _ in range(10):
        ellipse = ellipse_near(random, lat, lon)
        rough, true = ellipse.rough_shape().geometry, ellipse.shape().geometry
        assert rough.is_valid
        assert (rough ^ true).area < 0.02 * true.area


def test_people_are_counted_in_many_ellipses_as_in_each_alone():
    random = np.random.default_rng(8)
    points, counts = as_points(random.uniform(-1e5, 1e5, (2000, 2))), random.uniform(0, 100, 2000)
    ellipses = random.uniform([-5e4, -5e4, 0, 4e4, 5e3], [5e4, 5e4, 7, 8e4, 4e4], (100, 5))
    found = Estimates(*ellipses.T.astype(np.float32)).people_inside(points, counts, 0.001)
    for (east, north, angle, major, minor), people in zip(ellipses, found, strict=True):
        focus = np.sqrt(major**2 - minor**2) * np.exp(1j * angle)
        arms = points - complex(east, north)
        assert people == pytest.approx(counts @ (abs(arms - focus) + abs(arms + focus) < 2 * major), abs=100)


def test_work_that_searches_share_changes_no_answer():
    random = np.random.default_rng(9)
    for kind in ("blob", "bend", "parts") * 2:
        shape = area_shape(random_area(random, kind, 40_000, (7, 81)), 5)[0]
        region = region_of(shape)
        for grid in GRIDS.values():
            covers = Covers(region, grid)
            for most in (2, 5, 1):
                assert covers.best(most) == cover(shape, grid, most)


@pytest.mark.parametrize("edge_deg", [10, 0.002])
def test_overlaps_name_the_grounds_that_a_shape_meets_and_their_shares(edge_deg):
    random = np.random.default_rng(4)
    grounds = [shapely.box(x, y, x + 2, y + 2) for x in range(76, 86, 2) for y in range(2, 12, 2)]
    for kind in KINDS * 3:
        plain = area_shape(random_area(random, kind, 300_000, (7, 81)), 5)[0].geometry
        shares = overlaps(Shape.of(shapely.segmentize(plain, edge_deg)), grounds)
        assert set(shares) == {index for index, ground in enumerate(grounds) if ground.intersects(plain)}
        if plain.area:
            exact = {index: (grounds[index] & plain).area / plain.area for index in shares}
            assert shares == pytest.approx(exact, abs=0.08)


def test_overlaps_do_not_overlook_a_part_that_lies_between_the_rows_of_dots():
    strip, speck = shapely.box(0, 0, 5, 0.1), shapely.box(0, 9.7, 0.3, 10)
    shares = overlaps(Shape.of(strip | speck), [shapely.box(-1, -1, 6, 5), shapely.box(-1, 5, 6, 11)])
    assert shares[0] > shares[1]


@pytest.mark.parametrize("stretch", [(1, 1), (1, 1e-6), (1, 0), (0, 0)])
def test_the_sieve_before_a_hull_drops_no_corner(stretch):
    points = np.random.default_rng(2).normal(size=(5000, 2)) * stretch
    plain = shapely.get_coordinates(shapely.multipoints(points).convex_hull)
    assert set(hull(as_points(points)).tolist()) == set(as_points(plain).tolist())


def test_a_ring_that_nearly_retraces_itself_keeps_all_its_ground():
    """Judged by the even-odd rule, which gives the least that a ring can mean."""
    rng = np.random.default_rng(5)
    for _ in range(600):
        corners = rng.integers(0, 6, (30, 2)) / 10 + (80, 7) + rng.normal(0, 1e-14, (30, 2))
        ground = ring_shape(tuple((lat, lon) for lon, lat in corners.tolist()))[0].geometry
        places = np.vstack([corners, rng.random((50, 2)) / 2 + (80, 7)])
        inside = shapely.points(places[shapely.intersects_xy(shapely.Polygon(corners), *places.T)])
        assert ground.is_valid and shapely.distance(ground, inside).max() < 1e-8


def test_corners_closer_than_the_grid_are_a_point():
    assert ring_shape(((7, 80), (7, 80 + 1e-12), (7, 80)))[0].geometry == shapely.Point(80, 7)
