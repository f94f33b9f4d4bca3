import numpy as np
import pytest
from scipy import signal

from hrir.analysis import room_figures
from hrir.dsp.filter_bank import OCTAVES_HZ
from hrir.dsp.room.parameters import Flag, room_parameters
from hrir.exchange.loading import load_set
from tests.support import decays, needs

pytestmark = pytest.mark.filterwarnings("error", "ignore:numpy.ndarray size changed")
RATE = 48000
FIGURES = ("edt_s", "t20_s", "t30_s", "c50_db", "c80_db", "drr_db")


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def decay(time_s, length_s):
    times = np.arange(round(length_s * RATE)) / RATE
    return noise(len(times), 1) * 10 ** (-3 * times / time_s)


@pytest.mark.parametrize("rate", [16000, 44100, 48000])
@pytest.mark.parametrize("time_s", [0.5, 2.0])
def test_an_exponential_decay_gives_its_closed_forms(rate, time_s):
    found = room_parameters(decays.tones(time_s, rate), rate)
    assert found.bands_hz.tolist() == [hz for hz in OCTAVES_HZ if hz * 1.42 < rate / 2]
    assert not found.flags.any()
    assert found.t20_s == pytest.approx(time_s, rel=0.02)
    assert found.t30_s == pytest.approx(time_s, rel=0.02)
    assert found.edt_s[2:] == pytest.approx(time_s, rel=0.02)
    early = found.curve_times_s < time_s / 2
    line_db = -60 * found.curve_times_s[early] / time_s
    assert found.curves_db[4, early] == pytest.approx(line_db, abs=0.5)


@pytest.mark.parametrize("band", range(2, 8))
@pytest.mark.parametrize("time_s", [0.5, 2.0])
def test_clarity_of_an_exponential_decay(band, time_s):
    # One tone alone: the abrupt start of others would add early energy to its octave.
    times = np.arange(round(time_s * 44100)) / 44100
    tone = np.cos(2 * np.pi * 62.5 * 2**band * times) * 10 ** (-3 * times / time_s)
    found = room_parameters(tone, 44100)
    for clarity, split_s in ((found.c50_db, 0.05), (found.c80_db, 0.08)):
        exact_db = 10 * np.log10(10 ** (6 * split_s / time_s) - 1)
        assert clarity[band] == pytest.approx(exact_db, abs=0.2)


def test_direct_to_reverberant_ratio_of_an_impulse_and_flat_reverberation():
    rows = np.random.default_rng(2).standard_normal((12, RATE))
    rows *= 10 ** (-6 * np.arange(RATE) / RATE)
    rows[:, :400] = 0
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    rows[:, 100] = 2
    assert room_parameters(rows, RATE).drr_db.mean(axis=0)[2:] == pytest.approx(6.02, abs=0.6)


def test_pre_delay_is_flagged_and_changes_nothing():
    response = decay(0.5, 1)
    plain, late = (room_parameters(np.pad(response, (n, 0)), RATE) for n in (480, 14400))
    assert (late.flags == plain.flags | Flag.PRE_DELAY).all()
    assert not (plain.flags & Flag.PRE_DELAY).any()
    assert late.onset_s == pytest.approx(0.3, abs=1e-4)
    assert np.isfinite(plain.c50_db).all()
    for name in FIGURES:
        np.testing.assert_allclose(getattr(late, name), getattr(plain, name))


@pytest.mark.parametrize("fade", [0, 0.1, 0.3])
@pytest.mark.parametrize("floor_db", [-10, -20, -30, -40, -60])
def test_noise_gives_the_right_time_or_none(floor_db, fade):
    clean = decay(0.6, 2)
    response = clean + noise(len(clean)) * 10 ** (floor_db / 20)
    count = round(fade * len(clean))
    response[len(clean) - count :] *= np.hanning(2 * count)[count:]
    found, truth = room_parameters(response, RATE), room_parameters(clean, RATE)
    for name in FIGURES[:3]:
        assert not (np.abs(getattr(found, name) / getattr(truth, name) - 1)[2:] > 0.1).any()
    if floor_db == -60:
        assert found.t30_s[2:] == pytest.approx(truth.t30_s[2:], rel=0.02)
    else:
        assert np.isnan(found.t30_s[2:]).all()
        assert (found.flags[4:] & Flag.NOISE).all()


@pytest.mark.parametrize("length_s", [0.01, 0.2, 0.45, 0.65])
def test_a_decay_cut_short_is_flagged_even_when_padded(length_s):
    found = room_parameters(np.pad(decays.tones(1, RATE)[: int(length_s * RATE)], (0, RATE)), RATE)
    assert np.isnan(found.t30_s).all()
    assert (found.flags & Flag.CUT_SHORT).all()
    assert not (np.abs(found.t20_s - 1) > 0.02).any()


def test_what_is_no_decay_gives_no_figure():
    rows = np.zeros((7, RATE))
    rows[1, 5], rows[2, 5], rows[3, 9], rows[4], rows[5] = np.nan, np.inf, 1, noise(RATE), 1
    rows[6] = decay(0.5, 1)[::-1]
    found = room_parameters(rows, RATE)
    assert found.flags.all()
    assert (found.flags[:3] == Flag.NO_SIGNAL).all()
    assert all(np.isnan(getattr(found, name)).all() for name in FIGURES)


def test_an_anechoic_response_does_not_give_the_filters_own_decay():
    response = noise(RATE) * 1e-6
    response[100] = 1
    found = room_parameters(response, RATE)
    assert found.flags.all()
    assert all(np.isnan(getattr(found, name)).all() for name in FIGURES)


@pytest.mark.filterwarnings("ignore")
def test_the_surrey_room_agrees_with_a_plain_schroeder_integral():
    with pytest.warns(UserWarning, match="ears may be swapped"):
        data = load_set(needs.shared("sofa/UniS_Room_A_BRIR_16k.sofa"))
    data = data.subset(np.arange(0, 37, 4))
    found = room_figures(data)
    for band, hz in ((3, 500), (4, 1000)):
        sos = signal.butter(3, [hz / 2**0.5, hz * 2**0.5], "band", fs=16000, output="sos")
        for at in np.ndindex(len(data), 2):
            curve = np.cumsum(signal.sosfilt(sos, data.responses[:][at])[::-1] ** 2)[::-1]
            curve_db = 10 * np.log10(curve / curve[0])
            inside = np.flatnonzero((curve_db < -5) & (curve_db > -35))
            plain_s = -60 / np.polyfit(inside / 16000, curve_db[inside], 1)[0]
            assert found.t30_s[at][band] == pytest.approx(plain_s, rel=0.05)
