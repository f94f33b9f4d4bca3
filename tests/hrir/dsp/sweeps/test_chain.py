from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from hrir.dsp.clock import loopback as drift
from hrir.dsp.clock.sample_clock import DropoutError, SampleClock, TimingError
from hrir.dsp.sweeps.chain import Chain
from hrir.dsp.sweeps.deconvolution import deconvolve
from hrir.dsp.sweeps.excitation import make_excitation
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.errors import InputError
from tests.support.truth import echoes, error_db, record, through

RATE = 48000
EARS = np.stack([echoes(RATE, 960, (190.3, 0.8), (260, -0.3)), echoes(RATE, 960, (221.7, 0.2))])


def stimulus(timing="explicit", kind="exponential", duration_s=0.5, **more):
    excitation = make_excitation(kind, RATE, 50, 21000, duration_s, -18, 0.02)
    return Stimulus(excitation, 960, timing, **more)


def take(played, drift_ppm=60.0, latency=3210.37, noise=1e-5, speaker=lambda x: x):
    ears = through(speaker(played.speaker_signal().astype(float)), EARS)
    cable = np.pad(played.loopback_signal(), (0, ears.shape[1] - played.frames()))
    return record(np.vstack([ears, cable]), drift_ppm, latency, noise)


def test_sweep_is_scipys_logarithmic_chirp():
    ours = make_excitation("exponential", RATE, 50, 21000, 1.0, -6).signal
    theirs = signal.chirp(np.arange(RATE) / RATE, 50, 1.0, 21000, "logarithmic", phi=-90)
    np.testing.assert_allclose(ours[300:-300], 10 ** (-6 / 20) * theirs[300:-300], atol=1e-5)
    assert abs(ours[0]) + abs(ours[-1]) < 1e-4


@pytest.mark.parametrize("kind", ["exponential", "linear", "mls", "white", "pink", "impulse"])
@pytest.mark.parametrize("timing", ["explicit", "acoustic"])
def test_nothing_exceeds_the_level(kind, timing):
    played = stimulus(timing, kind, repeats=2)
    for output in (played.speaker_signal(), played.loopback_signal()):
        assert 0.9999 < float(np.abs(output).max()) / 10 ** (-18 / 20) <= 1


def test_sweep_above_nyquist_is_refused():
    with pytest.raises(InputError, match=r"30000 Hz.*24000 Hz"):
        make_excitation("exponential", RATE, 50, 30000, 1, -18)


@pytest.mark.parametrize("drift_ppm", [0, 0.3, 60, -500, 500])
@pytest.mark.parametrize("timing", ["explicit", "implicit"])
def test_loopback_gives_the_true_response_with_no_alignment(timing, drift_ppm):
    played = stimulus(timing)
    recording = take(played, drift_ppm)
    clock = (drift.from_pulses if timing == "explicit" else drift.from_sweep)(recording[2], played)
    assert clock.drift_ppm == pytest.approx(drift_ppm, abs=0.02)
    assert abs(clock.drift_ppm - drift_ppm) < 5 * clock.uncertainty_ppm + 1e-3
    assert clock.offset == pytest.approx(3210.37, abs=4e-4)
    assert (
        error_db(Chain(played).deconvolve(recording[:2], clock).responses(960)[0], EARS, RATE) < -72
    )


def test_pulses_have_the_papers_timing_residual_through_a_real_looking_converter():
    played = stimulus(duration_s=2)
    converter = np.vstack(
        [
            signal.butter(1, 5, "high", fs=RATE, output="sos"),
            signal.butter(8, 22000, fs=RATE, output="sos"),
        ]
    )
    cable = -0.5 * signal.sosfilt(converter, played.loopback_signal())
    clock = drift.from_pulses(record(cable, 25, 777.5, 1e-5)[0], played)
    assert clock.residual < 0.002
    assert clock.drift_ppm == pytest.approx(25, abs=0.005)


def test_harmonics_stay_outside_the_response():
    played = stimulus()
    high_pass = signal.butter(2, 30, "high", fs=RATE, output="sos")

    def speaker(x):  # 1% of second harmonic, made at twice the rate so that it does not alias.
        squared = signal.resample_poly(signal.resample_poly(x, 2, 1) ** 2, 1, 2)
        return x + signal.sosfilt(high_pass, 0.16 * squared)

    recording = take(played, speaker=speaker)
    done = Chain(played).deconvolve(recording[:2], drift.from_pulses(recording[2], played))
    assert error_db(done.responses(960)[0], EARS, RATE) < -70
    second = done.window(-round(played.excitation.e_fold_s * np.log(2) * RATE), 960)
    assert np.abs(second[0]).max() > 0.003


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_short_way_gives_the_same_responses(seed):
    rng = np.random.default_rng(seed)
    kind = ("exponential", "linear", "exponential", "white")[seed % 4]
    excitation = make_excitation(kind, RATE, 50, rng.choice([16000, 24000]), 1.0, -18, 0.02)
    schedule, slots = (0, int(rng.integers(960, 1500))), 1 + seed % 2
    decay = 960 if seed < 8 else 24000
    played = Stimulus(excitation, decay, "none", 1 + seed % 3, schedule)
    sound = sum(played.speaker_signal(slot, slots) for slot in range(slots))
    clock = SampleClock(rng.uniform(300, 4000), rng.choice([0, 0, -120]))
    recording = record(through(sound, EARS), clock.drift_ppm, clock.offset, 1e-5, seed) + 0.01
    takes = [(recording, clock), (recording[::-1, 7:], replace(clock, offset=clock.offset - 6.5))]
    length = int(rng.integers(200, decay))
    whole = [Chain(played).deconvolve(x, its, slots).responses(length) for x, its in takes]
    short = [each.responses(length) for each in deconvolve(takes, played, slots, length=length)]
    np.testing.assert_allclose(short, whole, atol=1e-5 * np.abs(EARS).max())


def test_the_short_way_gives_the_true_response():
    played = stimulus()
    recording = take(played)
    found = deconvolve(
        [(recording[:2], drift.from_pulses(recording[2], played))], played, length=960
    )
    assert error_db(found[0].responses(960)[0], EARS, RATE) < -72


def test_a_converters_offset_is_not_in_the_response():
    played = stimulus()
    done = Chain(played).deconvolve(take(played, 0)[:2] + np.float32(0.01), SampleClock(3210.37))
    assert error_db(done.responses(960)[0], EARS, RATE) < -72


@pytest.mark.parametrize("timing", ["explicit", "implicit"])
@pytest.mark.parametrize("gain", [0, 1e-4])
def test_dead_loopback_is_named(timing, gain):
    played = stimulus(timing)
    cable = record(gain * played.loopback_signal(), latency=500, noise=1e-7)[0]
    with pytest.raises(TimingError, match="does not carry"):
        (drift.from_pulses if timing == "explicit" else drift.from_sweep)(cable, played)


@pytest.mark.parametrize(("timing", "lost"), [("explicit", 1), ("explicit", 64), ("implicit", 64)])
@pytest.mark.parametrize("at", [8000, 15000, 24000])
def test_dropout_does_not_pass_for_drift(timing, lost, at):
    played = stimulus(timing)
    cable = np.delete(take(played)[2], np.arange(at + 2000, at + 2000 + lost))
    with pytest.raises(DropoutError):
        (drift.from_pulses if timing == "explicit" else drift.from_sweep)(cable, played)
