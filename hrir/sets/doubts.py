"""Keeping a finding's positions right when a set's rows are selected, moved or interpolated."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hrir.arrays import Floats, Mask, Table
from hrir.geometry.frames import LISTENER, POINT, SOURCE, columns, to_cartesian
from hrir.geometry.tolerances import SAME_M, point_keys
from hrir.kinds import traits
from hrir.sets.findings import Finding, positions_of

STALE = "stale"
"""The kind of doubt about a set whose source has changed. Opening the set warns of it."""
_NEIGHBOURS = 3
"""An interpolated response is made from the corners of a triangle."""


def points_named(finding: Finding) -> Table:
    """A finding's positions as rows with `POINT`'s columns."""
    names = POINT.names or ()
    return np.array([tuple(at.get(name, 0) for name in names) for at in finding.positions], POINT)


def rows_concerned(finding: Finding, points: Table, kind: str) -> Mask:
    """(M,) which of the points a finding names."""
    named = set(point_keys(points_named(finding), kind))
    return np.array([key in named for key in point_keys(points, kind)], bool)


def selected(findings: Iterable[Finding], old: Table, new: Table, kind: str) -> tuple[Finding, ...]:
    """The findings of a subset. A doubt about positions that were all left out no longer holds."""
    kept = []
    for finding in findings:
        if finding.severity == "doubt" and finding.positions:
            gone = set(point_keys(old, kind)) - set(point_keys(new, kind))
            pairs = zip(finding.positions, point_keys(points_named(finding), kind), strict=True)
            finding = replace(finding, positions=tuple(at for at, key in pairs if key not in gone))
            if not finding.positions:
                continue
        kept.append(finding)
    return tuple(kept)


def moved(
    findings: Iterable[Finding], old: Table, new: Table, kind: str, interpolated: bool
) -> tuple[Finding, ...]:
    """The findings, naming the `new` points in place of the `old`.

    Either the rows correspond, or the new ones are `interpolated`, and each is then concerned if
    one of the rows around it was. A finding that reaches no new row keeps its old positions.
    """
    result = []
    for finding in findings:
        if finding.positions and (rows := rows_concerned(finding, old, kind)).any():
            rows = _reached(rows, old, new, kind) if interpolated else rows
            finding = replace(finding, positions=positions_of(new[rows], kind) or finding.positions)
        result.append(finding)
    return tuple(result)


def _reached(rows: Mask, old: Table, new: Table, kind: str) -> Mask:
    from scipy.spatial import KDTree

    def places(points: Table) -> Floats:
        directions = to_cartesian(columns(points, SOURCE) * (1, 1, 0) + (0, 0, 1))
        own = ("distance_m", *(() if traits(kind).by_direction else LISTENER))
        return np.column_stack([directions, columns(points, own)])

    count = min(_NEIGHBOURS if np.ptp(old["elevation_deg"]) else 2, len(old))
    apart, nearest = KDTree(places(old)).query(places(new), list(range(1, count + 1)))
    near = rows[nearest]
    return np.asarray(np.where(apart[:, 0] < SAME_M, near[:, 0], near.any(axis=1)))
