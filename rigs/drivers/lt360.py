"""The LinearX LT360 turntable, on RS-232. Counter-clockwise raises its angle.

Tested against an emulator written from part of the manual and from what two other drivers send,
also through a pseudo-terminal. Not tested on hardware.
"""

import re
from collections.abc import Mapping
from typing import Literal

from pydantic import Field

from rigs.common.turntable import LONGEST_LEG, PacedTurntable, TurntableSettings, only_channel
from rigs.links import LineReader, Port, SerialLink
from rigs.protocols import Context, Driver, Emulator, RigError, RigSetupError

_REPLY_S = 1.0
_TRIES = 3
_RPM = 6.0  # in degrees a second
_ANGLE = r"[-+]?\d{1,3}\.\d"


class Lt360Settings(TurntableSettings):
    """A LinearX LT360 on a serial port."""

    port: Port
    """The serial port, such as /dev/ttyUSB0 or COM3."""
    baud: int = Field(default=9600, gt=0)
    """The baud rate."""
    stop_bits: Literal[1, 2] = 2
    """The number of stop bits."""
    speed_rpm: float | None = Field(default=None, ge=0.01, le=3)
    """Revolutions a minute. Continuous rotation needs it. Default: the table's setting."""


class _Lt360:
    """See `rigs.common.turntable.PacedCommands`."""

    step = 0.1
    pace: float | None = None

    def __init__(self, settings: Lt360Settings, context: Context) -> None:
        self.name = f"LT360 on {settings.port}"
        self._speed_rpm = settings.speed_rpm
        self._clock = context.clock
        self._link = context.link or SerialLink(settings.port, settings.baud, settings.stop_bits)
        self._lines = LineReader(self._link, self._clock, b"\0\r\n")

    def read(self) -> tuple[float, bool]:
        # In this order, an angle that follows "NO" is one at rest.
        moving = self._insist("Get Moving", "CCW|CW|NO").upper() != "NO"
        previous = None
        for _ in range(_TRIES + 1):  # there is no checksum, so two readings must agree
            angle = float(self._insist("Get Position", _ANGLE)) % 360
            if moving or angle == previous:
                return angle, moving
            previous = angle
        raise RigError(f"The {self.name} gives a different angle each time. Check its cable.")

    def speeds(self) -> tuple[float, float]:
        if not self._speed_rpm:  # the table keeps a turn's speed, and no known command reads it
            raise RigSetupError(
                f"The {self.name} needs a speed to go back to after a continuous turn. "
                "Give its controller `speed_rpm`, from 0.01 to 3."
            )
        return 0.01 * _RPM, self._speed_rpm * _RPM

    def turn(self, start: float, amount: float) -> None:
        # Before every move, since a power cycle may undo them.
        self._insist("Set DisplayPolarity UNIPOLAR", "Ok")
        if rpm := self.pace / _RPM if self.pace else self._speed_rpm:
            self._insist(f"Set Velocity {rpm:.2f}", "Ok")
        end = round(10 * (start + amount)) % 3600 / 10
        # Sent once only: repeated after an overshoot, it would turn the table a full circle.
        self._ask(f"GoTo {'CCW' if amount > 0 else 'CW'} {end:.1f}", ".*")

    def halt(self) -> None:
        self._ask("Set MoveAbort", ".*")

    def set_zero(self) -> None:
        self._ask("Set Origin", ".*")

    def close(self) -> None:
        self._link.close()

    def _insist(self, command: str, pattern: str) -> str:
        for _ in range(_TRIES):
            if reply := self._ask(command, pattern):
                return reply
        raise RigError(
            f"The {self.name} gives no readable answer to {command!r}. "
            "Check its cable and power, `port`, `baud` and `stop_bits`."
        )

    def _ask(self, command: str, pattern: str) -> str | None:
        deadline = self._clock.now() + _REPLY_S
        while self._clock.now() < deadline and self._lines.read(self._clock.now()):
            pass  # late replies to earlier commands
        self._link.write(command.encode() + b"\r")
        while self._clock.now() < deadline and (line := self._lines.read(deadline)):
            if re.fullmatch(pattern, line, re.IGNORECASE):
                return line
        return None


def _open(settings: Lt360Settings, context: Context) -> PacedTurntable:
    only_channel(context)
    return PacedTurntable(_Lt360(settings, context), settings, context)


def _emulate(settings: Lt360Settings, context: Context, speeds: Mapping[str, float]) -> Emulator:
    from rigs.emulators.turntables import Lt360Emulator

    return Lt360Emulator(context.clock, speeds.get(only_channel(context), 9.0))


DRIVER = Driver(Lt360Settings, _open, _emulate, longest_turn=LONGEST_LEG)
