"""The true positions of the virtual lab's axes over time, during continuous playback."""

from bisect import bisect
from collections.abc import Callable, Mapping
from operator import itemgetter

import numpy as np

from hrir.arrays import Floats
from rigs.protocols import VirtualClock

TURNING = ("listener_yaw", "speaker_azimuth")
TICK_S = 0.0025
"""The interval at which the axes are sampled. At 1000°/s², linear interpolation is 0.001° off."""
POSE_S = 0.01
"""The interval between the tracker's poses."""
SETTLE_S = 0.1
"""An axis counts as running this long after a step, and ripple and noise take as long to fade."""
TEETH = 24
"""Cycles per revolution of the faster speed ripple, as from the teeth of a gear."""


class WatchedClock(VirtualClock):
    """A clock that advances in small steps while a stream or a tracker samples the axes.

    An emulator keeps no history, so its position must be read at each step.
    """

    watcher: Callable[[], None] | None = None
    tracker: Callable[[], None] | None = None

    def sleep(self, seconds: float) -> None:
        while (self.watcher or self.tracker) and seconds > 0:
            tick_s = TICK_S if self.watcher else POSE_S
            super().sleep(min(seconds, tick_s))
            seconds -= tick_s
            for watch in filter(None, (self.watcher, self.tracker)):
                watch()
        super().sleep(seconds)


class AxisHistory:
    """The recent path of the axes, in degrees or metres. `ripple` is a share of the speed."""

    def __init__(self, time_s: float, axes: Mapping[str, float], ripple: float) -> None:
        self._ripple, self._last = ripple, dict(axes)
        self._stepped_s = dict.fromkeys(axes, -np.inf)
        self._running = dict.fromkeys(axes, 0.0)
        self._rows = [[time_s, 0.0, *axes.values()]]

    def add(self, time_s: float, axes: Mapping[str, float]) -> None:
        """Record the emulators' axis positions at one time."""
        fade = (time_s - self._rows[-1][0]) / SETTLE_S
        places = []
        for name, last in self._last.items():
            place = axes[name]
            if place != last:
                self._stepped_s[name] = time_s
            change = fade if time_s - self._stepped_s[name] < SETTLE_S else -fade
            running = self._running[name] = min(max(self._running[name] + change, 0), 1)
            self._last[name] = place
            if self._ripple and name in TURNING:
                angle = np.radians(place)
                wobble = np.sin(angle + 1) + np.sin(TEETH * angle) / TEETH
                place += running * np.degrees(self._ripple / 2 * wobble)
            places.append(place)
        self._rows.append([time_s, max(self._running.values(), default=0), *places])

    def at(self, times_s: Floats) -> tuple[dict[str, Floats], Floats]:
        """The axis positions at (n,) rising times, and the motors' activity from 0 to 1."""
        first = max(bisect(self._rows, times_s[0], key=itemgetter(0)) - 1, 0)
        last = bisect(self._rows, times_s[-1], key=itemgetter(0))
        known, *columns = np.array(self._rows[first : last + 1]).T
        running, *places = (np.interp(times_s, known, column) for column in columns)
        return dict(zip(self._last, places, strict=True)), running

    def forget(self, before_s: float) -> None:
        del self._rows[: max(bisect(self._rows, before_s, key=itemgetter(0)) - 1, 0)]
