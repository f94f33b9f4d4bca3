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
    """A line protocol on a serial port. Templates can hold {position} and {channel}."""

    port: Port
    baud: int = Field(default=9600, gt=0)
    line_ending: Literal["\n", "\r", "\r\n"] = Field(default="\n", description="Ends a command.")
    boot_s: float = Field(
        default=0,
        ge=0,
        le=120,
        description="Only for a board that restarts when its port opens: how long that takes.",
    )
    greeting: Line | None = Field(default=None, description="Text that it prints on starting.")
    move: Line = Field(description='An absolute move, such as "GOTO {position:.1f}".')
    done: Line | None = Field(default=None, description='The reply to a move, such as "OK".')
    query: Line | None = Field(default=None, description='Asks for the position: "POS?".')
    reply: Line | None = Field(default=None, description='The answer: "POS {position}".')
    home: Line | None = Field(default=None, description="Finds position zero.")
    homed: Line | None = Field(default=None, description="The reply to `home`; `done` if absent.")
    zero: Line | None = Field(default=None, description="Calls this place zero, or {position}.")
    stop: Line | None = Field(default=None, description="Ends any motion.")
    error: Line | None = Field(default=None, description="How a line that reports a fault starts.")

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
