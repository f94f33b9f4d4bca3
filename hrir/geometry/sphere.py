"""The speed of sound, the size of an average head, and Woodworth's ray model of a sphere."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hrir.arrays import Floats

TEMPERATURES_C = (-50, 60)
"""A temperature outside this range is taken for a mistake, such as Fahrenheit or kelvin."""
HEAD_RADIUS_M = 0.0875
"""The radius of the sphere that stands for an average head."""
EAR_OFFSET_M = 0.09
"""How far from the head's centre an ear is assumed to be when its position is not given."""
EARS_M = ((0, EAR_OFFSET_M, 0), (0, -EAR_OFFSET_M, 0))
"""The default positions of the left and the right ear, which are also SOFA's."""


def speed_of_sound_m_s(temperature_c: float | None = None) -> float:
    """The speed of sound in dry air, at 20 °C unless a temperature is given."""
    return float(331.3 * (1 + (20 if temperature_c is None else temperature_c) / 273.15) ** 0.5)


def speed_in_m_s(metadata: Mapping[str, Any]) -> float:
    """The speed of sound at a set's ``temperature_c``; at 20 °C if that is absent or unusable."""
    degrees = metadata.get("temperature_c")
    usable = isinstance(degrees, int | float) and TEMPERATURES_C[0] <= degrees <= TEMPERATURES_C[1]
    return speed_of_sound_m_s(degrees if usable else None)


def woodworth_path(angles_rad: Floats) -> Floats:
    """A plane wave's path to a point on a sphere, less its path to the centre, in radii.

    `angles_rad` lie between the source and the point. Beyond 90° the ray bends round the surface.
    """
    return np.where(angles_rad < np.pi / 2, -np.cos(angles_rad), angles_rad - np.pi / 2)


def woodworth_difference(lateral: Floats) -> Floats:
    """θ + sin θ, the right ear's `woodworth_path` less the left's, where `lateral` is sin θ."""
    return np.asarray(np.arcsin(np.clip(lateral, -1, 1)) + lateral)


def sphere_itd_s(
    sources: Floats, radius_m: float = HEAD_RADIUS_M, speed_m_s: float = 343.0
) -> Floats:
    """(...,) Woodworth's ITD for (..., 3) distant sources; positive for a source on the left."""
    azimuth, elevation = np.radians(sources[..., 0]), np.radians(sources[..., 1])
    return radius_m * woodworth_difference(np.sin(azimuth) * np.cos(elevation)) / speed_m_s
