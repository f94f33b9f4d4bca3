"""A head's orientation: yaw to the left, then pitch upwards, then roll with the right ear down."""

from typing import Any

import numpy as np

from hrir.arrays import Floats
from hrir.geometry.frames import to_cartesian, to_spherical

_SIGNS = np.array([1, -1, 1])
"""A positive turn about y, which points left, lowers the nose."""


def rotations(angles_deg: Floats) -> Any:
    """scipy rotations from the head's frame to the room's, for (..., 3) yaw, pitch and roll."""
    from scipy.spatial.transform import Rotation

    return Rotation.from_euler("ZYX", angles_deg * _SIGNS, degrees=True)


def inverse_angles(angles_deg: Floats) -> Floats:
    """(..., 3) angles of the rotations that undo those of (..., 3) angles."""
    return np.asarray(rotations(angles_deg).inv().as_euler("ZYX", degrees=True) * _SIGNS)


def since_zero(angles_deg: Floats, zero_deg: Floats) -> Floats:
    """(n, 3) angles of a head that was level and faced ahead when its tracker read `zero_deg`.

    The zero's yaw is how the tracker's frame lies in the room. Its pitch and roll are how the
    sensor sits on the head.
    """
    heading, mount = rotations(zero_deg * [1, 0, 0]), rotations(zero_deg * [0, 1, 1])
    turned = heading.inv() * rotations(angles_deg) * mount.inv()
    return np.asarray(turned.as_euler("ZYX", degrees=True) * _SIGNS)


def seen_from(sources: Floats, poses: Floats) -> Floats:
    """(M, 3) sources as seen by heads with (M, 6) pose errors: three angles, then x, y and z.

    A displacement of NaN counts as 0. The distances are kept, since a renderer wants one for all.
    """
    seen = rotations(poses[:, :3]).inv().apply(to_cartesian(sources) - np.nan_to_num(poses[:, 3:]))
    return np.column_stack([to_spherical(seen)[:, :2], sources[:, 2]])
