"""The history that a file's sets start from, and which sets have outlived their source."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import h5py

from hrir.sets.doubts import STALE
from hrir.sets.findings import Finding
from hrir.sets.history import History, Ingredient
from hrir.store.records import MEASURED, Header


def inherited(file: h5py.File, header: Header) -> History:
    """The history of a file's measured set, whether a campaign or an import made it."""
    if header.settings:
        return History.measured(header.kind, Ingredient("measurement", header.title, header.id))
    if (stored := file.get(f"sets/{MEASURED}/history")) is not None:
        return History.from_plain(json.loads(stored[()]), header.points, header.kind, file.filename)
    text = str(header.metadata.get("sofa_History", ""))
    return History.from_text(text, header.metadata, header.kind)


def staleness(file: h5py.File, names: Sequence[str], name: str) -> list[Finding]:
    """A doubt if a set that `name` was made from, directly or not, has changed since.

    `names` are the file's sets, oldest first. A set that is replaced becomes the newest.
    """
    current = name
    while current != MEASURED:
        source = _source(json.loads(file[f"sets/{current}"].attrs["recipe"]), current)
        if source == name or source not in names:
            break
        if names.index(source) > names.index(current):
            cause = "is older than the latest takes"
            if source != MEASURED:
                cause = f"was made from the set {source!r}, which has since been replaced"
            elif current != name:
                cause = f"was made from the set {current!r}, which {cause}"
            return [Finding(STALE, "doubt", f"The set {name!r} {cause}. Run `hrir process` again.")]
        current = source
    return []


def _source(recipe: Mapping[str, Any], name: str) -> str:
    """The set from which `name` was made, before any processing under its own name."""
    source = str(recipe.get("keys", {}).get("source", MEASURED))
    return _source(recipe.get("source", {}), name) if source == name else source
