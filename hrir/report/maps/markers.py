"""Dots for places on a plan, so that none hides another.

Places too close to be drawn apart share a dot: each gets a slice with its tip at its own place.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hrir.arrays import Floats, Ints
from hrir.report.maps.cells import groups

_SMALLEST, _CROWDED, _LARGEST = 1 / 120, 1 / 70, 1 / 18
"""Diameters, as shares of the plan's longer side."""


@dataclass(frozen=True, eq=False)
class Dots:
    """The markers of K positions, each a disc or a sector of one."""

    radii_m: Floats
    """The (K,) radii, in the floor plan's metres."""
    slices: Floats
    """Each sector's (K, 2) start and end angle, in turns from the plan's second axis to its first.
    """

    @property
    def shared(self) -> bool:
        return bool((np.diff(self.slices) < 1).any())

    def outlines(self) -> list[Floats]:
        """Each dot's (points, 2) around its place."""
        angles = 2 * np.pi * np.linspace(self.slices[:, 0], self.slices[:, 1], 33, axis=1)
        arcs = self.radii_m[:, None, None] * np.stack([np.sin(angles), np.cos(angles)], axis=-1)
        whole = np.diff(self.slices)[:, 0] == 1
        return [
            arc if is_whole else np.vstack([arc, (0, 0)])
            for arc, is_whole in zip(arcs, whole, strict=True)
        ]


def dots_of(spots: Floats, side_m: float) -> Dots:
    """Size and divide the markers of (K, 2) positions, on a plan whose longer side is `side_m`."""
    crowds = _crowds(spots, _CROWDED * side_m)
    sizes = np.bincount(crowds)
    middles = np.stack([np.bincount(crowds, axis) for axis in spots.T], axis=-1) / sizes[:, None]
    away = (spots - middles[crowds]).round(4) + 0.0
    slices = np.tile([0.0, 1.0], (len(spots), 1))
    for crowd in np.flatnonzero(sizes > 1):
        members = np.flatnonzero(crowds == crowd)
        bearings = np.arctan2(*away[members].T) / (2 * np.pi)
        order, even = np.argsort(bearings, kind="stable"), np.arange(len(members)) / len(members)
        # Turned as a whole, so that each slice points as nearly as it can away from the others.
        pull = np.linalg.norm(away[members][order], axis=1)
        turn = np.angle(pull @ np.exp(2j * np.pi * (bearings[order] - even))) / (2 * np.pi)
        slices[members[order]] = (even + turn)[:, None] + np.array([-0.5, 0.5]) / len(members)
    room_m = 0.85 * KDTree(middles).query(middles, 2)[0][:, 1] - 2 * np.hypot(*away.T).max()
    room_m = np.minimum(room_m, np.median(room_m))  # alike, but for those that need to be smaller
    return Dots(room_m.clip(_SMALLEST * side_m, _LARGEST * side_m)[crowds] / 2, slices)


def _crowds(spots: Floats, reach_m: float) -> Ints:
    """Number the small clusters of positions that share a marker.

    In a long chain of close positions, only those that coincide share one.
    """
    crowds = groups(spots, reach_m)
    low, high = np.full((2, crowds.max() + 1, 2), np.inf)
    np.minimum.at(low, crowds, spots)
    np.minimum.at(high, crowds, -spots)
    long = (-high - low).max(axis=1) > 2 * reach_m
    crowds = np.where(long[crowds], len(spots) + groups(spots, 0.001), crowds)
    return np.asarray(np.unique(crowds, return_inverse=True)[1])
