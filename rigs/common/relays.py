"""What relay boards share: their numbering, and the order of switching."""

import re
from abc import ABC, abstractmethod
from contextlib import suppress

from pydantic import Field

from rigs.common.channels import require_channel
from rigs.links import Port, SerialLink
from rigs.protocols import Context, RigError, RigSetupError, Settings


class RelaySettings(Settings):
    port: Port
    """The serial port, such as /dev/ttyUSB0 or COM3."""
    baud: int = Field(default=9600, gt=0)
    """The baud rate."""
    settle_s: float = Field(default=0.05, ge=0, le=60)
    """The wait for the contacts to settle, after opening and after closing."""


class RelayBoard(ABC):
    """An open board of at most `most` relays; see `rigs.protocols.Switch`."""

    def __init__(self, settings: RelaySettings, context: Context, most: int) -> None:
        for channel in context.channels:
            if not re.fullmatch("[1-9][0-9]{0,3}", channel) or int(channel) > most:
                raise RigSetupError(
                    f"There is no relay {channel!r}. Relays are counted from 1: "
                    f"set `channel` to a number from 1 to {most}."
                )
        self._channels, self._clock = context.channels, context.clock
        self._settle_s = settings.settle_s
        self._link = context.link or SerialLink(settings.port, settings.baud)
        self._closed: dict[str, bool] = {}  # a relay in an unknown state has no entry

    def select(self, channel: str | None) -> None:
        if channel is not None:
            require_channel(channel, self._channels)
        self._bring([other for other in self._channels if other != channel], closed=False)
        if channel is not None:
            self._bring([channel], closed=True)

    def close(self) -> None:
        with suppress(RigError, OSError):
            self._link.close()

    def _bring(self, channels: list[str], closed: bool) -> None:
        if due := [channel for channel in channels if self._closed.get(channel) != closed]:
            for channel in due:
                self._closed.pop(channel, None)
                self._switch(int(channel), closed)
            self._clock.sleep(self._settle_s)
            self._closed.update(dict.fromkeys(due, closed))

    @abstractmethod
    def _switch(self, relay: int, closed: bool) -> None:
        """Set one relay, counted from 1."""
