"""The table that gives each file of a WAV folder its position, label, origin and delays."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrir.arrays import Floats, Table
from hrir.errors import InputError, warn
from hrir.files import replacing
from hrir.geometry.frames import (
    LISTENER,
    ORIENTATION,
    POINT,
    SOURCE,
    SPEAKER,
    canonical,
    to_cartesian,
    to_spherical,
)
from hrir.geometry.tolerances import SAME_M
from hrir.sets import origins
from hrir.sets.response_set import ResponseSet
from hrir.sofa.conventions import view_and_up
from hrir.text.cells import inert
from hrir.text.decoding import plain, read_text
from hrir.text.positions import AMBIGUOUS, COLUMNS, warn_of_radians
from hrir.text.tables import DEGREES, METRES, SECONDS, Column, read_with_texts

INDEX = "index.csv"

_SUFFIXES = (".csv", ".tsv", ".txt")
_FILE = ("file", "filename", "wav", "wavfile", "path")
_LABEL = ("label", "seat")
_ORIGIN = "origin"
_COLUMNS = {
    **COLUMNS,
    "pitch_deg": Column(("pitch",), DEGREES),
    "roll_deg": Column(("roll",), DEGREES),
    "speaker": Column(("speaker", "loudspeaker"), {}),
    **{f"source_{axis}_m": Column((f"source{axis}", f"speaker{axis}"), METRES) for axis in "xyz"},
}
_LONGEST_DELAY_S = 10
_LONGEST_CELL = 200


@dataclass(frozen=True, eq=False)
class Index:
    """The M rows of an index table. Labels are still in the form that `label_cell` gave them."""

    files: Sequence[str]
    points: Table
    labels: Sequence[str]
    delays_s: Mapping[int, Floats]
    """The (M,) delays of each channel, by its number from 1."""
    origins: NDArray[np.str_] | None


def write_index(path: Path, data: ResponseSet, names: list[str]) -> None:
    table = {"file": names} | {name: data.points[name].tolist() for name in POINT.names or ()}
    if data.delays_s is not None:
        table |= {f"delay_{n}_s": each for n, each in enumerate(data.delays_s.T.tolist(), 1)}
    if data.origins is not None:
        table[_ORIGIN] = np.asarray(data.origins).tolist()
    if any(data.labels):
        table["label"] = [label_cell(label) for label in data.labels]
    # Quotes keep a label's semicolon from starting a new cell where that is the separator.
    quoting: Any = csv.QUOTE_NONNUMERIC if any(data.labels) else csv.QUOTE_MINIMAL
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, quoting=quoting).writerows([table, *zip(*table.values(), strict=True)])


def label_cell(label: str) -> str:
    """Put a label on one line, so that it is read neither as a formula nor as a comment."""
    text = "".join(each if each.isprintable() else " " for each in plain(label[:_LONGEST_CELL]))
    return str(inert(re.sub(r"[ ,;]+(?=#|%|//)", "_", " ".join(text.split()))))


def names_wav_folder(path: Path) -> bool:
    """Whether a path is a folder, a table or a WAV file, and so no SOFA file."""
    return path.is_dir() or path.suffix.lower() in (*_SUFFIXES, ".wav")


def find_table(path: Path) -> Path:
    """Return the table of positions in the folder `path`, or `path` itself if it is a file."""
    if path.suffix.lower() == ".wav" and path.is_file():
        raise InputError(
            f"{path} has no position. Give its folder, with a table of the files' positions in it."
        )
    if not path.is_dir():
        return path
    found = [
        p for p in sorted(path.iterdir()) if p.suffix.lower() in _SUFFIXES and p.name[0] != "."
    ]
    found = (
        [p for p in found if p.name.lower() == INDEX]
        or [p for p in found if p.suffix.lower() != ".txt"]
        or found
    )
    if not found:
        raise InputError(
            f"{path} holds no table of positions. Add {INDEX}, with the columns file, azimuth, "
            "elevation and distance, and a row for each WAV file."
        )
    if len(found) > 1:
        raise InputError(
            f"{path} holds {len(found)} tables, such as {found[0].name} and {found[1].name}. "
            "Give the table's path in place of the folder's."
        )
    return found[0]


def read_index(path: Path) -> Index:
    delayed = {int(n) for n in re.findall(r"(?i)delay[ _]?(\d{1,3})", read_text(path))}
    columns = _COLUMNS | {f"delay_{n}_s": Column((f"delay{n}",), SECONDS) for n in delayed}
    table, texts = read_with_texts(path, columns, (*_FILE, *_LABEL, _ORIGIN), ambiguous=AMBIGUOUS)
    blank = [""] * len(next(iter(table.values())))
    files, labels = (next(filter(None, map(texts.get, each)), blank) for each in (_FILE, _LABEL))
    if not any(files):
        raise InputError(f"{path} names no WAV files. Add a column named file.")
    if not all(files):
        raise InputError(f"{path} names no file in row {files.index('') + 1}. Fill it in.")
    warn_of_radians(path, table)
    delays_s = {n: table[f"delay_{n}_s"] for n in delayed if f"delay_{n}_s" in table}
    if (longest := np.abs([*delays_s.values()]).max(initial=0)) > _LONGEST_DELAY_S:
        raise InputError(
            f"{path} has a delay of {longest:g} s, and the limit is {_LONGEST_DELAY_S} s. "
            "Give delays in seconds."
        )
    points = _points(path, table, len(files))
    return Index(files, points, labels, delays_s, _origins(path, texts.get(_ORIGIN, blank)))


def _origins(path: Path, cells: Sequence[str]) -> NDArray[np.str_] | None:
    """Read the origin column, in which an empty cell means a measured response.

    A column with none of the known values is taken to mean something else, and is ignored.
    """
    words = np.array([cell.lower() for cell in cells])
    known = np.isin(words, origins.NAMES)
    if not known.any():
        return None
    if (wrong := ~known & (words != "")).any():
        raise InputError(
            f"{path} has the origin {cells[wrong.argmax()]!r} in row {wrong.argmax() + 1}. Give "
            f"one of {', '.join(origins.NAMES)}."
        )
    return np.where(known, words, origins.NAMES[origins.MEASURED])


def _points(path: Path, table: Mapping[str, Floats], count: int) -> Table:
    """Build (M,) points from head-relative directions, or else from the sources' coordinates."""

    def given(names: tuple[str, ...], default: tuple[float, ...] = (0, 0, 0)) -> Floats:
        pairs = zip(names, default, strict=True)
        return np.stack([table.get(name, np.full(count, float(x))) for name, x in pairs], axis=-1)

    listener, angles, placed = given(LISTENER), given(ORIENTATION), given(SPEAKER)
    view, up = view_and_up(angles)
    head = np.stack([view, np.cross(up, view), up], axis=1)
    has_places = bool(table.keys() & SPEAKER)
    seen = to_spherical(np.einsum("mij,mj->mi", head, placed - listener))
    if table.keys() & SOURCE[:2]:
        if "distance_m" not in table and not has_places:
            warn(f"{path} gives no distance, so it is taken as 1 m. Add a column named distance.")
        distance = table.get("distance_m", seen[:, 2] if has_places else np.ones(count))
        seen = np.column_stack([given(SOURCE)[:, :2], distance])
        _check_directions(path, seen)
        implied = listener + np.einsum("mi,mij->mj", to_cartesian(seen), head)
        differ = np.linalg.norm(implied - placed, axis=-1) > 20 * SAME_M
        if has_places and differ.any():
            warn(
                f"In {differ.sum()} rows of {path}, from row {differ.argmax() + 1}, the source's "
                "x, y and z do not fit its azimuth, elevation and distance. The latter are used."
            )
        placed = np.where((differ | (not has_places))[:, None], implied.round(9) + 0.0, placed)
    elif not has_places:
        raise InputError(
            f"{path} does not say where the source is. Add the columns azimuth, elevation and "
            "distance, or source_x, source_y and source_z; x, y and z are the listener's."
        )
    speakers = table.get("speaker", np.ones(count))
    if (wrong := (speakers % 1 != 0) | (speakers < 1) | (speakers > 1e6)).any():
        raise InputError(
            f"{path} has speaker {speakers[wrong][0]:g} in row {wrong.argmax() + 1}. Number the "
            "speakers from 1."
        )
    points = np.zeros(count, POINT)
    values = np.column_stack([canonical(seen), listener, angles, placed, speakers])
    names = (*SOURCE, *LISTENER, *ORIENTATION, *SPEAKER, "speaker")
    for name, column in zip(names, values.T, strict=True):
        points[name] = column
    return points


def _check_directions(path: Path, seen: Floats) -> None:
    if (wrong := (np.abs(seen[:, 1]) > 90) | (seen[:, 2] < 0)).any():
        _, elevation, distance = seen[wrong][0]
        raise InputError(
            f"{path} has elevation {elevation:g}° and distance {distance:g} m in row "
            f"{wrong.argmax() + 1}. Give an elevation from -90° to 90°, measured from the horizon, "
            "and a distance of 0 or more."
        )
