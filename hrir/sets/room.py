"""The room that a set was measured in: its walls, or only its volume.

It is kept in the metadata, in the frame of the positions as they were measured or imported.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hrir.arrays import Floats, Table
from hrir.errors import InputError
from hrir.geometry.frames import LISTENER, SPEAKER, columns, to_cartesian
from hrir.sets.microphone_positions import frames
from hrir.sets.response_set import Receiver, ResponseSet

CORNERS, VOLUME = KEYS = ("room_corners_m", "room_volume_m3")
"""The metadata keys. They take precedence over room variables imported from a SOFA file."""
SIDES_M = (0.1, 1000.0)
VOLUMES_M3 = (SIDES_M[0] ** 3, 1e7)
ON_A_WALL_M = 1e-6
"""A microphone may lie on a wall, and sums of decimals are not exact."""
_ROUNDED = 1.01  # a box's volume, as someone would write it down
_FOREIGN_SLACK_M = 0.05
_SOFA_DEFAULT_M = ((0, 0, 0), (1, 2, 3))
_EXAMPLE = "such as [[-2, -1.5, 0], [3, 2.5, 2.6]]"


@dataclass(frozen=True, eq=False)
class Room:
    """What is known of a room's size.

    Attributes
    ----------
    corners_m
        (2, 3) the low and the high corner of a box, in the frame of the positions; or None.
    volume_m3
        As it was given, or else the box's.
    """

    corners_m: Floats | None
    volume_m3: float

    def __str__(self) -> str:
        volume = f"{float(f'{self.volume_m3:.4g}'):.10g} m³"
        if self.corners_m is None:
            return volume
        low, high = self.corners_m
        sides = " × ".join(f"{side:.4g}" for side in high - low)
        return f"{sides} m from {place_text(low)} to {place_text(high)}, {volume}"

    def plain(self) -> dict[str, Any]:
        """As data for JSON."""
        corners_m = None if self.corners_m is None else self.corners_m.tolist()
        return {"corners_m": corners_m, "volume_m3": self.volume_m3}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Room":
        """The reverse of `plain`."""
        return cls(plain["corners_m"] and np.array(plain["corners_m"]), plain["volume_m3"])


def room_of(data: ResponseSet) -> Room | None:
    """The room that a set was measured in.

    Parameters
    ----------
    data
        A set from a campaign with a ``[room]`` table, or from a SOFA file with room variables.
        Walls of a SOFA file that do not enclose its positions are ignored.

    Returns
    -------
    Room or None
        Its ``corners_m``, (2, 3) in the frame of the set's positions or None, and its
        ``volume_m3``. None if neither is known.
    """
    metadata = as_processed(data.metadata, data.recipe)
    corners_m = volume_m3 = None
    with suppress(InputError):
        corners_m = (
            box_m(metadata[CORNERS]) if CORNERS in metadata else _sofa_box_m(metadata, data.points)
        )
    with suppress(InputError):
        volume_m3 = _volume_m3(metadata[VOLUME]) if VOLUME in metadata else _sofa_m3(metadata)
    return _room(corners_m, volume_m3)


def make_room(corners: Any, volume: Any, names: tuple[str, str] = KEYS) -> Room | None:
    """Check the corners and volume that a user gave, either of which may be None.

    `names` are what an `InputError` calls them.
    """
    corners_m = None if corners is None else box_m(corners, names[0])
    volume_m3 = None if volume is None else _volume_m3(volume, names[1])
    box = _room(corners_m, None)
    if box and volume_m3 and volume_m3 > _ROUNDED * box.volume_m3:
        raise InputError(
            f"{names[1]} is {volume_m3:g}, but the box of {names[0]} holds only "
            f"{box.volume_m3:.4g} m³. Correct one of them, or leave out the volume."
        )
    return _room(corners_m, volume_m3)


def as_metadata(table: Mapping[str, Any] | None) -> dict[str, Any]:
    """The keys for a campaign's ``[room]`` table."""
    corners, volume = ((table or {}).get(key) for key in ("corners_m", "volume_m3"))
    given = {CORNERS: None if corners is None else box_m(corners).tolist(), VOLUME: volume}
    return {key: value for key, value in given.items() if value}


def require_inside(
    room: Room | None, points: Table, receivers: Sequence[Receiver], advice: str
) -> None:
    """`InputError` if a speaker, a listener or a microphone at any pose is beyond the walls."""
    if room is None or room.corners_m is None:
        return
    listeners_m = columns(points, LISTENER)
    if found := farthest_outside(room.corners_m, columns(points, SPEAKER)):
        raise InputError(f"Speaker {points['speaker'][found[0]]} {found[1]}. {advice}")
    if found := farthest_outside(room.corners_m, listeners_m):
        raise InputError(f"A pose of the listener {found[1]}. {advice}")
    turned = frames(points)
    for receiver in receivers:
        places_m = listeners_m + np.asarray(receiver.position_m) @ turned
        if found := farthest_outside(room.corners_m, places_m):
            pose = f"{place_text(listeners_m[found[0]])}, yaw {points['yaw_deg'][found[0]]:g}"
            raise InputError(
                f"With the listener at {pose}, the microphone {receiver.name!r} {found[1]}. "
                f"{advice}"
            )


def box_m(corners: Any, name: str = CORNERS) -> Floats:
    """(2, 3) the low and the high corner, from two opposite ones or all eight, in any order."""
    try:
        given = np.array(corners, float)
    except (TypeError, ValueError, OverflowError):
        given = np.zeros(0)
    if given.shape not in ((2, 3), (8, 3)) or not np.isfinite(given).all():
        raise InputError(
            f"{name} is {corners!r:.80}. Give two opposite corners as [x, y, z] in metres, "
            f"{_EXAMPLE}."
        )
    box: Floats = np.stack([given.min(axis=0), given.max(axis=0)]) + 0.0
    for axis, (low, high) in zip("xyz", box.T.tolist(), strict=True):
        if not SIDES_M[0] <= round(high - low, 9) <= SIDES_M[1]:
            raise InputError(
                f"{name} makes the room {high - low:g} m long in {axis}, and a side is from "
                f"{SIDES_M[0]:g} to {SIDES_M[1]:g} m. Give two opposite corners in metres, one on "
                "the floor and one at the ceiling."
            )
    is_high, is_low = (np.abs(given - corner) < 0.001 for corner in box[::-1])
    if not (is_high | is_low).all() or len(np.unique(is_high, axis=0)) < len(given):
        raise InputError(
            f"{name} has eight corners, but not those of a box along x, y and z. Give two "
            "opposite corners of the box around the room, and its true volume."
        )
    return box


def farthest_outside(corners_m: Floats, places_m: Floats) -> tuple[int, str] | None:
    """The row of (K, 3) positions that is farthest outside a box, and a description; or None."""
    beyond = np.nan_to_num(np.stack([corners_m[0] - places_m, places_m - corners_m[1]]))
    if not beyond.size or beyond.max() <= ON_A_WALL_M:
        return None
    side, row, axis = np.unravel_index(beyond.argmax(), beyond.shape)
    wall = ("floor", "ceiling")[side] if axis == 2 else "wall"
    return int(row), (
        f"is at {place_text(places_m[row])}, {beyond.max():.3g} m beyond the {wall} at "
        f"{'xyz'[axis]} = {corners_m[side, axis]:g}"
    )


def place_text(place_m: Floats) -> str:
    return f"({', '.join(f'{value:g}' for value in np.round(place_m, 4) + 0.0)})"


def as_processed(metadata: Mapping[str, Any], recipe: Mapping[str, Any]) -> dict[str, Any]:
    """The metadata with its walls moved as the recipe moved the positions, which only mirroring
    does.

    This is for a copy of a set that is stored without its recipe.
    """
    result, mirrored = dict(metadata), False
    while recipe:
        mirrored ^= bool(recipe.get("keys", {}).get("mirror"))
        recipe = recipe.get("source", {})
    if mirrored:
        with suppress(InputError, KeyError):
            result[CORNERS] = box_m(box_m(metadata[CORNERS]) * (1, -1, 1)).tolist()
        for key in ("sofa_RoomCornerA", "sofa_RoomCornerB"):
            with suppress(KeyError, TypeError, ValueError):
                # The second value is y, or else the first is an azimuth.
                signs = (-1, 1, 1) if _is_spherical(metadata) else (1, -1, 1)
                value = np.multiply(metadata[key]["value"], signs) + 0.0
                result[key] = {**metadata[key], "value": value.tolist()}
    return result


def _room(corners_m: Floats | None, volume_m3: float | None) -> Room | None:
    if corners_m is not None:
        return Room(corners_m, volume_m3 or round(float(np.prod(np.diff(corners_m, axis=0))), 9))
    return Room(None, volume_m3) if volume_m3 else None


def _volume_m3(given: Any, name: str = VOLUME) -> float:
    try:
        volume_m3 = math.nan if isinstance(given, bool) else float(given)
    except (TypeError, ValueError, OverflowError):
        volume_m3 = math.nan
    if not VOLUMES_M3[0] <= volume_m3 <= VOLUMES_M3[1]:
        raise InputError(
            f"{name} is {given!r:.80}. Give cubic metres, from {VOLUMES_M3[0]:g} to "
            f"{VOLUMES_M3[1]:,.0f}."
        )
    return volume_m3


def _kept(metadata: Mapping[str, Any], variable: str, part: str) -> Any:
    """The value or an attribute of a variable that an import kept."""
    entry = metadata.get(f"sofa_{variable}")
    return entry.get(part) if isinstance(entry, Mapping) else None


def _corner_note(metadata: Mapping[str, Any], note: str) -> str:
    """Older conventions put Type and Units on the corners themselves."""
    text = _kept(metadata, "RoomCorners", note) or _kept(metadata, "RoomCornerA", note) or ""
    return str(text).strip().lower()


def _is_spherical(metadata: Mapping[str, Any]) -> bool:
    return _corner_note(metadata, "Type") == "spherical"


def _in_metres(units: str) -> bool:
    return (
        not units
        or units in ("m", "m3", "m^3")
        or any(word.rstrip("s") in ("metre", "meter") for word in units.replace(",", " ").split())
    )


def _sofa_box_m(metadata: Mapping[str, Any], points: Table) -> Floats | None:
    corners = [_kept(metadata, f"RoomCorner{letter}", "value") for letter in "AB"]
    if _is_spherical(metadata):
        with suppress(TypeError, ValueError, IndexError):
            corners = to_cartesian(np.array(corners, float)).round(9).tolist()
    box = box_m(corners)
    # Writers leave the convention's default in place, with its default listener in the corner.
    slack_m = -0.001 if np.array_equal(box, _SOFA_DEFAULT_M) else _FOREIGN_SLACK_M
    places_m = np.vstack([columns(points, LISTENER), columns(points, SPEAKER)])
    outside = farthest_outside(box + np.array([[-slack_m], [slack_m]]), places_m)
    return None if outside or not _in_metres(_corner_note(metadata, "Units")) else box


def _sofa_m3(metadata: Mapping[str, Any]) -> float | None:
    if CORNERS in metadata and "sofa_RoomCornerA" in metadata:
        return None  # It belongs to the walls that were corrected.
    units = str(_kept(metadata, "RoomVolume", "Units") or "").strip().lower()
    return _volume_m3(_kept(metadata, "RoomVolume", "value")) if _in_metres(units) else None
