"""Correcting a file's title and metadata after the measurement."""

import ast
import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from hrir.errors import InputError, require_within
from hrir.files import PathLike, require_file
from hrir.geometry.sphere import TEMPERATURES_C
from hrir.sets import room
from hrir.store import hdf, writer
from hrir.store.journal import Journal
from hrir.store.reader import Store
from hrir.store.records import Header
from hrir.text.metadata import KNOWN_KEYS, TEXT_KEYS, checked, spellings


@dataclass(frozen=True)
class Labels:
    """A file's title and metadata."""

    title: str
    metadata: Mapping[str, Any]


def label(
    path: PathLike,
    changes: Mapping[str, Any] | None = None,
    remove: Iterable[str] = (),
    title: str | None = None,
) -> Labels:
    """Read or correct a file's title and metadata. No response changes.

    A resumed campaign keeps a correction until its campaign file changes the same key. The file
    is copied and then replaced, which takes its size in free space.

    Parameters
    ----------
    path
        A campaign's HDF5 file.
    changes
        Metadata to set. Text stays text, except in ``temperature_c`` (degrees Celsius) and in a key
        of the user's own that holds a number now. A key is the same in any case, and ``date`` is
        stored in ISO form. ``room_corners_m`` and ``room_volume_m3`` give the room, as a campaign's
        ``[room]`` table does.
    remove
        Metadata keys to delete.
    title
        A new title.

    Returns
    -------
    Labels
        The ``title`` and ``metadata`` as they now are.

    Raises
    ------
    InputError
        If the file cannot be read, a value cannot be stored, or a key cannot be changed.
    HrirError
        If another process is writing the file.
    """
    path, changes = require_file(path), changes or {}
    remove = [remove] if isinstance(remove, str) else list(remove)
    if not changes and not remove and title is None:
        with Store(path) as store:
            return Labels(store.header.title, store.header.metadata)
    with writer.locked(path):
        with Store(path) as store:
            header = store.header
        labels = Labels(
            header.title if title is None else _title(title),
            _changed(path, header.metadata, changes, remove),
        )
        labels = replace(labels, metadata=_with_room(header, labels.metadata, changes))
        with writer.editing(path) as file:
            hdf.write_labels(file, labels.title, labels.metadata)
        # A killed run's journal overrides the file's labels. It stays: it knows where the rig is.
        journal = Journal.beside(path)
        if journal.owner() == header.id:
            journal.write_header(replace(header, title=labels.title, metadata=labels.metadata))
    return labels


def _with_room(
    header: Header, metadata: Mapping[str, Any], changes: Mapping[str, Any]
) -> Mapping[str, Any]:
    """The metadata with a changed room as numbers, if that room can hold the positions."""
    if not changes.keys() & room.KEYS:
        return metadata
    corners, volume = (metadata.get(key) for key in room.KEYS)
    if isinstance(corners, str):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError):
            corners = ast.literal_eval(corners.strip().replace("\N{MINUS SIGN}", "-"))
    known = room.make_room(corners, volume)
    advice = "Give the corners in the frame of the file's positions, which `hrir info` shows."
    room.require_inside(known, header.points, header.receivers, advice)
    table = {"corners_m": corners, "volume_m3": volume and float(volume)}
    return {**metadata, **room.as_metadata(table)}


def _title(text: str) -> str:
    """The text without NULs and lone surrogates, which HDF5 cannot store."""
    return text.replace("\0", "").encode(errors="replace").decode()


def _changed(
    path: Path, old: Mapping[str, Any], changes: Mapping[str, Any], remove: list[str]
) -> dict[str, Any]:
    for key in (*changes, *remove):
        if not (isinstance(key, str) and key.strip() and key.isprintable()):
            raise InputError(f"{key!r} cannot be a key. Give a name such as subject.")
    if spellings("simulated", (*changes, *remove)):
        raise InputError("simulated says how the file was made, and cannot change. Leave it out.")
    new = dict(old)
    for key in remove:
        if spellings(key, changes):
            raise InputError(f"{key} is both set and removed. Choose one.")
        if not (stored := spellings(key, old)):
            raise InputError(f"{path} has no key {key!r}. Its keys are: {', '.join(old) or '-'}.")
        new.pop(stored[0], None)
    for given, value in checked(changes).items():
        stored = spellings(given, old)
        key = stored[0] if stored and given not in KNOWN_KEYS else given
        new = {each: kept for each, kept in new.items() if each == key or each not in stored}
        new[key] = _value(key, value, old.get(key))
    return new


def _value(key: str, value: Any, old: Any) -> Any:
    if key.casefold() == "title":
        raise InputError("The title is not a metadata key. Set it with --title.")
    if key.casefold() in ("kind", "sample_rate_hz") and old is None:
        raise InputError(f"{key} is part of the measurement, and cannot change. Leave it out.")
    if value is None or (isinstance(value, str) and not value):
        raise InputError(f"{key} has no value. Give one, or remove the key with --remove {key}.")
    if key == "temperature_c":
        if (number := _number(value)) is None:
            raise InputError(f"temperature_c is {value!r}. Give degrees Celsius, such as 21.5.")
        require_within(key, number, *TEMPERATURES_C, "°C")
        return float(number)
    if key in TEXT_KEYS or isinstance(value, date):
        return str(value)
    if isinstance(value, str) and type(old) in (int, float) and _number(value) is not None:
        return _number(value)
    if key == room.CORNERS:  # `_with_room` reads it, from text or from an array.
        return value
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        raise InputError(f"{key} is {value!r}. Give text, a number or a list of them.") from None


def _number(value: Any) -> float | None:
    for kind in (int, float):
        with suppress(ValueError, OverflowError):
            if math.isfinite(number := kind(str(value))):
                return number
    return None
