"""Texts with ``{position}`` and ``{channel}`` in them, to be filled in or matched."""

import re
from string import Formatter

from rigs.common.channels import plain

_FORMAT = re.compile(r"(\+?(?:0[1-9])?)(d|\.[0-9]f)")
_NUMBER = r"\s*([-+]?(?:[0-9]{1,15}(?:\.[0-9]*)?|\.[0-9]+))"


class Pattern:
    """A command or reply with placeholders.

    Raises `ValueError` for an unknown placeholder, or a format that is not fixed-point.
    """

    def __init__(self, text: str) -> None:
        try:
            self._parts = list(Formatter().parse(text))
        except ValueError:
            raise ValueError(f"{text!r} has an unpaired brace; write a literal one twice") from None
        for _, name, spec, conversion in self._parts:
            allowed = not spec or (name == "position" and _FORMAT.fullmatch(spec))
            if name not in (None, "position", "channel") or conversion or not allowed:
                raise ValueError(
                    f"{text!r} can hold only {{channel}} and {{position}}, the latter with a "
                    "format such as {position:.1f}, {position:d} or {position:+06.1f}"
                )
        self.names = {name for _, name, _, _ in self._parts if name}

    def fill(self, channel: str, position: float = 0.0) -> str:
        text = ""
        for literal, name, spec, _ in self._parts:
            text += literal
            if name:
                text += channel if name == "channel" else _written(position, spec)
        return text

    def rounded(self, position: float) -> float:
        """The position, rounded as it is when filled into the text."""
        for _, name, spec, _ in self._parts:
            if name == "position":
                return float(_written(position, spec))
        return position

    def match(self, line: str, channel: str, whole: bool = True) -> list[float] | None:
        """The positions in `line`, or None if it does not match.

        Unless `whole` is set, only the start of the line has to match.
        """
        fields = {None: "", "channel": re.escape(channel), "position": _NUMBER}
        regex = "".join(re.escape(literal) + fields[name] for literal, name, _, _ in self._parts)
        found = (re.fullmatch if whole else re.match)(regex, line)
        return [float(number) for number in found.groups()] if found else None


def names_in(*texts: str) -> set[str]:
    """The names that any of the texts holds. Raises as `Pattern` does."""
    return {name for text in texts for name in Pattern(text).names}


def check_names(key: str, *texts: str, position: bool | None) -> None:
    """Raise `ValueError` if {position} is required (True) but absent, or forbidden but present.

    With `position` None, either is accepted.
    """
    if ("position" in names_in(*texts)) is not position and position is not None:
        raise ValueError(f"`{key}` {'needs' if position else 'cannot hold'} {{position}}")


def _written(position: float, spec: str | None) -> str:
    if not (found := _FORMAT.fullmatch(spec or "")):
        return plain(position)
    sign, width = ("+", found[1][1:]) if found[1].startswith("+") else ("", found[1])
    return format(position, f"{sign}z{width}{found[2].replace('d', '.0f')}")
