"""Sound in air and around a spherical head, in closed form."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hrir.arrays import Floats

TEMPERATURES_C = (-50, 60)
"""Air outside this range is taken for a slip, such as degrees Fahrenheit or kelvin."""


def speed_of_sound_m_s(temperature_c: float | None = None) -> float:
    """In dry air; at 20 °C unless a temperature is given."""
    return float(331.3 * (1 + (20 if temperature_c is None else temperature_c) / 273.15) ** 0.5)


def speed_in_m_s(metadata: Mapping[str, Any]) -> float:
    """At a set's ``temperature_c``, if that is a usable number."""
    degrees = metadata.get("temperature_c")
    usable = isinstance(degrees, int | float) and TEMPERATURES_C[0] <= degrees <= TEMPERATURES_C[1]
    return speed_of_sound_m_s(degrees if usable else None)


def sphere_itd_s(sources: Floats, radius_m: float, speed_m_s: float = 343.0) -> Floats:
    """(...,) Woodworth's a (θ + sin θ) / c for (..., 3) distant sources; positive on the left."""
    azimuth, elevation = np.radians(sources[..., 0]), np.radians(sources[..., 1])
    lateral = np.sin(azimuth) * np.cos(elevation)
    return np.asarray(radius_m * (np.arcsin(lateral) + lateral) / speed_m_s)
