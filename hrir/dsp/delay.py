"""Delays by fractions of a sample: as a phase ramp, and as a short filter."""

import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from hrir.arrays import Floats, Spectrum

SINC_REACH = 32
"""Samples on each side of `sinc_taps`. With `KAISER_BETA`, good to -80 dB up to 0.45 fs."""
KAISER_BETA = 9


def phase_ramp(delay: ArrayLike, size: int, dtype: DTypeLike = complex) -> Spectrum:
    """(..., size // 2 + 1) spectra that delay a signal of `size` by (...,) samples, circularly."""
    # Each ramp is a coarse one times a fine one, which needs far fewer sines.
    step = math.isqrt(size // 2) + 1
    angles = np.asarray(delay, float)[..., None] * np.arange(step) * (-2j * np.pi / size)
    coarse, fine = np.exp(angles * step).astype(dtype), np.exp(angles).astype(dtype)
    ramps = coarse[..., :, None] * fine[..., None, :]
    return np.asarray(ramps.reshape(*np.shape(delay), -1)[..., : size // 2 + 1])


def phasors(angles: Floats) -> Spectrum:
    """exp(i angles) in single precision, which is several times as fast as `np.exp`."""
    values, angles = np.empty(angles.shape, np.complex64), np.asarray(angles, np.float32)
    np.cos(angles, out=values.real)
    np.sin(angles, out=values.imag)
    return values


def delayed(signal: Floats, samples: float) -> Floats:
    """(..., n) moved later by any number of samples, at the same length."""
    from scipy import fft

    from hrir.dsp.minimum_phase import padded_size

    size = padded_size(signal.shape[-1] + abs(int(samples)))
    spectrum = fft.rfft(signal, size) * phase_ramp(samples, size)
    return np.asarray(fft.irfft(spectrum, size)[..., : signal.shape[-1]])


def sinc_taps(fraction: float) -> Floats:
    """A Kaiser-windowed sinc that delays by ``SINC_REACH - 1 + fraction`` samples."""
    time = np.arange(1 - SINC_REACH, SINC_REACH + 1) - fraction
    window = np.i0(KAISER_BETA * np.sqrt(1 - (time / SINC_REACH) ** 2)) / np.i0(KAISER_BETA)
    return np.asarray(np.sinc(time) * window)
