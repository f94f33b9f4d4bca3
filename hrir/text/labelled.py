"""Tables of numbers that also have a column of text, such as a seat's name."""

from collections.abc import Mapping, Sequence

from hrir import limits
from hrir.arrays import Floats
from hrir.files import PathLike
from hrir.text.tables import Column, read_with_texts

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
    table, texts = read_with_texts(path, columns, names, ambiguous=ambiguous, max_rows=max_rows)
    for name in filter(texts.__contains__, names):
        if name not in _COUNTERS or not all(map(str.isdecimal, texts[name])):
            return table, texts[name]
    return table, [""] * len(next(iter(table.values())))
