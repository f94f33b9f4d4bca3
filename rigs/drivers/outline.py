"""Outline ET250-3D, ET250R2-3D and ET50-3D turntables, over UDP.

Moves are relative, in steps of 0.5 degree, and never sent twice. A second program that talks to
the table can hang it until it is switched off and on.

Tested against an emulator written from what four other drivers send, also over UDP on the
loopback interface. Not tested on hardware.
"""

import socket
import time
from collections.abc import Mapping
from functools import reduce
from operator import xor

from pydantic import Field

from rigs.common.turntable import Turntable, TurntableSettings, only_channel
from rigs.protocols import Context, Driver, Emulator, RigError, RigSetupError

_FORWARD, _BACKWARD, _STOP, _READ, _ZERO = range(1, 6)
_MOVING, _STOPPED = 4, 5
_REFUSALS = (b"\x66\x00", b"\x77\x00")
_GAP_S = 0.01
_REPLY_S = 0.5
_TRIES = 5


class OutlineSettings(TurntableSettings):
    """An Outline ET turntable on the network."""

    host: str = Field(min_length=1)
    """The table's IPv4 address or name."""
    command_port: int = Field(default=6667, ge=1, le=65535)
    """The table's UDP port for commands. Some units use 6668."""
    position_port: int = Field(default=6668, ge=1, le=65535)
    """The table's UDP port for position queries."""
    local_port: int = Field(default=6668, ge=0, le=65535)
    """This computer's UDP port, or 0 for any. A fixed one keeps a second run from starting."""


class UdpLink:
    """Datagrams to one table's two ports, and from those alone; see `rigs.protocols.Link`."""

    def __init__(self, settings: OutlineSettings) -> None:
        self._host = settings.host
        try:
            # Connecting sends nothing. It finds the one interface to listen on.
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as route:
                route.connect((settings.host, settings.command_port))
                local, table = route.getsockname()[0], route.getpeername()[0]
        except (OSError, TypeError, ValueError) as error:
            raise RigSetupError(
                f"The Outline table {settings.host!r} cannot be reached ({error}). "
                "Check `host` and this computer's network settings."
            ) from error
        self._commands = table, settings.command_port
        self._positions = table, settings.position_port
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((local, settings.local_port))
        except OSError as error:
            self._socket.close()
            raise RigSetupError(
                f"UDP port {settings.local_port} of this computer cannot be opened ({error}). "
                "Close any other program that talks to the table, or change `local_port`."
            ) from error

    def write(self, data: bytes) -> None:
        try:
            self._socket.sendto(data, self._positions if data[0] == _READ else self._commands)
        except OSError as error:
            raise self._gone(error) from error

    def read(self, timeout_s: float) -> bytes:
        deadline = time.monotonic() + timeout_s
        while True:
            try:
                self._socket.settimeout(max(deadline - time.monotonic(), 0))
                data, sender = self._socket.recvfrom(65535)
                if data and sender in (self._commands, self._positions):
                    return data
            except (TimeoutError, BlockingIOError):
                return b""
            except ConnectionError:
                pass  # how Windows reports that an earlier datagram found a closed port
            except OSError as error:
                raise self._gone(error) from error
            if time.monotonic() > deadline + _GAP_S:
                return b""

    def close(self) -> None:
        self._socket.close()

    def _gone(self, error: OSError) -> RigError:
        return RigError(
            f"The network connection to {self._host} has stopped working ({error}). "
            "Check its cable, then run again."
        )


def parse_position(frame: bytes) -> tuple[float, bool] | None:
    """Degrees, and whether the table moves. None for any other or a garbled datagram."""
    if len(frame) != 7 or reduce(xor, frame) or frame[0] not in (_MOVING, _STOPPED):
        return None
    tenths = int.from_bytes(frame[1:5], "big")
    return (tenths / 10, frame[0] == _MOVING) if tenths < 3600 else None


class _Outline:
    """See `rigs.common.turntable.TableCommands`."""

    step = 0.5

    def __init__(self, settings: OutlineSettings, context: Context) -> None:
        self.name = f"Outline table at {settings.host}"
        self._clock = context.clock
        self._link = context.link or UdpLink(settings)

    def read(self) -> tuple[float, bool]:
        for _ in range(_TRIES):
            if reading := parse_position(self._ask(_READ)):
                return reading
        raise RigError(
            f"The {self.name} gives no readable answer. Check `host`, both ports and its cable. "
            "If another program has talked to it, switch it off and on."
        )

    def turn(self, start: float, amount: float) -> None:
        # With no reply, the move may still be running: only the read-back can tell.
        if self._ask(_FORWARD if amount > 0 else _BACKWARD, round(10 * abs(amount))) in _REFUSALS:
            raise RigError(
                f"The {self.name} refused to turn by {amount:g} deg. "
                "Check that nothing else controls it, then run again."
            )

    def halt(self) -> None:
        self._ask(_STOP)

    def set_zero(self) -> None:
        self._ask(_ZERO)

    def close(self) -> None:
        self._link.close()

    def _ask(self, opcode: int, value: int = 0) -> bytes:
        """Send a command, and give the reply of the length that it calls for; empty if none."""
        self._clock.sleep(_GAP_S)
        deadline = self._clock.now() + _REPLY_S
        while self._clock.now() < deadline and self._link.read(0):
            pass  # late replies to earlier requests
        request = bytes([opcode]) + value.to_bytes(2, "big")
        self._link.write(request + bytes([reduce(xor, request)]))
        while (left := deadline - self._clock.now()) > 0:
            if len(reply := self._link.read(left)) == (7 if opcode == _READ else 2):
                return reply
        return b""


def _open(settings: OutlineSettings, context: Context) -> Turntable:
    only_channel(context)
    return Turntable(_Outline(settings, context), settings, context)


def _emulate(settings: OutlineSettings, context: Context, speeds: Mapping[str, float]) -> Emulator:
    from rigs.emulators.turntables import OutlineEmulator

    return OutlineEmulator(context.clock, speeds.get(only_channel(context), 6.0))


DRIVER = Driver(OutlineSettings, _open, _emulate)
