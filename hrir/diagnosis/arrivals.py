"""A room's first arrivals against the poses."""

import numpy as np

from hrir.arrays import Floats, Mask
from hrir.diagnosis.direct_sound import DirectSound
from hrir.diagnosis.regression import group_medians, numbered
from hrir.geometry.frames import SOURCE, columns, to_cartesian
from hrir.sets.response_set import ResponseSet

ASTRAY_S = 0.0005
"""17 cm: more than a tape measure, a head's shadow or 10 °C over 8 m account for."""


def beyond_flight_s(sound: DirectSound, data: ResponseSet) -> Floats:
    """(K,) the first arrival at any microphone, less the flight time to the nearest."""
    receivers_m = np.nan_to_num([receiver.position_m for receiver in data.receivers])
    sources_m = to_cartesian(columns(sound.points, SOURCE))
    paths_m = np.linalg.norm(sources_m[:, None] - receivers_m, axis=-1).min(axis=1)
    return np.asarray(sound.arrivals_s.min(axis=1) - paths_m / sound.speed_m_s)


def find_astray(sound: DirectSound, beyond_s: Floats) -> tuple[Mask, float] | None:
    """(K,) the rows that disagree with the same speaker's others, and the worst error in metres."""
    speakers = numbered(sound.points["speaker"])
    errors_s = beyond_s - group_medians(beyond_s, speakers)
    # Of two positions that disagree, each is half of the way from their median.
    found = np.abs(errors_s) > np.where(np.bincount(speakers)[speakers] == 2, 0.5, 1) * ASTRAY_S
    if not found.any():
        return None
    return found, float(errors_s[np.abs(errors_s).argmax()] * sound.speed_m_s)
