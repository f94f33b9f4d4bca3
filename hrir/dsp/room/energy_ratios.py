"""How a response's energy divides into early and late: C50, C80, D50, DRR and the centre time.

pyrato takes each from a decay curve. A band's filter delays the sound, by 10 ms at 125 Hz, so the
curves that it gets here are corrected for that.
"""

from dataclasses import dataclass

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.filter_bank import Bank
from hrir.dsp.room.edc import MARGIN, Decays, time_data
from hrir.dsp.room.flags import Flag
from hrir.dsp.samples import block_energies, cut

DIRECT_HALF_WIDTH_S = 0.0025
"""The direct sound lies within this time of the onset. Responses here begin this long before it."""
_SPLITS_MS = {"c50_db": 50, "c80_db": 80, "drr_db": DIRECT_HALF_WIDTH_S * 1000}


@dataclass(frozen=True, eq=False)
class Energies:
    """One response in B bands. Early and late sound are split before they are filtered."""

    steps: Floats
    """(B, T) the energy in each step."""
    earlies: Floats
    """(3, B) the energy before the split of C50, C80 and DRR."""
    late_excess: Floats
    """(3, B) the late part's energy, less the whole response's from the split's step on."""
    off_centre_s: Floats
    """(B,) the sum of energy times its lag behind the middle of its step, over the early sound. It
    corrects the centre time for the steps' coarseness."""


def band_energies(responses: list[Floats], bank: Bank) -> list[Energies]:
    """The energies of several (samples,) responses, filtered together so that threads run well."""
    from scipy.signal import sosfilt

    places, step, lengths = _places(bank), bank.step, np.array([len(each) for each in responses])
    samples = np.arange(places.max() + max(bank.ringing))
    parts = np.array([[cut(each[:at], 0, places.max()) for at in places] for each in responses])
    lags_s = (samples[: places.max() // step * step] % step - step / 2) / bank.rate_hz
    inside, after = samples < lengths[:, None], samples >= (places // step * step)[:, None]
    steps, earlies, excess, off_centre_s = [], [], [], []
    for band, whole in enumerate(bank.filtered(stacked(responses))):
        count = places.max() + bank.ringing[band]
        steps.append(block_energies(whole, step))
        early = sosfilt(bank.sections[band], cut(parts, 0, count))
        whole = cut(whole, 0, count) * inside[:, :count]
        earlies.append(np.einsum("kpn,kpn->kp", early, early))
        off_centre_s.append(np.einsum("kn,n->k", whole[:, : len(lags_s)] ** 2, lags_s))
        # The late sound is the whole less the early, which differ only while the filter rings.
        early *= after[:, :count]
        crossed = np.einsum("kpn,kn->kp", early, whole)
        excess.append(np.einsum("kpn,kpn->kp", early, early) - 2 * crossed)
    own = (np.stack(each, axis=-1) for each in (earlies, excess, off_centre_s))
    return [
        Energies(whole[:, : length // step], *rest)
        for whole, length, *rest in zip(np.stack(steps, axis=1), lengths, *own, strict=True)
    ]


def stacked(responses: list[Floats]) -> Floats:
    """Stack responses as (K, longest). Shorter ones repeat, as zeros would cause slow denormals."""
    return np.array([np.resize(each, max(map(len, responses))) for each in responses])


def ratios(decays: Decays, energies: Energies, bank: Bank) -> tuple[dict[str, Floats], Ints]:
    """(B,) `c50_db`, `c80_db`, `drr_db` and `d50`, and their flags."""
    import pyrato

    firsts = _places(bank) // bank.step
    remaining = cut(decays.curves, 0, firsts.max() + 1)[:, firsts].T
    figures, flags = {}, np.zeros(len(decays.tails), np.uint8)
    for split, (name, split_ms) in enumerate(_SPLITS_MS.items()):
        early, late = energies.earlies[split], remaining[split] + energies.late_excess[split]
        known = (remaining[split] > 0) & (late > MARGIN * decays.doubts)
        # In a dry room, the late sound may be too weak to measure, and D50 all the surer.
        slight = np.isfinite(decays.curves[:, 0]) & (early > MARGIN**2 * decays.doubts)
        late = np.fmax(np.where(remaining[split] > 0, late, 0), decays.tails)
        curves = time_data(np.column_stack([early + late, late]), [0, split_ms / 1000])
        with np.errstate(all="ignore"):
            figures[name] = np.where(known, pyrato.parameters.clarity(curves, split_ms), np.nan)
            if name == "c50_db":
                share = pyrato.parameters.definition(curves, split_ms)
                sure = (known | slight) & (early + late > MARGIN * decays.missed)
                figures["d50"] = np.where(sure, share, np.nan)
                flags |= decays.flagged(~sure)
        flags |= decays.flagged(~known)
    return figures, flags


def centre_times(decays: Decays, energies: Energies, delays_s: Floats) -> tuple[Floats, Ints]:
    """(B,) centre times from the onset, corrected for the filters' `delays_s`, and their flags."""
    import pyrato

    shares = decays.tails / decays.curves[:, 0]
    measured_s = pyrato.parameters.center_time(time_data(decays.curves, decays.times_s))
    measured_s += energies.off_centre_s / decays.curves[:, 0]
    times_s = measured_s + shares * decays.tail_times_s - DIRECT_HALF_WIDTH_S - delays_s
    guessed_s = shares * (decays.ends * decays.step_s + decays.tail_times_s)
    lost_s = decays.lost / decays.curves[:, 0] * (decays.times_s[-1] + decays.lost_times_s)
    known = times_s > MARGIN * np.maximum(guessed_s, lost_s - guessed_s)
    too_fast = times_s + lost_s <= 0
    flags = np.where(too_fast, Flag.TOO_FAST.value, decays.flagged(~known)).astype(np.uint8)
    return np.where(known, times_s, np.nan), flags


def _places(bank: Bank) -> Ints:
    """The samples at which the late sound of each ratio begins."""
    return np.array(
        [round((DIRECT_HALF_WIDTH_S + ms / 1000) * bank.rate_hz) for ms in _SPLITS_MS.values()]
    )
