"""When sound arrives in a response, and the differences between two ears."""

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Ints
from hrir.dsp.clock import correlation_peak
from hrir.dsp.samples import cut, decibels

UPSAMPLING = 8
"""Enough for a straight line between two points to follow a band-limited rise."""


def rough_onsets(responses: Floats) -> Ints:
    """(...,) the first sample of (..., samples) within 20 dB of the peak, as in ISO 3382."""
    size = np.abs(responses)
    return np.asarray((size >= 0.1 * size.max(axis=-1, keepdims=True)).argmax(axis=-1))


def onsets(responses: Floats, sample_rate_hz: float) -> Floats:
    """(...,) first arrivals of (..., samples), in samples with a fraction.

    The first sample within 20 dB of the peak (ISO 3382) may be a filter's pre-ringing, so the
    onset is where the response first reaches half of what it does in the 0.25 ms after that.
    """
    rows = responses.reshape(-1, responses.shape[-1])
    coarse = rough_onsets(rows)
    ahead, margin = max(round(0.00025 * sample_rate_hz), 4), 24
    count = ahead + 2 * margin
    pieces = np.stack([cut(row, at - margin, count) for row, at in zip(rows, coarse, strict=True)])
    fine = np.abs(fft.irfft(fft.rfft(pieces), count * UPSAMPLING))
    fine = fine[:, (margin - 2) * UPSAMPLING : (margin + ahead) * UPSAMPLING]
    half = fine.max(axis=-1) / 2
    after = np.maximum((fine >= half[:, None]).argmax(axis=-1), 1)
    low, high = (fine[np.arange(len(fine)), after - k] for k in (1, 0))
    crossing = after - np.clip((high - half) / np.maximum(high - low, 1e-30), 0, 1)
    return np.asarray(coarse - 2 + crossing / UPSAMPLING).reshape(responses.shape[:-1])


def itd_s(responses: Floats, sample_rate_hz: float) -> Floats:
    """(...,) interaural time differences of (..., 2, samples); positive when the left leads.

    The maximum of the cross-correlation of the first 5 ms, low-passed at 3 kHz, within 1 ms.
    """
    pairs = responses.reshape(-1, 2, responses.shape[-1])
    before, count = round(0.001 * sample_rate_hz), round(0.005 * sample_rate_hz)
    starts = onsets(pairs, sample_rate_hz).min(axis=-1).astype(int) - before
    pieces = np.stack([cut(pair, at, count) for pair, at in zip(pairs, starts, strict=True)])
    size = fft.next_fast_len(2 * count, real=True)
    spectra = fft.rfft(pieces * np.clip(np.linspace(4, 0, count), 0, 1), size)
    low_pass = 1 / (1 + (fft.rfftfreq(size, 1 / sample_rate_hz) / 3000) ** 8)
    cross = spectra[:, 1] * spectra[:, 0].conj() * low_pass
    lags = np.arange(-before, before + 1)
    lag, _ = correlation_peak(cross, size, lags[fft.irfft(cross, size)[:, lags].argmax(axis=-1)])
    return (lag / sample_rate_hz).reshape(responses.shape[:-2])


def ild_db(responses: Floats) -> Floats:
    """(...,) broadband level differences of (..., 2, samples); positive when the left is louder."""
    levels = decibels(np.linalg.norm(responses, axis=-1))
    return np.asarray(levels[..., 0] - levels[..., 1])
