"""Cues and room parameters of a whole set, worked out block by block."""

from dataclasses import dataclass, replace

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.rooms import FIGURES, LONG_PRE_DELAY_S, Flag, RoomParameters, room_parameters
from hrir.dsp.samples import audible
from hrir.dsp.timing import ild_db, itd_s, onsets
from hrir.sets.response_set import ResponseSet


@dataclass(frozen=True, eq=False)
class Cues:
    """NaN where a response is silent or not a number. Without two ears, ITD and ILD are None."""

    onset_s: Floats
    """(M, R) first arrivals."""
    itd_s: Floats | None
    """(M,) positive when the left ear leads."""
    ild_db: Floats | None
    """(M,) over the whole response; positive when the left ear is louder."""


def cues(data: ResponseSet) -> Cues:
    """Find each response's onset, and the interaural time and level differences.

    Parameters
    ----------
    data : ResponseSet
        M positions and R receivers. Its `delays_s` count towards onsets and ITDs.

    Returns
    -------
    Cues
        `onset_s` is (M, R) in seconds. `itd_s` in seconds and `ild_db` in dB are (M,), positive
        when the left ear leads or is louder, and None without two ears. A response that is
        silent or not a number gives NaN.

    Examples
    --------
    >>> ears = hrir.Receiver("left", (0, 0.09, 0)), hrir.Receiver("right", (0, -0.09, 0))
    >>> impulses = np.zeros((1, 2, 256))
    >>> impulses[0, 0, 40], impulses[0, 1, 64] = 1, 0.5
    >>> found = hrir.cues(hrir.ResponseSet(impulses, 48000, hrir.make_points([(60, 0, 1.5)]), ears))
    >>> print(f"{found.itd_s[0] * 1e6:.0f} µs, {found.ild_db[0]:.0f} dB")
    500 µs, 6 dB
    """
    rate_hz = data.sample_rate_hz
    ears = data.is_binaural
    onset_s = np.empty((len(data), len(data.receivers)))
    itd, ild = np.empty((2, len(data)))
    for rows, block in data.blocks():
        good = audible(block)
        block = np.where(good[..., None], block, 0).astype(float)
        onset_s[rows] = np.where(good, onsets(block, rate_hz) / rate_hz, np.nan)
        if ears:
            itd[rows] = np.where(good.all(axis=1), itd_s(block, rate_hz), np.nan)
            ild[rows] = np.where(good.all(axis=1), ild_db(block), np.nan)
    if data.delays_s is not None:
        onset_s += data.delays_s
        itd += data.delays_s[:, -1] - data.delays_s[:, 0] if ears else 0
    return Cues(onset_s, itd, ild) if ears else Cues(onset_s, None, None)


def room_figures(data: ResponseSet) -> RoomParameters:
    """Work out the room parameters of ISO 3382 for every response, in octave bands.

    Parameters
    ----------
    data : ResponseSet
        M positions and R receivers. Each response is timed from its own onset.

    Returns
    -------
    RoomParameters
        `edt_s`, `t20_s` and `t30_s` in seconds and `c50_db`, `c80_db` and `drr_db` in dB are
        (M, R, B), for the (B,) `bands_hz`. A figure that cannot be trusted is NaN, and `flags`
        says why. `onset_s` is (M, R), and `curves_db` the (M, R, B, T) energy decay curves at
        `curve_times_s`.
    """
    parts = [room_parameters(block, data.sample_rate_hz) for _, block in data.blocks()]
    joined = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in (*FIGURES, "flags", "onset_s", "curves_db")
    }
    if data.delays_s is not None:
        joined["onset_s"] += data.delays_s
        joined["flags"][joined["onset_s"] > LONG_PRE_DELAY_S] |= Flag.PRE_DELAY.value
    return replace(parts[0], **joined)
