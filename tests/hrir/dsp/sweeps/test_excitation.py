import numpy as np
import pytest

from hrir.dsp.sweeps.excitation import GUARD, make_excitation
from tests.support.excitations import KINDS, error_with


@pytest.mark.slow
def test_only_sweeps_keep_distortion_out():
    errors = [error_with(kind, 0.01, 0) for kind in KINDS]
    assert max(errors[:2]) <= -85
    assert min(errors[2:]) > -55


@pytest.mark.slow
def test_an_impulse_has_the_least_energy_against_noise():
    errors = {kind: error_with(kind, 0, 1e-3) for kind in KINDS}
    assert errors["impulse"] > max(errors[kind] for kind in KINDS[:-1]) + 25


def test_mls_has_its_two_valued_autocorrelation():
    mls = make_excitation("mls", 48000, 50, 21000, 0.1, 0, 0.01)
    cycle = np.sign(mls.signal[-GUARD - mls.period : -GUARD]).astype(float)
    correlation = np.fft.irfft(np.abs(np.fft.rfft(cycle)) ** 2, mls.period)
    np.testing.assert_allclose(correlation, [4095, *[-1] * 4094], atol=1e-6)
