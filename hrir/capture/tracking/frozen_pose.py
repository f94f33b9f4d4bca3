"""Telling a tracker that is stuck on its last pose from one that sees a still head.

The noise of a high-resolution sensor keeps its angles changing. Once a tracker has shown such
noise, it counts as frozen when its angles no longer reverse direction and also stop or slow down.
That happens when it repeats one pose, or when its smoothing filter converges on one. A coarse
sensor shows no such noise: it rests on one value, or returns to earlier ones. It is trusted at
rest.
"""

import math

import numpy as np

from hrir.geometry.frames import wrap

Angles = tuple[float, float, float]

ROUNDING_DEG = 1e-4
"""A smaller change may be the rounding of the single-precision numbers that senders use."""
SPEED_WINDOW_S = 0.2
"""The time over which a speed is measured, and after which the noise is judged again."""
SLOWEST_DEG_S, STEADY = 0.05, 0.95
"""A movement is real, not a converging filter, if it is this fast and keeps this share of its speed
from one window to the next."""
NOISE_S, NOISE_REVERSALS = 0.6, 5
"""An angle that changes direction so often in so short a time is noisy: no head shakes so fast."""


class FreezeDetector:
    """Watches one tracker's angles, in the order in which they arrive."""

    def __init__(self) -> None:
        self.noisy = False
        """Whether the sensor has shown that it does not rest on one value."""
        self.last_s = -math.inf
        """The last time at which the angles moved in a way that a frozen tracker's cannot."""
        self._anchors: list[float] = []
        self._directions = [0.0, 0.0, 0.0]
        self._block: tuple[float, Angles] | None = None
        self._speed_deg_s = math.inf
        self._changes: list[tuple[float, ...]] = []

    def add(self, time_s: float, angles_deg: Angles) -> None:
        """Take the next yaw, pitch and roll."""
        if self._block is None:
            self._block, self._anchors = (time_s, angles_deg), list(angles_deg)
        changed = False
        for part, angle in enumerate(angles_deg):
            step = math.remainder(angle - self._anchors[part], 360)
            if abs(step) > ROUNDING_DEG:
                if step * self._directions[part] < 0:
                    self.last_s = time_s
                self._anchors[part], self._directions[part] = angle, step
                changed = True
        if changed:
            self._changes.append((time_s, *angles_deg))
        began_s, first = self._block
        if time_s - began_s >= SPEED_WINDOW_S:
            moves = (math.remainder(a - b, 360) for a, b in zip(angles_deg, first, strict=True))
            speed_deg_s = math.hypot(*moves) / (time_s - began_s)
            if speed_deg_s > max(SLOWEST_DEG_S, STEADY * self._speed_deg_s):
                self.last_s = time_s
            self._block, self._speed_deg_s = (time_s, angles_deg), speed_deg_s
            self._changes = [row for row in self._changes if row[0] > time_s - NOISE_S]
            self._judge_noise()

    def _judge_noise(self) -> None:
        poses = [row[1:] for row in self._changes]
        if len(set(poses)) < 0.75 * len(poses):
            self.noisy = False
        elif not self.noisy and len(set(poses)) == len(poses) > NOISE_REVERSALS:
            # Judge only the angle that moves most, since a turn makes a coarse sensor's other
            # angles flicker.
            angles = wrap(np.subtract(poses, poses[0]))
            steps = np.diff(angles[:, np.ptp(angles, axis=0).argmax()])
            directions = np.sign(steps[np.abs(steps) > ROUNDING_DEG])
            self.noisy = bool(np.count_nonzero(np.diff(directions)) >= NOISE_REVERSALS)
