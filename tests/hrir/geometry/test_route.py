from itertools import permutations, product

import numpy as np
import pytest
from scipy.special import sph_harm_y

from hrir.geometry import samplings
from hrir.geometry.frames import to_cartesian
from hrir.geometry.route import Drive, quickest_order, route_s


def test_travel_time_is_the_trapezoids():
    drive = Drive(speed=30, acceleration=60)
    np.testing.assert_allclose(drive.seconds(np.array([0, 3.75, -90])), [0, 0.5, 3.5])


def test_the_slow_axis_moves_least():
    stops = np.array(list(product(range(0, 360, 10), range(0, 90, 10))), float)
    # A serpentine along the quick axis: its steps in every row, and one slow step between rows.
    for speeds, serpentine_s in (
        ((50, 2), 9 * 35 * 0.2 + 8 * 5),
        ((1, 50), 36 * 8 * 0.2 + 35 * 10),
    ):
        drives = [Drive(speed) for speed in speeds]
        assert route_s(drives, stops[quickest_order(drives, stops)]) <= serpentine_s + 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_order_is_near_the_best_of_all(seed):
    stops, drives = np.random.default_rng(seed).uniform(-90, 90, (7, 2)), [Drive(20), Drive(10)]
    best = min(route_s(drives, stops[list(order)]) for order in permutations(range(7)))
    assert route_s(drives, stops[quickest_order(drives, stops)]) <= 1.1 * best


def test_scattered_stops_go_in_strips():
    stops, drives = np.random.default_rng(0).uniform(0, 1, (2500, 2)), [Drive(1), Drive(1)]
    order = quickest_order(drives, stops)
    assert sorted(order) == list(range(2500))
    assert route_s(drives, stops[order]) < np.sqrt(2500)  # The shortest tour is about 0.63 of it.


def test_a_one_sided_approach_scans_that_way():
    stops = np.arange(-170.0, 20, 10)[:, None]
    assert (np.diff(stops[quickest_order([Drive(10, backlash=5)], stops), 0]) > 0).all()


def test_gauss_grid_integrates_harmonics_exactly():
    azimuth, elevation = np.radians(samplings.gauss(4)).T
    weights = np.repeat(np.polynomial.legendre.leggauss(5)[1], 10) * 2 * np.pi / 10
    harmonics = np.array(
        [
            sph_harm_y(n, m, np.pi / 2 - elevation, azimuth)
            for n in range(5)
            for m in range(-n, n + 1)
        ]
    )
    np.testing.assert_allclose(harmonics * weights @ harmonics.conj().T, np.eye(25), atol=1e-12)


@pytest.mark.parametrize("count", [6, 50, 350, 434, 2702, 5810])
def test_lebedev_has_the_count_asked_for(count):
    assert len(np.unique(samplings.lebedev(count), axis=0)) == count


@pytest.mark.parametrize("grid", [samplings.fibonacci(400), samplings.equal_area(10)])
def test_even_samplings_have_even_cells(grid):
    from scipy.spatial import SphericalVoronoi

    areas = SphericalVoronoi(
        to_cartesian(np.column_stack([grid, np.ones(len(grid))]))
    ).calculate_areas()
    assert areas.std() < 0.04 * areas.mean()
