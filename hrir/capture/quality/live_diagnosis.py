"""Diagnosing the set while it grows, so that a fault is reported in time to correct it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hrir.capture.run_record import RunRecord
from hrir.diagnosis.examination import examine
from hrir.errors import warn
from hrir.sets.findings import Finding, doubts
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
    """Warns once of each kind of finding, and again if a later examination withdraws it."""

    path: Path
    record: RunRecord
    persisting: str | None = None
    """A kind in `STOPPING` that the last two examinations both found."""
    _next: float = FEWEST
    _suspected: set[str] = field(default_factory=set)

    def see(self, positions: Sequence[int]) -> None:
        """Examine the good takes of these rows of the plan, if enough of them are new."""
        if len(positions) < self._next:
            return
        with Store(self.path) as store:
            findings = examine(store.take_responses(store.progress.good[sorted(positions)]))
        texts = withdrawals(self.record, findings)
        for finding in findings:
            key = finding.kind, finding.severity
            if finding.kind not in AT_THE_END and key not in self.record.announced:
                self.record.announced.add(key)
                texts.append(f"In the takes so far: {finding.message}")
        self.record.provisional.update(texts)
        for text in texts:
            warn(text)
        suspected = {finding.kind for finding in doubts(findings) if finding.kind in STOPPING}
        self.persisting = min(suspected & self._suspected, default=None)
        first = suspected and not self._suspected
        self._next = len(positions) + SOON if first else GROWTH * len(positions)
        self._suspected = suspected


def withdrawals(record: RunRecord, findings: Sequence[Finding]) -> list[str]:
    """Forget what the run has announced and `findings` lack, and give a message for each."""
    gone = record.announced - {(finding.kind, finding.severity) for finding in findings}
    record.announced -= gone
    return [
        f"The earlier {severity} ({kind}) is withdrawn: with more takes, it is no longer found."
        for kind, severity in sorted(gone)
    ]
