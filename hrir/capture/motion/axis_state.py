"""The saved position of an axis, and whether it still holds when its controller is reopened."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from hrir.campaign.model import Axis
from rigs.protocols import Origin

TOLERANCE = {True: 0.25, False: 0.002}
"""Degrees and metres by which a read-back may be off, unless the axis has its own."""

Datum: TypeAlias = Literal["switch", "mark", "hand"]


@dataclass(frozen=True)
class Zero:
    """What an axis's machine position is counted from. Lengths are in machine units."""

    name: str = ""
    """An identifier, which differs between any two zeros that may lie in different places."""
    datum: Datum = "switch"
    """How the zero is found again: by homing to a ``switch``, or by a person at a ``mark``.
    ``hand`` is a mark that was set although the axis has a switch."""
    shift: float = 0.0
    """The controller's count at machine position 0."""
    mark: float = 0.0
    """The machine position of the zero mark."""


@dataclass(frozen=True)
class AxisRecord:
    """The record of one axis's position, in the controller's own count."""

    count: float
    """The controller's last read-back at rest."""
    zero: Zero = Zero()
    target: float | None = None
    """The count that the axis was then sent to, if its arrival was not recorded."""
    sure: bool = True
    """False from a reset, an alarm or a stop without a ramp until the zero is found again."""
    exact: bool = True
    """False if moves may have gone unrecorded, so that only the controller can tell."""
    stamp: int = 0
    """Unix time in nanoseconds, forced to increase, which orders the records of one axis."""

    @property
    def machine(self) -> float:
        return self.count - self.zero.shift


AxisStatus: TypeAlias = Literal["counted", "moved", "remembered", "new", "lost"]
"""``counted``: the controller knows where the axis is. ``moved``: so it says, but something
unrecorded has moved or zeroed it. ``remembered``: only the record knows. ``new``: there is no
record, and the controller has just started. ``lost``: nothing knows."""


def axis_status(
    axis: Axis, record: AxisRecord | None, origin: Origin, count: float, can_home: bool
) -> AxisStatus:
    """Compare a saved record with the origin and count of a controller that was just opened."""
    if record is None:
        return "counted" if origin == "kept" else "lost" if origin == "lost" else "new"
    if not record.sure:
        return "lost"
    if not record.exact:
        return "counted" if origin == "kept" else "lost"
    low, high = sorted([record.count, record.count if record.target is None else record.target])
    if origin == "kept":
        return "counted" if near(axis, count, min(max(count, low), high)) else "moved"
    # A board that can home may start up locked; any other is locked by an accident.
    if not near(axis, low, high) or (origin == "lost" and not can_home):
        return "lost"
    return "remembered"


def tolerance_of(axis: Axis) -> float:
    return axis.tolerance or TOLERANCE[axis.angular]


def near(axis: Axis, a: float, b: float) -> bool:
    """Whether two machine positions agree."""
    return abs(a - b) <= tolerance_of(axis) * abs(axis.scale) + 1e-9


def machine_position(axis: Axis, value: float) -> float:
    return float(axis.offset + axis.scale * value) + 0.0


def machine_unit(axis: Axis) -> str | None:
    """The name of what the machine counts in, if the axis's scale tells it."""
    units = {"deg": 1} if axis.angular else {"m": 1, "cm": 100, "mm": 1000, "inches": 39.37}
    return next((u for u, scale in units.items() if abs(abs(axis.scale) / scale - 1) < 1e-3), None)


def value_of(axis: Axis, machine: float) -> float:
    return (machine - axis.offset) / axis.scale + 0.0
