"""An emulator of Marlin, as far as a positioner uses it. A move waits for the one before it.

It follows transcripts of Marlin 2.1.2.7. From the firmware's source alone come the reply to a
bare ``M201`` or ``M204``, the limits of ``M211`` after ``G92``, ``M410`` after an endstop hit, a
changed ``M220``, and the step rate: a whole number, and at least that of an 8-bit board.
"""

import math
import re
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace

from rigs.emulators.motors import Axis, Motors
from rigs.protocols import Clock

_IDLE_S = 120.0
_KEEPALIVE_S = 2.0
_FEWEST_STEPS = 6
_SLOWEST_STEPS = 32
_JUMP_STEPS = 120  # a second, at which a ramp begins and ends


class MarlinEmulator:
    """A board with its motors; see `rigs.protocols.Emulator`.

    `speeds` names the axes, with their top speeds in units a second, and `steps` is the steps a
    unit of each. A home switch is at the true zero unless `switches` puts it elsewhere.
    """

    def __init__(self, clock: Clock, speeds: Mapping[str, float], steps: float = 1000) -> None:
        self.resets_on_open = False
        self.boot_s = 0.0
        self.emergency_parser = True
        """Makes no difference: ``M410`` acts at once either way."""
        self.extruder = True
        self.start_delay_s = 0.0
        """How long a move waits for more to plan; 0.1 in the firmware."""
        self.must_home = False
        """The build option ``NO_MOTION_BEFORE_HOMING``."""
        self.soft_limits: dict[str, tuple[float, float]] = {}
        """Limits that clip moves even before homing, as in older firmware."""
        self.travel: dict[str, tuple[float, float]] = {}
        """``X_MIN_POS`` and ``X_MAX_POS``, which clip once homed. Empty for no soft endstops."""
        self.homes_to_max: set[str] = set()
        self.back_off = 0.0
        """The build option ``HOMING_BACKOFF_POST_MM``."""
        self.switches = dict.fromkeys(speeds, 0.0)
        """The true place of each home switch, which no power cycle changes."""
        self.lacks: set[str] = set()
        """Commands left out of this build."""
        self.received: list[str] = []
        self.tamper: Callable[[bytes], bytes] = lambda line: line
        """What the cable does to each line sent; an empty result is a lost one."""
        self._clock = clock
        self._motors = Motors({a: Axis(steps, speed, 10 * speed) for a, speed in speeds.items()})
        self._travel_ramp = 10 * sum(speeds.values())  # M204 T; at first it limits no move
        self._output = bytearray()
        self.power_cycle()

    def power_cycle(self) -> None:
        self._time = self._active = self._clock.now()
        self._planned = dict.fromkeys(self._motors.axes, 0.0)
        self._shift = dict(self._planned)
        self._stepped = dict(self._planned)  # the planner's target, which a dropped move leaves
        self._motors.recount(self._planned, self._time)
        self._homed: set[str] = set()
        self._soft, self._endstops, self._hit = True, False, False
        self._extruded = self._report_s = self._reported = 0.0
        self._queue: deque[str] = deque()
        self._pending = ""
        self._enabled: set[str] = set()
        self._boots: float | None = self._time + self.boot_s
        self._homing = self._stopped = self._halted = self._relative = False
        self._idle_s, self._feed, self._spoke = _IDLE_S, 25.0, self._time
        self._override = 100.0  # per cent of the feed

    def fail(self, halt: bool) -> None:
        """Enter the stopped state, or halt until a restart."""
        self._advance()
        self._quick_stop()
        self._stopped = True
        if halt:
            self._halt()
        else:
            self._say("Error:Printer stopped due to errors")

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
            if line == "M410":
                self._quick_stop()
                if self._homing:
                    self._say("echo:Homing Failed")
                    self._halt()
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
                if not self._halted:
                    self._say("ok")
        if self._hit and self._motors.ends <= now:
            self._hit = False
            self._say("echo:endstops hit: ")
        if self._report_s and now >= self._reported + self._report_s and not self._halted:
            self._reported, spoke = now, self._spoke
            self._report(self._stepped)
            self._spoke = spoke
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
                if not self._stopped and (given.keys() <= self._homed or not self.must_home):
                    self._move(given)
            case "G28" if not self._homing:
                self._homing = True
                self._seek_switches(axes)
                self._enabled |= axes
                return False
            case "G28":
                self._homing, self._homed = False, self._homed | axes
                self._report(self._stepped)
            case "G90" | "G91":
                self._relative = code == "G91"
            case "G92":
                self._shift |= {a: value - self._planned[a] for a, value in given.items()}
                self._extruded = words.get("E", self._extruded)
                self._report(self._motors.counted(self._time))
            case "M17":
                self._enabled, self._active = self._enabled | axes, self._time
            case "M18" if "S" in words:
                self._idle_s = words["S"]
            case "M18":
                self._enabled -= axes
            case "M92":
                steps = " ".join(f"{a}{axis.steps:.2f}" for a, axis in self._motors.axes.items())
                self._say(f"echo:  M92 {steps}")
            case "M112":
                self._say("echo:M112 Shutdown")
                self._halt()
            case "M120" | "M121":
                self._endstops = code == "M120"
            case "M154":
                self._report_s, self._reported = words.get("S", 0), self._time
            case "M201" if given:
                for axis, value in given.items():
                    self._motors.axes[axis] = replace(self._motors.axes[axis], acceleration=value)
            case "M204" if words:
                self._travel_ramp = words.get("T", self._travel_ramp)
            case "M201" | "M203" | "M204" | "M503":
                self._list_limits(code)
            case "M220":
                self._override = words.get("S", self._override)
            case "M211" if self.travel and "S" in words:
                self._soft = bool(words["S"])
            case "M211" if self.travel:
                low, high = (
                    " ".join(
                        f"{a}{ends[i] + self._shift[a]:.2f}" for a, ends in self.travel.items()
                    )
                    for i in (0, 1)
                )
                state = "S1 ; ON" if self._soft else "S0 ; OFF"
                self._say(f"  M211 {state}", f"  Min:  {low}   Max:  {high}")
            case "M114":
                self._report(self._stepped)
            case "M115":
                self._say("FIRMWARE_NAME:Marlin 2.1.2 PROTOCOL_VERSION:1.0", "Cap:EEPROM:0")
            case "M410":
                self._quick_stop()
            case "M999":
                self._stopped = False
                if not words.get("S"):
                    self._say("Resend: 1", "ok")
            case "G21" | "M400":
                pass
            case _:
                self._say(f'echo:Unknown command: "{code}"')
        return True

    def _list_limits(self, asked: str) -> None:
        axes = self._motors.axes.items()
        limits = {
            "M203": " ".join(f"{a}{axis.speed:.2f}" for a, axis in axes),
            "M201": " ".join(f"{a}{axis.acceleration:.2f}" for a, axis in axes),
            "M204": f"P500.00 R500.00 T{self._travel_ramp:.2f}",
        }
        self._say(*(f"echo:  {code} {limits[code]}" for code in limits if asked in (code, "M503")))

    def _seek_switches(self, axes: set[str]) -> None:
        for axis in axes:
            upper = axis in self.homes_to_max
            home = self.travel.get(axis, (0.0, 0.0))[upper]
            away = self._motors.truth(axis, self._time) - self.switches[axis]
            self._motors.recount({axis: home + away}, self._time)
            self._shift[axis] = 0.0
            self._planned[axis] = home + (-self.back_off if upper else self.back_off)
        self._stepped = dict(self._planned)
        self._motors.start(self._planned, self._time)

    def _move(self, given: Mapping[str, float]) -> None:
        for axis, value in given.items():
            limits = self.soft_limits
            if self._soft and axis in self._homed:
                limits = self.travel | limits
            low, high = limits.get(axis, (-math.inf, math.inf))
            value += self._planned[axis] if self._relative else -self._shift[axis]
            self._planned[axis] = min(max(value, low), high)
        steps = {
            a: self._count(a, at) - self._count(a, self._stepped[a])
            for a, at in self._planned.items()
        }
        if max(map(abs, steps.values())) < _FEWEST_STEPS:
            return
        way = {a: n / self._motors.axes[a].steps for a, n in steps.items()}
        share = min(self._share_before_switch(a, part) for a, part in way.items())
        self._hit, self._stepped = self._hit or share < 1, dict(self._planned)
        self._enabled |= given.keys()
        ends = {a: at + share * way[a] for a, at in self._motors.counted(self._time).items()}
        pitch = math.hypot(*way.values()) / max(map(abs, steps.values()))  # the path of one step
        rate = max(math.ceil(self._feed * self._override / 100 / pitch - 1e-9), _SLOWEST_STEPS)
        begins = self._time + self.start_delay_s
        self._motors.start(ends, begins, rate * pitch, self._travel_ramp, _JUMP_STEPS * pitch)

    def _share_before_switch(self, axis: str, way: float) -> float:
        """How much of a move is made before a watched endstop ends it."""
        if not (self._endstops and way and (way > 0) == (axis in self.homes_to_max)):
            return 1.0
        room = self.switches[axis] - self._motors.truth(axis, self._time)
        return min(max(room / way - 1e-9, 0), 1)

    def _quick_stop(self) -> None:
        self._hit &= self._motors.ends <= self._time
        self._motors.halt(self._time)
        self._planned = self._motors.counted(self._time)
        self._stepped = dict(self._planned)

    def _halt(self) -> None:
        self._quick_stop()
        self._halted = True
        self._say("Error:Printer halted. kill() called!")

    def _count(self, axis: str, position: float) -> int:
        return round(position * self._motors.axes[axis].steps)

    def _report(self, counted: Mapping[str, float]) -> None:
        """The commanded position, even during a move, and then step counts."""
        place = " ".join(f"{a}:{at + self._shift[a]:z.2f}" for a, at in self._planned.items())
        extruder = f" E:{self._extruded:.2f}" if self.extruder else ""
        steps = " ".join(f"{a}:{self._count(a, at)}" for a, at in counted.items())
        self._say(f"{place}{extruder} Count {steps}")

    def _say(self, *lines: str) -> None:
        self._spoke = self._clock.now()
        for line in lines:
            self._output += self.tamper(line.encode() + b"\n")
