"""Whether a head's responses are heard on the side that their directions say."""

import numpy as np

from hrir.arrays import Floats, Ints, Mask
from hrir.dsp.onsets import ild_db, itd_s, onsets
from hrir.geometry.frames import unit_vectors
from hrir.sets.response_set import ResponseSet

OWN_S = 0.004
"""By this time after the onset, a head has rung out."""


def lateral_rows(data: ResponseSet) -> Ints:
    """Those that are well to one side."""
    return np.flatnonzero(np.abs(unit_vectors(data.points)[:, 1]) > 0.3)


def on_wrong_side(data: ResponseSet, rows: Ints) -> Mask:
    """(K,) where the direct sound is both earlier and louder at the far ear."""
    rate, pairs, side = (
        data.sample_rate_hz,
        data.responses[rows],
        unit_vectors(data.points)[rows, 1],
    )
    ends = own_ends(pairs, rate)
    louder = np.array([ild_db(pair[:, :end]) for pair, end in zip(pairs, ends, strict=True)])
    return np.asarray((itd_s(pairs, rate) * side < 0) & (louder * side < 0))


def own_ends(pairs: Floats, rate_hz: float) -> Ints:
    """(K,) the samples of (K, 2, N) at which the head's own sound is over."""
    return np.asarray(onsets(pairs, rate_hz).min(axis=-1).astype(int) + round(OWN_S * rate_hz))
