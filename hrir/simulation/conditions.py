"""Presets for the virtual lab: clean, or a modest loudspeaker in a noisy, reflecting room."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Spectrum
from hrir.simulation.caching import cached

LOWEST_HZ = 70.0
CROSSOVER_HZ = 2500.0
DSP_DELAY_S = (0.003, 0.005)
MAINS_HZ = 50.0
WHINE_HZ = 437.0
RUMBLE_HZ = 120.0


@dataclass(frozen=True)
class Conditions:
    """The imperfections of a lab. The defaults are those of a clean, anechoic one.

    Noises are in dB relative to the campaign's sweep as heard at 1.4 m; None leaves one out.
    """

    two_way: bool = False
    """A speaker with a crossover and resonances, which falls by 24 dB an octave below 70 Hz."""
    dsp_delay: bool = False
    """Each speaker has a processing latency of 3 to 5 ms."""
    bass_distortion: float = 0.0
    """The second harmonic's share in the deep bass, where the cone moves farthest."""
    coupling_hz: float = 0.0
    """The corner of every input's first-order high-pass."""
    red_noise_db: float | None = None
    hum_db: float | None = None
    speech_db: float | None = None
    motor_db: float | None = None
    """The motors' noise while an axis moves during continuous playback."""
    floor: float = 0.0
    """The floor's reflection factor."""
    reverberation_s: float = 0.0
    """The reverberation time. The reflections are 6 dB below the direct sound at 1.4 m."""
    first_seating_leaks: bool = False
    """The first seating of headphones leaks on both sides, which only a later one reveals."""


CONDITIONS = {
    "clean": Conditions(),
    "ordinary": Conditions(
        two_way=True,
        dsp_delay=True,
        bass_distortion=0.1,
        coupling_hz=20,
        red_noise_db=-35,
        hum_db=-40,
        speech_db=-45,
        motor_db=-55,
        floor=0.5,
        reverberation_s=0.3,
        first_seating_leaks=True,
    ),
}


@cached
def loudspeaker(conditions: Conditions, speaker: int, frequency_hz: Floats) -> Spectrum:
    """The frequency response of a speaker (from 0). No two are quite alike."""
    own = np.random.default_rng(speaker).uniform(-1, 1, 5)
    response = np.ones(len(frequency_hz), complex)
    if conditions.two_way:
        s = 1j * frequency_hz / (LOWEST_HZ * (1 + 0.15 * own[0]))
        response *= s**4 / ((s**2 + 0.765 * s + 1) * (s**2 + 1.848 * s + 1))
        # The two ways of a fourth-order Linkwitz-Riley crossover; the tweeter is a little off.
        s = 1j * frequency_hz / CROSSOVER_HZ
        response *= (1 + (0.9 + 0.1 * own[1]) * s**4) / (s**2 + np.sqrt(2) * s + 1) ** 2
        s = 1j * frequency_hz / 19_000
        response /= s**2 + np.sqrt(2) * s + 1
        for centre_hz, gain, quality in ((900, 1.3, 3), (9000, 0.7, 2)):
            s = 1j * frequency_hz / (centre_hz * (1 + 0.2 * own[2]))
            response *= (s**2 + gain * s / quality + 1) / (s**2 + s / quality + 1)
    if conditions.dsp_delay:
        response *= np.exp(-2j * np.pi * frequency_hz * np.interp(own[3], (-1, 1), DSP_DELAY_S))
    return response


def ambience(
    conditions: Conditions, random: np.random.Generator, shape: tuple[int, int], rate_hz: float
) -> Floats:
    """(microphones, frames) of room noise, for a sweep whose RMS is 1."""
    total = np.zeros(shape)
    for level_db, make in (
        (conditions.red_noise_db, _red_noise),
        (conditions.hum_db, _hum),
        (conditions.speech_db, _speech),
    ):
        if level_db is not None:
            total += 10 ** (level_db / 20) * make(random, shape, rate_hz)
    return total


def motor_noise(random: np.random.Generator, shape: tuple[int, int], rate_hz: float) -> Floats:
    """(microphones, frames) with an RMS of 1: half a wavering whine with harmonics, half rumble."""
    time = np.arange(shape[1]) / rate_hz
    cycles = WHINE_HZ * time + 0.3 * np.sin(2 * np.pi * (1.3 * time + random.random()))
    harmonics = [k for k in range(1, 9) if k * WHINE_HZ < rate_hz / 2]
    whine = sum(np.sin(2 * np.pi * (k * cycles + random.random())) / k for k in harmonics)
    size = fft.next_fast_len(shape[1], real=True)
    s = 1j * fft.rfftfreq(size, 1 / rate_hz) / RUMBLE_HZ
    rumble = _shaped(random.standard_normal((shape[0], size)), s / (1 + s) ** 3, shape[1])
    return np.asarray((whine / np.std(whine) + rumble) / np.sqrt(2))


def _shaped(sound: Floats, gain: Floats | Spectrum, frames: int) -> Floats:
    """(..., frames) of `sound` through a filter, scaled to an RMS of 1."""
    filtered = fft.irfft(fft.rfft(sound) * gain, sound.shape[-1])
    return np.asarray(filtered[..., :frames] / filtered.std())


def _red_noise(random: np.random.Generator, shape: tuple[int, int], rate_hz: float) -> Floats:
    """Power that falls by 6 dB an octave from 40 Hz."""
    size = fft.next_fast_len(shape[1], real=True)
    gain = 1 / (1 + 1j * fft.rfftfreq(size, 1 / rate_hz) / 40)
    return _shaped(random.standard_normal((shape[0], size)), gain, shape[1])


def _hum(random: np.random.Generator, shape: tuple[int, int], rate_hz: float) -> Floats:
    period = Fraction(rate_hz / MAINS_HZ).limit_denominator(round(MAINS_HZ)).numerator
    phase = 2 * np.pi * (MAINS_HZ * np.arange(period) / rate_hz + random.random())
    hum = np.resize(sum(np.sin(k * phase + k**2) / k for k in (1, 2, 3, 5, 7)), shape[1])
    return np.asarray(hum / np.std(hum))


def _speech(random: np.random.Generator, shape: tuple[int, int], rate_hz: float) -> Floats:
    """A voice's pulses and hiss in syllables of about 0.2 s, through formants and a wall."""
    size = fft.next_fast_len(shape[1], real=True)
    time = np.arange(size) / rate_hz
    marks = np.arange(0, time[-1] + 0.2, 0.1) - 0.1 * random.random()
    pitch_hz = np.interp(time, marks, random.uniform(100, 180, len(marks)))
    pulses = np.diff(np.floor(np.cumsum(pitch_hz) / rate_hz), prepend=0)
    syllables = np.interp(time, marks, np.maximum(random.normal(0.3, 1, len(marks)), 0.05))
    frequency = fft.rfftfreq(size, 1 / rate_hz)
    gain = 1j * frequency / (150 + 1j * frequency)
    formants = random.uniform(0.8, 1.25, 3) * (500, 1500, 2500)
    gain *= sum(1 / (1 - (frequency / f) ** 2 + 0.2j * frequency / f) * 500 / f for f in formants)
    voice = (pulses + 0.01 * random.standard_normal((shape[0], size))) * syllables
    return _shaped(voice, gain, shape[1])
