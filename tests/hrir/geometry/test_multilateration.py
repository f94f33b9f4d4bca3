"""Random rooms, with paths from Pythagoras."""

import numpy as np
import pytest

from hrir.geometry.multilateration import locate

CORNERS_M = np.array([(0.8, 0.7, 0.5), (5.4, 0.9, 2.4), (5.2, 4.0, 0.6), (0.9, 3.9, 2.3)])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("count", "speakers_off_m", "delays_m", "most_m"),
    [(4, 0, 0, 0.005), (6, 0, 0.5, 0.005), (8, 0.03, 0, 0.04), (40, 0, 0, 0.002)],
)
def test_the_uncertainty_is_that_of_the_errors(seed, count, speakers_off_m, delays_m, most_m):
    random = np.random.default_rng(seed)
    speakers_m = np.vstack([CORNERS_M, random.uniform(0, (6, 5, 3), (count - 4, 3))])
    true_m = random.uniform((1, 1, 0.8), (5, 4, 1.8), (48, 3))
    paths_m = 1.01 * np.linalg.norm(true_m[:, None] - speakers_m, axis=-1) + 0.3
    paths_m += random.normal(0, 0.0005, paths_m.shape) + random.uniform(0, delays_m, count)
    if count > 4:
        paths_m[3, 1], paths_m[7, 2] = np.nan, paths_m[7, 2] + 0.3
    found = locate(
        paths_m,
        true_m + random.normal(0, 0.03, true_m.shape),
        speakers_m + random.normal(0, speakers_off_m, speakers_m.shape),
    )
    errors_m = found.microphones_m - true_m
    assert found.trusted.all() and np.linalg.norm(errors_m, axis=1).max() < most_m
    assert 0.4 < np.sqrt(np.mean((errors_m / found.uncertainty_m) ** 2)) < 1.6
