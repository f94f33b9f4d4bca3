"""The context of one run: its plan, its devices and its file."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from hrir.arrays import Floats, Table
from hrir.audio.interface import Recording
from hrir.campaign.plan import Plan
from hrir.capture.control import Control, Stopped
from hrir.capture.events import EventHandler, Note
from hrir.capture.hardware import Lab
from hrir.capture.motion.rig import Rig
from hrir.capture.preflight.short import Baseline
from hrir.capture.quality.take_analysis import Analyst, chain_of
from hrir.capture.quality.take_comparison import PositionTake
from hrir.capture.recorder import Recorder
from hrir.capture.run_record import RunRecord
from hrir.capture.tracking.subject import Subject
from hrir.geometry.orientation import seen_from
from hrir.store.records import Header

Settle = Callable[[], bool]
"""Waits until the last take is saved, and tells whether something else must now be done first."""

SPOILT = ("dropout", "no signal", "wandering clock", "implausible drift")
"""A control take with one of these faults cannot show whether the set-up has changed.

Clipping is not among them: where the stored take did not clip, it shows that a gain was raised.
"""


@dataclass
class Run:
    """What the engine, the mode and the control takes share. The preflight may change the plan."""

    plan: Plan
    header: Header
    path: Path
    lab: Lab
    rig: Rig
    recorder: Recorder
    control: Control
    on_event: EventHandler
    record: RunRecord
    last_take: int = 0
    """The number of the file's newest take."""
    subject: Subject | None = None

    def note(self, text: str) -> None:
        """Show the operator a remark."""
        self.on_event(Note(text))

    def move_to(self, target: Floats, settle: Settle = lambda: False) -> None:
        """Bring the rig to (axes,) values, and wait until a tracked head is right for them.

        Returns early if `settle` says so. Raises `Stopped` on a stop while the head is awaited.
        """
        self.control.enter("moving")
        # Do not ask a person to move the rig while the last take may still need repeating.
        if self.rig.needs_a_hand(target) and settle():
            return
        travels = not self.rig.is_at(target)
        if travels and self.subject:
            self.subject.moving()
        self.rig.move(target)
        if travels and settle():
            return
        if self.subject and not self.subject.ready(target, settle):
            raise Stopped

    def new_rows(self, positions: Sequence[int], time_s: float | None = None) -> Table:
        """The rows of a take of these rows of the plan. They have no take number yet."""
        rows = self.header.new_rows(self.plan.points[list(positions)])
        rows["run"], rows["time_s"] = len(self.header.runs) - 1, time_s or time.time()
        rows["axes_wanted"] = self.plan.stops[self.plan.stop_of[list(positions)]]
        return rows

    def record_at_rest(self, positions: Sequence[int]) -> tuple[Table, Recording] | None:
        """Record one take where the rig stands. Gives None if a tracked head moved or was lost."""
        plan, began_s = self.plan, self.lab.clock.now()
        speakers = plan.points["speaker"][list(positions)].tolist()
        self.control.enter("recording")
        reported = self.rig.move(plan.stops[plan.stop_of[positions[0]]])
        recording = self.recorder.record(plan.stimulus, speakers)
        rows = self.new_rows(positions)
        values = dict(zip(plan.geometry.limits, reported.tolist(), strict=True))
        rows["axes_reported"] = reported
        rows["source_reported"] = [plan.geometry.source(each - 1, values) for each in speakers]
        if self.subject:
            if (pose := self.subject.during(began_s)) is None:
                return None
            rows["head_pose"] = pose
            rows["source_reported"] = seen_from(rows["source_reported"], rows["head_pose"])
        return rows, recording

    def revisit(self, position: int) -> PositionTake | None:
        """Measure a position again for comparison only. Gives None if the take is spoilt."""
        self.move_to(self.plan.stops[self.plan.stop_of[position]])
        if (recorded := self.record_at_rest([position])) is None:
            return None
        # Use a new analyst, so that this take does not enter the run's baseline for noise and
        # delay.
        baseline = Baseline(self.recorder.audio.shared_clock, {})
        outcome = Analyst(self.plan, chain_of(self.plan), baseline).analyse(*recorded)
        if outcome.clock is None:
            self.recorder.clock = None
        if not self.rig.holds_position() or (outcome.harm[0] or "").startswith(SPOILT):
            return None
        return PositionTake(outcome.take.rows[0], outcome.take.responses[0])
