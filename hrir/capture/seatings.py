"""The measuring loop of headphones: reseat, sweep each cup, and judge the seal."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hrir.arrays import Floats, Table
from hrir.campaign.plan import Plan
from hrir.capture.analysis import Analyst, Outcome, judged
from hrir.capture.attempts import Attempts
from hrir.capture.control import Control
from hrir.capture.cups import Cup, reseat, try_sides, wrong_sides
from hrir.capture.events import Listener, Note, Saved
from hrir.capture.hardware import Lab
from hrir.capture.headers import header_for
from hrir.capture.preflight import short_preflight
from hrir.capture.verdict import Verdict
from hrir.diagnosis.seatings import leak_in_words
from hrir.dsp.chain import Chain
from hrir.dsp.headphones import bass_db, leaks_db
from hrir.errors import AudioError, HrirError
from hrir.store.journal import Journal
from hrir.store.reader import Store
from hrir.store.records import FLAGGED, GOOD, REJECTED, Header, Take

_OF_THE_FIT = ("leak", "left and right exchanged", "sides not apart")
"""Faults after which the headphones are put on anew. After any other they stay as they sit."""
_OF_EACH_EAR = ("snr_db", "noise_db", "peak_dbfs", "arrival_s")
_OF_THE_CLOCK = ("time_zero", "latency_s", "drift_ppm", "drift_uncertainty_ppm", "timing_residual")


def preflight_cups(both: Sequence[Cup]) -> list[Analyst]:
    """Each cup's analyst, once it has come up from quiet. Raises `AudioError` at a fault."""
    if fault := try_sides(both):
        raise AudioError(f"{fault} Nothing was measured.")
    analysts = []
    for cup in both:
        campaign = cup.plan.campaign
        try:
            findings = short_preflight(cup.plan, cup.recorder, knows_room=True).findings
        except AudioError as error:
            text = str(error).replace("Nothing has moved", "Nothing was measured")
            raise AudioError(f"The {cup.name} side: {text}") from None
        chain = Chain(cup.plan.stimulus, campaign.sweep.inverse, campaign.audio.compensation)
        analysts.append(Analyst(cup.plan, chain, findings))
    return analysts


def leak_reason(lost_db: Floats, limit_db: float) -> str | None:
    """Why a seating with these (2,) losses is not kept."""
    if not lost_db.any():
        return None
    return (
        f"leak: {leak_in_words(lost_db)}, and headphones.max_leak_db is {limit_db:g}; clear hair, "
        "glasses and the microphone's cable from under the cushion"
    )


@dataclass
class Seatings:
    """One run's takes. The headphones are on when it begins."""

    plan: Plan
    header: Header
    path: Path
    lab: Lab
    cups: Sequence[Cup]
    analysts: Sequence[Analyst]
    listener: Listener
    control: Control
    last_take: int
    given_up: int = 0
    """Seatings that this run flagged."""
    _queue: deque[int] = field(default_factory=deque)
    _takes: dict[int, Take] = field(default_factory=dict)
    """This run's, by number."""
    _streak: int = 0

    def __post_init__(self) -> None:
        self._attempts = Attempts(self.plan.campaign, Journal.beside(self.path))
        self._limit_db = self.plan.campaign.wearing.max_leak_db

    def run(self, rows: Sequence[int]) -> bool:
        """Measure these seatings, and any that they show to leak. Tells if it was not stopped."""
        self._queue.extend(rows)
        is_fresh, fault = True, ""
        while self._wanted_again() or self._queue:
            if not self.control.checkpoint(lambda: None):
                return False
            self.control.enter("moving")
            row = self._queue.popleft()
            if not is_fresh and not reseat(self.lab, self._request(row), self.last_take + 1):
                return self._stop_for_a_hand(fault)
            self.control.enter("recording")
            standing = self._attempts.save([row], self._measure(row))[0]
            again = self._tell(standing)
            fault = standing["reason"].decode() if again else ""
            is_fresh = again and not fault.startswith(_OF_THE_FIT)
            if again:
                self._queue.appendleft(row)
            elif standing["status"] == GOOD:
                self._withdraw_leaky()
        return True

    def _wanted_again(self) -> bool:
        rows = [row for row in self.control.repeats() if 0 <= row < len(self.plan.points)]
        self._attempts.forget(rows)
        self._queue.extendleft(rows)
        return bool(rows)

    def _request(self, row: int) -> str:
        return (
            f"Seating {row + 1} of {len(self.plan.points)}: take the headphones off and put them "
            "on again, without moving the microphones."
        )

    def _stop_for_a_hand(self, fault: str) -> bool:
        advice = (
            "There is no terminal to ask for the next seating. Put the headphones on anew, and "
            "run the same command again."
        )
        if fault:
            raise HrirError(f"The seating was rejected ({fault}). {advice}")
        self.listener(Note(advice))
        return False

    def _measure(self, row: int) -> Outcome:
        """Both cups in turn, as one take whose recording holds the two end to end."""
        sides = []
        for cup, analyst in zip(self.cups, self.analysts, strict=True):
            recording = cup.recorder.record(cup.plan.stimulus, [cup.speaker])
            sides.append(analyst.analyse(header_for(cup.plan).new_rows(cup.plan.points), recording))
            cup.recorder.clock = sides[-1].clock
        self.last_take += 1
        rows = self.header.new_rows(self.plan.points[[row]])
        rows["take"], rows["run"] = self.last_take, len(self.header.runs) - 1
        rows["time_s"], rows["source_reported"] = time.time(), 0
        left, right = (side.take.rows for side in sides)
        for name in _OF_THE_CLOCK:
            rows[name] = left[name]
        for name in _OF_EACH_EAR:
            rows[name] = np.hstack([left[name], right[name]])
        rows["thd_db"] = np.fmax(left["thd_db"], right["thd_db"])
        responses = np.hstack([side.take.responses for side in sides])
        take = Take(rows, responses, np.hstack([cup.samples for cup in self.cups]))
        self._takes[self.last_take] = take

        first, second = (side.verdicts[0] for side in sides)
        harm = wrong_sides(self.cups, self.plan.stimulus.excitation.signal)
        harm = harm or first.harm or second.harm or self._leak(row, responses)
        verdict = Verdict(harm, first.doubt or second.doubt, max(first.error_db, second.error_db))
        return judged(take, sides[0].clock, [verdict])

    def _good(self) -> tuple[list[int], Table, Floats]:
        """The seatings that stand in the file, of any run: their rows, takes and `bass_db`."""
        with Store(self.path) as store:
            rows = np.flatnonzero(store.progress.good >= 0)
            good = store.progress.good[rows]
            responses = store.take_responses(good).responses[:]
            return rows.tolist(), store.takes[good], self._bass_db(responses)

    def _bass_db(self, responses: Floats) -> Floats:
        return (
            bass_db(responses, self.header.sample_rate_hz) if len(responses) else np.zeros((0, 2))
        )

    def _leak(self, row: int, responses: Floats) -> str | None:
        rows, _, bass = self._good()
        bass = np.vstack([bass[np.not_equal(rows, row)], self._bass_db(responses)])
        return leak_reason(leaks_db(bass, self._limit_db)[-1], self._limit_db)

    def _withdraw_leaky(self) -> None:
        """A leak in the first seatings shows only against later ones."""
        rows, takes, bass = self._good()
        for row, take, lost_db in zip(rows, takes, leaks_db(bass, self._limit_db), strict=True):
            if not (reason := leak_reason(lost_db, self._limit_db)) or row in self._queue:
                continue
            if own := self._takes.get(int(take["take"])):
                if self._tell(self._attempts.withdraw(row, own, reason)):
                    self._queue.append(row)
            elif not self._attempts.is_spent(row):  # An earlier run's stands until it is replaced.
                self.listener(Note(f"Measuring seating {row + 1} again: {reason}."))
                self._queue.append(row)

    def _tell(self, take: Table) -> bool:
        """Report a take's row. Tells whether its seating has to be measured again."""
        status, reason = take["status"].item(), take["reason"].item().decode()
        place, snr_db = self.header.describe(take), float(take["snr_db"].min())
        self.listener(Saved(place, status.decode(), reason, snr_db))
        self.given_up += int(status == FLAGGED)
        self._streak = 0 if status == GOOD else self._streak + int(status == FLAGGED)
        if self._streak >= self.plan.campaign.quality.stop_after:
            raise HrirError(
                f"Stopped at quality.stop_after = {self._streak} bad seatings in a row ({reason}). "
                "Mend the cause, and run the same command again."
            )
        return bool(status == REJECTED)
