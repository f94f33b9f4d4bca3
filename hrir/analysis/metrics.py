"""Cues and room parameters of a whole set, worked out block by block."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hrir.analysis.strength import free_field_levels_db
from hrir.arrays import Floats
from hrir.dsp.filter_bank import Bands, filter_bank
from hrir.dsp.onsets import ild_db, itd_s, onsets
from hrir.dsp.room.parameters import Flag, RoomParameters, fill
from hrir.dsp.samples import audible
from hrir.errors import warn
from hrir.sets import origins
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


def room_figures(
    data: ResponseSet,
    *,
    bands: Bands = "octave",
    reference: ResponseSet | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> RoomParameters:
    """Work out the room parameters of ISO 3382 for every response.

    Parameters
    ----------
    data : ResponseSet
        M positions and R receivers. Each response is timed from its own onset.
    bands : {"octave", "third"}
        Octaves from 63 Hz, or third octaves from 50 Hz.
    reference : ResponseSet, optional
        The `measured` set of a free-field reference, with the same speakers, microphones and
        gains, for the strength. A set that was processed with a reference needs none.
    progress : callable, optional
        Called with the number of responses that are done, and their total.

    Returns
    -------
    RoomParameters
        `edt_s`, `t20_s`, `t30_s` and `ts_s` in seconds, `c50_db`, `c80_db`, `drr_db`, `level_db`
        and `strength_db` in dB, and `d50`, `iacc_early` and `iacc_late` from 0 to 1 are (M, R, B),
        for the (B,) `bands_hz`. `sti` and `onset_s` are (M, R). A figure that cannot be trusted is
        NaN, and `flags` or `sti_flags` says why. `curves_db` is the (M, R, B, T) energy decay
        curves at `curve_times_s`.

    Raises
    ------
    InputError
        If `bands` is unknown, or the reference does not fit the set.
    """
    found = RoomParameters.withheld(data.responses.shape, data.sample_rate_hz, bands)
    if made := np.count_nonzero(origins.numbers_of(data)):
        warn(
            f"{made} of {len(data)} directions were not measured, and repeat a neighbour's room, "
            "so means and spreads are biased. Analyse the set that this one was made from."
        )
    bank = filter_bank(data.sample_rate_hz, bands)
    free_field_db = free_field_levels_db(data, reference, bank)
    delays_s = np.zeros(found.onset_s.shape) if data.delays_s is None else data.delays_s
    ears, done = data.is_binaural and data.traits.in_room, 0
    for rows, block in data.blocks():
        for count in fill(found.rows(rows), block, bank, delays_s[rows], ears):
            done += count
            if progress:
                progress(done, found.onset_s.size)
    if free_field_db is not None:
        found.strength_db[:] = found.level_db - free_field_db
        found.flags[np.broadcast_to(np.isnan(free_field_db), found.flags.shape)] |= (
            Flag.REFERENCE.value
        )
    return found
