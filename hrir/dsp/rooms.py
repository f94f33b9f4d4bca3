"""Room acoustic parameters per octave, after ISO 3382-1.

pyfar designs the filters; pyrato finds where the decay meets the noise (Lundeby's method) and
fits the decay times. Both work on energies in 1 ms steps here, which makes large sets quick.
"""

import enum
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.samples import audible, block_energies, cut
from hrir.dsp.timing import onsets
from hrir.errors import require_within

OCTAVES_HZ = (63, 125, 250, 500, 1000, 2000, 4000, 8000, 16000)
FIGURES = ("edt_s", "t20_s", "t30_s", "c50_db", "c80_db", "drr_db")
CURVE_POINTS = 200
DIRECT_S = 0.0025  # on each side of the onset
LONG_PRE_DELAY_S = 0.1  # 34 m of air

_RANGES_DB = {"EDT": (0, -10), "T20": (-5, -25), "T30": (-5, -35)}
_SPLITS_S = (0.05, 0.08, DIRECT_S)
_MARGIN = 10  # what is measured holds ten times the energy of the tail that is extrapolated
_LEAST_STRAIGHTNESS = 0.9  # r²; below it, a decay has no one slope to report
_MOST_CURVATURE = 0.2  # T30 over T20, less 1; ISO 3382-2 finds over 0.1 far from straight
_LEAST_BANDWIDTH_TIME = 16  # below this product, a decay time is the filter's own


class Flag(enum.IntFlag):
    """Why a band lacks figures, or what to know about those it has."""

    NO_SIGNAL = enum.auto()
    """Silence, or samples that are not numbers."""
    NOISE = enum.auto()
    """The noise floor is too high for at least one figure."""
    CUT_SHORT = enum.auto()
    """The response ends too early for at least one figure."""
    TOO_FAST = enum.auto()
    """A decay is too quick for the octave filter, as when the direct sound dominates."""
    UNEVEN = enum.auto()
    """T20 and T30 differ by over 20%; where no line fits at all, they are left out."""
    PRE_DELAY = enum.auto()
    """The sound starts after more than 0.1 s. That was removed, and the figures stand."""


@dataclass(frozen=True, eq=False)
class RoomParameters:
    """Figures and flags are (..., B), for B octaves. A figure that cannot be trusted is NaN."""

    bands_hz: Floats
    edt_s: Floats
    t20_s: Floats
    t30_s: Floats
    c50_db: Floats
    c80_db: Floats
    drr_db: Floats
    """What arrives within 2.5 ms of the onset, against the rest."""
    flags: Ints
    """`Flag` bits; `flag_names` spells them."""
    onset_s: Floats
    """(...,) the pre-delay that was removed."""
    curve_times_s: Floats
    """(T,) from the onset."""
    curves_db: Floats
    """(..., B, T) energy decay curves from 0 dB; NaN once they are in the noise."""


def flag_names(flags: int) -> list[str]:
    return [str(flag.name).lower() for flag in Flag(int(flags))]


def room_parameters(responses: Floats, sample_rate_hz: float) -> RoomParameters:
    """The parameters of (..., samples) responses, in the octaves that lie below Nyquist.

    Each response is timed from its own onset. Early and late sound are split before filtering,
    so that a filter's delay does not move energy from one to the other.
    """
    require_within("The sample rate", sample_rate_hz, 1000, 1e7, "Hz")
    bands_hz, filters = _octaves(sample_rate_hz)
    shape, samples = responses.shape[:-1], responses.shape[-1]
    times_s = np.linspace(0, samples / sample_rate_hz, CURVE_POINTS)
    figures = np.full((*shape, len(bands_hz), len(FIGURES)), np.nan)
    flags = np.zeros((*shape, len(bands_hz)), np.uint8)
    curves_db = np.full((*flags.shape, CURVE_POINTS), np.nan, np.float32)
    onset_s = np.full(shape, np.nan)
    for index in np.ndindex(shape):
        if not audible(responses[index]):
            flags[index] = Flag.NO_SIGNAL
            continue
        response = np.trim_zeros(responses[index].astype(float), "b")
        response /= np.abs(response).max()
        onset = float(onsets(response, sample_rate_hz))
        onset_s[index] = onset / sample_rate_hz
        start = round(onset) - round(DIRECT_S * sample_rate_hz)
        response = _without_fade(cut(response, start, len(response) - start))
        if fault := _fault(response, sample_rate_hz):
            flags[index] = fault
            continue
        for band, (sos, hz) in enumerate(zip(filters, bands_hz, strict=True)):
            at = (*index, band)
            found = _band(response, sample_rate_hz, sos, hz, times_s)
            figures[at], flags[at], curves_db[at] = found
    flags[onset_s > LONG_PRE_DELAY_S] |= Flag.PRE_DELAY.value
    named = dict(zip(FIGURES, np.moveaxis(figures, -1, 0), strict=True))
    named.update(flags=flags, onset_s=onset_s, curve_times_s=times_s, curves_db=curves_db)
    return RoomParameters(bands_hz.copy(), **named)


@cache
def _octaves(rate_hz: float) -> tuple[Floats, Floats]:
    """(B,) nominal frequencies and (B, 4, 6) second-order sections."""
    import pyfar

    bands_hz = np.array([hz for hz in OCTAVES_HZ if hz * 2**0.5 < rate_hz / 2], float)
    with warnings.catch_warnings(action="ignore"):
        bank = pyfar.dsp.filter.fractional_octave_bands(
            None, 1, sampling_rate=rate_hz, frequency_range=bands_hz[[0, -1]], order=4
        )
    return bands_hz, np.array(bank.coefficients)


def _without_fade(response: Floats) -> Floats:
    """Drop an end that falls away below the trend: it would pass for a low noise floor."""
    from scipy.stats import theilslopes

    step = len(response) // 40
    if step < 16:
        return response
    levels_db = 10 * np.log10(block_energies(response, step)[:40] + 1e-300)
    blocks = np.arange(40)
    slope, start, *_ = theilslopes(levels_db[12:28], blocks[12:28], method="joint")
    last = np.flatnonzero(levels_db >= start + slope * blocks - 1.5)[-1]
    return response if last == 39 else response[: (last + 1) * step]


def _fault(response: Floats, rate_hz: float) -> Flag:
    """What rules out every band: hardly any length, or an end as loud as an onset."""
    if len(response) < 0.05 * rate_hz:
        return Flag.CUT_SHORT
    tenth = len(response) // 10
    if np.abs(response[-tenth:]).max() < 0.1:
        return Flag(0)
    return _limit(block_energies(response, tenth))


def _limit(energies: Floats) -> Flag:
    """What ends a decay: the response's length if it still falls there, and otherwise noise."""
    fifth = max(len(energies) // 5, 1)
    falling = energies[-2 * fifth : -fifth].sum() > 1.5 * energies[-fifth:].sum()
    return Flag.CUT_SHORT if falling else Flag.NOISE


def _band(
    response: Floats, rate_hz: float, sos: Floats, band_hz: float, times_s: Floats
) -> tuple[Floats, Flag, Floats]:
    """One octave's `FIGURES`, flags and decay curve. The onset is `DIRECT_S` into `response`."""
    from scipy.signal import sosfilt

    step = round(rate_hz / 1000)
    step_s = step / rate_hz
    band = sosfilt(sos, response)
    energies = block_energies(band, step)
    limit = _limit(energies)
    figures = np.full(len(FIGURES), np.nan)
    curve = _decay_curve(energies, step_s, band_hz, limit is Flag.NOISE)
    if curve is None:
        return figures, limit, np.full(len(times_s), np.nan)
    figures[:3], flags = _decay_times(curve / curve[0], step_s, band_hz, limit)
    for place, split_s in enumerate(_SPLITS_S, 3):
        split = round((DIRECT_S + split_s) * rate_hz)
        first, ringing = split // step, round(30 / band_hz * rate_hz)
        early = sosfilt(sos, cut(response[:split], 0, split + ringing))
        # The late sound is the whole less the early, which differ only while the filter rings.
        both, spill = cut(band, 0, len(early))[first * step :], early[first * step :]
        late = curve[first] + spill @ (spill - 2 * both) if first < len(curve) else 0
        if late > _MARGIN * curve[-1]:
            figures[place] = 10 * np.log10(early @ early / late)
        else:
            flags |= limit
    curve_times_s = np.arange(len(curve)) * step_s - DIRECT_S
    curve_db = 10 * np.log10(curve / curve[0])
    return figures, flags, np.interp(times_s, curve_times_s, curve_db, right=np.nan)


def _decay_curve(energies: Floats, step_s: float, band_hz: float, noisy: bool) -> Floats | None:
    """Schroeder's integral up to the noise, less that noise. Its last value is the lost tail."""
    import pyfar
    import pyrato

    # No measurement spans 120 dB, and a computed response's rounding errors are no decay.
    floor = 1e-12 * energies.max()
    data = pyfar.TimeData(np.maximum(energies, floor), np.arange(len(energies)) * step_s)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            found = pyrato.edc.intersection_time_lundeby(data, float(band_hz), is_energy=True)
    except (ValueError, IndexError, ArithmeticError):  # all are its ways of finding no decay
        return None
    crossing_s, late_s, noise = (float(each[0]) for each in found)
    if not (2 * step_s < crossing_s < np.inf and 0 < late_s < np.inf):
        return None
    end = min(round(crossing_s / step_s), len(energies))
    per_step = 6 * np.log(10) * step_s / late_s
    tail = noise / per_step * np.exp(min(per_step * (crossing_s / step_s - end), 50))
    kept = np.append(energies[:end] - noise * noisy, tail)
    return np.asarray(np.maximum(np.cumsum(kept[::-1])[::-1], tail))


def _decay_times(curve: Floats, step_s: float, band_hz: float, limit: Flag) -> tuple[Floats, Flag]:
    """EDT, T20 and T30 of a decay curve that starts at 1."""
    import pyfar
    import pyrato

    data = pyfar.TimeData(curve, np.arange(len(curve)) * step_s)
    curve_db = 10 * np.log10(curve)
    times_s, flags = np.full(len(_RANGES_DB), np.nan), Flag(0)
    for place, (name, (top_db, bottom_db)) in enumerate(_RANGES_DB.items()):
        inside = np.flatnonzero((curve_db <= top_db - 0.1) & (curve_db >= bottom_db))
        if 10 ** (bottom_db / 10) < _MARGIN * curve[-1]:
            flags |= limit
        elif len(inside) < 5:
            flags |= Flag.TOO_FAST
        else:
            with np.errstate(all="ignore"):
                time_s = pyrato.parameters.reverberation_time_linear_regression(data, name).item()
                straightness = np.corrcoef(inside, curve_db[inside])[0, 1] ** 2
            if not _LEAST_BANDWIDTH_TIME < time_s * band_hz / 2**0.5 < np.inf:
                flags |= Flag.TOO_FAST
            elif name != "EDT" and not straightness > _LEAST_STRAIGHTNESS:
                flags |= Flag.UNEVEN
            else:
                times_s[place] = time_s
    if abs(times_s[2] / times_s[1] - 1) > _MOST_CURVATURE:
        flags |= Flag.UNEVEN
    return times_s, flags
