import numpy as np
import pytest
from scipy import signal

from hrir.dsp.clock.sample_clock import SampleClock
from hrir.dsp.sweeps.chain import Chain
from hrir.dsp.sweeps.excitation import make_excitation
from hrir.dsp.sweeps.noise_extension import CROSSFADE_S, extend, noise_sample
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.errors import InputError
from tests.support.truth import room, through

RATE = 48000
OCTAVES = 1000 * 2.0 ** np.arange(-4, 5)
METHODS = pytest.mark.parametrize("method", ["bands", "erb"])


def background(seconds, seed=0, channels=1):
    """Hiss under noise that falls by 6 dB an octave, with rumble and an offset."""
    white = np.random.default_rng(seed).standard_normal((3, channels, round((seconds + 1) * RATE)))
    falling = signal.sosfilt(signal.butter(1, 100, fs=RATE, output="sos"), white[1])
    rumble = signal.sosfilt(signal.butter(4, 15, fs=RATE, output="sos"), white[2])
    return (1e-4 * (white[0] + 30 * falling + 300 * rumble) + 0.01)[:, RATE:]


def octaves_db(x):
    frequency, power = signal.periodogram(x, RATE, ("tukey", 0.2))
    bands = [(frequency > at / 2**0.5) & (frequency < at * 2**0.5) for at in OCTAVES]
    return 10 * np.log10(np.stack([power[..., band].mean(-1) for band in bands], -1))


def floor_errors_db(method, seed):
    """Octave floors from 1 to 2 s against a full recording's, for a cut 0.1 s after the sweep."""
    played = Stimulus(make_excitation("exponential", RATE, 20, 23800, 3, -18), 2 * RATE, lead=RATE)
    full = through(played.speaker_signal(), room(RATE, 0.6, 1, seed))[:, : 6 * RATE]
    full = (full + background(6, seed)).astype("f4")
    short = full[:, : round(4.1 * RATE)]
    if method:
        noise, _ = noise_sample(short, RATE, 4 * RATE, RATE)
        short = extend(short, noise, RATE, 6 * RATE, method, seed)
    ours, theirs = (
        Chain(played).deconvolve(x, SampleClock(0)).window(RATE, RATE) for x in (short, full)
    )
    return (octaves_db(ours) - octaves_db(theirs))[0]


@pytest.mark.slow
@METHODS
@pytest.mark.parametrize("seed", range(4))
def test_late_noise_floor_is_a_full_recordings(method, seed):
    assert np.abs(floor_errors_db(method, seed)).max() < 1.5


def test_without_extension_the_floor_collapses():
    assert floor_errors_db(None, 0).min() < -20


@METHODS
def test_50_ms_of_noise_match_each_channel_in_spite_of_rumble(method):
    true = background(2, channels=2) * [[1], [0.1]]
    made = extend(true[:, :2400], true[:, :2400], RATE, 2 * RATE, method)
    # 50 ms of the 1 kHz octave fix its level to about 1 dB.
    assert np.abs(octaves_db(made) - octaves_db(true))[:, 4:].max() < 3


@METHODS
def test_cross_fade_keeps_power_offset_and_all_before_it(method):
    recording = (5 + np.random.default_rng(1).standard_normal((16, 9600))).astype("f4")
    made = extend(recording, recording, RATE, 12000, method)
    first = 9600 - round(CROSSFADE_S * RATE)
    assert made.dtype == np.float32
    np.testing.assert_array_equal(made[:, :first], recording[:, :first])
    blocks = made[:, first:].reshape(16, -1, 600)
    np.testing.assert_allclose(blocks.std((0, 2)), 1, atol=0.04)
    np.testing.assert_allclose(blocks.mean((0, 2)), 5, atol=0.05)
    np.testing.assert_array_equal(made, extend(recording, recording, RATE, 12000, method))
    assert not np.array_equal(made, extend(recording, recording, RATE, 12000, method, seed=1))


@METHODS
def test_silence_continues_as_silence(method):
    assert not extend(np.ones((1, 100)), np.zeros((1, 2400)), RATE, 900, method)[:, 100:].any()


def test_long_enough_recording_is_only_cut():
    recording = background(0.1).astype("f4")
    np.testing.assert_array_equal(extend(recording, recording, RATE, 99), recording[:, :99])


def test_noise_of_other_channels_is_refused():
    with pytest.raises(InputError, match="1 channels of 50 frames"):
        extend(np.ones((2, 50)), np.ones((1, 50)), RATE, 100)


@pytest.mark.parametrize("seed", range(5))
def test_steady_end_is_preferred(seed):
    recording = background(2, seed, channels=4)
    noise, place = noise_sample(recording, RATE // 2, RATE, RATE)
    assert place == "end"
    np.testing.assert_array_equal(noise, recording[:, -RATE // 2 :])


@pytest.mark.parametrize("reverberation_s", [1.5, 8])
def test_decaying_end_gives_way_to_the_start_after_its_silence(reverberation_s):
    recording = background(1.7)
    recording[:, RATE:] += 10 * room(RATE, reverberation_s, 0.7)
    recording[:, :1000] = 0
    noise, place = noise_sample(recording, 3400, RATE, RATE)
    assert place == "start"
    np.testing.assert_array_equal(noise, recording[:, 1000:3400])
    assert noise_sample(recording, 1000, RATE, RATE) is None


def test_a_knock_is_not_noise():
    recording = background(2)
    recording[:, -3000] += 0.1
    assert noise_sample(recording, 0, RATE, RATE) is None


def test_silence_has_no_noise():
    assert noise_sample(np.zeros((2, 2 * RATE)), RATE // 2, RATE, RATE) is None
    assert noise_sample(background(0.1), -5, RATE, RATE) is None
