"""A tracked person: waiting for the right pose before a take, and checking it afterwards."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from hrir.arrays import Floats
from hrir.campaign.loading import tracker_driver
from hrir.campaign.plan import Plan
from hrir.capture.control import Control, Stopped
from hrir.capture.events import EventHandler, Guidance, Note
from hrir.capture.hardware import Lab
from hrir.capture.motion.rig import Rig
from hrir.capture.recorder import Recorder
from hrir.capture.tracking import guidance
from hrir.capture.tracking.pose_buffer import SILENT_S, PoseBuffer, gap_s, less, motion_deg
from hrir.errors import HrirError
from hrir.geometry.frames import wrap
from hrir.geometry.kinematics import LISTENER_MOTIONS
from rigs.protocols import Clock, Context

POLL_S = 0.05
FIRST_POSE_S = 10
HOLD_S = 0.5
"""How long a head must be still after it has moved, or to define straight ahead."""
STILL = 0.2
"""The most that a head may move within a take, as a share of the tolerance. It is relaxed when a
take has to be repeated several times."""
RETURN, PATIENCE_S = 0.6, 5.0
"""A head that has left the tolerance must return to this share of it, until it has been waited for
this long."""
LAG_S = 0.2
"""By how much a tracker's filter and a turn's time stamps may disagree."""
SUSPECT_S = 8
"""If the head is off by exactly the table's turn for this long, the set-up is at fault and not the
subject."""
TONE_DB = -20
"""The level of the guide tones relative to the sweep."""
NUDGE_DEG = 5
"""A turn of the table that even a coarse sensor shows."""
FROZEN = "its pose is frozen, so it may have lost the face"


@dataclass
class Subject:
    """The tracked subject of one run or check. Call `straight_ahead` first."""

    plan: Plan
    buffer: PoseBuffer
    rig: Rig
    recorder: Recorder
    clock: Clock
    control: Control
    on_event: EventHandler
    _wanted: Floats | None = None
    """The pose that the tracker should give now; None while the rig moves."""
    _origin: Floats = field(default_factory=lambda: np.zeros(6))
    _jitter_deg: float = 0.0
    _repeats: int = 0
    _last_yaw_deg: float | None = None
    """The table's yaw when the tracker was zeroed; None once the tracker has followed a turn."""
    _quiet_s: float = 0.0
    _suspect: bool = False

    def __post_init__(self) -> None:
        campaign = self.plan.campaign
        assert campaign.tracker
        self._keys, self._opened_s = campaign.tracker, self.clock.now()
        place_m = self._keys.tolerance_m or (0.1 if campaign.swivel else 0.025)
        self._limits = np.r_[np.array([1, 1, 2]) * self._keys.tolerance_deg, [place_m] * 3]

    def straight_ahead(self, reference: Callable[[], None]) -> None:
        """Reference the rig, and take the first still pose at its zero as straight ahead.

        Raises `Stopped` if a stop is asked for while it waits for the subject.
        """
        began_s = self.clock.now()
        reference()
        axes, values = self.rig.axes, self.rig.values()
        carries = np.array([axis.moves.startswith("listener") for axis in axes], bool)
        zero = np.where(carries, [np.clip(0, *axis.limits) for axis in axes], values)
        since_s = self._opened_s if self.clock.now() - began_s < HOLD_S else self.clock.now()
        if not np.allclose(values, zero, atol=0.01):
            self.rig.move(zero, carries)
            since_s = self.clock.now()
        self._origin = self._due(zero)
        self._last_yaw_deg = None if self.plan.campaign.swivel else self._yaw_deg(zero)
        waiting_s, nudged, said = self.clock.now(), False, ""
        while not self._take_zero(since_s):
            if self.control.stopping:
                raise Stopped
            self.publish()
            waited_s, frozen = self.clock.now() - waiting_s, self._frozen()
            if waited_s > FIRST_POSE_S and self.buffer.lost(self.clock.now()):
                raise HrirError(f"{self._no_first_pose()} Nothing was measured.")
            if frozen and not nudged:
                # A coarse sensor at rest looks the same as a frozen one until the head moves.
                if self._last_yaw_deg is not None and not self._keys.on_table:
                    with self.table_turned(NUDGE_DEG):
                        self.clock.sleep(HOLD_S)
                nudged, since_s = True, self.clock.now() + LAG_S
                waiting_s = since_s
            elif waited_s > 1:
                words = (
                    f"Waiting for the tracker: {FROZEN}. Have the subject nod once, and then "
                    "face straight ahead."
                    if frozen
                    else "Waiting for the subject to sit still, facing straight ahead."
                )
                if words != said:
                    self.on_event(Note(said := words))
            since_s = max(since_s, self.clock.now() - 3 * HOLD_S)
            self.clock.sleep(POLL_S)
        self._wanted = np.zeros(6)

    @contextmanager
    def table_turned(self, most_deg: float) -> Iterator[float]:
        """Turn the table by up to so much, whichever way has room, and back after the block.

        Gives the turn in degrees, which is 0 on a rig that does not turn the listener.
        """
        yaw = np.array([axis.moves == "listener_yaw" for axis in self.rig.axes], bool)
        if not yaw.any():
            yield 0.0
            return
        start, (low, high) = self.rig.values(), self.rig.axes[yaw.argmax()].limits
        here = float(start[yaw][0])
        turn_deg = max(np.clip([here + most_deg, here - most_deg], low, high) - here, key=abs)
        self.rig.move(start + turn_deg * yaw, yaw)
        yield float(turn_deg)
        self.rig.move(start, yaw)

    def moving(self) -> None:
        """The rig is about to move, and the subject need only sit."""
        self._wanted = None

    def ready(self, target: Floats, settle: Callable[[], object]) -> bool:
        """Wait until the head is right for the rig at `target`, and still. False if stopped.

        `settle` is as for `Control.checkpoint`. Once a stop has been asked for, even one that
        `Control.held` defers, the head gets only the time by which a tracker may lag.
        """
        settles_s = [axis.settle_s for axis in self.rig.axes] if self._wanted is None else []
        # If the head has stayed in tolerance, the poses from the rig's settling time are enough to
        # judge it.
        window_s = HOLD_S if self._repeats else np.clip(min(settles_s, default=1) - 0.1, 0, HOLD_S)
        self._wanted, began_s = self._due(target) - self._origin, self.clock.now()
        strayed, said, suspect_s = bool(self._repeats), guidance.HOLD, began_s
        while True:
            now_s = self.clock.now()
            times_s, off = self._off(now_s - window_s)
            waited = (now_s - began_s) / PATIENCE_S
            limits = self._limits * (RETURN if strayed and waited < 1 else 1)
            # A head that returns slowly is still moving when it seems to rest, so the limit starts
            # out stricter.
            still_deg = self._still_deg() * (np.clip(3 * waited - 2.5, 0.1, 1) if strayed else 1)
            if gap_s(times_s[-1:], now_s) > SILENT_S:
                if self.control.stopping or not self._await_tracker(settle):
                    return False
                began_s = suspect_s = self.clock.now()
            elif (np.abs(off) > limits).any() or gap_s(times_s, now_s) > SILENT_S:
                self._suspect = bool(cause := self._disagreement(target, float(off[-1, 0])))
                suspect_s = suspect_s if cause else now_s
                if now_s - suspect_s > SUSPECT_S:
                    raise HrirError(f"{cause} The takes so far are kept.")
                if not cause and now_s - began_s > HOLD_S:
                    said = self._guide(off[-1], limits, said)
            elif motion_deg(off) <= still_deg + self._jitter_deg and now_s >= self._quiet_s:
                self._suspect = False
                self._followed(target)
                return True
            else:
                said = self._guide(off[-1], limits, said)
            if self.clock.now() - began_s > 2 * LAG_S and not strayed:
                strayed, window_s = True, HOLD_S
            if strayed and self.control.stopping:
                return False
            self.clock.sleep(POLL_S / (1 if strayed else 5))
            if not self.control.checkpoint(settle):
                return False
            self.control.enter("moving")

    def during(self, began_s: float) -> Floats | None:
        """The (6,) mean deviation since a take began; None, with a note, if it must be repeated."""
        ended_s = self.clock.now()
        times_s, off = self._off(began_s)
        # Only a pose from after the take shows that the tracker was not lost in its last moments.
        while gap_s(times_s, self.clock.now()) <= SILENT_S and times_s[-1] < ended_s:
            self.clock.sleep(POLL_S / 5)
            times_s, off = self._off(began_s)
        if gap_s(times_s, self.clock.now()) > SILENT_S:
            frozen = self.buffer.froze(began_s)
            reason = f"the tracker stuck ({FROZEN})" if frozen else "the tracker was silent"
        elif (np.abs(off) > self._limits).any():
            worst = off[np.nan_to_num(np.abs(off) / self._limits).max(axis=1).argmax()]
            reason = f"the head left its tolerance ({guidance.hint(worst, self._limits).lower()})"
        elif (moved_deg := motion_deg(off)) > self._still_deg() + self._jitter_deg:
            reason = f"the head moved by {moved_deg:.1f}°"
        else:
            self._repeats = 0
            return np.asarray(off.mean(axis=0))
        self._repeats += 1
        self.on_event(Note(f"Repeating the take: {reason}."))
        return None

    def strayed_s(self, since_s: float, axes_at: Callable[[Floats], Floats]) -> Floats:
        """(n, 2) the times at which the head was out of tolerance, or unseen, in a continuous turn.

        `axes_at` gives (n, axes) values at (n,) times.
        """
        times_s, poses = self.buffer.since(since_s)
        ends_s = np.r_[times_s[1:], self.clock.now()]
        due, earlier = (self._due(axes_at(times_s - lag)) - self._origin for lag in (0, LAG_S))
        limits = self._limits + np.abs(due - earlier)
        bad = (np.abs(less(poses, due)) > limits).any(axis=1) | (ends_s - times_s > SILENT_S)
        if self.buffer.froze(since_s):
            self.on_event(Note(f"The tracker stuck during the turn: {FROZEN}."))
        return np.column_stack([times_s[bad] - LAG_S, ends_s[bad] + LAG_S])

    def publish(self) -> None:
        """Bring `Control.guidance` up to date."""
        wanted, now_s = self._wanted, self.clock.now()
        times_s, poses = self.buffer.since(now_s)
        state: Literal["hold", "move", "silent"] = "hold"
        off, words = np.r_[0, 0, 0, [np.nan] * 3], "Sit still, and look straight ahead"
        if gap_s(times_s[-1:], now_s) > SILENT_S:
            state, words = "silent", "The tracker is silent"
            if self._frozen():
                words = "The pose is frozen: the face may be lost"
        elif wanted is not None and not self._suspect:
            off = less(poses, wanted)[-1]
            words = guidance.hint(off, self._limits)
            state = "hold" if words == guidance.HOLD else "move"
        angles, place = off.round(3).reshape(2, 3).tolist()
        places = None if np.isnan(off[3]) else tuple(place)
        self.control.guidance = Guidance(
            state, words, tuple(angles), places, float(self._limits[0])
        )

    def trouble(self) -> str:
        """A clause that says whether a lost tracker is silent or frozen."""
        how = f"is stuck: {FROZEN}" if self._frozen() else "is silent"
        return f"the tracker at {self.buffer.source} {how}"

    def _frozen(self) -> bool:
        now_s = self.clock.now()
        return self.buffer.lost(now_s) and self.buffer.froze(now_s - SILENT_S)

    def _no_first_pose(self) -> str:
        if self._frozen():
            return (
                f"After {FIRST_POSE_S} s, {self.trouble()}. Check that the sender's own display "
                "follows the head, and have the subject nod once as the run starts."
            )
        return (
            f"No pose has come from the tracker at {self.buffer.source} in {FIRST_POSE_S} s. "
            "Start its sender, and aim it at this computer's address and that port."
        )

    def _take_zero(self, since_s: float) -> bool:
        times_s, poses = self.buffer.raw(since_s)
        if not len(times_s):
            return False
        for start_s in np.arange(max(since_s, times_s[0]), times_s[-1] - HOLD_S, POLL_S):
            window = poses[(times_s >= start_s) & (times_s <= start_s + HOLD_S)]
            if len(window) > 2 and motion_deg(window) < self._limits[0] / 2:
                off = np.column_stack(
                    [wrap(window[:, :3] - window[0, :3]), window[:, 3:] - window[0, 3:]]
                )
                self.buffer.zero = window[0] + np.median(off, axis=0)
                # A still head hardly moves from one pose to the next, so that is noise.
                self._jitter_deg = 5 * float(np.diff(off[:, :3], axis=0).std(axis=0).max())
                return True
        return False

    def _off(self, since_s: float) -> tuple[Floats, Floats]:
        assert self._wanted is not None
        self.publish()
        times_s, poses = self.buffer.since(since_s)
        return times_s, less(poses, self._wanted)

    def _due(self, values: Floats) -> Floats:
        """The (..., 6) pose that the tracker should report at (..., axes) values of the rig."""
        motions = ("listener_yaw", "", "", *LISTENER_MOTIONS)
        moves = np.array([[axis.moves == m for m in motions] for axis in self.rig.axes], float)
        return np.asarray(values @ moves.reshape(-1, 6) * (not self._keys.on_table))

    def _yaw_deg(self, values: Floats) -> float:
        return float(values @ [axis.moves == "listener_yaw" for axis in self.rig.axes])

    def _still_deg(self) -> float:
        return float(self._limits[0] * min(STILL * 1.2 ** max(self._repeats - 2, 0), 1))

    def _followed(self, target: Floats) -> None:
        if self._last_yaw_deg is not None:
            turn_deg = self._yaw_deg(target) - self._last_yaw_deg
            # Half a turn looks the same either way round.
            if abs(wrap(2 * turn_deg)) > 8 * self._limits[0]:
                self._last_yaw_deg = None

    def _disagreement(self, target: Floats, off_deg: float) -> str | None:
        if self._last_yaw_deg is None:
            return None
        turn_deg = self._yaw_deg(target) - self._last_yaw_deg
        return disagreement(turn_deg, off_deg, self._keys.on_table, float(self._limits[0]))

    def _guide(self, off: Floats, limits: Floats, said: str) -> str:
        """Report a hint if it is new, play its tone, and give the hint."""
        words, output = guidance.hint(off, limits), self._keys.guide_output
        if words != said:
            self.on_event(Note(f"Subject: {words.lower()}."))
        if output and not words == said == guidance.HOLD:
            stimulus = self.plan.stimulus
            rate, amplitude = stimulus.sample_rate_hz, 10 ** ((stimulus.level_dbfs + TONE_DB) / 20)
            tune = guidance.tone(words, np.nanmax(np.abs(off) / limits), rate, amplitude)
            self.recorder.audio.play_record({output: tune}, len(tune))
            self._quiet_s = self.clock.now() + HOLD_S + max(stimulus.decay, stimulus.ring) / rate
        return words

    def _await_tracker(self, settle: Callable[[], object]) -> bool:
        settle()
        self.on_event(Note(f"Paused: {self.trouble()}."))
        self.control.enter("paused")
        while self.buffer.lost(self.clock.now()):
            self.publish()
            if self.control.stopping:
                return False
            self.clock.sleep(POLL_S)
        self.control.enter("moving")
        self.on_event(Note("The tracker is back."))
        return True


def disagreement(
    turn_deg: float, off_deg: float, on_table: bool, tolerance_deg: float
) -> str | None:
    """Name the set-up fault that explains this yaw error after this turn of the table, if any."""

    def is_off_by(times: float) -> bool:
        near = abs(wrap(off_deg - times * turn_deg)) < tolerance_deg + 0.05 * abs(turn_deg)
        return bool(near and abs(off_deg) > tolerance_deg / 2)

    seen = f"The table has turned by {turn_deg:.0f}°, but the tracker"
    if on_table:
        fixed = f"{seen} sees that turn, so it is fixed in the room. Remove tracker.on_table."
        return fixed if is_off_by(1) or is_off_by(-1) else None
    if is_off_by(-2):
        return (
            f"{seen} turned the other way. Run `hrir check`: it tells whether the tracker has a "
            "wrong sign or gives the inverse rotation, or the axis's scale must be negated."
        )
    if is_off_by(-1):
        return (
            f"{seen} has not. If it rides on the table, set tracker.on_table = true; otherwise "
            "check the motor, and that the tracker's pose is not frozen."
        )
    return None


@contextmanager
def tracking(
    plan: Plan, lab: Lab, rig: Rig, recorder: Recorder, control: Control, on_event: EventHandler
) -> Iterator[Subject | None]:
    """The campaign's subject, if it has a tracker."""
    if (keys := plan.campaign.tracker) is None:
        yield None
        return
    driver, settings = tracker_driver(plan.campaign)
    context = Context((), lab.clock, folder=plan.campaign.folder)
    with closing(lab.open_controller("tracker", driver, settings, context)) as tracker:
        subject = Subject(
            plan, PoseBuffer(tracker, keys), rig, recorder, lab.clock, control, on_event
        )
        done = threading.Event()

        def keep_publishing() -> None:
            while not done.wait(POLL_S):
                subject.publish()

        thread = threading.Thread(target=keep_publishing, daemon=True)
        if not lab.simulated:  # There, time passes only in the run's own thread.
            thread.start()
        try:
            yield subject
        finally:
            done.set()
            if thread.is_alive():
                thread.join()
            control.guidance = None
