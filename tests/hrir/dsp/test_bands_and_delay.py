import numpy as np
import pytest

from hrir.dsp.bands import band_sums
from hrir.dsp.delay import phase_ramp


@pytest.mark.parametrize("seed", range(4))
def test_band_sums_are_areas_under_the_bins(seed):
    rng = np.random.default_rng(seed)
    power = rng.random((2, 9))
    steps = power.repeat(10, axis=-1) / 10
    low, high = np.sort(np.c_[rng.integers(0, 91, (2, 30)), [0, 90], [33, 33], [31, 38]], axis=0)
    areas = [steps[:, a:b].sum(axis=-1) for a, b in zip(low, high, strict=True)]
    found = band_sums(power, low / 10 - 0.5, high / 10 - 0.5)
    np.testing.assert_allclose(found.T, areas, atol=1e-12)


@pytest.mark.parametrize("size", [2, 31, 32, 1000])
def test_phase_ramp_is_the_spectrum_of_a_delay(size):
    delays = np.array([[-700.3], [0.25]])
    exact = np.exp(-2j * np.pi * np.fft.rfftfreq(size) * delays[..., None])
    np.testing.assert_allclose(phase_ramp(delays, size), exact, atol=1e-11)
