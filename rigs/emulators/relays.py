"""Numato and LCUS relay boards. Like the real ones, they keep their state between hosts."""

import math
import re

from rigs.protocols import Clock


class _Board:
    def __init__(self, clock: Clock) -> None:
        self.closed: set[int] = set()
        """The closed relays, counted from 1."""
        self.history: list[tuple[float, int, bool]] = []
        """Time, relay and new state of each command carried out."""
        self._clock = clock
        self._input = self._output = b""

    def connect(self) -> None:
        self._output = b""

    def poll(self) -> bytes:
        data, self._output = self._output, b""
        return data

    def truth(self, channel: str) -> float:
        return float(int(channel) in self.closed)

    def _set(self, relay: int, closed: bool) -> None:
        self.closed = self.closed | {relay} if closed else self.closed - {relay}
        self.history.append((self._clock.now(), relay, closed))


class NumatoEmulator(_Board):
    """Echoes, answers and prompts. A bad command gets a bare prompt, which is a guess."""

    def __init__(self, clock: Clock, relays: int = 8, digits: int = 1) -> None:
        super().__init__(clock)
        self._relays, self._digits = relays, digits
        self._break = b"\r\n" if relays == 64 else b"\n\r"

    def receive(self, data: bytes) -> None:
        *lines, self._input = (self._input + data).split(b"\r")
        for line in lines:
            result = self._run(line)
            self._output += self._break.join([line, result, b">"] if result else [line, b">"])

    def _run(self, line: bytes) -> bytes:
        if line == b"ver":
            return b"00000008"
        number = b"[0-9A-V]" if self._digits == 1 else b"[0-9]" * self._digits
        if not (found := re.fullmatch(b"relay (on|off|read) (%s)" % number, line)):
            return b""
        if (relay := 1 + int(found[2], 32 if self._digits == 1 else 10)) > self._relays:
            return b""
        if found[1] == b"read":
            return b"on" if relay in self.closed else b"off"
        self._set(relay, found[1] == b"on")
        return b""


class LcusEmulator(_Board):
    """Never answers. Drops a frame with a wrong sum, or within `gap_s` of the one before."""

    def __init__(self, clock: Clock, gap_s: float = 0.0) -> None:
        super().__init__(clock)
        self._gap_s = gap_s
        self._previous = -math.inf

    def receive(self, data: bytes) -> None:
        self._input += data
        while len(self._input) >= 4:
            start, relay, state, check = self._input[:4]
            valid = start == 0xA0 and state < 2 and (start + relay + state) & 0xFF == check
            self._input = self._input[4 if valid else 1 :]
            if valid and self._clock.now() - self._previous >= self._gap_s:
                self._previous = self._clock.now()
                self._set(relay, bool(state))
