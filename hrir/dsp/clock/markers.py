"""Estimating clock drift and wander without a loopback, from three equal chirps."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hrir import limits
from hrir.arrays import Floats, Ints, Spectrum
from hrir.dsp.clock.repeats import in_step
from hrir.dsp.clock.sample_clock import (
    Bend,
    DropoutError,
    SampleClock,
    TimingError,
    correlation_peak,
)
from hrir.dsp.clock.wander import STEADY, wander_error
from hrir.dsp.delay import phase_ramp
from hrir.dsp.quality.dropouts import has_click
from hrir.dsp.samples import cut, fade
from hrir.dsp.sweeps.excitation import GUARD
from hrir.dsp.sweeps.stimulus import Stimulus

WILDEST_PPM = 300
"""If the drift seems to change by more than this within one take, samples were lost."""
LEAST_MATCH = 0.5
"""If two markers correlate less than this, one of them is too disturbed to use."""
SMEAR_S = 1e-4
"""The most uncorrected wander that is allowed in a sweep. It shifts all channels' phase alike."""
SCATTER_S = 5e-6
"""The same limit for noise and MLS, in which wander becomes noise. It costs 0.5 dB at 16 kHz."""


@dataclass(frozen=True)
class _Mark:
    """A marker's lag and stretch relative to the first marker, with standard deviations."""

    lag: float
    lag_deviation: float
    stretch: float
    """How much greater the drift is during it, as a ratio."""
    stretch_deviation: float


def from_markers(samples: Floats, stimulus: Stimulus, near: int, slots: int = 1) -> SampleClock:
    """Drift from the spacing of equal chirps in (channels, frames); the offset stays `near`.

    All markers pass the same unknown system, so their cross-spectra are pure delays. The outer
    two give the drift and the middle one checks it. Without the last, the first two serve.
    """
    played = stimulus.markers(slots)
    whole = near + played + len(stimulus.marker) + GUARD <= samples.shape[-1]
    if near + played[0] < 0 or not whole[1]:
        raise TimingError("the recording does not hold the first two markers")
    marks = _marks(samples, stimulus, near + played[whole])
    middle, last, spacing = marks[0], marks[-1], (played[whole] - played[0])[1:]
    drift, share = last.lag / spacing[-1], spacing[0] / spacing[-1]
    misfit = abs(middle.lag - drift * spacing[0])
    uncertainty = last.lag_deviation / spacing[-1]
    clock = SampleClock(float(near), float(drift * 1e6), float(uncertainty * 1e6), misfit)
    if len(marks) == 1:
        return clock

    # The drift between the second marker and the last, less that between the first two.
    change = (last.lag - middle.lag) / (spacing[1] - spacing[0]) - middle.lag / spacing[0]
    stretches = np.array([mark.stretch for mark in marks])
    deviations = np.array([mark.stretch_deviation for mark in marks])
    stretched = bool((np.abs(stretches) > np.maximum(5 * deviations, 1e-6)).any())
    off_line = misfit > max(0.75 * share, 0.05, 6 * middle.lag_deviation)
    if not (stretched or off_line):
        return clock

    wander = max(abs(change), np.ptp(np.r_[0, stretches])) / 2
    slipped = off_line and (2e6 * wander > WILDEST_PPM or _moved_only(marks, spacing, change))
    if slipped or has_click(samples, stimulus, clock, slots):
        raise DropoutError(
            f"the markers' spacings disagree: {middle.lag / spacing[0] * 1e6:.1f} ppm before the "
            f"sweep and {drift * 1e6:.1f} ppm across it, so samples were lost"
        )
    clock = replace(clock, wander_ppm=float(wander * 1e6))
    turning = 2 * change / spacing[1]
    if (np.abs(stretches - turning * spacing) < 0.2 * abs(change) + 3 * deviations).all():
        # The stretches confirm a drift that changes evenly, so a parabola holds throughout.
        if misfit > STEADY:
            since = np.linspace(0, spacing[1], 4)
            centre = played[0] + len(stimulus.marker) / 2
            late = turning / 2 * since * (since - since[-1])
            clock = replace(clock, bend=Bend(centre + since, late))
        unknown = 0.0
    else:
        across = spacing[1] - spacing[0]
        clock = replace(clock, drift_ppm=float((last.lag - middle.lag) / across * 1e6))
        unknown = wander * across / 4 / stimulus.sample_rate_hz
    excitation = stimulus.excitation
    if unknown > (SCATTER_S if excitation.period else SMEAR_S) and excitation.kind != "impulse":
        raise wander_error(f"by about {unknown * 1e6:.0f} µs between markers")
    return in_step(samples, stimulus, clock, slots) if stimulus.repeats > 1 else clock


def _moved_only(marks: list[_Mark], spacing: Ints, change: float) -> bool:
    """Whether lost samples explain a `change` of drift: they move a marker, but stretch none."""
    stretches = np.abs([mark.stretch for mark in marks])
    deviations = np.array([mark.stretch_deviation for mark in marks])
    # What would have been lost before the second marker, or else after it.
    gaps = np.diff(spacing, prepend=0)
    slips = abs(change) * gaps
    if slips[1] > 2 and abs(change) > 20 * (stretches + deviations).max():
        return True
    slack = 0.02 + 3 * marks[0].lag_deviation * np.array([1, spacing[1] / spacing[0]])
    whole = (np.abs(slips - np.maximum(slips.round(), 1)) < slack).any()
    return bool(whole and (stretches < np.maximum(3 * deviations, 1e-6)).all())


def _marks(samples: Floats, stimulus: Stimulus, starts: Ints) -> list[_Mark]:
    """Compare each later marker with the first. `starts` gives their approximate samples.

    Markers are compressed to pulses before they are cut out. What still rings of the sound before
    one is then spread thin, and mostly falls outside the cut.
    """
    marker, rate = stimulus.marker.astype(float), stimulus.sample_rate_hz
    before = min(GUARD + stimulus.decay // 8, rate // 50)
    after = min(max(stimulus.decay, stimulus.ring // 8) // 2, stimulus.decay, rate // 10) + GUARD
    slack = (limits.DRIFT_PPM * 1e-6 * (starts - starts[0])).astype(int) + GUARD
    size = fft.next_fast_len(len(marker) + 2 * (before + after + int(slack[-1])), real=True)
    chirp, omega = fft.rfft(marker, size), 2 * np.pi * fft.rfftfreq(size)
    power = np.abs(chirp) ** 2
    when = (fft.rfft(marker * np.arange(len(marker)), size) * chirp.conj()).real / (power + 1e-30)

    def spectrum(start: int, margin: int = 0) -> Spectrum:
        count = before + after + 2 * margin
        piece = cut(samples, start - before - margin, count + len(marker)).astype(float)
        pulse = fft.irfft(fft.rfft(piece, size) * chirp.conj(), size)[:, :count]
        return np.asarray(fft.rfft(fade(pulse, before // 2, after // 2), size))

    first, marks = spectrum(int(starts[0])), []
    oversampled = np.sqrt(size / (before + after))
    for start, margin in zip(starts[1:].tolist(), slack[1:].tolist(), strict=True):
        wide = (spectrum(start, margin) * first.conj()).sum(axis=0)
        shift = int(fft.irfft(wide, size)[: 2 * margin + 1].argmax()) - margin
        other = spectrum(start + shift)
        cross = (other * first.conj()).sum(axis=0)
        lag, _ = correlation_peak(cross, size, np.zeros(()))
        cross *= phase_ramp(-lag, size)
        if not cross.real.sum() > LEAST_MATCH * np.linalg.norm(first) * np.linalg.norm(other):
            raise DropoutError("the markers do not match: samples were lost, or noise covers one")
        # A stretch delays each frequency by the time at which the chirp plays it.
        weight = np.abs(cross) * omega**2
        tilt = omega * (when - when @ weight / weight.sum())
        stretch = -(cross.imag @ tilt) / (np.abs(cross) @ tilt**2)
        scatter = (cross.imag + np.abs(cross) * tilt * stretch) ** 2
        terms = np.stack([omega, tilt]) ** 2
        of_lag, of_stretch = oversampled * np.sqrt(terms @ scatter) / (terms @ np.abs(cross))
        marks.append(_Mark(shift + float(lag), float(of_lag), float(stretch), float(of_stretch)))
    return marks
