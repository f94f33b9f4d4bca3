"""Checks of the channels and positions that a driver is given."""

import math
from collections.abc import Mapping, Sequence

from rigs.protocols import RigSetupError


def require_channel(channel: str, channels: Sequence[str]) -> None:
    if channel not in channels:
        raise RigSetupError(
            f"Channel {channel!r} is not in use on this controller. "
            f"Choose one of {', '.join(channels)}."
        )


def require_positions(positions: Mapping[str, float], channels: Sequence[str]) -> None:
    for channel, value in positions.items():
        require_channel(channel, channels)
        if not math.isfinite(value):
            raise RigSetupError(f"{channel} = {value} is not a position. Give a finite number.")


def plain(value: float) -> str:
    """A number with up to six decimals, and no exponent, trailing zero or negative zero."""
    return f"{value:z.6f}".rstrip("0").rstrip(".")
