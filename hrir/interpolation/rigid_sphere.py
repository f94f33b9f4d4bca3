"""What a rigid sphere does to a distant source's sound, by the angle from a point on it."""

from functools import cache

import numpy as np

from hrir.arrays import Floats

ANGLES_DEG = np.arange(0, 181, 3)
_KA = np.arange(0.1, 40, 0.2)
_BLUR_DEG = 10  # No head is round enough for the bright spot and its fringes to stay sharp.


def log_gains(ka: Floats) -> Floats:
    """(`ANGLES_DEG`, F) natural logarithms of the gain, at (F,) wave numbers times radius."""
    return np.array([np.interp(ka, _KA, each) for each in _table()])


@cache
def _table() -> Floats:
    """Rayleigh's series for a plane wave."""
    from scipy.special import eval_legendre, spherical_jn, spherical_yn

    orders = np.arange(round(_KA[-1]) + 15)[:, None]
    slopes = spherical_jn(orders, _KA, True) + 1j * spherical_yn(orders, _KA, True)
    modes = (2 * orders + 1) * (-1j) ** orders / slopes / _KA**2
    power = np.abs(eval_legendre(orders, np.cos(np.radians(ANGLES_DEG))).T @ modes) ** 2
    apart = ANGLES_DEG[:, None] - np.concatenate([-ANGLES_DEG, ANGLES_DEG, 360 - ANGLES_DEG])
    blur = np.exp(-0.5 * (apart / _BLUR_DEG) ** 2)
    return np.asarray(np.log(blur @ np.tile(power, (3, 1)) / blur.sum(axis=1)[:, None]) / 2)
