"""How much of a kept response is noise, band by band, judged from the lags on either side.

A sweep reaches frequency f at time t(f), so what is recorded at time t lands at lag t - t(f).
Whatever spoils one band of a response therefore also shows ahead of time 0 in a higher band, and
behind the response in a lower one. Harmonics lie only ahead and reverberation only behind, so
the lesser of the two is the disturbance.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.dsp.bands import band_means, power_spectrum
from hrir.dsp.sweeps.deconvolution import Deconvolved
from hrir.dsp.sweeps.excitation import Excitation
from hrir.dsp.sweeps.inverse import TAPER

BLOCK_S = 0.02
"""The length of response that is judged. It covers the direct sound, and a whole HRIR."""
LOWEST_HZ = 100
"""The lowest band edge and the narrowest bandwidth, set by the resolution of one block."""
WEAK = 10**-1.5
"""A band under this share of its response's median counts as that strong. The speaker has no
output there, or the ear has a notch, and an error is heard against the bands around it."""


@dataclass(frozen=True, eq=False)
class BandErrors:
    """Mean powers per frequency bin, in third octaves."""

    centres_hz: Floats
    """(bands,)."""
    response: Floats
    """(slots, channels, bands)."""
    noise: Floats
    """(slots, channels, bands) the power of the noise and disturbances within the response."""
    steady: Floats
    """(channels, bands) the noise's power at a typical moment of this take."""


def band_errors(done: Deconvolved, responses: Floats) -> BandErrors | None:
    """The noise in (slots, channels, length) responses; None for an unsuitable excitation."""
    excitation = done.stimulus.excitation
    rate, size = excitation.sample_rate_hz, done.circle.shape[-1]
    block, length = round(BLOCK_S * rate), responses.shape[-1]
    edges_hz = _edges_hz(excitation)
    if not (excitation.is_sweep or excitation.period) or len(edges_hz) < 3 or size < 2 * block:
        return None
    centres_hz = np.sqrt(edges_hz[:-1] * edges_hz[1:])
    # A window's power is made up for, and scaled to what a shorter response keeps.
    window = np.hanning(block).astype(np.float32) * (min(length / block, 1) / 0.375) ** 0.5

    def power(lags: Floats) -> Floats:
        return _in_bands(lags * window, edges_hz / rate)

    response = _in_bands(responses, edges_hz / rate)
    response = np.maximum(response, WEAK * np.median(response, axis=-1, keepdims=True)) + 1e-30
    blocks = done.circle[:, : size // block * block].reshape(len(done.circle), -1, block)
    steady = np.median(power(blocks), axis=1)
    if excitation.period:  # Noise and MLS spread any disturbance evenly over all lags.
        return BandErrors(centres_hz, response, np.broadcast_to(steady, response.shape), steady)

    passed = excitation.sample_at(centres_hz)
    dwell = 1 / centres_hz if excitation.kind == "exponential" else 1  # The sweep's power there.
    starts = done.stimulus.schedule[: done.slots]
    taken = _taken_lags(done, length, block)
    noise = np.empty_like(response)
    for slot, start in enumerate(starts):
        ahead, behind = _clear_lags(taken, start, block)
        # Each side is read in the band that the sweep was passing at the same moment.
        higher, lower = power(done.window(ahead, block)), power(done.window(behind, block))
        before = _at(passed + start, passed + ahead, higher * dwell)
        after = _at(passed + start, passed + behind, _widened(lower * dwell))
        if slot and ahead < starts[slot - 1]:
            # Speakers that follow closely leave no gap, but then the room has no reverberation.
            share = (start - ahead) / (behind - ahead)
            before = before ** (1 - share) * after**share
        noise[slot] = np.minimum(before, after) / dwell
    # Nothing lies above the top band, so it serves as evidence only.
    return BandErrors(centres_hz[:-1], response[..., :-1], noise[..., :-1], steady[:, :-1])


@lru_cache(maxsize=4)
def _edges_hz(excitation: Excitation) -> Floats:
    low_hz, high_hz = excitation.flat_hz or (2 * excitation.start_hz, np.inf)
    edges = [min(high_hz, TAPER * excitation.stop_hz)]
    while (edge := min(edges[-1] / 2 ** (1 / 3), edges[-1] - LOWEST_HZ)) >= max(low_hz, LOWEST_HZ):
        edges.append(edge)
    return np.array(edges[::-1])


def _in_bands(samples: Floats, edges: Floats) -> Floats:
    """(..., bands) mean power of (..., samples) between edges given in cycles per sample."""
    size = fft.next_fast_len(max(samples.shape[-1], int(1 / np.diff(edges).min()) + 1), real=True)
    return band_means(power_spectrum(samples, size), np.ceil(edges * size) - 0.5)  # Whole bins.


def _taken_lags(done: Deconvolved, length: int, block: int) -> list[tuple[int, int]]:
    """The spans of the responses, and of the start of their second and third harmonics."""
    sweep, starts = done.stimulus.excitation, done.stimulus.schedule[: done.slots]
    spans = [(start, start + length) for start in starts]
    for order in (2, 3) if sweep.kind == "exponential" else ():
        early = round(sweep.e_fold_s * sweep.sample_rate_hz * np.log(order))
        spans += [(start - early, start - early + block) for start in starts]
    return sorted(spans)


def _clear_lags(taken: list[tuple[int, int]], start: int, block: int) -> tuple[int, int]:
    """Where the nearest blocks begin, ahead of `start` and behind it, that meet no taken span."""
    ahead, behind = start - block, start
    for first, last in reversed(taken):
        if first - block < ahead < last:
            ahead = first - block
    for first, last in taken:
        if first - block < behind < last:
            behind = last
    return ahead, behind


def _at(wanted: Floats, times: Floats, power: Floats) -> Floats:
    """Interpolate (channels, bands) `power` from `times` to `wanted`, holding its end values."""
    return np.stack([np.interp(wanted, times, row) for row in power])


def _widened(power: Floats) -> Floats:
    """(channels, bands) the greatest of each band and its neighbours."""
    padded = np.pad(power, ((0, 0), (1, 1)), "edge")
    return np.asarray(np.maximum(np.maximum(padded[:, :-2], padded[:, 2:]), power))
