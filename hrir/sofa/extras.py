"""Carrying a SOFA file's other attributes and variables through import and export.

A variable is kept as metadata if it is one number, vector or text for the whole file. A warning
names those that cannot be kept.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hrir.errors import InputError, warn
from hrir.geometry.frames import LISTENER, ORIENTATION, columns
from hrir.sets.response_set import ResponseSet
from hrir.sofa import provenance, source_view
from hrir.sofa.metadata import OTHER, RECORD, in_parts, other_attributes, room_texts
from hrir.sofa.netcdf import CARTESIAN, Description, Variable, is_valid
from hrir.sofa.provenance import LABELS
from hrir.sofa.variables import Variables

NOT_KEPT = f"{OTHER}not_kept"
"""The metadata key that lists the entries of a SOFA file which the set could not keep."""

_IN_THE_SET = {
    *("Data.IR", "Data.Real", "Data.Imag", "Data.Delay", "Data.SamplingRate", "N"),
    *("ListenerPosition", "ListenerView", "ListenerUp"),
    *("SourcePosition", "ReceiverPosition", "EmitterPosition"),
}
# These describe one file and its writer, so an export has its own.
_OF_THE_FILE = {
    *("Conventions", "Version", "SOFAConventions", "SOFAConventionsVersion", "DataType"),
    *("APIName", "APIVersion", "ApplicationName", "ApplicationVersion", "DateModified"),
    *("MeasurementKind", "ReceiverNames", "License", RECORD),
}
_BY_KIND = ("free field", "reverberant")  # These room types follow from a set's kind.
_UNDERSTOOD = {"Type", "Units", "LongName"}
_VIEWS = [{f"{owner}View", f"{owner}Up"} for owner in ("Source", "Emitter", "Receiver")]
_FACING = _VIEWS[0]
_CORNERS = {"RoomCornerA", "RoomCornerB", "RoomCorners"}
_TOGETHER = (*_VIEWS, _CORNERS)
# The dimensions of variables for which the conventions allow neither I nor IC.
_DIMENSIONS = {
    **dict.fromkeys(_VIEWS[1], "ECI"),
    **dict.fromkeys(_VIEWS[2], "RCI"),
    "MeasurementDate": "M",
    "RoomCorners": "II",
}
_MOST_VALUES = 1 << 22
# libmysofa follows only so many continuations of headers, and reads only short text in them.
_MOST_VARIABLES, _MOST_NOTES, _MOST_ATTRIBUTES = 4, 3, 100
_NAME, _NOTE = re.compile(r"[A-Za-z][A-Za-z0-9]{1,59}"), re.compile(r"[ -~]{1,60}")


def read_extras(file: Variables, data: ResponseSet, emitters: int) -> dict[str, Any]:
    """Collect the entries that `data` has no field for, as metadata with ``sofa_`` keys.

    Those that cannot be kept are listed under `NOT_KEPT`.
    """
    kept: dict[str, Any] = {
        key: text
        for key, text in other_attributes(file.attributes).items()
        if key.removeprefix(OTHER) not in _OF_THE_FILE
    }
    if kept.get(f"{OTHER}RoomType", "").strip().lower() in _BY_KIND:
        del kept[f"{OTHER}RoomType"]
    known = _IN_THE_SET | ({"RoomTemperature"} if "temperature_c" in data.metadata else set())
    known |= set() if data.origins is None else {provenance.ORIGIN}
    known |= set() if data.uncertainty_m is None else {provenance.UNCERTAINTY}
    if file.attributes.get("APIName") == "hrir":
        known |= {"SpeakerNumber", LABELS}
    if (views := source_view.read_facing(file, data.points, emitters)) is not None:
        known |= set(source_view.VARIABLES)
        kept |= {OTHER + name: entry for name, entry in views.items()}
    lost = []
    for name in file.names():
        notes = file.notes(name)
        if name in known:
            lost += [f"{name}:{note}" for note in notes if note not in _UNDERSTOOD]
        elif (texts := file.texts(name)) is not None:
            text = texts[0] if texts else ""
            if len(set(texts)) > 1 or (text and kept.setdefault(OTHER + name, text) != text):
                lost.append(name)
            else:
                lost += [f"{name}:{note}" for note in notes if text]
        elif (value := _numbers(file, name)) is None or OTHER + name in kept:
            lost.append(name)
        elif name != "RoomTemperature" or value:  # Zero is the standard's default.
            kept[OTHER + name] = {**notes, "value": value}
    return kept | ({NOT_KEPT: lost} if lost else {})


def _numbers(file: Variables, name: str) -> float | list[float] | None:
    """Read a variable that is the same number or vector for all measurements; otherwise None."""
    axes = "MRC" if name in _VIEWS[2] else "MC"
    try:
        if math.prod(shape := file.shape(name, axes)) > _MOST_VALUES:
            return None
        values = file.read(name, axes).reshape(-1, shape[-1])
    except InputError:
        return None
    if not np.isfinite(values).all() or (values != values[0]).any():
        return None
    return float(values[0, 0]) if values.shape[1] == 1 else list(values[0].tolist())


def with_extras(
    plain: Description, data: ResponseSet, head_relative: bool
) -> tuple[Description, list[str]]:
    """Add the entries that were kept from an imported SOFA file, and list those left out.

    `head_relative` says whether the file stores positions relative to the listener.
    """
    given = {
        name: value
        for key, value in data.metadata.items()
        if (name := key.removeprefix(OTHER)) != key
        and name not in (*_OF_THE_FILE, "History", "RoomType", *room_texts(data.metadata))
    }
    lost = list(np.ravel(given.pop(NOT_KEPT.removeprefix(OTHER), [])))
    # The set's room is written already, whether it came from these variables or replaced them.
    for name in sorted((_CORNERS | {"RoomVolume"}) & plain.variables.keys() & given.keys()):
        if isinstance(entry := given.pop(name), dict):
            lost += [f"{name}:{note}" for note in entry if note not in ("value", *_UNDERSTOOD)]
    moved = _frame_changed(data.recipe) or (
        head_relative and columns(data.points, LISTENER + ORIENTATION).any()
    )
    if source_view.KEPT in given:
        axes = source_view.kept_axes(given.pop(source_view.KEPT), data.points)
        if axes is None or moved or source_view.NOTE not in plain.attributes:
            lost.append("the imported SourceView and EmitterView")
        else:
            plain = source_view.with_facing(plain, data.points, axes)
    whole, added = plain, 0
    for group in _groups(given):
        variables = {name: _variable(value) for name, value in group.items()}
        numeric = {name: variable for name, variable in variables.items() if variable}
        texts = {name: str(value) for name, value in group.items() if not isinstance(value, dict)}
        note = source_view.IMPORTED if numeric.keys() & _FACING & plain.variables.keys() else {}
        tried = replace(
            whole,
            attributes={**whole.attributes, **in_parts(texts), **note},
            variables={**whole.variables, **_as_in_the_tables(numeric, plain.dimensions)},
        )
        unfit = (
            len(numeric) + len(texts) < len(group)
            or not all(map(_NAME.fullmatch, group))
            or bool(numeric.keys() & plain.variables.keys() - _FACING)
            or (moved and any(each.dimensions == "IC" for each in numeric.values()))
            # Emitters are written in the room's frame, which SourceView then has to be.
            or ("E" in plain.sample_dimensions and bool(group.keys() & _FACING))
            or len(tried.attributes) > _MOST_ATTRIBUTES
            or (head_relative and added + len(numeric) > _MOST_VARIABLES)
        )
        if unfit or not is_valid(tried):
            lost += group
        else:
            whole, added = tried, added + len(numeric)
            for name, variable in numeric.items():
                lost += [
                    f"{name}:{n}" for n in group[name] if n not in ("value", *variable.attributes)
                ]
    room_type = str(data.metadata.get(f"{OTHER}RoomType", "")).strip().lower()
    if room_type and room_type not in _BY_KIND:
        tried = replace(whole, attributes={**whole.attributes, "RoomType": room_type})
        if plain.attributes["RoomType"] != "free field" and is_valid(tried):
            return tried, lost
        lost.append("RoomType")
    return whole, lost


def _as_in_the_tables(
    variables: Mapping[str, Variable], sizes: Mapping[str, int]
) -> dict[str, Variable]:
    """Give variables the dimensions that the conventions require, and pair each View with an Up."""
    result = {}
    for view, up in (sorted(pair, reverse=True) for pair in _VIEWS if pair & variables.keys()):
        result[view] = Variable("IC", (1, 0, 0), CARTESIAN)
        notes = variables[view].attributes if view in variables else {}
        spherical = notes.get("Type", "").lower() == "spherical"  # An up has its view's Type.
        result[up] = Variable("IC", (0, 90, 1) if spherical else (0, 0, 1))
    result |= variables
    for name in result.keys() & _DIMENSIONS:
        axes, each = _DIMENSIONS[name], result[name]
        if ("C" in axes) == ("C" in each.dimensions):
            values = np.tile(each.stored, sizes[axes[0]])
            result[name] = Variable(axes, values, each.attributes)
    return result


def warn_of_lost(names: list[str], source: object, target: object) -> None:
    if names:
        warn(
            f"Left out of {target}: {', '.join(names)}. Keep {source} if you need "
            f"{'them' if len(names) > 1 else 'it'}."
        )


def _groups(given: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the entries one at a time, except that those only valid together come as a group."""
    for names in (*_TOGETHER, *({name} for name in given if name not in set().union(*_TOGETHER))):
        if group := {name: value for name, value in given.items() if name in names}:
            yield group


def _variable(entry: Any) -> Variable | None:
    try:
        notes = {name: str(text) for name, text in entry.items() if name != "value"}
        values = np.array(entry["value"], float)
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    if values.shape not in ((), (3,)) or not np.isfinite(values).all():
        return None
    fit = [name for name, text in notes.items() if _NAME.fullmatch(name) and _NOTE.fullmatch(text)]
    fit.sort(key=lambda name: name not in _UNDERSTOOD)
    notes = {name: notes[name] for name in fit[:_MOST_NOTES]}
    if "Units" in notes and notes["Units"].lower().endswith(("meter", "metre", "kelvin")):
        notes["Units"] = notes["Units"].lower().replace("meter", "metre")
    return Variable("IC" if values.shape else "I", values, notes)


def _frame_changed(recipe: Mapping[str, Any]) -> bool:
    """Whether processing has turned or mirrored the positions."""
    keys = recipe.get("keys", {})
    turned = any(value for key, value in keys.items() if key.startswith(("rotate", "mirror")))
    return turned or (bool(recipe) and _frame_changed(recipe.get("source", {})))
