"""A set's responses, sorted into those that can share one map.

A layer has one speaker at one place. Orientations and heights get layers of their own wherever
they would otherwise cover each other.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.errors import InputError, require_within
from hrir.geometry.frames import LISTENER, ORIENTATION, SPEAKER, columns, wrap
from hrir.report.maps.cells import Surface, groups, spacing, surface_of
from hrir.sets.microphone_positions import microphones_m
from hrir.sets.response_set import ResponseSet

_SAME_M = 0.005
_LEVEL_M = (0.01, 0.1)
"""Limits on the tolerance within which positions count as equally high, or as vertically stacked.
Between the limits, the tolerance is half the positions' spacing.
"""
_NEAR_M, _NEAR_DEG = 0.05, 0.5
_MOST_LISTED = 12


@dataclass(frozen=True, eq=False)
class Layer:
    """The K responses that one map shows, each given by a row and a microphone."""

    rows: Ints
    microphones: Ints
    """The (K,) microphone indices, from 0."""
    places_m: Floats
    """The (K, 3) microphone positions in the room."""
    speaker: int
    speaker_m: Floats
    """The speaker's (3,) position in the room."""
    source: str
    """The speaker in words."""
    turn: str = ""
    """The orientation in words, if the speaker was measured at others too."""
    heights: int = 1
    """How many layers lie above one another here."""

    @property
    def spots(self) -> Floats:
        """The (K, 2) floor plan coordinates, which are the room's y and x."""
        return self.places_m[:, [1, 0]]

    @cached_property
    def surface(self) -> Surface | None:
        level = _levels(self.places_m, _tolerance_m(self.places_m)).max() == 0
        return surface_of(self.spots) if level else None

    @property
    def height(self) -> str:
        """One height if all are within a few centimetres of it, and else their range."""
        z_m = self.places_m[:, 2]
        if np.ptp(z_m) < 1.5 * _NEAR_M:
            return f"{np.median(z_m).round(2) + 0.0:g} m"
        return "{:g} to {:g} m".format(*np.round([z_m.min(), z_m.max()], 2) + 0.0)

    @property
    def about(self) -> str:
        """The orientation and height in words, for a caption."""
        height = f"height{'s' * ('to' in self.height)} {self.height}"
        height += f" (one of {self.heights})" * (self.heights > 1)
        return f"{self.turn}, {height}" if self.turn else height

    def part(self, kept: Ints) -> "Layer":
        """Return a layer of only the responses with these indices."""
        return replace(
            self,
            rows=self.rows[kept],
            microphones=self.microphones[kept],
            places_m=self.places_m[kept],
        )


def layers_of(
    data: ResponseSet, microphones: Sequence[int] | None = None, every_height: bool = False
) -> list[Layer]:
    """Sort the responses of these `microphones` into layers, each speaker's default layer first.

    Unless `every_height` is set, seats at different heights share a layer if none hides another.
    """
    wanted = np.arange(len(data.receivers)) if microphones is None else np.unique(microphones)
    places_m = np.nan_to_num(microphones_m(data))
    # Where a place was refined by sound, two visits to it no longer agree to the millimetre.
    planned_m = np.nan_to_num(microphones_m(replace(data, receivers_m=None)))[:, wanted]
    if data.traits.has_head:
        planned_m = np.nan_to_num(columns(data.points, LISTENER))[:, None]
    angles_deg = -wrap(-np.nan_to_num(columns(data.points, ORIENTATION)).round(1)).round(1) + 0.0
    found = []
    for rows, number, speaker_m, source in _speakers(data):
        for turned, turn in _turns(angles_deg[rows], planned_m[rows]):
            at, by = (each.ravel() for each in np.meshgrid(rows[turned], wanted, indexing="ij"))
            whole = Layer(at, by, places_m[at, by], number, speaker_m, source, turn)
            found += _heights(whole, every_height)
    return found


def choose(
    data: ResponseSet,
    microphones: Sequence[int] | None,
    speaker: int | None,
    height_m: float | None,
    yaw_deg: float | None,
    row: int | None,
) -> Layer:
    """The first layer that fits every choice that is not None."""
    layers = layers_of(data, microphones, every_height=height_m is not None)
    if speaker is not None:
        numbers = [str(each.speaker) for each in layers]
        layers = [each for each in layers if each.speaker == speaker]
        _require(layers, f"speaker {speaker}", numbers)
    if row is not None:
        layers = [each for each in layers if row in each.rows]
        _require(layers, f"speaker {speaker} at position {row + 1}", [data.points["speaker"][row]])
    if yaw_deg is not None:
        require_within("The yaw", yaw_deg, -360, 360, "degrees")
        yaws_deg = np.nan_to_num(data.points["yaw_deg"])
        measured = np.unique(np.concatenate([yaws_deg[each.rows] for each in layers]).round(1))
        near = np.abs(wrap(yaws_deg - yaw_deg)) <= _NEAR_DEG
        layers = [each.part(np.flatnonzero(near[each.rows])) for each in layers]
        layers = [each for each in layers if len(each.rows)]
        _require(layers, f"yaw {yaw_deg:g}°", [f"{each + 0.0:g}°" for each in measured])
        layers.sort(key=lambda each: abs(wrap(yaws_deg[each.rows[0]] - yaw_deg)).round(2))
        layers = [replace(each, turn=each.turn or f"yaw {yaw_deg:g}°") for each in layers]
    if height_m is not None:
        heights = [each.height for each in sorted(layers, key=lambda each: each.places_m[0, 2])]
        misses = [(np.abs(each.places_m[:, 2] - height_m).min().round(3), each) for each in layers]
        layers = [each for miss, each in sorted(misses, key=lambda it: it[0]) if miss <= _NEAR_M]
        _require(layers, f"microphones at a height of {height_m:g} m", heights)
    return layers[0]


def _require(layers: list[Layer], what: str, measured: Sequence[object]) -> None:
    if not layers:
        names = [str(each) for each in dict.fromkeys(measured)]
        if len(names) > _MOST_LISTED:
            names[_MOST_LISTED - 2 : -1] = ["…"]
        raise InputError(f"There is no map for {what}. Choose from: {', '.join(names)}.")


def _speakers(data: ResponseSet) -> Iterator[tuple[Ints, int, Floats, str]]:
    """The rows of each speaker at each of its places, with its number, place and name."""
    numbers, places_m = data.points["speaker"], np.nan_to_num(columns(data.points, SPEAKER))
    distinct = np.unique(numbers).tolist()
    for number in distinct:
        rows = np.flatnonzero(numbers == number)
        stands = groups(places_m[rows], _SAME_M)
        for first in np.sort(np.unique(stands, return_index=True)[1]):
            place_m = places_m[rows[first]]
            name = f"speaker {number}" + f" of {len(distinct)}" * (len(distinct) > 1)
            if stands.max():
                name += " at x {:g}, y {:g}, z {:g} m".format(*place_m.round(3) + 0.0)
                name += f" (one of {stands.max() + 1} places)"
            yield rows[stands == stands[first]], number, place_m, name


def _turns(angles_deg: Floats, places_m: Floats) -> Iterator[tuple[Ints, str]]:
    """Split rows by their (K, 3) orientation, and name each part.

    They stay together unless two orientations share one of the (K, R, 3) microphone positions.
    """
    distinct, which = np.unique(angles_deg, axis=0, return_inverse=True)
    which = which.ravel()
    if len(distinct) > 1:
        spots = groups(places_m.reshape(-1, 3), 0.001)
        visits = np.unique(np.column_stack([spots, which.repeat(places_m.shape[1])]), axis=0)
    if len(distinct) == 1 or len(visits) == spots.max() + 1:
        yield np.arange(len(which)), ""
        return
    for turn in np.argsort(np.abs(distinct).sum(axis=1), kind="stable"):
        named = zip(
            ("yaw", "pitch", "roll"), distinct[turn], abs(distinct).max(axis=0), strict=True
        )
        words = ", ".join(f"{name} {angle:g}°" for name, angle, used in named if used)
        yield np.flatnonzero(which == turn), f"{words} (one of {len(distinct)})"


def _heights(whole: Layer, always: bool) -> list[Layer]:
    """Split a layer by height if one height would hide another or is a dense grid, or `always`.

    The height with the most responses comes first, and of equals the middle one.
    """
    tolerance_m = _tolerance_m(whole.places_m)
    levels = _levels(whole.places_m, tolerance_m)
    count = int(levels.max()) + 1
    if count == 1:
        return [whole]
    parts = [whole.part(np.flatnonzero(levels == level)) for level in range(count)]
    stacks = groups(whole.spots, tolerance_m)
    hidden = len(np.unique(np.column_stack([stacks, levels]), axis=0)) > stacks.max() + 1
    if not (always or hidden or any(each.surface for each in parts)):
        return [whole]
    order = sorted(range(count), key=lambda at: (-len(parts[at].rows), abs(2 * at + 1 - count)))
    return [replace(parts[at], heights=count) for at in order]


def _tolerance_m(places_m: Floats) -> float:
    return float(np.clip(spacing(places_m) / 2, *_LEVEL_M))


def _levels(places_m: Floats, tolerance_m: float) -> Ints:
    """Number the heights of (K, 3) positions from 0 up, splitting at gaps over `tolerance_m`."""
    z_m = np.sort(places_m[:, 2])
    return np.searchsorted(z_m[1:][np.diff(z_m) > tolerance_m], places_m[:, 2], side="right")
