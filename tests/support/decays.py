"""A decay whose figures are known in every octave, without the scatter of noise."""

import numpy as np


def tones(time_s, rate):
    """One tone per octave, falling by 60 dB in `time_s`, over a floor 80 dB down."""
    times = np.arange(round(2 * time_s * rate)) / rate
    octaves_hz = [hz for hz in 62.5 * 2.0 ** np.arange(9) if hz < 0.4 * rate]
    sound = sum(np.cos(2 * np.pi * hz * times) for hz in octaves_hz) * 10 ** (-3 * times / time_s)
    return sound + 1e-4 * np.random.default_rng(0).standard_normal(len(times))
