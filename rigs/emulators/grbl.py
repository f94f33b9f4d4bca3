"""An emulator of GRBL 1.1h, grblHAL and FluidNC, as far as a positioner uses them.

Queued moves do not blend, and idle power-off, arcs, probing and spindles are left out.
"""

import math
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Literal

from rigs.emulators.grbl_flavours import FLAVOURS
from rigs.emulators.motors import Axis, Motors
from rigs.protocols import Clock

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_WORD = re.compile(rf"([A-Z])({_NUMBER})?")
_G_CODES = {0, 1, 4, 10, 17, 20, 21, 53, 54, 90, 91, 92, 92.1, 94}
_BUSY = ("Run", "Jog", "Hold", "Home")

# A command in progress. It yields the time to go on at, or None for the end of all motion.
_Task = Iterator[float | None]


class _Refused(Exception):
    """Its argument is the number for ``error:N``."""


class GrblEmulator:
    """A board with its motors; see `rigs.protocols.Emulator`.

    `settings` are ``$`` settings by number. `switches` are the true positions of limit switches,
    each at the upper end of its axis. For `boot_s` after a restart the board hears nothing.
    `blank` starts it with empty settings memory. `greeting` replaces the firmware's own.
    """

    def __init__(
        self,
        clock: Clock,
        flavour: Literal["grbl", "grblhal", "fluidnc"] = "grbl",
        *,
        axes: str = "XYZ",
        settings: Mapping[int, float] | None = None,
        switches: Mapping[str, float] | None = None,
        resets_on_open: bool = True,
        boot_s: float = 0.0,
        blank: bool = False,
        greeting: str | None = None,
    ) -> None:
        self.resets_on_open = resets_on_open
        self.boot_s = boot_s
        self.silent = False
        """While true, nothing passes in either direction, as with a broken cable."""
        self.disabled = False
        """Whether FluidNC's ``$MD`` has switched the motors off."""
        self.received = bytearray()
        """Every byte that the host has sent."""
        self._clock = clock
        self._name = flavour
        self._hal = flavour == "grblhal"
        self._flavour = FLAVOURS[flavour]
        self._greeting = self._flavour.greeting if greeting is None else greeting
        self._axes = axes
        self._switches = dict(switches or {})
        self._blank = blank
        self._formats = dict(self._flavour.settings)
        for base in (100, 110, 120, 130):
            self._formats |= {base + index: self._formats[base] for index in range(len(axes))}
        self.settings = {key: float(text) for key, text in self._formats.items()}
        self.settings |= settings or {}
        self._motors = Motors(self._axis_settings())
        self._g54, self._g92 = self._zeros(), self._zeros()
        self._output = bytearray()
        self._garbling = 0
        self._homing_changed = False
        self._time = clock.now()
        self._clear()
        self._state = "Idle"
        self.power_cycle()

    def connect(self) -> None:
        self._advance()
        self._output.clear()  # nobody was listening
        if self.resets_on_open:
            self.power_cycle()

    def receive(self, data: bytes) -> None:
        self.received += data
        self._advance()
        for byte in data:
            if self.silent or self._state == "Boot":
                return
            if byte == 0x18:
                self._soft_reset()
            elif byte in b"?!~\x85":
                self._realtime(byte)
            elif byte < 0x80:
                self._take(chr(byte))
                # On the ATmega a status request overtakes the line sent just before it.
                if self._name != "grbl" and self._lines:
                    self._advance()
        self._advance()

    def poll(self) -> bytes:
        if self._clock.now() >= self._next_event:
            self._advance()
        data = bytes(self._output)
        self._output.clear()
        return data

    def truth(self, channel: str) -> float:
        self._advance()
        return self._motors.truth(channel.upper(), self._time)

    def power_cycle(self) -> None:
        """Restart: the motors stop dead and the count becomes zero."""
        self._advance()
        self._motors.recount(self._zeros(), self._time)
        self._clear()
        self._homed = False
        self._state = "Boot"
        self._begin(self._boot())
        self._next_event = self._time

    def garbage(self, data: bytes) -> None:
        """Put bytes on the line to the host."""
        self._advance()
        self._output += data

    def garble(self, lines: int = 1) -> None:
        """Corrupt the next lines that the board sends."""
        self._advance()
        self._garbling = lines

    def _clear(self) -> None:
        """Forget what any reset forgets."""
        self._motors.halt(self._time)
        self._queue: deque[tuple[dict[str, float], float]] = deque()
        self._lines: deque[str] = deque()
        self._line, self._last_character = "", ""
        self._task: _Task | None = None
        self._wake: float | None = None
        self._limit_time = math.inf
        self._critical = self._status_owed = self._cancelling = False
        self._relative = self._inches = False
        self._motion, self._feed, self._sticky = 0.0, 0.0, 0
        self._wco_in, self._overrides_in, self._first_report = int(self._hal), 0, True
        if not self._hal:
            self._g92 = self._zeros()

    def _boot(self) -> _Task:
        yield self._time + self.boot_s
        if self._blank:
            self._say("error:7", *([] if self._hal else self._setting_lines()))
        if self._name == "fluidnc":
            self._say("ets Jul 29 2019 12:21:46", "[MSG:INFO: FluidNC v3.9.0]")
        self._greet(locked=self._setting(22, 1) and not self._hal)
        if self._blank and not self._hal:
            self._say(">:error:7", ">:error:7")
        self._blank = False

    def _greet(self, locked: bool) -> None:
        self._say("", self._greeting)
        self._state = "Alarm" if locked else "Idle"
        if self._setting(21, 1) and self._pressed():
            self._state = "Alarm"
            self._say("[MSG:Check Limits]")
        if self._must_home():
            self._state = "Alarm"
            self._say("ALARM:11", "[MSG:Homing cycle required]")
        elif self._state == "Alarm":
            self._say("[MSG:'$H'|'$X' to unlock]")

    def _soft_reset(self, alarm: int = 0) -> None:
        if not alarm and self._state == "Home":
            alarm = 6
        elif not alarm and self._motors.ends > self._time:
            alarm = 3
        if alarm:
            self._say(f"ALARM:{alarm}")
            self._homed = False
        if self._task and not self._hal:
            self._say("ok")
        self._clear()
        self._greet(locked=bool(alarm) or self._state in ("Alarm", "Sleep"))

    def _critical_alarm(self, number: int) -> None:
        self._motors.halt(self._time)
        self._queue.clear()
        self._state, self._critical, self._limit_time = "Alarm", True, math.inf
        self._say(f"ALARM:{number}", "[MSG:Reset to continue]")

    def _realtime(self, byte: int) -> None:
        if self._critical:
            return
        if byte == ord("?"):
            if self._state == "Home" and self._task:
                self._status_owed = True
            else:
                self._report()
        elif byte == ord("~"):
            if self._state == "Hold" and self._motors.ends <= self._time:
                self._say(*(["[MSG:]"] if self._hal else []))
                self._state = "Run"
                self._next_move()
        elif self._state == "Jog" or (byte == ord("!") and self._state in ("Idle", "Run")):
            self._motors.brake(self._time)
            self._watch_limits()
            if self._state == "Jog":
                self._cancelling = True
            else:
                self._state = "Hold"

    def _take(self, character: str) -> None:
        pair, self._last_character = self._last_character + character, character
        if character not in "\r\n":
            self._line += character.upper().strip()
        elif pair != "\r\n" or self._name == "grbl":
            self._lines.append(self._line)
            self._line = ""

    def _advance(self) -> None:
        """Run every event up to the clock's present, each at its own time."""
        now = self._clock.now()
        while True:
            self._next_event, action = self._due()
            if self._next_event > now:
                break
            self._time = max(self._time, self._next_event)
            action()
        self._time = now

    def _due(self) -> tuple[float, Callable[[], None]]:
        events: list[tuple[float, Callable[[], None]]] = [
            (self._limit_time, lambda: self._critical_alarm(1))
        ]
        moving = self._state in ("Run", "Jog")
        if moving:
            events.append((self._motors.ends, self._end_move))
        if not (self._critical or self._cancelling or self._state in ("Hold", "Sleep")):
            if self._task and self._wake is not None:
                events.append((self._wake, self._step))
            elif self._task and not moving:
                events.append((self._time, self._step))
            elif not self._task and self._lines:
                events.append((self._time, lambda: self._begin(self._run(self._lines.popleft()))))
        return min(events, key=lambda event: event[0])

    def _begin(self, task: _Task) -> None:
        self._task = task
        self._step()

    def _step(self) -> None:
        try:
            self._wake = next(self._task or iter(()))
        except StopIteration:
            self._task = None

    def _end_move(self) -> None:
        self._queue.popleft()
        if self._cancelling:
            self._queue.clear()
            self._cancelling = False
        self._next_move()

    def _next_move(self) -> None:
        if not self._queue:
            self._state = "Idle"
            return
        target, speed = self._queue[0]
        self._motors.start(target, self._time, speed)
        self._watch_limits()

    def _watch_limits(self) -> None:
        if self._setting(21, 1):
            times = [self._motors.reaches(c, level) for c, level in self._switches.items()]
            self._limit_time = min(times, default=math.inf)

    def _run(self, line: str) -> _Task:
        try:
            if len(line) >= (80 if self._name == "grbl" else 256):
                raise _Refused(11)
            if line.startswith("$"):
                yield from self._system(line[1:])
            elif line:
                if self._sticky:
                    raise _Refused(self._sticky)
                if self._state in ("Alarm", "Jog"):
                    raise _Refused(9)
                yield from self._gcode(line)
        except _Refused as refused:
            self._sticky = refused.args[0] if self._hal else 0
            log = ["[MSG:ERR: Bad command]"] if self._name == "fluidnc" else []
            self._say(*log, f"error:{refused.args[0]}", *log)
            return
        self._sticky = 0
        if self._task:  # failed homing ends in a reset, which has answered already
            self._say("ok", *(["[MSG:Sleeping]"] if self._state == "Sleep" else []))

    def _system(self, line: str) -> _Task:
        if line == "":
            known = "$$ $# $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H"
            self._say(f"[HLP:{known}{' $B' if self._hal else ''} ~ ! ? ctrl-x]")
        elif line == "G":
            self._say(
                f"[GC:G{self._motion:g} G54 G17 G{21 - self._inches} G{90 + self._relative} G94 "
                f"{self._flavour.modes}]"
            )
        elif line == "X":
            if self._must_home():
                raise _Refused(46)
            if self._state == "Alarm":
                self._state = "Idle"
                self._say("[MSG:Caution: Unlocked]")
        elif line.startswith("J=") and self._state in ("Idle", "Jog"):
            self._jog(line[2:])
        elif self._state not in ("Idle", "Alarm"):
            raise _Refused(8)
        elif line == "$":
            self._say(*self._setting_lines())
        elif line == "#":
            self._list_offsets()
        elif line == "I":
            fields = {"count": len(self._axes), "letters": self._axes}
            self._say(*(text.format(**fields) for text in self._flavour.identity))
        elif line in ("MD", "ME") and self._name == "fluidnc":
            self.disabled = line == "MD"
        elif line == "N":
            self._say("$N0=", "$N1=")
        elif line == "SLP" and not self._hal:
            self._state, self._overrides_in = "Sleep", 0
        elif line.startswith("H"):
            yield from self._home(line[1:])
        elif found := re.fullmatch(rf"(\d+)=({_NUMBER})", line):
            self._store(int(found[1]), float(found[2]))
        else:
            raise _Refused(3)

    def _store(self, key: int, value: float) -> None:
        if key not in self.settings:
            raise _Refused(53 if self._hal else 3)
        if value < 0 or (value == 0 and 100 <= key < 130):
            raise _Refused(4)
        if key == 20 and value and not self._setting(22, 1):
            raise _Refused(10)
        self.settings[key] = value
        self._motors.axes = self._axis_settings()
        self._homing_changed |= key == 22
        if key == 13:
            self._offset_changed()

    def _home(self, letters: str) -> _Task:
        if not self._setting(22, 1):
            raise _Refused(5)
        if letters and self._name == "grbl":
            self._state = "Home"  # the stock build is stuck there until a reset
            raise _Refused(3)
        if not set(letters) <= set(self._axes):
            raise _Refused(3)
        self._state = "Home"
        if self._hal:
            self._report()
        speed, pull_off = self.settings[25] / 60, self.settings[27]
        for axis in letters or sorted(self._axes, key=lambda axis: axis != "Z"):
            travel = 1.5 * self.settings[130 + self._axes.index(axis)]
            self._motors.start({axis: self._counted()[axis] + travel}, self._time, speed)
            found = self._motors.reaches(axis, self._switches.get(axis, math.inf))
            yield min(found, self._motors.ends)
            if found == math.inf:
                self._soft_reset(alarm=9)
                return
            past = self._motors.truth(axis, self._time) - self._switches[axis]
            self._motors.recount({axis: past}, self._time)
            self._motors.start({axis: -pull_off}, self._time, speed)
            yield self._motors.ends
        if self._status_owed:
            self._report()
        self._state, self._homed, self._status_owed = "Idle", True, False

    def _parse(self, line: str) -> tuple[set[float], dict[str, float]]:
        """The G codes of a line, and its other words."""
        codes: set[float] = set()
        words: dict[str, float] = {}
        while line:
            if not (found := _WORD.match(line)):
                raise _Refused(1)
            if found[2] is None:
                raise _Refused(2)
            letter, value, line = found[1], float(found[2]), line[found.end() :]
            if letter == "G":
                if value not in _G_CODES:
                    raise _Refused(23 if self._hal and value % 1 else 20)
                codes.add(value)
            elif letter == "M":
                raise _Refused(23 if self._name == "grbl" and value > 255 else 20)
            elif letter not in self._axes + "FLP":
                raise _Refused(36 if self._hal else 20)
            elif letter in words:
                raise _Refused(25)
            else:
                words[letter] = value
        return codes, words

    def _gcode(self, line: str) -> _Task:
        codes, words = self._parse(line)
        motion = min(codes & {0, 1}, default=self._motion)
        moves = not codes & {10, 92} and bool(words.keys() & set(self._axes))
        if moves and motion == 1 and words.get("F", self._feed) <= 0:
            raise _Refused(22)
        if 4 in codes and "P" not in words:
            raise _Refused(28)
        self._inches = 20 in codes or (self._inches and 21 not in codes)
        self._relative = 91 in codes or (self._relative and 90 not in codes)
        unit = 25.4 if self._inches else 1
        self._motion, self._feed = motion, words["F"] * unit if "F" in words else self._feed
        given = {axis: words[axis] * unit for axis in self._axes if axis in words}
        if 4 in codes:
            yield None
            yield self._time + words["P"]
        if codes & {10, 92, 92.1}:
            yield None
            changed, other = (self._g54, self._g92) if 10 in codes else (self._g92, self._g54)
            changed |= {a: self._counted()[a] - other[a] - value for a, value in given.items()}
            if 92.1 in codes:
                self._g92 = self._zeros()
            self._offset_changed()
        elif moves:
            target = self._target(given, 53 in codes, self._relative)
            if self._beyond_limits(target):
                self._critical_alarm(2)
                yield math.inf
            self._enqueue("Run", target, self._feed / 60 if motion else math.inf)

    def _jog(self, line: str) -> None:
        codes, words = self._parse(line)
        if words.get("F", 0) <= 0:
            raise _Refused(22)
        given = {axis: words[axis] for axis in self._axes if axis in words}
        target = self._target(given, 53 in codes, 91 in codes)
        if self._beyond_limits(target):
            raise _Refused(15)
        self._enqueue("Jog", target, words["F"] / 60)

    def _target(self, given: dict[str, float], machine: bool, relative: bool) -> dict[str, float]:
        planned = self._queue[-1][0] if self._queue else self._counted()
        base = self._zeros() if machine else planned if relative else self._wco()
        return planned | {axis: base[axis] + value for axis, value in given.items()}

    def _beyond_limits(self, target: dict[str, float]) -> bool:
        return self._setting(20, 1) and not all(
            -self.settings[130 + index] <= target[axis] <= 0
            for index, axis in enumerate(self._axes)
        )

    def _enqueue(self, state: str, target: dict[str, float], speed: float) -> None:
        self._queue.append((target, speed))
        if self._state == "Idle":
            self._state = state
            self._next_move()

    def _report(self) -> None:
        state, place, wco = self._state, self._counted(), self._wco()
        if state == "Hold":
            state += ":1" if self._motors.ends > self._time else ":0"
        if self._setting(10, 1):
            fields = [state, f"MPos:{self._vector(place)}"]
        else:
            fields = [state, f"WPos:{self._vector({a: place[a] - wco[a] for a in place})}"]
        if self._setting(10, 2):
            free = self._flavour.planner - len(self._queue)
            fields.append(f"Bf:{free},{self._flavour.serial_buffer}")
        if not self._hal or self._setting(10, 8):
            feed = 60 * self._motors.speed(self._time)
            fields.append(f"FS:{feed / 25.4:.1f},0" if self._setting(13, 1) else f"FS:{feed:.0f},0")
        if pressed := self._pressed():
            fields.append(f"Pn:{pressed}")
        busy = self._state in _BUSY
        self._wco_in -= 1
        if self._wco_in < 0 and (not self._hal or self._setting(10, 32)):
            fields.append(f"WCO:{self._vector(wco)}")
            self._wco_in, self._overrides_in = 29 if busy else 9, max(self._overrides_in, 1)
        self._overrides_in -= 1
        if self._overrides_in < 0 and (not self._hal or self._setting(10, 64)):
            fields.append("Ov:100,100,100")
            self._overrides_in = 19 if busy else 9
        if self._hal and self._first_report:
            fields += ["A:", *(["H:0"] if self._homing_changed else []), "TLR:0"]
            self._first_report = self._homing_changed = False
        self._say(f"<{'|'.join(fields)}>")

    def _offset_changed(self) -> None:
        self._wco_in = int(self._hal and self._first_report)

    def _list_offsets(self) -> None:
        zero = self._vector(self._zeros())
        unused = [55, 56, 57, 58, 59, *([59.1, 59.2, 59.3] if self._hal else []), 28, 30]
        self._say(
            f"[G54:{self._vector(self._g54)}]",
            *(f"[G{number}:{zero}]" for number in unused),
            f"[G92:{self._vector(self._g92)}]",
            f"[TLO:{zero if self._hal else '0.000'}]",
            f"[PRB:{zero}:0]",
        )

    def _setting_lines(self) -> list[str]:
        return [
            f"${key}={self.settings[key]:.{len(text.partition('.')[2])}f}"
            for key, text in sorted(self._formats.items())
        ]

    def _vector(self, values: Mapping[str, float]) -> str:
        inches = self._setting(13, 1)
        return ",".join(
            f"{values[a] / 25.4:z.4f}" if inches and a in "XYZ" else f"{values[a]:z.3f}"
            for a in self._axes
        )

    def _say(self, *lines: str) -> None:
        for line in () if self.silent else lines:
            data = bytearray(line.encode())
            if data and self._garbling:
                self._garbling -= 1
                data[len(data) // 3] = 0xFF
            self._output += data + b"\r\n"

    def _setting(self, key: int, bit: int) -> bool:
        return bool(int(self.settings[key]) & bit)

    def _axis_settings(self) -> dict[str, Axis]:
        return {
            axis: Axis(self.settings[100 + i], self.settings[110 + i] / 60, self.settings[120 + i])
            for i, axis in enumerate(self._axes)
        }

    def _must_home(self) -> bool:
        return self._hal and self._setting(22, 4) and not self._homed

    def _pressed(self) -> str:
        levels = self._switches.items()
        return "".join(a for a, level in levels if self._motors.truth(a, self._time) >= level)

    def _counted(self) -> dict[str, float]:
        return self._motors.counted(self._time)

    def _wco(self) -> dict[str, float]:
        return {axis: self._g54[axis] + self._g92[axis] for axis in self._axes}

    def _zeros(self) -> dict[str, float]:
        return dict.fromkeys(self._axes, 0.0)
