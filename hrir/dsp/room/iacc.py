"""The interaural cross-correlation of a room's early and late sound, after ISO 3382-1."""

from functools import lru_cache

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.filter_bank import Bank
from hrir.dsp.room.edc import MARGIN, Decays
from hrir.dsp.room.energy_ratios import DIRECT_HALF_WIDTH_S
from hrir.dsp.samples import cut

EARLY_S = 0.08
LONGEST_LAG_S = 0.001
_MOST_NOISE = 0.02  # of a part's energy; noise that the ears do not share lowers IACC by as much
_LATE_RANGE = 1e-3  # what follows this share of the late energy adds only noise
_REACH = 24  # samples on each side, to interpolate between lags
_FINE = 16  # lags in a sample


def early_and_late(
    ears: Floats, bank: Bank, decays: tuple[Decays, Decays]
) -> tuple[Floats, Floats, Ints]:
    """(B,) early and late IACC, and their flags, of (2, samples) from 2.5 ms before the onset.

    As for clarity, the sound is split before it is filtered. The late part ends where either ear's
    decay meets the noise.
    """
    split = round((DIRECT_HALF_WIDTH_S + EARLY_S) * bank.rate_hz)
    first = split // bank.step
    ends = np.min([each.ends for each in decays], axis=0)
    lates = [cut(each.curves, first, 1) for each in decays]
    wanted = [(decays[ear].curves > _LATE_RANGE * lates[ear]).sum(axis=-1) for ear in (0, 1)]
    ends = np.minimum(ends, np.max(wanted, axis=0))

    flags, known = np.zeros(len(ends), np.uint8), np.ones((2, len(ends)), bool)
    for each, late in zip(decays, lates, strict=True):
        early = each.envelopes[:, :first].sum(axis=-1)
        whole = np.isfinite(each.totals) & (each.envelopes.shape[-1] >= first)
        left_out = np.maximum(each.curves[np.arange(len(ends)), ends], each.doubts)
        own = np.array(
            [
                whole & (first * each.noises < _MOST_NOISE * early),
                (late[:, 0] > MARGIN * left_out)
                & ((ends - first) * each.noises < _MOST_NOISE * late[:, 0]),
            ]
        )
        known &= own
        flags |= each.flagged(~(own[0] & own[1]))

    found = np.full(known.shape, np.nan)
    for part, band in np.argwhere(known):
        piece = ears[:, split : ends[band] * bank.step] if part else ears[:, :split]
        found[part, band] = _iacc(piece, bank, band)
    return found[0], found[1], flags


def _iacc(ears: Floats, bank: Bank, band: int) -> float:
    """The greatest normalised correlation of (2, samples) in one band, also between samples."""
    from scipy.signal import sosfilt

    left, right = sosfilt(bank.sections[band], cut(ears, 0, ears.shape[-1] + bank.ringing[band]))
    between = _interpolation(bank.rate_hz)
    most = between.shape[-1] // 2
    correlation = np.correlate(cut(left, -most, len(left) + 2 * most), right)
    return min(
        float(np.abs(between @ correlation).max() / np.sqrt(left @ left * (right @ right))), 1
    )


@lru_cache(maxsize=4)
def _interpolation(rate_hz: float) -> Floats:
    """(fine lags, whole lags) Lanczos weights."""
    longest = LONGEST_LAG_S * rate_hz
    most = int(longest) + _REACH
    fine = np.linspace(-longest, longest, 2 * round(longest * _FINE) + 1)
    apart = fine[:, None] - np.arange(-most, most + 1)
    return np.asarray(np.sinc(apart) * np.sinc(apart / _REACH) * (np.abs(apart) < _REACH))
