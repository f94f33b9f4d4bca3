"""The turns that measure a continuous campaign's positions, with their still takes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.campaign.model import Axis
from hrir.campaign.rotation_speed import Pace
from hrir.dsp.rotation.reconstruction import Sweeps
from hrir.dsp.rotation.repeated_sweeps import Cycle
from hrir.dsp.sweeps.stimulus import Stimulus

FEWEST_STOPS = 4
"""The fewest stops that are worth a turn. A shorter sector would consist of its own still takes."""
MARGIN = 7
"""Repetitions before and after a sector, from which its ends are interpolated."""
RAMP_S = 0.5
"""The assumed time for a table to reach full speed, if the axis gives no acceleration."""
STILLS = 0.111, 0.181, 0.271, 0.463, 0.663, 0.773, 0.896
"""Where the still takes lie, as shares of a turn. They are spaced unevenly, so that no speed ripple
of up to 24 cycles a turn has the same phase in all. In a full turn, the fourth is near the front,
and the second, third and sixth have one ear in deep shadow."""
HALF_TURN_STILLS, SECTOR_STILLS = (0.24, 0.6, 0.915), (0.24, 0.76)
STILL_SPEAKERS = 6


@dataclass(frozen=True, eq=False)
class Turn:
    """One pass of the turning axis towards larger angles, with the other axes at rest."""

    pose: Floats
    """(axes,) where it starts."""
    end_deg: float
    speakers: tuple[int, ...]
    """From 1, in the order in which they play."""
    rows: Ints
    """The rows of the plan that the turn measures, including those of its still takes."""
    stills: tuple[int, ...]
    """The stops that are measured at rest to fit and check the angles, in rising order."""
    beyond: tuple[int, ...]
    """The stops too near the axis's limits to be passed at full speed. They are measured at
    rest."""


@dataclass(frozen=True, eq=False)
class Turns:
    """Groups a plan's positions into continuous turns."""

    pace: Pace
    axis: Axis
    stimulus: Stimulus
    stops: Floats
    stop_of: Ints
    speaker_of: Ints

    def angles_deg(self, rows: Ints) -> Floats:
        return np.asarray(self.stops[self.stop_of[rows], self.pace.axis])

    def cycle(self, speakers: int) -> Cycle:
        starts = tuple(self.pace.gap * slot for slot in range(speakers))
        return Cycle(self.stimulus.excitation, self.pace.period, starts)

    def covering(self, rows: Iterable[int]) -> list[Turn]:
        """The turns for these points. Any that lie too far apart for one are left out."""
        wanted, slots = np.array(sorted(rows), int), len(self.stimulus.schedule)
        others = np.delete(self.stops, self.pace.axis, axis=1)[self.stop_of[wanted]]
        groups = np.column_stack([others, self.speaker_of[wanted] * (slots == 1)])
        group_of = np.unique(groups, axis=0, return_inverse=True)[1].ravel()
        turns = (
            self._turn(sector)
            for group in np.unique(group_of)
            for sector in self._sectors(wanted[group_of == group])
        )
        return [turn for turn in turns if turn]

    def _sectors(self, rows: Ints) -> Iterator[Ints]:
        """Split rows into sectors, at gaps of unwanted stops that are wider than two margins.

        A range that is too long for one move of the controller is also split in half.
        """
        angles = self.angles_deg(rows)
        distinct, planned = np.unique(angles), np.unique(self.stops[:, self.pace.axis])
        skips = np.diff(np.searchsorted(planned, distinct)) > 1
        firsts = distinct[1:][skips & (np.diff(distinct) > 2 * MARGIN * self.pace.step_deg)]
        if np.ptp(distinct) + 3 * MARGIN * self.pace.step_deg > self.pace.longest_deg:
            firsts = np.union1d(firsts, distinct[len(distinct) // 2])
        sector_of = np.digitize(angles, firsts)
        return (rows[sector_of == sector] for sector in np.unique(sector_of))

    def _turn(self, rows: Ints) -> Turn | None:
        pace, axis, speed = self.pace, self.axis, self.pace.speed_deg_per_s
        stops, counts = np.unique(self.stop_of[rows], return_counts=True)
        rising = np.argsort(self.stops[stops, pace.axis])
        stops, counts, angles = stops[rising], counts[rising], self.stops[stops[rising], pace.axis]
        speakers = tuple(np.unique(self.speaker_of[rows]).tolist())
        cycle = self.cycle(len(speakers))
        ramp_s = speed / axis.acceleration_per_s2 if axis.acceleration_per_s2 else RAMP_S
        ramp = speed * ramp_s / 2
        sweep = pace.step_deg * len(cycle.excitation.signal) / pace.period
        # In a full revolution, each end provides the margin for the other.
        margin = min(MARGIN * pace.step_deg, max(360 - np.ptp(angles), 0) / 2 + pace.step_deg)
        run_up = ramp + speed * axis.settle_s
        start = max(angles[0] - margin - run_up - sweep, axis.limits[0])
        end = min(angles[-1] + margin + ramp, axis.limits[1], start + pace.longest_deg)

        # The first sweep at full speed may come up to a step late, and the last as much early.
        first, last = start + run_up + pace.step_deg, end - ramp - sweep - pace.step_deg
        count = max(int((last - first) / pace.step_deg) + 1, 0)
        played = np.linspace(first, last, count)[: int(360 / pace.step_deg + 0.5)]
        usable = np.ones((len(played), 1), bool)
        covered = Sweeps(self.cycle(1), played, speed, usable, pace.order, True).covers(0, angles)
        if covered.sum() < FEWEST_STOPS:
            return None
        inside = np.flatnonzero(covered)
        full = inside[counts[inside] >= np.median(counts[inside])]
        span = np.ptp(angles)
        shares = STILLS if span > 180 else HALF_TURN_STILLS if span > 90 else SECTOR_STILLS
        chosen = np.abs(angles[full, None] - angles[0] - span * np.array(shares)).argmin(axis=0)
        pose = self.stops[stops[0]].copy()
        pose[pace.axis] = start
        stills, beyond = stops[full[np.unique(chosen)]].tolist(), stops[~covered].tolist()
        return Turn(pose, float(end), speakers, rows, tuple(stills), tuple(beyond))

    def visits(
        self, rows: Iterable[int], from_deg: float
    ) -> Iterator[tuple[Turn, list[int], list[int]]]:
        """Each turn for these points, with the stops to measure at rest before it and after it.

        The table goes down from `from_deg` to the turn's start, turns upwards, and comes down
        again to its first stop, which is always one of the turn's stills.
        """
        angle = self.stops[:, self.pace.axis]
        for turn in self.covering(rows):
            below = [stop for stop in turn.stills if angle[stop] <= from_deg]
            from_deg = float(angle[below[-1] if below else turn.stills[0]])
            stops = sorted({*turn.stills, *turn.beyond}, key=lambda stop: -angle[stop])
            before = [stop for stop in stops if angle[stop] <= from_deg]
            yield turn, before, stops[: -len(before)]

    def slots(self, turn: Turn, rows: Ints) -> Ints:
        """Each point's speaker, as its place in the order in which the turn plays them."""
        return np.searchsorted(turn.speakers, self.speaker_of[rows])

    def words(self, turn: Turn) -> str:
        return f"from {turn.pose[self.pace.axis]:.0f} to {turn.end_deg:.0f} deg"

    def rows_at_rest(self, turn: Turn, stops: Iterable[int]) -> list[int]:
        """The points to measure at these stops. Of many speakers, each still take uses a few."""
        rows: list[int] = []
        for stop in stops:
            own = turn.rows[self.stop_of[turn.rows] == stop]
            if stop in turn.stills:
                every = -(-len(own) // STILL_SPEAKERS)
                own = own[turn.stills.index(stop) % every :: every]
            rows += own.tolist()
        return rows

    def rows_in_passing(self, turn: Turn) -> Ints:
        """The points that the turn itself is to measure, as opposed to its takes at rest."""
        return np.setdiff1d(turn.rows, self.rows_at_rest(turn, [*turn.stills, *turn.beyond]))

    def seconds(self, turn: Turn) -> float:
        return float(turn.end_deg - turn.pose[self.pace.axis]) / self.pace.speed_deg_per_s
