"""Byte connections to a serial port or an emulator, and lines of text read from them."""

import errno
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Annotated

from pydantic import Field

from rigs.protocols import Clock, Emulator, Link, RigError, RigSetupError

Port = Annotated[str, Field(min_length=1)]

_SERIAL_SLICE_S = 0.02
_WRITE_TIMEOUT_S = 2.0
_EMULATED_STEP_S = 0.005
_LONGEST_LINE = 4096

Tap = Callable[[bool, bytes], None]
"""Is told whether bytes are sent (True) or received, and the bytes, which may be none."""
_NEW_TAP: ContextVar[Callable[[], Tap]] = ContextVar("new_tap", default=lambda: lambda *_: None)


@contextmanager
def tapped(new_tap: Callable[[], Tap]) -> Iterator[None]:
    """Give each link that is opened within the block a tap from `new_tap`, to log its traffic."""
    token = _NEW_TAP.set(new_tap)
    try:
        yield
    finally:
        _NEW_TAP.reset(token)


def serial_ports() -> list[tuple[str, str]]:
    """The device name and description of each serial port of this computer."""
    from serial.tools.list_ports import comports

    return sorted((port.device, port.description) for port in comports())


def port_identities() -> list[tuple[str, str | None, list[str]]]:
    """Each serial port's name, USB vendor and product ID, and texts that may identify its owner."""
    from serial.tools.list_ports import comports

    return [
        (
            port.device,
            None if port.vid is None else f"{port.vid:04x}:{port.pid or 0:04x}",
            [port.description, port.serial_number or ""],
        )
        for port in sorted(comports())
    ]


class SerialLink:
    """A serial port, held exclusively: 8 data bits, no parity, no flow control."""

    def __init__(self, port: str, baud: int, stop_bits: int = 1) -> None:
        import serial

        self._name = port
        self._tap = _NEW_TAP.get()()
        try:
            # The timeout stays fixed: a change reconfigures the port, which upsets some adapters.
            self._port = serial.Serial(
                port,
                baud,
                stopbits=stop_bits,
                timeout=_SERIAL_SLICE_S,
                write_timeout=_WRITE_TIMEOUT_S,
                exclusive=True,
            )
        except (OSError, ValueError, OverflowError) as error:
            ports = ", ".join(f"{name} ({about})" for name, about in serial_ports()) or "none"
            raise RigSetupError(
                f"Serial port {port} {_why_closed(error)}. Ports on this computer: {ports}."
            ) from error

    def write(self, data: bytes) -> None:
        self._tap(True, data)
        try:
            self._port.write(data)
        except OSError as error:
            raise self._gone(error) from error

    def read(self, timeout_s: float) -> bytes:
        deadline = time.perf_counter() + timeout_s
        try:
            data = self._port.read(self._port.in_waiting)
            while not data and time.perf_counter() < deadline:
                data = self._port.read(1)
        except OSError as error:
            raise self._gone(error) from error
        self._tap(False, data)
        return data

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    def _gone(self, error: OSError) -> RigError:
        return RigError(
            f"Serial port {self._name} has stopped working ({error}). "
            "Check its cable and the controller's power, then run again."
        )


def _why_closed(error: Exception) -> str:
    code = getattr(error, "errno", None)
    # On Windows pyserial gives the cause only as text, and a port in use is "access denied".
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        return "does not exist. Plug the controller in, or correct `port`"
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return "is in use. Close the other program that has it open"
    if code in (errno.EACCES, errno.EPERM):
        return "is not open to this user. Join its group (dialout or uucp) and log in again"
    return f"cannot be opened ({error}). Check `port` and `baud`"


class EmulatedLink:
    """A connection to an emulator, which waits on the emulator's clock."""

    def __init__(self, emulator: Emulator, clock: Clock) -> None:
        self._emulator = emulator
        self._clock = clock
        self._open = True
        self._tap = _NEW_TAP.get()()
        emulator.connect()

    def write(self, data: bytes) -> None:
        self._require_open()
        self._tap(True, data)
        self._emulator.receive(data)

    def read(self, timeout_s: float) -> bytes:
        self._require_open()
        deadline = self._clock.now() + timeout_s
        while not (data := self._emulator.poll()) and (left := deadline - self._clock.now()) > 0:
            self._clock.sleep(min(left, _EMULATED_STEP_S))
        self._tap(False, data)
        return data

    def close(self) -> None:
        self._open = False

    def _require_open(self) -> None:
        if not self._open:
            raise RigError("The connection to the emulator is closed. Open the controller again.")


class LineReader:
    """Splits what a link delivers at any of the bytes in `ends`, and skips empty lines."""

    def __init__(self, link: Link, clock: Clock, ends: bytes = b"\r\n") -> None:
        self._link = link
        self._clock = clock
        self._end = re.compile(b"[" + re.escape(ends) + b"]")
        self._buffer = b""

    def read(self, deadline: float) -> str | None:
        """The next whole line, stripped, or None once the clock has reached `deadline`.

        A deadline in the past gives what has already arrived. Half a line is kept for later.
        """
        expired = False
        while True:
            while end := self._end.search(self._buffer):
                line, self._buffer = self._buffer[: end.start()], self._buffer[end.end() :]
                if text := line.decode("ascii", "replace").strip():
                    return text
            if expired:
                return None
            left = deadline - self._clock.now()
            data = self._link.read(max(left, 0))
            self._buffer = self._buffer[-_LONGEST_LINE:] + data
            expired = left <= 0 or not data
