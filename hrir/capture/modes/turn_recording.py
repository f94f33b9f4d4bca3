"""Recording one continuous turn: the audio goes to a file while the table's angle is polled."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hrir.arrays import Floats
from hrir.audio.interface import Streaming
from hrir.campaign.plan import Plan
from hrir.campaign.rotation_speed import STEPPING, TOP_HZ
from hrir.campaign.turns import Turn
from hrir.capture.motion.rig import Rig
from hrir.capture.quality.limits import CLIPPING
from hrir.capture.recorder import Recorder
from hrir.dsp.clock.sample_clock import LONGEST_LATENCY_S
from hrir.dsp.rotation.repeated_sweeps import PHASES, Cycle
from hrir.errors import InputError
from hrir.store.journal import open_spool
from rigs.protocols import Clock

BLOCK_S = 0.1
"""The length of an audio block. The angle is read once in each block."""
ARRIVED_DEG = 0.05
FEWEST_READINGS = 8
LATE_S = 3.0
"""A turn that ends later than this, after its ramps are allowed for, did not hold its speed."""
PATIENCE = 1.5
"""After this many times its expected duration, polling ends and the controller is waited for."""


@dataclass(frozen=True, eq=False)
class TurnRecording:
    """The audio and angles of a turn. Times are in seconds of the recording, with its latency."""

    audio: Floats
    """(inputs, frames), mapped from the file."""
    cycle: Cycle
    readings: Floats
    """(n, 2) times, and the angles that the controller gave."""
    began_s: float
    ended_s: float
    speed_deg_per_s: float
    """The speed that was requested of the controller."""
    faulty: Floats
    """(n, 2) the first and last frame of each block that is clipped or has a dropout."""
    origin_s: float
    """The recording's start on the lab's clock."""
    acceleration_deg_per_s2: float = math.inf
    """The acceleration at both ends; infinite if neither the firmware nor the campaign gives it."""

    @property
    def ramp_deg(self) -> float:
        """The largest angle that the table needs to reach full speed; 0 if that is not known."""
        return self.speed_deg_per_s**2 / self.acceleration_deg_per_s2 / 2

    def line(self, start_deg: float, end_deg: float) -> tuple[float, float]:
        """Fit a line to the constant-speed part. Gives the speed and the angle at time 0."""
        times, angles = self.readings.T
        way = end_deg - start_deg
        even = np.abs(angles - (start_deg + end_deg) / 2) < way / 2 - max(0.1 * way, self.ramp_deg)
        if even.sum() >= FEWEST_READINGS:
            speed, zero = np.polyfit(times[even], angles[even], 1)
            return float(speed), float(zero)
        # Only the start and end times are known. A turn that took far too long was slowed by the
        # controller's speed limit.
        lasted_s, speed = self.ended_s - self.began_s, self.speed_deg_per_s
        acceleration = self.acceleration_deg_per_s2
        if lasted_s > way / speed + speed / acceleration + LATE_S:
            # The lower root of: moving_s = way / speed + speed / acceleration.
            moving_s = lasted_s - 1
            speed = 2 * way / (moving_s + math.sqrt(moving_s**2 - 4 * way / acceleration))
        return speed, (start_deg + end_deg - speed * (self.began_s + self.ended_s)) / 2


def require_pace(plan: Plan, rig: Rig, recorder: Recorder) -> Plan:
    """Refuse, before anything moves, a continuous campaign that these devices cannot run.

    Gives the plan to use. If the firmware's acceleration is lower than the campaign's, or the
    campaign gives none, the plan takes the firmware's, so that every run-up is long enough.
    """
    if not plan.turns:
        return plan
    _streaming(recorder)
    pace = plan.turns.pace
    slowest = rig.steady_speed(pace.axis, pace.speed_deg_per_s)
    holds_hz = replace(pace, speed_deg_per_s=slowest).holds_hz
    if holds_hz < 0.95 * min(pace.holds_hz, TOP_HZ):
        raise InputError(
            f"The table cannot hold {pace.speed_deg_per_s:.3g} deg/s. Its slowest, {slowest:.3g}, "
            f"gives valid responses only up to {max(holds_hz, 0):.0f} Hz. To accept that, give it "
            f"as rotation.speed_deg_per_s. {STEPPING}"
        )
    axes, acceleration = list(plan.campaign.axis), rig.acceleration(plan.turns.axis)
    if acceleration == (plan.turns.axis.acceleration_per_s2 or math.inf):
        return plan
    axes[pace.axis] = plan.turns.axis.model_copy(update={"acceleration_per_s2": acceleration})
    return replace(plan, campaign=plan.campaign.model_copy(update={"axis": tuple(axes)}))


def _streaming(recorder: Recorder) -> Streaming:
    if not isinstance(recorder.audio, Streaming):
        raise InputError(
            "This lab's audio interface cannot play without a gap, as continuous rotation needs. "
            "Remove rotation.continuous, and measure in steps."
        )
    return recorder.audio


def record_turn(
    plan: Plan,
    turn: Turn,
    rig: Rig,
    recorder: Recorder,
    clock: Clock,
    spool: Path,
    mute: bool = False,
) -> TurnRecording:
    """Turn from the turn's start, where the rig must stand. If `mute`, the speakers are silent."""
    campaign, turns, rate = plan.campaign, plan.turns, plan.stimulus.sample_rate_hz
    assert turns and campaign.audio.loopback
    cycle, block = turns.cycle(len(turn.speakers)), round(BLOCK_S * rate)
    outputs = [campaign.speaker[speaker - 1].output for speaker in turn.speakers]
    signals = {campaign.audio.loopback.output: cycle.signal(0)}
    signals |= {output: cycle.signal(slot) * (not mute) for slot, output in enumerate(outputs)}
    speed = rig.steady_speed(turns.pace.axis, turns.pace.speed_deg_per_s)
    acceleration = rig.acceleration(turns.axis)
    # This leaves out the ramps, which Marlin shortens. A controller that reports no angle is waited
    # for from this time on, and the wait must begin before the turn ends to tell when it did.
    due_s = (turn.end_deg - turn.pose[turns.pace.axis]) / speed
    rig.connect(turn.speakers[0])
    # The driver reports an output dropout this many samples before it shows in the recording.
    latency = recorder.clock.offset + block if recorder.clock else LONGEST_LATENCY_S * rate
    frames, origin_s, readings, faulty = 0, np.inf, [], []
    with (
        spool.open("wb") as file,
        _streaming(recorder).repeat(signals, PHASES * cycle.period) as stream,
    ):

        def save() -> None:
            nonlocal frames, origin_s
            recording = stream.read(block)
            # A block can be delivered late but never early, so the earliest estimate is the best.
            origin_s = min(origin_s, clock.now() - (frames + block) / rate)
            if recording.flags or not np.abs(recording.samples).max() < CLIPPING:
                faulty.append((frames, frames + block + latency * bool(recording.flags)))
            file.write(np.nan_to_num(recording.samples).T.astype("<f4").tobytes())
            frames += block

        save()
        began_s = clock.now()
        with rig.turning(turns.pace.axis, turn.end_deg, speed) as passing:
            while clock.now() - began_s < PATIENCE * due_s + speed / acceleration + 5:
                save()
                while clock.now() - origin_s - frames / rate > 5 * BLOCK_S:  # After a slow reading.
                    save()
                asked_s, angle = clock.now(), passing()
                if angle is not None:
                    readings.append(((asked_s + clock.now()) / 2 - began_s, angle))
                overdue = clock.now() - began_s > due_s
                if overdue if angle is None else angle > turn.end_deg - ARRIVED_DEG:
                    break
        ended_s = clock.now()
        while frames < (ended_s - origin_s) * rate + latency + plan.length + cycle.lead:
            save()
    began_s, ended_s = began_s - origin_s, ended_s - origin_s
    timed = np.reshape(readings, (-1, 2)) + np.array([began_s, 0])
    audio = open_spool(spool, len(plan.inputs))
    spans = np.reshape(faulty, (-1, 2))
    return TurnRecording(
        audio, cycle, timed, began_s, ended_s, speed, spans, origin_s, acceleration
    )
