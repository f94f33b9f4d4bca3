"""The header names and units of a table of positions, for grids and tracks alike."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hrir.arrays import Floats
from hrir.errors import warn
from hrir.text.tables import DEGREES, METRES, Column

COLUMNS = {
    "azimuth_deg": Column(("azimuth", "az", "azi", "azim", "azimut"), DEGREES),
    "elevation_deg": Column(("elevation", "el", "ele", "elev"), DEGREES),
    "distance_m": Column(("distance", "r", "d", "dist", "radius", "range"), METRES),
    "x_m": Column(("x",), METRES),
    "y_m": Column(("y",), METRES),
    "z_m": Column(("z",), METRES),
    "yaw_deg": Column(("yaw",), DEGREES),
}
AMBIGUOUS = dict.fromkeys(
    ("theta", "phi", "θ", "φ", "colatitude", "colat", "zenith", "inclination", "polar", "lateral"),
    "conventions for this angle differ. Give azimuth (counter-clockwise from ahead) and "
    "elevation (up from the horizon, which is 90° minus the colatitude).",
)
_RADIANS = (1.5, 6.3)
"""A largest angle from a quarter to a whole turn in radians is unlikely to mean degrees."""


def table_path(folder: Path, name: str) -> Path:
    """A file that a campaign names. One that was written on Windows runs elsewhere too."""
    return folder / name.replace("\\", "/")


def warn_of_radians(path: Path, columns: Mapping[str, Floats]) -> None:
    angles = np.abs([values for name, values in columns.items() if name.endswith("_deg")])
    if _RADIANS[0] < angles.max(initial=0) < _RADIANS[1] and (angles.round(2) != angles).any():
        warn(
            f"No angle in {path} is above {angles.max():.3g} degrees. If they are radians, say so "
            "in the header, as in azimuth (rad)."
        )
