"""How long a run will still take, for the terminal and the live page alike."""

from hrir.capture.events import Event, Saved, Started

PREDICTION_WEIGHT = 4
"""The plan's prediction counts for as much as this many observed takes."""
ENDING_WAYS = 3
"""A run ends by returning to its first position for a control take, and then to zero. For a grid
around zero, that takes at most this many times as long as the first move."""
SAME_TAKE_S = 0.01
"""Positions that are reported within this time of each other come from one take."""


class TimeLeft:
    """Blends the plan's prediction with the pace that a run's events show.

    The time up to the first take never counts as pace, since it includes the way to the first
    position. All times are in seconds on one clock, which should stand still during a pause.
    """

    def __init__(self) -> None:
        self._started: Started | None = None
        self._began_s = self._first_take_s = self._last_take_s = self._last_event_s = 0.0
        self._takes = self._done = self._done_before_last_take = self._done_in_first_take = 0

    def see(self, event: Event, now_s: float) -> None:
        """Take in an event of the run, at the time when it was reported."""
        if isinstance(event, Started):
            self._started, self._began_s = event, now_s
        elif isinstance(event, Saved) and event.status != "rejected":
            if not self._takes or now_s - self._last_event_s > SAME_TAKE_S:
                self._takes += 1
                self._last_take_s, self._done_before_last_take = now_s, self._done
            self._done += 1
            self._last_event_s = now_s
            if self._takes == 1:
                self._first_take_s, self._done_in_first_take = self._last_take_s, self._done

    def left_s(self, now_s: float) -> float | None:
        """The time to the end of the run; None if it cannot be estimated yet."""
        if self._started is None:
            return None
        remaining = max(self._started.positions - self._done, 0)
        if self._started.duration_s is not None:  # A turn's positions come all at once.
            return max(self._started.duration_s - (now_s - self._began_s), 0) if remaining else 0
        if (pace_s := self.pace_s) is None:
            return None if remaining else 0
        takes_s = pace_s * remaining
        if self._started.predicted_s is None or not self._takes or not self._predicted_pace_s():
            return takes_s
        # The pace leaves out the final control take and the return to zero. Whatever remains of the
        # prediction is counted for those.
        spare_s = self._started.predicted_s - (self._last_take_s - self._began_s) - takes_s
        return takes_s + min(max(spare_s, 0), ENDING_WAYS * (self._first_take_s - self._began_s))

    @property
    def pace_s(self) -> float | None:
        """The time that each remaining position is expected to take."""
        predicted_s, observed = self._predicted_pace_s(), self._takes - 1
        if observed < 1:
            return predicted_s
        # The last take's positions may not all have been reported yet, so the earlier ones count.
        observed_s = (self._last_take_s - self._first_take_s) / self._done_before_last_take
        if predicted_s is None:
            return observed_s
        weight = PREDICTION_WEIGHT / (PREDICTION_WEIGHT + observed)
        return weight * predicted_s + (1 - weight) * observed_s

    def _predicted_pace_s(self) -> float | None:
        """The predicted time for each position after the first take; None if it is far too long."""
        if self._started is None or self._started.predicted_s is None:
            return None
        whole_s, positions = self._started.predicted_s, max(self._started.positions, 1)
        mean_s = whole_s / positions
        if not self._takes:
            return mean_s
        first_s = self._first_take_s - self._began_s
        if first_s < mean_s * self._done_in_first_take / 2:  # The virtual lab waits for nothing.
            return None
        # The prediction includes the way to the first position, but no unforeseen delay on it.
        rest_s = (whole_s - first_s) / max(positions - self._done_in_first_take, 1)
        return min(max(rest_s, mean_s / 2), mean_s)
