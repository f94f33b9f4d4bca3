"""Gross faults, found by comparing the time between the ears with that of a plain sphere.

The sphere has only a size and a turn, so a few directions are enough to judge it by, and it cannot
bend to suit responses that are in the wrong place.
"""

from itertools import combinations

import numpy as np

from hrir.arrays import Floats, Mask
from hrir.diagnosis.direct_sound import DirectSound
from hrir.geometry.frames import turned, unit_vectors
from hrir.geometry.sphere import woodworth_difference

LONGEST_S = 0.00135
"""No head delays one ear by more: it is 46 cm of path, and half-way round a large head is 32 cm."""
FITTING_S = 150e-6
"""A head's own ITDs are this close to the sphere's. Public heads are within 121 µs."""
ASTRAY_S = 350e-6
"""An ITD this far from the sphere's is that of a direction about 40° away, or more."""
SWAPPED_S = 200e-6
"""The least difference of two ITDs whose exchange is sought. 30° in front make 260 µs."""
_LEAST_SHARE = 0.05  # Fewer rows than this may be far ears that were mistimed.
_RADII_M = np.array([0, *np.arange(0.06, 0.135, 0.005)])  # 0 suits a set without its delays.
_TURNS_DEG = np.arange(-180, 180, 5.0)  # Half a turn has the ITDs of a mirrored set.
_MOST_ROWS = 400


def ears_apart(sound: DirectSound) -> tuple[Mask, float] | None:
    """(K,) a mask of rows whose ears do not share a time zero, and how far apart in seconds.

    Either the time between the ears is longer than any head's, or one ear is late from every
    direction. None if neither is so.
    """
    between_s, directions = _between_ears_s(sound), unit_vectors(sound.points)
    # Sources all round give as many positive times as negative ones, however the head is turned.
    all_round = len(sound) >= 5 and np.linalg.norm(directions[:, :2].mean(axis=0)) < 0.2
    if all_round and _varies(between_s):
        late_s = float(np.mean(np.percentile(between_s, [10, 90])))
        errors_s = _errors_s(directions, between_s - late_s, sound.speed_m_s)
        if abs(late_s) > ASTRAY_S and np.percentile(np.abs(errors_s), 90) < FITTING_S:
            return np.ones(len(sound), bool), abs(late_s)
    beyond = np.abs(between_s) > LONGEST_S
    # In a room, a reflection can pass for the first sound at the far ear of a source at the side.
    shadowed = np.abs(directions[:, 1]) > 0.7
    if (beyond & ~shadowed).mean() > _LEAST_SHARE or beyond.mean() > 0.5:
        return beyond, float(np.median(np.abs(between_s[beyond])))
    return None


def exchanged_pair(sound: DirectSound) -> Mask | None:
    """(K,) a mask of two rows among a few, each of which has the ITD that the other should have."""
    if len(sound) < 4 or not _timed_surely(sound).all():
        return None
    directions, rows = unit_vectors(sound.points), np.arange(len(sound))
    # So few directions cannot tell a turn from an exchange, so only a small one is allowed.
    upright = _TURNS_DEG[np.abs(_TURNS_DEG) <= 10]
    before_s = np.abs(_errors_s(directions, sound.itd_s, sound.speed_m_s)).max()
    if before_s < FITTING_S:
        return None
    worst_s = {}
    for one, other in combinations(rows.tolist(), 2):
        if abs(sound.itd_s[one] - sound.itd_s[other]) > SWAPPED_S:
            itds_s = sound.itd_s.copy()
            itds_s[[one, other]] = itds_s[[other, one]]
            errors_s = _errors_s(directions, itds_s, sound.speed_m_s, upright)
            worst_s[one, other] = np.abs(errors_s).max()
    pair = min(worst_s, key=worst_s.__getitem__, default=None)
    return np.isin(rows, pair) if pair and worst_s[pair] < min(FITTING_S, before_s / 2) else None


def misdirected(sound: DirectSound) -> tuple[Mask, float] | None:
    """(K,) a mask of rows whose ITD belongs to another direction, and the worst error in seconds.

    None if there are too few of them to be sure of, or if the responses have no clear ITDs.
    """
    sure = _timed_surely(sound)
    if sure.mean() < 0.75 or not _varies(sound.itd_s):
        return None
    errors_s = np.abs(_errors_s(unit_vectors(sound.points), sound.itd_s, sound.speed_m_s))
    found = sure & (errors_s > ASTRAY_S)
    if found.sum() < max(2, _LEAST_SHARE * len(sound)):
        return None
    return found, float(errors_s[found].max())


def _varies(times_s: Floats) -> bool:
    """Whether (K,) times between the ears differ, as they do not if the head never turned."""
    return bool(np.ptp(times_s) > ASTRAY_S)


def _between_ears_s(sound: DirectSound) -> Floats:
    """(K,) the second ear's arrival less the first's. Unlike the ITD, it is not limited to 1 ms."""
    return np.asarray(sound.arrivals_s[:, 1] - sound.arrivals_s[:, 0])


def _timed_surely(sound: DirectSound) -> Mask:
    """(K,) whether the ITD of the bass and the first arrivals, which are found apart, agree."""
    return np.asarray(np.abs(sound.itd_s - _between_ears_s(sound)) < ASTRAY_S)


def _errors_s(
    directions: Floats, itds_s: Floats, speed_m_s: float, turns_deg: Floats = _TURNS_DEG
) -> Floats:
    """(K,) ITDs less those of the sphere whose size and turn leave the least absolute error."""
    some = slice(None, None, -(-len(itds_s) // _MOST_ROWS))
    forms = woodworth_difference(turned(directions[some], turns_deg[:, None])[..., 1]) / speed_m_s
    costs = np.abs(itds_s[some] - _RADII_M[:, None, None] * forms).sum(axis=-1)
    radius, turn = np.unravel_index(costs.argmin(), costs.shape)
    form = woodworth_difference(turned(directions, turns_deg[turn])[:, 1]) / speed_m_s
    return np.asarray(itds_s - _RADII_M[radius] * form)
