"""The interfaces that a driver implements, and the context that hrir gives it."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol, runtime_checkable

from pydantic import BaseModel, ConfigDict

from rigs.errors import HrirError


class RigError(HrirError):
    """A controller failed; the message says what happened and the next step."""


class RigSetupError(RigError):
    """The settings name a port, channel or feature that is not there. Nothing has moved."""


class Settings(BaseModel):
    """The base class of a driver's keys in a ``[controller.NAME]`` or ``[tracker]`` table."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Clock(Protocol):
    def now(self) -> float:
        """Monotonic seconds."""

    def sleep(self, seconds: float) -> None: ...


class WallClock:
    def now(self) -> float:
        # On Windows before Python 3.13, time.monotonic ticks only every 15.6 ms.
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0))


class VirtualClock:
    """A clock that advances only in `sleep`, so that an emulated rig needs no real time."""

    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._now += max(seconds, 0)


class Link(Protocol):
    """An open byte connection. Its methods raise `RigError` once the device is gone."""

    def write(self, data: bytes) -> None: ...

    def read(self, timeout_s: float) -> bytes:
        """Return bytes as soon as any have arrived, or empty bytes after the timeout."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Context:
    """What the host gives a driver besides its settings."""

    channels: tuple[str, ...]
    """The axis or relay names that the campaign uses on this controller."""
    clock: Clock = field(default_factory=WallClock)
    link: Link | None = None
    """A connection to use in place of the one that the settings name, such as an emulator's."""
    ask: Callable[[str], None] | None = None
    """Shows the operator a request and waits until it is done. None when there is no terminal."""
    folder: Path = Path()
    """The folder that relative paths in the settings start from."""
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The lowest and highest position of each channel, in machine units."""
    last: Mapping[str, float] = field(default_factory=dict)
    """Where an earlier command last sent each channel, in machine units."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Each channel's machine unit, such as ``deg`` or ``cm``, where it has a name."""
    guided: tuple[str, ...] = ()
    """The channels that a tracked subject sets, for which the operator gets no request."""


Origin = Literal["kept", "blank", "restarted", "lost"]
"""How far a controller's position can be trusted.

``kept``: no sign of a reset. ``blank``: it reads zero, as it would after a restart that nobody
saw. ``restarted``: it has just started, and calls wherever it stands zero. ``lost``: it is in an
alarm, or stopped without a ramp, and needs `home` or `zero`.
"""


class Positioner(Protocol):
    """An open controller. Positions are in the machine's units, by channel, and never wrap."""

    @property
    def origin(self) -> Origin:
        """Becomes ``kept`` after `home` or `zero`."""

    @property
    def can_home(self) -> bool: ...

    def position(self) -> dict[str, float]:
        """Read the position anew. Raises `RigError` if the controller has reset since last
        asked."""

    def start_move(self, targets: Mapping[str, float]) -> None:
        """Begin an absolute move of the given channels together, and return at once."""

    def finish_move(self, timeout_s: float) -> dict[str, float]:
        """Wait until every channel rests on its target, and return the position that is read back.

        Raises `RigError` if that does not happen within `timeout_s`.
        """

    def home(self, timeout_s: float) -> None:
        """Run the homing cycle. Position 0 is then where the switch trips, whatever it was
        before."""

    def zero(self, positions: Mapping[str, float]) -> None:
        """Declare where the given channels stand now, and clear any alarm. Moves nothing.

        A device that can only call its place 0 raises `RigSetupError` for any other position.
        """

    def stop(self) -> None:
        """End any motion, keeping the position if possible. Safe at any moment, also at rest.

        It may be interrupted, and is then called again.
        """

    def close(self) -> None:
        """Release the connection. Never raises."""


@runtime_checkable
class Powered(Protocol):
    """A positioner that can switch its motors off for a silent take."""

    def power(self, on: bool, channels: Sequence[str]) -> None:
        """Keeps the position. Raises `RigSetupError` if this device cannot do it."""


@runtime_checkable
class Paced(Protocol):
    """A positioner that can hold a speed, as continuous rotation needs. Speeds are positive."""

    def steady_speed(self, channel: str, speed: float) -> float:
        """The speed, in machine units a second, that the device would hold if asked for this one.

        It is the nearest that is not faster, unless the device cannot go so slowly.
        """

    def start_turn(self, channel: str, target: float, speed: float) -> None:
        """Begin one absolute move at `steady_speed`, and return at once.

        `finish_move` or `stop` ends it, and later moves have their usual speed again.
        """

    def passing(self, channel: str) -> float | None:
        """The channel's position during a turn, without waiting; None if the device cannot tell.

        It must be a measured position, never the target or an estimate. Raises `RigError` after a
        reset or an alarm, even on a device that reports no position.
        """


@runtime_checkable
class Ramped(Protocol):
    """A positioner that can report its acceleration, for run-ups and deadlines."""

    def acceleration(self, channel: str) -> float:
        """In machine units a second squared, of a move of this channel alone; infinite if unknown.

        It moves nothing, and may be called during a move.
        """


class Switch(Protocol):
    """An open relay board, which connects one speaker at a time."""

    def select(self, channel: str | None) -> None:
        """Open every relay in use, then close `channel`'s, and wait for the contacts to settle."""

    def close(self) -> None:
        """Release the connection. Never raises."""


@dataclass(frozen=True)
class Pose:
    """A head's orientation and position in the tracker's own frame.

    That frame's vertical is the room's, and its zero may be anywhere. The head is turned by yaw,
    then nodded by pitch, then tilted by roll.
    """

    time_s: float
    """When it arrived, on the context's clock."""
    yaw_deg: float
    """Positive to the left."""
    pitch_deg: float
    """Positive with the nose up."""
    roll_deg: float
    """Positive with the right ear down."""
    position_m: tuple[float, float, float] | None = None
    """x ahead, y left and z up; None if the tracker gives none."""
    may_be_stale: bool = False
    """Whether the sender repeats its last pose when it loses the head, as OpenTrack does."""


class Tracker(Protocol):
    """An open head tracker."""

    @property
    def source(self) -> str:
        """Where its poses are expected, for messages: such as ``UDP port 4242 on 127.0.0.1``."""

    def poses(self) -> list[Pose]:
        """The poses that have arrived since the last call, oldest first. Does not wait."""

    def close(self) -> None:
        """Release the port. Never raises."""


class Emulator(Protocol):
    """A simulated device. It speaks the real protocol, and knows where its motors really are."""

    def receive(self, data: bytes) -> None:
        """Take bytes from the host."""

    def poll(self) -> bytes:
        """What the device has sent up to the clock's present."""

    def connect(self) -> None:
        """The host has opened the port."""

    def truth(self, channel: str) -> float:
        """Where the motor really stands, in machine units, whatever the firmware believes.

        For a relay, 1 if it is closed and 0 if it is open.
        """


@dataclass(frozen=True)
class Driver:
    """What a value of ``driver =`` in a campaign file stands for."""

    settings: type[Settings]
    """The pydantic model of the driver's keys."""
    open: Callable[[Any, Context], Any]
    """Connect with the validated settings, without moving anything.

    It returns a `Positioner`, a `Switch` or a `Tracker`, as `role` says.
    """
    emulate: Callable[[Any, Context, Mapping[str, float]], Emulator] | None = None
    """Make an emulator on the context's clock, given each channel's speed in units a second.

    Where there is none, a rehearsal uses an ideal device in the driver's place. A tracker has none.
    """
    role: Literal["positioner", "switch", "tracker"] = "positioner"
    attended: bool = False
    """Whether a person makes the moves, in which case hrir avoids any that are not needed."""
    longest_turn: float = math.inf
    """How far, in machine units, one `Paced.start_turn` can go without a pause."""
