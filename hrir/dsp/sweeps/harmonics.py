"""Harmonic distortion from an exponential sweep (Farina 2000).

Order k arrives L ln k before the linear response, where L is the sweep's `e_fold_s`. A decay
longer than the gap between two orders is cut short, and its rest lies in the next lower order.
Overlapped speakers' harmonics may share a window too; measure one speaker alone to part them.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.dsp.bands import band_sums, power_spectrum
from hrir.dsp.delay import phase_ramp
from hrir.dsp.onsets import rough_onsets
from hrir.dsp.samples import cut, fade
from hrir.dsp.sweeps.deconvolution import Deconvolved
from hrir.dsp.sweeps.inverse import TAPER
from hrir.errors import InputError

LEAD_S = 0.01
"""A harmonic's window opens up to this long before its arrival, since even orders pre-ring."""
BAND_OCTAVES = 1 / 3


def harmonic_responses(done: Deconvolved, highest: int = 5, slot: int = 0) -> Floats:
    """(highest, channels, decay) float32 responses, order 1 first, on the linear one's time base.

    Order k is the response to sin(k phase) of the sweep sin(phase), so its spectrum at k f is the
    k-th harmonic of f. It is zero where it would reach into its neighbours, and wholly zero if it
    lies above the sweep's band.
    """
    _check(done, highest, slot)
    sweep, count = done.stimulus.excitation, done.stimulus.decay
    zero = done.stimulus.schedule[slot]
    responses = np.zeros((highest, len(done.circle), count), np.float32)
    responses[0] = done.window(zero, count)
    for channel, circle in enumerate(done.circle):
        for order, lag, first, window in _windows(done, circle, highest, slot):
            size = fft.next_fast_len(2 * len(window), real=True)
            spectrum = fft.rfft(_piece(circle, zero - round(lag) + first, window), size)
            # Unless f1 L is whole, an order is also turned in phase (Novak et al. 2010).
            turns = sweep.start_hz * sweep.e_fold_s * (order - 1)
            spectrum *= np.exp(2j * np.pi * turns) * phase_ramp(lag - round(lag), size)
            aligned = fft.irfft(spectrum, size)[: len(window)]
            responses[order - 1, channel] = cut(aligned, -first, count)
    return responses


def thd_db(
    done: Deconvolved,
    frequencies_hz: Floats | Sequence[float],
    highest: int = 5,
    channel: int | None = None,
) -> Floats:
    """(channels, frequencies) power of orders 2 to `highest` over the fundamental's, in dB.

    Powers are means over a third of an octave about each fundamental frequency, for the first
    speaker; noise in a window counts as distortion. `channel` picks one row, counted from 0.
    NaN where the fundamental is silent or outside the sweep, or no harmonic lies inside it.
    """
    _check(done, highest, 0)
    sweep, zero = done.stimulus.excitation, done.stimulus.schedule[0]
    centres, top = np.asarray(frequencies_hz, float), TAPER * sweep.stop_hz
    bands = centres * 2 ** (np.array([[-0.5], [0.5]]) * BAND_OCTAVES)
    circles = done.circle if channel is None else done.circle[channel][None]
    ratios = np.zeros((len(circles), len(centres)))
    measured = np.zeros(ratios.shape, bool)
    for row, circle in enumerate(circles):
        for order, lag, first, window in _windows(done, circle, highest, 0):
            edges = np.clip(bands, sweep.start_hz, top / order) / sweep.sample_rate_hz
            # Through the same window, both lose the same share of a room's decay.
            linear = _band_power(_piece(circle, zero + first, window), edges)
            harmonic = _band_power(_piece(circle, zero + first - round(lag), window), order * edges)
            inside = (centres >= sweep.start_hz) & (order * centres <= top) & (linear > 0)
            ratios[row, inside] += harmonic[inside] / (order * linear[inside])
            measured[row] |= inside
    return np.where(measured, 10 * np.log10(np.maximum(ratios, 1e-30)), np.nan)


def _check(done: Deconvolved, highest: int, slot: int) -> None:
    kind = done.stimulus.excitation.kind
    if kind != "exponential":
        raise InputError(
            f"Separating harmonics needs an exponential sweep, but this excitation is {kind}. "
            "Measure with an exponential sweep."
        )
    if highest < 1:
        raise InputError(f"The highest order is {highest}, but must be 1 or more. Try 5.")
    if not 0 <= slot < done.slots:
        raise InputError(f"The take has no slot {slot}. Use 0 to {done.slots - 1}.")


def _windows(
    done: Deconvolved, circle: Floats, highest: int, slot: int
) -> Iterator[tuple[int, float, int, Floats]]:
    """Yield each order from 2, its lag, its window's start after its own time 0, and the window.

    Windows follow the arrival and not time 0, as the flight may take longer than a gap.
    """
    sweep, decay = done.stimulus.excitation, done.stimulus.decay
    starts = done.stimulus.schedule[: done.slots]
    arrival = int(rough_onsets(circle[starts[slot] : starts[slot] + decay])) if decay else 0
    e_fold = sweep.e_fold_s * sweep.sample_rate_hz

    def lead(order: int) -> int:
        return int(min(LEAD_S * sweep.sample_rate_hz, e_fold * math.log1p(1 / order) / 4))

    for order in range(2, min(highest + 1, math.ceil(TAPER * sweep.stop_hz / sweep.start_hz))):
        lag, rise = e_fold * math.log(order), lead(order)
        gap = int(e_fold * math.log(order / (order - 1)))
        last = min(decay + rise, arrival + gap - lead(order - 1))
        for other in starts[:slot]:
            begins = other - starts[slot] + round(lag)
            if begins <= arrival < begins + decay:
                raise InputError(
                    f"Harmonic {order} of slot {slot} lies in another speaker's response. "
                    "Measure that speaker without overlap."
                )
            if begins > arrival:
                last = min(last, begins)
            else:
                rise = min(rise, arrival - begins - decay)
        fall = min(lead(order), (last - arrival) // 4)
        window = fade(np.ones(max(last - arrival + rise, 1)), rise * 3 // 4, fall)
        yield order, lag, arrival - rise, window


def _piece(circle: Floats, first: int, window: Floats) -> Floats:
    return np.asarray(circle.take(np.arange(first, first + len(window)), mode="wrap") * window)


def _band_power(piece: Floats, edges: Floats) -> Floats:
    """(bands,) integrals of the power spectrum between (2, bands) edges in cycles per sample."""
    size = fft.next_fast_len(2 * len(piece), real=True)
    return band_sums(power_spectrum(piece, size), *(edges * size))
