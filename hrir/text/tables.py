"""Tables of numbers, as people and spreadsheets save them."""

import csv
import difflib
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from hrir import limits
from hrir.arrays import Floats
from hrir.errors import InputError, warn
from hrir.files import PathLike
from hrir.text.angles import check_unitless_angles
from hrir.text.decoding import plain, read_text

DEGREES = dict.fromkeys(("deg", "degree", "degrees"), 1.0) | dict.fromkeys(
    ("rad", "radian", "radians"), 180 / math.pi
)
METRES = dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0) | {
    "cm": 0.01,
    "mm": 0.001,
    "in": 0.0254,
    "inch": 0.0254,
    "inches": 0.0254,
    "ft": 0.3048,
    "feet": 0.3048,
}
SECONDS = dict.fromkeys(("s", "sec", "seconds"), 1.0) | {"ms": 0.001, "min": 60.0}
HERTZ = {"hz": 1.0, "khz": 1000.0}
DECIBELS = dict.fromkeys(("db", "dbspl", "dbr", "dbre1khz"), 1.0)

_PREAMBLE_LINES = 1000
_LINE_LENGTH = 10_000
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|[A-Z/0]+[!?]|##+[,;\t])|\*(?!\*?\w[\w ]*\*+[,;\t])|%|//)+")
"""Not a spreadsheet's #N/A, #REF! or ####, which stand for a bad value, nor a **bold** label."""
_REMARK = re.compile(
    r"[ \t]# .*|(?<![^\W\d])[ \t]#\t.*"
    r'|(?<=\d)[ \t,;]+(?:%|//)(?![ \t]*[,;])(?=.*[^\W\d_])(?:[^"]|"[^"]*")*+$'
)
"""A comment at a row's end. It has words, which a per cent sign after a value has not."""
_NUMBER = re.compile(r"([-+]?[.,]?\d[\d.,]*(?:e[-+]?\d+)?) ?(°|[a-z]*)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")
"""Thousands parted by spaces, as in 12 500,5."""
_TOTAL = re.compile(r"\W*((grand |sub)?totals?|sum|summe|average|mean)\b", re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'(^|[,;\s])"[^"]*$')
_FILLERS = {"source", "src", "angle", "position", "pos"}
_LABELS = {"", "id", "i", "n", "no", "nr", "idx", "index", "number", "row", "point", "label"}
_COUNTERS = ("id", "point", "position")
"""Titles of a column that only counts the rows, unless it holds text."""


@dataclass(frozen=True)
class Column:
    aliases: tuple[str, ...]
    """Its names in a header, in lower case and without a unit."""
    units: Mapping[str, float]
    """Each unit, in lower case, with its factor. A number without a unit is taken as it is."""


class _Line(NamedTuple):
    number: int
    text: str
    comment: bool
    whole: str
    """The line with its comment mark and any remark, which `text` is without."""


class _Field(NamedTuple):
    at: int
    unit: str = ""


class _LineError(Exception):
    """A line and what is wrong with it."""


def read_table(
    path: PathLike,
    columns: Mapping[str, Column],
    required: Collection[str] = (),
    positional: Sequence[str] = (),
    ambiguous: Mapping[str, str] | None = None,
    max_rows: int = limits.POSITIONS,
) -> dict[str, Floats]:
    """Those of `columns` that the file has, as (rows,) finite values in the columns' own units.

    `positional` is the order of a table with no header; without it a header is needed.
    `ambiguous` maps header names that are refused to the cause and the fix.
    """
    table, _ = read_with_texts(path, columns, (), positional, ambiguous, max_rows)
    if missing := [name for name in required if name not in table]:
        raise InputError(f"{path} has no column {' or '.join(missing)}. Add it.")
    return table


def read_with_texts(
    path: PathLike,
    columns: Mapping[str, Column],
    texts: Collection[str],
    positional: Sequence[str] = (),
    ambiguous: Mapping[str, str] | None = None,
    max_rows: int = limits.POSITIONS,
) -> tuple[dict[str, Floats], dict[str, list[str]]]:
    """Like `read_table`, and also the (rows,) cells of those of the columns `texts` that it has.

    These are named in lower case, without spaces or punctuation.
    """
    try:
        # The slice bounds the memory that a file of very many short rows can take.
        lines = list(islice(_lines(read_text(path)), 2 * max_rows + _PREAMBLE_LINES + 1))
        if len(lines) > 2 * max_rows + _PREAMBLE_LINES:
            raise InputError(f"{path} is too long; the limit is {max_rows:,} rows. Split it.")
        return _read(path, lines, columns, texts, positional, ambiguous or {}, max_rows)
    except _LineError as error:
        line, cause = error.args
        raise InputError(f"{path}, line {line.number} ({line.whole[:60]!r}): {cause}") from None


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


def _read(
    path: PathLike,
    lines: list[_Line],
    columns: Mapping[str, Column],
    texts: Collection[str],
    positional: Sequence[str],
    ambiguous: Mapping[str, str],
    max_rows: int,
) -> tuple[dict[str, Floats], dict[str, list[str]]]:
    header, titles, delimiter = _find_header(lines, columns, ambiguous)
    if positional and header and header.comment and delimiter == " ":
        # A remark such as "* Frequency response" is no header.
        known = sum(bool(_named(title, columns)) for title in titles)
        header = None if known == 1 < len(titles) else header
    start = header or next(filter(_starts_data, lines), None)
    if start and not header and not positional:
        raise _LineError(
            start,
            "no header above it names the columns, so their order is unknown. Add one with "
            f"those of {', '.join(columns)} that the table has.",
        )
    first = lines.index(start) if start else len(lines)
    body = lines[first + bool(header) :]
    if header:
        body = _with_marked_labels(body, titles, columns, delimiter)
    rows = [line for line in body if not line.comment]
    if not start or not rows:
        raise InputError(f"{path} has no rows of numbers. Give it {', '.join(columns)}.")
    if len(rows) > max_rows:
        raise InputError(f"{path} has {len(rows):,} rows; the limit is {max_rows:,}. Use fewer.")
    if delimiter == " " or (header and header.comment and delimiter not in rows[0].text):
        delimiter = _delimiter(rows)
    for row in rows:
        if row.text.count('"') % 2 and _OPEN_QUOTE.search(row.text):
            raise _LineError(row, "a quote is not closed. Keep each cell on one line.")
    cells = [(row, _split(row, delimiter)) for row in rows]
    wordy = {
        name: at
        for at, title in enumerate(titles if header else ())
        if (name := "".join(_words(title, ()))) in texts and not _named(title, columns)
    }
    if header:
        # Columns of text are neither misspelt columns of numbers nor ignored ones.
        titles = ["" if at in wordy.values() else title for at, title in enumerate(titles)]
        fields = _fields(header, titles, columns, ambiguous)
        if len(cells) > 1 and not re.search(r"\d", rows[0].text):
            fields = _with_units(*cells.pop(0), fields, columns)
        _check_ignored(path, titles, fields, body, cells[0][1], delimiter)
    else:
        titles = list(positional[: len(cells[0][1])])
        fields = {name: _Field(at) for at, name in enumerate(titles)}
    for line in lines[:first]:
        _check_preamble(path, line, fields, columns, len(titles))
    cells = [(row, _cells(row, split, len(titles), delimiter)) for row, split in cells]
    found = {name: [row[at] for _, row in cells] for name, at in wordy.items()}
    empty = [name for name, (at, _) in fields.items() if not any(row[at] for _, row in cells)]
    for name in empty if len(empty) < len(fields) else ():
        warn(f"{path}: the column {titles[fields.pop(name).at]!r} is empty, and is ignored.")
    table = _values(cells, fields, columns, delimiter)
    unitless = {
        name: table[name]
        for name, (at, unit) in fields.items()
        if name.endswith("_deg") and not unit and cells[0][1][at][-1].isdigit()
    }
    check_unitless_angles(path, unitless)
    return table, found


def _lines(text: str) -> Iterator[_Line]:
    number, at = 1, 0
    for found in re.finditer(r"[^\n]+", plain(text)):
        number, at = number + found.string.count("\n", at, found.start()), found.start()
        mark = _COMMENT.match(found[0][:_LINE_LENGTH])
        line = _Line(number, found[0][mark.end() if mark else 0 :], bool(mark), found[0])
        if len(line.whole) > _LINE_LENGTH:
            raise _LineError(line, f"it is over {_LINE_LENGTH:,} characters. Put a row on a line.")
        if line.text.strip(' \t,;"'):
            yield line._replace(text=_REMARK.sub("", line.text, 1))


def _with_marked_labels(
    body: list[_Line], titles: Sequence[str], columns: Mapping[str, Column], delimiter: str
) -> list[_Line]:
    """Restore the rows in which what looked like a comment is part of a label, as in "#1".

    A label that starts a row could also be a row that was commented out. It is taken as a label
    if no row is left otherwise, or if it is # and a number, and no other label is a number.
    """
    numeric = [at for at, title in enumerate(titles) if _named(title, columns)]

    def is_row(line: _Line, text: str) -> bool:
        cells = _split(line._replace(text=text), delimiter)
        return numeric[-1] < len(cells) <= len(titles) and all(
            _NUMBER.fullmatch(cells[at]) for at in numeric
        )

    def restored(line: _Line) -> _Line:
        """The row without its remark, unless that belongs to a cell of text."""
        text = _REMARK.sub("", line.whole, 1)
        if (remark := line.whole[len(text) :]) and is_row(line, line.whole):
            in_cell = re.fullmatch(r"[ \t]# \d+|[,;\t](%|//).*", remark) or text.count('"') % 2
            text = line.whole if in_cell or not is_row(line, text) else text
        return line._replace(text=text, comment=False)

    if not numeric or len(numeric) == len(titles):
        return body
    body = [line if line.comment else restored(line) for line in body]
    if numeric[0] == 0:
        return body
    rows = [line for line in body if not line.comment and re.search(r"\d", line.text)]
    if any(cell.isdecimal() for row in rows for cell in _split(row, delimiter)[:1]):
        return body
    starts = [r"\s*#\d+\s*[,;\s]"] if rows else [r"\s*[#*%][^#*%\s]", r"\s*[#*%] +\d"]
    for start in starts:
        marked = {
            line: row
            for line in body
            if line.comment and re.match(start, line.whole)
            if is_row(line, (row := restored(line)).text)
        }
        if marked:
            return [marked.get(line, line) for line in body]
    return body


def _split(line: _Line, delimiter: str) -> list[str]:
    text = line.text.replace("\t", " ").strip() if delimiter == " " else line.text
    cells = [
        c.strip() for c in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(rows: Sequence[_Line]) -> str:
    """Guess the delimiter from the rows, if the header does not show it. A space is any blank."""
    text = "\n".join(row.text.strip() for row in rows[:100])
    if ";" in text:
        return ";"
    spaced = re.search(r'[^,\s][ \t]+[-+.\d"]', text)
    return "," if "," in text and not spaced else " "


def _starts_data(line: _Line) -> bool:
    """Whether a line is a row of numbers, even a damaged one, rather than a title."""
    if line.comment or not re.match(r'[\s",;]*[-+]?\.?\d', line.text):
        return False
    words = re.findall(r'[^\s",;]+', line.text)
    return 2 * sum(bool(_NUMBER.fullmatch(word)) for word in words) >= len(words) > 0 and (
        len(words) > 1 or not re.search(r"[a-df-z]", words[0])
    )


def _words(title: str, fillers: Collection[str] = _FILLERS) -> list[str]:
    words = re.findall(r"[^\W_]+", re.sub(r"°|[(\[]ø", " deg ", title.casefold()))
    return [word for word in words if word not in fillers]


def _named(title: str, columns: Mapping[str, Column]) -> tuple[str, str] | None:
    """The column that a header cell names, and its unit."""
    # "source x" is x, unless the table has a column for just that.
    for joined in ("".join(_words(title, ())), "".join(_words(title))):
        for name, column in columns.items():
            for alias in filter(joined.startswith, column.aliases):
                rest = joined.removeprefix(alias)
                for unit in (rest, rest.removeprefix("in")):
                    if not unit or unit in column.units:
                        return name, unit
    return None


def _resembled(title: str, columns: Mapping[str, Column]) -> str | None:
    """The column of which a header cell may be a misspelling, or have an unknown unit."""
    words = _words(title)
    for name, column in columns.items():
        for word in words:
            close = difflib.get_close_matches(word, column.aliases, 1, 0.75)
            if close or (len(word) > 2 and any(a.startswith(word) for a in column.aliases)):
                return name
    return None


def _titles(line: _Line, delimiter: str, columns: Mapping[str, Column]) -> list[str]:
    titles: list[str] = []
    units = {"in", *(unit for column in columns.values() for unit in column.units)}
    for cell in _split(line, delimiter):
        # Between spaces, "Azimuth angle (deg)" is one title.
        trails = cell.startswith(("(", "[")) or (cell != "#" and set(_words(cell)) <= units)
        if delimiter == " " and titles and trails and not _apart(titles[-1], cell, columns):
            titles[-1] += f" {cell}"
        else:
            titles.append(cell)
    return titles


def _apart(title: str, unit: str, columns: Mapping[str, Column]) -> bool:
    """Whether a unit is the title of a column of its own, like the last word of "Freq[Hz]
    dBSPL"."""
    before, own = _named(title, columns), _named(unit, columns)
    return bool(before and own and "".join(_words(unit)) not in columns[before[0]].units)


def _find_header(
    lines: Sequence[_Line], columns: Mapping[str, Column], ambiguous: Collection[str]
) -> tuple[_Line | None, list[str], str]:
    """The line above the numbers that names most columns, with its cells and delimiter."""
    best: tuple[_Line | None, list[str], str] = (None, [], " ")
    most = (0, 0.0)
    for line in lines[:_PREAMBLE_LINES]:
        if _starts_data(line):
            break
        for delimiter in [mark for mark in ";,\t" if mark in line.text.strip()] or " ":
            titles = _titles(line, delimiter, columns)
            if any(_NUMBER.fullmatch(title) for title in titles):
                continue
            known = sum(
                bool(_named(title, columns) or any(word in ambiguous for word in _words(title)))
                for title in titles
            )
            # A sentence that mentions a column is no header.
            if not known or (delimiter == " " and 2 * known < len(titles)):
                continue
            if (score := (known, known / len(titles))) >= most:
                best, most = (line, titles, delimiter), score
    return best


def _fields(
    header: _Line, titles: list[str], columns: Mapping[str, Column], ambiguous: Mapping[str, str]
) -> dict[str, _Field]:
    fields: dict[str, _Field] = {}
    others = []
    for at, title in enumerate(titles):
        for word in _words(title):
            if word in ambiguous:
                raise _LineError(header, f"the column {title!r} is ambiguous: {ambiguous[word]}")
        if not (found := _named(title, columns)):
            others.append(title)
        elif found[0] in fields:
            raise _LineError(header, f"two columns give {found[0]}. Keep one.")
        else:
            fields[found[0]] = _Field(at, found[1])
    absent = {name: column for name, column in columns.items() if name not in fields}
    for title in others:
        if name := _resembled(title, absent):
            units = ", ".join(columns[name].units)
            raise _LineError(
                header,
                f"the column {title!r} is not known. If it is {name}, name it "
                f"{columns[name].aliases[0]}{units and f', with one of the units {units}'}. "
                "If not, remove it.",
            )
    return fields


def _with_units(
    line: _Line, cells: list[str], fields: Mapping[str, _Field], columns: Mapping[str, Column]
) -> dict[str, _Field]:
    """The fields with the units that a row below the header gives."""
    result = {}
    for name, (at, unit) in fields.items():
        given = "".join(_words(cells[at])) if at < len(cells) else ""
        _factor(line, name, columns[name], given, unit)
        result[name] = _Field(at, given or unit)
    # A dash stands for no unit, but a row that is empty in these columns has lost its numbers.
    if not any(cells[at] for at, _ in fields.values() if at < len(cells)):
        raise _LineError(line, "it has no numbers. Fill them in, or start the line with #.")
    return result


def _check_ignored(
    path: PathLike,
    titles: list[str],
    fields: Mapping[str, _Field],
    body: list[_Line],
    first: list[str],
    delimiter: str,
) -> None:
    used = {field.at for field in fields.values()}
    for at, (title, cell) in enumerate(zip(titles, first, strict=False)):
        if at not in used and _NUMBER.fullmatch(cell) and "".join(_words(title)) not in _LABELS:
            warn(f"{path}: the column {title!r} is not known, and its numbers are ignored.")
    for line in body if 0 not in used else ():
        if not line.comment:
            if _TOTAL.match(line.text):
                raise _LineError(line, "it looks like a summary of the other rows. Remove it.")
            continue
        cells = _split(line, delimiter)
        fits = len(cells) == len(titles) and all(_NUMBER.fullmatch(cells[at]) for at in used)
        if fits and not line.text[0].isspace():
            raise _LineError(
                line,
                "its first character may start a comment or a label. Put a label in double "
                "quotes, or a space after the mark of a comment.",
            )


def _check_preamble(
    path: PathLike,
    line: _Line,
    fields: Mapping[str, _Field],
    columns: Mapping[str, Column],
    width: int,
) -> None:
    """Check that the lines skipped above the table hold no unit and no damaged row."""
    text = line.text.casefold()
    for unit in re.findall(r"(?:\bin +|\bunits?\W+|[(\[_/] *)(?!in )([a-z]+)", text):
        for name, field in fields.items():
            if not field.unit and columns[name].units.get(unit, 1) != 1:
                raise _LineError(
                    line,
                    f"it mentions {unit}, but the column {name} has no unit. Give the unit in "
                    f"a header, as in {columns[name].aliases[0]} ({unit}).",
                )
    words = re.findall(r'[^\s";]+', text.replace(_delimiter([line]), " "))
    numeric = sum(bool(_NUMBER.fullmatch(word)) for word in words)
    if not line.comment and len(words) <= width and 0 < numeric >= len(words) - 1:
        warn(f"{path}, line {line.number} ({line.text[:60]!r}) is taken as a title, not as a row.")


def _factor(line: _Line, name: str, column: Column, unit: str, stated: str) -> float:
    """The conversion factor of a value in `unit`, in a column whose header has `stated`."""
    if unit and not column.units:
        raise _LineError(line, f"{name} has {unit!r} where only a number belongs. Remove that.")
    if unit and unit not in column.units:
        raise _LineError(
            line, f"{unit!r} is no number or unit of {name}. Use {', '.join(column.units)}."
        )
    if unit and stated and column.units[unit] != column.units[stated]:
        raise _LineError(line, f"{name} is in {unit}, but its header says {stated}. Keep one.")
    return column.units.get(unit or stated, 1.0)


def _cells(line: _Line, split: list[str], width: int, delimiter: str) -> list[str]:
    """A row's cell for each column. Several tabs may stand for one, to line the columns up."""
    aligned = delimiter == "\t" and len(split) > width
    cells = list(filter(None, split)) if aligned else split
    if len(cells) > width or (len(cells) < width and (aligned or delimiter == " ")):
        fix = (
            "A comma cannot both separate columns and mark decimals: write 1.5 for 1,5."
            if delimiter == ","
            else "Give every row a value for each column."
        )
        raise _LineError(line, f"it has {len(cells)} values for {width} columns. {fix}")
    return cells + [""] * (width - len(cells))


def _values(
    rows: Sequence[tuple[_Line, list[str]]],
    fields: Mapping[str, _Field],
    columns: Mapping[str, Column],
    delimiter: str,
) -> dict[str, Floats]:
    found: list[tuple[_Line, str, float]] = []
    for line, cells in rows:
        for name, (at, stated) in fields.items():
            cell = cells[at].replace(" ", "") if _SPACED.fullmatch(cells[at]) else cells[at]
            if not (number := _NUMBER.fullmatch(cell)):
                raise _LineError(
                    line, f"{name} is {cell[:30]!r}, not a number. Correct or remove the row."
                )
            unit = number[2].lower().replace("°", "deg")
            found.append((line, number[1], _factor(line, name, columns[name], unit, stated)))

    # The decimal marks in numbers that can be read in only one way.
    marks = {
        max(".,", key=text.rfind)
        for _, text, _ in found
        if ("." in text or "," in text) and not _THOUSANDS.fullmatch(text)
    } or {"," if delimiter == ";" else "."}
    values = np.array([_number(line, text, factor, marks) for line, text, factor in found])
    return {name: values[at :: len(fields)].copy() for at, name in enumerate(fields)}


def _number(line: _Line, text: str, factor: float, marks: set[str]) -> float:
    if _THOUSANDS.fullmatch(text) and marks != {text[-4]}:
        raise _LineError(
            line,
            f"{text} is ambiguous in this file: {text[-4]!r} may mark decimals or thousands. "
            f"Write {text}0 or {text.replace(text[-4], '')}, with one decimal mark throughout.",
        )
    grouped = _GROUPED.fullmatch(text)
    try:
        value = float((text.replace(grouped[1], "") if grouped else text).replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value * factor):
        raise _LineError(line, f"{text[:30]} is not a finite number. Correct or remove the row.")
    return value * factor
