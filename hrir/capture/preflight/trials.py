"""Trials that are judged but not saved: one take, and a short continuous turn."""

import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hrir.arrays import Floats
from hrir.campaign.plan import Plan
from hrir.campaign.turns import Turn
from hrir.capture.headers import header_for
from hrir.capture.modes.turn_analysis import POOR_DB, derive
from hrir.capture.modes.turn_recording import record_turn, require_pace
from hrir.capture.motion.rig import Rig
from hrir.capture.preflight.short import Preflight
from hrir.capture.quality.take_analysis import Analyst, Outcome, chain_of
from hrir.capture.recorder import Recorder
from hrir.dsp.clock.sample_clock import TimingError
from hrir.dsp.rotation.reconstruction import Still
from hrir.dsp.samples import decibels
from hrir.errors import HrirWarning
from rigs.protocols import Clock

SECTOR_DEG = -20, 170
"""The axis angles of the trial turn. Half a turn shows a once-per-turn wobble and includes a
shadowed ear."""
NOISE_SAMPLE_S = 1.5
GOOD_DB = -30
"""Up to this error, no third octave is off by more than about 0.3 dB."""
LOUD_DB = 10
"""If the motor raises the noise by this much, the advice names it as a likely cause."""


@dataclass(frozen=True)
class TrialTurn:
    """What a sector of continuous rotation showed."""

    motor_noise_db: float
    """How much the noise above 200 Hz rises while the table turns, at the worst microphone."""
    error_db: float | None
    """The error against still takes held out of the fit; None if the turn could not be used."""
    advice: str
    is_poor: bool


def trial_take(preflight: Preflight, speaker: int) -> tuple[str | None, float]:
    """Say why a real take of this speaker would be flagged, or None, and give the wander in ppm."""
    plan = preflight.plan
    step = next(each for each in plan.steps() if speaker in plan.points["speaker"][list(each.rows)])
    outcome = _unsaved_take(preflight, step.rows)
    if harm := next(filter(None, outcome.harm), None):
        return f"A take of speaker {speaker} would be flagged: {harm}.", 0.0
    return None, outcome.clock.wander_ppm if outcome.clock else 0.0


def _unsaved_take(preflight: Preflight, positions: Sequence[int]) -> Outcome:
    """Record and judge these rows of the plan as a run would, with its number of attempts."""
    plan, points = preflight.plan, preflight.plan.points[list(positions)]
    for _ in range(plan.campaign.quality.attempts):
        recording = preflight.recorder.record(plan.stimulus, points["speaker"].tolist())
        # The rig need not stand where the points say, so arrivals and sides are not judged.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HrirWarning)
            analyst = Analyst(plan, chain_of(plan), replace(preflight.baseline, delays_s={}))
            outcome = analyst.analyse(header_for(plan).new_rows(points), recording)
        preflight.recorder.clock = outcome.clock
        if not any(outcome.harm):
            break
    return outcome


def trial_turn(preflight: Preflight, rig: Rig, clock: Clock) -> TrialTurn | None:
    """Turn through a sector and judge it. Gives None if the campaign has no continuous turn."""
    recorder = preflight.recorder
    plan = require_pace(preflight.plan, rig, recorder)
    if not (turns := plan.turns) or not (whole := turns.covering(range(len(plan.points)))):
        return None
    rows, start = whole[0].rows, rig.values()
    angles = turns.angles_deg(rows)
    turn = [*turns.covering(rows[np.digitize(angles, SECTOR_DEG) == 1]), whole[0]][0]
    stills, drift_ppm = list[Still](), 0.0
    for stop in reversed(turn.stills):
        rig.move(plan.stops[stop])
        at_rest = np.array(turns.rows_at_rest(turn, [stop]))
        outcome = _unsaved_take(preflight, at_rest.tolist())
        if outcome.clock:
            slots, angles = turns.slots(turn, at_rest).tolist(), turns.angles_deg(at_rest)
            stills += map(Still, slots, angles.tolist(), outcome.take.responses)
            drift_ppm = outcome.clock.drift_ppm
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        rig.move(turn.pose)
        recording = record_turn(plan, turn, rig, recorder, clock, Path(folder) / "turn")
        try:
            fit = derive(plan, turn, recording, stills, drift_ppm)
        except TimingError:
            fit = None
        noise_db = _motor_noise_db(plan, turn, rig, recorder, clock, Path(folder) / "silent")
    low, high = np.array([each.limits for each in rig.axes]).T
    rig.move(np.clip(start, low, high))
    if fit is None or not fit.held_out_count:
        advice = "The turn could not be used, because of dropouts or noise. Measure in steps."
        return TrialTurn(noise_db, None, advice, True)
    return TrialTurn(noise_db, fit.error_db, _advice(fit.held_error_db, noise_db), fit.is_poor)


def _advice(error_db: float, noise_db: float) -> str:
    if error_db <= GOOD_DB:
        return "Continuous rotation serves."
    cause = "the motor's noise, or an uneven speed" if noise_db > LOUD_DB else "an uneven speed"
    verdict = "would serve better" if error_db > POOR_DB else "would be more exact"
    return f"The likely cause is {cause}. Stepping {verdict}: remove rotation.continuous."


def _motor_noise_db(
    plan: Plan, turn: Turn, rig: Rig, recorder: Recorder, clock: Clock, spool: Path
) -> float:
    """The rise in noise between a silent recording at rest and one while the table turns."""
    assert plan.turns
    rate, pace, pose = plan.stimulus.sample_rate_hz, plan.turns.pace, turn.pose.copy()
    pose[pace.axis] = max(turn.end_deg - 2 * NOISE_SAMPLE_S * pace.speed_deg_per_s, pose[pace.axis])
    rig.move(pose)
    frames, output = (
        round(NOISE_SAMPLE_S * rate),
        plan.campaign.speaker[turn.speakers[0] - 1].output,
    )
    still = recorder.audio.play_record({output: np.zeros(frames, np.float32)}, frames).samples
    recording = record_turn(plan, replace(turn, pose=pose), rig, recorder, clock, spool, mute=True)
    middle = round((recording.began_s + recording.ended_s) / 2 * rate)
    turning = recording.audio[:-1, max(middle - frames // 2, 0) : middle + frames // 2]
    return float((_level_db(turning, rate) - _level_db(still[:-1], rate)).max())


def _level_db(samples: Floats, rate: int) -> Floats:
    from scipy import signal

    high = signal.sosfilt(signal.butter(4, 200, "high", fs=rate, output="sos"), samples)
    return decibels(high[:, rate // 10 :].std(axis=-1))
