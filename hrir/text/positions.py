"""The header names and units of a table of positions, for grids and tracks alike."""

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
