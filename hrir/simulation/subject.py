"""The person in the virtual lab, and the tracker that follows their head."""

import math
import random
from collections.abc import Callable, Mapping
from dataclasses import replace

from hrir.campaign.model import Tracker as TrackerKeys
from hrir.simulation.motion import POSE_S, WatchedClock
from rigs.protocols import Pose, Settings, Tracker

Angles = tuple[float, float, float]
"""Degrees of yaw to the left, pitch upwards, and roll with the right ear down."""

ANGLES = "yaw", "pitch", "roll"
LOOK_S = 0.5
NOISE_DEG = 3e-4
"""The tracker's noise. It is negligible, but without any the tracker would seem frozen."""


class VirtualSubject:
    """A person whose head turns with the rig, and is otherwise still.

    To simulate movement or a failing tracker, replace `offset`, `silent` or `frozen`.
    """

    def __init__(
        self, keys: TrackerKeys, clock: WatchedClock, standing: Callable[[], Mapping[str, float]]
    ) -> None:
        self._keys, self._clock, self._standing = keys, clock, standing
        self._from = self._to = (0.0, 0.0, 0.0)
        self._looked_s = self._sent_s = -math.inf
        self._noise = random.Random(0)
        self._sent = Pose(0, 0, 0, 0, (0, 0, 0))

    def offset(self, time_s: float) -> Angles:
        """The head's deviation at a time of the lab's clock, in addition to any `look`."""
        return 0, 0, 0

    def silent(self, time_s: float) -> bool:
        """Whether the tracker sends nothing at that time."""
        return False

    def frozen(self, time_s: float) -> bool:
        """Whether the tracker has lost the face at that time, and repeats its last pose."""
        return False

    def look(self, yaw_deg: float = 0, pitch_deg: float = 0) -> None:
        """Turn the head to this yaw (left) and pitch (up), within half a second."""
        self._turn_to((yaw_deg, pitch_deg, 0))

    def tilt(self, roll_deg: float) -> None:
        """Face straight ahead with this roll (right ear down), within half a second."""
        self._turn_to((0, 0, roll_deg))

    def posed(self, axes: Mapping[str, float], time_s: float) -> dict[str, float]:
        """The axes, with the head's true ``listener_yaw``, ``listener_pitch`` and so on."""
        parts = zip(ANGLES, self._looking(time_s), self.offset(time_s), strict=True)
        return dict(axes) | {
            f"listener_{name}": float(axes.get(f"listener_{name}", 0) + look + offset)
            for name, look, offset in parts
        }

    def tracker(self, settings: Settings) -> Tracker:
        """Start to send poses as the clock passes, until the tracker is closed."""
        from rigs.emulators.trackers import RehearsedTracker

        def stop() -> None:
            self._clock.tracker = None

        def send() -> None:
            now_s = self._clock.now()
            if now_s - self._sent_s > 0.999 * POSE_S and not self.silent(now_s):
                self._sent_s = now_s
                if not self.frozen(now_s):
                    self._sent = self._seen(now_s)
                tracker.show(replace(self._sent, time_s=now_s))

        tracker = RehearsedTracker(settings, self._clock, stop)
        self._clock.tracker = send
        return tracker

    def _turn_to(self, angles: Angles) -> None:
        now_s = self._clock.now()
        self._from, self._to, self._looked_s = self._looking(now_s), angles, now_s

    def _looking(self, time_s: float) -> Angles:
        share = math.sin(math.pi / 2 * min((time_s - self._looked_s) / LOOK_S, 1)) ** 2
        yaw, pitch, roll = (a + share * (b - a) for a, b in zip(self._from, self._to, strict=True))
        return yaw, pitch, roll

    def _seen(self, time_s: float) -> Pose:
        """The pose that the tracker reports, given its mounting and its inverted axes."""
        head = self.posed({} if self._keys.on_table else self._standing(), time_s)
        yaw, pitch, roll = (
            math.remainder(head[f"listener_{name}"], 360) * (-1 if name in self._keys.invert else 1)
            + self._noise.uniform(-NOISE_DEG, NOISE_DEG)
            for name in ANGLES
        )
        x, y, z = (head.get(f"listener_{name}", 0.0) for name in "xyz")
        return Pose(time_s, yaw, pitch, roll, (x, y, z))
