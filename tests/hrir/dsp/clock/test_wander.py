from functools import cache

import numpy as np
import pytest
from scipy import signal

from hrir.dsp.clock.sample_clock import DropoutError, SampleClock, WanderError
from hrir.dsp.sweeps.chain import Chain
from hrir.dsp.sweeps.excitation import make_excitation
from hrir.dsp.sweeps.stimulus import Stimulus
from tests.hrir.dsp.sweeps.test_chain import EARS, RATE, take
from tests.support.truth import aligned_error_db, error_db, record, room, sample_at, through

LATENCY = 3210.37


@cache
def cabled(timing, duration_s=1.0, repeats=1, kind="exponential"):
    excitation = make_excitation(kind, RATE, 20, 21000, duration_s, -18, 0.02)
    played = Stimulus(excitation, 960, timing, repeats)
    return Chain(played), take(played, 20, LATENCY, noise=0)


@cache
def live_room():
    """Markers with only 0.02 s of silence after them, in a room that rings for 0.5 s."""
    chain = cabled("acoustic")[0]
    sound = through(chain.stimulus.speaker_signal(), room(RATE, 0.5, 0.5, channels=2))
    return chain, record(sound, 20, LATENCY)


def noisy(samples):
    return (samples + 1e-5 * np.random.default_rng(1).standard_normal(samples.shape)).astype("f4")


def wandering(samples, ppm=30, hz=0.5, phase=0.3):
    n = np.arange(samples.shape[1])
    size = ppm * 1e-6 * RATE / (2 * np.pi * hz)
    return noisy(sample_at(samples, n + size * np.sin(2 * np.pi * (hz * n / RATE + phase)), 24))


def error(chain, samples, clock, measure=error_db):
    return measure(chain.deconvolve(samples[:2], clock).responses(960)[0], EARS, RATE)


def slipped(chain, samples, share):
    stimulus = chain.stimulus
    at = int(LATENCY + stimulus.starts()[0] + share * len(stimulus.excitation.signal))
    return np.delete(samples, at, axis=-1)


@pytest.mark.parametrize(("ppm", "hz"), [(2, 0.5), (30, 0.5), (200, 1), (30, 4)])
@pytest.mark.parametrize("kind", ["exponential", "pink"])
def test_pulses_follow_a_wandering_clock(ppm, hz, kind):
    chain, steady = cabled("explicit", kind=kind)
    samples = wandering(steady, ppm, hz)
    clock = chain.loopback_clock(samples[2])
    assert clock.wander_ppm == pytest.approx(ppm, rel=0.3)
    assert error(chain, samples, clock) < -60


@pytest.mark.slow
def test_the_compensation_filter_gives_way_to_a_bend():
    chain, steady = cabled("explicit")
    samples = wandering(steady)
    by_filter = Chain(chain.stimulus, compensation="filter")
    assert error(by_filter, samples, chain.loopback_clock(samples[2])) < -70


@pytest.mark.slow
@pytest.mark.parametrize(("duration_s", "repeats"), [(3.0, 1), (1.0, 2)])
def test_a_looped_back_sweep_follows_a_wandering_clock(duration_s, repeats):
    chain, steady = cabled("implicit", duration_s, repeats)
    samples = wandering(steady)
    clock = chain.loopback_clock(-samples[2])
    assert clock.wander_ppm == pytest.approx(35, abs=10)
    straight = SampleClock(clock.offset, clock.drift_ppm)
    assert error(chain, samples, clock) < min(-25, error(chain, samples, straight) - 15)


@pytest.mark.slow
def test_one_short_looped_back_sweep_shows_wander_in_most_of_its_swing():
    chain, steady = cabled("implicit")
    takes = [wandering(steady[2:], phase=phase)[0] for phase in np.arange(8) / 16]
    assert sum(3 < chain.loopback_clock(take).wander_ppm < 60 for take in takes) >= 6


@pytest.mark.slow
@pytest.mark.parametrize("timing", ["explicit", "implicit"])
@pytest.mark.parametrize("repeats", [1, 2])
def test_a_converters_filters_and_crosstalk_are_no_wander(timing, repeats):
    chain, steady = cabled(timing, 1.0, repeats)
    coupled = signal.lfilter(*signal.butter(1, 20, "high", fs=RATE), steady[2] + 3e-4 * steady[0])
    cable = signal.sosfilt(signal.ellip(8, 0.05, 80, 21500, fs=RATE, output="sos"), coupled)
    clock = chain.loopback_clock(noisy(cable))
    assert (clock.wander_ppm, clock.bend) == (0, None)


@pytest.mark.parametrize("timing", ["explicit", "implicit", "acoustic"])
@pytest.mark.parametrize("ppm", [0, 30])
def test_a_slip_of_one_sample_is_a_dropout_whatever_the_clock(timing, ppm):
    chain, steady = cabled(timing)
    samples = wandering(steady, ppm)
    for share in (0.35, 0.5, 0.7, 0.95):
        short = slipped(chain, samples, share)
        with pytest.raises(DropoutError):
            chain.rough_clock(short[:2]) if timing == "acoustic" else chain.loopback_clock(short[2])


@pytest.mark.slow
def test_markers_work_in_a_room_that_outlasts_their_silence():
    chain, samples = live_room()
    assert chain.rough_clock(noisy(samples)).drift_ppm == pytest.approx(20, abs=0.1)
    for share in (-0.005, 0.1, 0.6):  # The first two leave no click to go by.
        with pytest.raises(DropoutError):
            chain.rough_clock(slipped(chain, noisy(samples), share))


@pytest.mark.slow
@pytest.mark.parametrize(("ppm", "hz"), [(2, 0.2), (17, 0.7), (30, 0.5)])
def test_markers_do_not_take_wander_for_a_dropout(ppm, hz):
    chain, samples = live_room()
    for phase in (0.05, 0.3, 0.55, 0.9):
        clock = chain.rough_clock(wandering(samples, ppm, hz, phase))
        assert clock.drift_ppm == pytest.approx(20, abs=ppm)
        assert clock.wander_ppm <= 1.2 * ppm


def test_markers_follow_a_drift_that_changes_evenly():
    chain, steady = cabled("acoustic")
    n = np.arange(steady.shape[1])
    samples = noisy(sample_at(steady[:2], n + 20e-6 * n**2 / RATE, 24))
    clock = chain.on_arrival(samples, chain.rough_clock(samples), 190)
    assert clock.wander_ppm == pytest.approx(25, abs=5)
    assert error(chain, samples, clock, aligned_error_db) < -50


@pytest.mark.slow
def test_repeats_are_brought_into_step_with_no_cable():
    chain, steady = cabled("acoustic", 0.5, 3)
    samples = wandering(steady[:2], 60)
    found = chain.deconvolve(samples, chain.on_arrival(samples, chain.rough_clock(samples), 190))
    ratio = np.fft.rfft(found.responses(960)[0, 1])[4:320] / np.fft.rfft(EARS[1])[4:320]
    assert np.abs(20 * np.log10(np.abs(ratio))).max() < 0.1


@pytest.mark.parametrize(
    ("timing", "kind", "ppm", "hz"),
    [("acoustic", "mls", 60, 0.5), ("explicit", "exponential", 1500, 13)],
)
def test_wander_that_cannot_be_followed_is_named(timing, kind, ppm, hz):
    chain, steady = cabled(timing, kind=kind)
    samples = wandering(steady, ppm, hz)
    with pytest.raises(WanderError, match=r"resampler, Bluetooth or a USB microphone.*wired"):
        chain.rough_clock(samples[:2]) if timing == "acoustic" else chain.loopback_clock(samples[2])
