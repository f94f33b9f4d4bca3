"""Emulators of the LinearX LT360 and Outline ET turntables, which count no turns."""

import re
import struct
from collections import deque
from collections.abc import Callable

from rigs.emulators.motors import Axis, Motors
from rigs.protocols import Clock


class _Platter:
    """A table whose top speed is in degrees a second; see `rigs.protocols.Emulator`."""

    def __init__(self, clock: Clock, speed: float = 9.0) -> None:
        self.received: list[bytes] = []
        """Every command that has arrived."""
        self.tamper: Callable[[bytes], bytes] = lambda reply: reply
        """What the line does to each reply; an empty result is a lost one."""
        self._clock = clock
        self._motors = Motors({"": Axis(10, speed, 10 * speed)})
        self._replies: deque[bytes] = deque()

    def connect(self) -> None:
        self._replies.clear()

    def poll(self) -> bytes:
        return self._replies.popleft() if self._replies else b""

    def truth(self, channel: str = "") -> float:
        return self._motors.gliding("", self._clock.now())

    def power_cycle(self) -> None:
        """Stop dead and read zero, the worst that a loss of power may do."""
        self._motors.recount({"": 0}, self._clock.now())

    def turn(self, degrees: float) -> None:
        """Start a relative move, as the front panel would."""
        now = self._clock.now()
        self._motors.start({"": self._motors.counted(now)[""] + degrees}, now)

    @property
    def _moving(self) -> bool:
        return self._clock.now() < self._motors.ends

    @property
    def _tenths(self) -> int:
        return round(10 * self._motors.counted(self._clock.now())[""]) % 3600

    def _say(self, reply: bytes) -> None:
        if reply := self.tamper(reply):
            self._replies.append(reply)


class Lt360Emulator(_Platter):
    """Starts in the bipolar range. The text of its error reply is made up, as none is known."""

    _bipolar = True
    _direction = "CCW"
    _pending = b""
    _heard = 0.0

    def receive(self, data: bytes) -> None:
        if self._clock.now() - self._heard > 10:
            self._pending = b""
        self._heard = self._clock.now()
        *commands, self._pending = re.split(rb"[\0\r]", self._pending + data)
        for command in commands:
            self.received.append(command)
            self._say(self._run(command.decode("ascii", "replace").upper()).encode() + b"\0")

    def _run(self, command: str) -> str:
        match command.split(" "):
            case ["GET", "NAME"]:
                return "LT360"
            case ["GET", "MOVING"]:
                return self._direction if self._moving else "NO"
            case ["GET", "POSITION"]:
                tenths = self._tenths
                return f"{(tenths - 3600 * (self._bipolar and tenths > 1800)) / 10:+.1f}"
            case ["GOTO", "CCW" | "CW" as way, angle] if re.fullmatch(r"-?\d+(\.\d)?", angle):
                self._direction, gap = way, round(10 * float(angle)) - self._tenths
                self.turn((gap % 3600 if way == "CCW" else -(-gap % 3600)) / 10)
            case ["SET", "DISPLAYPOLARITY", "UNIPOLAR" | "BIPOLAR" as polarity]:
                self._bipolar = polarity == "BIPOLAR"
            case ["SET", "VELOCITY", rpm] if re.fullmatch(r"\d(\.\d+)?", rpm):
                if not 0.01 <= float(rpm) <= 3:
                    return "Error"
                self._motors.axes[""] = Axis(10, 6 * float(rpm), 60 * float(rpm))
            case ["SET", "ORIGIN"]:
                self._motors.recount({"": 0}, self._clock.now())
            case ["SET", "MOVEABORT"]:
                self._motors.brake(self._clock.now())
            case _:
                return "Error"
        return "Ok"


class OutlineEmulator(_Platter):
    """Each `receive` and each `poll` is one datagram."""

    hung = False
    """While true, it ignores every command, as a real table can after a second client."""
    _direction = 1

    def receive(self, data: bytes) -> None:
        self.received.append(data)
        if not self.hung:
            self._say(self._run(data))

    def _run(self, data: bytes) -> bytes:
        if len(data) != 4 or data[0] ^ data[1] ^ data[2] != data[3]:
            return b"\x66\x00"
        opcode, tenths = struct.unpack(">BH", data[:3])
        if opcode == 4:
            frame = struct.pack(">BIB", 4 if self._moving else 5, self._tenths, self._direction)
            return frame + bytes([frame[0] ^ frame[3] ^ frame[4] ^ frame[5]])
        if opcode == 3:
            self._motors.brake(self._clock.now())
        elif opcode == 5 and not self._moving:
            self._motors.recount({"": 0}, self._clock.now())
        elif opcode in (1, 2) and tenths and tenths % 5 == 0 and not self._moving:
            self._direction = opcode
            self.turn(tenths / 10 if opcode == 1 else -tenths / 10)
        else:
            return b"\x77\x00"
        return b"\x33\x00"
