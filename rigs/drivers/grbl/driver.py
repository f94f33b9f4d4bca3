"""Positioners that run GRBL 1.1, grblHAL or FluidNC.

Moves are in machine coordinates (MPos), and position = MPos - G92. The zero, whether declared or
at the home switch, is kept in the board's G92 offset. It thus survives the end of this program,
and is lost together with the step count when the board restarts. No setting is ever written.

Tested against an emulator held to transcripts of all three firmwares. Not tested on hardware.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Literal

from pydantic import Field

from rigs.common.cleanup import on_error
from rigs.common.gcode import FEED_STEP, FIND_ZERO, Axes, words
from rigs.common.speeds import settable
from rigs.drivers.grbl.dialogue import REPLY_S, WATCH_S, Dialogue, Status, refusal
from rigs.drivers.grbl.firmware import AXES, REPORT_ROUNDING, Firmware, read_firmware
from rigs.drivers.grbl.homing import STOCK_HOMING, HomeSwitch, read_switches
from rigs.drivers.grbl.offsets import Offsets
from rigs.links import Port, SerialLink
from rigs.protocols import Context, Driver, Emulator, Origin, RigError, RigSetupError, Settings

_BOOT_S = 3.5
_SAME_OFFSET = 2 * REPORT_ROUNDING  # offsets are not whole steps; each of two may be rounded


class GrblSettings(Settings):
    """A GRBL, grblHAL or FluidNC controller on a serial port."""

    port: Port
    """The serial port, such as /dev/ttyUSB0 or COM3."""
    baud: int = Field(default=115200, gt=0)
    """The baud rate."""
    feed: float | None = Field(default=None, ge=0.001)
    """The speed of a move, in machine units a minute. Default: full speed."""
    home: bool | Literal["auto"] = "auto"
    """Whether the board can home. `auto` follows its setting `$22`."""
    tolerance: float | None = Field(default=None, gt=0)
    """How far an axis may stop from its target, in machine units. Default: one motor step."""


class Grbl:
    """An open controller; see `Positioner`, `Powered`, `Paced` and `Ramped` in `rigs.protocols`."""

    def __init__(self, settings: GrblSettings, context: Context) -> None:
        self._axes = Axes("GRBL", context.channels, AXES)
        self._settings = settings
        self._channels = self._axes.letters
        self._clock = context.clock
        self._link = context.link or SerialLink(settings.port, settings.baud)
        self._board = Dialogue(self._link, self._clock)
        self.origin: Origin = "lost"
        self._limits = {channel.upper(): ends for channel, ends in context.limits.items()}
        self._last = {channel.upper(): place for channel, place in context.last.items()}
        self._firmware = Firmware(self._channels)
        self._work = Offsets(self._board, self._firmware)  # a reset may wipe its G92
        self._switches: dict[str, HomeSwitch] = {}
        self._homed: set[str] = set()  # channels that have been homed
        self._offset = self._zeros()  # MPos minus position
        self._rest: dict[str, float] | None = None  # MPos when last seen at rest
        self._move: tuple[str, dict[str, float]] | None = None  # command, and MPos at its end
        self._homing = False
        self._stopping = False  # stays set if stop itself is interrupted
        self._prepared = False  # the board has our modes and offset
        self._needs_zero = False  # it has reset or failed since it was opened
        with on_error(BaseException, self.close):
            self._connect()

    @property
    def can_home(self) -> bool:
        if self._settings.home == "auto":
            return self._firmware.flag(22)
        return self._settings.home

    def position(self) -> dict[str, float]:
        return self._shifted(self._checked_status()[1])

    def start_move(self, targets: Mapping[str, float]) -> None:
        self._start(targets, self._settings.feed)

    def steady_speed(self, channel: str, speed: float) -> float:
        slowest, fastest = self._firmware.speeds(self._axes.chosen([channel])[0])
        fastest = min(fastest, (self._settings.feed or math.inf) / 60)
        return settable(speed, slowest=slowest, fastest=fastest, step=FEED_STEP)

    def acceleration(self, channel: str) -> float:
        return self._firmware.axis_number(120, self._axes.chosen([channel])[0]) or math.inf

    def start_turn(self, channel: str, target: float, speed: float) -> None:
        self._start({channel: target}, 60 * self.steady_speed(channel, speed), exact=True)

    def passing(self, channel: str) -> float | None:
        (letter,) = self._axes.chosen([channel])
        deadline = self._clock.now() + REPLY_S
        status, here = self._checked_status()
        while self._move and status.mode == "Idle":
            # It has yet to begin, or has ended: on the target, refused, or by a silent restart.
            if len(self._board.replies) >= 2 or self._clock.now() >= deadline:
                self.finish_move(REPLY_S)
            else:
                self._board.settle()
            status, here = self._checked_status()
        if self._move and (status.mode != "Run" or status.override not in (None, 100)):
            self.stop()
            cause = f"feed override {status.override} %" if status.mode == "Run" else status.state
            raise RigError(
                f"The GRBL controller changed speed in mid-turn ({cause}), and was stopped. "
                "Leave its buttons and door switch alone while it turns, and run again."
            )
        return round(here[letter] - self._offset[letter], 6)

    def _start(self, targets: Mapping[str, float], feed: float | None, exact: bool = False) -> None:
        """Begin a move at `feed` units a minute, which no override may scale if `exact`."""
        targets = self._axes.lettered(targets)
        if self._move:
            raise RigError("The GRBL controller has an unfinished move. Finish or stop it first.")
        status, here = self._checked_status()
        if self._needs_zero or self.origin == "lost":
            raise RigError(f"The GRBL controller does not know its position. {FIND_ZERO}")
        if status.state != "Idle":
            raise RigError(f"The GRBL controller is in state {status.state}. Stop it first.")
        if not targets:
            return
        for channel in sorted(self._homed & targets.keys()):
            switch, limits = self._switches[channel], self._limits.get(channel)
            if self._is_at_switch(self._offset, channel):
                switch.require_limits_from_switch(limits)
            switch.require_clear(self._firmware, targets[channel], self._offset[channel], limits)
        self._prepare()
        goal = {channel: value + self._offset[channel] for channel, value in targets.items()}
        if exact:
            self._board.cancel_override()
        # Every move names its own speed, so that a turn's feed never carries over.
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
            status, here = self._checked_status()
            if status.mode != "Run":
                break
            replies = len(self._board.replies) + 1  # one reply belonged to an earlier command
        if not self._firmware.near(here, goal, self._settings.tolerance):
            status, here = self._checked_status()  # a digit may have been garbled
        if status.state != "Idle" or not self._firmware.near(here, goal, self._settings.tolerance):
            self._invalidate("lost")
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
        if self._recover().mode == "Alarm":
            self._reset()  # after a limit alarm, nothing else makes it accept $H
        self._invalidate("lost")
        before = self._work.machine(self._status())
        lines = ["$H"]
        zeros = {
            c: switch.zero(self._limits.get(c), self._last.get(c))
            for c, switch in self._switches.items()
        }
        if self._switches:
            # Queued behind $H, the zero is set even if this program dies while the board homes.
            rests = {c: switch.rest for c, switch in self._switches.items()}
            lines.append(f"G21 G92 {words(self._work.g92_words(rests, zeros))}")
        self._homing = True
        self._board.post(*lines)
        self._await(len(lines), self._clock.now() + timeout_s, f"homing within {timeout_s:g} s")
        reply = self._board.replies[0]
        self._homing = False
        if reply != "ok":
            self._board.clear_error()
            raise refusal("$H", reply)
        self._work.read()
        for c, count in self._work.machine(self._status()).items():
            switch, step = self._switches.get(c), self._firmware.step(c)
            if switch and abs(count - switch.rest) <= step:
                self._offset[c] = zeros[c]
                self._homed.add(c)
            elif abs(count - before[c]) > step:  # homed, but not as its settings suggest
                self._offset[c] = count + switch.toward * switch.pull_off if switch else 0.0
        self._prepare()
        self._accept_position()

    def zero(self, positions: Mapping[str, float]) -> None:
        positions = self._axes.lettered(positions)
        if self._recover().mode == "Alarm":
            self._unlock()
        here = self._work.machine(self._status())
        wanted = self._offset | {c: here[c] - value for c, value in positions.items()}
        if not self._firmware.near(wanted, self._offset, _SAME_OFFSET):
            homed = self._homed
            self._invalidate("lost")  # in case this is interrupted
            self._offset, self._homed = wanted, homed
        if any(self._offset.values()) or any(self._work.g92.values()):
            self._prepare()
        self._accept_position()

    def stop(self) -> None:
        busy = self._move or self._homing or self._stopping
        status = None if busy else self._board.probe(WATCH_S / 2)
        if status and status.mode in ("Idle", "Alarm"):
            return
        goal, rest = self._move[1] if self._move else None, self._rest
        self._stopping = True
        # A board that is homing neither holds nor answers.
        held = None if self._homing else self._board.brake()
        if held and held.mode == "Alarm":
            # It stands still. A reset would unlock FluidNC, and hide the alarm from the next host.
            self._invalidate("lost")
            self._stopping = False
            return
        before = self._work.machine(held) if held else None
        status = self._reset()
        here = self._work.machine(status)
        if status.mode != "Idle" or not before or not self._firmware.near(here, before):
            self._invalidate("lost")
        elif self._board.greeted or (_is_zero(here) and not any(map(_is_zero, (goal, rest)))):
            self._invalidate("restarted")
        else:
            self._rest, self._move = here, None
            if not self._board.has_event:
                self._prepare()
        self._stopping = False

    def power(self, on: bool, channels: Sequence[str]) -> None:
        letters = self._axes.chosen(channels)
        if letters and (command := self._firmware.power_command(on, letters)):
            self._command(command)

    def close(self) -> None:
        with suppress(RigError, OSError):
            self._link.close()

    def _connect(self) -> None:
        """Bring the board to rest, read its settings and offsets, and set `origin`."""
        board = self._board
        # Only "?" is sent until the board answers: a bootloader may swallow it at no cost.
        status = board.probe(_BOOT_S)
        interrupted = status is None or status.mode not in ("Idle", "Alarm")
        if not interrupted:
            board.settle()
        restarted = board.greeted
        held_wco = None
        if interrupted:
            # A killed run's move is under way or held, or a limit alarm has silenced the board.
            if board.brake():
                held_wco = board.reported_wco()
            if not board.reset():
                raise RigSetupError(
                    f"No GRBL 1.1 controller answers on {self._settings.port} at "
                    f"{self._settings.baud} baud. Check `port`, `baud` and the controller's power. "
                    "A FluidNC that was just switched on may need 40 s."
                )
        for _ in range(2):  # the reset that opening causes may come after the first answer
            board.clear_events()
            self._firmware = read_firmware(board, self._channels)
            if status := board.probe():
                self._axes.require(self._firmware.letters[: len(status.place)])
            self._switches = read_switches(board, self._firmware)
            self._work = Offsets(board, self._firmware)
            g92_known = self._work.read()
            board.probe()
            if not board.has_event:
                break
            restarted |= board.greeted
            board.probe(_BOOT_S)
            board.settle()
        status = self._status()
        self._rest = self._work.machine(status)
        # A restart whose greeting nobody heard leaves only one sign: a count of zero.
        if restarted or (_is_zero(self._rest) and not self._holds_home()):
            self.origin = "restarted" if restarted else "blank"
        elif held_wco and self._work.wco:
            before = self._firmware.values(held_wco)
            self._offset = {
                c: self._work.g92[c] + before[c] - self._work.wco[c] for c in self._channels
            }
            self.origin = "kept"
        elif (
            not interrupted or self._firmware.numbers.get(384) == 0
        ):  # grblHAL's G92 outlasts a reset
            self._offset = dict(self._work.g92)
            self.origin = "kept"
        if status.mode != "Idle":
            self.origin = "lost"
        elif self.origin == "kept":
            if not g92_known and any((self._work.wco or {}).values()):
                self.origin = "lost"  # that offset may or may not be a declared zero
            elif self._homed_to_another_zero(self._rest):
                self.origin = "lost"
            else:
                self._homed = {c for c in self._switches if self._seems_homed(c, self._rest[c])}
                if not self._firmware.near(self._offset, self._work.g92):
                    self._prepare()

    def _is_at_switch(self, offset: Mapping[str, float], channel: str) -> bool:
        return abs(offset[channel] - self._switches[channel].trip) <= _SAME_OFFSET

    def _holds_home(self) -> bool:
        """Whether an MPos of zero is the result of homing, and not of a restart."""
        if self._firmware.grblhal:  # its G92 outlasts a restart
            return bool(self._work.homed)
        return bool(self._switches) and not _is_zero(self._work.g92)

    def _seems_homed(self, channel: str, count: float) -> bool:
        if self._work.homed is not None:
            return self.can_home and channel in self._work.homed
        switch = self._switches[channel]
        clear = switch.toward * (count - switch.trip) < 0
        return self.can_home and clear and self._is_at_switch(self._offset, channel)

    def _homed_to_another_zero(self, count: Mapping[str, float]) -> bool:
        """Whether another program seems to have homed it, and left zero far from the switch."""
        return self.can_home and any(
            switch.far_from_zero
            and abs(self._offset[c]) <= _SAME_OFFSET
            and switch.toward * (count[c] - switch.trip) < 0
            and count[c] * switch.trip > 0
            and (self._work.homed is None or c in self._work.homed)
            and not switch.suits_the_count(self._limits.get(c))
            for c, switch in self._switches.items()
        )

    def _prepare(self) -> None:
        """Set millimetres, absolute moves and the G92 offset, unless that has been done."""
        if self._prepared:
            return
        self._command("G21 G90 G94")
        self._work.read()
        if not self._firmware.near(self._work.g92, self._offset, _SAME_OFFSET):
            values = self._work.g92_words(self._work.machine(self._status()), self._offset)
            self._command(f"G92 {words(values)}")
            self._work.assume(self._offset)
            # G92 counts from the last target, which can be half a step from where it stands.
            if self._work.read() and not self._firmware.near(
                self._work.g92, self._offset, _SAME_OFFSET
            ):
                values = {c: v + self._work.g92[c] - self._offset[c] for c, v in values.items()}
                self._command(f"G92 {words(values)}")
                self._work.assume(self._offset)
        self._prepared = True

    def _unlock(self) -> None:
        # After a limit alarm, grblHAL refuses $X and FluidNC ignores it, until they are reset.
        locked = self._board.ask("$X") != "ok" or self._status().mode == "Alarm"
        if locked and self._reset().mode == "Alarm":
            self._command("$X")

    def _command(self, command: str) -> None:
        reply = self._board.ask(command)
        self._raise_on_event()
        if reply is None:
            raise self._silence()
        if reply != "ok":
            raise refusal(command, reply)

    def _await(self, replies: int, deadline: float, task: str) -> None:
        """Wait for that many replies. Stops the rig and raises if they do not come."""
        board = self._board
        board.drain()
        idle_reports = 0
        while len(board.replies) < replies and not board.has_event:
            if board.listen(min(self._clock.now() + WATCH_S, deadline)):
                continue
            # A board that stays idle has lost the command or the reply, and will send no more.
            idle = board.report is not None and board.report.mode in ("Idle", "Alarm")
            idle_reports = idle_reports + 1 if idle and not self._homing else 0
            if self._clock.now() >= deadline or idle_reports > 2:
                if idle and self._move and _is_zero(self._move[1]) and not _is_zero(self._rest):
                    self._invalidate("lost")  # an unnoticed restart would also read zero
                with suppress(RigError):
                    self.stop()
                raise RigError(
                    f"The GRBL controller did not confirm {task}, and was told to stop. "
                    "Check its cable, its power and the speed of the axes."
                )
            board.report = None
            board.send(b"?")
        self._raise_on_event()

    def _status(self) -> Status:
        self._board.drain()
        self._raise_on_event()
        status = self._board.probe()
        self._raise_on_event()
        if status is None:
            raise self._silence()
        return status

    def _checked_status(self) -> tuple[Status, dict[str, float]]:
        """Read the status and MPos. Raises at any sign of a reset, even if no greeting came."""
        status = self._status()
        here = self._work.machine(status)
        if status.mode == "Alarm" and self.origin != "lost":
            self._invalidate("lost")
            raise RigError(f"The GRBL controller is locked by an alarm. {FIND_ZERO}")
        if (rest := self._rest) and not self._move and not self._firmware.near(here, rest):
            status = self._status()  # a digit may have been garbled
            here = self._work.machine(status)
            if not self._firmware.near(here, rest):
                self._invalidate("restarted" if _is_zero(here) else "lost")
                raise RigError(
                    f"The GRBL controller has reset or been moved: it stood at {words(rest)} "
                    f"and now reports {words(here)}. {FIND_ZERO}"
                )
        return status, here

    def _raise_on_event(self) -> None:
        """Raise `RigError` if the board has sent an alarm or its start-up greeting."""
        if not self._board.has_event:
            return
        alarm = self._board.alarm
        stock = not (self._firmware.grblhal or self._firmware.fluidnc)
        no_switch = stock and alarm is not None and alarm.startswith("ALARM:9 ")
        self._board.clear_events()
        # The greeting that follows an alarm is no fresh start.
        self._invalidate("lost" if alarm or self.origin == "lost" else "restarted")
        event = f"raised {alarm}" if alarm else "has restarted"
        raise RigError(f"The GRBL controller {event}. {STOCK_HOMING if no_switch else FIND_ZERO}")

    def _invalidate(self, origin: Origin) -> None:
        """Mark the position as unknown, so that nothing moves until it is homed or zeroed."""
        self.origin, self._needs_zero, self._prepared = origin, True, False
        self._rest, self._move, self._homing, self._homed = None, None, False, set()
        if origin == "restarted":
            self._offset, self._work.g92 = self._zeros(), self._zeros()

    def _accept_position(self) -> None:
        """Take the present position as valid, after homing or zeroing."""
        status = self._status()
        if status.state != "Idle":
            self._invalidate("lost")
            raise RigError(
                f"The GRBL controller stays in state {status.state}. Check its switches."
            )
        self._rest = self._work.machine(status)
        self.origin, self._needs_zero = "kept", False

    def _recover(self) -> Status:
        """Bring the board to Idle or Alarm, whatever has happened to it."""
        self.stop()
        self._board.settle()
        with suppress(RigError):  # the caller is about to set a new origin
            self._raise_on_event()
        if self._needs_zero:
            self._board.clear_error()
            self._work.read()
        return self._status()

    def _reset(self) -> Status:
        self._prepared, self._work.g92 = False, self._zeros()
        if self._board.reset():
            self._work.read()
            if status := self._board.probe():
                return status
        self._invalidate("lost")
        raise self._silence()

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
    return position is not None and all(abs(v) < REPORT_ROUNDING for v in position.values())


def _emulate(settings: GrblSettings, context: Context, speeds: Mapping[str, float]) -> Emulator:
    from rigs.emulators.grbl import GrblEmulator

    axes = Axes("GRBL", context.channels, AXES)
    speeds = {channel.upper(): speed for channel, speed in speeds.items()}
    reach = {channel.upper(): ends for channel, ends in context.limits.items()}
    count = max([3, *(AXES.index(letter) + 1 for letter in axes.letters)])
    numbers: dict[int, float] = {22: settings.home is True}
    for index, letter in enumerate(AXES[:count]):
        speed = speeds.get(letter, 30.0)
        numbers |= {100 + index: 1000, 110 + index: 60 * speed, 120 + index: 10 * speed}
        numbers[130 + index] = max([200, *map(abs, reach.get(letter, ()))])
    return GrblEmulator(
        context.clock,
        "grblhal" if count > 3 else "grbl",
        axes=AXES[:count],
        settings=numbers,
        resets_on_open=False,
        # With the switches at zero, homing leaves the count equal to the truth.
        switches=dict.fromkeys(AXES[:count], 0.0) if settings.home is True else None,
    )


DRIVER = Driver(GrblSettings, Grbl, _emulate)
