"""What a GRBL-family board says about itself: its make, axes, settings and units."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rigs.drivers.grbl.dialogue import Dialogue
from rigs.protocols import RigError, RigSetupError

AXES = "XYZABC"
REPORT_ROUNDING = 0.002  # covers the four decimals of a report in inches
_ASSUMED_STEP = 0.05
_ALWAYS_ON = 255  # as $1; any less is the milliseconds until idle motors switch off
_SLOWEST_FEED = 1.0  # MINIMUM_FEED_RATE, in units a minute
# Steps a second. A step lasts at most eight periods of a 16-bit timer, at 16 MHz or at 20 MHz.
_SLOWEST_STEPS, _SLOWEST_FLUIDNC_STEPS = 16e6 / 8 / 0xFFFF, 20e6 / 8 / 0xFFFF


@dataclass(frozen=True)
class Firmware:
    """A board's identity and settings, for the axis letters in `channels`."""

    channels: tuple[str, ...]
    identity: str = ""
    """The answer to ``$I``."""
    numbers: Mapping[int, float] = field(default_factory=dict)
    """The ``$`` settings."""

    @property
    def fluidnc(self) -> bool:
        return "FluidNC" in self.identity

    @property
    def grblhal(self) -> bool:
        return "grblHAL" in self.identity or 384 in self.numbers

    @property
    def letters(self) -> str:
        """The axes, in the order of reports and settings."""
        found = re.search(r"\[AXS:\d+:([A-Z]+)\]", self.identity)
        return found[1] if found else AXES

    def flag(self, setting: int, bit: int = 0) -> bool:
        return bool(int(self.numbers.get(setting, 0)) >> bit & 1)

    def axis_flag(self, setting: int, channel: str) -> bool:
        return self.flag(setting, self.letters.index(channel))

    def axis_number(self, x_setting: int, channel: str) -> float:
        """A channel's value of a setting that each axis has; 0 if the board lists none."""
        return self.numbers.get(x_setting + self.letters.index(channel), 0)

    def step(self, channel: str) -> float:
        """One motor step plus the rounding of a report, in machine units."""
        steps = self.axis_number(100, channel)
        return (1 / steps if steps > 0 else _ASSUMED_STEP) + REPORT_ROUNDING

    def speeds(self, channel: str) -> tuple[float, float]:
        """The slowest and fastest in machine units a second. A feed beyond them is clamped."""
        slowest, steps = _SLOWEST_FEED / 60, self.axis_number(100, channel)
        if steps > 0 and not self.grblhal:
            rate = _SLOWEST_FLUIDNC_STEPS if self.fluidnc else _SLOWEST_STEPS
            slowest = max(slowest, rate / steps)
        return slowest, self.axis_number(110, channel) / 60 or math.inf

    def near(
        self, a: Mapping[str, float], b: Mapping[str, float], tolerance: float | None = None
    ) -> bool:
        """Whether two positions agree, by default to one motor step."""
        return all(abs(a[c] - b[c]) <= (tolerance or self.step(c)) for c in self.channels)

    def values(self, numbers: list[str]) -> dict[str, float]:
        """The channels' part of a reported vector, in machine units."""
        texts = dict(zip(self.letters, numbers, strict=False))
        if not texts.keys() >= set(self.channels):
            raise RigError(f"The GRBL controller sent too few axes: {numbers}. Check its cable.")
        # $13=1 gives inches with four decimals; rotary axes keep degrees with three.
        inches = self.flag(13)
        return {
            c: float(texts[c]) * (25.4 if inches and (c in "XYZ" or texts[c][-4] != ".") else 1)
            for c in self.channels
        }

    def power_command(self, on: bool, letters: Sequence[str]) -> str | None:
        """The command that switches those motors, or None if they switch off when idle."""
        if self.fluidnc:
            if others := [c for c in self.channels if c not in letters]:
                raise RigSetupError(
                    f"FluidNC switches all its motors together, so {', '.join(others)} would go "
                    "limp too. Set `motor_off` on every axis of this controller, or on none."
                )
            return "$ME" if on else "$MD"
        if self.numbers.get(1, _ALWAYS_ON) >= _ALWAYS_ON:
            raise RigSetupError(
                f"This GRBL controller keeps its motors powered ($1={_ALWAYS_ON}). Set $1=25, so "
                "that they switch off 25 ms after each move, or remove `motor_off`."
            )
        if any(self.axis_flag(37, c) for c in letters):
            raise RigSetupError(
                f"This grblHAL controller keeps motors powered ($37={self.numbers[37]:g}). "
                f"Clear the bits of {', '.join(letters)} in $37, or remove `motor_off`."
            )
        return None


def read_firmware(board: Dialogue, channels: tuple[str, ...]) -> Firmware:
    # "$I" goes first, so that half a line left by a killed run is rejected and not run.
    identity = "\n".join(board.query("$I"))
    board.settle()
    settings = (re.match(r"\$(\d+)=(-?\d+(\.\d*)?)(\s|$)", line) for line in board.query("$$"))
    return Firmware(channels, identity, {int(s[1]): float(s[2]) for s in settings if s})
