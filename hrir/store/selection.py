"""Choosing positions by their coordinates."""

from typing import TypeAlias

import numpy as np

from hrir.arrays import Mask, Table
from hrir.errors import InputError
from hrir.geometry.frames import POINT, SOURCE

Wanted: TypeAlias = float | tuple[float, float]
"""One value, or a range with both ends."""

SHORT = {"az": "azimuth_deg", "el": "elevation_deg", "r": "distance_m"}
TOLERANCE = {"deg": 0.006, "m": 0.0006, "speaker": 0.0}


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


def parse_selector(text: str) -> dict[str, Wanted]:
    """``azimuth=80..100,elevation=0`` as arguments for `matching`; ``90,0`` is short for that."""
    names = {name.rpartition("_")[0] or name: name for name in POINT.names or ()}
    names |= SHORT | {name: name for name in names.values()}
    wanted: dict[str, Wanted] = {}
    try:
        for place, part in enumerate(text.replace("−", "-").replace("°", "").split(",")):
            key, _, value = part.rpartition("=")
            low, _, high = value.partition("..")
            wanted[names[key.strip().lower()] if key else SOURCE[place]] = (
                float(low),
                float(high or low),
            )
    except (KeyError, IndexError, ValueError):
        raise InputError(
            f"{text!r} selects nothing. Write it like azimuth=80..100,elevation=0; the keys are "
            "azimuth, elevation, distance, x, y, z, yaw and speaker."
        ) from None
    return wanted
