"""Reading a folder of WAV files with a table as a set."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hrir import limits
from hrir.arrays import Floats, Ints
from hrir.audio.files import open_sound, read_sound
from hrir.errors import InputError, warn
from hrir.exchange.wav.index import Index, label_cell, read_index
from hrir.exchange.wav.writing import ABOUT, FORMAT, PLACES
from hrir.geometry.sphere import EARS_M
from hrir.sets.delays import with_delays_applied
from hrir.sets.head_or_room import judged_kind
from hrir.sets.history import History
from hrir.sets.response_set import Derived, Receiver, ResponseSet
from hrir.sets.room import as_processed
from hrir.sofa.metadata import OTHER, history, receiver_names
from hrir.text.cells import as_typed
from hrir.text.decoding import read_text


@dataclass(frozen=True)
class _About:
    """The contents of an export's about.json. A folder from elsewhere gets the defaults."""

    kind: str = ""
    title: str = ""
    receivers: tuple[Receiver, ...] = ()
    metadata: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    """Each position's label, by file name."""
    places: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    """For each array in `PLACES` that was exported, its (R, 3) row by file name."""
    files: Sequence[str] = ()
    history: Any = None
    """As `History.plain` gives it for the rows of `files`."""


def read_wav_folder(table: Path, kind: str | None = None) -> ResponseSet:
    """Open the files that a table lists as a lazily read set, zero-padding the shorter ones."""
    index, about = read_index(table), _read_about(table.parent / ABOUT)
    files = _files(table, index.files)
    rate_hz, channels, length = _common_format(files)

    def fetch(rows: Ints) -> Floats:
        block = np.zeros((len(rows), channels, length), np.float32)
        for at, row in enumerate(rows):
            samples, _ = read_sound(files[row])
            block[at, :, : samples.shape[1]] = samples
        return block

    if about.receivers and len(about.receivers) != channels:
        raise InputError(
            f"{table.parent / ABOUT} lists {len(about.receivers)} channels, but {files[0]} has "
            f"{channels}. Correct or remove {ABOUT}."
        )
    # A cell that is as it was exported stands for the whole label.
    exported = (about.labels.get(name, "") for name in index.files)
    labels = zip(exported, index.labels, strict=True)
    data = ResponseSet(
        Derived(fetch, (len(files), channels, length)),
        rate_hz,
        index.points,
        about.receivers or tuple(Receiver(n, (0, 0, 0)) for n in receiver_names({}, channels)),
        title=about.title,
        metadata=about.metadata,
        delays_s=_delays_s(table, index, channels),
        labels=tuple(old if label_cell(old) == cell else as_typed(cell) for old, cell in labels),
        origins=index.origins,
    )
    data = replace(data, **_places(about, index.files))
    if not about.kind and (repeats := len(data) - len(np.unique(data.points))):
        warn(
            f"{repeats} of the {len(data)} rows of {table} repeat a position. If those files are "
            "its microphones, join them as the channels of one file."
        )
    data = replace(data, kind=kind or about.kind or judged_kind(data, str(table)))
    if data.is_binaural and not about.receivers:
        ears = (Receiver("left", EARS_M[0]), Receiver("right", EARS_M[1]))
        data = replace(data, receivers=ears)
    return with_delays_applied(replace(data, inherited=_history(about, index, data.kind, table)))


def _history(about: _About, index: Index, kind: str, table: Path) -> History:
    if about.history is None:
        text = str(about.metadata.get(f"{OTHER}History", ""))
        return History.from_text(text, about.metadata, kind)
    # The table's rows may have been sorted since the export.
    rows = {name: row for row, name in enumerate(index.files)}
    points = index.points[[rows[name] for name in about.files if name in rows]]
    return History.from_plain(about.history, points, kind, table.parent)


def _places(about: _About, names: Sequence[str]) -> dict[str, Any]:
    """Collect each file's microphone positions and their uncertainty from about.json.

    A file that was added or renamed since the export gets the channels' nominal positions.
    """
    usual_m = np.array([receiver.position_m for receiver in about.receivers])
    if unknown := [n for n in names if n not in about.places.get("receivers_m", names)]:
        warn(
            f"{ABOUT} has no microphone positions for {len(unknown)} files, such as {unknown[0]}. "
            "They get the channels' nominal positions."
        )
    absent = {"receivers_m": usual_m, "uncertainty_m": np.full_like(usual_m, np.nan)}
    return {
        key: np.array([rows.get(name, absent[key]) for name in names])
        for key, rows in about.places.items()
    }


def _files(table: Path, names: Sequence[str]) -> list[Path]:
    files = []
    for row, name in enumerate(names, 1):
        path = table.parent / name.replace("\\", "/")
        if not (found := [p for p in (path, Path(f"{path}.wav")) if p.is_file()]):
            raise InputError(
                f"{table} names {name!r} in row {row}, but {path} does not exist. Correct or "
                "remove the row."
            )
        files.append(found[0])
    path, times = Counter(files).most_common(1)[0]
    if times > 1:
        warn(f"{table} names {path.name} {times} times. Check for a copied row.")
    present = {p for p in table.parent.iterdir() if p.suffix.lower() == ".wav" and p.name[0] != "."}
    if others := sorted(present - set(files)):
        warn(
            f"Left out: {len(others)} WAV files that {table} does not list, such as "
            f"{others[0].name}."
        )
    return files


def _common_format(files: Sequence[Path]) -> tuple[int, int, int]:
    """The rate and the number of channels that all files share, and the greatest length."""
    formats, length = [], 0
    for path in files:
        with open_sound(path) as file:
            formats.append((file.samplerate, file.channels))
            length = max(length, file.frames)
            seconds = file.frames / file.samplerate
        if not 0 < seconds <= limits.RESPONSE_S:
            raise InputError(
                f"{path} lasts {seconds:g} s, but a response must last more than 0 and at most "
                f"{limits.RESPONSE_S} s. For recordings of sweeps, use `hrir deconvolve`."
            )
        if formats[-1] != formats[0]:
            this, first = ("{1} channels at {0} Hz".format(*formats[n]) for n in (-1, 0))
            raise InputError(
                f"{path} has {this}, but {files[0]} has {first}. Convert the files to one format."
            )
    return *formats[0], length


def _delays_s(table: Path, index: Index, channels: int) -> Floats | None:
    if not index.delays_s:
        return None
    numbers = range(1, channels + 1)
    if set(index.delays_s) != set(numbers):
        raise InputError(
            f"{table} has delays for channel {', '.join(map(str, sorted(index.delays_s)))}, but "
            f"the files have {channels}. Give one for each channel, from delay_1_s on."
        )
    return np.column_stack([index.delays_s[number] for number in numbers])


def _read_about(path: Path) -> _About:
    text = read_text(path) if path.is_file() else ""
    if FORMAT not in text:
        return _About()
    try:
        about = json.loads(text)
        metadata = as_processed(about["metadata"], about["recipe"])
        if steps := history(metadata, about["recipe"]):
            metadata[f"{OTHER}History"] = steps
        places = [[float(value) for value in each["position_m"]] for each in about["channels"]]
        return _About(
            str(about["kind"]),
            str(about["title"]),
            tuple(
                Receiver(str(each["name"]), (x, y, z))
                for each, (x, y, z) in zip(about["channels"], places, strict=True)
            ),
            metadata,
            dict(zip(about["files"], map(str, about.get("labels", ())), strict=False)),
            {
                key: dict(
                    zip(
                        about["files"],
                        np.array(about[key], float).reshape(-1, len(places), 3),
                        strict=True,
                    )
                )
                for key in PLACES
                if key in about
            },
            list(map(str, about["files"])),
            about.get("history"),
        )
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged ({error}). Restore it, or remove it to import the responses "
            "without their title and metadata."
        ) from None
