"""What `analyze` prints. Rows go out one by one, since a grid has a hundred thousand."""

import csv
import io
import json
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from hrir.analysis.figures import FIGURES, advice, single_bands, single_number, spread
from hrir.analysis.metrics import Cues
from hrir.analysis.table import Row
from hrir.arrays import Floats, Ints
from hrir.cli import console
from hrir.dsp.room.flags import Flag, flag_names
from hrir.dsp.room.parameters import RoomParameters
from hrir.text.cells import inert


def say_csv(rows: Iterable[Row]) -> None:
    for number, row in enumerate(rows):
        if not number:
            console.say(_csv_line(row))
        console.say(_csv_line(inert(v) if isinstance(v, str) else v for v in row.values()))


def say_json(about: Mapping[str, Any], rows: Iterator[Row]) -> None:
    """Print one JSON object, whose last key is ``rows``."""
    console.say(json.dumps(about, indent=2).removesuffix("\n}") + ',\n  "rows": [')
    last = next(rows)
    for row in rows:
        console.say(f"    {json.dumps(last)},")
        last = row
    console.say(f"    {json.dumps(last)}\n  ]\n}}")


def summary(found: Cues, room: RoomParameters | None) -> str:
    ranges = {
        label: f"{over.least:.{digits}f} to {over.most:.{digits}f} {unit}"
        for label, values, scale, digits, unit in (
            ("Onset", found.onset_s, 1e3, 2, "ms"),
            ("ITD", found.itd_s, 1e6, 0, "µs"),
            ("ILD", found.ild_db, 1, 1, "dB"),
        )
        if values is not None and (over := spread(values * scale)).count
    }
    silent = np.count_nonzero(np.isnan(found.onset_s))
    text = console.fields(ranges | {"Silent or not a number": silent or None})
    if room is None:
        return text
    steps = (textwrap.fill(f"{name}: {words}", 80) for name, words in advice(room).items())
    return "\n\n".join([text, _bands(room), _single_numbers(room), *steps])


def _csv_line(cells: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().removesuffix("\r\n")


def _bands(room: RoomParameters) -> str:
    """The medians by band, in two tables so that each fits a terminal."""
    banded = [name for name in _shown(room) if FIGURES[name].octaves_hz]
    times = [name for name in banded if FIGURES[name].unit == "s"]
    decay = _medians(room, times)
    flags = ["Flags", *(_counts(room.flags[..., band]) for band in range(len(room.bands_hz)))]
    tables = (
        _medians(room, [name for name in banded if name not in times]),
        [[*row, words] for row, words in zip(decay, flags, strict=True)],
    )
    return "Medians of the responses that give a figure:\n" + "\n\n".join(
        map(console.table, tables)
    )


def _medians(room: RoomParameters, names: list[str]) -> list[list[str]]:
    table = [["Hz", *(FIGURES[name].heading for name in names)]]
    for band, hz in enumerate(room.bands_hz):
        table.append([f"{hz:g}", *(_median(getattr(room, n)[..., band], n) for n in names)])
    return table


def _median(values: Floats, name: str) -> str:
    known = values[np.isfinite(values)]
    return _cell(float(np.median(known)) if known.size else np.nan, name)


def _single_numbers(room: RoomParameters) -> str:
    table = [["Figure", "Mean", "Deviation", "Least", "Most", "Hz", "Responses"]]
    for name in _shown(room):
        over = spread(single_number(room, name))
        cells = (_cell(each, name) for each in (over.mean, over.deviation, over.least, over.most))
        bands_hz = room.bands_hz[single_bands(room.bands_hz, name)]
        span = f"{bands_hz[0]:g}-{bands_hz[-1]:g}" if bands_hz.size else ""
        why = _counts(room.sti_flags) if name == "sti" else ""
        given = f"{over.count}/{over.count + over.withheld}" + (f"; {why}" if why else "")
        table.append([FIGURES[name].heading, *cells, span, given])
    notes = ["STI leaves out background noise and masking."]
    if "strength_db" not in _shown(room):
        notes.append("For the strength G, give --reference.")
    return (
        f"Single numbers, and their spread over places:\n{console.table(table)}\n{' '.join(notes)}"
    )


def _shown(room: RoomParameters) -> list[str]:
    """The names of the figures to show: strength needs a reference, and IACC two ears."""
    absent = set()
    if np.isnan(room.strength_db).all() and not (room.flags & Flag.REFERENCE.value).any():
        absent |= {"strength_db"}
    if np.isnan([room.iacc_early, room.iacc_late]).all():
        absent |= {"iacc_early", "iacc_late"}
    return [name for name in FIGURES if name not in absent]


def _counts(flags: Ints) -> str:
    counts = {flag_names(flag)[0]: np.count_nonzero(flags & flag.value) for flag in Flag}
    return ", ".join(f"{name} {count}/{flags.size}" for name, count in counts.items() if count)


def _cell(value: float, name: str) -> str:
    return "-" if np.isnan(value) else f"{value:z.{FIGURES[name].digits}f}"
