"""Responses reduced to what a screen can show: smoothed spectra and envelopes."""

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.dsp.timing import decibels
from hrir.store.sets import ResponseSet

BANDS_PER_OCTAVE = 24
_LONGEST_WAVEFORM_S = 0.1


def is_long(data: ResponseSet) -> bool:
    """Whether a decay says more about the responses than their waveform does."""
    return data.samples / data.sample_rate_hz > _LONGEST_WAVEFORM_S


def finite(responses: Floats) -> Floats:
    """(..., N) with silence in place of any response that holds NaN or infinity."""
    return np.where(np.isfinite(responses).all(axis=-1, keepdims=True), responses, 0)


def frequencies_hz(data: ResponseSet) -> Floats:
    """(F,) steps of 1/24 octave, but no finer than half of what the responses' length resolves."""
    top_hz = min(20_000, data.sample_rate_hz / 2)
    least_hz = min(data.sample_rate_hz / data.samples / 2, 50)
    steps = [min(30.0 if is_long(data) else 100.0, top_hz / 10)]
    while steps[-1] < top_hz:
        steps.append(max(steps[-1] * 2 ** (1 / BANDS_PER_OCTAVE), steps[-1] + least_hz))
    return np.minimum(steps, top_hz)


def spectra_db(responses: Floats, sample_rate_hz: float, at_hz: Floats) -> Floats:
    """(..., F) magnitudes of (..., N) whole responses, as the mean power in 1/24 octave."""
    size = fft.next_fast_len(max(responses.shape[-1], round(sample_rate_hz / 12)), real=True)
    edges = at_hz * 2 ** (np.array([[-0.5], [0.5]]) / BANDS_PER_OCTAVE) * size / sample_rate_hz
    first, last = np.minimum(edges.round().astype(int), size // 2)
    bands = [slice(low, max(high, low + 1)) for low, high in zip(first, last, strict=True)]
    rows = responses.reshape(-1, responses.shape[-1])
    means = np.empty((len(rows), len(bands)))
    step = max(1, (1 << 21) // size)  # Padding makes short responses many times larger.
    for start in range(0, len(rows), step):
        power = np.abs(fft.rfft(finite(rows[start : start + step]), size)) ** 2
        for place, band in enumerate(bands):
            means[start : start + step, place] = power[:, band].mean(axis=-1)
    return decibels(np.sqrt(means)).reshape(*responses.shape[:-1], len(bands))


def peaks_db(responses: Floats, step: int) -> Floats:
    """(..., ceil(N / step)) the largest sample in each stretch of `step`."""
    starts = np.arange(0, responses.shape[-1], step)
    return decibels(np.maximum.reduceat(np.abs(finite(responses)), starts, axis=-1))


def delays_s(data: ResponseSet) -> Floats:
    """(M, R) the time of each response's first sample."""
    return np.zeros(data.responses.shape[:2]) if data.delays_s is None else data.delays_s
