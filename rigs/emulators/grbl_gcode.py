"""How the emulated GRBL family reads a line of G-code, and which error a bad line gets."""

import re

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
SYSTEMS = range(54, 60)
"""The G codes of the work coordinate systems."""
_WORD = re.compile(rf"([A-Z])({NUMBER})?")
_G_CODES = {0, 1, 4, 10, 17, 20, 21, 43.1, 53, *SYSTEMS, 90, 91, 92, 92.1, 94}


class Refused(Exception):
    """Its argument is the number for ``error:N``."""


def parse(line: str, flavour: str, axes: str) -> tuple[set[float], dict[str, float]]:
    """The G codes of a line, and its other words."""
    codes: set[float] = set()
    words: dict[str, float] = {}
    while line:
        if not (found := _WORD.match(line)):
            raise Refused(1)
        if found[2] is None:
            raise Refused(2)
        letter, value, line = found[1], float(found[2]), line[found.end() :]
        if letter == "G":
            if value not in _G_CODES:
                raise Refused(23 if flavour == "grblhal" and value % 1 else 20)
            codes.add(value)
        elif letter == "M":
            raise Refused(23 if flavour == "grbl" and value > 255 else 20)
        elif letter not in axes + "FLP":
            raise Refused(36 if flavour == "grblhal" else 20)
        elif letter in words:
            raise Refused(25)
        else:
            words[letter] = value
    return codes, words
