"""Estimating clock drift and wander by comparing a take's repeats with each other."""

from dataclasses import replace

import numpy as np
from scipy import fft

from hrir import limits
from hrir.arrays import Floats
from hrir.dsp.clock.sample_clock import Bend, DropoutError, SampleClock, correlation_peak, retime
from hrir.dsp.clock.wander import wander_error
from hrir.dsp.delay import phase_ramp
from hrir.dsp.samples import cut, fade, loudest
from hrir.dsp.sweeps.inverse import inverse_spectrum
from hrir.dsp.sweeps.stimulus import Stimulus

LARGEST_LOSS_DB = 0.5
"""The most that averaging misaligned repeats may lose in any third of an octave."""
BANDS, OCTAVES = 15, 5
LEAST_ALIKE = 0.7
"""Least inner product of two repeats' responses, relative to the stronger one's energy."""
LARGEST_STEP = 0.6
"""The most samples by which repeats may depart from a steady drift: 0.5 dB at 16 kHz, averaged."""


def from_repeats(samples: Floats, stimulus: Stimulus, near: int) -> SampleClock:
    """Drift from the spacing of the repeats in (channels, frames), with the offset near `near`.

    Drift smears each repeat's response alike, so their cross-spectra are pure delays. Raises
    `DropoutError` if a repeat is not like the first, or out of line.
    """
    excitation, starts, rate = stimulus.excitation, stimulus.starts(), stimulus.sample_rate_hz
    slack = int(limits.DRIFT_PPM * 1e-6 * stimulus.frames()) + rate // 50
    kept = 2 * slack + min(stimulus.decay, rate // 20)
    size, short = (fft.next_fast_len(n, real=True) for n in (stimulus.span() + kept, 2 * kept))
    frequency = fft.rfftfreq(size, 1 / rate)
    # The band's ends hold noise, and the top is what a recording that ends early lacks.
    high_hz = min(0.5 * excitation.stop_hz, 10_000)
    band = (frequency > min(200, high_hz / 4)) & (frequency < high_hz)
    inverse, heard = inverse_spectrum(excitation, size) * band, loudest(samples, 2)
    pieces = (cut(heard, near + start - slack, stimulus.span() + slack) for start in starts)
    early = [fft.irfft(fft.rfft(piece, size) * inverse, size)[:, :kept] for piece in pieces]
    first, *others = fft.rfft(fade(np.array(early, float), rate // 200, rate // 200), short)
    lags = [0.0]
    for number, other in enumerate(others, 2):
        cross = (other * first.conj()).sum(axis=0)
        rough = np.roll(fft.irfft(cross, short), slack)[: 2 * slack].argmax() - slack
        lags.append(float(correlation_peak(cross, short, np.array(float(rough)))[0]))
        alike = (cross * phase_ramp(-lags[-1], short)).real.sum()
        if not alike > LEAST_ALIKE * max(np.linalg.norm(first), np.linalg.norm(other)) ** 2:
            raise DropoutError(f"repeat {number} of {len(starts)} is missing or unlike the first")
    slope, offset = np.polyfit(starts, lags, 1)
    off_line = lags - offset - slope * starts
    if np.ptp(off_line) > LARGEST_STEP:
        raise DropoutError(f"the repeats are {np.ptp(off_line):.1f} samples out of line")
    deviation = float(correlation_peak(cross, short, np.array(lags[-1]))[1]) / np.ptp(starts)
    clock = SampleClock(float(near), float(slope * 1e6), 2e6 * deviation, float(off_line.std()))
    return replace(clock, offset=near + starts[0] * (1 - clock.ratio))


def in_step(samples: Floats, stimulus: Stimulus, clock: SampleClock, slots: int) -> SampleClock:
    """Add a wander to `clock` that aligns the repeats in (channels, frames) for averaging.

    Repeats of one sweep are timing marks for each other: a band's phase says how late it was.
    Raises `WanderError` where they stay out of step.
    """
    excitation = stimulus.excitation
    centres_hz, phases = _phases(samples, stimulus, clock, slots)
    if excitation.is_sweep and slots == 1:
        sounded = excitation.sample_at(centres_hz)
        late = np.unwrap(phases) * stimulus.sample_rate_hz / (-2 * np.pi * centres_hz)
        marks = np.add.outer(stimulus.starts(), sounded).ravel()
        # Joined by straight lines first, since a spline would swing out between the sweeps.
        played = np.linspace(0, stimulus.frames(), 50 * stimulus.repeats)
        more = np.interp(played, marks, (late - late.mean(axis=0)).ravel())
        bend = Bend(played, more + (clock.bend.at(played) if clock.bend else 0))
        drift_ppm = clock.drift_ppm if clock.ratio != 1 else 0.0
        clock = replace(clock, drift_ppm=drift_ppm, residual=float(bend.late.std()), bend=bend)
        phases = _phases(samples, stimulus, clock, slots)[1]
    loss_db = -20 * np.log10(np.abs(np.exp(1j * phases).mean(axis=0)).min() + 1e-9)
    if loss_db > LARGEST_LOSS_DB:
        raise wander_error(f"so averaging loses {loss_db:.1f} dB unless sweep.repeats is 1")
    return clock


def _phases(
    samples: Floats, stimulus: Stimulus, clock: SampleClock, slots: int
) -> tuple[Floats, Floats]:
    """The (bands,) centres in Hz, and each repeat's (repeats, bands) phase against the first's."""
    excitation, count = stimulus.excitation, stimulus.span(slots)
    size = fft.next_fast_len(count, real=True)
    pieces = [retime(samples, clock, start, count) for start in stimulus.starts(slots).tolist()]
    spectra = np.stack([fft.rfft(x, size) * phase_ramp(-late, size) for x, late in pieces])
    top_hz = min(excitation.stop_hz, 18_000)
    edges_hz = np.geomspace(max(top_hz / 2**OCTAVES, excitation.start_hz), top_hz, BANDS + 1)
    edges = (edges_hz * size / stimulus.sample_rate_hz).astype(int)
    cross = np.add.reduceat((spectra * spectra[0].conj()).sum(axis=1), edges, axis=-1)[:, :-1]
    return np.sqrt(edges_hz[1:] * edges_hz[:-1]), np.angle(cross)
