"""The header names and units of a table of positions, for grids and tracks alike."""

from collections.abc import Mapping
from pathlib import Path

from hrir.arrays import Floats
from hrir.errors import warn
from hrir.text.angles import SURELY, as_radians, chance_in_degrees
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


def table_path(folder: Path, name: str) -> Path:
    """A file that a campaign names. One that was written on Windows runs elsewhere too."""
    return folder / name.replace("\\", "/")


def warn_of_radians(source: Path | str, columns: Mapping[str, Floats]) -> None:
    """Warn of angles that are said to be in degrees, but are round only if they are radians."""
    for name, values in columns.items():
        if name.endswith("_deg") and chance_in_degrees(values) < SURELY:
            warn(f"{as_radians(source, name, values)} They are read as degrees, as it says.")
            return
