"""A set's metadata as SOFA's global attributes, and back."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count, takewhile
from pathlib import PureWindowsPath
from typing import Any

from hrir.errors import warn
from hrir.sets.history import History
from hrir.sets.response_set import ResponseSet
from hrir.sofa.source_view import NOTE
from hrir.version import __version__

ZERO_CELSIUS_K = 273.15

_NAMES = {
    "subject": "ListenerShortName",
    "author": "Author",
    "organization": "Organization",
    "license": "License",
    "comment": "Comment",
    "contact": "AuthorContact",
    "database": "DatabaseName",
    "references": "References",
    "date": "DateCreated",
}
_ROOM_NAMES = {
    "room": "RoomShortName",
    "room_description": "RoomDescription",
    "room_location": "RoomLocation",
}
LEGEND = "ResponseOriginLegend"
"""The legend is a global attribute because libmysofa reads few variables with attributes."""
RECORD = "HistoryRecord"
"""The attribute that holds a set's `History` as JSON."""
UNDESCRIBED = "Not described"
"""The placeholder for RoomDescription, which SOFA requires of a reverberant room."""
OTHER = "sofa_"
"""The prefix of metadata keys that hold any other SOFA attribute or variable."""
_NO_LICENSE = "No license provided, ask the author for permission"
_SIMULATED = "Simulated in hrir's virtual lab; not measured."
_TIME = "%Y-%m-%d %H:%M:%S"
_LONGEST_BYTES = 3900  # libmysofa refuses a file with an attribute of about 4,060


def to_attributes(data: ResponseSet) -> dict[str, str]:
    """Build a set's descriptive attributes. A long Comment continues in CommentPart2, and so on."""
    given = {key: value for key, value in data.metadata.items() if value not in (None, "")}
    now = datetime.now(UTC).strftime(_TIME)
    texts = {name: str(given.get(key, "")) for key, name in _NAMES.items()}
    with suppress(ValueError):
        texts["DateCreated"] = datetime.fromisoformat(texts["DateCreated"]).strftime(_TIME)
    texts |= {
        "DateCreated": texts["DateCreated"] or now,
        "DateModified": now,
        "License": texts["License"] or _NO_LICENSE,
        "Title": data.title,
        "APIName": "hrir",
        "APIVersion": __version__,
        "ApplicationName": "hrir",
        "ApplicationVersion": __version__,
        "History": history(given, data.recipe),
        "MeasurementKind": data.kind,
        "ReceiverNames": json.dumps([receiver.name for receiver in data.receivers]),
    }
    texts |= room_texts(given)
    if (past := data.history) != History(room=data.traits.in_room or None):
        texts[RECORD] = json.dumps(past.plain(data.points, data.kind), separators=(",", ":"))
    if given.get("simulated") is True:
        texts["Simulated"] = "true"
        if _SIMULATED not in texts["History"]:  # Few programs show an attribute of ours.
            texts["History"] = f"{_SIMULATED}\n{texts['History']}".strip()
    return in_parts(texts)


def room_texts(metadata: Mapping[str, Any]) -> dict[str, str]:
    """The attributes that name and describe the room, as far as the metadata does."""
    given = {key.casefold(): value for key, value in metadata.items() if value not in (None, "")}
    return {name: str(given[key]) for key, name in _ROOM_NAMES.items() if key in given}


def in_parts(texts: Mapping[str, str]) -> dict[str, str]:
    """Split long texts over several attributes, each short enough for libmysofa to read."""
    attributes = {}
    for name, text in texts.items():
        attributes[name], *rest = _parts(text)
        attributes |= {f"{name}Part{number}": part for number, part in enumerate(rest, 2)}
        if rest and name not in ("ReceiverNames", RECORD):
            warn(
                f"{name} is longer than the {_LONGEST_BYTES} bytes that renderers can read in one "
                f"attribute, so it continues in {name}Part2. Shorten it to keep it in one piece."
            )
    return attributes


def from_attributes(attributes: Mapping[str, str]) -> dict[str, str]:
    """Metadata from the attributes that are filled in, without SOFA's default licence text."""
    texts = {key: whole_text(attributes, name) for key, name in _NAMES.items()}
    return {key: text for key, text in texts.items() if text.strip(" .") not in ("", _NO_LICENSE)}


def other_attributes(attributes: Mapping[str, str]) -> dict[str, str]:
    """The attributes that are neither the title nor in `from_attributes`, as ``sofa_`` keys."""
    taken = {"Title", "Simulated", NOTE, LEGEND, RECORD}
    taken |= {_NAMES[key] for key in from_attributes(attributes)}
    taken |= {"RoomDescription"} if attributes.get("RoomDescription") == UNDESCRIBED else set()
    taken |= {
        name
        for name in attributes
        if (part := re.fullmatch(r"(.+)Part\d+", name))
        and whole_text(attributes, part[1]).count(attributes[name])
    }
    return {
        OTHER + name: whole_text(attributes, name)
        for name, text in attributes.items()
        if text and name not in taken
    }


def receiver_names(attributes: Mapping[str, str], receivers: int) -> list[str]:
    """Read the receiver names that hrir exported. Default to left and right, or to numbers."""
    with suppress(ValueError):
        names = json.loads(whole_text(attributes, "ReceiverNames"))
        if isinstance(names, list) and len(names) == receivers:
            return [str(name) for name in names]
    return ["left", "right"] if receivers == 2 else [str(n + 1) for n in range(receivers)]


def whole_text(attributes: Mapping[str, str], name: str) -> str:
    """An attribute with its continuations."""
    names = takewhile(attributes.__contains__, (f"{name}Part{number}" for number in count(2)))
    return attributes.get(name, "") + "".join(attributes[each] for each in names)


def history(metadata: Mapping[str, Any], recipe: Mapping[str, Any]) -> str:
    """Describe a set's processing, both before it was imported and since, for SOFA's History."""
    return "\n".join([*str(metadata.get(f"{OTHER}History", "")).splitlines(), *_steps(recipe)])


def _steps(recipe: Mapping[str, Any]) -> list[str]:
    """A line for each round of processing, oldest first. Files appear without their folders."""
    if not recipe:
        return []
    keys = dict(recipe.get("keys", {}))
    for key in ("reference", "calibration"):
        if files := keys.get(key):
            names = [files] if isinstance(files, str) else files
            keys[key] = " ".join(PureWindowsPath(name).name for name in names)
    line = f"{recipe.get('software', 'hrir')}: {', '.join(recipe.get('steps', ())) or 'derived'}"
    if keys:
        line += f" ({', '.join(f'{key}={value}' for key, value in keys.items())})"
    return [*_steps(recipe.get("source", {})), line]


def _parts(text: str) -> list[str]:
    parts: list[str] = []
    while text or not parts:
        parts.append(text.encode(errors="replace")[:_LONGEST_BYTES].decode(errors="ignore"))
        text = text[len(parts[-1]) :]
    return parts
