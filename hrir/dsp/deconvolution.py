"""From a recording and its clock to responses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Spectrum
from hrir.dsp.clock import SampleClock, retime
from hrir.dsp.excitation import GUARD, Excitation
from hrir.dsp.inverse import TAPER, Method, inverse_spectrum
from hrir.dsp.samples import cut, fade, resample
from hrir.dsp.stimulus import Stimulus
from hrir.errors import InputError

Compensation: TypeAlias = Literal["resample", "filter"]

WORKERS = 2


@dataclass(frozen=True, eq=False)
class Deconvolved:
    circle: Floats
    """(channels, size) the response at every lag, on a circle: index -n is n samples before 0.

    The transform is long enough that an exponential sweep's harmonics, which land before time
    0, stay apart from the response: within that, the convolution is linear.
    """
    pieces: Floats
    """(repeats, channels, samples) what was deconvolved, on the playback clock."""
    stimulus: Stimulus
    slots: int

    def window(self, start: int, count: int) -> Floats:
        """(channels, count) from a lag, which may be negative."""
        return np.take(self.circle, np.arange(start, start + count), axis=-1, mode="wrap")

    def responses(self, length: int) -> Floats:
        """(slots, channels, length), each from the instant its speaker started."""
        return np.stack([self.window(s, length) for s in self.stimulus.schedule[: self.slots]])

    def noise(self) -> Floats:
        """(channels,) noise as an RMS: the median over blocks outside the responses."""
        stimulus = self.stimulus
        first = stimulus.schedule[self.slots - 1] + max(stimulus.decay, stimulus.ring)
        spare = self.circle[:, first:] if self.circle.shape[-1] - first > 2048 else self.circle
        blocks = spare[:, : spare.shape[-1] // 128 * 128].reshape(len(spare), -1, 128)
        return np.asarray(np.sqrt(np.median(np.einsum("cbn,cbn->cb", blocks, blocks), -1) / 128))


def deconvolve(
    samples: Floats,
    stimulus: Stimulus,
    clock: SampleClock,
    slots: int = 1,
    inverse: Method = "numerical",
    compensation: Compensation = "resample",
) -> Deconvolved:
    """Deconvolve (channels, frames) float32; repeats are averaged once their drift is gone.

    A gain of 1 is full scale in for full scale out. All channels share one time base.
    """
    excitation = stimulus.excitation
    if excitation.period:
        first, size = len(excitation.signal) - GUARD - excitation.period, excitation.period
        count, early = size, 0
    else:
        first, count, early = -GUARD, stimulus.span(slots) + GUARD, GUARD
        size = fft.next_fast_len(count + 2 * GUARD, real=True)
    # No filter undoes a wandering clock, so that is always resampled.
    by_filter = compensation == "filter" and clock.ratio != 1 and not clock.bend
    if by_filter:
        count = max(count, round(count * clock.ratio))
        size = fft.next_fast_len(count + 2 * GUARD, real=True)

    pieces = _pieces(samples, stimulus, clock, slots, first, count, by_filter)
    total = _shifted_spectrum(pieces[0][0], early + pieces[0][1], size)
    for piece, late in pieces[1:]:
        total += _shifted_spectrum(piece, early + late, size)
    total *= inverse_spectrum(excitation, size, inverse) / np.float32(len(pieces))
    circle = fft.irfft(total, size, workers=WORKERS, overwrite_x=True)
    if by_filter:
        behind = size - stimulus.schedule[slots - 1] - stimulus.decay - GUARD
        mended = mend(np.roll(circle, behind, -1), excitation, clock.drift_ppm, behind)
        circle = np.roll(mended, -behind, -1)
    return Deconvolved(circle, np.stack([piece for piece, _ in pieces]), stimulus, slots)


def responses_only(
    takes: Sequence[tuple[Floats, SampleClock]],
    stimulus: Stimulus,
    length: int,
    slots: int = 1,
    inverse: Method = "numerical",
    compensation: Compensation = "resample",
) -> Floats:
    """(takes, slots, channels, length) as `deconvolve` gives them, but sooner.

    Several takes fill the processor's vector lanes. This uses one thread, so that a caller can
    run batches side by side.
    """
    excitation = stimulus.excitation
    if excitation.period or compensation == "filter":
        done = (deconvolve(x, stimulus, clock, slots, inverse, compensation) for x, clock in takes)
        return np.stack([each.responses(length) for each in done])
    count = stimulus.span(slots) + GUARD
    size = fft.next_fast_len(count + 2 * GUARD, real=True)
    lags = stimulus.schedule[slots - 1] + length + 2 * GUARD
    block = 1 << (4 * lags).bit_length()
    whole = 2 * block > size
    block, hop = (size, count) if whole else (block, block - lags)

    channels, parts = len(takes[0][0]), -(-count // hop)
    blocks = np.empty((stimulus.repeats, len(takes), channels, parts, block), np.float32)
    blocks[..., hop:] = 0
    lates = np.empty((stimulus.repeats, len(takes), 1))
    for take, (samples, clock) in enumerate(takes):
        pieces = _pieces(samples, stimulus, clock, slots, -GUARD, parts * hop)
        for repeat, (piece, lates[repeat, take]) in enumerate(pieces):
            blocks[repeat, take, ..., :hop] = piece.reshape(channels, parts, hop)
    blocks[..., -1, count - (parts - 1) * hop :] = 0
    spectra = fft.rfft(blocks)
    if whole:
        spectra = spectra[..., 0, :]
        spectra *= inverse_spectrum(excitation, size, inverse)
    else:
        # A few lags need no long transform: filter each block by its own part of the inverse.
        spectra *= _partitions(excitation, size, inverse, block, lags)[:parts]
        stretch = fft.irfft(spectra.sum(axis=-2))[..., :lags]
        # Faded, the stretch is band-limited still, so it can be shifted on its own.
        size = fft.next_fast_len(lags, real=True)
        spectra = fft.rfft(fade(stretch, GUARD // 2, GUARD // 2), size)
    spectra *= _advance(GUARD + lates, size)
    circle = fft.irfft(spectra.mean(axis=0) if len(spectra) > 1 else spectra[0], size)
    return np.stack([circle[..., at : at + length] for at in stimulus.schedule[:slots]], axis=1)


def mend(responses: Floats, excitation: Excitation, drift_ppm: float, zero: int = 0) -> Floats:
    """Take the smear of a known drift out of (..., samples) that were deconvolved with it in.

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
    shift = -(GUARD + zero) * (ratio - 1) - GUARD * ratio
    filtered = fft.irfft(_shifted_spectrum(responses, shift, size) * spectrum, size)
    return cut(
        resample(filtered[..., : round(count * ratio) + 3 * GUARD], ratio, 1.0), GUARD, count
    ) * np.float32(ratio)


def _pieces(
    samples: Floats,
    stimulus: Stimulus,
    clock: SampleClock,
    slots: int,
    first: int,
    count: int,
    keep_drift: bool = False,
) -> list[tuple[Floats, float]]:
    """Each repeat from its sample `first` on, as `retime` gives it."""
    quiet = samples[:, : max(int(clock.recorded(stimulus.lead)), 0)][:, -stimulus.sample_rate_hz :]
    pieces = []
    for start in stimulus.starts(slots).tolist():
        if keep_drift:
            piece, late = retime(samples, SampleClock(clock.recorded(start)), first, count)
        else:
            piece, late = retime(samples, clock, start + first, count)
        if quiet.shape[-1] >= GUARD:
            # The inverse reaches down to 0 Hz, so a converter's offset would be in the response.
            piece -= quiet.mean(axis=-1, keepdims=True)
        pieces.append((piece, late))
    return pieces


@lru_cache(maxsize=4)
def _partitions(
    excitation: Excitation, size: int, method: Method, block: int, lags: int
) -> Spectrum:
    """(P, block // 2 + 1) what each hop of a take must be filtered by to give the first `lags`."""
    inverse, hop = fft.irfft(inverse_spectrum(excitation, size, method), size), block - lags
    taps = np.r_[0:lags, -hop:0] - np.arange(0, size, hop)[:, None]
    return np.asarray(fft.rfft(np.take(inverse, taps, mode="wrap")))


def _shifted_spectrum(signal: Floats, earlier: float, size: int) -> Spectrum:
    spectrum = fft.rfft(signal, size, workers=WORKERS)
    spectrum *= _advance(np.array(earlier), size)
    return np.asarray(spectrum)


def _advance(samples: Floats, size: int) -> Spectrum:
    """(..., size // 2 + 1) phase ramps, as products of a coarse and a fine one to spare sines."""
    bins, step = size // 2 + 1, math.isqrt(size // 2) + 1
    angles = samples[..., None] * np.arange(step) * (2j * np.pi / size)
    coarse, fine = np.exp(angles * step).astype("c8"), np.exp(angles).astype("c8")
    ramps = coarse[..., :, None] * fine[..., None, :]
    return np.asarray(ramps.reshape(*samples.shape, -1)[..., :bins])
