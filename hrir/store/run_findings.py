"""Which findings of a file's runs still apply, after later takes have replaced earlier ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from hrir.arrays import Table
from hrir.geometry.tolerances import point_keys
from hrir.sets.doubts import points_named
from hrir.sets.findings import Finding
from hrir.store.records import Header


def recorded(runs: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    return [entry for run in runs for entry in run.get("findings", ())]


def standing(header: Header, good: Table) -> list[Finding]:
    """The runs' findings that still apply, given the latest good take of each position.

    A position is cleared by a take after the finding's ``until_s``, or by one from a later run,
    since a computer's clock may be set back.
    """
    keys = point_keys(good, header.kind)
    entries = [(n, entry) for n, run in enumerate(header.runs) for entry in recorded([run])]
    found: list[Finding] = []
    for run, entry in entries:
        finding = Finding.from_plain(entry)
        if finding.positions:
            older = (good["time_s"] <= entry.get("until_s", np.inf)) & (good["run"] <= run)
            doubted = set(compress(keys, older | ("until_s" not in entry)))
            left = [key in doubted for key in point_keys(points_named(finding), header.kind)]
            if not any(left):
                continue
            kept = (place for place, stands in zip(finding.positions, left, strict=True) if stands)
            finding = replace(finding, positions=tuple(kept))
        if finding not in found:
            found.append(finding)
    return found
