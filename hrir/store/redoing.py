"""Which positions a ``--redo`` has yet to measure again.

The run that begins a redo lists its selectors under the key ``redo``. The key becomes ``redone``
once a run has finished, and until then the takes show how far it has got.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from hrir.arrays import Mask, Table
from hrir.geometry.frames import LISTENER, SOURCE
from hrir.kinds import traits
from hrir.sets.findings import Finding, doubts
from hrir.sets.selection import matching, parse_selector, with_label
from hrir.store.records import GOOD, MEASURED, Header, progress_of

_POSE = (*SOURCE, *LISTENER, "yaw_deg", "speaker")


class _HasFindings(Protocol):
    """The part of a `Store` that is needed here. Importing `Store` itself would be circular."""

    header: Header

    def findings(self, name: str | None = None) -> list[Finding]: ...


def selected(header: Header, takes: Table, selector: str) -> Mask:
    """(P,) the planned points that a selector names."""
    if selector == "all":
        return np.ones(len(header.points), bool)
    if selector == "flagged":
        return progress_of(header, takes).flagged >= 0
    wanted = parse_selector(selector)
    label = wanted.pop("label", None)
    found = matching(header.points, **wanted)
    return found if label is None else found & with_label(header.labels, label)


def expanded(store: _HasFindings, selectors: Sequence[str]) -> list[str]:
    """The selectors, with ``doubted`` replaced by one for each position that is in doubt."""
    found = [selector for selector in selectors if selector != "doubted"]
    for doubt in doubts(store.findings(MEASURED)) if "doubted" in selectors else ():
        found += _selectors(doubt.positions, store.header.kind) or ["all"]
    return list(dict.fromkeys(found))


def postponing(positions: Sequence[Mapping[str, Any]], kind: str) -> dict[str, Any]:
    """The entry in a run's record that makes the next run measure these positions again."""
    return {"again": _selectors(positions, kind)}


def postponed(runs: Sequence[Mapping[str, Any]]) -> list[str]:
    """The selectors that the last run has left to the next."""
    return list(runs[-1].get("again", ())) if runs else []


def _selectors(positions: Sequence[Mapping[str, Any]], kind: str) -> list[str]:
    names = SOURCE if traits(kind).by_direction else _POSE
    return [",".join(f"{name}={place[name]!r}" for name in names) for place in positions]


def beginning(selectors: Sequence[str]) -> dict[str, Any]:
    """The entry in a run's record that starts a redo of these selectors."""
    return {"redo": list(selectors)} if selectors else {}


def unfinished(runs: Sequence[Mapping[str, Any]]) -> set[str]:
    return {selector for run in runs for selector in run.get("redo", ())}


def finished(header: Header) -> Header:
    runs = ({"redone" if k == "redo" else k: v for k, v in run.items()} for run in header.runs)
    return replace(header, runs=tuple(runs))


def pending(header: Header, takes: Table) -> Mask:
    """(P,) the points that were measured before an unfinished redo, and not by it."""
    left = np.zeros(len(header.points), bool)
    files = np.array([run.get("merged_from", {}).get("id", "") for run in header.runs])
    # Failures with no good take after them may be due to the set-up, and are tried again.
    settled = np.arange(len(takes)) <= np.flatnonzero(takes["status"] == GOOD).max(initial=-1)
    for number, run in enumerate(header.runs):
        if selectors := run.get("redo", ()):
            before = takes["run"] < number
            # In a merged file, a redo concerns only the part that it was begun in.
            old = takes[before & ((files[takes["run"]] == files[number]) | (files[number] == ""))]
            new = takes[~before & settled]
            chosen = np.any([selected(header, old, selector) for selector in selectors], axis=0)
            left |= chosen & _tried(header, old) & ~_tried(header, new)
    return left


def _tried(header: Header, takes: Table) -> Mask:
    progress = progress_of(header, takes)
    return (progress.good >= 0) | (progress.flagged >= 0)
