import numpy as np
import pytest

from hrir.geometry.frames import to_cartesian, to_spherical
from hrir.geometry.mesh import Mesh


def scattered(seed, count):
    vectors = np.random.default_rng(seed).standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def grid(azimuths, elevations):
    return to_cartesian([(a, e, 1) for e in elevations for a in azimuths])


def reached(directions, targets):
    rows, shares = Mesh(directions).shares(targets)
    assert (shares >= 0).all()
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    vectors = np.einsum("kn,knc->kc", shares, directions[rows])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 9, 40, 2000])
def test_any_scatter_gives_its_own_points_back(count):
    for seed in range(5):
        directions = scattered(seed, count)
        np.testing.assert_allclose(reached(directions, directions), directions, atol=1e-9)
        assert np.isfinite(reached(directions, scattered(99, 200))).all()


@pytest.mark.slow
def test_shares_point_at_the_target_on_a_covered_sphere():
    fine_rings = np.vstack([grid(range(360), range(-75, 76, 15)), [(0, 0, 1), (0, 0, -1)]])
    for directions in (fine_rings, scattered(0, 1500), np.vstack([np.eye(3), -np.eye(3)])):
        targets = scattered(1, 2000)
        np.testing.assert_allclose(reached(directions, targets), targets, atol=1e-6)


@pytest.mark.parametrize(
    ("azimuths", "elevations", "wanted", "edge"),
    [
        (range(0, 360, 5), [0], (72, 40), (72, 0)),
        (range(0, 360, 5), [30], (70, -20), (70, 30)),
        (range(0, 360, 5), range(-40, 81, 10), (100, -70), (100, -40)),
        (range(0, 360, 5), range(0, 81, 10), (252, -50), (252, 0)),
        (range(-90, 91, 5), [0], (140, 0), (90, 0)),
        ([0], range(-40, 220, 10), (30, 0), (0, 0)),
    ],
)
def test_a_hole_leads_to_its_edge(azimuths, elevations, wanted, edge):
    found = reached(grid(azimuths, elevations), to_cartesian([(*wanted, 1)]))
    np.testing.assert_allclose(to_spherical(found)[0, :2], edge, atol=1e-4)
