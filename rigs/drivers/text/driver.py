"""Home-made tables, whose line protocol is described in the campaign file.

Moves are absolute, and homing ends at zero. Lines that fit no template are ignored. Without
`query` nothing is read back: `done` must then mean arrived, not received, and a controller with
neither `zero` nor `home` must count from zero when a campaign starts.

Tested against scripted replies and an emulator, also through a pseudo-terminal. Not tested on
hardware.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from rigs.common.cleanup import on_error
from rigs.common.described import Described
from rigs.common.patterns import Pattern
from rigs.drivers.text.settings import TextSettings
from rigs.links import LineReader, SerialLink
from rigs.protocols import Context, Driver, Emulator, RigError, RigSetupError

_REPLY_S = 2.0
_QUIET_S = 0.3
_GREETING_S = 5.0


class TextLine(Described):
    _zero_advice = (
        "Give it a `zero` or `home` command, or restart it on its zero mark. "
        "If it restarts whenever its port opens, set `boot_s`."
    )

    def __init__(self, settings: TextSettings, context: Context) -> None:
        texts = settings.model_dump(include={"move", "home", "zero", "stop"})
        commands = {key: [text] for key, text in (texts | {"read": settings.query}).items() if text}
        super().__init__(
            f"The controller on {settings.port}", commands, settings.tolerance, context
        )
        for channel in context.channels:
            if not (channel.isascii() and channel.isprintable()):
                raise RigSetupError(f"Channel {channel!r} cannot be sent. Use plain ASCII.")
        self._settings = settings
        self._heard: str | None = None
        self._link = context.link or SerialLink(settings.port, settings.baud)
        self._reader = LineReader(self._link, self._clock)
        with on_error(BaseException, self.close):
            self._connect(self._boot())

    def close(self) -> None:
        with suppress(RigError, OSError):
            self._link.close()

    def _boot(self) -> bool:
        """Wait for the board to start, and tell whether it has."""
        greeting, boot_s = self._settings.greeting, self._settings.boot_s
        deadline = self._clock.now() + (boot_s or (_GREETING_S if greeting else 0))
        greeted = False
        while not greeted and self._clock.now() < deadline:
            line = self._reader.read(deadline)
            greeted = bool(greeting and line and greeting in line)
        with suppress(RigError):  # the rest of a banner, or replies to a killed run
            self._listen(_QUIET_S)
        self.origin = "blank"
        return greeted or boot_s > 0

    def _begin(self, channel: str, target: float) -> None:
        self._send(self._settings.move, channel, target)

    def _await(self, channel: str, target: float, deadline: float) -> float:
        if done := self._settings.done:
            return self._confirm(done, channel, target, deadline)
        return target

    def _read(self, channel: str) -> float:
        reply = self._settings.reply or ""
        for _ in range(2):  # unlike a move, a question is safe to repeat
            self._send(self._settings.query, channel)
            for line in self._lines(self._clock.now() + _REPLY_S):
                if numbers := Pattern(reply).match(line, channel):
                    return numbers[0]
        raise self._unanswered(reply)

    def _home(self, channel: str, deadline: float) -> None:
        self._send(self._settings.home, channel)
        self._confirm(self._settings.homed or self._settings.done or "", channel, 0, deadline)

    def _declare(self, channel: str, position: float) -> None:
        self._send(self._settings.zero, channel, position)
        self._listen(_QUIET_S)  # so that its "OK" is not taken for the end of the next move

    def _halt(self, channel: str) -> None:
        self._write(self._settings.stop, channel, 0)
        with suppress(RigError):  # it may report the interrupted move as a fault
            self._listen(_QUIET_S)

    def _confirm(self, template: str, channel: str, target: float, deadline: float) -> float:
        pattern = Pattern(template)
        echo = pattern.rounded(target)
        for line in self._lines(deadline):
            numbers = pattern.match(line, channel)
            if numbers is None:
                continue
            if not numbers or numbers[0] == echo:
                return target
            if self._reads or abs(numbers[0] - echo) <= self._tolerance:
                return numbers[0]
        raise self._unanswered(pattern.fill(channel, target))

    def _send(self, template: str | None, channel: str, position: float = 0.0) -> None:
        self._listen()  # whatever came before is no answer to this
        self._write(template, channel, position)

    def _write(self, template: str | None, channel: str, position: float) -> None:
        self._sent, self._heard = Pattern(template or "").fill(channel, position), None
        self._link.write((self._sent + self._settings.line_ending).encode())

    def _listen(self, seconds: float = 0.0) -> None:
        for _ in self._lines(self._clock.now() + seconds):
            pass

    def _lines(self, deadline: float) -> Iterator[str]:
        """Lines up to the deadline. Raises at a greeting or an error."""
        greeting, error = self._settings.greeting, self._settings.error
        # The second limit ends the wait on a board that never stops talking.
        while self._clock.now() < deadline + _REPLY_S and (line := self._reader.read(deadline)):
            self._heard = line
            if greeting and greeting in line:
                self._here = dict.fromkeys(self._channels, 0.0)
                self.origin, self._busy, self._counted = "lost", False, True
                raise RigError(f"{self._title} has restarted. Home it, or confirm its zero.")
            if error and any(
                Pattern(error).match(line, c, whole=False) is not None for c in self._channels
            ):
                raise RigError(f"{self._title} reports {line!r}. Clear the fault and run again.")
            yield line

    def _unanswered(self, expected: str) -> RigError:
        heard = f"its last line was {self._heard!r}" if self._heard else "it sent no whole line"
        return RigError(
            f"{self._title} did not answer {self._sent!r} with {expected!r} in time: {heard}. "
            "Check its cable, `baud`, `line_ending`, `boot_s` and the templates."
        )


def _emulate(settings: TextSettings, context: Context, speeds: Mapping[str, float]) -> Emulator:
    from rigs.emulators.textline import TextEmulator

    return TextEmulator(settings, context, speeds)


DRIVER = Driver(TextSettings, TextLine, _emulate)
