"""The line protocol of Marlin: commands, position reports, restarts and faults."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from rigs.common.gcode import FIND_ZERO
from rigs.links import LineReader, SerialLink
from rigs.protocols import Context, Origin, RigError, RigSetupError

_REPLY_S = 3.0  # longer than the 2 s between "busy" lines
_QUIET_S = 0.1
_BOOT_S = 10.0
_OLD_MOVE_S = 600.0  # a slow turn
_TRIES = 4
_PLACE = re.compile(r"((?:[A-Z]: ?-?\d+\.\d+ ?)+)(?:Count(.*))?")


@dataclass(frozen=True)
class Report:
    """A position line: the commanded place in units, and the count in steps, by letter."""

    place: dict[str, float]
    count: dict[str, float]


def parse_numbers(text: str) -> dict[str, float]:
    """Words such as ``X80.00`` or ``X: 80``, by letter."""
    return {c: float(n) for c, n in re.findall(r"\b([A-Z]):? ?(-?\d+(?:\.\d+)?)", text)}


def parse_report(line: str) -> Report | None:
    """None for any other or a garbled line."""
    if not (found := _PLACE.fullmatch(line)):
        return None
    return Report(parse_numbers(found[1]), parse_numbers(found[2] or ""))


class Dialogue:
    """An open port. `on_fault` is called when the board reports a restart or a fault."""

    def __init__(
        self, port: str, baud: int, context: Context, on_fault: Callable[[Origin], None]
    ) -> None:
        self._port, self._baud, self._clock, self._on_fault = port, baud, context.clock, on_fault
        self._link = context.link or SerialLink(port, baud)
        self._lines = LineReader(self._link, self._clock)
        self.hit = False
        """An endstop has cut a move short. The caller clears this."""
        self.halted = False
        self.unknown: str | None = None
        """The board's complaint about the last command."""
        self._owed = 0  # the number of "ok" replies still expected
        self._said: list[str] = []  # since the last command

    def close(self) -> None:
        with suppress(RigError, OSError):
            self._link.close()

    def identify(self) -> bool:
        """Ask until the board answers, which a move may delay. True if it has just booted."""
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
                f"No Marlin controller answers on {self._port} at {self._baud} "
                "baud. Check `port`, `baud` and the power. A board that was stopped while homing "
                "has halted: reset it, or switch it off and on."
            )
        return restarted

    def await_rest(self) -> None:
        """Wait for the end of a killed run's move, since stopping it would lose the position."""
        self.post("M400")
        limit = self._clock.now() + _OLD_MOVE_S
        while not self.wait() and any("busy:" in line for line in self._said):
            self._said = []
            if self._clock.now() >= limit:
                raise RigError(
                    f"The Marlin controller on {self._port} is still making an earlier move after "
                    f"{_OLD_MOVE_S:g} s. Run again once it has stopped, or reset it."
                )

    def post(self, *commands: str) -> None:
        self.drain(0)
        self._owed, self._said, self.unknown = len(commands), [], None
        self._link.write("".join(f"{command}\n" for command in commands).encode())

    def wait(self, deadline: float | None = None) -> bool:
        """Whether all that was posted got its ``ok``. Only the first may take long."""
        if deadline is None:
            deadline = self._clock.now() + _REPLY_S
        while self._owed > 0 and self._clock.now() < deadline:
            if self._hear(deadline) == "ok":
                deadline = min(deadline, self._clock.now() + _REPLY_S)
        return self._owed <= 0

    def drain(self, quiet_s: float = _QUIET_S) -> None:
        limit = self._clock.now() + _REPLY_S
        while (now := self._clock.now()) < limit and self._hear(now + quiet_s):
            pass

    def command(self, command: str) -> None:
        """Send a line that is safe to repeat."""
        for _ in range(2):
            self.post(command)
            if self.wait() and not self.unknown:
                return
        if self.unknown:
            raise RigSetupError(
                f"The Marlin controller refused {command!r} ({self.unknown}). "
                "Build its firmware with that command."
            )
        raise self.silence()

    def ask(self, command: str, pattern: str) -> str:
        """The lines of a reply that hold `pattern`, once two replies agree. May be empty."""
        previous = None
        for _ in range(_TRIES):
            self.post(command)
            if self.wait():
                reply = " ".join(dict.fromkeys(x for x in self._said if re.search(pattern, x)))
                if self.unknown or reply == previous:
                    return "" if self.unknown else reply
                previous = reply
        raise self.silence()

    def report(self, deadline: float | None = None, query: str = "M114") -> Report | None:
        """The position at rest, once two reports agree: a report has no checksum."""
        previous = None
        for _ in range(_TRIES):
            if deadline is not None and self._clock.now() >= deadline:
                break
            self.post("M400", query)
            report = None
            if self.wait(deadline) and not self.unknown:
                # A report before M400's ok came unasked (M154), and gives the target in mid-move.
                lines = self._said[self._said.index("ok") :]
                report = next(filter(None, map(parse_report, reversed(lines))), None)
            if report and report == previous:
                return report
            if not report and (deadline is None or self._clock.now() < deadline):
                self.drain()  # late oks would put the next try out of step as well
            previous = report
        return None

    def quick_stop(self) -> None:
        """Stop without a ramp. The board then takes its position from the steps really made."""
        self._link.write(b"M410\n")
        self._owed = max(self._owed, 0) + 1
        deadline, limit = (self._clock.now() + s for s in (_REPLY_S, _OLD_MOVE_S))
        while self._owed > 0 and self._clock.now() < min(deadline, limit):
            line = self._hear(deadline) or ""
            if line == "ok" or "busy:" in line:
                deadline = self._clock.now() + _REPLY_S
        self.drain()

    def silence(self) -> RigError:
        return RigError(
            f"The Marlin controller on {self._port} gives no readable answer. "
            "Check its cable and power, then run again."
        )

    def _hear(self, deadline: float) -> str | None:
        """Take in one line. Raises if it tells of a restart or a fault."""
        if (line := self._lines.read(deadline)) is None:
            return None
        if line == "ok" or line.startswith("ok "):
            line, self._owed = "ok", self._owed - 1
        elif "Unknown command:" in line:
            self.unknown = line
        elif "endstops hit" in line:
            self.hit = True
        elif line.endswith("start"):
            self.halted = False
            self._on_fault("restarted")
            raise RigError(f"The Marlin controller has restarted. {FIND_ZERO}")
        elif "Printer halted" in line or "Printer stopped" in line:
            self.halted = "halted" in line
            self._on_fault("lost")
            raise RigError(f"The Marlin controller says {line!r}. Reset the board. {FIND_ZERO}")
        self._said.append(line)
        return line
