"""Positioners that are moved by a helper program, run from the campaign's folder with no shell.

An ARTA-style helper is ``move = ["helper", "{position}"]`` and ``zero = ["helper", "-r"]``.
Moves are absolute, and homing ends at zero. Without `position` nothing is read back, so the
helper must not exit before the table has arrived.

Tested against small Python helpers on Linux. Not tested on Windows, with a real ARTA helper or on
hardware.
"""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from rigs.common.described import Described, DescribedSettings
from rigs.common.patterns import Pattern, check_names, names_in
from rigs.common.programs import Program, locate, require_literal
from rigs.protocols import Context, Driver, RigError


def _no_string(value: object) -> object:
    if isinstance(value, str):
        raise ValueError('no shell is used, so give a list, such as ["turn", "{position}"]')
    return value


Arguments = Annotated[list[str], Field(min_length=1), BeforeValidator(_no_string)]


class CommandSettings(DescribedSettings):
    """Programs that make the moves.

    Each is a list of a program and its arguments, which can hold `{position}` and `{channel}`.
    """

    move: Arguments
    """Makes an absolute move, such as `["turn", "{position:.1f}"]`."""
    position: Arguments | None = None
    """Prints the position. Without it, `move` must not exit before the axis has arrived."""
    reply: str = "{position}"
    """The line that `position` prints."""
    home: Arguments | None = None
    """Finds position 0."""
    zero: Arguments | None = None
    """Declares the present position to be 0, or `{position}`."""
    stop: Arguments | None = None
    """Ends any motion."""
    timeout_s: float = Field(default=10, gt=0, le=3600)
    """The deadline of `position`, `zero` and `stop`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_names("reply", self.reply, position=True)
        positions = {"move": True, "position": False, "home": False, "zero": None, "stop": False}
        for key, position in positions.items():
            if arguments := getattr(self, key):
                check_names(key, *arguments, position=position)
                if names_in(arguments[0]):
                    raise ValueError(f"`{key}` must start with a fixed program name")
        return self


class Command(Described):
    def __init__(self, settings: CommandSettings, context: Context) -> None:
        lists = settings.model_dump(include={"move", "home", "zero", "stop"})
        self._commands = {k: v for k, v in (lists | {"read": settings.position}).items() if v}
        super().__init__(
            f"The rig behind {settings.move[0]}", self._commands, settings.tolerance, context
        )
        self._settings, self._folder = settings, context.folder
        self._paths = {
            key: locate(Pattern(texts[0]).fill(""), self._folder)
            for key, texts in self._commands.items()
        }
        for key in self._commands:
            for channel in self._channels:
                require_literal(self._arguments(key, channel))
        self._mover: Program | None = None
        self._connect()

    def close(self) -> None:
        self._abandon()

    def _abandon(self) -> None:
        if self._mover:
            self._mover.kill()
            self._mover = None

    def _begin(self, channel: str, target: float) -> None:
        self._mover = self._start("move", channel, target)

    def _await(self, channel: str, target: float, deadline: float) -> float:
        if not self._mover:
            raise RigError(f"{self._title} has no move under way. Start the move again.")
        self._mover.wait(deadline - self._clock.now())
        self._mover = None
        return target

    def _read(self, channel: str) -> float:
        program = self._start("read", channel)
        lines = program.wait(self._settings.timeout_s)
        for line in reversed(lines):
            if numbers := Pattern(self._settings.reply).match(line, channel):
                return numbers[0]
        raise RigError(
            f"{program.title} printed {repr(lines[-1][:200]) if lines else 'nothing'}, and no "
            f"line like {self._settings.reply!r}. Correct `position` or `reply`."
        )

    def _home(self, channel: str, deadline: float) -> None:
        self._start("home", channel).wait(deadline - self._clock.now())

    def _declare(self, channel: str, position: float) -> None:
        self._start("zero", channel, position).wait(self._settings.timeout_s)

    def _halt(self, channel: str) -> None:
        self._start("stop", channel).wait(self._settings.timeout_s)

    def _start(self, key: str, channel: str, position: float = 0.0) -> Program:
        return Program(self._arguments(key, channel, position), self._folder)

    def _arguments(self, key: str, channel: str, position: float = 0.0) -> list[str]:
        rest = self._commands[key][1:]
        return [self._paths[key], *(Pattern(text).fill(channel, position) for text in rest)]


DRIVER = Driver(CommandSettings, Command)
