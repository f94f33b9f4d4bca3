"""Measuring while the table turns.

Takes at rest ("still takes") before and after each turn are used to fit its angles and to measure
its error.
"""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.campaign.plan import Step
from hrir.campaign.turns import Turn, Turns
from hrir.capture.modes.base import Recorded
from hrir.capture.modes.stepped import Stepped
from hrir.capture.modes.turn_analysis import TurnFit, derive, turn_finding, turn_take
from hrir.capture.modes.turn_recording import TurnRecording, record_turn, require_pace
from hrir.capture.quality.limits import HEARD_DB
from hrir.capture.quality.take_analysis import Outcome
from hrir.capture.quality.take_comparison import PositionTake
from hrir.capture.run import Run, Settle
from hrir.dsp.clock.sample_clock import TimingError
from hrir.dsp.rotation.reconstruction import Still
from hrir.errors import warn
from hrir.sets.findings import positions_of
from hrir.store.journal import Journal
from hrir.store.reader import Store
from hrir.store.turns import TURNS, as_entry
from rigs.protocols import RigError

OVERSHOOT_DEG = 3
"""Enough to take up a table's backlash, so that every still take is approached from above."""


@dataclass(frozen=True)
class TurnStep(Step):
    """A step of a continuous turn that needs more than an ordinary take at rest."""

    turn: Turn
    part: Literal["first still", "pass", "revisit"]


@dataclass
class _TurnUnderWay:
    turn: Turn
    first_take: int
    """The number of its first still take."""
    recording: TurnRecording | None = None
    time_s: float = 0.0
    deferring: ExitStack = field(default_factory=ExitStack)


class Continuous(Stepped):
    """Each turn is a series of steps: still takes, the pass, more still takes, and a revisit.

    The revisit measures the first still position again. Nothing else shows a slip or a change of
    gain in mid-turn, because the takes before the turn agree with its first half, and those after
    it with its second.
    """

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._under_way: _TurnUnderWay | None = None
        self._passes: Counter[int] = Counter()
        """For each position, the number of turns that gave no response for it."""

    @property
    def turns(self) -> Turns:
        assert self.run.plan.turns
        return self.run.plan.turns

    @property
    def is_busy(self) -> bool:
        return self._under_way is not None

    def steps(self, positions: Iterable[int]) -> list[Step]:
        plan, left, steps = self.run.plan, set(positions), list[Step]()
        for turn, before, after in self.turns.visits(left, self._angle_deg()):
            (first, *early), late = (plan.still_steps(turn, stops) for stops in (before, after))
            wanted = tuple(self.turns.rows_in_passing(turn).tolist())
            steps += [TurnStep(first.stop, first.rows, turn, "first still"), *early]
            steps += [TurnStep(first.stop, (), turn, "pass"), *late]
            steps += [TurnStep(first.stop, wanted, turn, "revisit")]
            left -= set(turn.rows.tolist())
        return steps + plan.steps(sorted(left))

    def retakes(self, step: Step, missed: Sequence[int], rejected: Sequence[int]) -> list[Step]:
        """Turn through a spoilt sector again, and measure rejected positions at rest."""
        self._passes.update(missed)
        attempts = self.run.plan.campaign.quality.attempts
        again = {position for position in missed if self._passes[position] < attempts}
        return self.steps(again) + super().retakes(step, list(set(missed) - again), rejected)

    def move(self, step: Step, settle: Settle) -> None:
        if not isinstance(step, TurnStep):
            super().move(step, settle)
        elif step.part == "first still":
            target, axis = self.run.plan.stops[step.stop], self.turns.pace.axis
            if target[axis] >= self._angle_deg() and not self.run.rig.is_at(target):
                above = target.copy()
                above[axis] = min(above[axis] + OVERSHOOT_DEG, self.turns.axis.limits[1])
                self.run.move_to(above, settle)
            super().move(step, settle)
            # Even if the table did not have to move: the last turn's retakes and control takes
            # must be known before this turn begins, because nothing may interrupt it.
            settle()
        elif not settle() and step.part == "pass":
            self.run.move_to(step.turn.pose)

    def record(self, step: Step) -> Recorded | None:
        if not isinstance(step, TurnStep):
            return super().record(step)
        if step.part == "first still":
            self._under_way = _TurnUnderWay(step.turn, self.run.last_take + 1)
            return super().record(step)
        assert self._under_way
        if step.part == "pass":
            self._turn(self._under_way)
            return Recorded()
        return self._conclude(revisiting=True)

    def unsaved(self) -> Recorded:
        return self._conclude(revisiting=False) if self._under_way else Recorded()

    def _check_devices(self) -> None:
        self.run.plan = require_pace(self.run.plan, self.run.rig, self.run.recorder)

    def _angle_deg(self) -> float:
        return float(self.run.rig.values()[self.turns.pace.axis])

    def _turn(self, under_way: _TurnUnderWay) -> None:
        run, turn = self.run, under_way.turn
        if run.subject:
            run.subject.moving()
        run.note(f"Turning {self.turns.words(turn)}, for {self.turns.seconds(turn):.0f} s.")
        run.control.enter("recording")
        spool, under_way.time_s = Journal.beside(run.path).spool, time.time()
        try:
            recording = record_turn(run.plan, turn, run.rig, run.recorder, run.lab.clock, spool)
            under_way.recording = self._without_strays(turn, recording)
        except RigError as error:
            run.rig.recover(error)
        # A stop requested in mid-turn is deferred until the turn has its remaining still takes.
        under_way.deferring.enter_context(run.control.held())

    def _without_strays(self, turn: Turn, recording: TurnRecording) -> TurnRecording:
        """Count the times at which a tracked head was out of tolerance as faulty."""
        if not self.run.subject:
            return recording
        axis, rate = self.turns.pace.axis, self.run.plan.stimulus.sample_rate_hz
        speed, zero_deg = recording.line(turn.pose[axis], turn.end_deg)

        def axes_at(times_s: Floats) -> Floats:
            values = np.tile(turn.pose, (len(times_s), 1))
            angles_deg = zero_deg + speed * (times_s - recording.origin_s)
            values[:, axis] = np.clip(angles_deg, turn.pose[axis], turn.end_deg)
            return values

        strayed_s = self.run.subject.strayed_s(recording.origin_s, axes_at) - recording.origin_s
        # Round to a tenth of a second, since there may be thousands of intervals.
        strayed = np.unique(np.round(strayed_s, 1), axis=0) * rate
        return replace(recording, faulty=np.vstack([recording.faulty, strayed]))

    def _conclude(self, revisiting: bool) -> Recorded:
        """Compute the turn's responses and error. Without `revisiting`, the rig does not move."""
        under_way, run = self._under_way, self.run
        assert under_way
        turn, recording, revisited = under_way.turn, under_way.recording, None
        stills = self._stills(under_way) if recording else {}
        fit = self._derive(turn, recording, list(stills.values())) if recording else None
        if fit and revisiting:
            fit, revisited = self._revisit(fit, *next(iter(stills.items())))
        self._under_way = None
        under_way.deferring.close()
        if not (recording and fit):
            return Recorded()
        positions = self.turns.rows_in_passing(turn)
        covered = fit.covers(self.turns.slots(turn, positions), self.turns.angles_deg(positions))
        if fit.spoilt and not covered.all():
            run.note(f"A disturbance has spoilt {(~covered).sum()} positions.")
        if not covered.any():
            return Recorded(revisited=revisited)
        analyse = partial(self._analyse, under_way, fit, positions[covered], list(stills))
        return Recorded(positions[covered].tolist(), analyse, revisited)

    def _stills(self, under_way: _TurnUnderWay) -> dict[int, Still]:
        """By position, the turn's good still takes in the order in which they were made."""
        turn = under_way.turn
        positions = np.array(self.turns.rows_at_rest(turn, turn.stills))
        with Store(self.run.path) as store:
            good = store.progress.good[positions]
            own = np.flatnonzero((good >= 0) & (store.takes["take"][good] >= under_way.first_take))
            own = own[np.argsort(good[own])]
            responses = list(store.take_responses(good[own]).to_array()) if len(own) else []
        slots = self.turns.slots(turn, positions[own]).tolist()
        stills = map(Still, slots, self.turns.angles_deg(positions[own]).tolist(), responses)
        # Of the first stop's speakers, the one nearest the horizon shows a slip best.
        elevations = np.abs(self.run.plan.points["elevation_deg"][positions[own]])
        stops = self.turns.stop_of[positions[own]]
        order = np.argsort(np.where(stops == stops[:1], elevations, 180), kind="stable")
        pairs = list(zip(positions[own].tolist(), stills, strict=True))
        return dict(pairs[each] for each in order.tolist())

    def _derive(
        self, turn: Turn, recording: TurnRecording, stills: Sequence[Still]
    ) -> TurnFit | None:
        clock = self.run.recorder.clock
        try:
            fit = derive(self.run.plan, turn, recording, stills, clock.drift_ppm if clock else 0)
            why = "too few still takes lie in a usable part of it"
        except TimingError as error:
            fit, why = None, str(error)
        if fit is None or not fit.held_out_count:
            warn(f"The turn {self.turns.words(turn)} could not be used: {why}.")
            return None
        return fit

    def _revisit(
        self, fit: TurnFit, position: int, still: Still
    ) -> tuple[TurnFit, tuple[int, PositionTake] | None]:
        """Measure the first still position again, and count the difference as the turn's error."""
        tries: list[tuple[TurnFit, PositionTake]] = []
        for _ in range(self.run.plan.campaign.quality.attempts + 1):
            if repeat := self.run.revisit(position):
                # A dead microphone is for the control takes to report. The turn has left out any
                # sweeps that it spoilt.
                is_heard = repeat.row["snr_db"].min() >= HEARD_DB
                tries.append((fit.with_repeat(still, repeat.response) if is_heard else fit, repeat))
                # A large difference may come from a noise in this take, so a second take must
                # confirm it.
                if len(tries) == 2 or tries[0][0].error_db < fit.error_db + 3:
                    break
        if not tries:
            return fit, None
        best, repeat = min(tries, key=lambda each: each[0].error_db)
        return best, (position, repeat)

    def _analyse(
        self, under_way: _TurnUnderWay, fit: TurnFit, positions: Ints, stills: Sequence[int]
    ) -> Outcome:
        run, turn, recording = self.run, under_way.turn, under_way.recording
        assert recording
        rows = run.new_rows(positions.tolist(), under_way.time_s)
        take = turn_take(run.plan, turn, recording, fit, rows)
        facts = {
            "time_s": under_way.time_s,
            "speakers": list(turn.speakers),
            "pose": turn.pose.tolist(),
            "axis": self.turns.pace.axis,
            "error_db": round(fit.error_db, 1),
            "readings": recording.readings.round(4).tolist(),
        }
        run.record.add(TURNS, as_entry(fit.sweeps, fit.marks, **facts))
        # The first stop's takes are the oldest, and a redo is compared with them.
        first_stop = self.turns.stop_of[stills[0]]
        later = [each for each in stills if self.turns.stop_of[each] != first_stop]
        doubted = positions_of(run.plan.points[sorted([*positions, *later])], run.header.kind)
        finding = turn_finding(run.plan, turn, fit, doubted)
        run.record.add("findings", finding.plain() | {"until_s": time.time()})
        return self.analyst.judge_derived(take, run.recorder.clock, fit.held_error_db)
