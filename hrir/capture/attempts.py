"""Which attempt at a position is kept, and saving that choice in the journal."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hrir.arrays import Table
from hrir.campaign.model import Campaign
from hrir.capture.quality.take_analysis import Outcome
from hrir.capture.quality.verdict import mark
from hrir.store.journal import Journal
from hrir.store.records import FLAGGED, GOOD, REJECTED, Take


@dataclass(frozen=True, eq=False)
class _Candidate:
    rank: float
    take: Take
    slot: int


class Attempts:
    """Saves one run's takes, so that each position ends with its best attempt as the good one.

    An attempt that might be improved on is saved as rejected. If it turns out to be the best, its
    journal entry is replaced by one marked good. After a crash before that, the position is simply
    measured again.
    """

    def __init__(self, campaign: Campaign, journal: Journal) -> None:
        self._campaign, self._journal = campaign, journal
        self._made: Counter[int] = Counter()
        self._best: dict[int, _Candidate] = {}

    def save(self, points: Sequence[int], outcome: Outcome) -> Table:
        """Save a take of these rows of the plan, and give the take row that now represents each.

        A rejected row means that the position needs another attempt.
        """
        take, earlier = outcome.take, {}
        self._made.update(points)
        for slot, (point, verdict) in enumerate(zip(points, outcome.verdicts, strict=True)):
            best = self._best.get(point)
            if not verdict.harm and (best is None or verdict.rank < best.rank):
                best = self._best[point] = _Candidate(verdict.rank, take, slot)
            if (verdict.harm or verdict.doubt) and not self.is_spent(point):
                continue
            self._best.pop(point, None)
            if best is None:
                take.rows["status"][slot] = FLAGGED
            elif best.take is take:
                mark(take.rows, slot, GOOD)
            else:
                earlier[slot] = best
                if take.rows["status"][slot] == GOOD:
                    better = best.take.rows["take"][0]
                    mark(take.rows, slot, REJECTED, f"outdone: take {better} has less error")
        self._write(take)
        standing = take.rows.copy()
        for slot, best in earlier.items():
            mark(best.take.rows, best.slot, GOOD)
            standing[slot] = best.take.rows[best.slot]
        for chosen in {best.take for best in earlier.values()}:
            self._write(chosen)
        return standing

    def is_spent(self, point: int) -> bool:
        return self._made[point] >= self._campaign.quality.attempts

    def withdraw(self, point: int, take: Take, reason: str) -> Table:
        """Reject this run's good take of one position, because later takes show that it is bad."""
        mark(take.rows, 0, FLAGGED if self.is_spent(point) else REJECTED, reason)
        self._write(take)
        row: Table = take.rows[0]
        return row

    def forget(self, points: Sequence[int]) -> None:
        """Reset the number of attempts made at these positions."""
        for point in points:
            del self._made[point]

    def _write(self, take: Take) -> None:
        keep = self._campaign.response.keep_recordings or (take.rows["status"] != GOOD).any()
        self._journal.write_take(take if keep else replace(take, recording=None))
