"""When control takes are due and where, for a run and for the prediction of its duration."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hrir.arrays import Floats, Ints, Mask
from hrir.geometry.route import Drive, travel_s

EVERY_S = 180.0
"""The least time between two control takes."""
SHARE = 0.028
"""The share of a run's time for control takes: under 3%, with a margin for slow drives."""
STEEPEST_DEG = 65
"""Beyond this elevation, a slip of the turntable hardly changes the response."""


@dataclass(frozen=True, eq=False)
class Timetable:
    """The control takes of one run. Stops are rows of `stops`."""

    drives: Sequence[Drive]
    by_hand: Mask
    """(axes,) true for the axes that a person moves. They stay put for a periodic control take."""
    stops: Floats
    """(S, axes)"""
    route: Ints
    """(K,) the stop of each of the run's takes."""
    takes_s: Floats
    """(K,) how long each plays."""
    control_s: float
    """How long a control take plays."""

    def reachable(self, here: int, stops: Ints) -> Mask:
        """Which of (M,) stops can be reached from `here` by motor alone."""
        return np.asarray(~((self.stops[stops] != self.stops[here]) & self.by_hand).any(axis=-1))

    def cost_s(self, here: int, stops: Ints, onward: int | None) -> Floats:
        """(M,) what a control take at each stop adds on the way to `onward`, or else to zero."""
        start, there = self.stops[here], self.stops[stops]
        end = np.where(self.by_hand, start, 0) if onward is None else self.stops[onward]
        detour = travel_s(self.drives, start, there) + travel_s(self.drives, there, end)
        return np.asarray(self.control_s + detour - travel_s(self.drives, start, end))

    def choice(
        self, since_s: float, here: int, onward: int, measured: Ints, checked: int
    ) -> int | None:
        """Which of the `measured` stops, oldest first, to visit now; None if none is due.

        The first `checked` stops were measured before the last control take that matched. They are
        equally good references, so the one that costs the least time is chosen.
        """
        usable = np.flatnonzero(self.reachable(here, measured[:-1]))
        if since_s < EVERY_S or not len(usable):
            return None
        usable = usable[: max(1, int((usable < checked).sum()))]
        costs_s = self.cost_s(here, measured[usable], onward)
        return int(usable[costs_s.argmin()]) if costs_s.min() <= self._share * since_s else None

    def total_s(self) -> float:
        """The predicted time of all control takes, with their travel."""
        total_s, last_s, checked, at = self._last_s, 0.0, 0, 0
        while self._share > 0:
            at = max(at + 1, int(np.searchsorted(self._ends_s, last_s + EVERY_S)))
            if at >= len(self.route) - 1:
                break
            here, onward = self.route[at : at + 2].tolist()
            since_s, measured = self._ends_s[at] - last_s, self.route[: at + 1]
            if (chosen := self.choice(since_s, here, onward, measured, checked)) is not None:
                total_s += float(self.cost_s(here, measured[[chosen]], onward)[0])
                last_s, checked = self._ends_s[at], at + 1
        return total_s

    @cached_property
    def _ends_s(self) -> Floats:
        way = np.vstack([np.zeros(len(self.drives)), self.stops[self.route]])
        return np.cumsum(travel_s(self.drives, way[:-1], way[1:]) + self.takes_s)

    @cached_property
    def _last_s(self) -> float:
        """The cost of the control take at the end, which goes back to the oldest take."""
        here, earlier = int(self.route[-1]), self.route[:-1]
        return float(self.cost_s(here, earlier[self.reachable(here, earlier)][:1], None).sum())

    @cached_property
    def _share(self) -> float:
        return SHARE - self._last_s / float(self._ends_s[-1])
