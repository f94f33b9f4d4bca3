"""Tables of numbers that also have a column of text, such as a seat's name."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from hrir import limits
from hrir.arrays import Floats
from hrir.files import PathLike
from hrir.text import tables
from hrir.text.decoding import read_text
from hrir.text.tables import Column

_COUNTERS = ("id", "point", "position")
"""Titles of a column that only counts the rows, unless it holds text."""


def read_labelled_table(
    path: PathLike,
    columns: Mapping[str, Column],
    names: Sequence[str],
    ambiguous: Mapping[str, str],
    max_rows: int = limits.POSITIONS,
) -> tuple[dict[str, Floats], list[str]]:
    """`read_table`'s columns, and each row's text in the first of `names` that the header has."""
    table = tables.read_table(path, columns, ambiguous=ambiguous, max_rows=max_rows)
    count = len(next(iter(table.values())))
    lines = list(tables._lines(read_text(path)))
    header, titles, delimiter = tables._find_header(lines, columns, ambiguous)
    rows = [line for line in lines if not line.comment][-count:]
    if delimiter == " " or (header and header.comment and delimiter not in rows[0].text):
        delimiter = tables._delimiter(rows)
    plain = [re.sub(r"[\W_]", "", title.casefold()) for title in titles]
    for name in filter(plain.__contains__, names):
        at, texts = plain.index(name), []
        for row in rows:
            cells = tables._split(row, delimiter)
            cells = list(filter(None, cells)) if len(cells) > len(titles) else cells
            text = " ".join(cells[at].split()) if at < len(cells) else ""
            texts.append("".join(c for c in text if unicodedata.category(c) != "Cc"))
        if name not in _COUNTERS or not all(map(str.isdecimal, texts)):
            return table, texts
    return table, [""] * count
