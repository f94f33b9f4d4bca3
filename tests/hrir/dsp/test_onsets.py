import numpy as np
import pytest
from scipy import signal

from hrir.dsp.onsets import ild_db, itd_s, onsets, rise_times, rough_onsets
from hrir.dsp.samples import audible, decibels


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


@pytest.mark.parametrize("rate", [16000, 44100, 96000])
def test_noise_above_a_tenth_of_the_peak_is_no_arrival(rate):
    clean = pulse(0.015, rate)
    noisy = clean + np.random.default_rng(0).normal(0, 0.06, (50, len(clean)))
    assert onsets(noisy, rate) / rate == pytest.approx(0.015 - 1.177e-4, abs=5e-5)
    assert rough_onsets(noisy) / rate == pytest.approx(0.015 - 1.5e-4, abs=1.5e-4)


@pytest.mark.parametrize("rate", [44100, 96000])
def test_a_burst_of_ringing_at_the_top_of_the_band_is_no_arrival(rate):
    clean = pulse(0.005, rate)
    burst = 0.3 * pulse(0.0043, rate) * np.sin(2 * np.pi * 17000 * np.arange(len(clean)) / rate)
    assert onsets(clean + burst, rate) == pytest.approx(onsets(clean, rate), abs=5e-6 * rate)


@pytest.mark.parametrize("edge_hz", [8000, 12000, 20000])
def test_a_steep_filters_pre_ringing_is_no_arrival(edge_hz):
    """A sinc is at half its height 0.6034 of the way to its first zero."""
    found = onsets(signal.firwin(601, edge_hz, fs=48000), 48000)
    assert found == pytest.approx(300 - 0.6034 * 24000 / edge_hz, abs=0.1)


def two_paths(first):
    return first * pulse(0.003, 48000, 2.5e-5) + pulse(0.00318, 48000, 2.5e-5)


def test_the_weaker_of_two_paths_is_the_onset_when_it_comes_first():
    assert onsets(two_paths(0.35), 48000) / 48000 == pytest.approx(0.003 - 2.94e-5, abs=3e-6)


def test_the_rise_time_glides_as_the_first_path_fades():
    fading = np.array([two_paths(x) for x in np.linspace(1, 0, 51)])
    times_s = rise_times(fading, 48000, rough_onsets(fading)) / 48000
    assert times_s[-1] - times_s[0] == pytest.approx(1.8e-4, abs=1e-5)
    assert np.abs(np.diff(times_s)).max() < 1e-5


def test_an_ear_whose_onset_is_lost_in_noise_still_gives_the_itd():
    far = 0.1 * pulse(0.0156, 48000, 2e-4)
    far[100] = 0.08
    assert itd_s(np.array([pulse(0.015, 48000), far]), 48000) == pytest.approx(6e-4, abs=1e-6)


def test_silence_and_what_is_not_a_number():
    assert audible(np.array([[0, 0], [1, np.nan], [np.inf, 0], [0, -1]])).tolist() == [0, 0, 0, 1]
    assert decibels(np.array([0, -0.1])) == pytest.approx([-300, -20])
