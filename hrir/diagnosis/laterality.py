"""Whether a head's ears are mirrored: is each source heard on the side that its direction says?

The tests differ in the cue that they can rely on. A SOFA file may hold no delays, so it is judged
by level. An export needs both cues to agree, and the report judges the ITDs that it plots.
"""

import numpy as np

from hrir.arrays import Floats, Ints, Mask, Table
from hrir.dsp.onsets import ild_db, itd_s, rough_onsets
from hrir.dsp.samples import cut
from hrir.geometry.frames import unit_vectors
from hrir.sets.head_or_room import head_response_ends
from hrir.sets.response_set import ResponseSet

_LATERAL_FOR_BOTH_CUES = 0.3  # The sine of the angle from the median plane, here 17 degrees.
_LATERAL_FOR_ONE_CUE = 0.5  # 30 degrees.
_CLEAR_ITD_S = 1e-4  # Under half a head's ITD at 30 degrees, but above the estimate's error.
_COMPARED = 8


def leftward(points: Table) -> Floats:
    """(M,) the sine of each source's angle from the median plane, positive to the left."""
    return unit_vectors(points)[:, 1]


def lateral_rows(data: ResponseSet) -> Ints:
    """The rows whose source is far enough to one side for `on_wrong_side` to judge it."""
    return np.flatnonzero(np.abs(leftward(data.points)) > _LATERAL_FOR_BOTH_CUES)


def on_wrong_side(data: ResponseSet, rows: Ints) -> Mask:
    """(K,) whether the direct sound of each row is both earlier and louder at the far ear."""
    rate, pairs, side = data.sample_rate_hz, data.responses[rows], leftward(data.points)[rows]
    ends = head_response_ends(pairs, rate)
    louder = np.array([ild_db(pair[:, :end]) for pair, end in zip(pairs, ends, strict=True)])
    return np.asarray((itd_s(pairs, rate) * side < 0) & (louder * side < 0))


def far_ear_leads(itds_s: Floats, side: Floats) -> bool:
    """Whether the far ear leads for most lateral sources, from (M,) ITDs and `leftward` sines."""
    lead_s = (itds_s * np.sign(side))[np.abs(side) > _LATERAL_FOR_ONE_CUE]
    return bool(np.sum(lead_s < -_CLEAR_ITD_S) > len(lead_s) / 2)


def near_ear_is_louder(ilds_db: Floats, points: Table) -> bool:
    """Whether the (M,) ILDs, weighted by `leftward`, favour the near ear by over 1 dB a source."""
    return bool(ilds_db @ leftward(points) > len(points))


def is_symmetric(data: ResponseSet) -> bool:
    """Whether each ear's responses are copies of the other's at the mirrored directions.

    A few lateral rows are compared, since no measured pair is equal by chance.
    """
    directions, rows = unit_vectors(data.points), lateral_rows(data)
    for row in rows[:: len(rows) // _COMPARED + 1].tolist():
        pair = data.responses[row]
        twins = np.flatnonzero(directions @ (directions[row] * [1, -1, 1]) > 1 - 1e-6)
        errors = (np.abs(data.responses[twin][::-1] - pair).max() for twin in twins.tolist())
        if not any(error <= 1e-4 * np.abs(pair).max() for error in errors):
            return False
    return bool(len(rows))


def level_votes(data: ResponseSet) -> tuple[float, float]:
    """Two votes of the lateral sources, each from -1 (none agrees) to 1 (all agree).

    The first is on whether the louder ear is the near one, and the second on whether it is the
    later one. In a room only the first 3 ms are compared, which leaves out the reverberation.
    """
    count = round(0.003 * data.sample_rate_hz) + 1

    def signs(block: Floats) -> Floats:
        if not data.traits.by_direction:
            onsets = (int(rough_onsets(np.abs(pair).max(axis=0))) for pair in block)
            block = np.stack([cut(pair, at, count) for pair, at in zip(block, onsets, strict=True)])
        figures = np.stack([np.einsum("mrn,mrn->mr", block, block), np.abs(block).argmax(axis=-1)])
        return np.asarray(np.sign(figures[..., 0] - figures[..., 1]).T)

    side = leftward(data.points)
    lateral = np.abs(side) > _LATERAL_FOR_ONE_CUE
    louder, later = data.collect(signs)[lateral].T
    voters = max(1, len(louder))
    return np.sum(louder * np.sign(side[lateral])) / voters, np.sum(louder * later) / voters
