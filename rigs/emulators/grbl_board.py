"""The emulated GRBL family's serial line, resets, alarms, motion queue and reports."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Literal

from rigs.emulators.grbl_flavours import FLAVOURS, FLUIDNC_ALARMS, FLUIDNC_UNLISTED
from rigs.emulators.grbl_gcode import SYSTEMS
from rigs.emulators.motors import Axis, Motors
from rigs.protocols import Clock

_BUSY = ("Run", "Jog", "Hold", "Home")
_OVERRIDE_STEPS = {0x91: 10, 0x92: -10, 0x93: 1, 0x94: -1}

# A command in progress. It yields the time to go on at, or None for the end of all motion.
Task = Iterator[float | None]


class Board(ABC):
    """All of `rigs.emulators.grbl.GrblEmulator` but the commands, which `_run` carries out."""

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
        home_mpos: float = 0.0,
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
        self._fluid = flavour == "fluidnc"
        self._home_mpos = home_mpos
        self._flavour = FLAVOURS[flavour]
        self._greeting = self._flavour.greeting if greeting is None else greeting
        self._axes = axes
        self._switches = dict(switches or {})
        self._blank = blank
        self._formats = dict(self._flavour.settings)
        for base in (100, 110, 120, 130):
            self._formats |= {base + index: self._formats[base] for index in range(len(axes))}
        self.settings = {key: float(text) for key, text in self._formats.items()}
        if self._hal:
            self.settings[46] = max((1 << len(axes)) - 8, 0)  # rotary axes home last
        self.settings |= settings or {}
        self._motors = Motors(self._axis_settings())
        self._systems = {number: self._zeros() for number in SYSTEMS}
        self._system_in_use, self._g92 = 54, self._zeros()
        self._unsaved: dict[int, float] = {}  # FluidNC's settings as its file has them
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
            elif byte == 0x90 or byte in _OVERRIDE_STEPS:
                self._override_feed(byte)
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
        self._homed = ""
        self._system_in_use, self._listed_tool = 54, self._zeros()
        self.settings |= self._unsaved
        self._motors.axes = self._axis_settings()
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
        self._task: Task | None = None
        self._wake: float | None = None
        self._limit_time = math.inf
        self._critical = self._status_owed = self._cancelling = False
        self._relative = self._inches = False
        self._motion, self._feed, self._sticky = 0.0, 0.0, 0
        self._override = 100  # per cent of the feed
        self._wco_in, self._overrides_in, self._first_report = int(self._hal), 0, True
        self._tool = self._zeros()
        self._asked: dict[str, float] = {}  # targets, unrounded
        if not self._hal:
            self._g92 = self._zeros()
        if not self._fluid:
            self._system_in_use, self._listed_tool = 54, self._zeros()

    def _boot(self) -> Task:
        ready = self._time + self.boot_s
        if self._fluid:
            self._say("[MSG:INFO: FluidNC v4.0 (e952f33f) local]")
            while self._time + 2 < ready:
                yield self._time + 2
                self._say("[MSG:INFO: Connecting.]")
        yield ready
        if self._blank:
            self._say("error:7", *([] if self._hal else self._setting_lines()))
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
        elif self._state == "Alarm" and not self._fluid:
            self._say("[MSG:'$H'|'$X' to unlock]")

    def _soft_reset(self, alarm: int = 0) -> None:
        if not alarm and self._state == "Home":
            alarm = 6
        elif (not alarm and self._motors.ends > self._time) or (
            self._fluid and self._state == "Sleep"
        ):
            alarm = 3
        if alarm:
            self._announce(alarm)
        if alarm or self._critical:
            self._homed = ""
        if self._task and self._name == "grbl":
            self._say("ok")
        locked = bool(alarm) or self._state in ("Alarm", "Sleep")
        if self._fluid and self._critical:
            locked = self._setting(22, 1)
        self._clear()
        self._greet(locked)

    def _announce(self, alarm: int) -> None:
        if self._fluid and alarm in FLUIDNC_ALARMS:
            self._say(f"[MSG:INFO: ALARM: {FLUIDNC_ALARMS[alarm]}]")
        self._say(f"ALARM:{alarm}")

    def _critical_alarm(self, number: int) -> None:
        """An alarm that only a reset ends. GRBL falls silent; the others go on answering."""
        self._motors.halt(self._time)
        self._queue.clear()
        self._state, self._critical, self._limit_time = "Alarm", True, math.inf
        self._announce(number)
        self._say(f"[MSG:{'ERR: ' * self._fluid}Reset to continue]")

    @property
    def _deaf(self) -> bool:
        return self._critical and self._name == "grbl"

    def _realtime(self, byte: int) -> None:
        if self._deaf:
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

    def _override_feed(self, byte: int) -> None:
        wanted = 100 if byte == 0x90 else self._override + _OVERRIDE_STEPS[byte]
        if (wanted := min(max(wanted, 10), 200)) != self._override:
            self._override, self._overrides_in = wanted, 0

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
        if not (self._deaf or self._cancelling or self._state in ("Hold", "Sleep")):
            if self._task and self._wake is not None:
                events.append((self._wake, self._step))
            elif self._task and not moving:
                events.append((self._time, self._step))
            elif not self._task and self._lines:
                events.append((self._time, lambda: self._begin(self._run(self._lines.popleft()))))
        return min(events, key=lambda event: event[0])

    def _begin(self, task: Task) -> None:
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
        if self._state != "Jog":
            speed *= self._override / 100
        self._motors.start(target, self._time, max(speed, self._slowest(target)))
        self._watch_limits()

    def _slowest(self, target: Mapping[str, float]) -> float:
        """The slowest speed, in units a second: a feed of 1, or else the step timer's limit."""
        way = {axis: target[axis] - at for axis, at in self._counted().items()}
        steps = max(abs(part) * self._motors.axes[axis].steps for axis, part in way.items())
        if self._hal or steps < 1:
            return 1 / 60
        timer_hz = 20e6 if self._fluid else 16e6
        return max(1 / 60, math.hypot(*way.values()) / (steps * 8 * 0xFFFF / timer_hz))

    def _watch_limits(self) -> None:
        if self._setting(21, 1):
            times = [self._reaches_switch(axis) for axis in self._switches]
            self._limit_time = min(times, default=math.inf)

    @abstractmethod
    def _run(self, line: str) -> Task: ...

    def _toward(self, axis: str) -> int:
        return -1 if self._setting(23, 1 << self._axes.index(axis)) else 1

    def _reaches_switch(self, axis: str) -> float:
        if axis not in self._switches:
            return math.inf
        return self._motors.reaches(axis, self._switches[axis], self._toward(axis))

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
            inches = self._setting(13, 1)
            decimals = int(inches and not self._fluid)
            fields.append(f"FS:{feed / (25.4 if inches else 1):.{decimals}f},0")
        if pressed := self._pressed():
            fields.append(f"Pn:{pressed}")
        busy = self._state in _BUSY
        self._wco_in -= 1
        if self._wco_in < 0 and (not self._hal or self._setting(10, 32)):
            fields.append(f"WCO:{self._vector(wco)}")
            self._wco_in, self._overrides_in = 29 if busy else 9, max(self._overrides_in, 1)
        self._overrides_in -= 1
        if self._overrides_in < 0 and (not self._hal or self._setting(10, 64)):
            fields.append(f"Ov:{self._override},100,100")
            self._overrides_in = 19 if busy else 9
        if self._hal and self._first_report:
            fields += ["A:", *(["H:0"] if self._homing_changed else []), "TLR:0"]
            self._first_report = self._homing_changed = False
        self._say(f"<{'|'.join(fields)}>")

    def _offset_changed(self) -> None:
        self._wco_in = int(self._hal and self._first_report)

    def _setting_lines(self) -> list[str]:
        keys = sorted(self._formats)
        if self._fluid:
            keys = [key for key in keys if key not in (10, *FLUIDNC_UNLISTED)] + [10]
        decimals = {key: len(self._formats[key].partition(".")[2]) for key in keys}
        return [f"${key}={self.settings[key]:.{decimals[key]}f}" for key in keys]

    def _message(self, text: str) -> str:
        return f"[MSG:{'INFO: ' * self._fluid}{text}]"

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
            self._output += data + (b"\n" if self._fluid else b"\r\n")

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
        return "".join(
            axis
            for axis, level in self._switches.items()
            if self._toward(axis) * (self._motors.truth(axis, self._time) - level) >= 0
        )

    def _counted(self) -> dict[str, float]:
        return self._motors.counted(self._time)

    def _wco(self) -> dict[str, float]:
        system = self._systems[self._system_in_use]
        return {axis: system[axis] + self._g92[axis] + self._tool[axis] for axis in self._axes}

    def _zeros(self) -> dict[str, float]:
        return dict.fromkeys(self._axes, 0.0)
