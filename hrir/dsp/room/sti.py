"""The speech transmission index of a response, by the indirect method of IEC 60268-16.

pyrato has it too, but takes a response's noise floor for reverberation, refuses one under 1.6 s,
and is too slow for a grid. The tests compare the two where both apply.
"""

from functools import lru_cache

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.room.edc import Decays

OCTAVES_HZ = (125, 250, 500, 1000, 2000, 4000, 8000)
_MODULATIONS_HZ = np.array([0.63, 0.8, 1, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 8, 10, 12.5])
_WEIGHTS = np.array([0.085, 0.127, 0.230, 0.233, 0.309, 0.224, 0.173])  # for male speech
_REDUNDANCIES = np.array([0.085, 0.078, 0.065, 0.011, 0.047, 0.095])
_MOST_GUESSED = 0.02  # of the index, from the tails that are extrapolated or cut off


def sti(decays: Decays) -> tuple[float, int]:
    """The STI from a response's decays in `OCTAVES_HZ`, and its flags. It is NaN if flagged."""
    unknown = np.isnan(decays.totals)
    if unknown.any():
        return np.nan, int(np.bitwise_or.reduce(decays.flagged(unknown)))
    count = decays.envelopes.shape[-1]
    turns = _turns(decays.step_s, 1 << count.bit_length())
    measured = np.einsum("bt,tm->bm", decays.envelopes, turns[:count])

    def index_with(tails: Floats, times_s: Floats) -> float:
        spread = 1 + 2j * np.pi * _MODULATIONS_HZ * times_s[:, None]
        modulated = measured + tails[:, None] * turns[decays.ends] / spread
        return _index(np.abs(modulated) / (decays.totals - decays.tails + tails)[:, None])

    index = index_with(decays.tails, decays.tail_times_s)
    longest_s = np.where(decays.lost > decays.tails, decays.lost_times_s, decays.tail_times_s)
    for tails in (0 * decays.tails, np.maximum(decays.lost, decays.tails)):
        if abs(index - index_with(tails, longest_s)) > _MOST_GUESSED:
            return np.nan, int(decays.limits[np.argmax(decays.doubts / decays.totals)])
    return index, 0


@lru_cache(maxsize=4)
def _turns(step_s: float, count: int) -> Floats:
    """(count, 14) each modulation's phasor at each step."""
    return np.exp(-2j * np.pi * np.outer(np.arange(count) * step_s, _MODULATIONS_HZ))


def _index(transfers: Floats) -> float:
    """The STI from (7, 14) modulation transfer ratios."""
    kept = np.clip(transfers, 1e-6, 1 - 1e-6)
    apparent_snr_db = np.clip(10 * np.log10(kept / (1 - kept)), -15, 15)
    bands = (apparent_snr_db.mean(axis=-1) + 15) / 30
    return min(float(_WEIGHTS @ bands - _REDUNDANCIES @ np.sqrt(bands[:-1] * bands[1:])), 1.0)
