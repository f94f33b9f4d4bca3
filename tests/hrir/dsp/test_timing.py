import numpy as np
import pytest

from hrir.dsp.samples import audible, decibels
from hrir.dsp.timing import ild_db, itd_s, onsets


def pulse(at_s, rate, width_s=1e-4):
    return np.exp(-0.5 * ((np.arange(round(0.02 * rate)) / rate - at_s) / width_s) ** 2)


@pytest.mark.parametrize("rate", [44100, 96000])
def test_the_onset_is_where_the_first_arrival_reaches_half_its_height(rate):
    response = -0.4 * pulse(0.00301, rate) + pulse(0.006, rate)
    half_s = 0.00301 - 1e-4 * np.sqrt(2 * np.log(2))
    assert onsets(response, rate) / rate == pytest.approx(half_s, abs=2e-6)


@pytest.mark.parametrize("rate", [16000, 44100, 96000])
def test_itd_and_ild_are_positive_on_the_left_and_finer_than_a_sample(rate):
    lags_s = np.random.default_rng(0).uniform(-9e-4, 9e-4, 20)
    pairs = np.array([[pulse(0.004, rate), 0.5 * pulse(0.004 + lag, rate)] for lag in lags_s])
    assert itd_s(pairs, rate) == pytest.approx(lags_s, abs=1e-6)
    assert ild_db(pairs) == pytest.approx(6.0206, abs=1e-3)


def test_a_late_reflection_leaves_the_itd_alone():
    pair = np.array([pulse(0.002, 48000), pulse(0.0023, 48000)])
    assert itd_s(pair + 2 * np.roll(pair[::-1], 400, -1), 48000) == pytest.approx(3e-4, abs=1e-6)


def test_silence_and_what_is_not_a_number():
    assert audible(np.array([[0, 0], [1, np.nan], [np.inf, 0], [0, -1]])).tolist() == [0, 0, 0, 1]
    assert decibels(np.array([0, -0.1])) == pytest.approx([-300, -20])
