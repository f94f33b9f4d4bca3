"""A home-made table that speaks the protocol its settings describe."""

from collections.abc import Mapping

from rigs.common.patterns import Pattern
from rigs.drivers.text.settings import TextSettings
from rigs.emulators.ideal import IdealPositioner
from rigs.protocols import Context


class TextEmulator:
    """Restarts when its port opens if it has a `boot_s` or a `greeting`, and is deaf meanwhile."""

    def __init__(
        self, settings: TextSettings, context: Context, speeds: Mapping[str, float]
    ) -> None:
        self._settings, self._channels, self._clock = settings, context.channels, context.clock
        self._table = IdealPositioner(context, speeds)
        self._awake = self._clock.now()
        self._input = b""
        self._output: list[tuple[float, str]] = []  # lines, and when each is due

    def connect(self) -> None:
        if self._settings.boot_s or self._settings.greeting:
            self.restart()

    def restart(self) -> None:
        self._table.zero(dict.fromkeys(self._channels, 0.0))
        self._awake = self._clock.now() + 0.8 * (self._settings.boot_s or 1)
        self._input = b""
        self._output = [(self._awake, self._settings.greeting)] if self._settings.greeting else []

    def truth(self, channel: str) -> float:
        return self._table.truth(channel)

    def receive(self, data: bytes) -> None:
        if self._clock.now() >= self._awake:
            *lines, self._input = (self._input + data).split(self._settings.line_ending.encode())
            for line in lines:
                self._run(line.decode("ascii", "replace"))

    def poll(self) -> bytes:
        now = self._clock.now()
        text = "".join(f"{line}\r\n" for due, line in self._output if due <= now)
        self._output = [entry for entry in self._output if entry[0] > now]
        return text.encode()

    def _run(self, line: str) -> None:
        for key in ("query", "stop", "home", "zero", "move"):
            if text := getattr(self._settings, key):
                pattern = Pattern(text)
                fits = {c: n for c in self._channels if (n := pattern.match(line, c)) is not None}
                if fits:
                    self._obey(key, {c: found[0] if found else 0 for c, found in fits.items()})
                    return
        self._say(self._settings.error, self._channels[0], 0, self._clock.now())

    def _obey(self, key: str, values: dict[str, float]) -> None:
        table, settings, channel = self._table, self._settings, next(iter(values))
        if key == "query":
            self._say(settings.reply, channel, table.position()[channel], self._clock.now())
        elif key == "stop":
            table.stop()
            self._output = []
        elif key == "zero":
            table.zero(values)
        else:
            if key == "home":
                table.zero({c: table.truth(c) for c in values})
            table.start_move(values)
            reply = settings.homed if key == "home" and settings.homed else settings.done
            self._say(reply, channel, values[channel], table.ends)

    def _say(self, template: str | None, channel: str, position: float, due: float) -> None:
        if template:
            self._output.append((due, Pattern(template).fill(channel, position)))
