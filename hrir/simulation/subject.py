"""The person in the virtual lab, and the tracker that follows their head."""

import math
from collections.abc import Callable, Mapping

from hrir.campaign.model import Tracker as TrackerKeys
from hrir.simulation.motion import POSE_S, WatchedClock
from rigs.protocols import Pose, Settings, Tracker

Angles = tuple[float, float, float]
"""Degrees of yaw to the left, pitch upwards, and roll with the right ear down."""

ANGLES = "yaw", "pitch", "roll"
LOOK_S = 0.5


class VirtualSubject:
    """A head that goes with the rig, and otherwise sits still. Replace `offset` or `silent`."""

    def __init__(
        self, keys: TrackerKeys, clock: WatchedClock, standing: Callable[[], Mapping[str, float]]
    ) -> None:
        self._keys, self._clock, self._standing = keys, clock, standing
        self._from = self._to = (0.0, 0.0, 0.0)
        self._looked_s = self._sent_s = -math.inf

    def offset(self, time_s: float) -> Angles:
        """How far the head strays, at a time of the lab's clock, besides any `look`."""
        return 0, 0, 0

    def silent(self, time_s: float) -> bool:
        """Whether the tracker sends nothing at that time."""
        return False

    def look(self, yaw_deg: float = 0, pitch_deg: float = 0) -> None:
        """Turn the head so far to the left and up from straight ahead, within half a second."""
        now_s = self._clock.now()
        self._from, self._to, self._looked_s = self._looking(now_s), (yaw_deg, pitch_deg, 0), now_s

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
                tracker.show(self._seen(now_s))

        tracker = RehearsedTracker(settings, self._clock, stop)
        self._clock.tracker = send
        return tracker

    def _looking(self, time_s: float) -> Angles:
        share = math.sin(math.pi / 2 * min((time_s - self._looked_s) / LOOK_S, 1)) ** 2
        yaw, pitch, roll = (a + share * (b - a) for a, b in zip(self._from, self._to, strict=True))
        return yaw, pitch, roll

    def _seen(self, time_s: float) -> Pose:
        """As the campaign describes the tracker: where it is fixed, and its reversed signs."""
        head = self.posed({} if self._keys.on_table else self._standing(), time_s)
        yaw, pitch, roll = (
            math.remainder(head[f"listener_{name}"], 360) * (-1 if name in self._keys.invert else 1)
            for name in ANGLES
        )
        x, y, z = (head.get(f"listener_{name}", 0.0) for name in "xyz")
        return Pose(time_s, yaw, pitch, roll, (x, y, z))
