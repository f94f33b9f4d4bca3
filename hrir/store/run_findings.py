"""Which of the findings in a file's run records still stand."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hrir.arrays import Table
from hrir.geometry.frames import POINT
from hrir.geometry.sameness import point_keys
from hrir.sets.findings import Finding
from hrir.store.records import Header


def recorded(runs: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    return [entry for run in runs for entry in run.get("findings", ())]


def standing(header: Header, good: Table) -> list[Finding]:
    """Given the good take of each position. A position is cleared by one after ``until_s``."""
    times_s = dict(zip(point_keys(good, header.kind), good["time_s"].tolist(), strict=True))
    found: list[Finding] = []
    for entry in recorded(header.runs):
        finding = Finding.from_plain(entry)
        if finding.positions:
            keys = point_keys(_points(finding.positions), header.kind)
            left = [times_s.get(key, np.inf) <= entry.get("until_s", np.inf) for key in keys]
            if not any(left):
                continue
            kept = (place for place, stands in zip(finding.positions, left, strict=True) if stands)
            finding = replace(finding, positions=tuple(kept))
        if finding not in found:
            found.append(finding)
    return found


def _points(positions: Sequence[Mapping[str, Any]]) -> Table:
    rows = [tuple(place.get(name, 0) for name in POINT.names or ()) for place in positions]
    return np.array(rows, POINT)
