"""From recordings and their clocks to responses, by division of spectra.

1. Cut each repeat of the excitation out of the recording, on the playback clock.
2. Multiply its spectrum by the excitation's inverse.
3. Remove the fraction of a sample by which the cut was late, as a phase ramp.
4. Average the repeats, and transform back.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hrir.arrays import Floats, Spectrum
from hrir.dsp.clock.sample_clock import SampleClock, retime
from hrir.dsp.delay import phase_ramp
from hrir.dsp.samples import block_energies, cut, fade, resample
from hrir.dsp.sweeps.excitation import GUARD, Excitation
from hrir.dsp.sweeps.inverse import TAPER, Method, inverse_spectrum
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.errors import InputError

Compensation: TypeAlias = Literal["resample", "filter"]
Timed: TypeAlias = tuple[Floats, SampleClock]
"""A (channels, frames) float32 recording, and its clock."""

WORKERS = 2
NOISE_BLOCK, FEWEST_NOISE_BLOCKS = 128, 16
"""The noise is the median over blocks, which are short so that few of them hold a harmonic."""


@dataclass(frozen=True, eq=False)
class Deconvolved:
    """One take's response at every lag, from which responses, harmonics and noise are cut."""

    circle: Floats
    """(channels, size) circular: index -n is n samples before time 0.

    The transform is long enough that an exponential sweep's harmonics, which land before time
    0, stay apart from the response: within that, the convolution is linear.
    """
    pieces: Floats
    """(repeats, channels, samples) the recording that was deconvolved, on the playback clock."""
    stimulus: Stimulus
    slots: int

    def window(self, start: int, count: int) -> Floats:
        """(channels, count) from a lag, which may be negative."""
        if 0 <= start <= self.circle.shape[-1] - count:
            return cut(self.circle, start, count)
        return np.take(self.circle, np.arange(start, start + count), axis=-1, mode="wrap")

    def responses(self, length: int) -> Floats:
        """(slots, channels, length), each from the instant its speaker started."""
        return np.stack([self.window(s, length) for s in self.stimulus.schedule[: self.slots]])

    def noise(self) -> Floats:
        """(channels,) noise as an RMS: the median over blocks outside the responses."""
        stimulus, block = self.stimulus, NOISE_BLOCK
        first = stimulus.schedule[self.slots - 1] + max(stimulus.decay, stimulus.ring)
        enough = self.circle.shape[-1] - first > FEWEST_NOISE_BLOCKS * block
        spare = self.circle[:, first:] if enough else self.circle
        return np.asarray(np.sqrt(np.median(block_energies(spare, block), axis=-1) / block))


def deconvolve(
    takes: Sequence[Timed],
    stimulus: Stimulus,
    slots: int = 1,
    inverse: Method = "numerical",
    compensation: Compensation = "resample",
    length: int | None = None,
) -> list[Deconvolved]:
    """Deconvolve takes of one stimulus; several at once fill the processor's vector lanes.

    A gain of 1 is full scale in for full scale out, and all channels share one time base. Giving
    a `length` is quicker, but then only `Deconvolved.responses` up to that length are valid.
    """
    if compensation == "filter" and len(takes) > 1:  # Each clock needs its own transform size.
        return [deconvolve([take], stimulus, slots, inverse, compensation)[0] for take in takes]
    excitation, clock = stimulus.excitation, takes[0][1]
    # No filter undoes a wandering clock, so that is always resampled.
    by_filter = compensation == "filter" and clock.ratio != 1 and not clock.bend
    if excitation.period:  # The last whole cycle, deconvolved circularly.
        early, count, size = 0, excitation.period, excitation.period
        first = len(excitation.signal) - GUARD - count
    else:
        early, count, first = GUARD, stimulus.span(slots) + GUARD, -GUARD
        count = max(count, round(count * clock.ratio)) if by_filter else count
        size = fft.next_fast_len(count + 2 * GUARD, real=True)
    last = stimulus.schedule[slots - 1]
    lags = last + length + 2 * GUARD if length and not (by_filter or excitation.period) else size
    block = 1 << (4 * lags).bit_length()  # Mostly new samples, yet short enough for the cache.
    in_blocks = 2 * block <= size

    front = lags if in_blocks else 0
    padded = front + count + -(front + count) % (block - lags) + lags if in_blocks else size
    shape = len(takes), stimulus.repeats, len(takes[0][0]), padded
    buffer = np.empty(shape, takes[0][0].dtype)
    buffer[..., :front] = buffer[..., front + count :] = 0
    pieces = buffer[..., front : front + count]
    late = _cut_repeats(takes, stimulus, slots, first, by_filter, out=pieces)
    if in_blocks:
        filters = _partitions(excitation, size, inverse, block, lags)
        size = fft.next_fast_len(lags, real=True)
        spectra = fft.rfft(_first_lags(buffer, filters, block, lags), size)
    else:
        spectra = fft.rfft(buffer)
        spectra *= inverse_spectrum(excitation, size, inverse)
    spectra *= phase_ramp(-(early + late), size, np.complex64)
    circles = fft.irfft(spectra.mean(axis=1) if stimulus.repeats > 1 else spectra[:, 0], size)

    if by_filter:
        behind = size - last - stimulus.decay - GUARD
        mended = mend(np.roll(circles, behind, -1), excitation, clock.drift_ppm, behind)
        circles = np.roll(mended, -behind, -1)
    return [Deconvolved(*each, stimulus, slots) for each in zip(circles, pieces, strict=True)]


def mend(responses: Floats, excitation: Excitation, drift_ppm: float, zero: int = 0) -> Floats:
    """Remove the smear from (..., samples) that were deconvolved without correcting a known drift.

    The compensation filter of Bryan et al. (2010), section 5.2, is the sweep's spectrum over the
    stretched sweep's. The response is then still on the recorder's time scale, so it is
    resampled about sample `zero`, which is time 0.
    """
    if excitation.period:
        raise InputError(
            f"The compensation filter needs a sweep, not {excitation.kind}. Use resampling."
        )
    ratio, count = 1 + drift_ppm * 1e-6, responses.shape[-1]
    size = fft.next_fast_len(count + len(excitation.signal) + 4 * GUARD, real=True)
    padded = cut(excitation.signal, -GUARD, len(excitation.signal) + 2 * GUARD)
    stretched = replace(
        excitation, signal=resample(padded, 1.0, ratio), stop_hz=excitation.stop_hz / TAPER
    )
    spectrum = fft.rfft(padded, size) * inverse_spectrum(stretched, size)
    # The padding was stretched too; and resampling moves `zero`, unless it is moved ahead first.
    spectrum *= phase_ramp((GUARD + zero) * (ratio - 1) + GUARD * ratio, size, np.complex64)
    filtered = fft.irfft(fft.rfft(responses, size) * spectrum, size)
    kept = filtered[..., : round(count * ratio) + 3 * GUARD]
    return cut(resample(kept, ratio, 1.0), GUARD, count) * np.float32(ratio)


def _cut_repeats(
    takes: Sequence[Timed],
    stimulus: Stimulus,
    slots: int,
    first: int,
    keep_drift: bool,
    out: Floats,
) -> Floats:
    """Fill (takes, repeats, channels, count) `out` with each repeat from its sample `first`.

    Gives the (takes, repeats, 1) fractions of a sample by which the cuts are late.
    """
    late = np.empty((len(takes), stimulus.repeats, 1))
    for take, (samples, clock) in enumerate(takes):
        # The inverse reaches down to 0 Hz, so a converter's offset would be in the response.
        lead = samples[:, : max(int(clock.recorded(stimulus.lead)), 0)]
        quiet = lead[:, -stimulus.sample_rate_hz :]
        offset = quiet.mean(axis=-1, keepdims=True) if quiet.shape[-1] >= GUARD else 0
        for repeat, start in enumerate(stimulus.starts(slots).tolist()):
            its, at = (SampleClock(clock.recorded(start)), 0) if keep_drift else (clock, start)
            piece, late[take, repeat] = retime(samples, its, at + first, out.shape[-1])
            np.subtract(piece, offset, out=out[take, repeat])
    return late


def _first_lags(padded: Floats, filters: Spectrum, block: int, lags: int) -> Floats:
    """(..., lags) the start of the deconvolution of recordings that follow `lags` zeros.

    A few lags need no long transform: overlapping blocks each go through their own part of the
    inverse (partitioned overlap-save). Faded, the sum is band-limited, so it can be delayed.
    """
    spectra = fft.rfft(sliding_window_view(padded, block, axis=-1)[..., :: block - lags, :])
    spectra *= filters[: spectra.shape[-2]]
    return fade(fft.irfft(spectra.sum(axis=-2))[..., :lags], GUARD // 2, GUARD // 2)


@lru_cache(maxsize=4)
def _partitions(
    excitation: Excitation, size: int, method: Method, block: int, lags: int
) -> Spectrum:
    """(blocks, block // 2 + 1) parts of the inverse, reversed to be correlated with blocks."""
    inverse, hop = fft.irfft(inverse_spectrum(excitation, size, method), size), block - lags
    taps = lags - np.arange(0, lags + size, hop)[:, None] - np.arange(hop)
    return np.asarray(fft.rfft(np.take(inverse, taps, mode="wrap"), block).conj())
