"""Plain operations on arrays of samples: cutting, fading, resampling and levels."""

import numpy as np

from hrir.arrays import Floats, Mask


def cut(samples: Floats, start: int, count: int) -> Floats:
    """``samples[..., start:start + count]``, with zeros for what lies outside."""
    first, last = max(start, 0), min(start + count, samples.shape[-1])
    if last - first == count:
        return samples[..., first:last].copy()
    piece = np.zeros((*samples.shape[:-1], count), samples.dtype)
    if last > first:
        piece[..., first - start : last - start] = samples[..., first:last]
    return piece


def resample(samples: Floats, from_rate: float, to_rate: float) -> Floats:
    """(..., samples) at another rate, with sample 0 and the amplitude kept."""
    import soxr

    rows = samples.reshape(-1, samples.shape[-1])
    done = soxr.resample(rows.T, from_rate, to_rate, "VHQ").T
    return np.asarray(done).reshape(*samples.shape[:-1], -1)


def resample_responses(responses: Floats, from_rate: float, to_rate: float) -> Floats:
    """(..., samples) at another rate, scaled so that the frequency response stays the same."""
    if from_rate == to_rate:
        return responses
    return resample(responses, from_rate, to_rate) * np.float32(from_rate / to_rate)


def ramp(count: int) -> Floats:
    """The rising half of a Hann window."""
    return np.sin(np.pi / 2 * (np.arange(count) + 0.5) / max(count, 1)) ** 2


def fade(signal: Floats, rise: int, fall: int) -> Floats:
    """A copy of (..., samples) with half-Hann ends of the given lengths."""
    count = signal.shape[-1]
    rise, fall = min(rise, count), min(fall, count)
    faded = np.array(signal)
    faded[..., :rise] *= ramp(rise)
    faded[..., count - fall :] *= ramp(fall)[::-1]
    return faded


def loudest(samples: Floats, count: int) -> Floats:
    """The `count` loudest of (channels, frames), or all if there are fewer."""
    return samples[np.argsort(samples.std(axis=-1))[-count:]]


def block_energies(samples: Floats, block: int) -> Floats:
    """(..., blocks) sums of squares over each whole `block` of (..., samples)."""
    count = samples.shape[-1] // block
    blocks = samples[..., : count * block].reshape(*samples.shape[:-1], count, block)
    return np.asarray(np.einsum("...n,...n->...", blocks, blocks))


def decibels(amplitude: Floats | float) -> Floats:
    """20 log10, with silence at -300 dB."""
    return np.asarray(20 * np.log10(np.maximum(np.abs(amplitude), 1e-15)))


def audible(responses: Floats) -> Mask:
    """(...,) which of (..., samples) are finite throughout and not silent."""
    return np.asarray(np.isfinite(responses).all(axis=-1) & responses.any(axis=-1))
