"""Bringing a take's repeats into step, where the clock wanders between its markers."""

from dataclasses import replace

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.dsp.clock import Bend, SampleClock, retime
from hrir.dsp.delay import phase_ramp
from hrir.dsp.stimulus import Stimulus
from hrir.dsp.wander import too_restless

LARGEST_LOSS_DB = 0.5
"""What averaging may lose in any third of an octave, because the repeats are not in step."""
BANDS, OCTAVES = 15, 5


def in_step(samples: Floats, stimulus: Stimulus, clock: SampleClock, slots: int) -> SampleClock:
    """`clock`, bent so that the repeats in (channels, frames) average without loss.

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
        raise too_restless(f"so averaging loses {loss_db:.1f} dB unless sweep.repeats is 1")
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
