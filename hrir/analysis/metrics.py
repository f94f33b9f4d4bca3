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
    """When sound arrives and how the ears differ, including delays that are held apart."""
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
    """The room parameters of every response, with (M, R) as their first axes."""
    parts = [room_parameters(block, data.sample_rate_hz) for _, block in data.blocks()]
    joined = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in (*FIGURES, "flags", "onset_s", "curves_db")
    }
    if data.delays_s is not None:
        joined["onset_s"] += data.delays_s
        joined["flags"][joined["onset_s"] > LONG_PRE_DELAY_S] |= Flag.PRE_DELAY.value
    return replace(parts[0], **joined)
