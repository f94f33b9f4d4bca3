"""An emulator of Marlin, as far as a positioner uses it. A move waits for the one before it."""

import math
import re
from collections import deque
from collections.abc import Callable, Mapping

from rigs.emulators.motors import Axis, Motors
from rigs.protocols import Clock

_IDLE_S = 120.0
_KEEPALIVE_S = 2.0


class MarlinEmulator:
    """A board with its motors; see `rigs.protocols.Emulator`.

    `speeds` names the axes, with their top speeds in units a second. Home is the true zero.
    """

    def __init__(self, clock: Clock, speeds: Mapping[str, float]) -> None:
        self.resets_on_open = False
        self.boot_s = 0.0
        self.emergency_parser = True
        self.must_home = False
        """The build option ``NO_MOTION_BEFORE_HOMING``."""
        self.soft_limits: dict[str, tuple[float, float]] = {}
        self.lacks: set[str] = set()
        """Commands left out of this build."""
        self.received: list[str] = []
        self.tamper: Callable[[bytes], bytes] = lambda line: line
        """What the cable does to each line sent; an empty result is a lost one."""
        self._clock = clock
        self._motors = Motors({a: Axis(1000, speed, 10 * speed) for a, speed in speeds.items()})
        self._output = bytearray()
        self.power_cycle()

    def power_cycle(self) -> None:
        self._time = self._active = self._clock.now()
        self._planned = dict.fromkeys(self._motors.axes, 0.0)
        self._shift = dict(self._planned)
        self._motors.recount(self._planned, self._time)
        self._queue: deque[str] = deque()
        self._pending = ""
        self._enabled: set[str] = set()
        self._boots: float | None = self._time + self.boot_s
        self._homed = self._homing = self._stopped = self._halted = self._relative = False
        self._idle_s, self._feed, self._spoke = _IDLE_S, 25.0, self._time

    def fail(self, halt: bool) -> None:
        """Enter the stopped state, or halt until a restart."""
        self._advance()
        self._quick_stop()
        self._stopped, self._halted = True, halt
        self._say(
            "Error:Printer halted. kill() called!"
            if halt
            else "Error:Printer stopped due to errors"
        )

    def connect(self) -> None:
        self._advance()
        self._output.clear()
        if self.resets_on_open:
            self.power_cycle()

    def receive(self, data: bytes) -> None:
        self._advance()
        if self._boots is not None or self._halted:
            return
        *lines, self._pending = re.split("[\r\n]", self._pending + data.decode("ascii", "replace"))
        for line in filter(None, lines):
            self.received.append(line)
            if line == "M410" and self.emergency_parser:
                self._quick_stop()
            self._queue.append(line)
        self._advance()

    def poll(self) -> bytes:
        self._advance()
        data, self._output = bytes(self._output), bytearray()
        return data

    def truth(self, channel: str) -> float:
        self._advance()
        return self._motors.truth(channel.upper(), self._clock.now())

    def powered(self) -> set[str]:
        """The motors that hold their load."""
        self._advance()
        return set(self._enabled)

    def _advance(self) -> None:
        now = self._clock.now()
        if self._boots is not None and now >= self._boots:
            self._boots = None
            self._say("start", "echo:Marlin 2.1.2")
        while self._queue and not self._halted:
            code, *rest = self._queue[0].split()
            if code in ("G0", "G1", "G28", "M400") or (code == "M18" and "S0" not in rest):
                if self._motors.ends > now:
                    if now - self._spoke >= _KEEPALIVE_S:
                        self._say("echo:busy: processing")
                    break
                self._time = max(self._time, self._motors.ends)
            if self._run(code, {word[0]: float(word[1:] or "nan") for word in rest}):
                self._queue.popleft()
                self._say("ok")
        self._time = now
        if self._idle_s and now > max(self._active, self._motors.ends) + self._idle_s:
            self._enabled.clear()

    def _run(self, code: str, words: dict[str, float]) -> bool:
        """False if the command goes on after the motion that it has started."""
        given = {axis: words[axis] for axis in self._planned if axis in words}
        axes = set(given or self._planned)
        match "" if code in self.lacks else code:
            case "G0" | "G1":
                self._feed = words["F"] / 60 if "F" in words else self._feed
                if not self._stopped and (self._homed or not self.must_home):
                    self._move(given)
            case "G28" if not self._homing:
                self._homing = True
                self._motors.recount(
                    {a: self._motors.truth(a, self._time) for a in axes}, self._time
                )
                self._shift |= dict.fromkeys(axes, 0.0)
                self._planned |= dict.fromkeys(axes, 0.0)
                self._motors.start(self._planned, self._time)
                self._enabled |= axes
                return False
            case "G28":
                self._homing, self._homed = False, True
                self._report()
            case "G90" | "G91":
                self._relative = code == "G91"
            case "G92":
                self._shift |= {a: value - self._planned[a] for a, value in given.items()}
                self._report()
            case "M17":
                self._enabled, self._active = self._enabled | axes, self._time
            case "M18" if "S" in words:
                self._idle_s = words["S"]
            case "M18":
                self._enabled -= axes
            case "M114":
                self._report()
            case "M115":
                self._say("FIRMWARE_NAME:Marlin 2.1.2 PROTOCOL_VERSION:1.0", "Cap:EEPROM:0")
            case "M410":
                self._quick_stop()
            case "M999":
                self._stopped = False
            case "G21" | "M400":
                pass
            case _:
                self._say(f'echo:Unknown command: "{code}"')
        return True

    def _move(self, given: Mapping[str, float]) -> None:
        for axis, value in given.items():
            low, high = self.soft_limits.get(axis, (-math.inf, math.inf))
            value += self._planned[axis] if self._relative else -self._shift[axis]
            self._planned[axis] = min(max(value, low), high)
        self._enabled |= given.keys()
        self._motors.start(self._planned, self._time, self._feed)

    def _quick_stop(self) -> None:
        self._motors.halt(self._time)
        self._planned = self._motors.counted(self._time)

    def _report(self) -> None:
        """The commanded position, even during a move, and then the step counts."""
        place = " ".join(f"{a}:{at + self._shift[a]:.2f}" for a, at in self._planned.items())
        steps = " ".join(f"{a}:{1000 * n:.0f}" for a, n in self._motors.counted(self._time).items())
        self._say(f"{place} E:0.00 Count {steps}")

    def _say(self, *lines: str) -> None:
        self._spoke = self._clock.now()
        for line in lines:
            self._output += self.tamper(line.encode() + b"\n")
