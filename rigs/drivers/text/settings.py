"""How a campaign file describes a line protocol. The driver and its emulator both read this."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from rigs.common.described import DescribedSettings
from rigs.common.patterns import check_names
from rigs.links import Port


def _one_line(text: str) -> str:
    if not (text.strip() and text.isascii() and text.isprintable()):
        raise ValueError(f"{text!r} must be one line of ASCII text, without its ending")
    return text.strip()


Line = Annotated[str, AfterValidator(_one_line)]


class TextSettings(DescribedSettings):
    """A line protocol on a serial port. Its texts can hold `{position}` and `{channel}`."""

    port: Port
    """The serial port, such as /dev/ttyUSB0 or COM3."""
    baud: int = Field(default=9600, gt=0)
    """The baud rate."""
    line_ending: Literal["\n", "\r", "\r\n"] = "\n"
    """What ends a command."""
    boot_s: float = Field(default=0, ge=0, le=120)
    """Only for a board that restarts when its port opens: how long that takes."""
    greeting: Line | None = None
    """What the board prints on starting, so that a restart is noticed."""
    move: Line
    """The command for an absolute move, such as `"GOTO {position:.1f}"`."""
    done: Line | None = None
    """The reply to a move, such as `"OK"`. Without `query`, it must mean that the axis has
    arrived."""
    query: Line | None = None
    """The command that asks for the position. Give this, `done`, or both."""
    reply: Line | None = None
    """The answer to `query`, such as `"POS {position}"`."""
    home: Line | None = None
    """The command that finds position 0."""
    homed: Line | None = None
    """The reply to `home`. Default: `done`."""
    zero: Line | None = None
    """The command that declares the present position to be 0, or `{position}`."""
    stop: Line | None = None
    """The command that ends any motion."""
    error: Line | None = None
    """How a line that reports a fault starts."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        positions = dict.fromkeys(("query", "home", "stop"), False) | {"move": True, "reply": True}
        for key in (*positions, "done", "homed", "zero", "error"):
            if text := getattr(self, key):
                check_names(key, text, position=positions.get(key))
        if (self.query is None) != (self.reply is None):
            raise ValueError("`query` and `reply` go together; give both or neither")
        if not (self.done or self.query):
            raise ValueError("nothing tells when a move has ended; give `done` or `query`")
        if self.home and not (self.homed or self.done):
            raise ValueError("nothing tells when homing has ended; give `homed`")
        return self
