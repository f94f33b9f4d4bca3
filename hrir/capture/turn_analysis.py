"""From a turn's recording and its still takes to responses, and how far they can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hrir.arrays import Floats, Mask
from hrir.campaign.plan import Plan
from hrir.campaign.turns import Turn
from hrir.capture.passing import Pass
from hrir.dsp.cycle import Marks, follow, repetitions
from hrir.dsp.excitation import GUARD
from hrir.dsp.turning import JUDGED_HZ, Still, Sweeps, error_db, fitted, nearest, undisturbed

POOR_DB = -20
"""Half a degree of error does this, and it moves a third octave by up to 0.8 dB."""
FITTED_SPEAKERS = 3
"""Those nearest the horizon, where a turn changes the most."""
SPEED_NEEDS_DEG = 60
"""Between two stills, for them to give the speed better than the time stamps do."""


@dataclass(frozen=True, eq=False)
class Derived:
    sweeps: Sweeps
    marks: Marks
    repeated: Floats
    """(K, slots, R, n) from `repetitions`."""
    spoilt: int
    """How many repetitions a disturbance or a dropout has cost."""
    proofs: int
    """The still positions that took no part in the fit."""
    error_db: float
    """Against those; NaN if there are none."""
    held_error_db: float
    """The same, up to the frequency for which the turn was slow enough."""
    holds_hz: float

    @property
    def is_poor(self) -> bool:
        return not self.held_error_db <= POOR_DB

    def noise(self, slot: int) -> Floats:
        """(R,) RMS, from how the responses' ends change from one repetition to the next."""
        kept = self.repeated.shape[-1] - GUARD
        ends = self.repeated[self.sweeps.usable[:, slot], slot, :, kept * 4 // 5 : kept]
        return np.asarray(np.median(np.diff(ends, axis=0).std(axis=-1), axis=0) / np.sqrt(2))


def derive(
    plan: Plan, turn: Turn, made: Pass, stills: Sequence[Still], drift_ppm: float
) -> Derived | None:
    """None if no still lies in a usable part. Raises `TimingError` if the loopback is dead."""
    turns, cycle, rate = plan.turns, made.cycle, plan.stimulus.sample_rate_hz
    assert turns
    start_deg = float(turn.pose[turns.pace.axis])
    speed, zero_deg = made.line(start_deg, turn.end_deg)
    if speed <= 0:
        return None
    marks, pace = follow(made.audio, cycle, drift_ppm), replace(turns.pace, speed_deg_per_s=speed)
    # The line passes the start half a ramp's time late, so that gives the ramp's length.
    ramp_deg = max(start_deg - zero_deg - speed * made.began_s, 0)
    even_deg = start_deg + ramp_deg + speed * turns.axis.settle_s, turn.end_deg - ramp_deg
    timed = np.repeat(marks.stretch[:, None] >= 0, len(cycle.starts), axis=1)
    listener_turns = turns.axis.moves == "listener_yaw"
    rough = Sweeps(
        cycle, zero_deg + speed * marks.starts / rate, speed, timed, pace.order, listener_turns
    )
    even = _even(rough, *even_deg)
    sound = timed & ~_meets(made, marks, plan.length)
    repeated = repetitions(made.audio, cycle, marks, plan.length, timed[:, 0])
    rough = undisturbed(replace(rough, usable=sound & even), repeated)
    spoilt = even & ~rough.usable

    fit, proof, unplaced = _shared_out(plan, turn, rough, marks, stills)
    if not fit:
        return None
    rough = replace(rough, usable=rough.usable & ~unplaced[:, None])
    by_stretch = [(marks.stretch[nearest(rough, s.angle_deg)], s.angle_deg) for s in fit]
    with_speed = any(
        i == j and a - b > SPEED_NEEDS_DEG for i, a in by_stretch for j, b in by_stretch
    )
    top_hz = min(JUDGED_HZ[1], cycle.excitation.stop_hz)
    held_hz = min(top_hz, pace.holds_hz)
    sweeps = fitted(rough, repeated, marks.stretch, fit, with_speed, held_hz)
    sweeps = replace(sweeps, usable=sweeps.usable & _even(sweeps, *even_deg))
    proof = [s for s in proof if sweeps.covers(s.slot, np.array([s.angle_deg]))[0]]
    errors = [
        error_db(sweeps, repeated, proof, hertz) if proof else np.nan for hertz in (top_hz, held_hz)
    ]
    proofs = len({still.angle_deg for still in proof})
    lost = int(spoilt.any(axis=1).sum())
    return Derived(sweeps, marks, repeated, lost, proofs, errors[0], errors[1], pace.holds_hz)


def _even(sweeps: Sweeps, low_deg: float, high_deg: float) -> Mask:
    """(K, slots) the sweeps at full speed, and of those no more than one turn's."""
    starts = sweeps.starts_deg()
    even = (starts >= low_deg) & (starts + sweeps.sweep_deg <= high_deg)
    first = np.where(even, starts, np.inf).min(axis=0)
    return np.asarray(even & (starts < first + 360 - sweeps.step_deg / 2))


def _meets(made: Pass, marks: Marks, length: int) -> Mask:
    """(K, slots) the sweeps that sounded during a faulty block."""
    first = (marks.starts[:, None] + made.cycle.starts)[..., None]
    last = first + len(made.cycle.excitation.signal) + length
    return np.asarray(((first < made.faulty[:, 1]) & (last > made.faulty[:, 0])).any(axis=-1))


def _shared_out(
    plan: Plan, turn: Turn, sweeps: Sweeps, marks: Marks, stills: Sequence[Still]
) -> tuple[list[Still], list[Still], Mask]:
    """The stills to fit on, those to prove by, and (K,) the repetitions that none can place.

    Each stretch is fitted on its outer two positions, or on one if it has under three.
    """
    inside = [s for s in stills if sweeps.covers(s.slot, np.array([s.angle_deg]))[0]]
    by_stretch: dict[int, list[float]] = {}
    for angle_deg in sorted({still.angle_deg for still in inside}):
        by_stretch.setdefault(int(marks.stretch[nearest(sweeps, angle_deg)]), []).append(angle_deg)
    outer = {a for each in by_stretch.values() for a in (each[0], each[-(len(each) > 2)])}
    heights = np.sin(np.radians([plan.geometry.speakers[s - 1][1] for s in turn.speakers]))
    fit = []
    for angle_deg in outer:
        there = [still for still in inside if still.angle_deg == angle_deg]
        fit += sorted(there, key=lambda still: abs(heights[still.slot]))[:FITTED_SPEAKERS]
    proof = [still for still in inside if still.angle_deg not in outer]
    return fit, proof, ~np.isin(marks.stretch, list(by_stretch))
