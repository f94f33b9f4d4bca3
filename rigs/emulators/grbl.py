"""An emulator of GRBL 1.1h, grblHAL and FluidNC, as far as a positioner uses them.

Queued moves do not blend, and idle power-off, arcs, probing and spindles are left out.
A feed override shows at once, but acts only from the next move on.
"""

import math
import re

from rigs.emulators.grbl_board import Board, Task
from rigs.emulators.grbl_flavours import FLUIDNC_ERRORS
from rigs.emulators.grbl_gcode import NUMBER, SYSTEMS, Refused, parse


class GrblEmulator(Board):
    """A board with its motors; see `rigs.protocols.Emulator`.

    `settings` are ``$`` settings by number. `switches` are the true positions of limit switches,
    each at the end of its axis that ``$23`` homes to. For `boot_s` after a restart the board hears
    nothing. `home_mpos` is FluidNC's ``mpos_mm``, the count at which homing ends.
    `blank` starts it with empty settings memory. `greeting` replaces the firmware's own.
    """

    def _run(self, line: str) -> Task:
        try:
            if len(line) >= (80 if self._name == "grbl" else 256):
                raise Refused(11)
            if line.startswith("$"):
                yield from self._system(line[1:])
            elif line:
                if self._sticky:
                    raise Refused(self._sticky)
                if self._state in ("Alarm", "Jog") and not (self._fluid and self._critical):
                    raise Refused(9)
                yield from self._gcode(line)
        except Refused as refused:
            self._sticky = refused.args[0] if self._hal else 0
            self._say(f"error:{refused.args[0]}")
            if self._fluid:
                self._say(f"[MSG:ERR: {FLUIDNC_ERRORS.get(refused.args[0], 'Bad command')}]")
            return
        self._sticky = 0
        if self._task:  # failed homing ends in a reset, which has answered already
            self._say("ok", *([self._message("Sleeping")] if self._state == "Sleep" else []))

    def _system(self, line: str) -> Task:
        if line == "":
            known = "$$ $# $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H"
            self._say(f"[HLP:{known}{' $B' if self._hal else ''} ~ ! ? ctrl-x]")
        elif line == "G":
            self._say(
                f"[GC:G{self._motion:g} G{self._system_in_use} G17 G{21 - self._inches} "
                f"G{90 + self._relative} G94 {self._flavour.modes}]"
            )
        elif self._hal and self._critical and line[0] in "XH":
            raise Refused(79)
        elif line == "X":
            if self._must_home():
                raise Refused(46)
            if self._state == "Alarm" and not self._critical:
                self._state = "Idle"
                self._say(self._message("Caution: Unlocked"))
        elif line.startswith("J=") and self._state in ("Idle", "Jog"):
            self._jog(line[2:])
        elif self._state not in ("Idle", "Alarm"):
            raise Refused(8)
        elif line == "$":
            self._say(*self._setting_lines())
        elif line == "#":
            self._list_offsets()
        elif line == "I":
            fields = {"count": len(self._axes), "letters": self._axes}
            identity = "\n".join(self._flavour.identity).format(**fields)
            if self._hal and self._setting(22, 1):
                identity = identity.replace("RT+,", "RT+,HOME,")
                identity = identity.replace("VNM", "VNM" + "H" * self._setting(22, 2))
            self._say(*identity.splitlines())
        elif line in ("MD", "ME") and self._fluid:
            self.disabled = line == "MD"
            self._say(self._message(f"{'Dis' if self.disabled else 'En'}abling all motors"))
        elif line.startswith("/") and self._fluid:
            self._configure(*line.lower().partition("=")[::2])
        elif line == "C":
            self._state = "Check"
            self._say(self._message("Enabled"))
        elif line == "N":
            self._say("$N0=", "$N1=")
        elif line == "SLP" and not self._hal:
            self._state, self._overrides_in = "Sleep", 0
        elif line.startswith("H"):
            yield from self._home(line[1:])
        elif found := re.fullmatch(rf"(\d+)=({NUMBER})", line):
            self._store(int(found[1]), float(found[2]))
        else:
            raise Refused(3)

    def _configure(self, path: str, value: str) -> None:
        """Show or change an item of FluidNC's configuration. A change lasts until a restart."""
        found = re.fullmatch(r"/axes/(\w)/(.+)", path)
        if not found or (axis := found[1].upper()) not in self._axes:
            raise Refused(3)
        keys = {"soft_limits": 20, "steps_per_mm": 100 + self._axes.index(axis)}
        shown = {
            "homing/cycle": "1" if self._setting(22, 1) else "0",
            "homing/mpos_mm": f"{self._home_mpos:.3f}",
            "homing/positive_direction": str(self._toward(axis) > 0).lower(),
            "motor0/pulloff_mm": f"{self.settings[27]:.3f}",
        }
        if not value and found[2] in shown:
            self._say(f"${path}={shown[found[2]]}")
        elif found[2] in keys and re.fullmatch(f"true|false|{NUMBER}", value):
            key = keys[found[2]]
            self._unsaved.setdefault(key, self.settings[key])
            self.settings[key] = float({"true": "1", "false": "0"}.get(value, value))
            self._motors.axes = self._axis_settings()
        else:
            raise Refused(3)

    def _store(self, key: int, value: float) -> None:
        if self._fluid and key >= 20:
            raise Refused(162)
        if key not in self.settings:
            raise Refused(53 if self._hal else 3)
        if value < 0 or (value == 0 and 100 <= key < 130):
            raise Refused(4)
        if key == 20 and value and not self._setting(22, 1):
            raise Refused(10)
        self.settings[key] = value
        self._motors.axes = self._axis_settings()
        self._homing_changed |= key == 22
        if key == 13:
            self._offset_changed()

    def _home(self, letters: str) -> Task:
        if not self._setting(22, 1):
            raise Refused(5)
        if letters and self._name == "grbl":
            self._state = "Home"  # the stock build is stuck there until a reset
            raise Refused(3)
        if not set(letters) <= set(self._axes):
            raise Refused(3)
        if self._critical:
            return
        if self._hal and self._setting(22, 32) and not self._cycle():
            self._motors.recount(dict.fromkeys(letters, 0.0), self._time)  # homing by hand
            self._homed += letters
            self._say("[MSG:]")
            return
        self._state, self._asked = "Home", {}
        if self._hal:
            self._report()
        speed = self.settings[25] / 60
        for axis in letters or sorted(self._cycle(), key=lambda axis: axis != "Z"):
            toward, rest = self._toward(axis), self._home_count(axis)
            travel = 1.5 * self.settings[130 + self._axes.index(axis)]
            self._motors.start({axis: self._counted()[axis] + toward * travel}, self._time, speed)
            found = self._reaches_switch(axis)
            yield min(found, self._motors.ends)
            if found == math.inf:
                self._soft_reset(alarm=9)
                return
            past = self._motors.truth(axis, self._time) - self._switches[axis]
            self._motors.recount({axis: rest + toward * self.settings[27] + past}, self._time)
            self._motors.start({axis: rest}, self._time, speed)
            yield self._motors.ends
            self._homed += axis
        if self._status_owed:
            self._report()
        self._state, self._status_owed = "Idle", False

    def _cycle(self) -> str:
        """The axes that ``$H`` homes."""
        if not self._hal:
            return self._axes
        return "".join(
            axis
            for index, axis in enumerate(self._axes)
            if any(self._setting(key, 1 << index) for key in (44, 45, 46))
        )

    def _home_count(self, axis: str) -> float:
        """MPos after the pull-off."""
        if self._fluid:
            return self._home_mpos
        if self._hal and self._setting(22, 8):
            return 0.0
        if self._toward(axis) > 0:
            return -self.settings[27]
        return self.settings[27] - self.settings[130 + self._axes.index(axis)]

    def _gcode(self, line: str) -> Task:
        codes, words = parse(line, self._name, self._axes)
        motion = min(codes & {0, 1}, default=self._motion)
        moves = not codes & {10, 43.1, 92} and bool(words.keys() & set(self._axes))
        if moves and motion == 1 and words.get("F", self._feed) <= 0:
            raise Refused(22)
        if 4 in codes and "P" not in words:
            raise Refused(28)
        self._inches = 20 in codes or (self._inches and 21 not in codes)
        self._relative = 91 in codes or (self._relative and 90 not in codes)
        unit = 25.4 if self._inches else 1
        self._motion, self._feed = motion, words["F"] * unit if "F" in words else self._feed
        given = {axis: words[axis] * unit for axis in self._axes if axis in words}
        if 4 in codes:
            yield None
            yield self._time + words["P"]
        self._system_in_use = next((n for n in SYSTEMS if n in codes), self._system_in_use)
        if codes & {10, 43.1, 92, 92.1}:
            yield None
            self._set_offset(codes, words, given)
        elif moves and self._state != "Alarm":
            target = self._target(given, 53 in codes, self._relative)
            if not self._beyond_limits(target):
                self._enqueue("Run", target, self._feed / 60 if motion else math.inf)
            elif self._fluid:
                axis = self._beyond_limits(target)[0]
                self._say(self._message(f"Soft limit on {axis} target:{target[axis]:.3f}"), "ok")
                self._critical_alarm(2)
                self._task = None
            else:
                self._critical_alarm(2)
                if self._hal:
                    self._task = None  # the line gets no reply
                else:
                    yield math.inf

    def _set_offset(
        self, codes: set[float], words: dict[str, float], given: dict[str, float]
    ) -> None:
        system = self._systems.get(53 + int(words.get("P", 0)), self._systems[self._system_in_use])
        if 43.1 in codes:
            self._tool = self._listed_tool = self._tool | given
        elif 92.1 in codes:
            self._g92 = self._zeros()
        elif words.get("L") == 2:
            system |= given
        else:
            changed, other = (system, self._g92) if 10 in codes else (self._g92, system)
            here = self._counted() | self._asked
            changed |= {a: here[a] - other[a] - self._tool[a] - v for a, v in given.items()}
        self._offset_changed()

    def _jog(self, line: str) -> None:
        codes, words = parse(line, self._name, self._axes)
        if words.get("F", 0) <= 0:
            raise Refused(22)
        given = {axis: words[axis] for axis in self._axes if axis in words}
        target = self._target(given, 53 in codes, 91 in codes)
        if self._beyond_limits(target):
            raise Refused(15)
        self._enqueue("Jog", target, words["F"] / 60)

    def _target(self, given: dict[str, float], machine: bool, relative: bool) -> dict[str, float]:
        planned = self._queue[-1][0] if self._queue else self._counted()
        base = self._zeros() if machine else planned if relative else self._wco()
        return planned | {axis: base[axis] + value for axis, value in given.items()}

    def _beyond_limits(self, target: dict[str, float]) -> list[str]:
        """The axes that a target takes past the soft limits."""

        def within(axis: str) -> bool:
            travel = self.settings[130 + self._axes.index(axis)]
            if self._fluid or (self._hal and self._setting(22, 8)):
                return 0 <= self._toward(axis) * (self._home_count(axis) - target[axis]) <= travel
            return -travel <= target[axis] <= 0

        return [axis for axis in self._axes if self._setting(20, 1) and not within(axis)]

    def _enqueue(self, state: str, target: dict[str, float], speed: float) -> None:
        self._queue.append((target, speed))
        self._asked = dict(target) if state == "Run" else {}
        if self._state == "Idle":
            self._state = state
            self._next_move()

    def _list_offsets(self) -> None:
        zero = self._vector(self._zeros())
        unused = [*([] if self._name == "grbl" else [59.1, 59.2, 59.3]), 28, 30]
        self._say(
            *(f"[G{number}:{self._vector(offset)}]" for number, offset in self._systems.items()),
            *(f"[G{number}:{zero}]" for number in unused),
            f"[G92:{self._vector(self._g92)}]",
        )
        if self._hal and self._setting(22, 1):
            mask = sum(1 << index for index, axis in enumerate(self._axes) if axis in self._homed)
            self._say(f"[HOME:{zero}:{mask}]")
        tool = self._vector(self._listed_tool)
        self._say(f"[TLO:{tool.split(',')[-1] if self._name == 'grbl' else tool}]")
        if not self._fluid:
            self._say(f"[PRB:{zero}:0]")
