"""Where a Marlin axis can go: its whole steps, its speeds, its shortest move and its home switch.

Positions are in machine units, and a span is the lowest and the highest of them.
"""

import math
from typing import TypeAlias

from rigs.common.gcode import FEED_STEP
from rigs.common.speeds import settable

Span: TypeAlias = tuple[float, float]

ANYWHERE: Span = (-math.inf, math.inf)
PRINTED = 0.0051
"""How far a number that Marlin prints, with two decimals, may be from its value."""
SHORTEST_STEPS = 8
"""Marlin drops a move of under 6 steps, and rounding can take one off each end."""
_BACK_OFF = 10.0  # HOMING_BACKOFF_POST_MM is a few units at most
_SLOWEST_STEPS = 32  # a second, on an 8-bit board


def steps_per_unit(printed: float) -> float:
    """Restore the decimals that ``M92`` leaves out, if a turn is whole hundreds of steps."""
    geared = round(printed * 3.6) / 3.6
    return geared if geared and abs(geared - printed) < PRINTED else printed


def held_speed(speed: float, steps: float | None, fastest: float) -> float:
    """The speed that Marlin would hold, which is a whole number of steps a second.

    Speeds are in machine units a second, and `steps` is the number of steps in one unit.
    """
    if not steps:
        return settable(speed, fastest=fastest, step=FEED_STEP)
    return settable(speed, slowest=_SLOWEST_STEPS / steps, fastest=fastest, step=1 / steps)


def feed_for(held: float, steps: float | None) -> float:
    """The feed that gives a `held_speed`: just under it, since Marlin rounds the step rate up."""
    return 60 * (held - 0.1 / steps if steps else held)


def within(position: float, span: Span, slack: float = 0.0) -> bool:
    return span[0] - slack <= position <= span[1] + slack


def detour(start: float, target: float, steps: float, room: Span) -> float | None:
    """A place to go first, so that no leg of a short move is dropped. None if there is no room.

    It lies behind the start if it can, which keeps the direction of arrival against backlash.
    """
    reach = math.copysign(SHORTEST_STEPS / steps, target - start)
    return next((at for at in (start - reach, target + reach) if within(at, room)), None)


def switch_position(homed_at: float, travel: Span | None) -> float:
    """The firmware's position of its home switch, from where ``G28`` ended and the endstops."""
    if travel is None or not within(homed_at, travel):
        return homed_at
    end = min(travel, key=lambda at: abs(at - homed_at))
    return end if abs(end - homed_at) <= _BACK_OFF else homed_at


def fits_firmware_count(limits: Span, switch: float, travel: Span | None) -> bool:
    """Whether a campaign's limits could be meant in the firmware's count, not from the switch."""
    low, high = travel or ((0, switch) if switch > 0 else (switch, math.inf))
    return abs(switch) > PRINTED and min(high, limits[1]) - max(low, limits[0]) > PRINTED
