"""Minimum phase by the real cepstrum, filtering by a spectrum, and low-frequency extension."""

import numpy as np
from scipy import fft, linalg

from hrir.arrays import Floats, Spectrum

LONGEST_SOLVED = 2048
"""Responses up to this many samples are fitted in the time domain."""
DEEPEST = 1e-4
"""A magnitude is kept above this share of its peak before its logarithm is taken."""
CEPSTRUM_S = 0.03
"""The shortest transform for `cepstra_of`. On a shorter one, its size moves the bass's phase."""


def padded_size(samples: int) -> int:
    """An even transform size at which filtering and the cepstrum hardly wrap around."""
    return 2 * int(fft.next_fast_len(max(4 * samples, 2048) if samples < 1 << 14 else samples))


def folded_cepstrum(magnitude: Floats, deepest: float = DEEPEST) -> Floats:
    """(..., bins) the causal cepstrum of the minimum-phase filter with a (..., bins) magnitude."""
    floor = deepest * magnitude.max(axis=-1, keepdims=True) + 1e-30
    cepstrum = fft.irfft(np.log(np.hypot(magnitude, floor)))[..., : magnitude.shape[-1]]
    cepstrum[..., 1:-1] *= 2
    return np.asarray(cepstrum)


def cepstra_of(responses: Floats, size: int, sample_rate_hz: float) -> Floats:
    """(..., size // 2 + 1) the `folded_cepstrum` of (..., samples), cut for `size` points."""
    fine = max(size, 2 * fft.next_fast_len(round(CEPSTRUM_S * sample_rate_hz / 2), real=True))
    return folded_cepstrum(np.abs(fft.rfft(responses, fine)))[..., : size // 2 + 1]


def minimum_phase_spectrum(magnitude: Floats) -> Spectrum:
    """The (..., bins) minimum-phase spectrum of a magnitude."""
    return np.asarray(np.exp(fft.rfft(folded_cepstrum(magnitude), 2 * magnitude.shape[-1] - 2)))


def minimum_phase(responses: Floats) -> Floats:
    """(..., samples) with the same magnitudes and the least delay."""
    count = responses.shape[-1]
    magnitude = np.abs(fft.rfft(responses, padded_size(count), workers=2))
    return np.asarray(fft.irfft(minimum_phase_spectrum(magnitude))[..., :count])


def filtered(responses: Floats, spectrum: Spectrum) -> Floats:
    """(..., samples) through a causal filter given on `padded_size` points, at the same length."""
    size = 2 * (spectrum.shape[-1] - 1)
    product = fft.rfft(responses, size, workers=2) * spectrum.astype(np.complex64)
    return np.asarray(fft.irfft(product, size, workers=2)[..., : responses.shape[-1]])


def extend_low(responses: Floats, arrivals: Floats, crossover: float) -> Floats:
    """(..., samples) made flat below `crossover` (cycles a sample), where a head is transparent.

    The level and the phase delay at the crossover are continued down to 0 Hz. `arrivals` (...,)
    in samples serve to unwrap the phase. A short response cannot hold a sharp crossover, so it is
    fitted by least squares, with nearly all the weight on leaving the band above as it is.
    """
    count = responses.shape[-1]
    size = max(padded_size(count), 2 * fft.next_fast_len(int(8 / crossover)))
    frequency, spectra = fft.rfftfreq(size), fft.rfft(responses, size, workers=2)
    edge = int(np.ceil(crossover * size))
    low = frequency[:edge]
    arrival = np.exp(-2j * np.pi * frequency[edge] * arrivals)
    delay = arrivals - np.angle(spectra[..., edge] / arrival) / (2 * np.pi * frequency[edge])
    flat = np.abs(spectra[..., edge, None]) * np.exp(-2j * np.pi * low * delay[..., None])
    crossfade = np.cos(np.pi / 2 * np.clip(2 * low / crossover - 1, 0, 1)) ** 2
    change = (flat - spectra[..., :edge]) * crossfade
    if count > LONGEST_SOLVED:
        return np.asarray(responses + fft.irfft(change, size)[..., :count])
    weight = np.where(frequency < crossover, 1e-3, 1.0)
    normal = linalg.toeplitz(fft.irfft(weight, size)[:count])
    wanted = fft.irfft(change * weight[:edge], size)[..., :count]
    fit = linalg.solve(normal, wanted.reshape(-1, count).T, assume_a="pos")
    return np.asarray(responses + fit.T.reshape(responses.shape))
