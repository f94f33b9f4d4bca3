"""Breaking lines between words, which a terminal left to itself does not."""

import re

_WORD = re.compile(r"( *)((?:`[^`]*`|[^ ])+)")
"""A word with the spaces before it. A command in backticks is one word, to be copied whole."""


def wrapped(text: str, width: int) -> str:
    """`text` in lines of at most `width`, but for a word or a table's row that is longer."""
    return "\n".join(_wrapped_line(line, width) for line in text.split("\n"))


def _wrapped_line(line: str, width: int) -> str:
    # What follows the last gap is an indented line's text or a row's last cell, and stays there.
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
