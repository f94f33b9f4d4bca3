"""The spherical head in closed form."""

import numpy as np

from hrir.arrays import Floats


def sphere_itd_s(sources: Floats, radius_m: float, speed_of_sound_m_s: float = 343.0) -> Floats:
    """(...,) Woodworth's a (θ + sin θ) / c for (..., 3) distant sources; positive on the left."""
    azimuth, elevation = np.radians(sources[..., 0]), np.radians(sources[..., 1])
    lateral = np.sin(azimuth) * np.cos(elevation)
    return np.asarray(radius_m * (np.arcsin(lateral) + lateral) / speed_of_sound_m_s)
