"""Working out from the samples alone what was played, and whether a recording is of it."""

from itertools import pairwise

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.dsp.excitation import GUARD, Excitation, Kind, default_stop_hz
from hrir.dsp.finding import correlate
from hrir.dsp.samples import cut
from hrir.dsp.stimulus import Stimulus
from hrir.errors import InputError

SILENCE = 1e-4
"""Of the peak. Dither in a 16-bit file stays below it."""
CLEAR_ARRIVAL = 15
"""A band's least peak over its median envelope. Noise alone reaches about 4."""
LOWEST_CLIP = 0.03
"""Below this peak (-30 dBFS), equal samples come from quantisation and not from clipping."""


def recognise(signal: Floats, sample_rate_hz: int) -> Stimulus:
    """Describe anybody's (samples,) test signal, or one of ours that has lost its description."""
    loud = np.flatnonzero(np.abs(signal) > SILENCE * np.abs(signal).max())
    if not len(loud):
        raise InputError("The sweep file is silent. Give the file that was played.")
    if ours := _with_markers(signal, sample_rate_hz):
        return ours
    excitation = _excitation(signal[loud[0] : loud[-1] + 1], sample_rate_hz)
    return Stimulus(excitation, 0, lead=int(loud[0]))


def dispersion_s(channel: Floats, excitation: Excitation, near: int) -> float:
    """How far apart the ends of the band arrive after matched filtering, beyond the resolution.

    The right sweep makes all bands of a (frames,) recording start together, however long the
    room rings. Another sweep leaves a chirp.
    """
    from scipy.stats import theilslopes

    rate, count = excitation.sample_rate_hz, len(excitation.signal)
    size = fft.next_fast_len(3 * count, real=True)
    cross = fft.rfft(cut(channel, near - count, 3 * count), size)
    cross *= fft.rfft(excitation.signal, size).conj()
    held = np.array([excitation.start_hz, excitation.stop_hz])
    if excitation.is_sweep:  # Only what the recording holds of it.
        held = excitation.frequency_hz(np.array([-near, len(channel) - near]) / rate)
    high = min(0.85 * held[1], 16_000)
    edges = np.geomspace(max(1.5 * held[0], high / 24), high, 10) * size / rate
    arrivals = {}
    for band, (low, top) in enumerate(pairwise(edges.astype(int))):
        if top - low > 16:
            points = fft.next_fast_len(4 * (top - low))
            envelope = np.abs(fft.ifft(cross[low:top] * np.hanning(top - low), points))
            if envelope.max() > CLEAR_ARRIVAL * np.median(envelope):
                # A Hann window's envelope passes 0.3 at 1.27 / bandwidth before its peak.
                onset = (envelope > 0.3 * envelope.max()).argmax() / points + 1.27 / (top - low)
                arrivals[band] = onset * size / rate
    if len(arrivals) < 3:
        return 0.0
    slope = theilslopes(list(arrivals.values()), list(arrivals))[0]
    resolution_s = size / rate / np.diff(edges)[min(arrivals)]
    return max(float(abs(slope) * (max(arrivals) - min(arrivals)) - resolution_s), 0.0)


def flat_topped(samples: Floats) -> list[int]:
    """The channels (from 0) of (channels, frames) that are clipped, at full scale or below.

    Clipping piles samples up at one value; a sine spends nine times as long just below its peak.
    """
    clipped = []
    for channel, row in enumerate(samples):
        for side in (row, -row):
            peak = float(side.max())
            if peak > LOWEST_CLIP:
                top = side[side > 0.99 * peak]
                pile = int((top > 0.9999 * peak).sum())
                if pile >= 8 and 2 * pile > len(top):
                    clipped.append(channel)
                    break
    return clipped


def _with_markers(signal: Floats, rate: int) -> Stimulus | None:
    usual = Excitation(np.abs(signal).max(keepdims=True), rate, 20, default_stop_hz(rate))
    marker = Stimulus(usual, 0).marker
    places = np.flatnonzero(correlate(signal, marker) / (marker @ marker) > 0.9)
    if len(places) != 3:
        return None
    first, second, last = places.tolist()
    decay, start = second - first - len(marker) - 2 * GUARD, 2 * second - first
    loud = np.flatnonzero(np.abs(signal[start:last]) > SILENCE * np.abs(signal).max())
    repeats = 1 + int((np.diff(loud) > decay).sum())
    count = (last - start) // repeats - decay - GUARD
    if decay <= 0 or count <= 0:
        return None
    excitation = _excitation(signal[start : start + count], rate)
    return Stimulus(excitation, decay, "acoustic", repeats, lead=first)


def _excitation(signal: Floats, rate: int) -> Excitation:
    """The band from the spectrum, and the kind of sweep from a fit of the group delay."""
    size = fft.next_fast_len(max(len(signal), rate), real=True)
    spectrum = fft.rfft(signal.astype(float), size)
    weighted = fft.rfft(signal * np.arange(len(signal)) / rate, size)
    edges = np.unique(np.geomspace(1, len(spectrum), 400).astype(int))
    total = np.add.reduceat(np.abs(spectrum) ** 2, edges[:-1])
    delay_s = np.add.reduceat((weighted * spectrum.conj()).real, edges[:-1]) / (total + 1e-300)
    power, hertz = total / np.diff(edges), (edges[:-1] + edges[1:] - 1) / 2 * rate / size

    low = int(np.argmax(power > 0.3 * power.max()))
    high = int(np.flatnonzero(power * hertz > 0.3 * (power * hertz).max())[-1])
    stop_hz = float(min(hertz[high] * 1.02, rate / 2))
    band = slice(low + (high - low) // 3, high - (high - low) // 20)
    duration_s = len(signal) / rate
    for kind, scale in (("exponential", np.log(hertz)), ("linear", hertz)):
        if band.stop - band.start < 8 or len(signal) < 4 * GUARD:
            break
        slope, zero = np.polyfit(scale[band], delay_s[band], 1)
        misfit = delay_s[band] - slope * scale[band] - zero
        if slope > 0 and misfit.std() < 0.01 * np.ptp(delay_s[band]):
            ends = (np.array([0, duration_s]) - zero) / slope
            start_hz, stop_hz = (np.exp(ends) if kind == "exponential" else ends).tolist()
            level = power * (hertz if kind == "exponential" else 1)
            flat = hertz[level > 0.7 * np.median(level[band])]
            band_hz = max(start_hz, 1.0), min(stop_hz, rate / 2)
            flat_hz = float(flat[0]), float(flat[-1])
            name: Kind = "exponential" if kind == "exponential" else "linear"
            return Excitation(signal, rate, *band_hz, name, flat_hz=flat_hz)
    start_hz = float(min(hertz[low], stop_hz / 2))
    return Excitation(signal, rate, start_hz, stop_hz, flat_hz=(start_hz, stop_hz))
