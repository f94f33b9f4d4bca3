"""A tracker's recent poses, and their deviation from the wanted pose."""

import math
import threading
from collections import deque
from itertools import takewhile

import numpy as np

from hrir.arrays import Floats
from hrir.campaign.model import Tracker as TrackerKeys
from hrir.capture.tracking.frozen_pose import FreezeDetector
from hrir.geometry.frames import turned, wrap
from hrir.geometry.orientation import since_zero
from rigs.protocols import Pose, Tracker

KEPT_POSES = 100_000
"""More poses than the longest turn produces."""
SILENT_S = 0.5
"""After this long without a pose, the head's position counts as unknown."""


class PoseBuffer:
    """Keeps the recent poses. It may be used from any thread.

    A pose is a row of yaw, pitch and roll in degrees, and x, y and z in metres or NaN. The poses of
    a frozen tracker are dropped, back to its last real movement, so it counts as silent.
    """

    def __init__(self, tracker: Tracker, keys: TrackerKeys) -> None:
        self.source, self._tracker = tracker.source, tracker
        self.signs = [-1 if name in keys.invert else 1 for name in ("yaw", "pitch", "roll")]
        self._rows: deque[tuple[float, ...]] = deque(maxlen=KEPT_POSES)
        self._lock = threading.Lock()
        self._life = FreezeDetector()
        self._arrived_s = self._unbroken_s = self._frozen_s = -math.inf
        self.zero: Floats | None = None
        """What the tracker reads for straight ahead."""

    def raw(self, since_s: float) -> tuple[Floats, Floats]:
        """The (n,) times and unzeroed (n, 6) poses, starting with the last one before `since_s`."""
        with self._lock:
            for pose in self._tracker.poses():
                self._add(pose)
            rows = list(takewhile(lambda row: row[0] >= since_s, reversed(self._rows)))
            rows += [self._rows[-len(rows) - 1]] if len(rows) < len(self._rows) else []
        table = np.reshape(rows[::-1], (-1, 7))
        return table[:, 0], table[:, 1:]

    def since(self, since_s: float) -> tuple[Floats, Floats]:
        """Like `raw`, with the poses relative to `zero`."""
        times_s, poses = self.raw(since_s)
        if self.zero is None or not len(poses):
            return times_s, poses
        places = turned(poses[:, 3:] - self.zero[3:], -self.zero[0])
        return times_s, np.column_stack([since_zero(poses[:, :3], self.zero[:3]), places])

    def lost(self, now_s: float) -> bool:
        """Whether the tracker is silent or frozen now."""
        return gap_s(self.raw(now_s)[0][-1:], now_s) > SILENT_S

    def froze(self, since_s: float) -> bool:
        """Whether the tracker has been frozen since a time, among the poses fetched so far."""
        return self._frozen_s >= since_s

    def _add(self, pose: Pose) -> None:
        time_s, life = pose.time_s, self._life
        angles = pose.yaw_deg, pose.pitch_deg, pose.roll_deg
        life.add(time_s, angles)
        if time_s - self._arrived_s > SILENT_S:
            self._unbroken_s = time_s
        self._arrived_s = time_s
        must_change = life.noisy or (pose.may_be_stale and life.last_s == -math.inf)
        if must_change and time_s - life.last_s > SILENT_S:
            while self._rows and self._rows[-1][0] > life.last_s:
                self._rows.pop()
            if time_s - self._unbroken_s > SILENT_S:
                self._frozen_s = time_s
        else:
            place = pose.position_m or [np.nan] * 3
            self._rows.append((time_s, *np.multiply(angles, self.signs), *place))


def less(poses: Floats, wanted: Floats) -> Floats:
    """The deviation of (n, 6) poses from (..., 6) wanted ones, in the wanted (level) head frame."""
    off = poses - wanted
    return np.column_stack([wrap(off[:, :3]), turned(off[:, 3:], -wanted[..., 0])])


def motion_deg(poses: Floats) -> float:
    """The widest range of any angle in (n, 6) poses."""
    return float(np.ptp(wrap(poses[:, :3] - poses[0, :3]), axis=0).max())


def gap_s(times_s: Floats, until_s: float) -> float:
    """The longest time without a pose."""
    return float(np.diff([*times_s, until_s]).max()) if len(times_s) else np.inf
