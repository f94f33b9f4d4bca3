"""The line protocol of GRBL 1.1: commands, status reports, alarms and greetings."""

import re
from dataclasses import dataclass

from rigs.links import LineReader
from rigs.protocols import Clock, Link, RigError

REPLY_S = 2.0
_ASK_AGAIN_S = 0.25  # GRBL asks for at most five status requests a second
_QUIET_S = 0.05
WATCH_S = 1.0
_BRAKE_S = 30.0
_WCO_PERIOD = 31  # a busy board puts WCO in every 30th report
_SLOW_BOOT_S = 60.0  # FluidNC may try for 40 s to join WiFi before it serves the line

_NUMBERS = r"-?\d+\.\d+(?:,-?\d+\.\d+)*"
_STATES = "Idle|Run|Jog|Home|Alarm|Sleep|Hold|Door|Check|Tool"
_STATUS = re.compile(rf"<((?:{_STATES})(?::\d+)?)\|([^<>]*)>")
_VECTOR = re.compile(rf"(\w+):({_NUMBERS})")
# The second form is what is left of a greeting whose start was lost.
_GREETING = re.compile(r"^[^\[]*Grbl(HAL)? \d|help\]$")
_OVERRIDE = re.compile(r"\|Ov:(\d+),\d+,\d+[|>]")
_SLOW_BOOT = re.compile(r"\[MSG:INFO: ?(FluidNC|Connecting)")
_ALARMS = {
    "1": "a limit switch was hit",
    "2": "the target is beyond the soft limits",
    "3": "reset while moving",
    "6": "reset while homing",
    "8": "the homing switch did not release",
    "9": "homing found no switch",
}
_ERRORS = {
    "5": "homing is off, see $22",
    "8": "the controller is busy",
    "9": "it is locked until homed or zeroed",
    "20": "unsupported command or axis",
    "46": "it insists on homing",
    "79": "a limit alarm or emergency stop is still active",
}


@dataclass(frozen=True)
class Status:
    """A status report. Its numbers stay text until the unit of reports is known."""

    state: str
    vectors: dict[str, list[str]]
    override: int | None = None
    """The feed override in per cent, which only some reports give."""

    @property
    def mode(self) -> str:
        """The state without its sub-code."""
        return self.state.partition(":")[0]

    @property
    def place(self) -> list[str]:
        """``MPos`` or ``WPos``, whichever was sent."""
        return self.vectors.get("MPos") or self.vectors["WPos"]


def parse_vectors(fields: list[str]) -> dict[str, list[str]]:
    """The fields of the form ``NAME:1.000,2.000``, by name."""
    return {found[1]: found[2].split(",") for f in fields if (found := _VECTOR.fullmatch(f))}


def parse_status(line: str) -> Status | None:
    """None for any other line, and for a report whose position is garbled."""
    if not (found := _STATUS.fullmatch(line)):
        return None
    vectors = parse_vectors(found[2].split("|"))
    if not vectors.keys() & {"MPos", "WPos"}:
        return None
    override = _OVERRIDE.search(line)
    return Status(found[1], vectors, int(override[1]) if override else None)


def refusal(command: str, reply: str) -> RigError:
    reason = _ERRORS.get(reply.removeprefix("error:"), "see the firmware's error codes")
    return RigError(
        f"The GRBL controller refused {command!r} with {reply} ({reason}). Check its settings."
    )


class Dialogue:
    """Sends commands to a board, and sorts its lines into replies, reports and events."""

    def __init__(self, link: Link, clock: Clock) -> None:
        self.send = link.write
        self._clock = clock
        self._lines = LineReader(link, clock)
        self._text: list[str] = []
        self._before_reset: tuple[bool, str | None] | None = None
        self._booted_by: float | None = None  # set while FluidNC is heard starting
        self.replies: list[str] = []
        """Each ``ok`` or ``error:N`` since the last command."""
        self.report: Status | None = None
        """The latest status report."""
        self.greeted = False
        """Whether the start-up greeting has arrived since `clear_events`."""
        self.alarm: str | None = None
        """The first alarm since `clear_events`, with its explanation."""

    @property
    def has_event(self) -> bool:
        """Whether the board has restarted or raised an alarm since `clear_events`."""
        return self.greeted or self.alarm is not None

    def clear_events(self) -> None:
        self.greeted, self.alarm = False, None

    def listen(self, deadline: float) -> bool:
        """Take in one line. False if none came before the deadline."""
        return self._clock.now() < deadline and self._take(deadline)

    def _take(self, deadline: float) -> bool:
        line = self._lines.read(deadline)
        if line is None:
            return False
        if line == "ok" or line.startswith("error:"):
            self.replies.append(line)
        elif report := parse_status(line):
            self.report, self._booted_by = report, None
        elif _SLOW_BOOT.search(line):
            self._booted_by = self._booted_by or self._clock.now() + _SLOW_BOOT_S
        elif line.startswith("ALARM:"):
            reason = _ALARMS.get(line.removeprefix("ALARM:"), "see the firmware's alarm codes")
            self.alarm = self.alarm or f"{line} ({reason})"
        elif _GREETING.search(line):
            self.greeted = True
        elif line.startswith(("$", "[")):
            self._text.append(line)
        return True

    def drain(self, quiet_s: float = 0.0) -> None:
        """Take in lines until none has come for `quiet_s`."""
        limit = self._clock.now() + REPLY_S
        while (now := self._clock.now()) < limit and self._take(now + quiet_s):
            pass

    def settle(self) -> None:
        """Let start-up text and the replies to earlier commands go by."""
        self.drain(_QUIET_S)

    def probe(self, timeout_s: float = REPLY_S) -> Status | None:
        """A fresh status, asked for again if the request or the reply is lost.

        The wait is longer for a FluidNC that is heard starting, and for nothing else.
        """
        deadline = self._clock.now() + timeout_s
        self.drain()
        self.report = None
        while self.report is None:
            deadline = max(deadline, self._booted_by or deadline)
            if self._clock.now() >= deadline:
                break
            self.send(b"?")
            again = min(self._clock.now() + _ASK_AGAIN_S, deadline)
            while self.report is None and self.listen(again):
                pass
        return self.report

    def post(self, *commands: str) -> None:
        """Send lines without waiting; their answers gather in `replies`."""
        self.drain()
        self.replies, self._text = [], []
        self.send("".join(f"{command}\n" for command in commands).encode())

    def ask(self, command: str, timeout_s: float = REPLY_S) -> str | None:
        """The reply to one line. None after silence, an alarm or a greeting."""
        self.post(command)
        self._await_replies(1, timeout_s)
        reply = self.replies[0] if self.replies and not self.has_event else None
        if reply and reply != "ok" and command:
            self.clear_error()
        return reply

    def query(self, command: str) -> list[str]:
        """The lines that answer a ``$`` query; none if the board lacks it."""
        self.post(command)
        self._await_replies(1, REPLY_S)
        if not self._text:
            # That reply may have been an old one, with the real answer still to come.
            self._await_replies(2, _ASK_AGAIN_S)
        text = self._text
        if set(self.replies) - {"ok"}:
            self.clear_error()
        return text

    def clear_error(self) -> None:
        """Send an empty line, without which grblHAL repeats its last error for every command."""
        self.ask("", 2 * _ASK_AGAIN_S)

    def cancel_override(self) -> None:
        """Set the feed override, which a sender or pendant may have left, to 100 %."""
        self.send(b"\x90")

    def reported_wco(self) -> list[str] | None:
        """The work offset, from the next status report that has it."""
        for _ in range(_WCO_PERIOD):
            if not (status := self.probe(WATCH_S)):
                break
            if "WCO" in status.vectors:
                return status.vectors["WCO"]
        return None

    def brake(self) -> Status | None:
        """Send a feed hold, and return the status at standstill, or None if none is reported."""
        self.send(b"!")
        deadline = self._clock.now() + _BRAKE_S
        previous = None
        while self._clock.now() < deadline and (status := self.probe(WATCH_S)):
            if status.mode == "Home":  # homing does not hold
                break
            if status.state in ("Hold:0", "Door:0", "Door:1"):
                return status
            # The first report can be older than the hold.
            if status.mode not in ("Run", "Jog", "Hold", "Door") and status.place == previous:
                return status
            if status.mode == "Run":
                self.send(b"!")
            previous = status.place
            self._clock.sleep(0.1)
        return None

    def reset(self) -> Status | None:
        """Soft reset, which drops the queue. Its own greeting and alarm are not kept."""
        self.drain()
        # If an earlier reset was interrupted, what has come since is that reset's own doing.
        self._before_reset = self._before_reset or (self.greeted, self.alarm)
        self.clear_events()
        self.send(b"\x18")
        # FluidNC's greeting can be any text, so it is not waited for long.
        deadline = self._clock.now() + 2 * _ASK_AGAIN_S
        while not self.greeted and self.listen(deadline):
            pass
        status = self.probe(2 * REPLY_S)
        self.settle()
        (self.greeted, self.alarm), self._before_reset = self._before_reset, None
        return status

    def _await_replies(self, count: int, timeout_s: float) -> None:
        deadline = self._clock.now() + timeout_s
        while len(self.replies) < count and not self.has_event and self.listen(deadline):
            pass
