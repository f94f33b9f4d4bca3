"""Axis letters and G-code words, which GRBL and Marlin share."""

import math
from collections.abc import Mapping, Sequence

from rigs.protocols import RigSetupError

FIND_ZERO = "Home it, or confirm where it stands, before it moves again."
FEED_STEP = 0.001 / 60
"""The resolution of a feed rate (an F word), in machine units a second."""


class Axes:
    """Translates between a campaign's channels, in either case, and a firmware's capitals."""

    def __init__(self, firmware: str, channels: Sequence[str], available: str) -> None:
        self._firmware = firmware
        self._channels = {channel.upper(): channel for channel in channels}
        self.letters = tuple(self._channels)
        if len(self.letters) < len(set(channels)):
            raise RigSetupError(
                f"Two of the channels {', '.join(channels)} are the same axis of this {firmware} "
                "controller. Give each axis its own letter."
            )
        self.require(available)

    def require(self, available: str) -> None:
        for letter, channel in self._channels.items():
            if letter not in list(available):
                raise RigSetupError(
                    f"This {self._firmware} controller has no axis {channel!r}. "
                    f"Set `channel` to one of {', '.join(available)}."
                )

    def lettered(self, values: Mapping[str, float]) -> dict[str, float]:
        """Check positions by channel, and return them by axis letter."""
        for channel, value in values.items():
            if channel.upper() not in self.letters or not math.isfinite(value):
                raise RigSetupError(
                    f"{channel} = {value} is not a position of this {self._firmware} controller. "
                    f"Give finite numbers for {', '.join(self._channels.values())}."
                )
        return {channel.upper(): value for channel, value in values.items()}

    def chosen(self, channels: Sequence[str]) -> list[str]:
        """The letters of some of the channels."""
        return list(self.lettered(dict.fromkeys(channels, 0)))

    def named(self, values: Mapping[str, float]) -> dict[str, float]:
        """Positions by channel, as the campaign spells it."""
        return {channel: values[letter] for letter, channel in self._channels.items()}


def words(values: Mapping[str, float]) -> str:
    # Three decimals keep six axes and a feed inside GRBL's line of 80 characters.
    return " ".join(f"{letter}{value:z.3f}" for letter, value in values.items())
