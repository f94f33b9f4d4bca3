import numpy as np
import pytest
from scipy import signal

from hrir.dsp.room.decay_extrapolation import continue_decay

RATE = 48000
TIME = np.arange(3 * RATE) / RATE
REVERBERATION_S = {125: 1.6, 250: 1.45, 500: 1.3, 1000: 1.1, 2000: 0.95, 4000: 0.8, 8000: 0.65}
FLOOR_DB = -50


def hall(seed, floor_db=FLOOR_DB):
    """Octaves of unit white noise, each with its own decay; and the same over a noise floor."""
    white, floor = np.random.default_rng(seed).standard_normal((2, len(TIME)))
    octave = np.round(np.log2(np.maximum(np.fft.rfftfreq(len(TIME), 1 / RATE), 1) / 1000))
    octave = np.minimum(octave, 3)
    clean = sum(
        np.fft.irfft(np.fft.rfft(white) * (1000 * 2**octave == centre)) * 10 ** (-3 * TIME / time_s)
        for centre, time_s in REVERBERATION_S.items()
    )
    return clean[None], (clean + 10 ** (floor_db / 20) * floor)[None]


def late_decay(response, centre):
    """Reverberation time and level in an octave's middle, from the floor to 35 dB under it."""
    band = signal.butter(6, [centre / 1.25, centre * 1.25], "band", fs=RATE, output="sos")
    fall_db = 60 * TIME / REVERBERATION_S[centre]
    late = (fall_db > -FLOOR_DB) & (fall_db < 35 - FLOOR_DB)
    power = signal.sosfiltfilt(band, response[0])[late] ** 2
    slope = np.polyfit(TIME[late], 10 * np.log10(power), 1)[0]
    return -60 / slope, 10 * np.log10(np.mean(power * 10 ** (fall_db[late] / 10)))


@pytest.mark.slow
def test_decay_goes_on_at_each_bands_slope_and_level():
    found, true = [], []
    for seed in range(4):
        clean, noisy = hall(seed)
        continued, _ = continue_decay(noisy, RATE, seed + 10)
        found.append([late_decay(continued, centre) for centre in REVERBERATION_S])
        true.append([late_decay(clean, centre) for centre in REVERBERATION_S])
    times_s, levels_db = np.mean(found, axis=0).T
    np.testing.assert_allclose(times_s, list(REVERBERATION_S.values()), rtol=0.1)
    np.testing.assert_allclose(levels_db, np.mean(true, axis=0)[:, 1], atol=3)


@pytest.mark.slow
def test_early_part_stays_and_no_band_keeps_its_floor():
    noisy = np.vstack([hall(0)[1], np.zeros(len(TIME))]).astype("f4")
    continued, from_s = continue_decay(noisy, RATE)
    assert 0.3 < from_s < 0.65 * 50 / 60
    first = round(from_s * RATE)
    np.testing.assert_array_equal(continued[:, :first], noisy[:, :first])
    assert not continued[1].any()
    assert 20 * np.log10(continued[0, -RATE // 2 :].std()) < FLOOR_DB - 40
    np.testing.assert_array_equal(continued, continue_decay(noisy, RATE)[0])
    assert not np.array_equal(continued, continue_decay(noisy, RATE, seed=1)[0])


NOISE = np.random.default_rng(0).standard_normal((2, RATE))


@pytest.mark.parametrize(
    "responses",
    [NOISE, 0 * NOISE, NOISE[:, :200], NOISE[:, :0], NOISE * 10 ** (-3 * TIME[:RATE])],
    ids=["steady", "silent", "short", "empty", "no floor"],
)
def test_nothing_to_continue(responses):
    continued, from_s = continue_decay(responses, RATE)
    assert from_s is None
    np.testing.assert_array_equal(continued, responses)
