"""The measurement loop: every take is judged, saved, and repeated if it is bad.

A mode only moves the rig and records. While it moves on, a second thread analyses and saves the
last take. Control takes in between show whether the set-up has changed.
"""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from contextvars import copy_context
from functools import partial
from itertools import compress

import numpy as np

from hrir.arrays import Table
from hrir.campaign.plan import Step
from hrir.capture.attempts import Attempts
from hrir.capture.control import Stopped
from hrir.capture.events import Saved
from hrir.capture.modes.base import Mode, Recorded
from hrir.capture.quality.control_takes import ControlTakes
from hrir.capture.quality.live_diagnosis import LiveDiagnosis
from hrir.capture.run_record import STOPPED_FOR
from hrir.dsp.clock.sample_clock import SampleClock
from hrir.errors import HrirError
from hrir.store.journal import Journal
from hrir.store.records import FLAGGED, GOOD, REJECTED

PERSISTING = {
    "slip": "the table slipped",
    "not turning": "the table does not turn",
}


class _TooManyFlagged(HrirError):
    """So many positions in a row were flagged that the set-up must be at fault."""


class Engine:
    """Makes one run's takes. Positions are rows of the plan's points.

    `trusted` lists, oldest first, the positions that have a good take from an earlier run which is
    neither in doubt nor to be measured again.
    """

    def __init__(self, mode: Mode, worker: Executor, trusted: Sequence[int]) -> None:
        self._mode, self._run, self._worker = mode, mode.run, worker
        self.flagged = 0
        """How many positions this run has flagged."""
        self.requested: set[int] = set()
        """The positions that the operator has asked for again, until they are measured."""
        self._quality = self._run.plan.campaign.quality
        self._attempts = Attempts(self._run.plan.campaign, Journal.beside(self._run.path))
        self._control_takes = ControlTakes(
            self._run, list(trusted), self._quality.control_takes and mode.can_revisit
        )
        self._diagnosis = LiveDiagnosis(self._run.path, self._run.record)
        self._queue: deque[Step] = deque()
        self._pending: tuple[Step, Recorded, Future[tuple[Table, SampleClock | None]]] | None = None
        self._streak = 0

    def measure(self, positions: Sequence[int]) -> None:
        """Measure these positions. Raises `Stopped` on request, or if the set-up has changed."""
        self._control_takes.schedule(positions)
        self._queue.extend(self._mode.steps(positions))
        try:
            while self._take_requests():
                while self._take_requests() or self._pending:
                    if self._queue:
                        self._advance(self._queue[0])
                    else:
                        self._collect()
                self._control_takes.at_end()
        except (Stopped, _TooManyFlagged):
            self._collect()
            self._submit(Step(0, ()), self._mode.unsaved())
            self._collect()
            raise

    def _take_requests(self) -> bool:
        """Queue the repeats that the operator has asked for, and tell whether a step is left."""
        if not self._mode.is_busy:
            planned = len(self._run.plan.points)
            wanted = [each for each in self._run.control.repeats() if 0 <= each < planned]
            if wanted:
                # Otherwise the take that is still being analysed would count as the repeat.
                self._collect()
                self.requested.update(wanted)
                self._attempts.forget(wanted)
                self._queue.extendleft(self._run.plan.steps(wanted))
        return bool(self._queue)

    def _advance(self, step: Step) -> None:
        """Make the next step, unless the last take shows that something else must come first."""

        def settle() -> bool:
            self._collect()
            return self._queue[0] is not step or self._control_takes.has_suspect

        if not self._run.control.checkpoint(settle):
            raise Stopped
        if not self._mode.is_busy and self._check_set_up(step):
            return
        self._mode.move(step, settle)
        if self._queue[0] is not step or self._control_takes.has_suspect:
            return
        if (recorded := self._mode.record(step)) is not None:
            self._queue.popleft()
            self._collect()
            self._submit(step, recorded)

    def _check_set_up(self, step: Step) -> bool:
        """Make any control take that is due. Tells whether the step has to wait."""
        if self._quality.control_takes and (kind := self._diagnosis.persisting):
            self._collect()
            # If this control take stops the run, its finding says what changed and when.
            self._control_takes.at_end()
            self._run.record.update(**{STOPPED_FOR: kind})
            self._run.note(
                f"Stopped: two checks in a row show that {PERSISTING[kind]}. Mend the cause, "
                "then add `--redo doubted` to the same command."
            )
            raise Stopped
        if self._control_takes.is_due(step):
            self._collect()
            if self._queue[0] is step:
                self._control_takes.before(step)
        return self._queue[0] is not step

    def _submit(self, step: Step, recorded: Recorded) -> None:
        if recorded.analyse:
            self._run.last_take += 1
            save = partial(self._save, recorded, self._run.last_take)
            self._pending = step, recorded, self._worker.submit(copy_context().run, save)
        else:
            self._follow_up(step, recorded, rejected=[])

    def _save(self, recorded: Recorded, number: int) -> tuple[Table, SampleClock | None]:
        assert recorded.analyse
        outcome = recorded.analyse()
        outcome.take.rows["take"] = number
        rows = self._attempts.save(recorded.positions, outcome)
        self._diagnosis.see(self._control_takes.trusted + _with_status(recorded, rows, GOOD))
        return rows, outcome.clock

    def _collect(self) -> None:
        """Wait until the take being analysed is saved, report it, and queue its retakes."""
        if self._pending is None:
            return
        (step, recorded, future), self._pending = self._pending, None
        rows, self._run.recorder.clock = future.result()
        good, rejected = (_with_status(recorded, rows, status) for status in (GOOD, REJECTED))
        self.requested -= set(recorded.positions) - set(rejected)
        self._control_takes.saved(good)
        self._report(rows)
        self._follow_up(step, recorded, rejected)
        if good:
            self._withdraw()

    def _follow_up(self, step: Step, recorded: Recorded, rejected: Sequence[int]) -> None:
        if recorded.revisited:
            self._control_takes.revisited(*recorded.revisited)
        missed = sorted(set(step.rows) - set(recorded.positions))
        if missed or rejected:
            self._queue.extendleft(reversed(self._mode.retakes(step, missed, rejected)))

    def _withdraw(self) -> None:
        for withdrawal in self._mode.review():
            position, reason = withdrawal.position, withdrawal.reason
            if any(position in step.rows for step in self._queue):
                continue
            if withdrawal.take:
                self._control_takes.withdrawn(position)
                row = self._attempts.withdraw(position, withdrawal.take, reason)
                self._report(np.atleast_1d(row))
            elif not self._attempts.is_spent(position):
                place = self._run.header.describe(self._run.plan.points[position])
                self._run.note(f"Measuring {place} again: {reason}.")
            if not self._attempts.is_spent(position):
                self._queue.extend(self._mode.steps([position]))

    def _report(self, rows: Table) -> None:
        """Report a take's rows as events, and stop after too many flagged ones in a row."""
        for row in rows:
            place, reason = self._run.header.describe(row), row["reason"].decode()
            snr_db = float(row["snr_db"].min())
            self._run.on_event(Saved(place, row["status"].decode(), reason, snr_db))
        flagged = rows[rows["status"] == FLAGGED]
        self.flagged += len(flagged)
        self._streak = 0 if (rows["status"] == GOOD).any() else self._streak + len(flagged)
        if len(flagged) and self._streak >= self._quality.stop_after:
            raise _TooManyFlagged(
                f"Stopped, because {self._streak} {self._run.plan.campaign.traits.row_name}s in a "
                f"row stayed bad, which is quality.stop_after ({flagged['reason'][-1].decode()}). "
                "Mend the cause; the same command then measures them again and goes on."
            )


def _with_status(recorded: Recorded, rows: Table, status: bytes) -> list[int]:
    """The recorded positions whose take rows have this status."""
    return list(compress(recorded.positions, rows["status"] == status))
