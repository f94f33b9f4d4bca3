"""Measuring a position again, to learn whether the set-up has changed and since when."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hrir.arrays import Ints
from hrir.campaign.controls import EVERY_S, STEEPEST_DEG, Timetable
from hrir.campaign.plan import Plan, Step
from hrir.capture.analysis import Analyst
from hrir.capture.changes import Change, Heard, change_between, confirms, difference
from hrir.capture.control import Control
from hrir.capture.events import Listener, Note
from hrir.capture.preflight import Findings
from hrir.capture.recorder import Recorder
from hrir.capture.rig import Rig
from hrir.capture.run_record import STOPPED_FOR, RunRecord
from hrir.capture.subject import Subject
from hrir.dsp.chain import Chain
from hrir.errors import warn
from hrir.sets.findings import Finding, positions_of
from hrir.store.reader import RememberingStore, SeenRows
from hrir.store.records import Header
from rigs.protocols import Clock

MOST_TAKES = 5
"""Of one position, in search of two that agree."""
NARROWING = 8
"""Positions that are visited to date a change. Each halves the takes in question."""
SPOILT = ("dropout", "clipping", "no signal", "wandering clock", "implausible drift")
"""Faults after which a take says nothing of the set-up. Noise shows in two takes that disagree."""


@dataclass
class ControlTakes:
    """One run's control takes. Positions are rows of the plan's points."""

    plan: Plan
    header: Header
    path: Path
    rig: Rig
    recorder: Recorder
    chain: Chain
    clock: Clock
    timetable: Timetable
    record: RunRecord
    control: Control
    listener: Listener
    trusted: list[int]
    """The positions with a good take that is not in doubt, oldest first."""
    subject: Subject | None = None
    _vouched: int = 0
    """How many of them were there at the last control take."""
    _inherited: int = 0
    """How many of them are from earlier runs, until one of those has been checked."""
    _last_s: float = field(init=False)
    _seen: SeenRows = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._last_s, self._inherited = self.clock.now(), len(self.trusted)

    def saved(self, positions: Iterable[int]) -> None:
        """Take note of new good takes."""
        new = list(positions)
        # A position that was measured again is as young as its new take.
        for position in set(new).intersection(self.trusted) if self.trusted else ():
            self._vouched -= self.trusted.index(position) < self._vouched
            self._inherited -= self.trusted.index(position) < self._inherited
            self.trusted.remove(position)
        self.trusted += new

    def is_due(self, step: Step) -> bool:
        """Whether `before` has work to do. The take in flight must then be saved first."""
        return bool(len(self._from_before())) or self._choice(step) is not None

    def before(self, step: Step) -> bool:
        """Make the control take that is due ahead of a step. Tells whether all is as it was."""
        if not len(usable := self._from_before()):
            return (chosen := self._choice(step)) is None or self._check(chosen)
        self._inherited = 0
        earlier = self.header.runs[-2]
        # Homing may have undone a slip that came after the last run's control takes.
        unchecked = earlier.get("result") != "finished" and STOPPED_FOR not in earlier
        return self._check(int(usable[0])) and (
            not unchecked or len(usable) == 1 or self._check(int(usable[-1]), mended=True)
        )

    def at_end(self) -> bool:
        """Go back to the oldest take, which also shows a creeping change."""
        usable = self._usable()
        if not len(usable) or usable[0] == len(self.trusted) - 1:
            return True
        return self._check(int(usable[0]))

    def _from_before(self) -> Ints:
        """The usable takes of earlier runs, while this run has checked none of them."""
        usable = self._usable() if self._inherited else np.zeros(0, int)
        return usable[usable < self._inherited]

    def _usable(self) -> Ints:
        """Indices into `trusted`: what needs no hand, and if possible lies off the poles."""
        positions = np.array(self.trusted, int)
        stops = self.plan.stops[self.plan.stop_of[positions]]
        usable = ~self.rig.needs_hands(stops)
        level = usable & (np.abs(self.plan.points["elevation_deg"][positions]) <= STEEPEST_DEG)
        return np.flatnonzero(level if level.any() else usable)

    def _choice(self, step: Step) -> int | None:
        since_s = self.clock.now() - self._last_s
        if since_s < EVERY_S or len(usable := self._usable()) < 2:
            return None
        stops = self.plan.stop_of[np.array(self.trusted)[usable]]
        here, vouched = int(self.plan.stop_of[self.trusted[-1]]), (usable < self._vouched).sum()
        chosen = self.timetable.choice(since_s, here, step.stop, stops, int(vouched))
        return None if chosen is None else int(usable[chosen])

    def _check(self, index: int, mended: bool = False) -> bool:
        """With `mended`, the oldest take has just matched, so a take that differs is wrong."""
        known, change = self._compare(index)
        self._last_s = self.clock.now()
        if not known:
            warn(
                f"The control take at {self._place(index)} gave no two usable takes that agree, "
                "so it does not show whether the set-up has changed. Run `hrir check`."
            )
        elif change is None:
            self._vouched = len(self.trusted)
        else:
            right = int(self._usable()[0]) if mended else index
            rough = self._put_on_record(change, index, right)
            self.listener(Note("A control take differs. Finding out since when."))
            right = self._narrowed(change, right, index if mended else len(self.trusted), mended)
            self._put_on_record(change, index, right, instead_of=rough)
        return change is None

    def _narrowed(self, change: Change, right: int, wrong: int, mended: bool) -> int:
        """The last take that is known to be from before the change, by bisection."""
        usable = self._usable()
        for visit in range(NARROWING):
            if not len(between := usable[(usable > right) & (usable < wrong)]):
                break
            vouched = between[between < self._vouched]
            first = not visit and not mended and len(vouched)
            index = int(vouched[-1] if first else between[len(between) // 2])
            known, found = self._compare(index)
            if known and (found is None if mended else _alike(found, change)):
                right = index
            else:
                wrong = index
        return right

    def _put_on_record(
        self, change: Change, index: int, right: int, instead_of: object = None
    ) -> dict[str, object]:
        with RememberingStore(self.path, self._seen) as store:
            good, takes = store.progress.good, store.takes
        since = self.trusted[right + 1 :]
        when = time.strftime("%H:%M:%S", time.localtime(takes["time_s"][good[self.trusted[right]]]))
        # A doubt needs a position, whose new take then clears it.
        waiting = np.setdiff1d(np.flatnonzero(good >= 0), self.trusted).tolist()
        doubted = since or waiting or self.trusted[-1:]
        message = (
            f"{change.what} A control take at {self._place(index)} shows it. The last take known "
            f"to be from before is that of {when} at {self._place(right)}, with {len(since)} after "
            f"it. {change.remedy}, then run `hrir measure` with `--redo doubted`. To keep the "
            "set-up as it is now, use `--redo all`."
        )
        places = positions_of(self.plan.points[doubted], self.header.kind)
        entry = Finding(change.kind, "doubt", message, places).plain() | {"until_s": time.time()}
        self.record.add("findings", entry, instead_of)
        self.record.update(**{STOPPED_FOR: change.kind})
        return entry

    def _compare(self, index: int) -> tuple[bool, Change | None]:
        """Whether takes could tell, and the change that two of them agree on."""
        position = self.trusted[index]
        with RememberingStore(self.path, self._seen) as store:
            row = store.progress.good[[position]]
            stored = Heard(store.takes[row][0], store.take_responses(row).to_array()[0])
        earlier: list[Heard] = []
        for _ in range(MOST_TAKES):
            if (heard := self._take(position)) is None:
                continue
            change = change_between(self.plan, stored, heard)
            facts = {
                "time_s": time.time(),
                "position": self._place(index),
                "take": int(stored.row["take"]),
                "result": "same" if change is None else change.kind,
            }
            self.record.add("controls", facts | difference(self.plan, stored, heard).figures())
            if change is None or any(confirms(self.plan, change, e, heard) for e in earlier):
                return True, change
            earlier.append(heard)
        return False, None

    def _take(self, position: int) -> Heard | None:
        points = self.plan.points[[position]]
        self.control.enter("moving")
        target = self.plan.stops[self.plan.stop_of[position]]
        if self.subject:
            self.subject.moving()
        self.rig.move(target)
        if self.subject and not self.subject.ready(target, lambda: None):
            return None
        self.control.enter("recording")
        began_s = self.clock.now()
        recording = self.recorder.record(self.plan.stimulus, points["speaker"].tolist())
        if self.subject and self.subject.during(began_s) is None:
            return None
        # An analyst of its own, as the run's learns what is usual from what it is given.
        findings = Findings(self.recorder.audio.shared_clock, {})
        analyst = Analyst(self.plan, self.chain, findings)
        outcome = analyst.analyse(self.header.new_rows(points), recording)
        if outcome.clock is None:
            self.recorder.clock = None
        if not self.rig.holds_position() or (outcome.harm[0] or "").startswith(SPOILT):
            return None
        return Heard(outcome.take.rows[0], outcome.take.responses[0])

    def _place(self, index: int) -> str:
        return self.header.describe(self.plan.points[self.trusted[index]])


def _alike(found: Change | None, change: Change) -> bool:
    """Whether a take differs as much as one from before the change, and not by a part of it."""
    if found is None:
        return False
    if change.kind in ("slip", "changed"):  # What these do depends on the direction.
        return True
    levels_db = found.difference.level_db, change.difference.level_db
    return bool(np.abs(levels_db[0] - levels_db[1]).max() < np.abs(levels_db[1]).max() / 3)
