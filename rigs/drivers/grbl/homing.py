"""Where each firmware's homing leaves the count, and which targets the switch rules out.

Sources: `limits.c` of GRBL 1.1h, `machine_limits.c` of grblHAL, `Homing.cpp` of FluidNC.
"""

import re
from contextlib import suppress
from dataclasses import dataclass

from rigs.drivers.grbl.dialogue import Dialogue
from rigs.drivers.grbl.firmware import Firmware
from rigs.protocols import RigSetupError

STOCK_HOMING = (
    "A stock GRBL homes Z first, then X and Y, so it cannot home with only an X switch. Rebuild it "
    "with HOMING_CYCLE_0 set to X alone and no other cycle, or set $22=0 and set the zero by hand. "
    "If every axis has a switch, check its wiring and $23."
)
_HAL_CYCLES = range(44, 50)  # each setting holds the axes of one homing pass
_HAL_ZERO_AT_REST = 3  # the bit of $22 that makes the count 0 after the pull-off
# Limits count as written in MPos if they then overlap the travel by this fraction more. A turntable
# with limits of +-180 about a mark up to 45 degrees behind its switch stays below this.
_CLEARLY_BETTER = 0.25


@dataclass(frozen=True)
class HomeSwitch:
    """One axis's home switch. Positions are machine positions (MPos) after homing."""

    channel: str
    toward: int
    """1 if homing raises the count, -1 if it lowers it."""
    rest: float
    pull_off: float
    travel: float

    @property
    def trip(self) -> float:
        return self.rest + self.toward * self.pull_off

    @property
    def far_from_zero(self) -> bool:
        """Whether the board's own zero is elsewhere than at the switch or its pull-off."""
        return abs(self.trip) > self.pull_off + 1e-6

    def suits_the_count(self, limits: tuple[float, float] | None) -> bool:
        """Whether `limits` were evidently written in the board's MPos, and not from the switch."""

        def overlap(low: float, high: float, switch: float) -> float:
            ends = switch, switch - self.toward * self.travel
            return max(0, min(high, max(ends)) - max(low, min(ends)))

        if limits is None:
            return False
        gain = overlap(*limits, self.trip) - overlap(*limits, 0)
        return gain > _CLEARLY_BETTER * min(self.travel, limits[1] - limits[0])

    def zero(self, limits: tuple[float, float] | None, last: float | None) -> float:
        """The MPos that becomes position 0 after homing, which is normally the switch.

        A campaign that has already moved with limits in the board's MPos must finish that way,
        since its `offset` cannot change. A `last` position at the pull-off does not count as such a
        move, as homing alone leads there.
        """
        if limits and last is not None and self.suits_the_count(limits):
            moved = abs(last + self.toward * self.pull_off) > self.pull_off / 2
            if moved and limits[0] - self.pull_off <= last <= limits[1] + self.pull_off:
                return 0.0
        return self.trip

    def require_limits_from_switch(self, limits: tuple[float, float] | None) -> None:
        if limits and self.suits_the_count(limits):
            raise RigSetupError(
                f"The {self.channel} axis spans machine positions {limits[0]:g} to {limits[1]:g}, "
                f"as if its home switch were at {self.trip:g}, where the board counts it. After "
                f"homing, position 0 is the switch. Add {-self.trip:g} to the axis's `offset` to "
                "reach the same places. The move was not made."
            )

    def require_clear(
        self, firmware: Firmware, target: float, offset: float, limits: tuple[float, float] | None
    ) -> None:
        """Refuse a position that the board would answer with an alarm at this switch.

        `offset` is MPos minus position. With hard and soft limits off, a cam may pass the switch.
        """
        place = self.trip - offset
        past = self.toward * (target - place)
        if firmware.flag(21):
            blocked = past > -firmware.step(self.channel) / 2
        else:
            blocked = firmware.flag(20) and past > 0
        if not blocked:
            return
        span = f" (now {limits[0]:g} to {limits[1]:g})" if limits else ""
        raise RigSetupError(
            f"{self.channel} = {target:g} would drive onto the home switch, which trips at machine "
            f"position {place:zg}. The move was not made. Change `offset` or `limits` so that "
            f"machine positions{span} stay {'below' if self.toward > 0 else 'above'} {place:zg}, "
            "or home the other way ($23). If the table can pass the switch, turn the board's "
            "limits off ($20=0, $21=0)."
        )


def read_switches(board: Dialogue, firmware: Firmware) -> dict[str, HomeSwitch]:
    """The switches of the channels that ``$H`` homes, as far as the board's settings tell."""
    if not firmware.flag(22):
        return {}
    found = (
        _configured(board, firmware, channel) if firmware.fluidnc else _numbered(firmware, channel)
        for channel in firmware.channels
    )
    return {switch.channel: switch for switch in found if switch}


def _numbered(firmware: Firmware, channel: str) -> HomeSwitch | None:
    if 44 in firmware.numbers and not any(firmware.axis_flag(n, channel) for n in _HAL_CYCLES):
        return None
    toward = -1 if firmware.axis_flag(23, channel) else 1
    pull_off, travel = firmware.numbers.get(27, 0), firmware.axis_number(130, channel)
    rest = -pull_off if toward > 0 else pull_off - travel
    # Option Z is GRBL's HOMING_FORCE_SET_ORIGIN.
    if firmware.flag(22, _HAL_ZERO_AT_REST) or re.search(r"\[OPT:[^,\]]*Z", firmware.identity):
        rest = 0
    return HomeSwitch(channel, toward, rest, pull_off, travel)


def _configured(board: Dialogue, firmware: Firmware, channel: str) -> HomeSwitch | None:
    def item(name: str, default: float) -> float:
        path = f"$/axes/{channel.lower()}/{name}"
        for line in board.query(path):
            key, _, text = line.lower().partition("=")
            if key == path:
                with suppress(ValueError):
                    return float({"true": "1", "false": "0"}.get(text, text))
        return default

    if item("homing/cycle", 0) < 1:
        return None
    return HomeSwitch(
        channel,
        toward=1 if item("homing/positive_direction", 1) else -1,
        rest=item("homing/mpos_mm", 0),
        pull_off=item("motor0/pulloff_mm", 1),
        travel=firmware.axis_number(130, channel),
    )
