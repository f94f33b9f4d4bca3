"""Where a Marlin axis can go: its whole steps, its shortest move and its home switch.

Positions are in machine units, and a span is the lowest and the highest of them.
"""

import math
from typing import TypeAlias

Span: TypeAlias = tuple[float, float]

ANYWHERE: Span = (-math.inf, math.inf)
PRINTED = 0.0051
"""How far a number that Marlin prints, with two decimals, may be from its value."""
SHORTEST_STEPS = 8
"""Marlin drops a move of under 6 steps, and rounding can take one off each end."""
_BACK_OFF = 10.0  # HOMING_BACKOFF_POST_MM is a few units at most


def steps_per_unit(printed: float) -> float:
    """Restore the decimals that ``M92`` leaves out, if a turn is whole hundreds of steps."""
    geared = round(printed * 3.6) / 3.6
    return geared if geared and abs(geared - printed) < PRINTED else printed


def within(position: float, span: Span, slack: float = 0.0) -> bool:
    return span[0] - slack <= position <= span[1] + slack


def detour(start: float, target: float, steps: float, room: Span) -> float | None:
    """A place to go first, so that no leg of a short move is dropped. None if there is no room.

    It lies behind the start if it can, which keeps the direction of arrival against backlash.
    """
    reach = math.copysign(SHORTEST_STEPS / steps, target - start)
    return next((at for at in (start - reach, target + reach) if within(at, room)), None)


def switch_position(homed_at: float, travel: Span | None) -> float:
    """What the firmware calls its home switch, given where ``G28`` ended and the soft endstops."""
    if travel is None or not within(homed_at, travel):
        return homed_at
    end = min(travel, key=lambda at: abs(at - homed_at))
    return end if abs(end - homed_at) <= _BACK_OFF else homed_at


def fits_firmware_count(limits: Span, switch: float, travel: Span | None) -> bool:
    """Whether a campaign's limits could be meant in the firmware's count, not from the switch."""
    low, high = travel or ((0, switch) if switch > 0 else (switch, math.inf))
    return abs(switch) > PRINTED and min(high, limits[1]) - max(low, limits[0]) > PRINTED
