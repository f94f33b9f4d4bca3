"""Estimating latency and clock drift: from loopback pulses, a looped-back sweep, or markers.

The first two are the explicit and implicit methods of Bryan, Kolar and Abel (2010), section 6.
"""

import numpy as np
from scipy import fft

from hrir import limits
from hrir.arrays import Floats, Ints
from hrir.dsp.clock import Clock, DropoutError, TimingError, correlation_peak, cut, retime
from hrir.dsp.excitation import GUARD, fade
from hrir.dsp.finding import correlate, find_excitations
from hrir.dsp.inverse import inverse_spectrum
from hrir.dsp.stimulus import PULSE_SAMPLES, Stimulus

WEAKEST_LOOPBACK = 1e-3
"""A gain below this is crosstalk into an open input, not a cable."""
LARGEST_STEP = 0.2
"""Samples that a pulse may lie off the fitted line. A slip of one leaves at least 0.4."""


def from_pulses(loopback: Floats, stimulus: Stimulus, slots: int = 1) -> Clock:
    """A least-squares line through the arrival times of the pulses in (frames,) `loopback`."""
    pulse, played = stimulus.pulse.astype(float), stimulus.pulses(slots)
    matched = correlate(loopback, pulse) / (pulse @ pulse)
    peak = matched[np.abs(matched).argmax()]
    if abs(peak) < max(WEAKEST_LOOPBACK, 30 * np.median(np.abs(matched))):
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
    if np.abs(off_line).max() > LARGEST_STEP:
        step = np.abs(np.diff(late) - np.median(np.diff(late))).max()
        raise DropoutError(f"the loopback's timing jumps by {step:.1f} samples")
    deviation = np.sqrt(covariance[0, 0])
    return Clock(float(offset), float(slope * 1e6), float(deviation * 1e6), float(off_line.std()))


def from_sweep(loopback: Floats, stimulus: Stimulus, slots: int = 1) -> Clock:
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
    signal = excitation.signal.astype(float)
    reach = int(fft.next_fast_len(int(limits.DRIFT_PPM * 1e-6 * stimulus.frames(slots)) + 2048))
    size = fft.next_fast_len(len(signal) + 2 * reach, real=True)
    inverse = inverse_spectrum(excitation, size)

    frequency = fft.rfftfreq(4 * reach, 1 / excitation.sample_rate_hz)
    high = min(0.9 * excitation.stop_hz, excitation.sample_rate_hz / 3)
    band = (frequency >= min(max(2 * excitation.start_hz, 200), high / 2)) & (frequency <= high)
    bins = np.round(frequency[band] * size / excitation.sample_rate_hz).astype(int)
    delay = (fft.rfft(signal * np.arange(len(signal)), size) / fft.rfft(signal, size))[bins].real
    omega = 2 * np.pi * frequency[band] / excitation.sample_rate_hz
    nuisance = np.kron(np.eye(len(starts)), np.ones((len(omega), 1)))
    design = np.column_stack(
        [
            np.concatenate([-omega * (start + delay) * 1e-6 for start in starts]),
            *(np.tile(term, len(starts)) for term in (-omega, omega**3, 0.01 / omega)),
            nuisance,
        ]
    )

    clock = Clock(float(near))
    for _ in range(3):
        phases = []
        for start in starts:
            piece, late = retime(loopback[None], clock, int(start) - reach, size)
            response = fft.irfft(fft.rfft(piece[0]) * inverse, size)[: 2 * reach]
            spectrum = fft.rfft(fade(response, reach // 4, reach // 4), 4 * reach)[band]
            phases.append(np.unwrap(np.angle(spectrum * np.exp(1j * omega * (reach + late)))))
        fit = np.linalg.lstsq(design, np.concatenate(phases))[0]
        misfit = np.concatenate(phases) - design @ fit
        drift = (clock.ratio * (1 + fit[0] * 1e-6) - 1) * 1e6
        if np.abs(misfit).max() > 1 or abs(drift) > 5 * limits.DRIFT_PPM:
            break
        clock = Clock(clock.offset + float(fit[1]) * clock.ratio, float(drift))
    if np.abs(misfit).max() > 0.3 or abs(drift) > 5 * limits.DRIFT_PPM:
        raise DropoutError("the sweep in the loopback does not follow one steady clock")
    # Zero-padding doubles the bins, so only half of them are independent.
    deviation = misfit.std() * np.sqrt(2 * np.linalg.inv(design.T @ design)[0, 0])
    return Clock(
        clock.offset, clock.drift_ppm, float(deviation), float(misfit.std() / omega.mean())
    )


def from_markers(samples: Floats, stimulus: Stimulus, near: int, slots: int = 1) -> Clock:
    """Drift from the spacing of equal chirps in (channels, frames); the offset stays `near`.

    All markers pass the same unknown system, so their cross-spectra are pure delays. The outer
    two give the drift and the middle one checks it. Without the last, the first two serve.
    """
    marker, played = stimulus.marker, stimulus.markers(slots)
    before = min(GUARD + stimulus.decay // 8, stimulus.sample_rate_hz // 50)
    count = len(marker) + before + min(stimulus.decay, stimulus.sample_rate_hz // 4) + GUARD
    slack = (limits.DRIFT_PPM * 1e-6 * (played - played[0])).astype(int) + GUARD
    whole = near + played + len(marker) + GUARD <= samples.shape[-1]
    if near + played[0] < 0 or not whole[1]:
        raise TimingError("the recording does not hold the first two markers")
    size = fft.next_fast_len(2 * (count + int(slack[-1])), real=True)
    weight = np.abs(fft.rfft(marker, size)) ** 2

    def spectrum(start: int, margin: int = 0) -> np.ndarray:
        piece = cut(samples, start - before - margin, count + 2 * margin).astype(float)
        return np.asarray(fft.rfft(fade(piece, before // 2, (count - len(marker)) // 3), size))

    first = spectrum(near + played[0])
    lags, deviations = [], []
    for start, margin in zip(near + played[whole][1:], slack[1:], strict=False):
        wide = (spectrum(start, margin) * first.conj()).sum(axis=0) * weight
        shift = int(fft.irfft(wide, size)[: 2 * margin + 1].argmax()) - margin
        other = spectrum(start + shift)
        cross = (other * first.conj()).sum(axis=0) * weight
        lag, deviation = correlation_peak(cross, size, np.zeros(()))
        alike = (cross * np.exp(2j * np.pi * fft.rfftfreq(size) * lag)).real.sum()
        energies = [(np.abs(part) ** 2 @ weight).sum() for part in (first, other)]
        if not alike > 0.5 * np.sqrt(np.prod(energies)):
            raise DropoutError("the markers do not match: samples were lost, or noise covers one")
        lags.append(shift + float(lag))
        deviations.append(float(deviation) * np.sqrt(size / count))

    spacing = (played[whole] - played[0])[1:]
    drift, share = lags[-1] / spacing[-1], spacing[0] / spacing[-1]
    misfit = abs(lags[0] - drift * spacing[0])
    if misfit > max(0.75 * share, 0.05, 6 * deviations[0]):
        raise DropoutError(
            f"the markers' spacings disagree: {lags[0] / spacing[0] * 1e6:.1f} ppm before the "
            f"sweep and {drift * 1e6:.1f} ppm across it, so samples were lost"
        )
    return Clock(float(near), float(drift * 1e6), float(deviations[-1] / spacing[-1] * 1e6), misfit)


def _peaks(signal: Floats, apart: int) -> Ints:
    """The maximum of every cluster of samples above one half."""
    above = np.flatnonzero(signal > 0.5)
    clusters = np.split(above, np.flatnonzero(np.diff(above) > apart) + 1)
    return np.array([cluster[signal[cluster].argmax()] for cluster in clusters])
