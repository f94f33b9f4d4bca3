"""Diagnosing the set while it grows, so that a fault is reported in time to correct it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hrir.capture.run_record import RunRecord
from hrir.diagnosis.examination import examine
from hrir.errors import warn
from hrir.sets.findings import doubts
from hrir.store.reader import Store

FEWEST = 6
"""The number of positions at which the set is first examined."""
GROWTH = 1.5
"""The factor by which the set grows between examinations, so that all of them together cost at most
three times the last."""
SOON = 3
"""New positions after which a doubt that would stop the run is examined again."""
STOPPING = ("not turning", "slip")
"""Doubts that spoil every later take, and that no processing corrects."""
AT_THE_END = ("speaker delay",)
"""Findings that spoil no take and need the whole set. They are reported only after the run."""


@dataclass
class LiveDiagnosis:
    """Warns once of each kind of finding."""

    path: Path
    record: RunRecord
    persisting: str | None = None
    """A kind in `STOPPING` that the last two examinations both found."""
    _next: float = FEWEST
    _told: set[tuple[str, str]] = field(default_factory=set)
    _suspected: set[str] = field(default_factory=set)

    def see(self, positions: Sequence[int]) -> None:
        """Examine the good takes of these rows of the plan, if enough of them are new."""
        if len(positions) < self._next:
            return
        with Store(self.path) as store:
            findings = examine(store.take_responses(store.progress.good[sorted(positions)]))
        for finding in findings:
            key = finding.kind, finding.severity
            if finding.kind not in AT_THE_END and key not in self._told:
                self._told.add(key)
                self.record.provisional.add(text := f"In the takes so far: {finding.message}")
                warn(text)
        suspected = {finding.kind for finding in doubts(findings) if finding.kind in STOPPING}
        self.persisting = min(suspected & self._suspected, default=None)
        first = suspected and not self._suspected
        self._next = len(positions) + SOON if first else GROWTH * len(positions)
        self._suspected = suspected
