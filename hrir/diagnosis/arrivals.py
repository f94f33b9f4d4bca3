"""A room's first arrival times, compared with those that the given positions predict."""

import math

import numpy as np

from hrir.arrays import Floats, Ints, Mask, Table
from hrir.diagnosis.direct_sound import DirectSound
from hrir.dsp.robust_fit import group_medians, grouped_fit, numbered, spread
from hrir.geometry.frames import LISTENER, ORIENTATION, SOURCE, SPEAKER, columns, to_cartesian
from hrir.geometry.tolerances import rounded
from hrir.sets.microphone_positions import offsets_m
from hrir.sets.response_set import ResponseSet

ASTRAY_S = 0.0005
"""The largest arrival error that is no fault. It is 17 cm of path, which is more than a tape
measure, a head's shadow or 10 °C over 8 m account for."""
MISPLACED_M = 0.06
"""A path error above this is more than a careful tape measure explains."""
_NOISE_M = 0.005  # The scatter of a path that is timed through a speaker with a crossover.
_STRETCH = 0.03  # The change in the speed of sound if the temperature is 18 °C off.
_CHANCE = 0.01


def poses_of(points: Table) -> Ints:
    """(M,) a number for each pose of the listener."""
    return numbered(*rounded(columns(points, (*LISTENER, *ORIENTATION))).T)


def sources_heard(points: Table) -> Ints:
    """(M,) the number of distinct speaker positions that were measured at each row's pose."""
    poses = poses_of(points)
    pairs = np.unique(np.column_stack([poses, rounded(columns(points, SPEAKER))]), axis=0)
    return np.asarray(np.bincount(pairs[:, 0].astype(int))[poses])


def paths_m(sound: DirectSound, data: ResponseSet) -> Floats:
    """(K, R) the distance from the source to each microphone, by the given positions."""
    sources_m = to_cartesian(columns(sound.points, SOURCE))
    return np.asarray(np.linalg.norm(sources_m[:, None] - offsets_m(data)[sound.rows], axis=-1))


def beyond_flight_s(sound: DirectSound, data: ResponseSet) -> Floats:
    """(K,) the first arrival at any microphone, less the flight time to the nearest."""
    flights_s = paths_m(sound, data).min(axis=1) / sound.speed_m_s
    return np.asarray(sound.arrivals_s.min(axis=1) - flights_s)


def is_aligned(sound: DirectSound, data: ResponseSet) -> bool:
    """Whether the responses are cut to their direct sound, as published rooms often are."""
    beyond_s, first_s = beyond_flight_s(sound, data), sound.arrivals_s.min(axis=1)
    return bool(np.median(beyond_s) < -0.001 or np.ptp(first_s) < min(0.001, np.ptp(beyond_s)))


def find_astray(sound: DirectSound, beyond_s: Floats) -> tuple[Mask, float] | None:
    """(K,) a mask of rows whose arrival disagrees with their speaker's median, and the worst error.

    `beyond_s` is from `beyond_flight_s`, and the error is in metres. None if all rows agree.
    """
    speakers = numbered(sound.points["speaker"])
    errors_s = beyond_s - group_medians(beyond_s, speakers)
    # Of two positions that disagree, each is half of the way from their median.
    found = np.abs(errors_s) > np.where(np.bincount(speakers)[speakers] == 2, 0.5, 1) * ASTRAY_S
    if not found.any():
        return None
    return found, float(errors_s[np.abs(errors_s).argmax()] * sound.speed_m_s)


def path_errors_m(sound: DirectSound, data: ResponseSet) -> Floats:
    """(K, R) measured less given path lengths.

    Each speaker's own delay and an error in the speed of sound are fitted and removed first.
    """
    given_m = paths_m(sound, data).ravel()
    excess_m = sound.arrivals_s.ravel() * sound.speed_m_s - given_m
    speakers = np.repeat(numbered(sound.points["speaker"]), len(data.receivers))
    (stretch,), _ = grouped_fit(given_m[:, None], excess_m, speakers, 2 * _NOISE_M)
    excess_m -= np.clip(stretch, -_STRETCH, _STRETCH) * given_m
    return np.asarray(excess_m - group_medians(excess_m, speakers)).reshape(len(sound), -1)


def find_misplaced(errors_m: Floats, groups: Ints) -> tuple[Mask, float] | None:
    """(K,) a mask of the groups that hold an outlying path error, and the worst error in metres.

    None if there is no outlier, or there are fewer than three groups.
    """
    if groups.max() < 2:
        return None
    far = np.abs(errors_m) > max(MISPLACED_M, 4 * spread(errors_m))
    return (np.isin(groups, groups[far]), float(np.abs(errors_m).max())) if far.any() else None


def find_order(sound: DirectSound, data: ResponseSet) -> Ints | None:
    """(R,) the microphone position that each channel's arrival times fit, as an index from 0.

    None unless another order than the given one fits better than chance allows.

    Only the differences within a take count, so this needs no loopback.
    """
    from scipy.optimize import linear_sum_assignment

    heard_m, given_m = (
        each - each.mean(axis=1, keepdims=True)
        for each in (sound.arrivals_s * sound.speed_m_s, paths_m(sound, data))
    )
    squares = (heard_m**2).sum(axis=0)[:, None] + (given_m**2).sum(axis=0) - 2 * heard_m.T @ given_m
    squares = np.maximum(squares, 0) / len(sound)
    own = np.arange(len(squares))
    order = linear_sum_assignment(squares - np.eye(len(own)) * (4 * _NOISE_M) ** 2)[1]
    if not (moved := order != own).any():
        return None
    before, after = squares[own, own][moved].mean(), squares[own, order].mean()
    ratio = (max(after, squares[own, order][moved].mean(), (_NOISE_M / 2) ** 2) / before) ** 0.5
    # A wrong position is wrong in every take, so over three directions add no evidence.
    directions = min(len(np.unique(rounded(given_m), axis=0)), 3)
    chance = directions * (moved.sum() - 1) * math.log(ratio) + math.log(
        math.perm(len(own), moved.sum())
    )
    return np.asarray(order) if chance < math.log(_CHANCE) else None
