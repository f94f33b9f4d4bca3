"""A model of a head's interaural time differences (ITDs), and its fit to a set."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hrir.arrays import Floats
from hrir.dsp.robust_fit import robust_fit, spread
from hrir.geometry.frames import turned
from hrir.geometry.sphere import EAR_OFFSET_M, woodworth_difference

NOISE_S = 15e-6
"""The residual of the best real heads. No fit is assumed to be more precise than this."""
USUAL_S = EAR_OFFSET_M / 343
"""The time that sound takes to travel a typical head's radius."""
_SHAPE_RIDGE = np.array([1e-6, 0.01, *[0.05] * 3, 0.5, 0.5, 1, 1])  # a few rows must not bend it
PLAIN = np.array([1, 1, 0, 1, 0, 1, 1, 0, 0])
"""1 for each of the `shapes` that is the same in front and behind, and on both sides."""
_SHAPES = len(_SHAPE_RIDGE)


def shapes(directions: Floats) -> Floats:
    """(..., 9) basis functions of the ITD at (..., 3) unit vectors.

    The first is Woodworth's sphere. Six describe how a head departs from a sphere, and the last two
    a lean to one side.
    """
    x, y, z = np.moveaxis(directions, -1, 0)
    lateral = np.arcsin(np.clip(y, -1, 1))
    ripples = np.sin(5 * lateral), np.sin(7 * lateral)
    lean = 1 - y**2, z
    sphere = woodworth_difference(y)
    return np.stack([sphere, lateral - y, y * x, y * z, x * y**3, *ripples, *lean], axis=-1)


@dataclass(frozen=True, eq=False)
class ItdFit:
    """ITDs as `shapes` of the true directions, times `weights_s`."""

    weights_s: Floats
    """(9,); the first is the sphere's, and negative if left and right are exchanged."""
    turns_deg: Floats
    """(G,) the azimuth offset to add to each group of rows."""
    uncertainty_deg: Floats
    """(G,) the standard errors of those offsets."""
    errors_s: Floats
    """(K,) the measured ITDs less the fitted ones."""

    def expected_s(self, directions: Floats, turn_deg: ArrayLike) -> Floats:
        return np.asarray(shapes(turned(directions, turn_deg)) @ self.weights_s)


def misfit(errors_s: Floats) -> Floats:
    """The Cauchy loss of each error: quadratic while it is small, and logarithmic for outliers."""
    return np.asarray(np.log1p((errors_s / (2 * NOISE_S)) ** 2))


def fit_itds(
    directions: Floats,
    itds_s: Floats,
    members: Floats | None = None,
    start_deg: Floats | float | None = None,
) -> ItdFit:
    """Fit (K,) ITDs at (K, 3) unit vectors, by Gauss-Newton steps on the azimuth offsets.

    `members` (K, G) is 1 where a row belongs to a group that has its own offset.
    """
    members = np.ones((len(itds_s), 1)) if members is None else members
    if start_deg is None:
        start_deg = _rough_turn_deg(directions, itds_s)
    turns: Floats = np.zeros(members.shape[1]) + start_deg
    weights = robust_fit(
        shapes(turned(directions, members @ turns)), itds_s, NOISE_S, _SHAPE_RIDGE
    )[0]
    ridge = np.concatenate([_SHAPE_RIDGE, np.full(len(turns), 1e-6)])
    for _ in range(6):
        here = shapes(turned(directions, members @ turns))
        ahead, behind = (shapes(turned(directions, members @ turns + k)) for k in (1, -1))
        slopes = members * ((ahead - behind) @ weights / 2 / USUAL_S)[:, None]
        found, errors = robust_fit(np.hstack([here, slopes]), itds_s, NOISE_S, ridge)
        weights, step = found[:_SHAPES], np.clip(found[_SHAPES:] / USUAL_S, -15, 15)
        turns = turns + step
        if np.abs(step).max() < 0.05:
            break
    design = np.hstack([here, slopes])
    variances = np.diag(np.linalg.inv(design.T @ design + np.diag(ridge)))[_SHAPES:]
    uncertainty = np.sqrt(np.abs(variances)) * max(spread(errors), NOISE_S) / USUAL_S
    return ItdFit(weights, turns, uncertainty, errors)


def _rough_turn_deg(directions: Floats, itds_s: Floats) -> float:
    """A first estimate of the azimuth offset, within ±90°: 180° more looks like swapped ears."""
    (along_x, along_y), _ = robust_fit(directions[:, :2], itds_s, NOISE_S, 1e-3)
    if np.linalg.eigvalsh(directions[:, :2].T @ directions[:, :2])[0] < 0.1:
        return 0.0
    return float((np.degrees(np.arctan2(along_x, along_y)) + 90) % 180 - 90)
