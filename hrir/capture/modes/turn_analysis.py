"""Computing responses from a turn's recording and its still takes, and estimating their error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hrir.arrays import Floats, Ints, Mask, Table
from hrir.campaign.plan import Plan
from hrir.campaign.turns import Turn
from hrir.capture.modes.turn_recording import TurnRecording
from hrir.capture.quality.latency import LOOPBACK
from hrir.capture.quality.limits import HEARD_DB
from hrir.dsp.onsets import onsets
from hrir.dsp.rotation.reconstruction import (
    JUDGED_HZ,
    Still,
    Sweeps,
    difference_db,
    error_db,
    fitted,
    nearest,
    undisturbed,
)
from hrir.dsp.rotation.repeated_sweeps import Marks, follow, repetitions
from hrir.dsp.samples import decibels
from hrir.dsp.sweeps.excitation import GUARD
from hrir.sets.findings import Finding
from hrir.store.records import Take

POOR_DB = -20
"""A turn with a larger error is in doubt. An angle error of half a degree gives this much, and
changes a third-octave level by up to 0.8 dB."""
FITTED_SPEAKERS = 3
"""The number of speakers used in the fit: those nearest the horizon, where turning changes the
sound most."""
SPEED_NEEDS_DEG = 60
"""The least angle between two still takes at which they give a better speed than the time
stamps."""


DEAD_DB = 25
"""A sweep that is this much fainter than the turn's loud ones, at every microphone, is missing."""


@dataclass(frozen=True, eq=False)
class TurnFit:
    """A turn whose sweeps have been given their angles, with its measured error."""

    sweeps: Sweeps
    marks: Marks
    repeated: Floats
    """(K, slots, R, n) from `repetitions`."""
    spoilt: int
    """How many repetitions a disturbance or a dropout has cost."""
    held_out_count: int
    """The number of still positions that were held out of the fit."""
    error_db: float
    """The error against the held-out still takes; NaN if there are none."""
    held_error_db: float
    """The same error, counted only up to `holds_hz`, the limit of spatial aliasing at this
    speed."""
    holds_hz: float
    top_hz: float
    """The top of the band that `error_db` is for."""
    proven_deg: tuple[float, float]
    """The range of angles in which still takes confirm the fit."""

    @property
    def is_poor(self) -> bool:
        return not self.held_error_db <= POOR_DB

    def covers(self, slots: Ints, angles_deg: Floats) -> Mask:
        """(M,) for which of these speakers and angles the turn gives a response."""
        covered = (angles_deg >= self.proven_deg[0]) & (angles_deg <= self.proven_deg[1])
        for slot in np.unique(slots).tolist():
            covered[slots == slot] &= self.sweeps.covers(slot, angles_deg[slots == slot])
        return np.asarray(covered)

    def with_repeat(self, still: Still, repeat: Floats) -> "TurnFit":
        """Raise the errors to the difference between a still take and its (R, N) later `repeat`."""
        rate = self.sweeps.cycle.excitation.sample_rate_hz
        whole, held = (
            difference_db(repeat, still, rate, hertz)
            for hertz in (self.top_hz, min(self.top_hz, self.holds_hz))
        )
        return replace(
            self, error_db=max(self.error_db, whole), held_error_db=max(self.held_error_db, held)
        )


def derive(
    plan: Plan, turn: Turn, recording: TurnRecording, stills: Sequence[Still], drift_ppm: float
) -> TurnFit | None:
    """Assign an angle to every sweep of a turn, and measure the error against still takes.

    Gives None if no still take lies in a usable part of the turn. Raises `TimingError` if the
    loopback is dead.
    """
    turns, cycle, rate = plan.turns, recording.cycle, plan.stimulus.sample_rate_hz
    assert turns
    start_deg = float(turn.pose[turns.pace.axis])
    speed, zero_deg = recording.line(start_deg, turn.end_deg)
    if speed <= 0:
        return None
    marks = follow(recording.audio, cycle, drift_ppm)
    pace = replace(turns.pace, speed_deg_per_s=speed)
    # The fitted line passes the start angle half a ramp's duration late, which gives the length of
    # the ramp.
    ramp_deg = max(start_deg - zero_deg - speed * recording.began_s, recording.ramp_deg)
    even_deg = start_deg + ramp_deg + speed * turns.axis.settle_s, turn.end_deg - ramp_deg
    timed = np.repeat(marks.stretch[:, None] >= 0, len(cycle.starts), axis=1)
    listener_turns = turns.axis.moves == "listener_yaw"
    rough = Sweeps(
        cycle, zero_deg + speed * marks.starts / rate, speed, timed, pace.order, listener_turns
    )
    even = _even(rough, *even_deg)
    sound = timed & ~_meets(recording, marks, plan.length)
    repeated = repetitions(recording.audio, cycle, marks, plan.length, timed[:, 0])
    rough = replace(rough, usable=sound & even)
    rough = undisturbed(replace(rough, usable=rough.usable & ~_unheard(rough, repeated)), repeated)
    spoilt = even & ~rough.usable

    to_fit, held_out, unplaced = _split_stills(plan, turn, rough, marks, stills)
    if not to_fit:
        return None
    rough = replace(rough, usable=rough.usable & ~unplaced[:, None])
    by_stretch = [(marks.stretch[nearest(rough, s.angle_deg)], s.angle_deg) for s in to_fit]
    with_speed = any(
        i == j and a - b > SPEED_NEEDS_DEG for i, a in by_stretch for j, b in by_stretch
    )
    top_hz = min(JUDGED_HZ[1], cycle.excitation.stop_hz)
    held_hz = min(top_hz, pace.holds_hz)
    sweeps = fitted(rough, repeated, marks.stretch, to_fit, with_speed, held_hz)
    sweeps = replace(sweeps, usable=sweeps.usable & _even(sweeps, *even_deg))
    held_out = [s for s in held_out if sweeps.covers(s.slot, np.array([s.angle_deg]))[0]]
    error = error_db(sweeps, repeated, held_out, top_hz) if held_out else np.nan
    held_error = error_db(sweeps, repeated, held_out, held_hz) if held_out else np.nan
    count = len({still.angle_deg for still in held_out})
    lost = int(spoilt.any(axis=1).sum())
    # If an outer still take is missing, as after a stop, that end of the turn is unconfirmed.
    planned, taken = plan.stops[list(turn.stills), turns.pace.axis], [s.angle_deg for s in stills]
    proven_deg = (
        min(taken) if min(taken) > planned.min() else -np.inf,
        max(taken) if max(taken) < planned.max() else np.inf,
    )
    return TurnFit(
        sweeps, marks, repeated, lost, count, error, held_error, pace.holds_hz, top_hz, proven_deg
    )


def turn_take(plan: Plan, turn: Turn, recording: TurnRecording, fit: TurnFit, rows: Table) -> Take:
    """A turn's responses for (M,) take rows, whose figures are filled in."""
    assert plan.turns
    rate, slots = plan.stimulus.sample_rate_hz, np.searchsorted(turn.speakers, rows["speaker"])
    responses = np.empty((len(rows), len(plan.microphones), plan.length), np.float32)
    for slot in np.unique(slots).tolist():
        own, repeated = slots == slot, fit.repeated[:, slot]
        angles_deg = rows["axes_wanted"][own, plan.turns.pace.axis]
        responses[own] = fit.sweeps.responses(slot, repeated, angles_deg)
        rows["noise_db"][own] = decibels(_noise(repeated[fit.sweeps.usable[:, slot]]))
    rows["slot"], rows["time_zero"] = np.arange(len(rows)), LOOPBACK
    rows["latency_s"] = (fit.marks.starts[0] - recording.cycle.lead) / rate
    rows["drift_ppm"] = (np.median(np.diff(fit.marks.starts)) / recording.cycle.period - 1) * 1e6
    rows["snr_db"] = decibels(np.abs(responses).max(axis=-1)) - rows["noise_db"]
    heard = recording.audio[:-1]
    rows["peak_dbfs"] = decibels(np.maximum(heard.max(axis=-1), -heard.min(axis=-1)))
    rows["arrival_s"] = onsets(responses, rate) / rate
    return Take(rows, responses, recording.audio)


def turn_finding(
    plan: Plan, turn: Turn, fit: TurnFit, positions: tuple[Mapping[str, Any], ...]
) -> Finding:
    """A note with the turn's error, or a doubt on these positions if that is too large."""
    assert plan.turns
    message = (
        f"The turn {plan.turns.words(turn)} has an error of {fit.error_db:.0f} dB against "
        f"{fit.held_out_count} still position{'s' * (fit.held_out_count > 1)} that took no part "
        "in its fit."
    )
    if fit.holds_hz < 0.97 * fit.top_hz:
        message += (
            f" At {fit.sweeps.speed_deg_per_s:.3g} deg/s it holds only up to "
            f"{fit.holds_hz:.0f} Hz, with an error of {fit.held_error_db:.0f} dB."
        )
    if not fit.is_poor:
        return Finding("rotation", "note", message)
    message += (
        f" That is over {POOR_DB} dB: the speed was uneven, the motor was loud, or the set-up "
        "changed. Turn more slowly, repair the drive, or remove rotation.continuous and measure "
        "in steps; then add `--redo doubted`."
    )
    return Finding("rotation", "doubt", message, positions)


def _noise(repeated: Floats) -> Floats:
    """(R,) the RMS noise in one speaker's (K, R, n) repetitions.

    The noise is estimated twice: before the speaker starts, and from the difference between the
    tails of successive repetitions. Another speaker's decay inflates the first estimate and the
    room's decay the second, so the lower is used.
    """
    kept = repeated.shape[-1] - GUARD
    before = np.sqrt(np.mean(repeated[..., :GUARD] ** 2, axis=-1))
    ends = np.diff(repeated[..., kept * 4 // 5 : kept], axis=0).std(axis=-1) / np.sqrt(2)
    return np.asarray(np.minimum(np.median(before, axis=0), np.median(ends, axis=0)))


def _unheard(sweeps: Sweeps, repeated: Floats) -> Mask:
    """(K, slots) the sweeps of a dead speaker or into a dead microphone, with their neighbours."""
    if sweeps.usable.sum(axis=0).min() < 2:
        return np.zeros_like(sweeps.usable)
    peaks_db = decibels(np.abs(repeated).max(axis=-1))
    slots = range(repeated.shape[1])
    noise_db = decibels(np.array([_noise(repeated[sweeps.usable[:, n], n]) for n in slots]))
    # A dead speaker's time slot still holds the harmonics and the decay of the others.
    loudest_db = peaks_db.max(axis=-1)
    faint = loudest_db < np.percentile(loudest_db[sweeps.usable], 90) - DEAD_DB
    unheard = ((peaks_db < noise_db + HEARD_DB).any(axis=-1) | faint) & sweeps.usable
    # The sweep in which the sound ended, or came back, lacks a part of its band.
    padded = np.pad(unheard, ((1, 1), (0, 0)))
    return np.asarray(unheard | padded[2:] | padded[:-2])


def _even(sweeps: Sweeps, low_deg: float, high_deg: float) -> Mask:
    """(K, slots) the sweeps that were played at full speed, limited to one revolution."""
    starts = sweeps.starts_deg()
    even = (starts >= low_deg) & (starts + sweeps.sweep_deg <= high_deg)
    first = np.where(even, starts, np.inf).min(axis=0)
    return np.asarray(even & (starts < first + 360 - sweeps.step_deg / 2))


def _meets(recording: TurnRecording, marks: Marks, length: int) -> Mask:
    """(K, slots) the sweeps that sounded during a faulty block."""
    first = (marks.starts[:, None] + recording.cycle.starts)[..., None]
    last = first + len(recording.cycle.excitation.signal) + length
    return np.asarray(
        ((first < recording.faulty[:, 1]) & (last > recording.faulty[:, 0])).any(axis=-1)
    )


def _split_stills(
    plan: Plan, turn: Turn, sweeps: Sweeps, marks: Marks, stills: Sequence[Still]
) -> tuple[list[Still], list[Still], Mask]:
    """Split the still takes into those for the fit and those held out to measure its error.

    Also gives (K,) the repetitions in stretches that have no still take. A stretch is a part of the
    recording with no lost samples.

    Each stretch is fitted on its two outer positions, or on one if it has fewer than three.
    """
    inside = [s for s in stills if sweeps.covers(s.slot, np.array([s.angle_deg]))[0]]
    by_stretch: dict[int, list[float]] = {}
    for angle_deg in sorted({still.angle_deg for still in inside}):
        by_stretch.setdefault(int(marks.stretch[nearest(sweeps, angle_deg)]), []).append(angle_deg)
    outer = {a for each in by_stretch.values() for a in (each[0], each[-(len(each) > 2)])}
    heights = np.sin(np.radians([plan.geometry.speakers[s - 1][1] for s in turn.speakers]))
    to_fit = []
    for angle_deg in outer:
        there = [still for still in inside if still.angle_deg == angle_deg]
        to_fit += sorted(there, key=lambda still: abs(heights[still.slot]))[:FITTED_SPEAKERS]
    held_out = [still for still in inside if still.angle_deg not in outer]
    return to_fit, held_out, ~np.isin(marks.stretch, list(by_stretch))
