"""D50, centre time, level, STI, IACC and single numbers, against closed forms and plain sums."""

from dataclasses import replace

import numpy as np
import pyfar
import pyrato
import pytest

from hrir.analysis import room_figures
from hrir.analysis.figures import FIGURES, in_band, single_number, spread
from hrir.dsp.filter_bank import filter_bank
from hrir.dsp.room import lundeby
from hrir.dsp.room.parameters import Flag, RoomParameters, room_parameters
from hrir.dsp.samples import block_energies
from hrir.errors import InputError
from hrir.exchange.loading import load_set
from hrir.geometry.frames import make_points
from hrir.sets.response_set import Receiver, ResponseSet
from tests.support import decays, needs, rough

pytestmark = pytest.mark.filterwarnings("error", "ignore:numpy.ndarray size", "ignore:Lundeby")
RATE = 48000
MODULATIONS_HZ = np.array([0.63, 0.8, 1, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 8, 10, 12.5])
SURREY_WITHIN = {"c50_db": 0.2, "c80_db": 0.2, "d50": 0.03, "level_db": 0.05}
SURREY_WITHIN |= {"iacc_early": 0.01, "iacc_late": 0.01}
EARS = (Receiver("left", (0, 0.09, 0)), Receiver("right", (0, -0.09, 0)))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def falling(time_s, length_s, rate=RATE):
    return 10 ** (-3 * np.arange(round(length_s * rate)) / rate / time_s)


def tone(hz, time_s, rate=RATE):
    envelope = falling(time_s, 1.5 * time_s, rate)
    return np.cos(2 * np.pi * hz * np.arange(len(envelope)) / rate) * envelope


def exact_sti(time_s):
    """Houtgast and Steeneken's modulation transfer of a decay that is the same in all octaves."""
    return index_of(1 / np.hypot(1, 2 * np.pi * MODULATIONS_HZ * time_s / np.log(1e6)))


def index_of(kept):
    return np.mean(np.clip(10 * np.log10(kept / (1.000001 - kept)), -15, 15) + 15) / 30


def pyratos_sti(response):
    padded = np.pad(response, (0, max(2 * RATE - len(response), 0)))
    return pyrato.parameters.speech_transmission_index_indirect(pyfar.Signal(padded, RATE)).item()


@pytest.mark.parametrize("rate", [44100, 48000])
@pytest.mark.parametrize(
    ("bands", "hz", "time_s"),
    [("octave", hz, time_s) for hz in (500, 1000, 8000) for time_s in (0.4, 2)]
    + [("third", 1250, 1), ("third", 5000, 0.4)],
)
def test_an_exponential_decay_gives_its_closed_forms(bands, hz, time_s, rate):
    found = room_parameters(tone(hz, time_s, rate) / 8, rate, bands)
    constant_s = time_s / np.log(1e6)
    assert in_band(found, "d50", hz) == pytest.approx(1 - np.exp(-0.05 / constant_s), rel=0.02)
    assert in_band(found, "ts_s", hz) == pytest.approx(constant_s, rel=0.02)
    assert in_band(found, "t30_s", hz) == pytest.approx(time_s, rel=0.02)
    # A Butterworth filter of order 4 passes this much more white noise than its width.
    width = hz * (0.7046 if bands == "octave" else 0.2308) * np.pi / 8 / np.sin(np.pi / 8)
    gain = constant_s * rate / 2 / 64 / (2 * width / rate)
    assert 10 ** (in_band(found, "level_db", hz) / 10) == pytest.approx(gain, rel=0.02)


@pytest.mark.slow
def test_closed_forms_hold_in_the_bass_whatever_the_filters_delay():
    """A tone that is cut at 50 ms spills out of a narrow band; noise gains what it spills."""
    rate, constant_s = 1000, 1 / np.log(1e6)
    found = room_parameters(noise(400, 1500) * falling(1, 1.5, rate), rate, "third")
    for name, exact in (("ts_s", constant_s), ("d50", 1 - np.exp(-0.05 / constant_s))):
        values = getattr(found, name)
        energies = 10 ** (found.level_db / 10) * np.isfinite(values)
        assert np.nansum(values * energies) / np.nansum(energies) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("floor", [1e-7, 1e-4])
@pytest.mark.parametrize(("delay_s", "gain"), [(0.1, 1), (0.3, 0.5), (0.7, 0.2)])
def test_an_echo_out_of_the_noise_counts(delay_s, gain, floor):
    response = floor * noise(RATE)
    response[[200, 200 + round(delay_s * RATE)]] += 1, gain
    found, share = room_parameters(response, RATE), gain**2 / (1 + gain**2)
    kept = np.abs(1 - share + share * np.exp(2j * np.pi * MODULATIONS_HZ * delay_s))
    assert found.sti == pytest.approx(index_of(kept), abs=0.02)
    assert found.level_db[2:] == pytest.approx(10 * np.log10(1 + gain**2), abs=0.1)
    assert not (np.abs(found.d50[2:] / (1 - share) - 1) > 0.02).any()


def test_a_knock_during_the_sweep_is_no_echo():
    clean = noise(2 * RATE, seed=1) * falling(0.5, 2) + 1e-3 * noise(2 * RATE)
    clean[0] = 60
    times = np.arange(RATE) / RATE  # Deconvolved, it is a sweep downwards.
    knock = np.sin(2 * np.pi * 20000 / 6 * np.exp(-6 * times)) * np.exp(-3 * times)
    found = room_parameters(np.array([clean, clean + np.pad(knock / 4, (36000, 12000))]), RATE)
    assert found.ts_s[1, 3:] == pytest.approx(found.ts_s[0, 3:], abs=0.005)


@pytest.mark.parametrize("floor", [1e-3, 1e-2])
@pytest.mark.parametrize(("gain", "at"), [(0.25, 36000), (1, 12000), (1, 36000)])
def test_a_band_that_a_loud_knock_spoils_is_withheld(gain, at, floor):
    clean = noise(2 * RATE, seed=1) * falling(0.5, 2) + floor * noise(2 * RATE)
    clean[0], times = 60, np.arange(RATE) / RATE
    knock = gain * np.sin(2 * np.pi * 20000 / 6 * np.exp(-6 * times)) * np.exp(-3 * times)
    found = room_parameters(np.array([clean, clean + np.pad(knock, (at, RATE - at))]), RATE)
    assert not (np.abs(found.ts_s[1] - found.ts_s[0]) > 0.005).any()
    assert not (np.abs(found.t30_s[1] / found.t30_s[0] - 1) > 0.05).any()
    assert found.flags[1][np.isnan(found.ts_s[1])].all()


@pytest.mark.parametrize("floor_db", [-20, -30, -40])
def test_noise_and_an_early_end_give_the_right_figure_or_none(floor_db):
    clean = noise(2 * RATE, seed=1) * falling(0.8, 2)
    noisy = clean + noise(2 * RATE) * 10 ** (floor_db / 20)
    short = clean * (falling(0.8, 2) > 10 ** ((floor_db + 10) / 20))
    truth, found = room_parameters(clean, RATE), room_parameters(np.array([noisy, short]), RATE)
    for name, most in (("d50", 0.03), ("ts_s", 0.004), ("level_db", 0.3)):
        errors = np.abs(getattr(found, name) - getattr(truth, name))[:, 3:]
        assert not (errors > most).any()
        assert found.flags[:, 3:][np.isnan(errors)].all()
        assert floor_db > -40 or np.isfinite(errors).all()
    assert not (np.abs(found.sti - truth.sti) > 0.02).any()
    assert (np.isnan(found.sti) == found.sti_flags.astype(bool)).all()
    assert floor_db > -30 or np.isfinite(found.sti[0])


@pytest.mark.parametrize("bands", ["octave", "third"])
@pytest.mark.parametrize("time_s", [0.3, 0.6, 1.2, 3])
def test_sti_of_an_exponential_decay_however_short_its_file(time_s, bands):
    found = room_parameters(decays.tones(time_s, RATE)[: round(time_s * RATE)], RATE, bands)
    assert found.sti == pytest.approx(exact_sti(time_s), abs=0.02)


@pytest.mark.slow
def test_sti_agrees_with_pyrato_until_there_is_noise():
    clean = noise(2 * RATE, seed=1) * falling(0.5, 2)
    clean[:: RATE // 8][:3] += 30, 0, 20
    noisy = clean + 0.04 * noise(2 * RATE)
    theirs = pyratos_sti(clean)
    assert room_parameters(np.array([clean, noisy]), RATE).sti == pytest.approx(theirs, abs=0.01)
    assert pyratos_sti(noisy) < theirs - 0.02
    with pytest.raises(ValueError, match=r"1\.6 seconds"):
        pyrato.parameters.speech_transmission_index_indirect(pyfar.Signal(clean[:RATE], RATE))


@pytest.mark.slow
def test_sti_of_a_real_room_agrees_with_pyrato():
    room = rough.living_room()
    assert room_parameters(room, RATE).sti == pytest.approx(pyratos_sti(room), abs=0.01)


def test_sti_is_withheld_with_its_reason():
    short = room_parameters(decays.tones(2, RATE)[: RATE // 2], RATE)
    narrow = room_parameters(decays.tones(0.5, 22050), 22050)
    hummed = noise(RATE) * falling(0.5, 1) + 0.05 * np.sin(np.arange(RATE) * 2 * np.pi * 120 / RATE)
    reasons = (
        (short, Flag.CUT_SHORT),
        (narrow, Flag.LOW_RATE),
        (room_parameters(hummed, RATE), Flag.NOISE),
    )
    for found, flag in reasons:
        assert np.isnan(found.sti)
        assert found.sti_flags == flag


def test_a_click_has_no_decay_but_a_level_and_is_understood():
    found = room_parameters(np.eye(1, RATE, 100)[0] / 2 + 1e-6 * noise(RATE), RATE)
    assert found.level_db == pytest.approx(-6.02, abs=0.02)
    assert found.sti == pytest.approx(1, abs=0.01)


def test_lundebys_method_agrees_with_pyrato():
    bank, rng = filter_bank(RATE, "octave"), np.random.default_rng(3)
    for _ in range(10):
        response = rng.standard_normal(RATE) * falling(rng.uniform(0.3, 1), 1)
        response += rng.standard_normal(RATE) * 10 ** -rng.uniform(1.8, 4)
        energies = np.array([block_energies(band, 48) for band in bank.filtered(response)])[2:]
        data = pyfar.TimeData(energies, np.arange(1000) / 1000)
        theirs = pyrato.edc.intersection_time_lundeby(data, bank.bands_hz[2:], is_energy=True)
        np.testing.assert_allclose(
            lundeby.crossing_points(energies, 0.001, bank.bands_hz[2:]), theirs
        )


def ears(early, late, lag=0, floor=0.0, rate=RATE):
    """With those correlations: the ears' other shares are tones that the octaves hold apart."""
    times = np.arange(rate) / rate
    shared = np.where(times < 0.08, early, late)
    octaves_hz = np.array([[500], [1000], [2000], [4000]])
    common, own = (np.cos(2 * np.pi * octaves_hz * f * (times - lag)).sum(0) for f in (0.9, 1.1))
    left = np.cos(2 * np.pi * octaves_hz * 0.9 * times).sum(0)
    both = np.array([left, shared * common + np.sqrt(1 - shared**2) * own]) * falling(1, 1, rate)
    return both + floor * noise(2, rate)


@pytest.mark.parametrize(("rate", "lag_s"), [(48000, 0), (16000, 0.00044)])
@pytest.mark.parametrize(("early", "late"), [(0.9, 0.5), (0.6, 1)])
def test_iacc_is_the_share_that_the_ears_have_in_common(early, late, rate, lag_s):
    found = room_parameters(ears(early, late, lag_s, rate=rate), rate, ears=True)
    assert found.iacc_early[:, 4:7] == pytest.approx(early, rel=0.02)
    assert found.iacc_late[:, 4:7] == pytest.approx(late, rel=0.02)


@pytest.mark.parametrize("floor", [0.003, 0.03, 0.1])
def test_noise_does_not_pass_for_diffuse_sound(floor):
    both = noise(RATE, seed=1) * falling(0.5, 1) + floor * noise(2, RATE)
    found = room_parameters(both, RATE, ears=True)
    assert not (np.array([found.iacc_early, found.iacc_late]) < 0.96).any()
    assert found.flags[np.isnan(found.iacc_late)].all()
    assert floor > 0.003 or np.isfinite(found.iacc_late[:, 2:]).all()


def test_iacc_takes_a_brir_and_counts_delays_that_are_held_apart():
    both = np.tile(noise(RATE) * falling(0.5, 1), (2, 2, 1))
    delays_s = np.array([[0.001, 0.0015], [0, 0.004]])
    points = make_points([(0, 0, 2), (90, 0, 2)])
    data = ResponseSet(both, RATE, points, EARS, "brir", delays_s=delays_s)
    within, beyond = room_figures(data).iacc_late[:, 0, 6]
    assert within > 0.97
    assert beyond < 0.3
    assert np.isnan(room_figures(replace(data, kind="room")).iacc_early).all()


@pytest.mark.slow
@pytest.mark.parametrize("bands", ["octave", "third"])
def test_the_surrey_room_agrees_with_sums_over_its_spectra(bands):
    """No filter runs here, and nothing is done about noise: parts are weighted in frequency."""
    with pytest.warns(UserWarning, match="ears may be swapped"):
        data = load_set(needs.shared("sofa/UniS_Room_A_BRIR_16k.sofa"))
    data = data.subset(np.arange(0, 37, 1 if bands == "octave" else 4))
    found, size = room_figures(data, bands=bands), 16000
    responses, starts = data.responses[:].astype(float), np.round(found.onset_s * 16000)
    # ISO 3382-1 starts a response where it first comes within 20 dB of its peak.
    loud = np.abs(responses) > np.abs(responses).max(axis=-1, keepdims=True) / 10
    assert np.median(np.abs(starts - loud.argmax(axis=-1))) <= 2
    since_s = (np.arange(data.samples) - starts[..., None]) / 16000
    first_s = since_s.max(axis=1, keepdims=True)
    warped = np.tan(np.pi * np.maximum(np.arange(8001), 1e-3) / 16000)
    for hz in (500, 1000, 2000, 4000):
        edge = 10 ** (0.15 if bands == "octave" else 0.05)
        centre = 10 ** (round(10 * np.log10(hz)) / 10)
        low, high = np.tan(np.pi * centre * np.array([1 / edge, edge]) / 16000)
        weights = 1 / (1 + ((warped**2 - low * high) / (warped * (high - low))) ** 8)

        def energy(part, weights=weights):
            return np.abs(np.fft.rfft(responses * part, size)) ** 2 @ weights

        def iacc(part, weights=weights):
            left, right = np.fft.rfft(responses * part, size).swapaxes(0, 1)
            lags = np.fft.irfft(left * right.conj() * weights, 16 * size)[:, np.r_[-256:257]]
            return np.abs(lags).max(-1) * 8 * size / np.sqrt(energy(part).prod(axis=-1))

        plain, timed = np.fft.rfft([responses, responses * since_s], size)
        plainly = {
            "c50_db": 10 * np.log10(energy(since_s < 0.05) / energy(since_s >= 0.05)),
            "c80_db": 10 * np.log10(energy(since_s < 0.08) / energy(since_s >= 0.08)),
            "d50": energy(since_s < 0.05) / energy(True),
            "ts_s": (timed * plain.conj()).real @ weights / energy(True),
            "level_db": 10 * np.log10(energy(True) / weights.sum()),
            "iacc_early": iacc(first_s < 0.08)[:, None],
            "iacc_late": iacc(first_s >= 0.08)[:, None],
        }
        for name, values in plainly.items():
            most = 0.02 * values if name == "ts_s" else SURREY_WITHIN[name]
            assert (np.abs(in_band(found, name, hz) - values) < most).all(), (name, hz)
    assert (found.sti_flags == Flag.LOW_RATE).all()


@pytest.mark.parametrize(
    ("bands", "used_hz"), [("octave", [500, 1000]), ("third", [400, 500, 630, 800, 1000, 1250])]
)
def test_a_single_number_is_the_mean_of_the_middle_bands_or_withheld(bands, used_hz):
    room = RoomParameters.withheld((4, 1, RATE), RATE, bands)
    room.t30_s[:] = np.array([1, 2, 3, 4])[:, None, None] * room.bands_hz
    room.t30_s[3, 0, room.bands_hz == 500] = np.nan
    over = spread(single_number(room, "t30_s") / np.mean(used_hz))
    assert (over.mean, over.deviation, over.least, over.most) == pytest.approx((2, 1, 1, 3))
    assert (over.count, over.withheld) == (3, 1)
    assert all(single_number(room, name).shape == (4, 1) for name in FIGURES)

    narrow = RoomParameters.withheld((1, 1, 2600), 2600, bands)
    narrow.t30_s[:] = 1
    assert np.isnan(single_number(narrow, "t30_s")).all()


def test_progress_counts_responses_and_blocks_do_not_mix_them(monkeypatch):
    monkeypatch.setattr("hrir.sets.response_set.BLOCK_VALUES", 4 * 8000)
    responses = decays.tones(0.5, 8000) * np.arange(1, 11).reshape(5, 2, 1)
    data, seen = ResponseSet(responses, 8000, make_points([(0, 0, 2)] * 5), EARS, "room"), []
    levels_db = room_figures(data, progress=lambda *both: seen.append(both)).level_db[..., 3]
    assert seen == [(done, 10) for done in range(1, 11)]
    assert (levels_db - levels_db[0, 0]).ravel() == pytest.approx(20 * np.log10(range(1, 11)))
    with pytest.raises(InputError, match='Give "octave" or "third"'):
        room_figures(data, bands="thirds")
