"""SOFA's frame: x ahead, y left, z up; azimuth counter-clockwise from ahead; elevation up."""

import numpy as np
from numpy.typing import ArrayLike

from hrir.arrays import Floats, Table
from hrir.kinds import traits

POINT = np.dtype(
    [
        # The source as the listener sees it.
        ("azimuth_deg", "f8"),
        ("elevation_deg", "f8"),
        ("distance_m", "f8"),
        # The listener (head or array centre) in the room.
        ("x_m", "f8"),
        ("y_m", "f8"),
        ("z_m", "f8"),
        ("yaw_deg", "f8"),
        ("pitch_deg", "f8"),
        ("roll_deg", "f8"),
        # The speaker, counted from 1, and its place in the room.
        ("speaker", "i4"),
        ("source_x_m", "f8"),
        ("source_y_m", "f8"),
        ("source_z_m", "f8"),
    ]
)
"""One measured position: a listener's pose and one speaker."""

SOURCE = ("azimuth_deg", "elevation_deg", "distance_m")
LISTENER = ("x_m", "y_m", "z_m")
ORIENTATION = ("yaw_deg", "pitch_deg", "roll_deg")
SPEAKER = ("source_x_m", "source_y_m", "source_z_m")


def columns(table: Table, names: tuple[str, ...]) -> Floats:
    """Named columns of a table, as (..., len(names))."""
    return np.stack([table[name] for name in names], axis=-1)


def to_cartesian(spherical: ArrayLike) -> Floats:
    """(..., 3) azimuth and elevation in degrees and distance, to (..., 3) x, y, z."""
    azimuth, elevation, distance = np.moveaxis(np.asarray(spherical, dtype=float), -1, 0)
    azimuth, elevation = np.radians(azimuth), np.radians(elevation)
    level = distance * np.cos(elevation)
    return np.stack(
        [level * np.cos(azimuth), level * np.sin(azimuth), distance * np.sin(elevation)], axis=-1
    )


def to_spherical(cartesian: ArrayLike) -> Floats:
    """(..., 3) x, y, z to (..., 3) azimuth, elevation and distance, in `canonical` form."""
    x, y, z = np.moveaxis(np.asarray(cartesian, dtype=float), -1, 0)
    level = np.hypot(x, y)
    angles = np.degrees([np.arctan2(y, x), np.arctan2(z, level)])
    return canonical(np.stack([*angles, np.hypot(level, z)], axis=-1))


def canonical(spherical: ArrayLike) -> Floats:
    """Normalise positions: azimuth in [0, 360), elevation in [-90, 90], and poles at azimuth 0.

    Takes and gives (..., 3). Values are rounded to 1e-9, so that equal positions compare equal.
    """
    azimuth, elevation, distance = np.moveaxis(np.asarray(spherical, dtype=float), -1, 0)
    elevation = np.round(wrap(elevation), 9)
    over_the_top = np.abs(elevation) > 90
    elevation = np.where(over_the_top, np.sign(elevation) * 180 - elevation, elevation)
    azimuth = np.round((azimuth + 180 * over_the_top) % 360, 9) % 360
    azimuth = np.where(np.abs(elevation) == 90, 0.0, azimuth)
    return np.asarray(np.round(np.stack([azimuth, elevation, distance], axis=-1), 9) + 0.0)


def wrap(angle_deg: ArrayLike) -> Floats:
    """Angles folded into [-180, 180)."""
    return np.asarray(np.add(angle_deg, 180.0) % 360 - 180)


def unit_vectors(points: Table) -> Floats:
    """(M, 3) directions of the sources as the listener sees them."""
    spherical = columns(points, SOURCE)
    spherical[..., 2] = 1
    return to_cartesian(spherical)


def turned(cartesian: ArrayLike, yaw_deg: ArrayLike) -> Floats:
    """(..., 3) vectors turned counter-clockwise about the z axis."""
    x, y, z = np.moveaxis(np.asarray(cartesian, dtype=float), -1, 0)
    yaw = np.radians(np.asarray(yaw_deg, dtype=float))
    cos, sin = np.cos(yaw), np.sin(yaw)
    return np.stack(np.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z), axis=-1)


def make_points(
    source: ArrayLike,
    listener_m: ArrayLike = (0, 0, 0),
    yaw_deg: ArrayLike = 0,
    speaker: ArrayLike = 1,
) -> Table:
    """Build the table of positions for a `ResponseSet`.

    Parameters
    ----------
    source
        (M, 3) sources as the listener sees them: azimuth in degrees counter-clockwise from ahead,
        elevation in degrees upwards, and distance in metres.
    listener_m
        (3,) or (M, 3) the listener's x (ahead), y (left) and z (up) in the room.
    yaw_deg
        Scalar or (M,): how far the listener, who is level, is turned counter-clockwise.
    speaker
        Scalar or (M,): the speaker's number, from 1.

    Returns
    -------
    ndarray
        (M,) structured, with ``azimuth_deg`` in [0, 360), ``elevation_deg`` and ``distance_m``; the
        listener's ``x_m``, ``y_m``, ``z_m``, ``yaw_deg``, ``pitch_deg`` and ``roll_deg``;
        ``speaker``; and its place in the room, ``source_x_m``, ``source_y_m`` and ``source_z_m``.

    Examples
    --------
    >>> points = hrir.make_points([(0, 0, 1.5), (-90, 0, 1.5)])
    >>> points["azimuth_deg"].tolist(), points["source_y_m"].tolist()
    ([0.0, 270.0], [0.0, -1.5])
    """
    source = canonical(np.atleast_2d(np.asarray(source, dtype=float)))
    listener_m = np.broadcast_to(np.asarray(listener_m, dtype=float), source.shape)
    in_room = np.round(listener_m + turned(to_cartesian(source), yaw_deg), 9) + 0.0
    points = np.zeros(len(source), POINT)
    for names, values in ((SOURCE, source), (LISTENER, listener_m), (SPEAKER, in_room)):
        for name, column in zip(names, values.T, strict=True):
            points[name] = column
    points["yaw_deg"], points["speaker"] = yaw_deg, speaker
    return points


def seating_points(count: int) -> Table:
    """(count,) seatings of headphones: at the listener, and told apart by ``speaker``, from 1."""
    return make_points(np.zeros((count, 3)), speaker=np.arange(1, count + 1))


def describe(point: Table, kind: str) -> str:
    """One row with `POINT`'s columns, in words."""
    if traits(kind).is_headphones:
        return f"seating {point['speaker']}"
    if traits(kind).by_direction:
        source = np.round(columns(point, SOURCE), 3) + 0.0
        return "azimuth {:g}°, elevation {:g}°, {:g} m".format(*source)
    text = f"speaker {point['speaker']}"
    if traits(kind).is_array or columns(point, LISTENER).any():
        text += ", at x {:g}, y {:g}, z {:g} m".format(*np.round(columns(point, LISTENER), 3) + 0.0)
    if traits(kind).has_head or point["yaw_deg"]:
        text += f", yaw {point['yaw_deg']:g}°"
    return text
