"""Choosing positions by their coordinates and labels."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from hrir.arrays import Mask, Table
from hrir.errors import InputError, require_within
from hrir.geometry.frames import POINT, SOURCE, to_cartesian, unit_vectors
from hrir.geometry.tolerances import SAME_DEG, SAME_M, on_sphere
from hrir.sets.labels import distinct, listed

Wanted: TypeAlias = float | tuple[float, float]
"""One value, or a range with both ends."""

SHORT = {"az": "azimuth_deg", "el": "elevation_deg", "r": "distance_m"}
TOLERANCE = {"deg": SAME_DEG, "m": SAME_M, "speaker": 0.0}


def matching(points: Table, **wanted: Wanted) -> Mask:
    """(M,) which rows have the given columns. A range of azimuths runs counter-clockwise."""
    keep = np.ones(len(points), bool)
    for name, value in wanted.items():
        low, high = (value, value) if isinstance(value, int | float | np.number) else value
        tolerance = TOLERANCE[name.rpartition("_")[2]]
        above, width = points[name] - low + tolerance, high - low
        if name in ("azimuth_deg", "yaw_deg"):
            above, width = above % 360, width if width >= 0 else width % 360
        inside = (above >= 0) & (above <= width + 2 * tolerance)
        keep &= inside | (
            (np.abs(points["elevation_deg"]) == 90)
            & (name == "azimuth_deg")
            & ("elevation_deg" in wanted)
        )
    return keep


def chosen(points: Table, wanted: Mapping[str, Any]) -> Mask:
    """`matching` for users' values: checked, with lists of alternatives, and never empty."""
    names = POINT.names or ()
    keep = np.ones(len(points), bool)
    # A pole has every azimuth, which `matching` allows only when elevations are asked for.
    poles = {"elevation_deg": (-90, 90)} if "elevation_deg" in wanted else {}
    for name, value in wanted.items():
        if name not in names:
            raise InputError(
                f"There is no key {name!r}. Choose from {', '.join(names)}, label, microphones "
                "and min_snr_db."
            )
        options = list(value) if isinstance(value, list | range) or _is_array(value) else [value]
        either = np.zeros(len(points), bool)
        for option in options:
            either |= matching(points, **{**poles, name: _checked(name, option)})
        if not (keep & either).any():
            left = np.unique(points[name][keep].round(3))
            there = ", ".join(f"{each:g}" for each in left) or "none"
            if len(left) > 12:
                there = f"{len(left)} values from {left[0]:g} to {left[-1]:g}"
            raise InputError(
                f"No position has {name}={value!r}; the choice is {there}. Give a range as "
                "(low, high), or use nearest()."
            )
        keep &= either
    return keep


def with_label(labels: Sequence[str], wanted: str) -> Mask:
    """(M,) a mask of the rows with this label, matched exactly or else ignoring case, with
    ``*``."""
    found = {wanted}
    if wanted not in labels:
        pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", _folded(wanted)))))
        found = {label for label in distinct(labels) if pattern.fullmatch(_folded(label))}
    return np.array([label in found for label in labels], bool)


def labelled(labels: Sequence[str], wanted: str | Sequence[str]) -> Mask:
    """`with_label` for users' values: with lists of alternatives, each of which must be there."""
    keep = np.zeros(len(labels), bool)
    options = [wanted] if isinstance(wanted, str | int) else list(wanted)
    if not options:
        raise InputError("The list of labels is empty. Give one at least, or leave it out.")
    for option in map(str, options):
        if not (found := with_label(labels, option)).any():
            choice = f"Choose from {listed(labels)}."
            advice = "None has a label; they come from a label column in the grid's table."
            raise InputError(
                f"No position has the label {option!r}. {choice if any(labels) else advice}"
            )
        keep |= found
    return keep


def _folded(label: str) -> str:
    return " ".join(unicodedata.normalize("NFC", label).casefold().split())


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 0


def _checked(name: str, value: Any) -> Wanted:
    try:
        low, high = map(float, value if isinstance(value, tuple) else (value, value))
        if np.isnan([low, high]).any():
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is {value!r}. Give a number, a range as (low, high), or a list of these."
        ) from None
    # An open end becomes a far one, since a range's width must be a number.
    return max(low, -1e6), min(high, 1e6)


def nearest_row(
    points: Table, azimuth_deg: float, elevation_deg: float, distance_m: float | None
) -> int:
    """The row at the least great-circle angle; see `ResponseSet.nearest`."""
    require_within("The azimuth", azimuth_deg, -3600, 3600, "degrees")
    require_within("The elevation", elevation_deg, -90, 90, "degrees")
    if not len(points):
        raise InputError("The set has no positions. Measure some first.")
    distances = points["distance_m"]
    # The chord rises with the angle, and unlike its cosine stays exact near zero.
    target = to_cartesian([azimuth_deg, elevation_deg, 1])
    chords = np.linalg.norm(unit_vectors(points) - target, axis=1)
    misses = -distances
    if distance_m is not None:
        require_within("The distance", distance_m, 0, 1e6, "m")
        misses = np.abs(distances - distance_m)
        sphere = distances[np.argmin(misses)]
        chords[~on_sphere(distances, sphere)] = np.inf
    ties = np.flatnonzero(chords <= chords.min() + 1e-7)
    return int(ties[np.argmin(misses[ties])])


def microphone_rows(names: Sequence[str], wanted: str | int | Sequence[str | int]) -> list[int]:
    """Indices from 0, for names or numbers from 1."""
    choice = f"Choose from {', '.join(names)}, or the numbers 1 to {len(names)}."
    rows = []
    for each in [wanted] if isinstance(wanted, str | int | np.integer) else wanted:
        if isinstance(each, str) and each in names:
            rows.append(names.index(each))
        elif isinstance(each, int | np.integer) and 1 <= each <= len(names):
            rows.append(int(each) - 1)
        else:
            raise InputError(f"There is no microphone {each!r}. {choice}")
    if not rows:
        raise InputError(f"The list of microphones is empty. {choice}")
    return rows


def parse_microphones(text: str | None, names: Sequence[str]) -> list[str | int] | None:
    """``left,3`` as names and numbers; a name that is a number counts as a name."""
    if text is None:
        return None
    parts = [text] if text in names else [part.strip() for part in text.split(",")]
    return [int(part) if part.isdecimal() and part not in names else part for part in parts]


def parse_selector(text: str) -> dict[str, Any]:
    """``azimuth=80..100,elevation=0`` as arguments for `ResponseSet.select`.

    ``90,0`` is short for a direction. A ``label=`` runs up to the next key, so it may hold commas.
    """
    names = {name.rpartition("_")[0] or name: name for name in POINT.names or ()}
    names |= SHORT | {name: name for name in names.values()}
    names["seating"] = "speaker"  # Of headphones.
    wanted: dict[str, Any] = {}
    rest, next_key = text, rf",\s*(?:{'|'.join(names)})\s*="
    if found := re.search(rf"(?:^|,)\s*label\s*=(.+?)(?={next_key}|$)", text, re.IGNORECASE):
        wanted["label"] = found[1].strip()
        rest = (text[: found.start()] + text[found.end() :]).removeprefix(",")
    parts = rest.replace("−", "-").replace("°", "").split(",") if rest or not found else []
    try:
        for place, part in enumerate(parts):
            key, _, value = part.rpartition("=")
            low, _, high = value.partition("..")
            wanted[names[key.strip().lower()] if key else SOURCE[place]] = (
                float(low),
                float(high or low),
            )
    except (KeyError, IndexError, ValueError):
        raise InputError(
            f"{text!r} selects nothing. Write it like azimuth=80..100,elevation=0; the keys are "
            "azimuth, elevation, distance, x, y, z, yaw, speaker, seating and label."
        ) from None
    return wanted
