"""Numato USB relay boards. Channels are counted from 1, so channel 1 is the board's `relay 0`.

Every switch is read back, which confirms the firmware's state but not the contact.

Tested against an emulator written from the vendor's sample code and library. Not tested on
hardware.
"""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field

from rigs.common.cleanup import on_error
from rigs.common.relays import RelayBoard, RelaySettings
from rigs.protocols import Context, Driver, Emulator, RigError, RigSetupError

_LETTERS = "0123456789ABCDEFGHIJKLMNOPQRSTUV"
_MOST = {1: len(_LETTERS), 2: 64, 3: 1000}
_REPLY_S = 1.0
_QUIET_S = 0.1
_TRIES = 2


class NumatoSettings(RelaySettings):
    """A Numato relay board on a serial port."""

    baud: int = Field(default=19200, gt=0)
    """The baud rate."""
    digits: Literal[1, 2, 3] = 1
    """The width of a relay's number in commands: 1 for boards of up to 32 relays, 2 for the
    64-relay board, and 3 for the USBR model."""


class Numato(RelayBoard):
    def __init__(self, settings: NumatoSettings, context: Context) -> None:
        super().__init__(settings, context, _MOST[settings.digits])
        self._settings = settings
        self._heard = ""
        with on_error(BaseException, self.close):
            # This invalidates half a line left by a killed run, which a bare CR would execute.
            self._ask("ver")
            for channel in context.channels:
                if all(self._read(int(channel)) is None for _ in range(_TRIES)):
                    raise RigSetupError(
                        f"No Numato board on {settings.port} reports relay {channel}: it sent "
                        f"{self._heard or 'nothing'}. Check `port`, `digits` and `channel`."
                    )

    def _switch(self, relay: int, closed: bool) -> None:
        state = "on" if closed else "off"
        for _ in range(_TRIES):
            self._ask(f"relay {state} {self._name(relay)}")
            if self._read(relay) == state:
                return
        raise RigError(
            f"The Numato board on {self._settings.port} did not confirm relay {relay} {state}: "
            f"it sent {self._heard or 'nothing'}. Check its cable and power, then run again."
        )

    def _read(self, relay: int) -> str | None:
        words = self._ask(f"relay read {self._name(relay)}")
        return words[0] if words in (["on"], ["off"]) else None

    def _name(self, relay: int) -> str:
        digits = self._settings.digits
        return _LETTERS[relay - 1] if digits == 1 else f"{relay - 1:0{digits}}"

    def _ask(self, command: str) -> list[str] | None:
        """The words between the command's echo and the prompt, or None without both."""
        self._link.read(0)
        self._link.write(f"{command}\r".encode())
        deadline = self._clock.now() + _REPLY_S
        text = ""
        while (left := deadline - self._clock.now()) > 0:
            # A prompt without our echo is stale if more follows, and garbled otherwise.
            data = self._link.read(min(left, _QUIET_S) if text.endswith(">") else left)
            text += data.decode("ascii", "replace")
            self._heard = repr(text[-80:]) if text else ""
            result, prompt, _ = text.partition(command)[2].partition(">")
            if prompt:
                return result.split()
            if not data:
                break
        return None


def _emulate(settings: NumatoSettings, context: Context, speeds: Mapping[str, float]) -> Emulator:
    from rigs.emulators.relays import NumatoEmulator

    return NumatoEmulator(context.clock, _MOST[settings.digits], settings.digits)


DRIVER = Driver(NumatoSettings, Numato, _emulate, role="switch")
