"""Responses reduced to what a screen can show: smoothed spectra and envelopes."""

import math
from typing import Any

import numpy as np
from scipy import fft, sparse

from hrir.arrays import Floats
from hrir.dsp.samples import decibels
from hrir.sets.response_set import ResponseSet

BANDS_PER_OCTAVE = 24
_LONGEST_WAVEFORM_S = 0.1


def is_long(data: ResponseSet) -> bool:
    """Tell whether the responses are long enough to be drawn as envelopes instead of waveforms."""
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
    count = responses.shape[-1]
    # Padding lets straight lines between the bins follow a short response's notches.
    size = fft.next_fast_len(int(np.clip(16 * count, 4096, max(2 * count, 1 << 16))), real=True)
    weights = _band_weights(at_hz * size / sample_rate_hz, size // 2)
    rows = responses.reshape(-1, count)
    means = np.empty((len(rows), len(at_hz)))
    step = max(1, (1 << 21) // size)
    for start in range(0, len(rows), step):
        power = np.abs(fft.rfft(finite(rows[start : start + step]), size)) ** 2
        means[start : start + step] = power @ weights
    return decibels(np.sqrt(means)).reshape(*responses.shape[:-1], len(at_hz))


def _band_weights(centres: Floats, last: int) -> Any:
    """Build a sparse (last + 1, F) matrix that averages a spectrum over each band.

    The spectrum is interpolated linearly between bins. `centres` are in bins.
    """
    bins, bands, weights = [], [], []
    for band, centre in enumerate(centres):
        low, high = np.minimum(centre * 2 ** (np.array([-0.5, 0.5]) / BANDS_PER_OCTAVE), last)
        near = np.arange(math.floor(low), math.ceil(high) + 1)
        ends = np.clip([low - near, high - near], -1, 1)
        areas = ends - ends * np.abs(ends) / 2  # under the triangle that stands on each bin
        bins.append(near)
        bands.append(np.full(len(near), band))
        weights.append((areas[1] - areas[0]) / (high - low))
    places = np.concatenate(bins), np.concatenate(bands)
    return sparse.csc_array((np.concatenate(weights), places), (last + 1, len(centres)))


def peaks_db(responses: Floats, step: int) -> Floats:
    """(..., ceil(N / step)) the largest sample in each stretch of `step`."""
    starts = np.arange(0, responses.shape[-1], step)
    return decibels(np.maximum.reduceat(np.abs(finite(responses)), starts, axis=-1))


def delays_s(data: ResponseSet) -> Floats:
    """(M, R) the time of each response's first sample."""
    return np.zeros(data.responses.shape[:2]) if data.delays_s is None else data.delays_s
