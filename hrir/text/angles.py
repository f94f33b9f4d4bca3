"""Telling angles in radians from a small range of degrees."""

import math
from collections.abc import Mapping

import numpy as np

from hrir.arrays import Floats
from hrir.errors import InputError, warn
from hrir.files import PathLike

SURELY, PERHAPS = 1e-3, 0.05
"""Limits on `chance_in_degrees`, below which angles are surely or perhaps radians."""
_STEPS_DEG = (90, 45, 30, 15, 10, 5, 2.5, 1)
_TURN = 6.3
"""A whole turn in radians, rounded up."""
_MOST_DECIMALS = 5


def chance_in_degrees(angles: Floats) -> float:
    """The chance that (M,) angles in degrees would lie as near to round angles in radians.

    People choose round numbers of degrees: 0.5236 is 30° in radians to its last digit, which one
    in 2,600 numbers of that precision is by accident. The result is 1 if there is no such match.
    """
    sizes = np.unique(np.abs(angles).round(_MOST_DECIMALS))
    sizes = sizes[sizes > 0]
    if not len(sizes) or sizes[-1] > 2 * _TURN:
        return 1.0
    digit = 10.0 ** -_decimals(sizes)
    # Exact multiples of one step match or miss together, so they are one piece of evidence.
    multiples = sizes / sizes[0]
    count = 1 if np.abs(multiples - multiples.round()).max() < 1e-9 else len(sizes)
    for step in map(math.radians, _STEPS_DEG):
        if np.abs(sizes - step * np.maximum((sizes / step).round(), 1)).max() < digit:
            return min(2 * digit / step, 1.0) ** count
    return 1.0


def as_radians(source: PathLike, name: str, angles: Floats) -> str:
    """A sentence that shows what the largest of (M,) angles would be if it were in radians."""
    largest = max(angles.max(), angles.min(), key=abs)
    return (
        f"The values of {name.removesuffix('_deg')} in {source} look like radians: the largest, "
        f"{largest:g}, would be {math.degrees(largest):.0f}°."
    )


def check_unitless_angles(path: PathLike, columns: Mapping[str, Floats]) -> None:
    """Refuse a table's angles without a unit if they are surely radians, and warn if they may be.

    Each column is judged alone, since a tracker's yaws may stand beside azimuths that were typed.
    """
    all_small = all(np.abs(angles).max() < _TURN for angles in columns.values())
    chances = {name: chance_in_degrees(angles) for name, angles in columns.items()}
    for name in sorted(columns, key=chances.__getitem__):
        angles, title = columns[name], name.removesuffix("_deg")
        message = (
            f"{as_radians(path, name, angles)} Give the unit in the header, as {title} (rad) or "
            f"{title} (deg)."
        )
        if chances[name] < SURELY:
            raise InputError(message)
        # Measured or computed angles are round in neither unit. An elevation may well stay small.
        telling = all_small or title in ("azimuth", "yaw")
        likely = chances[name] < PERHAPS or (telling and _decimals(angles) > 2)
        if likely and np.abs(angles).max() < _TURN:
            warn(f"{message} For now they are read as degrees.")
            return


def _decimals(values: Floats) -> int:
    """The number of decimals that the values were written with, up to `_MOST_DECIMALS`."""
    enough = (n for n in range(_MOST_DECIMALS) if np.abs(values.round(n) - values).max() < 1e-9)
    return next(enough, _MOST_DECIMALS)
