"""Measuring headphones: have them put on anew, sweep each cup, and judge the seal."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack

import numpy as np

from hrir.arrays import Floats, Table
from hrir.campaign.plan import Step
from hrir.capture.control import Stopped
from hrir.capture.headers import header_for
from hrir.capture.modes.base import Mode, Recorded, Withdrawal
from hrir.capture.modes.headphone_side import PUT_ON, Cup, reseat, try_sides, wrong_sides
from hrir.capture.preflight.short import short_preflight
from hrir.capture.quality.take_analysis import Analyst, Outcome, chain_of, judged
from hrir.capture.quality.verdict import Verdict
from hrir.capture.run import Run, Settle
from hrir.diagnosis.seatings import leak_in_words
from hrir.dsp.equalisation.headphones import bass_db, leaks_db
from hrir.errors import AudioError, HrirError
from hrir.store.reader import Store
from hrir.store.records import Take

_OF_THE_FIT = ("leak", "left and right exchanged", "sides not apart")
"""After these faults the headphones are put on again. After any other they stay in place."""
_OF_EACH_EAR = ("snr_db", "noise_db", "peak_dbfs", "arrival_s")
_OF_THE_CLOCK = ("time_zero", "latency_s", "drift_ppm", "drift_uncertainty_ppm", "timing_residual")


class Headphones(Mode):
    """A position is a seating. No seating can be repeated, so there are no control takes."""

    can_revisit = False

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._cups = [Cup(run.plan, side, run.recorder.audio, run.rig) for side in (0, 1)]
        self._analysts: list[Analyst] = []
        self._limit_db = run.plan.campaign.wearing.max_leak_db
        self._takes: list[Take] = []
        self._is_seated = False
        self._fault = ""
        """Why the last attempt is to be repeated."""

    def prepare(self, devices: ExitStack, at_zero: bool, is_new: bool) -> None:
        self._reseat(PUT_ON)
        self._is_seated = True
        if fault := try_sides(self._cups):
            raise AudioError(f"{fault} Nothing was measured.")
        for cup in self._cups:
            try:
                baseline = short_preflight(cup.plan, cup.recorder, knows_room=True).baseline
            except AudioError as error:
                text = str(error).replace("Nothing has moved", "Nothing was measured")
                raise AudioError(f"The {cup.name} side: {text}") from None
            self._analysts.append(Analyst(cup.plan, chain_of(cup.plan), baseline))

    def move(self, step: Step, settle: Settle) -> None:
        if settle():
            return
        if not self.run.control.checkpoint(settle):
            raise Stopped
        self.run.control.enter("moving")
        if self._is_seated:
            return
        request = (
            f"Seating {step.rows[0] + 1} of {len(self.run.plan.points)}: take the headphones off "
            "and put them on again, without moving the microphones."
        )
        if self._reseat(request):
            return
        advice = (
            "There is no terminal to ask for the next seating. Put the headphones on anew, and "
            "run the same command again."
        )
        if self._fault:
            raise HrirError(f"The seating was rejected ({self._fault}). {advice}")
        self.run.note(advice)
        raise Stopped

    def record(self, step: Step) -> Recorded:
        """Both cups in turn, as one take whose recording holds the two end to end."""
        self.run.control.enter("recording")
        self._is_seated, self._fault, sides = False, "", []
        for cup, analyst in zip(self._cups, self._analysts, strict=True):
            recording = cup.recorder.record(cup.plan.stimulus, [cup.speaker])
            sides.append(analyst.analyse(header_for(cup.plan).new_rows(cup.plan.points), recording))
            cup.recorder.clock = sides[-1].clock
        outcome = self._joined(step.rows[0], sides)
        self._takes.append(outcome.take)
        return Recorded(step.rows, lambda: outcome)

    def retakes(self, step: Step, missed: Sequence[int], rejected: Sequence[int]) -> list[Step]:
        self._fault = self._takes[-1].rows["reason"][0].decode()
        self._is_seated = not self._fault.startswith(_OF_THE_FIT)
        return [step]

    def review(self) -> Iterator[Withdrawal]:
        """Find leaky seatings. A leak in the first few shows only in comparison with later ones."""
        own = {int(take.rows["take"][0]): take for take in self._takes}
        positions, takes, bass = self._good_seatings()
        losses_db = leaks_db(bass, self._limit_db)
        for position, take, lost_db in zip(positions, takes, losses_db, strict=True):
            if reason := leak_reason(lost_db, self._limit_db):
                yield Withdrawal(position, reason, own.get(int(take["take"])))

    def _reseat(self, request: str) -> bool:
        return reseat(self.run.lab, request, self.run.last_take + 1, self.run.control)

    def _joined(self, position: int, sides: Sequence[Outcome]) -> Outcome:
        rows = self.run.new_rows([position])
        rows["source_reported"] = 0
        left, right = (side.take.rows for side in sides)
        for name in _OF_THE_CLOCK:
            rows[name] = left[name]
        for name in _OF_EACH_EAR:
            rows[name] = np.hstack([left[name], right[name]])
        rows["thd_db"] = np.fmax(left["thd_db"], right["thd_db"])
        responses = np.hstack([side.take.responses for side in sides])
        take = Take(rows, responses, np.hstack([cup.samples for cup in self._cups]))
        first, second = (side.verdicts[0] for side in sides)
        harm = wrong_sides(self._cups, self.run.plan.stimulus.excitation.signal)
        harm = harm or first.harm or second.harm or self._leak(position, responses)
        verdict = Verdict(harm, first.doubt or second.doubt, max(first.error_db, second.error_db))
        return judged(take, sides[0].clock, [verdict])

    def _good_seatings(self) -> tuple[list[int], Table, Floats]:
        """The positions, take rows and (M, 2) `bass_db` of the file's seatings, from any run."""
        with Store(self.run.path) as store:
            positions = np.flatnonzero(store.progress.good >= 0)
            good = store.progress.good[positions]
            responses = store.take_responses(good).responses[:]
            return positions.tolist(), store.takes[good], self._bass_db(responses)

    def _bass_db(self, responses: Floats) -> Floats:
        rate = self.run.header.sample_rate_hz
        return bass_db(responses, rate) if len(responses) else np.zeros((0, 2))

    def _leak(self, position: int, responses: Floats) -> str | None:
        positions, _, bass = self._good_seatings()
        bass = np.vstack([bass[np.not_equal(positions, position)], self._bass_db(responses)])
        return leak_reason(leaks_db(bass, self._limit_db)[-1], self._limit_db)


def leak_reason(lost_db: Floats, limit_db: float) -> str | None:
    """The reason to reject a seating with these (2,) bass losses, or None if it has no leak."""
    if not lost_db.any():
        return None
    return (
        f"leak: {leak_in_words(lost_db)}, and headphones.max_leak_db is {limit_db:g}; clear hair, "
        "glasses and the microphone's cable from under the cushion"
    )
