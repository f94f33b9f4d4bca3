"""Travel times, and the order in which to visit the rig's positions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from hrir.arrays import Floats, Ints

MOST_FOR_REVERSALS = 600
"""2-opt needs the travel time between all pairs of stops, so larger grids keep their scan."""


@dataclass(frozen=True)
class Drive:
    """How one axis travels, in degrees or metres."""

    speed: float
    acceleration: float | None = None
    settle_s: float = 0.0
    backlash: float = 0.0
    """A target is approached over this distance: upwards if positive, downwards if negative."""

    def seconds(self, distance: Floats) -> Floats:
        """Duration of a move from rest to rest, with a trapezoidal speed profile."""
        distance = np.abs(distance)
        if self.acceleration is None:
            return distance / self.speed
        peak = np.minimum(self.speed, np.sqrt(distance * self.acceleration))
        return np.asarray(distance / np.maximum(peak, 1e-12) + peak / self.acceleration)


def travel_s(drives: Sequence[Drive], start: Floats, end: Floats) -> Floats:
    """(...,) seconds from (..., axes) to (..., axes), settling included; axes move together."""
    steps = np.asarray(end - start)
    first, second, settle = np.zeros((3, *steps.shape[:-1]))
    for drive, step in zip(drives, np.moveaxis(steps, -1, 0), strict=True):
        approach = np.where(step * drive.backlash < 0, drive.backlash, 0.0)
        first = np.maximum(first, drive.seconds(step - approach))
        second = np.maximum(second, drive.seconds(approach))
        settle = np.maximum(settle, drive.settle_s * (step != 0))
    return np.asarray(first + second + settle)


def route_s(drives: Sequence[Drive], stops: Floats) -> float:
    """Seconds to visit (stops, axes) in order, starting from zero."""
    path = np.vstack([np.zeros(len(drives)), stops])
    return float(travel_s(drives, path[:-1], path[1:]).sum())


def quickest_order(drives: Sequence[Drive], stops: Floats) -> Ints:
    """A visiting order for (stops, axes): the best row-by-row scan, improved by 2-opt.

    Axis values never wrap, so no order winds a cable past the limits.
    """
    varying = [axis for axis in range(len(drives)) if np.ptp(stops[:, axis]) > 0]
    if not varying:
        return np.arange(len(stops))
    order = min(_scans(stops[:, varying]), key=lambda o: round(route_s(drives, stops[o]), 6))
    if len(varying) > 1 and len(stops) <= MOST_FOR_REVERSALS:
        shorter = _two_opt(drives, stops, order)
        if route_s(drives, stops[shorter]) < route_s(drives, stops[order]) - 1e-6:
            return shorter
    return order


def _scans(stops: Floats) -> Iterator[Ints]:
    """Rasters and serpentines along every nesting of the axes; scattered stops go in strips."""
    count, axes = stops.shape
    ranks = [np.unique(column, return_inverse=True)[1] for column in stops.T]
    strips = [count, *(2**k for k in range(1, 8) if axes > 1 and 4**k <= 4 * count)]
    for nesting in permutations(range(axes)) if axes <= 4 else [tuple(range(axes))]:
        for most in strips:
            for snake in (True, False):
                row = np.zeros(count, int)
                for depth, axis in enumerate(nesting):
                    levels = int(ranks[axis].max()) + 1
                    rank = ranks[axis]
                    if depth < axes - 1 and levels > most:
                        rank = rank * most // levels
                    if snake:
                        rank = np.where(row % 2, levels - 1 - rank, rank)
                    row = np.unique(row * levels + rank, return_inverse=True)[1]
                order = np.argsort(row, kind="stable")
                yield order
                yield order[::-1]


def _two_opt(drives: Sequence[Drive], stops: Floats, order: Ints) -> Ints:
    places = np.vstack([np.zeros(len(drives)), stops])
    cost = np.zeros((len(places) + 1,) * 2)  # The extra place is the free end of the path.
    cost[:-1, :-1] = travel_s(drives, places[:, None], places[None])
    cost = (cost + cost.T) / 2
    path = np.concatenate([[0], order + 1, [len(places)]])
    improved = True
    while improved:
        improved = False
        for i in range(1, len(path) - 2):
            before, first, last, after = path[i - 1], path[i], path[i + 1 : -1], path[i + 2 :]
            gain = cost[before, first] + cost[last, after] - cost[before, last] - cost[first, after]
            if gain.max() > 1e-9:
                end = i + 2 + int(gain.argmax())
                path[i:end] = path[i:end][::-1].copy()
                improved = True
    return np.asarray(path[1:-1] - 1)
