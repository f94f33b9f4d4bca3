"""When two positions are the same, and when two distances lie on the same sphere."""

import numpy as np

from hrir.arrays import Floats, Ints, Mask, Table
from hrir.geometry.frames import LISTENER, SOURCE, columns, unit_vectors, wrap
from hrir.kinds import traits

DECIMALS = 5
"""Computed positions are equal if they agree to this many decimals of degrees and metres."""
SAME_DEG, SAME_M = 0.006, 0.0006
"""A typed position matches any that is this near, since people round to 0.01° and to 1 mm."""
ALIKE_DEG, ALIKE_M = 0.1, 0.005
"""Positions of two sets are compared if they are this near, which two rigs can achieve."""
SPHERE = 0.05
"""Distances within this share of each other are one sphere: published sets scatter a little."""
SURFACE_M, SURFACE_RATIO = 0.01, 1.5
"""Speakers at unequal distances form one surface, unless a direction recurs at distances more than
`SURFACE_M` apart, or the farthest is over `SURFACE_RATIO` times as far as the nearest."""


def rounded(values: Floats) -> Floats:
    """Coordinates in the form in which equal ones compare equal."""
    return np.asarray(np.round(values, DECIMALS) + 0.0)


def distinct_rows(values: Floats) -> Ints:
    """The first row of each different position in (M, coordinates), in their order."""
    return np.sort(np.unique(rounded(values), axis=0, return_index=True)[1])


def point_keys(points: Table, kind: str) -> list[tuple[float, ...]]:
    """A hashable key for each of (M,) points, equal for points that are the same position."""
    values = columns(points, SOURCE)
    if not traits(kind).by_direction:
        pose = columns(points, (*LISTENER, "speaker"))
        values = np.column_stack([values, pose, rounded(points["yaw_deg"]) % 360])
    return [tuple(row) for row in rounded(values).tolist()]


def on_sphere(distances_m: Floats, radius_m: Floats | float, share: float = SPHERE) -> Mask:
    """Which distances count as `radius_m`."""
    return np.asarray(np.abs(distances_m - radius_m) <= share * radius_m)


def least_turned(keys: Floats, turns_deg: Floats) -> tuple[Ints, Ints]:
    """Among rows with equal (M, D) `keys`, choose the one whose head is turned least.

    `turns_deg` is (M, angles), and the earlier row wins a tie. Returns the (K,) chosen rows in
    the order of their keys, and for each of the M rows its index into those.
    """
    order = np.argsort(np.abs(wrap(turns_deg)).sum(axis=1).round(6), kind="stable")
    _, first, which = np.unique(keys[order], axis=0, return_index=True, return_inverse=True)
    return order[first], which.ravel()[np.argsort(order)]


def surfaces(points: Table, distances_m: Floats) -> list[Ints]:
    """The rows of each surface around the listener, from the innermost, each direction once.

    Of repeats, the one with the head most nearly ahead is taken.
    """
    keys = unit_vectors(points).round(6) + 0.0
    found: list[Ints] = []
    waiting = [np.argsort(distances_m, kind="stable")]
    while waiting:
        rows = waiting.pop()
        chosen, which = least_turned(keys[rows], points["yaw_deg"][rows, None])
        apart_m = np.abs(distances_m[rows] - distances_m[rows[chosen]][which])
        nearest_m, farthest_m = distances_m[rows[[0, -1]]]
        if apart_m.max() > SURFACE_M or farthest_m > SURFACE_RATIO * nearest_m:
            gap = int(np.diff(np.log(distances_m[rows])).argmax()) + 1
            waiting += [rows[gap:], rows[:gap]]
        else:
            found.append(rows[chosen])
    return found
