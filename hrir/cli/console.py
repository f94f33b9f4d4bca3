"""Results to standard output; notes, progress and questions to standard error."""

import json
import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TextIO

import typer

from hrir.system import enter_was_pressed

if TYPE_CHECKING:
    from hrir.capture.control import Control

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Replace an existing output.")]
Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
CampaignFile = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="A campaign file.")]
SetFile = Annotated[Path, typer.Argument(metavar="FILE", help="An HDF5 or SOFA file.")]
Bands = Annotated[Literal["octave", "third"], typer.Option(help="The bands of a room's figures.")]
Reference = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A free-field reference, for a room's strength.")
]
SET_HELP = "The set to use; by default the newest."
SetName = Annotated[str | None, typer.Option("--set", help=SET_HELP)]
PHONES_HELP = "Equalise for the headphones in this HDF5 or SOFA file."

_WORD = re.compile(r"( *)((?:`[^`]*`|[^ ])+)")
"""A word with the spaces before it. A command in backticks is one word, to be copied whole."""
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str) -> None:
    sys.stdout.write(_CONTROL.sub("?", text) + "\n")


def note(text: str) -> None:
    # A closed terminal or pipe must not end a campaign.
    with suppress(OSError):
        sys.stderr.write(_CONTROL.sub("?", _for_reading(text, sys.__stderr__)) + "\n")
        sys.stderr.flush()


def result(figures: Any, as_json: bool, text: str) -> None:
    say(json.dumps(_plain(figures), indent=2) if as_json else _for_reading(text, sys.stdout))


def _for_reading(text: str, stream: TextIO | None) -> str:
    """`text`, wrapped to the width of `stream` if that is a terminal."""
    with suppress(OSError, ValueError):
        if stream and (width := os.get_terminal_size(stream.fileno()).columns):
            return wrapped(text, width - 1)
    return text


def wrapped(text: str, width: int) -> str:
    """Wrap `text` between words to `width`. A longer word or table row is left whole."""
    return "\n".join(_wrapped_line(line, width) for line in text.split("\n"))


def _wrapped_line(line: str, width: int) -> str:
    # Continuation lines align with the last double space: an indent, or a row's last cell.
    indent = line.rfind("  ") + 2 if "  " in line else 0
    if len(line) <= width or indent > width // 2:
        return line
    lines = [line[:indent]]
    for gap, word in _WORD.findall(line[indent:]):
        if len(lines[-1]) > indent and len(lines[-1] + gap + word) > width:
            lines.append(" " * indent + word)
        else:
            lines[-1] += gap + word
    return "\n".join(lines)


def fields(pairs: Mapping[str, Any]) -> str:
    return table([[f"{key}:", value] for key, value in pairs.items() if value not in (None, "")])


def table(rows: Iterable[Sequence[Any]]) -> str:
    cells = [[" ".join(_cell(value).split()) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60} h {minutes % 60} min"


def operator(control: "Control") -> Callable[[str], None] | None:
    """Return a function that prompts the operator, or None if there is no terminal.

    It waits for Enter, or for an answer or a stop through `control`. The keyboard is polled, since
    a blocking read cannot be cancelled and would swallow the Enter meant for a later prompt.
    """

    def ask(request: str) -> None:
        enter_was_pressed()  # What was typed before the request is no answer to it.
        note(f"{request} Then press Enter.")
        control.wait_for_answer(request, enter_was_pressed)

    return ask if sys.stdin is not None and sys.stdin.isatty() else None


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _plain(value: Any) -> Any:
    """Strict JSON: arrays as lists, paths as text, and null for what is not a number."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
