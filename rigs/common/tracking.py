"""What UDP head trackers share: a listening thread, a bounded queue of poses, and rotations."""

import errno
import math
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from pydantic import Field

from rigs.protocols import Clock, Pose, RigSetupError, Settings

Parser = Callable[[bytes, float], Iterable[Pose]]
"""Turns a datagram and its arrival time into poses. A malformed datagram gives none."""

Quaternion = tuple[float, float, float, float]
"""w, x, y and z, with x ahead, y left and z up."""

SLOT_S = 0.0099
"""Of the poses that arrive within this time, only one is kept."""
KEPT = 30_000
"""The most poses that are queued, which is five minutes' worth."""
LONGEST = 2048
"""The longest datagram that is accepted, in bytes."""
_ABSURD = 1e6  # Degrees or metres. Random bytes mostly decode to finite but huge numbers.
_DEG_PER_M = 100  # Weighs shifts against rotations as the default tolerances do.
_WORK_S, _REST_S = 0.0005, 0.004
_BACKLOG_BYTES = 32_768  # Small, since a datagram that has waited would count as fresh.


class UdpSettings(Settings):
    host: str = Field(default="127.0.0.1", min_length=1)
    """This computer's address to listen on. The default is closed to other computers."""


def to_quaternion(*angles_deg: float) -> Quaternion:
    """The quaternion of the rotation Rz Ry Rx, given the angles about z, y and x in degrees."""
    (cz, sz), (cy, sy), (cx, sx) = (
        (math.cos(math.radians(angle / 2)), math.sin(math.radians(angle / 2)))
        for angle in angles_deg
    )
    return (
        cz * cy * cx + sz * sy * sx,
        cz * cy * sx - sz * sy * cx,
        cz * sy * cx + sz * cy * sx,
        sz * cy * cx - cz * sy * sx,
    )


def to_angles(turn: Quaternion) -> tuple[float, float, float]:
    """A quaternion's yaw, pitch and roll in degrees, with the signs of a `Pose`."""
    w, x, y, z = turn
    return (
        math.degrees(math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))),
        math.degrees(math.asin(min(max(2 * (x * z - w * y), -1), 1))),
        math.degrees(math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))),
    )


def inverse_of(pose: Pose) -> Pose:
    """The pose with the inverse rotation and the same position."""
    w, x, y, z = to_quaternion(pose.yaw_deg, -pose.pitch_deg, pose.roll_deg)
    yaw, pitch, roll = to_angles((-w, x, y, z))
    return replace(pose, yaw_deg=yaw, pitch_deg=pitch, roll_deg=roll)


class Inbox:
    """A thread-safe queue of poses, thinned to about 100 a second.

    Of each time slot it keeps the pose furthest from the last one kept, so that thinning does not
    hide a brief movement.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._kept: deque[Pose] = deque(maxlen=KEPT)
        self._last: Pose | None = None
        self._best: Pose | None = None
        self._closes_s = -math.inf

    def add(self, pose: Pose) -> None:
        """Take a pose, unless it holds NaN, infinity or an absurd number."""
        if not all(abs(number) < _ABSURD for number in (*_angles(pose), *(pose.position_m or ()))):
            return
        with self._lock:
            self._close_slot(pose.time_s)
            if self._best is None:
                self._best, self._closes_s = pose, pose.time_s + SLOT_S
            elif self._last and _apart(pose, self._last) >= _apart(self._best, self._last):
                self._best = pose

    def poses(self) -> list[Pose]:
        with self._lock:
            self._close_slot(self._clock.now())
            poses = list(self._kept)
            self._kept.clear()
        return poses

    def _close_slot(self, now_s: float) -> None:
        if self._best and now_s >= self._closes_s:
            self._kept.append(self._best)
            self._last, self._best = self._best, None


def _angles(pose: Pose) -> tuple[float, float, float]:
    return pose.yaw_deg, pose.pitch_deg, pose.roll_deg


def _apart(a: Pose, b: Pose) -> float:
    turns = (abs(math.remainder(x - y, 360)) for x, y in zip(_angles(a), _angles(b), strict=True))
    shift_m = math.dist(a.position_m, b.position_m) if a.position_m and b.position_m else 0
    return max(*turns, shift_m * _DEG_PER_M)


class UdpTracker:
    """A `rigs.protocols.Tracker` that listens on a port, and hands each datagram to `parse`."""

    def __init__(self, host: str, port: int, parse: Parser, clock: Clock) -> None:
        self.source = f"UDP port {port} on {host}"
        self._parse, self._clock, self._inbox = parse, clock, Inbox(clock)
        self._socket, self._closing = _bound(host, port), threading.Event()
        self._thread = threading.Thread(target=self._listen, name="tracker", daemon=True)
        self._thread.start()

    def poses(self) -> list[Pose]:
        return self._inbox.poses()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._socket.close()

    def _listen(self) -> None:
        # Pausing lets the audio callback run. In a flood, the system drops the excess datagrams.
        while not self._closing.wait(_REST_S):
            select.select([self._socket], [], [], 0.05)
            until_s = time.perf_counter() + _WORK_S
            with suppress(OSError):  # No datagram is left, or on Windows one is too long.
                self._receive()
                while time.perf_counter() < until_s:
                    self._receive()

    def _receive(self) -> None:
        datagram = self._socket.recv(LONGEST + 1)
        if len(datagram) <= LONGEST:
            for pose in self._parse(datagram, self._clock.now()):
                self._inbox.add(pose)


def _bound(host: str, port: int) -> socket.socket:
    listener = None
    try:
        listener = socket.socket(
            socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM
        )
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BACKLOG_BYTES)
        listener.setblocking(False)
        listener.bind((host, port))
    except (OSError, TypeError, ValueError) as error:
        if listener:
            listener.close()
        code = getattr(error, "errno", None)
        if code == errno.EADDRINUSE:
            why = (
                "it is in use. Close the program that listens there, such as another run or a "
                "plug-in, or give the sender and tracker.port another port."
            )
        elif code == errno.EACCES:
            why = "that is not permitted. Give the sender and tracker.port a port above 1023."
        else:
            why = f"{error}. Set tracker.host to an address of this computer, not the sender's."
        raise RigSetupError(f"Cannot listen on UDP port {port} on {host!r}: {why}") from None
    return listener
