"""Arrival times in a response, and the time and level differences between two ears.

No one estimate of an arrival serves every purpose:

- `rough_onsets` gives a whole sample quickly, for placing a window.
- `onsets` gives the first arrival to a fraction of a sample. It is the default: time zero,
  reported arrivals, trimming and the room parameters use it.
- `rise_times` varies smoothly with the direction, which interpolation needs to align responses.
  `hrir.sets.arrivals` tells it where to look, so that it times no blip and no echo.
- `itd_s` correlates the ears below 1.5 kHz, and so is not the difference of two onsets.

The diagnosis times the excess phase instead (`hrir.diagnosis.direct_sound`), because a speaker's
crossover then adds the same delay in every direction.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hrir.arrays import Floats, Ints
from hrir.dsp.samples import cut, decibels

UPSAMPLING = 8
"""Enough for a straight line between two points to follow a band-limited rise."""
FIRST = 0.1
"""Sound begins where it reaches this share of the peak, which is -20 dB as in ISO 3382."""
SURE = 0.5
"""A sample above this share of the peak is never taken for noise."""
NOISE_CREST = 10
"""Sound must exceed the noise's median magnitude by this factor, which is 6.7 deviations."""
RISE_S = 0.00025
"""Long enough for a filter's pre-ringing to end and the arrival itself to peak."""
LOBE_S = 0.0001
"""About how long one path's sound takes to peak. Paths closer than this count as one."""
SUDDEN = 5
"""A weak first path must be this many times all before it. Pre-ringing grows by 2 or 3 a lobe."""
WEAKEST = 0.25
"""It must also reach this share of the main path. Less may be pre-ringing that was cut off."""
ITD_BELOW_HZ = 1500
"""Hearing follows the phase up to this frequency. Above it, the paths round a head give two peaks.
"""
RISE_LEVELS = 0.15, 0.7
"""The range of thresholds of `rise_times`, as shares of the peak. It starts above the noise, and
ends below the level at which two paths compete."""
RISE_SMOOTHING_S = 0.000045
"""The deviation of a Gaussian that is 9 dB down at 5 kHz, where the pinna's notches begin."""
RISE_REACH_S = 0.0005
"""How long a rise may begin before its strong part: the paths round a head differ by less."""
_NOISE_POINTS = 64
_OWN_RISE = 8
_MARGIN = 24
"""Samples on each side of a piece, which keep its ends from ringing into it when upsampled."""


def rough_onsets(responses: Floats) -> Ints:
    """(...,) the first sample of (..., samples) within 20 dB of the peak and clear of the noise.

    The noise is judged by the median size of what precedes the first strong sample.
    """
    size = np.abs(responses.reshape(-1, responses.shape[-1]))
    peak = size.max(axis=-1, keepdims=True)
    first, strong = ((size >= share * peak).argmax(axis=-1) for share in (FIRST, SURE))
    # A few samples before a strong one are its own rise, and too few to judge noise by.
    if (doubted := np.flatnonzero(strong - first > _OWN_RISE)).size:
        size, peak = size[doubted, : strong.max() + 1], peak[doubted]
        before = strong[doubted, None] * np.arange(_NOISE_POINTS) // _NOISE_POINTS
        noise = np.sort(np.take_along_axis(size, before, -1))[:, _NOISE_POINTS // 2, None]
        enough = np.clip(NOISE_CREST * noise, FIRST * peak, SURE * peak)
        first[doubted] = (size >= enough).argmax(axis=-1)
    return np.asarray(first).reshape(responses.shape[:-1])


def onsets(responses: Floats, sample_rate_hz: float) -> Floats:
    """(...,) first arrivals of (..., samples), in samples with a fraction.

    The first sound may be a filter's pre-ringing, so the onset is where the response first
    reaches half of what it does in the 0.25 ms after that. A weaker path that comes suddenly and
    ends within 0.1 ms, as at the far ear, is timed at half of its own height.
    """
    from scipy import fft

    rows = responses.reshape(-1, responses.shape[-1])
    starts = _past_ringing(rows, rough_onsets(rows), sample_rate_hz)
    ahead, lobe = (max(round(each * sample_rate_hz), 4) for each in (RISE_S, LOBE_S))
    pieces = _pieces(rows, starts - _MARGIN, ahead + 2 * _MARGIN)
    fine = np.abs(fft.irfft(fft.rfft(pieces), pieces.shape[-1] * UPSAMPLING))
    fine = fine[:, (_MARGIN - 2) * UPSAMPLING : (_MARGIN + ahead) * UPSAMPLING]
    leading = fine[:, : (2 + lobe) * UPSAMPLING]
    main, weak = _half_rise(fine), _half_rise(leading)

    height = leading.max(axis=-1)
    sudden = height > SUDDEN * np.abs(pieces[:, : max(_MARGIN - lobe, 1)]).max(axis=-1)
    sudden &= height > WEAKEST * fine.max(axis=-1)
    past_peak = np.arange(leading.shape[-1]) > leading.argmax(axis=-1)[:, None]
    ends = (past_peak & (leading < height[:, None] / 2)).any(axis=-1)
    crossing = np.where(sudden & ends & (main - weak > lobe * UPSAMPLING), weak, main)
    return np.asarray(starts - 2 + crossing / UPSAMPLING).reshape(responses.shape[:-1])


def rise_times(responses: Floats, sample_rate_hz: float, near: Ints) -> Floats:
    """(...,) the times in samples at which (..., samples) rise, around the (...,) samples `near`.

    An onset must choose between two paths, so it jumps where the first fades. This is the mean time
    at which the smoothed response first reaches each threshold within `RISE_LEVELS`, which varies
    smoothly with the direction.
    """
    from scipy import fft

    rows = responses.reshape(-1, responses.shape[-1])
    before, count = (round(each * sample_rate_hz) + 2 for each in (RISE_REACH_S, 0.00125))
    starts = near.ravel() - before
    size, width = fft.next_fast_len(count + 2 * _MARGIN), RISE_SMOOTHING_S * sample_rate_hz
    spectra = fft.rfft(_pieces(rows, starts - _MARGIN, size))
    spectra *= np.exp(-2 * (np.pi * width * fft.rfftfreq(size)) ** 2)
    fine = np.abs(fft.irfft(spectra, size * UPSAMPLING))
    fine = fine[:, _MARGIN * UPSAMPLING : (_MARGIN + count) * UPSAMPLING]
    reached = np.maximum.accumulate(fine, axis=-1) / (fine.max(axis=-1, keepdims=True) + 1e-30)
    waited = np.interp(reached, RISE_LEVELS, (1, 0)).sum(axis=-1) / UPSAMPLING
    # Smoothing brings a rise forward by about its width.
    return np.asarray(starts + waited + width).reshape(responses.shape[:-1])


def smoothed_sizes(responses: Floats, sample_rate_hz: float) -> Floats:
    """(..., samples) the magnitude of each sample after the smoothing that `rise_times` applies."""
    width, count = RISE_SMOOTHING_S * sample_rate_hz, responses.shape[-1]
    reach = int(4 * width) + 1
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    padded = cut(responses, -reach, count + 2 * reach)
    return np.asarray(np.abs(sliding_window_view(padded, len(taps), axis=-1) @ (taps / taps.sum())))


def _past_ringing(rows: Floats, starts: Ints, sample_rate_hz: float) -> Ints:
    """(K,) `starts`, moved on by up to 1 ms to where (K, samples) also has sound below 8 kHz.

    A sweep's upper edge and an equaliser ring at the top of the band, long before the far ear's
    sound, which has little there.
    """
    reach, count = max(round(0.00006 * sample_rate_hz), 1), round(0.001 * sample_rate_hz) + 1
    pieces = _pieces(rows, starts - reach, count + 2 * reach)
    taps = np.hanning(2 * reach + 3)[1:-1]
    smooth = np.abs(sliding_window_view(pieces, len(taps), axis=-1) @ taps)
    heard = smooth >= FIRST * smooth.max(axis=-1, keepdims=True)
    size = np.abs(pieces[:, reach:-reach])
    peak = size.max(axis=-1, keepdims=True)
    return np.asarray(starts + (heard & (size >= FIRST * peak) | (size >= SURE * peak)).argmax(-1))


def _half_rise(sizes: Floats) -> Floats:
    """(K,) where (K, steps) first reaches half of its peak, in steps with a fraction."""
    half = sizes.max(axis=-1) / 2
    after = np.maximum((sizes >= half[:, None]).argmax(axis=-1), 1)
    low, high = (sizes[np.arange(len(sizes)), after - k] for k in (1, 0))
    return np.asarray(after - np.clip((high - half) / np.maximum(high - low, 1e-30), 0, 1))


def _pieces(rows: Floats, starts: Ints, count: int) -> Floats:
    """(K, count) of (K, samples), each from its own start, with zeros for what lies outside."""
    at = starts[:, None] + np.arange(count)
    inside = at.clip(0, rows.shape[-1] - 1)
    return np.where(at == inside, rows[np.arange(len(rows))[:, None], inside], 0)


def itd_s(responses: Floats, sample_rate_hz: float) -> Floats:
    """(...,) interaural time differences of (..., 2, samples); positive when the left leads.

    The maximum of the cross-correlation of the first 5 ms, low-passed at 1.5 kHz, within 1 ms.
    """
    from scipy import fft

    from hrir.dsp.clock.sample_clock import correlation_peak

    pairs = responses.reshape(-1, 2, responses.shape[-1])
    before, count = round(0.001 * sample_rate_hz), round(0.005 * sample_rate_hz)
    arrivals = onsets(pairs, sample_rate_hz)
    # An ear that is lost in noise must not draw the window away from the other's sound.
    louder = arrivals[np.arange(len(pairs)), np.abs(pairs).max(axis=-1).argmax(axis=-1)]
    starts = np.maximum(arrivals.min(axis=-1), louder - before).astype(int) - before
    pieces = np.stack([cut(pair, at, count) for pair, at in zip(pairs, starts, strict=True)])
    size = fft.next_fast_len(2 * count, real=True)
    spectra = fft.rfft(pieces * np.clip(np.linspace(4, 0, count), 0, 1), size)
    low_pass = 1 / (1 + (fft.rfftfreq(size, 1 / sample_rate_hz) / ITD_BELOW_HZ) ** 8)
    cross = spectra[:, 1] * spectra[:, 0].conj() * low_pass
    lags = np.arange(-before, before + 1)
    lag, _ = correlation_peak(cross, size, lags[fft.irfft(cross, size)[:, lags].argmax(axis=-1)])
    return (lag / sample_rate_hz).reshape(responses.shape[:-2])


def ild_db(responses: Floats) -> Floats:
    """(...,) broadband level differences of (..., 2, samples); positive when the left is louder."""
    levels = decibels(np.linalg.norm(responses, axis=-1))
    return np.asarray(levels[..., 0] - levels[..., 1])
