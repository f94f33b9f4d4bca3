"""Positioners that run Marlin.

A zero, homed or declared, is the board's own G92, so it lasts until the board restarts.
Marlin says ``ok`` to moves that it clips, drops or cuts short, so only a read-back after ``M400``,
with a changed step count and no endstop hit, counts as an arrival. It does not tell whether it is
homed or was stopped, so the driver records both in the unused extruder position.

Tested against an emulator that is held to transcripts of Marlin 2.1.2.7, also through a
pseudo-terminal. Not tested on hardware.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Literal

from pydantic import Field

from rigs.common.cleanup import on_error
from rigs.common.gcode import FIND_ZERO, Axes, words
from rigs.drivers.marlin.axis import (
    ANYWHERE,
    PRINTED,
    SHORTEST_STEPS,
    Span,
    detour,
    feed_for,
    fits_firmware_count,
    held_speed,
    steps_per_unit,
    switch_position,
    within,
)
from rigs.drivers.marlin.dialogue import Dialogue, Report, parse_numbers
from rigs.links import Port
from rigs.protocols import Context, Driver, Emulator, Origin, RigError, RigSetupError, Settings

_AXES = "XYZABCUVW"
_ENDED_S = 10.0  # to confirm a move that is already over
_MEMOS = {
    -7001.0: (True, False),
    -7002.0: (True, True),
    -7003.0: (False, False),
    -7004.0: (False, True),
}
"""Extruder positions that no print leaves, and what each records: (position valid, homed)."""
_HALTED = (
    "The Marlin controller was stopped while homing, which halts the board. "
    "Reset it, or switch it off and on, then home it again."
)


class MarlinSettings(Settings):
    """A Marlin controller on a serial port."""

    port: Port
    """The serial port, such as /dev/ttyUSB0 or COM3."""
    baud: int = Field(default=250000, gt=0)
    """The baud rate. Many boards use 115200."""
    feed: float = Field(default=1200, ge=0.001)
    """The speed of a move, in machine units a minute."""
    home: bool = False
    """Whether every axis in use has a home switch."""
    tolerance: float = Field(default=0.02, gt=0)
    """How far an axis may stop from its target, in machine units."""
    count_from: Literal["switch", "firmware"] | None = None
    """What is position 0 after homing: the switch, or the firmware's own 0. Default: the switch,
    but hrir asks if the limits could mean either."""


class Marlin:
    """An open controller; see `Positioner`, `Powered`, `Paced` and `Ramped` in `rigs.protocols`."""

    def __init__(self, settings: MarlinSettings, context: Context) -> None:
        self._axes = Axes("Marlin", context.channels, _AXES)
        self._settings = settings
        self._clock = context.clock
        self._limits = {channel.upper(): span for channel, span in context.limits.items()}
        self._board = Dialogue(settings.port, settings.baud, context, self._invalidate)
        self.origin: Origin = "lost"
        self._needs_zero = False  # it must not move before it is homed or zeroed
        self._rest: dict[str, float] = {}
        self._count: dict[str, float] = {}  # steps, when last seen at rest
        self._anchor: dict[str, float] = {}  # a position on a whole step
        self._steps: dict[str, float] = {}  # steps in one unit, if the board reports them
        self._fastest: dict[str, float] = {}  # units a second, likewise
        self._steepest: dict[str, float] = {}  # units a second squared, likewise
        self._travel_ramp: float | None = None  # a further limit on that, for every axis
        self._soft_limits: dict[str, Span] = {}  # the soft endstops in force
        self._goal: dict[str, float] | None = None
        self._busy = False  # motion was ordered, and its end not yet seen
        self._homing = self._homed = self._has_memo = False
        with on_error(BaseException, self.close):
            self._connect()

    @property
    def can_home(self) -> bool:
        return self._settings.home

    def position(self) -> dict[str, float]:
        if self._goal:  # M114 would give the target, and not the place
            raise RigError("The Marlin controller has an unfinished move. Finish or stop it first.")
        report, rest = self._read(), self._rest
        here = self._place(report)
        if self._has_memo and report.place.get("E") not in _MEMOS:
            self._homed = False  # it has restarted, and its greeting was missed
        if rest and not self._near(here, rest):
            self._lose("lost" if any(here.values()) else "restarted")
            raise RigError(
                f"The Marlin controller has reset or been moved: it stood at {words(rest)} "
                f"and now reports {words(here)}. {FIND_ZERO}"
            )
        return self._axes.named(here)

    def start_move(self, targets: Mapping[str, float]) -> None:
        self._start(targets, self._settings.feed)

    def steady_speed(self, channel: str, speed: float) -> float:
        (letter,) = self._axes.chosen([channel])
        fastest = min(self._fastest.get(letter) or math.inf, self._settings.feed / 60)
        return held_speed(speed, self._steps.get(letter), fastest)

    def acceleration(self, channel: str) -> float:
        (letter,) = self._axes.chosen([channel])
        return min(self._steepest.get(letter) or math.inf, self._travel_ramp or math.inf)

    def start_turn(self, channel: str, target: float, speed: float) -> None:
        feed = feed_for(self.steady_speed(channel, speed), self._steps.get(channel.upper()))
        self._start({channel: target}, feed, "M220 S100")  # the display's knob scales any feed

    def passing(self, channel: str) -> float | None:
        """Always None: in mid-move, both halves of ``M114`` give the target."""
        self._axes.chosen([channel])
        self._board.drain(0)
        if self._goal and self._board.hit:
            self.finish_move(_ENDED_S)
        return None

    def _start(self, targets: Mapping[str, float], feed: float, *first: str) -> None:
        """Begin a move at `feed` units a minute, after the commands in `first`."""
        targets = self._axes.lettered(targets)
        self.position()
        if self._needs_zero:
            raise RigError(f"The Marlin controller does not know its position. {FIND_ZERO}")
        if targets:
            targets = {letter: self._reachable(letter, at) for letter, at in targets.items()}
            legs = [f"G1 {words(leg)} F{feed:.3f}" for leg in self._legs(targets)]
            for command in first:
                self._board.command(command)
            self._goal, self._busy, self._board.hit = self._rest | targets, True, False
            # An unnoticed restart at zero would reset the idle timer and the mode, so set both.
            self._board.post("M18 S0", "G90", *legs)

    def finish_move(self, timeout_s: float) -> dict[str, float]:
        if not (goal := self._goal):
            return self.position()
        start, count = self._rest, self._count
        self._board.wait()
        report = self._arrive(f"the move to {words(goal)}", timeout_s, self._clock.now())
        if self._board.hit:
            report = self._after_hit(start, goal)
        here = self._settle(report)
        if not self._near(here, goal):
            if not any(here.values()):
                self._lose("lost")  # an unnoticed restart would also read zero
            raise RigError(
                f"The Marlin controller was sent to {words(goal)} but reports {words(here)}. It "
                "clips moves at its soft limits, and skips them when stopped or not homed. "
                "Check the axis's limits, then home or zero it."
            )
        if count and count == report.count and self._takes_a_step(start, goal):
            self._board.command(f"G1 {words(start)}")  # this is dropped too, but corrects M114
            self._settle(self._read())
            raise RigError(
                f"The Marlin controller dropped the move to {words(goal)} as too short, and "
                f"stands at {words(start)}. Use finer microsteps, or build its firmware with "
                "MIN_STEPS_PER_SEGMENT at 1."
            )
        return self._axes.named(here)

    def home(self, timeout_s: float) -> None:
        if not self.can_home:
            raise RigSetupError(
                "Homing is off for this Marlin controller. Set `home = true` if every axis has a "
                "switch, or set the zero by hand."
            )
        self._recover()
        self._busy = self._homing = True
        self._board.post(f"G28 {' '.join(self._axes.letters)}")
        began = self._clock.now()
        self._board.wait(began + timeout_s)
        complaint = self._board.unknown
        here = self._place(self._arrive("homing", timeout_s, began))
        self._busy = self._homing = False
        if complaint:
            raise RigError(f"The Marlin controller did not home ({complaint}). Check its cable.")
        self._homed = True
        if self._settings.count_from != "firmware":
            here = self._from_switches(here)
        self._declare(here)

    def zero(self, positions: Mapping[str, float]) -> None:
        positions = self._axes.lettered(positions)
        self._recover()
        self._declare(positions)

    def stop(self) -> None:
        if not self._busy:
            return
        # Until the board confirms, `_busy` stays set, so that another stop tries again.
        self._invalidate("lost")
        try:
            if not self._board.halted:
                self._board.quick_stop()
                self._read()
                self._write_memo(kept=False)  # the count holds, but the load may have slipped
        except RigError:
            if not self._board.halted:
                raise
        homing, self._busy, self._homing = self._homing, False, False
        if homing and self._board.halted:
            raise RigError(_HALTED)

    def power(self, on: bool, channels: Sequence[str]) -> None:
        if letters := self._axes.chosen(channels):  # with no letter, all motors would switch
            self._board.command(f"{'M17' if on else 'M18'} {' '.join(letters)}")

    def close(self) -> None:
        self._board.close()

    def _connect(self) -> None:
        restarted = self._board.identify()
        self._board.await_rest()
        self._prepare()
        report = self._read()
        steps = parse_numbers(self._board.ask("M92", "M92 "))
        self._steps = {letter: steps_per_unit(n) for letter, n in steps.items() if n > 0}
        self._fastest, self._steepest = self._setting("M203"), self._setting("M201")
        self._travel_ramp = self._setting("M204").get("T")
        self._has_memo = "E" in report.place
        kept, self._homed = _MEMOS.get(report.place.get("E", 0), (None, False))
        # G92 reports the steps made, and M114 those planned. An endstop hit leaves them apart.
        made = self._board.report(query="G92")
        if made and made.count != report.count:
            self._board.quick_stop()
            self._write_memo(kept := False)
            report = self._read()
        self._anchor = self._settle(report)
        self._read_soft_limits()
        if restarted:
            self.origin = "restarted"
        elif kept is not None:
            self.origin = "kept" if kept else "lost"
        elif not any(self._rest.values()):
            self.origin = "blank"
        else:
            self.origin = "lost" if self._awaits_homing(report) else "kept"
        self._needs_zero = self.origin == "lost"

    def _setting(self, code: str) -> dict[str, float]:
        """A setting's values by letter. Older firmware shows them only in its list of all."""
        line = f"{code} "
        return parse_numbers(self._board.ask(code, line) or self._board.ask("M503", line))

    def _awaits_homing(self, report: Report) -> bool:
        """Whether an unmarked board still counts from power-on or another program's homing."""
        return (
            self.can_home
            and self._has_memo
            and all(
                letter in self._steps
                and abs(at * self._steps[letter] - report.count.get(letter, math.inf))
                <= 1 + PRINTED * (self._steps[letter] + abs(at))
                for letter, at in self._rest.items()
            )
        )

    def _prepare(self) -> None:
        self._board.post("G21")  # a build without inches may not know it
        self._board.wait()
        self._board.command("M18 S0")  # or idle motors would go limp during a long take

    def _recover(self) -> None:
        """Bring the board to rest and out of its stopped state, ready for a new origin."""
        with suppress(RigError):
            self.stop()
        with suppress(RigError):
            self._board.drain()
        self._board.command("M999")
        self._board.drain()
        self._prepare()
        self._lose("lost")  # in case what follows is interrupted

    def _declare(self, positions: Mapping[str, float]) -> None:
        if positions:
            self._board.command(f"G92 {words(positions)}")
        report = self._read()
        here = self._place(report)
        if not self._near(here, here | dict(positions)):
            raise RigError(
                f"The Marlin controller reports {words(here)} after G92 {words(positions)}. "
                "Check its cable, and that its firmware supports G92."
            )
        self._read_soft_limits()
        self._write_memo(kept=True)
        self._anchor, self.origin, self._needs_zero = self._settle(report), "kept", False

    def _from_switches(self, here: Mapping[str, float]) -> dict[str, float]:
        """The position at which homing ended, measured from each axis's switch."""
        travel = self._soft_endstops()[1]
        switches = {c: switch_position(at, travel.get(c)) for c, at in here.items()}
        for letter, at in switches.items():
            limits = None if self._settings.count_from else self._limits.get(letter)
            if limits and fits_firmware_count(limits, at, travel.get(letter)):
                if not self._has_memo:  # the next run also homes a board that reads zero
                    self._board.command(f"G92 {words(dict.fromkeys(here, 0))}")
                raise RigSetupError(
                    f"This Marlin controller calls its {letter} home switch {at:g}, and the axis's "
                    "`offset` could count from either. If it counts from the switch, give the "
                    'controller `count_from = "switch"`. If it was fitted to the positions that '
                    'Marlin shows, as with hrir 0.1, give it `count_from = "firmware"`.'
                )
        return {letter: at - switches[letter] for letter, at in here.items()}

    def _soft_endstops(self) -> tuple[bool, dict[str, Span]]:
        """Whether the soft endstops are on, and each axis's span between them."""
        state, _, ends = self._board.ask("M211", r"M211 S|Soft endstops|Min:").partition("Min:")
        low, high = map(parse_numbers, ends.partition("Max:")[::2])
        return "ON" in state.upper(), {c: (low[c], high[c]) for c in low.keys() & high.keys()}

    def _read_soft_limits(self) -> None:
        on, travel = self._soft_endstops() if self._homed else (False, {})
        self._soft_limits = travel if on else {}

    def _write_memo(self, kept: bool) -> None:
        """Note in the board's extruder position whether it is homed and its zero is valid."""
        if self._has_memo:
            memo = next(e for e, state in _MEMOS.items() if state == (kept, self._homed))
            self._board.command(f"G92 E{memo:.0f}")

    def _reachable(self, letter: str, target: float) -> float:
        """Check a target against the soft endstops, and round it to a step if steps are coarse."""
        low, high = span = self._soft_limits.get(letter, ANYWHERE)
        if not within(target, span, self._settings.tolerance):
            raise RigSetupError(
                f"{letter}{target:g} is past the home switch or the end of travel of this Marlin "
                f"controller, which allows {low:g} to {high:g}. Nothing has moved. Change the "
                "axis's `offset`, `scale` or `limits` to stay within that, or the firmware's "
                f"{letter}_MIN_POS and {letter}_MAX_POS."
            )
        steps, anchor = self._steps.get(letter, math.inf), self._anchor[letter]
        if 0.5 / steps <= self._settings.tolerance:
            return target
        stepped = anchor + round((target - anchor) * steps) / steps
        return stepped if within(stepped, span) else target

    def _legs(self, targets: dict[str, float]) -> list[dict[str, float]]:
        """The move, after a detour if Marlin would drop it."""
        ways = {c: way for c, at in targets.items() if (way := abs(at - self._rest[c])) > PRINTED}
        steps = {c: way * self._steps.get(c, math.inf) for c, way in ways.items()}
        if not 0.5 <= max(steps.values(), default=0) < SHORTEST_STEPS:
            return [targets]
        for letter in ways:
            lows, highs = zip(
                self._limits.get(letter, ANYWHERE),
                self._soft_limits.get(letter, ANYWHERE),
                strict=True,
            )
            room = max(lows), min(highs)
            via = detour(self._rest[letter], targets[letter], self._steps[letter], room)
            if via is not None:
                return [{letter: via}, targets]
        return [targets]  # finish_move detects a dropped move by the step count

    def _takes_a_step(self, start: Mapping[str, float], goal: Mapping[str, float]) -> bool:
        return any(
            abs(at - start[c]) > max(self._settings.tolerance, 0.75 / self._steps.get(c, math.inf))
            for c, at in goal.items()
        )

    def _after_hit(self, start: Mapping[str, float], goal: Mapping[str, float]) -> Report:
        """Raise for an endstop hit, unless the move was meant to end on the home switch."""
        self.stop()
        report, slack = self._read(), self._settings.tolerance
        moved = [letter for letter in goal if abs(goal[letter] - start[letter]) > slack]
        to_ends = all(
            any(abs(goal[c] - end) <= slack for end in self._soft_limits.get(c, ())) for c in moved
        )
        if not (to_ends and self._near(self._place(report), goal)):
            raise RigError(
                f"The Marlin controller hit an endstop at {words(self._place(report))}, on its way "
                f"to {words(goal)}. Check the axis's `offset` and `limits`. {FIND_ZERO}"
            )
        self._write_memo(kept=True)
        self.origin, self._needs_zero = "kept", False
        return report

    def _arrive(self, task: str, timeout_s: float, began: float) -> Report:
        """Wait for the end of motion. Stops the rig and raises if it does not come."""
        if report := self._board.report(began + timeout_s):
            return report
        with suppress(RigError):
            self.stop()
        raise RigError(
            f"The Marlin controller did not confirm {task} within {timeout_s:g} s, and was "
            "told to stop. Check its cable, its power and `feed`. "
            f"{'It has halted, so reset it. ' if self._board.halted else ''}{FIND_ZERO}"
        )

    def _settle(self, report: Report) -> dict[str, float]:
        """Record a report as the position at rest, which ends the move."""
        self._rest, self._count = self._place(report), report.count
        self._goal, self._busy = None, False
        return self._rest

    def _read(self) -> Report:
        if (report := self._board.report()) is None:
            raise self._board.silence()
        return report

    def _place(self, report: Report) -> dict[str, float]:
        self._axes.require("".join(letter for letter in report.place if letter in _AXES))
        return {letter: report.place[letter] for letter in self._axes.letters}

    def _lose(self, origin: Origin) -> None:
        """Mark the position as unknown. A lost one is also noted on the board, for the next run."""
        self._invalidate(origin)
        if origin == "lost":
            self._write_memo(kept=False)

    def _invalidate(self, origin: Origin) -> None:
        self.origin, self._needs_zero, self._rest, self._goal = origin, True, {}, None
        if origin == "restarted":
            self._busy = self._homing = self._homed = False

    def _near(self, a: Mapping[str, float], b: Mapping[str, float]) -> bool:
        return all(abs(a[c] - b[c]) <= self._settings.tolerance for c in self._axes.letters)


def _emulate(settings: MarlinSettings, context: Context, speeds: Mapping[str, float]) -> Emulator:
    from rigs.emulators.marlin import MarlinEmulator

    letters = Axes("Marlin", context.channels, _AXES).letters
    given = {channel.upper(): speed for channel, speed in speeds.items()}
    return MarlinEmulator(context.clock, dict.fromkeys(("X", "Y", "Z", *letters), 30.0) | given)


DRIVER = Driver(MarlinSettings, Marlin, _emulate)
