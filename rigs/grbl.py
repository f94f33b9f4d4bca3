"""Positioners that run GRBL 1.1, grblHAL or FluidNC.

Moves are in machine coordinates. A declared zero lives in the board's G92 offset, so that it
outlasts the host but not the step count: position = MPos - G92. No setting is ever written.

Tested against an emulator held to transcripts of GRBL 1.1h and grblHAL; FluidNC follows its
source code only. Not tested on hardware.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Literal

from pydantic import Field

from rigs.gcode import FIND_ZERO, Axes, words
from rigs.grbl_dialogue import REPLY_S, Dialogue, Status, parse_vectors, refusal
from rigs.links import Port, SerialLink
from rigs.protocols import Context, Driver, Emulator, Origin, RigError, RigSetupError, Settings

_AXES = "XYZABC"
_BOOT_S = 3.5
_BRAKE_S = 30.0
_WATCH_S = 1.0
_WCO_PERIOD = 31  # a busy board puts WCO in every 30th report
_REPORT_ROUNDING = 0.002  # covers the four decimals of a report in inches
_ASSUMED_STEP = 0.05
_ALWAYS_ON = 255  # as $1; any less is the milliseconds until idle motors switch off


class GrblSettings(Settings):
    """A GRBL, grblHAL or FluidNC controller on a serial port."""

    port: Port
    baud: int = Field(default=115200, gt=0)
    feed: float | None = Field(
        default=None, ge=0.001, description="Machine units a minute; full speed if absent."
    )
    home: bool | Literal["auto"] = Field(
        default="auto", description='Whether it can home; "auto" follows its setting $22.'
    )
    tolerance: float | None = Field(
        default=None,
        gt=0,
        description="Largest miss of a target, in machine units; one motor step if absent.",
    )


class Grbl:
    """An open controller; see `rigs.protocols.Positioner` and `rigs.protocols.Powered`."""

    def __init__(self, settings: GrblSettings, context: Context) -> None:
        self._axes = Axes("GRBL", context.channels, _AXES)
        self._settings = settings
        self._channels = self._axes.letters
        self._clock = context.clock
        self._link = context.link or SerialLink(settings.port, settings.baud)
        self._board = Dialogue(self._link, self._clock)
        self.origin: Origin = "lost"
        self._letters = _AXES
        self._fluidnc = False
        self._numbers: dict[int, float] = {}  # the board's $ settings
        self._offset = self._zeros()  # MPos minus position
        self._g92 = self._zeros()  # what the board holds, which a reset may wipe
        self._wco: dict[str, float] | None = None  # MPos minus WPos
        self._rest: dict[str, float] | None = None  # MPos when last seen at rest
        self._move: tuple[str, dict[str, float]] | None = None  # command, and MPos at its end
        self._homing = False
        self._stopping = False  # stays set if stop itself is interrupted
        self._prepared = False  # the board has our modes and offset
        self._tripped = False  # it has reset or failed while open
        try:
            self._connect()
        except BaseException:
            self.close()
            raise

    @property
    def can_home(self) -> bool:
        if self._settings.home == "auto":
            return bool(int(self._numbers.get(22, 0)) & 1)
        return self._settings.home

    def position(self) -> dict[str, float]:
        return self._shifted(self._look()[1])

    def start_move(self, targets: Mapping[str, float]) -> None:
        targets = self._axes.lettered(targets)
        if self._move:
            raise RigError("The GRBL controller has an unfinished move. Finish or stop it first.")
        status, here = self._look()
        if self._tripped or self.origin == "lost":
            raise RigError(f"The GRBL controller does not know its position. {FIND_ZERO}")
        if status.state != "Idle":
            raise RigError(f"The GRBL controller is in state {status.state}. Stop it first.")
        if not targets:
            return
        self._prepare()
        goal = {channel: value + self._offset[channel] for channel, value in targets.items()}
        feed = self._settings.feed
        command = f"G53 G1 {words(goal)} F{feed:.3f}" if feed else f"G53 G0 {words(goal)}"
        self._move = command, here | goal
        self._board.post(command, "G4 P0")

    def finish_move(self, timeout_s: float) -> dict[str, float]:
        if not self._move:
            return self.position()
        command, goal = self._move
        deadline = self._clock.now() + timeout_s
        replies = 2
        while True:
            self._await(replies, deadline, f"{command!r} within {timeout_s:g} s")
            if errors := [reply for reply in self._board.replies if reply != "ok"]:
                self.stop()
                raise refusal(command, errors[0])
            status, here = self._look()
            if status.mode != "Run":
                break
            replies = len(self._board.replies) + 1  # one of them was stale
        if not self._near(here, goal, self._settings.tolerance):
            status, here = self._look()  # a digit may have been garbled
        if status.state != "Idle" or not self._near(here, goal, self._settings.tolerance):
            self._trip("lost")
            raise RigError(
                f"The GRBL controller ended {command!r} in state {status.state} at "
                f"{words(here)}. Check `tolerance` and the steps per unit. {FIND_ZERO}"
            )
        self._rest, self._move = here, None
        return self._shifted(here)

    def home(self, timeout_s: float) -> None:
        if not self.can_home:
            raise RigSetupError(
                "Homing is off for this GRBL controller ($22, or `home` in the campaign file). "
                "Turn it on, or set the zero by hand."
            )
        self._recover()
        self._trip("lost")
        self._homing = True
        self._board.post("$H")
        self._await(1, self._clock.now() + timeout_s, f"homing within {timeout_s:g} s")
        reply = self._board.replies[0]
        self._homing = False
        if reply != "ok":
            self._board.clear_error()
            raise refusal("$H", reply)
        self._offset = self._zeros()
        self._prepare()
        self._trust()

    def zero(self, positions: Mapping[str, float]) -> None:
        positions = self._axes.lettered(positions)
        if self._recover().mode == "Alarm":
            self._command("$X")
        here = self._machine(self._status())
        wanted = self._offset | {c: here[c] - value for c, value in positions.items()}
        if not self._near(wanted, self._offset):
            self._trip("lost")  # in case this is interrupted
            self._offset = wanted
        if any(self._offset.values()) or any(self._g92.values()):
            self._prepare()
        self._trust()

    def stop(self) -> None:
        busy = self._move or self._homing or self._stopping
        status = None if busy else self._board.probe(_WATCH_S / 2)
        if status and status.mode in ("Idle", "Alarm"):
            return
        goal, rest = self._move[1] if self._move else None, self._rest
        self._stopping = True
        held = self._brake()
        before = self._machine(held) if held else None
        status = self._reset()
        here = self._machine(status)
        if status.mode != "Idle" or not before or not self._near(here, before):
            self._trip("lost")
        elif self._board.greeted or (_is_zero(here) and not any(map(_is_zero, (goal, rest)))):
            self._trip("restarted")
        else:
            self._rest, self._move = here, None
            if not self._board.upset:
                self._prepare()
        self._stopping = False

    def power(self, on: bool, channels: Sequence[str]) -> None:
        letters = self._axes.chosen(channels)
        if not letters:
            return
        if self._fluidnc:
            if others := [c for c in self._channels if c not in letters]:
                raise RigSetupError(
                    f"FluidNC switches all its motors together, so {', '.join(others)} would go "
                    "limp too. Set `motor_off` on every axis of this controller, or on none."
                )
            self._command("$ME" if on else "$MD")
        elif self._numbers.get(1, _ALWAYS_ON) >= _ALWAYS_ON:
            raise RigSetupError(
                f"This GRBL controller keeps its motors powered ($1={_ALWAYS_ON}). Set $1=25, so "
                "that they switch off 25 ms after each move, or remove `motor_off`."
            )
        elif any(int(self._numbers.get(37, 0)) >> self._letters.index(c) & 1 for c in letters):
            raise RigSetupError(
                f"This grblHAL controller keeps motors powered ($37={self._numbers[37]:g}). "
                f"Clear the bits of {', '.join(letters)} in $37, or remove `motor_off`."
            )

    def close(self) -> None:
        with suppress(RigError, OSError):
            self._link.close()

    def _connect(self) -> None:
        """Find the board at rest, and judge its origin."""
        board = self._board
        # Only "?" is sent until the board answers: a bootloader may swallow it at no cost.
        status = board.probe(_BOOT_S)
        interrupted = status is None or status.mode not in ("Idle", "Alarm")
        if not interrupted:
            board.settle()
        restarted = board.greeted
        held_wco = None
        if interrupted:
            # A dead host's move is under way or held, or a limit alarm has silenced the board.
            if self._brake():
                held_wco = self._reported_wco()
            if not board.reset():
                raise RigSetupError(
                    f"No GRBL 1.1 controller answers on {self._settings.port} at "
                    f"{self._settings.baud} baud. Check `port`, `baud` and the controller's power."
                )
        for _ in range(2):  # the reset that opening causes may come after the first answer
            board.calm()
            self._read_settings()
            g92_known = self._read_offsets()
            board.probe()
            if not board.upset:
                break
            restarted |= board.greeted
            board.probe(_BOOT_S)
            board.settle()
        status = self._status()
        self._rest = self._machine(status)
        # A restart whose greeting nobody heard leaves only one sign: a count of zero.
        if restarted or _is_zero(self._rest):
            self.origin = "restarted" if restarted else "blank"
        elif held_wco and self._wco:
            before = self._values(held_wco)
            self._offset = {c: self._g92[c] + before[c] - self._wco[c] for c in self._channels}
            self.origin = "kept"
        elif not interrupted or self._numbers.get(384) == 0:  # grblHAL's G92 outlasts a reset
            self._offset = dict(self._g92)
            self.origin = "kept"
        if status.mode != "Idle":
            self.origin = "lost"
        elif self.origin == "kept":
            if not g92_known and any((self._wco or {}).values()):
                self.origin = "lost"  # that offset may or may not be a declared zero
            elif not self._near(self._offset, self._g92):
                self._prepare()

    def _read_settings(self) -> None:
        # "$I" goes first, as it spoils any half line from a dead host instead of running it.
        for line in self._board.query("$I"):
            self._fluidnc |= "FluidNC" in line
            if found := re.fullmatch(r"\[AXS:\d+:([A-Z]+)\]", line):
                self._letters = found[1]
        self._board.settle()
        for line in self._board.query("$$"):
            if found := re.match(r"\$(\d+)=(-?\d+(\.\d*)?)(\s|$)", line):
                self._numbers[int(found[1])] = float(found[2])
        if status := self._board.probe():
            self._axes.require(self._letters[: len(status.place)])

    def _read_offsets(self) -> bool:
        """Learn G92 and the whole work offset. False if the board does not list them."""
        listed = parse_vectors([line.strip("[]") for line in self._board.query("$#")])
        if not {"G54", "G92"} <= listed.keys():
            wco = self._reported_wco()
            self._wco = self._values(wco) if wco else None
            return False
        system = listed["G54"]
        if any(listed.get(f"G{number}", system) != system for number in range(55, 60)):
            active = re.search(r"G5[4-9]\b", " ".join(self._board.query("$G")))
            system = listed.get(active[0], system) if active else system
        self._g92 = self._values(listed["G92"])
        self._wco = {c: value + self._g92[c] for c, value in self._values(system).items()}
        return True

    def _reported_wco(self) -> list[str] | None:
        for _ in range(_WCO_PERIOD):
            if not (status := self._board.probe(_WATCH_S)):
                break
            if "WCO" in status.vectors:
                return status.vectors["WCO"]
        return None

    def _prepare(self) -> None:
        """Give the board our modes and our zero, unless it has them."""
        if self._prepared:
            return
        self._command("G21 G90 G94")
        self._read_offsets()
        if not self._near(self._g92, self._offset):
            here = self._machine(self._status())
            wco = self._wco or self._g92
            wanted = {c: wco[c] - self._g92[c] + self._offset[c] for c in self._channels}
            self._command(f"G92 {words({c: here[c] - wanted[c] for c in self._channels})}")
            self._g92, self._wco = dict(self._offset), wanted
        self._prepared = True

    def _command(self, command: str) -> None:
        reply = self._board.ask(command)
        self._raise_if_upset()
        if reply is None:
            raise self._silence()
        if reply != "ok":
            raise refusal(command, reply)

    def _await(self, replies: int, deadline: float, task: str) -> None:
        """Wait for that many replies. Stops the rig and raises if they do not come."""
        board = self._board
        board.drain()
        idle_reports = 0
        while len(board.replies) < replies and not board.upset:
            if board.listen(min(self._clock.now() + _WATCH_S, deadline)):
                continue
            # A board that stays idle has lost the command or the reply, and will send no more.
            idle = board.report is not None and board.report.mode in ("Idle", "Alarm")
            idle_reports = idle_reports + 1 if idle and not self._homing else 0
            if self._clock.now() >= deadline or idle_reports > 2:
                with suppress(RigError):
                    self.stop()
                raise RigError(
                    f"The GRBL controller did not confirm {task}, and was told to stop. "
                    "Check its cable, its power and the speed of the axes."
                )
            board.report = None
            board.send(b"?")
        self._raise_if_upset()

    def _status(self) -> Status:
        self._board.drain()
        self._raise_if_upset()
        status = self._board.probe()
        self._raise_if_upset()
        if status is None:
            raise self._silence()
        return status

    def _look(self) -> tuple[Status, dict[str, float]]:
        """A fresh status and MPos. Raises at any sign of a reset, even with no greeting."""
        status = self._status()
        here = self._machine(status)
        if status.mode == "Alarm" and self.origin != "lost":
            self._trip("lost")
            raise RigError(f"The GRBL controller is locked by an alarm. {FIND_ZERO}")
        if (rest := self._rest) and not self._move and not self._near(here, rest):
            status = self._status()  # a digit may have been garbled
            here = self._machine(status)
            if not self._near(here, rest):
                self._trip("restarted" if _is_zero(here) else "lost")
                raise RigError(
                    f"The GRBL controller has reset or been moved: it stood at {words(rest)} "
                    f"and now reports {words(here)}. {FIND_ZERO}"
                )
        return status, here

    def _raise_if_upset(self) -> None:
        if not self._board.upset:
            return
        alarm = self._board.alarm
        self._board.calm()
        # The greeting that follows an alarm is no fresh start.
        self._trip("lost" if alarm or self.origin == "lost" else "restarted")
        event = f"raised {alarm}" if alarm else "has restarted"
        raise RigError(f"The GRBL controller {event}. {FIND_ZERO}")

    def _trip(self, origin: Origin) -> None:
        self.origin, self._tripped, self._prepared = origin, True, False
        self._rest, self._move, self._homing = None, None, False
        if origin == "restarted":
            self._offset, self._g92 = self._zeros(), self._zeros()

    def _trust(self) -> None:
        status = self._status()
        if status.state != "Idle":
            self._trip("lost")
            raise RigError(
                f"The GRBL controller stays in state {status.state}. Check its switches."
            )
        self._rest = self._machine(status)
        self.origin, self._tripped = "kept", False

    def _recover(self) -> Status:
        """Bring the board to Idle or Alarm, whatever has happened to it."""
        self.stop()
        self._board.settle()
        with suppress(RigError):  # the caller is about to set a new origin
            self._raise_if_upset()
        if self._tripped:
            self._board.clear_error()
            self._read_offsets()
        return self._status()

    def _brake(self) -> Status | None:
        """Feed hold. Gives the status at standstill, or None if the board does not tell."""
        self._board.send(b"!")
        deadline = self._clock.now() + _BRAKE_S
        previous = None
        # A board that is homing neither holds nor answers.
        while not self._homing and self._clock.now() < deadline:
            if not (status := self._board.probe(_WATCH_S)):
                break
            if status.state in ("Hold:0", "Door:0", "Door:1"):
                return status
            # The first report can be older than the hold.
            if status.mode not in ("Run", "Jog", "Hold", "Door") and status.place == previous:
                return status
            if status.mode == "Run":
                self._board.send(b"!")
            previous = status.place
            self._clock.sleep(0.1)
        return None

    def _reset(self) -> Status:
        self._prepared, self._g92 = False, self._zeros()
        if self._board.reset():
            self._read_offsets()
            if status := self._board.probe():
                return status
        self._trip("lost")
        raise self._silence()

    def _machine(self, status: Status) -> dict[str, float]:
        """MPos of our channels."""
        if "WCO" in status.vectors:
            self._wco = self._values(status.vectors["WCO"])
        place = self._values(status.place)
        if "MPos" in status.vectors:
            return place
        if self._wco is None:
            raise RigSetupError(
                "The GRBL controller reports work positions without their offset. "
                "Make it report machine positions: set bit 0 of $10."
            )
        return {channel: value + self._wco[channel] for channel, value in place.items()}

    def _values(self, numbers: list[str]) -> dict[str, float]:
        """Our channels' part of a reported vector, in machine units."""
        texts = dict(zip(self._letters, numbers, strict=False))
        if not texts.keys() >= set(self._channels):
            raise RigError(f"The GRBL controller sent too few axes: {numbers}. Check its cable.")
        # $13=1 gives inches with four decimals; rotary axes keep degrees with three.
        inches = self._numbers.get(13) == 1
        return {
            c: float(texts[c]) * (25.4 if inches and (c in "XYZ" or texts[c][-4] != ".") else 1)
            for c in self._channels
        }

    def _near(
        self, a: Mapping[str, float], b: Mapping[str, float], tolerance: float | None = None
    ) -> bool:
        """Whether two positions agree, by default to one motor step."""
        for channel in self._channels:
            steps = self._numbers.get(100 + self._letters.index(channel), 0)
            step = 1 / steps if steps > 0 else _ASSUMED_STEP
            if abs(a[channel] - b[channel]) > (tolerance or step + _REPORT_ROUNDING):
                return False
        return True

    def _shifted(self, machine: Mapping[str, float]) -> dict[str, float]:
        return self._axes.named({c: round(v - self._offset[c], 6) for c, v in machine.items()})

    def _zeros(self) -> dict[str, float]:
        return dict.fromkeys(self._channels, 0.0)

    def _silence(self) -> RigError:
        return RigError(
            f"The GRBL controller on {self._settings.port} gave no readable answer in "
            f"{REPLY_S:g} s. Check its cable and power, then run again."
        )


def _is_zero(position: Mapping[str, float] | None) -> bool:
    return position is not None and all(abs(v) < _REPORT_ROUNDING for v in position.values())


def _emulate(settings: GrblSettings, context: Context, speeds: Mapping[str, float]) -> Emulator:
    from rigs.emulators.grbl import GrblEmulator

    axes = Axes("GRBL", context.channels, _AXES)
    speeds = {channel.upper(): speed for channel, speed in speeds.items()}
    count = max([3, *(_AXES.index(letter) + 1 for letter in axes.letters)])
    numbers: dict[int, float] = {22: settings.home is True}
    for index, letter in enumerate(_AXES[:count]):
        speed = speeds.get(letter, 30.0)
        numbers |= {100 + index: 1000, 110 + index: 60 * speed, 120 + index: 10 * speed}
    return GrblEmulator(
        context.clock,
        "grblhal" if count > 3 else "grbl",
        axes=_AXES[:count],
        settings=numbers,
        resets_on_open=False,
        # With the switches at zero, homing leaves the count equal to the truth.
        switches=dict.fromkeys(_AXES[:count], 0.0) if settings.home is True else None,
    )


DRIVER = Driver(GrblSettings, Grbl, _emulate)
