"""The measuring loop: move, record, and let a second thread analyse and save meanwhile."""

import time
from collections import deque
from concurrent.futures import Executor, Future
from contextvars import copy_context
from dataclasses import dataclass, field
from itertools import compress

from hrir.arrays import Floats, Table
from hrir.audio.interface import Recording
from hrir.campaign.plan import Plan, Step
from hrir.capture.analysis import Analyst
from hrir.capture.attempts import Attempts
from hrir.capture.control import Control
from hrir.capture.control_takes import ControlTakes
from hrir.capture.events import Listener, Note, Saved
from hrir.capture.examining import Examiner
from hrir.capture.recorder import Recorder
from hrir.capture.rig import Rig
from hrir.capture.run_record import STOPPED_FOR
from hrir.capture.subject import Subject
from hrir.dsp.clock import SampleClock
from hrir.errors import HrirError
from hrir.geometry.heads import seen_from
from hrir.store.journal import Journal
from hrir.store.records import FLAGGED, GOOD, REJECTED, Header
from rigs.protocols import RigError

AFTER_MENDING = "Mend the cause, then add `--redo doubted` to the same command."


@dataclass
class Loop:
    """One run's takes. While the rig moves on, `worker` analyses and saves the last take."""

    plan: Plan
    header: Header
    rig: Rig
    recorder: Recorder
    analyst: Analyst
    journal: Journal
    worker: Executor
    listener: Listener
    control: Control
    last_take: int
    controls: ControlTakes
    examiner: Examiner
    subject: Subject | None = None
    given_up: int = 0
    """Positions that this run flagged."""
    _queue: deque[Step] = field(default_factory=deque)
    _pending: tuple[Step, Future[tuple[Table, SampleClock | None]]] | None = None
    _streak: int = 0

    def __post_init__(self) -> None:
        self._attempts = Attempts(self.plan.campaign, self.journal)

    def run(self, steps: list[Step], watching: bool = True) -> bool:
        """Measure the steps in order, with their retakes. Tells whether it was not stopped.

        Unless it is `watching`, there are no control takes.
        """
        self._queue.extend(steps)
        slips, watching = 0, watching and self.plan.campaign.quality.control_takes
        while self._wanted_again() or self._queue or self._pending:
            if not self._queue:
                self._collect()
                continue
            if not self.control.checkpoint(self._collect):
                self._collect()
                return False
            if watching and not self._set_up_holds():
                return False
            self.control.enter("moving")
            step = self._queue[0]
            target = self.plan.stops[step.stop]
            if self.rig.needs_a_hand(target) and self._collect():
                continue
            travels = not self.rig.is_at(target)
            if travels and self.subject:
                self.subject.moving()
            reported = self.rig.move(target)
            if travels and self._collect():
                continue
            if self.subject and not self.subject.ready(target, self._collect):
                self._collect()
                return False
            if self._queue[0] is not step:  # A pause has shown that the last take failed.
                continue
            self.control.enter("recording")
            speakers = self.plan.points["speaker"][list(step.rows)].tolist()
            began_s = self.controls.clock.now()
            recording = self.recorder.record(self.plan.stimulus, speakers)
            pose = self.subject.during(began_s) if self.subject else None
            if self.subject and pose is None:
                continue
            if not self.rig.holds_position():
                if (slips := slips + 1) == self.plan.campaign.quality.attempts + 1:
                    raise RigError(
                        "The rig keeps losing its position during takes. Check its power."
                    )
                continue
            slips = 0
            self._queue.popleft()
            self._collect()
            self._submit(step, target, reported, recording, pose)
        return not watching or self.controls.at_end()

    def _wanted_again(self) -> bool:
        """Queue what the operator has asked to have measured again. Tells whether there is any."""
        rows = [row for row in self.control.repeats() if 0 <= row < len(self.plan.points)]
        self._attempts.forget(rows)
        self._queue.extendleft(self.plan.steps(rows))
        return bool(rows)

    def _set_up_holds(self) -> bool:
        """Make any control take that is due. Tells whether the run may go on."""
        if kind := self.examiner.persisting:
            self._collect()
            if self.controls.at_end():  # If it fails, it has named and dated the fault.
                self.examiner.record.update(**{STOPPED_FOR: kind})
                self.listener(Note(f"Stopped, as the doubt {kind!r} persists. {AFTER_MENDING}"))
            return False
        if not self.controls.is_due(self._queue[0]):
            return True
        return self._collect() or self.controls.before(self._queue[0])

    def _submit(
        self,
        step: Step,
        target: Floats,
        reported: Floats,
        recording: Recording,
        pose: Floats | None,
    ) -> None:
        self.last_take += 1
        rows = self.header.new_rows(self.plan.points[list(step.rows)])
        rows["take"], rows["run"] = self.last_take, len(self.header.runs) - 1
        rows["time_s"], rows["axes_wanted"], rows["axes_reported"] = time.time(), target, reported
        values = dict(zip(self.plan.geometry.limits, reported.tolist(), strict=True))
        rows["source_reported"] = [
            self.plan.geometry.source(s - 1, values) for s in rows["speaker"]
        ]
        if pose is not None:
            rows["head_pose"] = pose
            rows["source_reported"] = seen_from(rows["source_reported"], rows["head_pose"])
        self._pending = (
            step,
            self.worker.submit(copy_context().run, self._save, step, rows, recording),
        )

    def _save(
        self, step: Step, rows: Table, recording: Recording
    ) -> tuple[Table, SampleClock | None]:
        outcome = self.analyst.analyse(rows, recording)
        rows = self._attempts.save(step.rows, outcome)
        self.examiner.see(self.controls.trusted + _with_status(step, rows, GOOD))
        return rows, outcome.clock

    def _collect(self) -> bool:
        """Wait for the take in flight. Tells whether it has to be measured again first."""
        if self._pending is None:
            return False
        (step, future), self._pending = self._pending, None
        rows, self.recorder.clock = future.result()
        self.controls.saved(_with_status(step, rows, GOOD))
        for row in rows:
            place, reason = self.header.describe(row), row["reason"].decode()
            self.listener(Saved(place, row["status"].decode(), reason, float(row["snr_db"].min())))
        flagged = rows[rows["status"] == FLAGGED]
        self.given_up += len(flagged)
        self._streak = 0 if (rows["status"] == GOOD).any() else self._streak + len(flagged)
        if self._streak >= self.plan.campaign.quality.stop_after:
            raise HrirError(
                f"Stopped, because {self._streak} positions in a row stayed bad, which is "
                f"quality.stop_after ({flagged['reason'][-1].decode()}). Mend the cause; the same "
                "command then measures them again and goes on."
            )
        again = tuple(_with_status(step, rows, REJECTED))
        if again:
            self._queue.appendleft(Step(step.stop, again))
        return bool(again)


def _with_status(step: Step, rows: Table, status: bytes) -> list[int]:
    """The step's rows of the plan whose takes have this status."""
    return list(compress(step.rows, rows["status"] == status))
