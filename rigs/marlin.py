"""Positioners that run Marlin.

A declared zero is the board's own G92, so it outlasts the host but not a restart. Marlin says
``ok`` to moves that it clips or skips, so only a read-back after ``M400`` counts as an arrival.
Its one stop, ``M410``, has no ramp, and waits for the move's end unless the firmware was built
with ``EMERGENCY_PARSER``.

Tested against an emulator written from Marlin's documented behaviour, also through a
pseudo-terminal. Not tested on the firmware or on hardware.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from pydantic import Field

from rigs.gcode import FIND_ZERO, Axes, words
from rigs.links import LineReader, Port, SerialLink
from rigs.protocols import Context, Driver, Emulator, Origin, RigError, RigSetupError, Settings

_AXES = "XYZABCUVW"
_REPLY_S = 3.0  # longer than the 2 s between "busy" lines
_QUIET_S = 0.1
_BOOT_S = 10.0
_OLD_MOVE_S = 120.0
_TRIES = 4
_PLACE = re.compile(r"((?:[A-Z]: ?-?\d+\.\d+ ?)+)(?:Count.*)?")


class MarlinSettings(Settings):
    """A Marlin controller on a serial port."""

    port: Port
    baud: int = Field(default=250000, gt=0, description="Usually 250000 or 115200.")
    feed: float = Field(default=1200, ge=0.001, description="Machine units a minute.")
    home: bool = Field(default=False, description="Whether every axis in use has a home switch.")
    tolerance: float = Field(
        default=0.02, gt=0, description="Largest miss of a target, in machine units."
    )


def parse_position(line: str) -> dict[str, float] | None:
    """The part of an ``M114`` report before ``Count``; None for any other or a garbled line."""
    if not (found := _PLACE.fullmatch(line)):
        return None
    return {letter: float(text) for letter, text in re.findall(r"(\w): ?([-\d.]+)", found[1])}


class Marlin:
    """An open controller; see `rigs.protocols.Positioner` and `rigs.protocols.Powered`."""

    def __init__(self, settings: MarlinSettings, context: Context) -> None:
        self._axes = Axes("Marlin", context.channels, _AXES)
        self._settings = settings
        self._clock = context.clock
        self._link = context.link or SerialLink(settings.port, settings.baud)
        self._lines = LineReader(self._link, self._clock)
        self.origin: Origin = "lost"
        self._tripped = False  # it has reset or failed while open
        self._rest: dict[str, float] = {}
        self._goal: dict[str, float] | None = None
        self._busy = False  # motion was ordered, and its end not yet seen
        self._owed = 0  # oks to come
        self._place: dict[str, float] | None = None  # reported since the last command
        self._unknown: str | None = None  # a complaint since the last command
        try:
            self._connect()
        except BaseException:
            self.close()
            raise

    @property
    def can_home(self) -> bool:
        return self._settings.home

    def position(self) -> dict[str, float]:
        if self._goal:  # M114 would give the target, and not the place
            raise RigError("The Marlin controller has an unfinished move. Finish or stop it first.")
        here, rest = self._read(), self._rest
        if rest and not self._near(here, rest):
            self._trip("lost" if any(here.values()) else "restarted")
            raise RigError(
                f"The Marlin controller has reset or been moved: it stood at {words(rest)} "
                f"and now reports {words(here)}. {FIND_ZERO}"
            )
        return self._axes.named(here)

    def start_move(self, targets: Mapping[str, float]) -> None:
        targets = self._axes.lettered(targets)
        self.position()
        if self._tripped:
            raise RigError(f"The Marlin controller does not know its position. {FIND_ZERO}")
        if targets:
            self._goal, self._busy = self._rest | targets, True
            # G90 each time, since a restart at zero can pass unseen; so can the idle timer's.
            self._post("M18 S0", "G90", f"G1 {words(targets)} F{self._settings.feed:.3f}")

    def finish_move(self, timeout_s: float) -> dict[str, float]:
        if not (goal := self._goal):
            return self.position()
        self._await(self._clock.now() + _REPLY_S)
        here = self._arrive(f"the move to {words(goal)}", timeout_s)
        if not self._near(here, goal):
            if not any(here.values()):
                self._trip("lost")  # an unheard restart looks the same
            raise RigError(
                f"The Marlin controller was sent to {words(goal)} but reports {words(here)}. It "
                "clips moves at its soft limits, and skips them when stopped or not homed. "
                "Check the axis's limits, then home or zero it."
            )
        return self._axes.named(here)

    def home(self, timeout_s: float) -> None:
        if not self.can_home:
            raise RigSetupError(
                "Homing is off for this Marlin controller. Set `home = true` if every axis has a "
                "switch, or set the zero by hand."
            )
        self._recover()
        self._trip("lost")
        self._busy = True
        self._post(f"G28 {' '.join(self._axes.letters)}")
        began = self._clock.now()
        self._await(began + timeout_s)
        complaint = self._unknown
        self._arrive("homing", timeout_s, began)
        if complaint:
            raise RigError(f"The Marlin controller did not home ({complaint}). Check its cable.")
        self.origin, self._tripped = "kept", False

    def zero(self, positions: Mapping[str, float]) -> None:
        positions = self._axes.lettered(positions)
        self._recover()
        self._trip("lost")
        if positions:
            self._command(f"G92 {words(positions)}")
        here = self._read()
        if not self._near(here, here | positions):
            raise RigError(
                f"The Marlin controller reports {words(here)} after G92 {words(positions)}. "
                "Check its cable, and that its firmware supports G92."
            )
        self._rest, self.origin, self._tripped = here, "kept", False

    def stop(self) -> None:
        if not self._busy:
            return
        # Until the board confirms, `_busy` stays set, so that another stop tries again.
        self._trip("lost")
        self._link.write(b"M410\n")
        self._owed += 1
        deadline = self._clock.now() + _OLD_MOVE_S
        while self._owed > 0 and self._clock.now() < deadline:
            if self._hear(self._clock.now() + _REPLY_S) is None:
                break
        self._read()
        # The load may have slipped. A count of zero tells the next run not to trust it either.
        self._command(f"G92 {words(dict.fromkeys(self._axes.letters, 0))}")
        self._busy = False

    def power(self, on: bool, channels: Sequence[str]) -> None:
        if letters := self._axes.chosen(channels):  # with no letter, all motors would switch
            self._command(f"{'M17' if on else 'M18'} {' '.join(letters)}")

    def close(self) -> None:
        with suppress(RigError, OSError):
            self._link.close()

    def _connect(self) -> None:
        restarted = self._identify()
        self._prepare()
        self._rest = self._read()
        self._tripped = False
        self.origin = "restarted" if restarted else "kept" if any(self._rest.values()) else "blank"

    def _identify(self) -> bool:
        """Ask until the board answers, outwaiting a dead host's move. True if it just booted."""
        began = ask_at = self._clock.now()
        deadline, restarted, answered = began + _BOOT_S, False, False
        while (now := self._clock.now()) < deadline:
            if now >= ask_at and not answered:
                self._link.write(b"M115\n")
                ask_at = now + 1
            line = self._lines.read(now + _QUIET_S)
            if line is None and answered:
                break
            if line and line.endswith("start"):
                restarted, answered, ask_at = True, False, now
            elif line and "busy:" in line:
                ask_at = now + _REPLY_S
                deadline = min(now + _BOOT_S, began + _OLD_MOVE_S)
            elif line and "FIRMWARE_NAME" in line:
                answered = True
        if not answered:
            raise RigSetupError(
                f"No Marlin controller answers on {self._settings.port} at {self._settings.baud} "
                "baud. Check `port`, `baud` and the power, and reset the board if it has halted."
            )
        return restarted

    def _prepare(self) -> None:
        self._post("G21")  # a build without inches may not know it
        self._await(self._clock.now() + _REPLY_S)
        self._command("M18 S0")  # or idle motors would go limp during a long take

    def _recover(self) -> None:
        """Bring the board to rest and out of its stopped state, whatever has happened to it."""
        with suppress(RigError):  # the caller is about to set a new origin
            self.stop()
        with suppress(RigError):
            self._drain(_QUIET_S)
        self._command("M999")
        self._drain(_QUIET_S)
        self._prepare()

    def _arrive(self, task: str, timeout_s: float, began: float | None = None) -> dict[str, float]:
        """Wait for the end of motion. Stops the rig and raises if it does not come."""
        here = self._report((self._clock.now() if began is None else began) + timeout_s)
        if here is None:
            with suppress(RigError):
                self.stop()
            raise RigError(
                f"The Marlin controller did not confirm {task} within {timeout_s:g} s, and was "
                f"told to stop. Check its cable, its power and `feed`. {FIND_ZERO}"
            )
        self._rest, self._goal, self._busy = here, None, False
        return here

    def _read(self) -> dict[str, float]:
        if (here := self._report(None)) is None:
            raise self._silence()
        return here

    def _report(self, deadline: float | None) -> dict[str, float] | None:
        """The position at rest, once two reports agree: a report has no checksum."""
        previous = None
        for _ in range(_TRIES):
            if deadline is not None and self._clock.now() >= deadline:
                break
            self._post("M400", "M114")
            self._await(self._clock.now() + _REPLY_S if deadline is None else deadline)
            place = None if self._unknown else self._place
            if place and previous == place:
                self._axes.require("".join(letter for letter in place if letter in _AXES))
                return {letter: place[letter] for letter in self._axes.letters}
            previous = place
        return None

    def _command(self, command: str) -> None:
        """Send a line that is safe to repeat."""
        for _ in range(2):
            self._post(command)
            self._await(self._clock.now() + _REPLY_S)
            if self._owed <= 0 and not self._unknown:
                return
        if self._unknown:
            raise RigSetupError(
                f"The Marlin controller refused {command!r} ({self._unknown}). "
                "Build its firmware with that command."
            )
        raise self._silence()

    def _post(self, *commands: str) -> None:
        self._drain(0)
        self._owed, self._place, self._unknown = len(commands), None, None
        self._link.write("".join(f"{command}\n" for command in commands).encode())

    def _await(self, deadline: float) -> None:
        while self._owed > 0 and (now := self._clock.now()) < deadline:
            # A position is the last thing said, so an ok that is missing by then was garbled.
            if self._hear(min(now + _QUIET_S, deadline) if self._place else deadline) is None:
                return

    def _drain(self, quiet_s: float) -> None:
        limit = self._clock.now() + _REPLY_S
        while (now := self._clock.now()) < limit and self._hear(now + quiet_s):
            pass

    def _hear(self, deadline: float) -> str | None:
        """Take in one line. Raises if it tells of a restart or a fault."""
        if (line := self._lines.read(deadline)) is None:
            return None
        if line == "ok" or line.startswith("ok "):
            self._owed -= 1
        elif place := parse_position(line):
            self._place = place
        elif "Unknown command:" in line:
            self._unknown = line
        elif line.endswith("start"):
            self._trip("restarted")
            self._busy = False
            raise RigError(f"The Marlin controller has restarted. {FIND_ZERO}")
        elif "Printer halted" in line or "Printer stopped" in line:
            self._trip("lost")
            raise RigError(f"The Marlin controller says {line!r}. Reset the board. {FIND_ZERO}")
        return line

    def _trip(self, origin: Origin) -> None:
        self.origin, self._tripped, self._rest, self._goal = origin, True, {}, None

    def _near(self, a: Mapping[str, float], b: Mapping[str, float]) -> bool:
        return all(abs(a[c] - b[c]) <= self._settings.tolerance for c in self._axes.letters)

    def _silence(self) -> RigError:
        return RigError(
            f"The Marlin controller on {self._settings.port} gives no readable answer. "
            "Check its cable and power, then run again."
        )


def _emulate(settings: MarlinSettings, context: Context, speeds: Mapping[str, float]) -> Emulator:
    from rigs.emulators.marlin import MarlinEmulator

    letters = Axes("Marlin", context.channels, _AXES).letters
    given = {channel.upper(): speed for channel, speed in speeds.items()}
    return MarlinEmulator(context.clock, dict.fromkeys(("X", "Y", "Z", *letters), 30.0) | given)


DRIVER = Driver(MarlinSettings, Marlin, _emulate)
