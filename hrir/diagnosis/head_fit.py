"""Where the head stood, from the times at which sound reached its ears.

After Ziegelwanger and Majdak, "Modeling the direction-continuous time-of-arrival in head-related
transfer functions", JASA 135(3), 2014. Here the differences between the ears give the radius and
the zero, and the nearer ear's arrivals give the offset, so that the first two need no time zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hrir.arrays import Floats, Ints, Table
from hrir.diagnosis.direct_sound import DirectSound, has_direct_sound, listen
from hrir.diagnosis.itd_model import NOISE_S, ItdFit, fit_itds, shapes
from hrir.dsp.robust_fit import grouped_fit, numbered, robust_fit, spread
from hrir.geometry.frames import turned, unit_vectors
from hrir.sets.response_set import ResponseSet

RADII_M = (0.03, 0.2)
"""A fitted radius outside these limits means that the set is not of a head."""
WORST_RESIDUAL_S = 150e-6
"""Nor is a set whose ITDs scatter about the fit by more than this."""
UNKNOWN_DEG = 3.0
"""An azimuth offset with a larger standard error is reported as 0."""
# A direction component must vary this much for an offset along it to be fitted.
_LEAST_VARIANCE = 0.03


@dataclass(frozen=True, eq=False)
class HeadFit:
    """The position and size of a sphere fitted to a head. What the directions leave open is 0."""

    radius_m: float
    offset_m: Floats
    """(3,) the point between the ears, in the frame of the set's own directions."""
    zero_deg: float
    """The angle to add to every azimuth to make it true."""
    delays_s: Mapping[int, float]
    """For each speaker number: when its sound passes the axis, less the flight time."""
    residual_s: float
    """The spread of the ITDs about the fit."""
    mirrored: bool
    """The first ear leads for sources on the right."""
    itds: ItdFit = field(repr=False)
    late_s: Floats = field(repr=False)
    """(K,) the nearer ear's arrivals less the fit's, for the positions that have sound."""


def fit_head(data: ResponseSet) -> HeadFit | None:
    """Fit a pair of ears. None if the set has too few directions, or no head's time differences."""
    if not data.is_binaural or not has_direct_sound(data):
        return None
    return fit_sound(listen(data)[0])


def seen_from(points: Table, offset_m: Floats) -> Floats:
    """(K, 3) unit vectors to the sources, as seen from `offset_m` instead of from the origin."""
    distances_m = np.where(points["distance_m"] > 0.15, points["distance_m"], np.inf)
    vectors = unit_vectors(points) - offset_m / distances_m[:, None]
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-9))


def fit_sound(sound: DirectSound) -> HeadFit | None:
    """As `fit_head`, from what `listen` gives."""
    directions = unit_vectors(sound.points)
    if len(sound) < 3 or np.ptp(directions[:, 1]) < 0.4:
        return None
    itds = fit_itds(directions, sound.itd_s)
    # Woodworth's rays describe first arrivals. The bass, which sets the ITD, sees a larger head.
    rays = shapes(turned(directions, itds.turns_deg[0]))[:, :1]
    (radius_s,), _ = robust_fit(rays, np.diff(sound.arrivals_s)[:, 0], NOISE_S)
    radius_m = abs(float(radius_s)) * sound.speed_m_s
    if not RADII_M[0] < radius_m < RADII_M[1] or spread(itds.errors_s) > WORST_RESIDUAL_S:
        return None
    offset_m, late_s, delays_s = _centre(sound, _zero_deg(itds), radius_m)
    itds = fit_itds(seen_from(sound.points, offset_m), sound.itd_s, start_deg=itds.turns_deg)
    speakers = sound.points["speaker"]
    return HeadFit(
        radius_m,
        offset_m,
        _zero_deg(itds),
        {int(each): float(np.median(delays_s[speakers == each])) for each in np.unique(speakers)},
        spread(itds.errors_s),
        bool(radius_s < 0),
        itds,
        late_s,
    )


def _zero_deg(itds: ItdFit) -> float:
    return float(itds.turns_deg[0]) if itds.uncertainty_deg[0] < UNKNOWN_DEG else 0.0


def sources_of(points: Table) -> Ints:
    """(K,) a number for each speaker at each distance, as each may have its own delay."""
    return numbered(points["speaker"], np.round(points["distance_m"], 1))


def _centre(sound: DirectSound, zero_deg: float, radius_m: float) -> tuple[Floats, Floats, Floats]:
    """The (3,) offset of the head from the axis, and two (K,) residuals in seconds.

    The first is the arrivals less the whole fit. The second keeps each speaker's own delay.
    """
    directions, groups = unit_vectors(sound.points), sources_of(sound.points)
    side = np.abs(turned(directions, zero_deg)[:, 1])
    nearer_s = np.where(sound.itd_s > 0, sound.arrivals_s[:, 0], sound.arrivals_s[:, 1])
    paths_m = nearer_s * sound.speed_m_s + radius_m * side

    # A component cannot be fitted if it only follows the side, or is constant for each speaker.
    design = np.column_stack([side, side**2, -directions])
    means = np.column_stack([np.bincount(groups, each) for each in design.T])
    varied = design - (means / np.bincount(groups)[:, None])[groups]
    normal = varied.T @ varied / len(sound) + 1e-6 * np.eye(5)
    told = 1 / np.diag(np.linalg.inv(normal))[2:] > _LEAST_VARIANCE
    design[:, 2:] *= told

    found, errors_m = grouped_fit(design, paths_m, groups, NOISE_S * sound.speed_m_s)
    offset_m = found[2:] + 0.0
    beyond_m = paths_m + directions @ offset_m - sound.points["distance_m"]
    return offset_m, errors_m / sound.speed_m_s, beyond_m / sound.speed_m_s
