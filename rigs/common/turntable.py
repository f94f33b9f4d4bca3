"""A positioner that never wraps, made from a table that reports its angle modulo 360 degrees.

A move is cut into legs of less than a turn, each in the direction asked. Within a leg every
reading then means one place, however many readings are missed.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Protocol

from pydantic import Field

from rigs.common.cleanup import on_error
from rigs.common.speeds import settable
from rigs.protocols import Context, Origin, RigError, RigSetupError, Settings

LONGEST_LEG = 340.0
_OVERRUN = 5.0  # degrees that a table may coast past its target
_POLL_S = 0.1
_START_S = 2.0  # for this long after a command, a table may still report that it is at rest
_BRAKE_S = 10.0
_NEXT = "Put it on its zero mark with the cables unwound, and set its zero."


class TurntableSettings(Settings):
    tolerance: float = Field(default=0.2, gt=0, le=_OVERRUN)
    """How far the table may stop from its target, in degrees."""


class TableCommands(Protocol):
    """The commands of one make of turntable. Angles are in degrees."""

    name: str
    step: float
    """Moves are multiples of this."""

    def read(self) -> tuple[float, bool]:
        """The angle modulo 360, and whether the table moves. Raises `RigError` after silence."""

    def turn(self, start: float, amount: float) -> None:
        """Begin a turn of less than 360 degrees, sent once only. Positive raises the angle."""

    def halt(self) -> None: ...

    def set_zero(self) -> None: ...

    def close(self) -> None: ...


class PacedCommands(TableCommands, Protocol):
    """The commands of a make whose speed can be set. Speeds are in degrees a second."""

    pace: float | None
    """The speed of the next `turn`; None for the usual one."""

    def speeds(self) -> tuple[float, float]:
        """The step between the speeds that can be set, and the fastest."""


def only_channel(context: Context) -> str:
    """The campaign's name for the table's one axis, whatever it is."""
    if len(context.channels) != 1:
        raise RigSetupError(
            f"A turntable has one axis, but the campaign gives it {len(context.channels)}. "
            "Give each table a controller of its own."
        )
    return context.channels[0]


def _nearest(angle: float, to: float) -> float:
    """`angle` plus the multiple of 360° that brings it closest to `to`."""
    return round(to + math.remainder(angle - to, 360), 6) + 0.0


def choose_turn(
    angle: float, last: float | None, limits: tuple[float, float] | None
) -> tuple[float, bool]:
    """Unwrap the first reading of a table, and say whether the result can be trusted.

    The reading is put in the revolution nearest to `last`, or else in the one within the limits
    that is nearest to zero. A table far from `last` was interrupted on its way there, so its
    revolution is known only if the limits allow just one.
    """
    place = _nearest(angle, last or 0)
    if last is not None and abs(place - last) <= _OVERRUN:
        return place, True
    if limits is None:
        return place, last is None
    lowest = math.ceil((limits[0] - _OVERRUN - place) / 360)
    highest = math.floor((limits[1] + _OVERRUN - place) / 360)
    if lowest <= highest:
        place += 360 * min(max(0, lowest), highest)
    return place, last is None or lowest == highest


class Turntable:
    """An open table; see `rigs.protocols.Positioner`."""

    can_home = False

    def __init__(self, table: TableCommands, settings: TurntableSettings, context: Context) -> None:
        self._table = table
        self._tolerance = settings.tolerance + 1e-6
        self._clock = context.clock
        self._channel = only_channel(context)
        self._at = 0.0  # unwrapped, when last seen at rest
        self._leg = 0.0  # the signed turn under way from there
        self._target: float | None = None
        self._needs_zero = False
        try:
            angle, moving = table.read()
            if moving:  # a move left over from a killed run
                angle = self._brake()
        except BaseException as error:
            self.close()
            if isinstance(error, RigError):
                raise RigSetupError(str(error)) from error
            raise
        self._at, sure = choose_turn(
            angle, context.last.get(self._channel), context.limits.get(self._channel)
        )
        self.origin: Origin = "blank" if angle == 0 else "kept" if sure else "lost"

    def position(self) -> dict[str, float]:
        return {self._channel: self._locate(self._table.read()[0])}

    def start_move(self, targets: Mapping[str, float]) -> None:
        self._start(self._value(targets), LONGEST_LEG)

    def _start(self, target: float | None, longest: float) -> None:
        if self._leg:
            raise RigError(f"The {self._table.name} has an unfinished move. Finish or stop it.")
        self._at = self.position()[self._channel]
        if self._needs_zero or self.origin == "lost":
            raise RigError(f"The {self._table.name} does not know its position. {_NEXT}")
        self._target = target
        self._next_leg(longest)

    def finish_move(self, timeout_s: float) -> dict[str, float]:
        if not self._leg:
            return self.position()
        deadline = self._clock.now() + timeout_s
        with on_error(RigError, self.stop):
            while self._leg:
                self._at, self._leg = self._await_leg(deadline, timeout_s), 0.0
                self._next_leg()
        return {self._channel: self._at}

    def home(self, timeout_s: float) -> None:
        raise RigSetupError(f"The {self._table.name} cannot home. {_NEXT}")

    def zero(self, positions: Mapping[str, float]) -> None:
        if (value := self._value(positions)) is None:
            return
        angle = self._brake() if self._leg else self._table.read()[0]
        if abs(_nearest(angle, value) - value) > self._table.step / 10:
            # An offset kept on the host would be gone, unnoticed, in the next run.
            if abs(math.remainder(value, 360)) > 1e-6:
                raise RigSetupError(
                    f"The {self._table.name} can call its position 0, but not {value:g}. Turn it "
                    "to its own zero mark and set the zero there, with the axis's `offset` at 0."
                )
            self._invalidate("lost")  # in case this is interrupted
            self._table.set_zero()
            angle = self._table.read()[0]
            if abs(math.remainder(angle, 360)) > self._tolerance:
                raise RigError(
                    f"The {self._table.name} reads {angle:g} deg after being set to zero. "
                    "Check its connection, then set the zero again."
                )
        self._at, self._leg, self._target = _nearest(angle, value), 0.0, None
        self.origin, self._needs_zero = "kept", False

    def stop(self) -> None:
        self._target = None
        if not self._leg and not self._table.read()[1]:
            return
        with on_error(RigError, lambda: self._invalidate("lost")):
            angle = self._brake()
        with suppress(RigError):  # the failure is recorded in `origin`
            self._at = self._locate(angle)
        self._leg = 0.0

    def close(self) -> None:
        with suppress(RigError, OSError):
            self._table.close()

    def _next_leg(self, longest: float = LONGEST_LEG) -> None:
        if self._target is None:
            return
        # Measured from the read-back, so that rounding to steps never adds up.
        way, step = self._target - self._at, self._table.step
        legs = math.ceil(abs(way) / longest)
        if legs <= 1:
            self._target = None
        self._leg = round(way / max(legs, 1) / step) * step
        if self._leg:
            with on_error(RigError, self.stop):
                self._table.turn(self._at, self._leg)

    def _await_leg(self, deadline: float, timeout_s: float) -> float:
        end, moved = self._at + self._leg, self._clock.now()
        while True:
            angle, moving = self._table.read()
            now, miss = self._clock.now(), abs(_nearest(angle, end) - end)
            if moving:
                moved = now
            elif miss <= min(self._tolerance, abs(self._leg) / 2):
                return _nearest(angle, end)
            elif now - moved > _START_S:
                if miss <= self._tolerance:
                    return _nearest(angle, end)
                place = self._locate(angle)
                if angle == 0 and place != self._at:
                    self._invalidate("restarted")
                raise RigError(
                    f"The {self._table.name} stands at {place:g} deg instead of {end:g}. Check "
                    "its connection and power, and that nothing blocks it."
                )
            if now >= deadline:
                raise RigError(
                    f"The {self._table.name} did not reach {end:g} deg within {timeout_s:g} s, "
                    "and was told to stop. Check the axis's speed, and that nothing blocks it."
                )
            self._clock.sleep(_POLL_S)

    def _locate(self, angle: float) -> float:
        """Unwrap a reading. Raises `RigError` if no commanded move explains it."""
        before, middle = self._at, self._at + self._leg / 2
        place = _nearest(angle, middle)
        reach = abs(self._leg) / 2 + _OVERRUN if self._leg else self._tolerance
        if abs(place - middle) > reach and not self._needs_zero:
            self._invalidate("restarted" if angle == 0 else "lost")
            raise RigError(
                f"The {self._table.name} has restarted or been turned: it stood at {before:g} "
                f"deg and now reads {angle:g}. {_NEXT}"
            )
        return place

    def _brake(self) -> float:
        """Stop the table, and give its reading at rest."""
        deadline = self._clock.now() + _BRAKE_S
        while self._clock.now() < deadline:
            self._table.halt()
            self._clock.sleep(_POLL_S)
            angle, moving = self._table.read()
            if not moving:
                return angle
        raise RigError(f"The {self._table.name} does not stop. Switch it off.")

    def _invalidate(self, origin: Origin) -> None:
        self.origin, self._needs_zero, self._target = origin, True, None

    def _value(self, values: Mapping[str, float]) -> float | None:
        value = values.get(self._channel)
        if values.keys() - {self._channel} or not math.isfinite(value or 0):
            raise RigSetupError(
                f"{dict(values)} is not a position of the {self._table.name}. "
                f"Give a finite number for {self._channel}."
            )
        return value


class PacedTurntable(Turntable):
    """A table that can hold a speed for one leg; see `rigs.protocols.Paced`."""

    def __init__(self, table: PacedCommands, settings: TurntableSettings, context: Context) -> None:
        super().__init__(table, settings, context)
        self._paced = table
        self._starts_by = 0.0

    def steady_speed(self, channel: str, speed: float) -> float:
        self._value({channel: 0})
        step, fastest = self._paced.speeds()
        return settable(speed, fastest=fastest, step=step)

    def start_turn(self, channel: str, target: float, speed: float) -> None:
        speed = self.steady_speed(channel, speed)
        self._value({channel: target})
        # A table may stand a little short of where it was sent, and that must not cost the turn.
        if (way := abs(target - self._at)) > LONGEST_LEG + _OVERRUN:
            raise RigSetupError(
                f"The {self._table.name} turns {LONGEST_LEG:g} deg at most without a pause, not "
                f"{way:g}. Nothing has moved. Cover the circle in two turns, or step."
            )
        self._paced.pace = speed
        try:
            self._start(target, math.inf)
        finally:
            self._paced.pace = None
        self._starts_by = self._clock.now() + _START_S

    def passing(self, channel: str) -> float | None:
        self._value({channel: 0})
        with on_error(RigError, self.stop):
            angle, moving = self._table.read()
            if moving:
                self._starts_by = 0.0
            elif self._leg and self._clock.now() >= self._starts_by:
                return self.finish_move(2 * _START_S)[channel]  # arrived, blocked or restarted
            return self._locate(angle)
