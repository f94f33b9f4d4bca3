"""The frequency of a sweep over time, read from its samples."""

from dataclasses import dataclass

import numpy as np

from hrir.arrays import Floats

BLOCKS = 4096
FAINTEST = 1e-6
"""A block with less than this share of the loudest block's power is ignored as the end of a fade.
"""
TONAL = 0.98
"""Least correlation of neighbouring analytic samples in a sweep. A tone has 1, white dither 0.64.
"""


@dataclass(frozen=True, eq=False)
class Course:
    """A rising sweep's frequency and power over time."""

    samples: Floats
    """(points,) rising, from where the sweep sets in to where it ends."""
    hertz: Floats
    """(points,) never falling."""
    power: Floats
    """(points,) relative to the greatest."""


def analytic(signal: Floats) -> Floats:
    """The (samples,) analytic signal. It is zero-padded so that its ends do not wrap around."""
    from scipy import fft

    size = fft.next_fast_len(2 * len(signal))
    return np.asarray(fft.ifft(2 * fft.rfft(signal.astype(float), size), size)[: len(signal)])


def course(signal: Floats, sample_rate_hz: int) -> Course | None:
    """The instantaneous frequency of a (samples,) rising sweep; None for any other signal."""
    from scipy.ndimage import median_filter

    block = max(len(signal) // BLOCKS, 16)
    count = len(signal) // block
    if count < 32:
        return None
    turning = analytic(signal)[: count * block].reshape(count, block)
    earlier, later = turning[:, :-1], turning[:, 1:]
    step = np.vecdot(earlier, later)
    power = np.sqrt(np.vecdot(earlier, earlier).real * np.vecdot(later, later).real)
    tonal = (np.abs(step) > TONAL * power) & (power > FAINTEST * power.max())
    if power[tonal].sum() < 0.9 * power.sum() or tonal.sum() < 16:
        return None
    hertz = np.abs(np.angle(step[tonal])) * sample_rate_hz / (2 * np.pi)
    hertz, power = median_filter(hertz, 5, mode="nearest"), power[tonal]
    # Outward from the middle, so that ringing at an end cannot hold up the whole course.
    middle = int(np.searchsorted(power.cumsum(), power.sum() / 2))
    below = np.minimum.accumulate(hertz[middle::-1])[::-1]
    rising = np.maximum(np.r_[below[:-1], np.maximum.accumulate(hertz[middle:])], 1)
    follows = np.abs(hertz - rising) < 0.2 * rising + 10
    if power[follows].sum() < 0.9 * power.sum() or rising[-1] < 1.5 * rising[0]:
        return None
    held = slice(int(follows.argmax()), int(rising.argmax()) + 1)
    return Course(
        (np.flatnonzero(tonal)[held] + 0.5) * block, rising[held], power[held] / power.max()
    )
