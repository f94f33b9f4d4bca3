"""Estimating latency and clock drift: from loopback pulses, or from a looped-back sweep.

These are the explicit and implicit methods of Bryan, Kolar and Abel (2010), section 6.
"""

import numpy as np
from scipy import fft

from hrir import limits
from hrir.arrays import Floats, Ints
from hrir.dsp.clock.sample_clock import (
    Bend,
    DropoutError,
    SampleClock,
    TimingError,
    correlation_peak,
    retime,
)
from hrir.dsp.clock.wander import through_pulses, through_sweep, wander_error
from hrir.dsp.quality.dropouts import has_click
from hrir.dsp.samples import cut, fade
from hrir.dsp.sweeps.inverse import inverse_spectrum
from hrir.dsp.sweeps.matched_filter import correlate, find_excitations
from hrir.dsp.sweeps.stimulus import PULSE_SAMPLES, Stimulus

WEAKEST_LOOPBACK = 1e-3
"""A gain below this is crosstalk into an open input, not a cable."""
CLEAR_PULSE = 30
"""Least ratio of a pulse's correlation to the median one. Gaussian noise reaches about 8."""
LARGEST_MISFIT = 0.3
"""Radians of a looped-back sweep's phase that its clock may leave unexplained."""


def from_pulses(loopback: Floats, stimulus: Stimulus, slots: int = 1) -> SampleClock:
    """Fit a line, and any wander, to the pulses' arrivals in a (frames,) `loopback`."""
    pulse, played = stimulus.pulse.astype(float), stimulus.pulses(slots)
    matched = correlate(loopback, pulse) / (pulse @ pulse)
    peak = matched[np.abs(matched).argmax()]
    if abs(peak) < max(WEAKEST_LOOPBACK, CLEAR_PULSE * np.median(np.abs(matched))):
        raise TimingError("the loopback input does not carry the timing pulses")
    found = _peaks(matched / peak, PULSE_SAMPLES // 2)
    if len(found) != len(played):
        raise DropoutError(f"the loopback holds {len(found)} of {len(played)} timing pulses")

    reference = fft.rfft(pulse)
    pieces = np.stack([cut(loopback, start, PULSE_SAMPLES) for start in found]) * np.sign(peak)
    cross = fft.rfft(pieces.astype(float)) * reference.conj()
    lag, _ = correlation_peak(cross, PULSE_SAMPLES, np.zeros(len(found)))
    # Drift stretches each pulse too, so the lag is that of its weighted centre, not of its start.
    weight = np.arange(len(reference)) ** 2 * reference.conj()
    centre = (fft.rfft(pulse * np.arange(PULSE_SAMPLES)) @ weight).real / (reference @ weight).real
    late = found + lag - played
    (slope, offset), covariance = np.polyfit(played + centre, late, 1, cov=True)
    off_line = late - offset - slope * (played + centre)
    bend = through_pulses(played + centre, off_line)
    return _fitted_clock(offset, slope, np.sqrt(covariance[0, 0]) * 1e6, off_line, bend)


def from_sweep(loopback: Floats, stimulus: Stimulus, slots: int = 1) -> SampleClock:
    """The clock under which the sweep in (frames,) `loopback` deconvolves to a plain impulse.

    Drift e adds e times the sweep's own group delay to the response's (the paper's equation
    17), so a least-squares fit of the phase gives it. Terms in 1/f and f^3 take up the
    converters' filters.
    """
    excitation, starts = stimulus.excitation, stimulus.starts(slots)
    found = find_excitations(loopback[None], excitation)
    if not found or np.abs(loopback).max() < WEAKEST_LOOPBACK * excitation.signal.max():
        raise TimingError("the loopback input does not carry the sweep")
    near = found[0] - int(starts[0])
    if has_click(loopback[None], stimulus, SampleClock(float(near)), slots):
        raise DropoutError("the sweep in the loopback has a click where samples were lost")
    signal = excitation.signal.astype(float)
    tail = 2048 * max(round(excitation.sample_rate_hz / 48_000), 1)  # Of an AC-coupled input.
    reach = int(fft.next_fast_len(int(limits.DRIFT_PPM * 1e-6 * stimulus.frames(slots)) + tail))
    size = fft.next_fast_len(len(signal) + 2 * reach, real=True)
    inverse = inverse_spectrum(excitation, size)

    frequency = fft.rfftfreq(4 * reach, 1 / excitation.sample_rate_hz)
    high = min(0.9 * excitation.stop_hz, excitation.sample_rate_hz / 3)
    band = (frequency >= min(max(2 * excitation.start_hz, 200), high / 2)) & (frequency <= high)
    bins = np.round(frequency[band] * size / excitation.sample_rate_hz).astype(int)
    delay = (fft.rfft(signal * np.arange(len(signal)), size) / fft.rfft(signal, size))[bins].real
    omega = 2 * np.pi * frequency[band] / excitation.sample_rate_hz
    nuisance = np.kron(np.eye(len(starts)), np.ones((len(omega), 1)))
    by_drift = np.concatenate([-omega * (start + delay) * 1e-6 for start in starts])
    by_others = (np.tile(term, len(starts)) for term in (-omega, omega**3, 0.01 / omega))
    design = np.column_stack([by_drift, *by_others, nuisance])

    def phases_under(clock: SampleClock) -> Floats:
        phases = []
        for start in starts:
            piece, late = retime(loopback[None], clock, int(start) - reach, size)
            response = fft.irfft(fft.rfft(piece[0]) * inverse, size)[: 2 * reach]
            spectrum = fft.rfft(fade(response, reach // 4, reach // 4), 4 * reach)[band]
            phases.append(np.unwrap(np.angle(spectrum * np.exp(1j * omega * (reach + late)))))
        return np.stack(phases)

    clock = SampleClock(float(near))
    for _ in range(3):
        phases, before = phases_under(clock), clock
        fit = np.linalg.lstsq(design, phases.ravel())[0]
        misfit = phases.ravel() - design @ fit
        drift = (clock.ratio * (1 + fit[0] * 1e-6) - 1) * 1e6
        if abs(drift) > 5 * limits.DRIFT_PPM:
            raise DropoutError("the sweep in the loopback does not follow one steady clock")
        clock = SampleClock(clock.offset + float(fit[1]) * clock.ratio, float(drift))

    phases -= np.pi * np.round(phases[:, :1] / np.pi)  # A cable may invert.
    played = starts[:, None].astype(float) + np.maximum.accumulate(delay)
    bend, worst = through_sweep(played, omega, phases, excitation.sample_rate_hz)
    if bend is None and np.abs(misfit).max() > LARGEST_MISFIT:
        raise DropoutError("the sweep in the loopback does not follow one steady clock")
    if bend and worst > LARGEST_MISFIT:
        raise wander_error("faster than the looped-back sweep can show")
    # Zero-padding doubles the bins, so only half of them are independent.
    deviation = float(misfit.std() * np.sqrt(2 * np.linalg.inv(design.T @ design)[0, 0]))
    if bend is None:
        residual = float(misfit.std() / omega.mean())
        return SampleClock(clock.offset, clock.drift_ppm, deviation, residual)
    late = before.offset + (before.ratio - 1) * bend.played + before.ratio * bend.late
    slope, offset = np.polyfit(bend.played, late, 1)
    bend = Bend(bend.played, late - offset - slope * bend.played)
    return _fitted_clock(offset, slope, deviation, bend.late, bend)


def _fitted_clock(
    offset: float, slope: float, uncertainty_ppm: float, off_line: Floats, bend: Bend | None
) -> SampleClock:
    line = float(offset), float(slope * 1e6), float(uncertainty_ppm), float(off_line.std())
    return SampleClock(*line, bend.wander_ppm if bend else 0.0, bend)


def _peaks(signal: Floats, apart: int) -> Ints:
    """The maximum of every cluster of samples above one half."""
    above = np.flatnonzero(signal > 0.5)
    clusters = np.split(above, np.flatnonzero(np.diff(above) > apart) + 1)
    return np.array([cluster[signal[cluster].argmax()] for cluster in clusters])
