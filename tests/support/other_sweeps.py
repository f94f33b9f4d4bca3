"""Sweeps as other programs write them, and plain division to hold hrir against."""

import numpy as np
from scipy import signal

from tests.support.truth import through

RATE = 48000


def chirp(seconds=2.0, start=20, stop=20000, method="logarithmic", phase=-90):
    time = np.arange(round(seconds * RATE)) / RATE
    return signal.chirp(time, start, seconds, stop, method, phi=phase)


def weighted(db_per_octave, seconds=2.0, start=20, stop=20000):
    """Of one amplitude, and so slower where its spectrum is to be stronger than pink."""
    hertz = np.geomspace(start, stop, 20000)
    spent = np.cumsum(hertz ** (db_per_octave / 3.0103))
    share = np.arange(round(seconds * RATE)) / (seconds * RATE)
    passing = np.interp(share, (spent - spent[0]) / np.ptp(spent), hertz)
    return np.sin(2 * np.pi * np.cumsum(passing) / RATE)


def faded(sweep, rise, fall):
    """With Hann fades over these shares of its length."""
    share = np.linspace(0, 1, len(sweep))
    ends = np.clip(share / max(rise, 1e-9), 0, 1), np.clip((1 - share) / max(fall, 1e-9), 0, 1)
    return sweep * np.prod(np.sin(np.pi / 2 * np.array(ends)) ** 2, axis=0)


def dithered(samples, seed=0):
    noise = np.random.default_rng(seed).triangular(-1, 0, 1, len(samples))
    return np.round(samples * 32768 + noise) / 32768


def random_case(seed):
    """What was played, the true response, and a whole recording of the two."""
    random = np.random.default_rng(seed)
    seconds, start = random.uniform(0.7, 2), random.choice([5, 10, 20, 40])
    stop = random.choice([20000, 22000, 24000])
    sweep = [
        chirp(seconds, start, stop, phase=random.choice([-90, 0])),
        chirp(seconds, start, stop, "linear"),
        weighted(random.uniform(-1.5, 3), seconds, start, stop),
    ][random.choice(3, p=[0.5, 0.15, 0.35])]
    knots = random.uniform(-24, 0, random.integers(1, 6))
    envelope_db = np.interp(np.linspace(0, len(knots) - 1, len(sweep)), range(len(knots)), knots)
    sweep = faded(sweep, *random.choice([0, 0.005, 0.02, 0.1, 0.2], 2)) * 10 ** (envelope_db / 20)
    sweep *= random.uniform(0.1, 0.9) / np.abs(sweep).max()
    played = np.pad(sweep, random.choice([0, 100, 4800, 48000], 2))
    played = dithered(played, seed) if random.random() < 0.5 else played
    true = 0.01 * random.standard_normal(2400) * np.exp(-np.arange(2400) / 300)
    true[:192], true[192] = 0, 0.5
    if random.random() < 0.5:  # A loudspeaker, in place of a wire.
        true = signal.sosfilt(signal.butter(2, [200, 18000], "band", fs=RATE, output="sos"), true)
    heard = np.pad(through(played, true)[0], (random.integers(0, 30000), 24000))
    return played, true, heard + 10 ** random.uniform(-7, -4.5) * random.standard_normal(len(heard))


def divided(heard, played, length, floor=1e-9):
    """Regularised spectral division, cut from 4 ms before its peak."""
    size = len(heard) + len(played)
    spectrum = np.fft.rfft(played, size)
    power = np.abs(spectrum) ** 2
    quotient = np.fft.rfft(heard, size) * spectrum.conj() / (power + floor * power.max())
    response = np.fft.irfft(quotient, size)
    return np.roll(response, 192 - np.abs(response).argmax())[:length]
