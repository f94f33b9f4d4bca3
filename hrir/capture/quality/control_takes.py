"""Control takes: measuring a position again, to find whether and when the set-up changed."""

import time
from collections.abc import Iterable, Sequence
from itertools import dropwhile

import numpy as np

from hrir.arrays import Ints
from hrir.campaign.control_schedule import EVERY_S, STEEPEST_DEG, Timetable
from hrir.campaign.plan import Step
from hrir.capture.control import Stopped
from hrir.capture.quality.take_comparison import (
    Change,
    PositionTake,
    change_between,
    confirms,
    difference,
)
from hrir.capture.run import Run
from hrir.capture.run_record import STOPPED_FOR
from hrir.errors import warn
from hrir.sets.findings import Finding, positions_of
from hrir.store.reader import RememberingStore, SeenRows
from hrir.store.turns import turns_of

MOST_TAKES = 5
"""The most takes of one position that are made in search of two that agree."""
NARROWING = 8
"""The most positions that are revisited to find when a change happened, by bisection."""


class ControlTakes:
    """The control takes of one run. A confirmed change is recorded and raises `Stopped`.

    Positions are rows of the plan's points. `trusted` lists those with a good take that is not in
    doubt, oldest first. If `enabled` is false, the list is maintained but no take is made.
    """

    _timetable: Timetable

    def __init__(self, run: Run, trusted: list[int], enabled: bool) -> None:
        self._run, self._plan, self.trusted, self._enabled = run, run.plan, trusted, enabled
        self._checked = 0
        """How many of the trusted positions had been measured when a control take last matched."""
        self._inherited = len(trusted)
        """How many trusted positions are from earlier runs; 0 once one of those has been
        checked."""
        self._suspect: int | None = None
        """A position that differed when the mode measured it again."""
        self._oldest_matches = False
        """Whether a control take has matched the oldest take since the last new take was saved."""
        self._last_s = run.lab.clock.now()
        self._seen: SeenRows = {}

    def schedule(self, positions: Sequence[int]) -> None:
        """Space the control takes for a run of these positions."""
        self._timetable = self._plan.timetable(positions)

    def saved(self, positions: Iterable[int]) -> None:
        """Take note of new good takes."""
        new = list(positions)
        # A position that was measured again is as young as its new take.
        for position in set(new).intersection(self.trusted):
            self.withdrawn(position)
        self.trusted += new
        self._oldest_matches &= not new

    def withdrawn(self, position: int) -> None:
        """Take note that a position's good take has been rejected or replaced."""
        index = self.trusted.index(position)
        self._checked -= index < self._checked
        self._inherited -= index < self._inherited
        del self.trusted[index]

    def revisited(self, position: int, repeat: PositionTake) -> None:
        """Count a take that the mode has made anyway as a control take."""
        if not self._enabled:
            return
        index = self.trusted.index(position)
        if self._judge(index, repeat):
            self._suspect = position
        elif index < self._checked or self._is_oldest(index):
            self._matched(index)

    @property
    def has_suspect(self) -> bool:
        """Whether such a take differed, so that `before` or `at_end` must come next."""
        return self._suspect is not None

    def is_due(self, step: Step) -> bool:
        """Whether a control take is due. If so, save the last take before calling `before`."""
        return self.has_suspect or bool(len(self._from_before())) or self._choice(step) is not None

    def before(self, step: Step) -> None:
        """Make the control take that is due ahead of a step."""
        self._check_suspect()
        if len(usable := self._from_before()):
            self._inherited = 0
            self._check(int(usable[0]))
            earlier = self._run.header.runs[-2]
            # Homing may have undone a slip that came after the last run's control takes.
            if (
                earlier.get("result") != "finished"
                and STOPPED_FOR not in earlier
                and usable[1:].size
            ):
                self._check(int(usable[-1]), was_undone=True)
        elif (chosen := self._choice(step)) is not None:
            self._check(chosen)

    def at_end(self) -> None:
        """Repeat the oldest take at the end of the run, which also reveals a gradual drift."""
        self._check_suspect()
        usable = self._usable()
        if len(usable) and usable[0] < len(self.trusted) - 1 and not self._oldest_matches:
            self._check(int(usable[0]))

    def _check_suspect(self) -> None:
        position, self._suspect = self._suspect, None
        if position is not None:
            self._check(self.trusted.index(position))

    def _from_before(self) -> Ints:
        """The usable takes of earlier runs, while this run has checked none of them."""
        usable = self._usable() if self._inherited else np.zeros(0, int)
        return usable[usable < self._inherited]

    def _usable(self) -> Ints:
        """Indices into `trusted` of takes to repeat: at rest and off the poles if possible."""
        if not (self._enabled and self.trusted):
            return np.zeros(0, int)
        usable = np.ones(len(self.trusted), bool)
        level = np.abs(self._plan.points["elevation_deg"][self.trusted]) <= STEEPEST_DEG
        at_rest = usable
        if any("turns" in run for run in self._run.header.runs) or self._plan.turns:
            with RememberingStore(self._run.path, self._seen) as store:
                takes = store.takes[store.progress.good[self.trusted]]
                at_rest = ~np.isin(takes["take"], list(turns_of(store.header, takes)))
        for better in (at_rest, level):
            usable = usable & better if (usable & better).any() else usable
        return np.flatnonzero(usable)

    def _choice(self, step: Step) -> int | None:
        """The index into `trusted` of a periodic control take that is due, or None."""
        since_s = self._run.lab.clock.now() - self._last_s
        if since_s < EVERY_S or len(usable := self._usable()) < 2:
            return None
        stops = self._plan.stop_of[np.array(self.trusted)[usable]]
        here, checked = int(self._plan.stop_of[self.trusted[-1]]), (usable < self._checked).sum()
        chosen = self._timetable.choice(since_s, here, step.stop, stops, int(checked))
        return None if chosen is None else int(usable[chosen])

    def _is_oldest(self, index: int) -> bool:
        """Whether a position is in the oldest usable take, which overlapped speakers share."""
        pair = [self.trusted[index], self.trusted[self._usable()[0]]]
        with RememberingStore(self._run.path, self._seen) as store:
            return not np.ptp(store.takes["take"][store.progress.good[pair]])

    def _matched(self, index: int) -> None:
        self._last_s = self._run.lab.clock.now()
        self._checked = len(self.trusted)
        self._oldest_matches |= self._is_oldest(index)

    def _check(self, index: int, was_undone: bool = False) -> None:
        """Repeat the take at this index into `trusted`, and stop the run if the set-up has changed.

        `was_undone` says that the oldest take has just matched. If this one differs, the change
        came before it and has since been undone, as homing undoes a slip.
        """
        try:
            known, change = self._compare(index)
        except Stopped:
            warn(
                f"The run was stopped before its control take at {self._describe(index)}, so a "
                "change of the set-up since the last one would not have been noticed."
            )
            raise
        self._last_s = self._run.lab.clock.now()
        if not known:
            warn(
                f"The control take at {self._describe(index)} gave no two usable takes that agree, "
                "so it does not show whether the set-up has changed. Run `hrir check`."
            )
        elif change is None:
            self._matched(index)
        else:
            right = int(self._usable()[0]) if was_undone else index
            rough = self._put_on_record(change, index, right)
            self._run.note("A control take differs. Finding out when the set-up changed.")
            right = self._narrowed(
                change, right, index if was_undone else len(self.trusted), was_undone
            )
            self._put_on_record(change, index, right, instead_of=rough)
            raise Stopped

    def _narrowed(self, change: Change, right: int, wrong: int, was_undone: bool) -> int:
        """The last take that is known to be from before the change, by bisection."""
        usable = self._usable()
        for visit in range(NARROWING):
            if not len(between := usable[(usable > right) & (usable < wrong)]):
                break
            checked = between[between < self._checked]
            first = not visit and not was_undone and len(checked)
            index = int(checked[-1] if first else between[len(between) // 2])
            known, found = self._compare(index)
            if known and (found is None if was_undone else _alike(found, change)):
                right = index
            else:
                wrong = index
        return right

    def _put_on_record(
        self, change: Change, index: int, right: int, instead_of: object = None
    ) -> dict[str, object]:
        with RememberingStore(self._run.path, self._seen) as store:
            good, times_s = store.progress.good, store.takes["time_s"]
        right_s = times_s[good[self.trusted[right]]]
        # A turn is saved after its last still take, but was recorded before it.
        since = list(dropwhile(lambda p: times_s[good[p]] < right_s, self.trusted[right + 1 :]))
        when = time.strftime("%H:%M:%S", time.localtime(right_s))
        # A doubt must name at least one position, because it is cleared by measuring its positions
        # again.
        waiting = np.setdiff1d(np.flatnonzero(good >= 0), self.trusted).tolist()
        doubted = since or waiting or [self.trusted[right]]
        message = (
            f"{change.what} A control take at {self._describe(index)} shows it. The last take "
            f"known to be unaffected was made at {when} at {self._describe(right)}, with "
            f"{len(since)} after it. {change.remedy}, then run `hrir measure` with "
            "`--redo doubted`. To keep the set-up as it is now, use `--redo all`."
        )
        places = positions_of(self._plan.points[doubted], self._run.header.kind)
        entry = Finding(change.kind, "doubt", message, places).plain() | {"until_s": time.time()}
        self._run.record.add("findings", entry, instead_of)
        self._run.record.update(**{STOPPED_FOR: change.kind})
        return entry

    def _compare(self, index: int) -> tuple[bool, Change | None]:
        """Whether the comparison was conclusive, and any change that two new takes agree on."""
        position = self.trusted[index]
        if self._run.rig.needs_a_hand(self._plan.stops[self._plan.stop_of[position]]):
            self._run.note(
                f"Back to {self._describe(index)}, to check that the set-up has not changed."
            )
        earlier: list[PositionTake] = []
        for _ in range(MOST_TAKES):
            if (repeat := self._run.revisit(position)) is None:
                continue
            change = self._judge(index, repeat)
            if change is None or any(confirms(self._plan, change, e, repeat) for e in earlier):
                return True, change
            earlier.append(repeat)
        return False, None

    def _judge(self, index: int, repeat: PositionTake) -> Change | None:
        """Compare a new take with the stored one, and put the figures on record."""
        with RememberingStore(self._run.path, self._seen) as store:
            row = store.progress.good[[self.trusted[index]]]
            stored = PositionTake(store.takes[row][0], store.take_responses(row).to_array()[0])
        change = change_between(self._plan, stored, repeat)
        facts = {
            "time_s": time.time(),
            "position": self._describe(index),
            "take": int(stored.row["take"]),
            "result": "same" if change is None else change.kind,
        }
        self._run.record.add("controls", facts | difference(self._plan, stored, repeat).figures())
        return change

    def _describe(self, index: int) -> str:
        return self._run.header.describe(self._plan.points[self.trusted[index]])


def _alike(found: Change | None, change: Change) -> bool:
    """Whether a take shows the whole of `change`, and so dates from before it began."""
    if found is None:
        return False
    if change.kind in ("slip", "changed"):  # What these do depends on the direction.
        return True
    levels_db = found.difference.level_db, change.difference.level_db
    return bool(np.abs(levels_db[0] - levels_db[1]).max() < np.abs(levels_db[1]).max() / 3)
