"""A short continuous turn before a campaign: how loud the motor is, and how even its speed."""

import tempfile
import warnings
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
from hrir.capture.quality.take_analysis import Analyst, chain_of
from hrir.capture.recorder import Recorder
from hrir.dsp.clock.sample_clock import TimingError
from hrir.dsp.rotation.reconstruction import Still
from hrir.dsp.samples import decibels
from hrir.dsp.sweeps.chain import Chain
from hrir.errors import HrirWarning
from rigs.protocols import Clock

SECTOR_DEG = -20, 170
"""Of the axis: half a turn, so that a wobble of once a turn shows, and a shadowed ear."""
LISTENED_S = 1.5
GOOD_DB = -30
"""Up to this error, no third octave is off by more than about 0.3 dB."""
LOUD_DB = 10
"""A motor that raises the noise by this much is named."""


@dataclass(frozen=True)
class TrialTurn:
    """What a sector of continuous rotation showed."""

    motor_noise_db: float
    """How much the noise above 200 Hz rises while the table turns, at the worst microphone."""
    error_db: float | None
    """Against still takes that took no part in the fit; None if the turn could not be used."""
    advice: str
    is_poor: bool


def rehearse(preflight: Preflight, speaker: int) -> tuple[str | None, float]:
    """Why a real take of a speaker would be flagged, if at all, and its clock's wander in ppm."""
    plan, campaign = preflight.plan, preflight.plan.campaign
    steps = (plan.points[list(step.rows)] for step in plan.steps())
    points = next(points for points in steps if speaker in points["speaker"])
    chain = chain_of(plan)
    header, harm = header_for(plan), None
    for _ in range(campaign.quality.attempts):
        recording = preflight.recorder.record(plan.stimulus, points["speaker"].tolist())
        # The rig need not stand where the points say, so arrivals and sides are not judged.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HrirWarning)
            analyst = Analyst(plan, chain, replace(preflight.baseline, delays_s={}))
            outcome = analyst.analyse(header.new_rows(points), recording)
        preflight.recorder.clock = outcome.clock
        if not (harm := next(filter(None, outcome.harm), None)):
            return None, outcome.clock.wander_ppm if outcome.clock else 0.0
    return f"A take of speaker {speaker} would be flagged: {harm}.", 0.0


def trial_turn(plan: Plan, rig: Rig, recorder: Recorder, clock: Clock) -> TrialTurn | None:
    """None if the campaign is in steps, or has too few positions for a turn."""
    plan = require_pace(plan, rig, recorder)
    if not (turns := plan.turns) or not (whole := turns.covering(range(len(plan.points)))):
        return None
    rows, axis, start = whole[0].rows, turns.pace.axis, rig.values()
    angles = turns.angles_deg(rows)
    turn = [*turns.covering(rows[np.digitize(angles, SECTOR_DEG) == 1]), whole[0]][0]
    chain, stills, drift_ppm = Chain(plan.stimulus), [], 0.0
    for stop in reversed(turn.stills):
        rig.move(plan.stops[stop])
        speakers = turns.speaker_of[turns.rows_at_rest(turn, [stop])].tolist()
        samples = recorder.record(plan.stimulus, speakers).samples
        timing = chain.loopback_clock(samples[-1], len(speakers))
        responses = chain.deconvolve(samples[:-1], timing, len(speakers)).responses(plan.length)
        for speaker, response in zip(speakers, responses, strict=True):
            stills.append(Still(turn.speakers.index(speaker), plan.stops[stop, axis], response))
        drift_ppm = timing.drift_ppm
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
        advice = "It could not be used, for dropouts or noise. Measure in steps."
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
    """From a few silent seconds at rest, and then of turning towards the trial's end."""
    assert plan.turns
    rate, pace, pose = plan.stimulus.sample_rate_hz, plan.turns.pace, turn.pose.copy()
    pose[pace.axis] = max(turn.end_deg - 2 * LISTENED_S * pace.speed_deg_per_s, pose[pace.axis])
    rig.move(pose)
    frames, output = round(LISTENED_S * rate), plan.campaign.speaker[turn.speakers[0] - 1].output
    still = recorder.audio.play_record({output: np.zeros(frames, np.float32)}, frames).samples
    recording = record_turn(plan, replace(turn, pose=pose), rig, recorder, clock, spool, mute=True)
    middle = round((recording.began_s + recording.ended_s) / 2 * rate)
    turning = recording.audio[:-1, max(middle - frames // 2, 0) : middle + frames // 2]
    return float((_level_db(turning, rate) - _level_db(still[:-1], rate)).max())


def _level_db(samples: Floats, rate: int) -> Floats:
    from scipy import signal

    high = signal.sosfilt(signal.butter(4, 200, "high", fs=rate, output="sos"), samples)
    return decibels(high[:, rate // 10 :].std(axis=-1))
