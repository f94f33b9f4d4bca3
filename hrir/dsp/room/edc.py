"""Noise-compensated energy decay curves of one response, and the decay times fitted to them.

The curves end where the decay meets the noise, and pyrato fits the times.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from hrir.arrays import Floats, Ints, Mask
from hrir.dsp.filter_bank import Bank
from hrir.dsp.room.flags import Flag
from hrir.dsp.room.lundeby import crossing_points
from hrir.dsp.room.truncation import ending
from hrir.dsp.samples import block_energies

MARGIN = 10
"""A figure needs this many times as much measured energy as extrapolated energy."""

_RANGES_DB = {"EDT": (0, -10), "T20": (-5, -25), "T30": (-5, -35)}
_LEAST_STRAIGHTNESS = 0.9  # r²; below it, a decay has no one slope to report
_MOST_CURVATURE = 0.2  # T30 over T20, less 1; ISO 3382-2 finds over 0.1 far from straight
_LEAST_BANDWIDTH_TIME = 16  # below this product, a decay time is the filter's own
_LOST_MARGIN = 5  # as `MARGIN`, for the most that may have been cut off: that leaves 0.8 dB
_MOST_MOVED = 0.07  # of a decay time, by the most that may have been cut off
_ECHO_STEPS = 10
_LEAST_ECHO = 0.005  # of a band's energy; less moves STI by under 0.01
_BURSTY = 4  # steady noise has a mean of up to twice its median, in the narrowest band
_CLEAR = 100  # with this many times the noise's energy, a level is valid even without a decay


@dataclass(frozen=True, eq=False)
class Decays:
    """One response in B bands and T steps. Where no decay was found, its curve is NaN."""

    step_s: float
    curves: Floats
    """(B, T + 1) the energy that is still to come at each step; NaN after `ends`."""
    ends: Ints
    """(B,) the step at which the decay meets the noise, or the response ends."""
    tails: Floats
    """(B,) the energy after that, extrapolated."""
    tail_times_s: Floats
    """(B,) the time in which the tail's power falls to 1 / e."""
    envelopes: Floats
    """(B, T) each step's energy less the noise, and 0 after `ends`. It is valid for a sound far
    above the noise even if no decay was found."""
    noises: Floats
    """(B,) the noise's energy in a step."""
    limits: Ints
    """(B,) the `Flag` for what ends the decay: the noise, or the response's length."""
    lost: Floats
    """(B,) the most energy that may follow `ends` if the response was cut off; 0 if it was not."""
    lost_times_s: Floats
    """(B,) the time in which that energy's power would fall to 1 / e."""

    @property
    def missed(self) -> Floats:
        """(B,) the `lost` energy, and what was then wrongly subtracted as noise before `ends`."""
        return np.where(self.lost > 0, self.lost + self.noises * self.ends, 0)

    @property
    def doubts(self) -> Floats:
        """(B,) the energy that a figure's own must exceed `MARGIN` times."""
        return np.maximum(self.tails, self.missed * _LOST_MARGIN / MARGIN)

    @property
    def totals(self) -> Floats:
        """(B,) the whole energy; NaN where too much of it is extrapolated."""
        totals = self.envelopes.sum(axis=-1) + self.tails
        return np.where(totals > MARGIN * self.doubts, totals, np.nan)

    @property
    def times_s(self) -> Floats:
        """(T + 1,) of the curves."""
        return np.arange(self.curves.shape[-1]) * self.step_s

    def only(self, kept: Mask) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[kept] for f in fields(self)[1:]})

    def curves_db(self, times_s: Floats) -> Floats:
        """(B, times) from 0 dB."""
        known = np.where(self.curves >= self.lost[:, None], self.curves, np.nan)
        own_s, levels_db = self.times_s, 10 * np.log10(known / known[:, :1])
        return np.array([np.interp(times_s, own_s, each, right=np.nan) for each in levels_db])

    def flagged(self, withheld: Mask) -> Ints:
        """(B,) the `limits` of the bands that lack a figure."""
        return np.asarray(self.limits * withheld, np.uint8)


def time_data(values: Floats, times_s: Any) -> Any:
    """Wrap values and their times as the `pyfar.TimeData` that pyrato takes."""
    import pyfar

    return pyfar.TimeData(values, times_s)


def find_decays(energies: Floats, bank: Bank) -> Decays:
    """Schroeder's integral of (B, T) energies up to the noise, less that noise, plus the tail."""
    step_s, count = bank.step_s, energies.shape[-1]
    # No measurement spans 120 dB, and a computed response's rounding errors are no decay.
    floored = np.maximum(energies, 1e-12 * energies.max(axis=-1, keepdims=True))
    with np.errstate(all="ignore"):
        crossings_s, lates_s, noises = _robust_crossings(floored, bank)
        found = (crossings_s > 2 * step_s) & (lates_s > 0) & np.isfinite(crossings_s + lates_s)
        crossings = np.where(found, crossings_s / step_s, count)
        past_echoes, floors = _late_echoes(energies, crossings)
        noises = np.where(past_echoes > 0, floors, noises)
        crossings = np.maximum(crossings, past_echoes)
        ends = np.minimum(crossings, count).round().astype(int)
        tail_times_s = np.where(found, lates_s / (6 * np.log(10)), step_s)
        per_step = step_s / tail_times_s
        tails = noises / per_step * np.exp(np.minimum(per_step * (crossings - ends), 50))
        settled = np.where(found, ends + 2 / per_step, 0).astype(int)
        end = ending(floored, ends, settled, bank)
    fifth = max(count // 5, 1)
    before, last = (
        energies[:, -2 * fifth : -fifth].mean(axis=-1),
        energies[:, -fifth:].mean(axis=-1),
    )
    falling = before > 1.5 * last
    clear = energies.sum(axis=-1) > _CLEAR * count * last
    tails = np.where(found, tails, np.where(clear, 0, np.nan))
    strays = _stray_energies(energies, ends, bank)
    spoilt = strays > _LEAST_ECHO * energies.sum(axis=-1)
    tails = np.where(spoilt, np.nan, np.maximum(tails, strays))
    found &= ~spoilt
    noises = np.where(found, noises, last) * (spoilt | ~falling)
    cut = ~end.level & ~spoilt
    limits = np.where(cut, Flag.CUT_SHORT.value, Flag.NOISE.value).astype(np.uint8)

    steps = np.arange(count + 1)
    envelopes = (energies - noises[:, None]) * (steps[:-1] < ends[:, None])
    curves = np.cumsum(np.column_stack([envelopes, tails])[:, ::-1], axis=-1)[:, ::-1]
    curves = np.maximum(curves, tails[:, None])
    curves[(steps > ends[:, None]) | ~found[:, None]] = np.nan
    return Decays(
        step_s,
        curves,
        ends,
        tails,
        tail_times_s,
        envelopes,
        noises,
        limits,
        end.lost,
        end.lost_times_s,
    )


def _robust_crossings(energies: Floats, bank: Bank) -> Floats:
    """`crossing_points`, repeated without any late burst that was taken for the noise floor."""
    found = crossing_points(energies, bank.step_s, bank.bands_hz)
    count = energies.shape[-1]
    blocks = block_energies(np.sqrt(energies[:, count // 2 :]), _ECHO_STEPS) / _ECHO_STEPS
    floors = np.median(blocks, axis=-1)[:, None]
    if not (bursty := found[2] > _BURSTY * floors[:, 0]).any():
        return found
    # The burst begins where the decay has first come down to the floor, or later.
    down = np.maximum.accumulate(energies < floors, axis=-1)
    down &= np.arange(count) * bank.step_s > found[0][:, None]
    calm = np.where(down & (energies > MARGIN * floors), floors, energies)
    found[:, bursty] = crossing_points(calm[bursty], bank.step_s, bank.bands_hz[bursty])
    return found


def _late_echoes(energies: Floats, crossings: Floats) -> tuple[Ints, Floats]:
    """(B,) the step by which echoes after the `crossings` are over, or 0; and the noise's median.

    An echo comes in most bands at once. A noise during a sweep does not, and stays left out.
    """
    count = energies.shape[-1] // _ECHO_STEPS
    blocks = energies[:, : count * _ECHO_STEPS].reshape(-1, count, _ECHO_STEPS).sum(axis=-1)
    floors = np.median(blocks[:, count // 2 :], axis=-1)
    loud = blocks > MARGIN * floors[:, None]
    least = _LEAST_ECHO * energies.sum(axis=-1)
    # Neighbouring filters pass a little of anything, and the low ones deliver it later.
    strong = loud & (blocks > least[:, None] / 5)
    common = np.convolve(strong.mean(axis=0) >= 0.5, np.ones(5))[:count] > 0
    stops = np.arange(1, count + 1) * _ECHO_STEPS
    echoes = loud & common & (stops - _ECHO_STEPS >= crossings[:, None])
    weighty = (blocks * echoes).sum(axis=-1) > least
    return weighty * (echoes * (stops + 2 * _ECHO_STEPS)).max(axis=-1), floors / _ECHO_STEPS


def _stray_energies(energies: Floats, ends: Ints, bank: Bank) -> Floats:
    """(B,) the energy of bursts that rise out of a band's decay while most bands do not.

    A knock during a sweep becomes such a burst, and hides the room's decay in that band.
    """
    count = energies.shape[-1] // _ECHO_STEPS
    blocks = energies[:, : count * _ECHO_STEPS].reshape(-1, count, _ECHO_STEPS).sum(axis=-1)
    to_come = np.cumsum(np.pad(blocks, ((0, 0), (0, 1)))[:, ::-1], axis=-1)[:, ::-1]
    # A narrow band's own level swings, unless it is averaged for long.
    widths = np.maximum(np.ceil(12 / bank.widths_hz / (bank.step_s * _ECHO_STEPS)), 3).astype(int)
    stops = np.arange(count) + widths[:, None]
    sums = to_come[:, :-1] - np.take_along_axis(to_come, np.minimum(stops, count), axis=-1)
    risen = sums > MARGIN * np.minimum.accumulate(sums, axis=-1) + 1e-12 * to_come[:, :1]
    # Other bands' filters pass a little of it.
    shares = sums * risen / (to_come[:, :1] + 1e-300)
    common = (shares > shares.max(axis=0) / 100).mean(axis=0) >= 0.5
    risen &= np.convolve(common, np.ones(11))[5 : count + 5] == 0
    risen &= np.arange(count) * _ECHO_STEPS < ends[:, None]
    return np.asarray((blocks * risen).sum(axis=-1))


def decay_times(decays: Decays, bank: Bank) -> tuple[dict[str, Floats], Ints]:
    """(B,) `edt_s`, `t20_s` and `t30_s`, and their flags."""
    import pyrato

    curves = decays.curves[:, : decays.ends.max() + 1] / decays.curves[:, :1]
    curves_db, steps_s = 10 * np.log10(curves), decays.times_s[: curves.shape[-1]]
    figures, flags = {}, np.zeros(len(curves), np.uint8)
    for name, (top_db, bottom_db) in _RANGES_DB.items():
        inside = (curves_db <= top_db - 0.1) & (curves_db >= bottom_db)
        bottoms = 10 ** (bottom_db / 10) * decays.curves[:, 0]
        reached = bottoms >= np.maximum(MARGIN * decays.tails, decays.lost)
        times_s = np.full(len(curves), np.nan)
        with np.errstate(all="ignore"):
            reached &= ~_hangs_on_the_end(decays, top_db, bottom_db)
            fitted = reached & (inside.sum(axis=-1) >= 5)
            if fitted.any():
                data = time_data(curves[fitted], steps_s)
                times_s[fitted] = pyrato.parameters.reverberation_time_linear_regression(data, name)
            straight = name == "EDT" or _line(curves_db, inside)[1] > _LEAST_STRAIGHTNESS
        slow = np.isfinite(times_s) & (times_s * bank.widths_hz > _LEAST_BANDWIDTH_TIME)
        flags |= decays.flagged(~reached)
        flags[reached & ~slow] |= Flag.TOO_FAST.value
        flags[slow & ~np.asarray(straight)] |= Flag.UNEVEN.value
        figures[f"{name.lower()}_s"] = np.where(slow & straight, times_s, np.nan)
    flags[np.abs(figures["t30_s"] / figures["t20_s"] - 1) > _MOST_CURVATURE] |= Flag.UNEVEN.value
    return figures, flags


def _hangs_on_the_end(decays: Decays, top_db: float, bottom_db: float) -> Mask:
    """(B,) where the slope would be another with no tail, or with all that may have been lost.

    Where the direct sound takes up most of the range, a little energy moves the fit a long way.
    """
    moved, cut = np.zeros(len(decays.lost), bool), decays.lost > 0
    if not cut.any():
        return moved
    decays = decays.only(cut)
    steps = np.arange(decays.ends.max() + 1)
    own = decays.curves[:, : len(steps)]
    least = own - decays.tails[:, None]
    subtracted = decays.noises[:, None] * (decays.ends[:, None] - steps)
    most = least + subtracted + np.maximum(decays.lost, decays.tails)[:, None]
    curves = np.array([own, least, most])
    curves_db = np.nan_to_num(10 * np.log10(curves / curves[..., :1]), nan=-np.inf, neginf=-np.inf)
    # pyrato fits between the steps that are nearest to the range's ends, and lowers EDT's a little.
    levels_db = np.array([top_db, bottom_db]) - 0.1 * (top_db == 0)
    first, stop = (
        np.abs(curves_db - level_db).argmin(axis=-1)[..., None] for level_db in levels_db
    )
    slopes = _line(curves_db, (steps >= first) & (steps < stop))[0]
    moved[cut] = (np.abs(slopes[0] / slopes[1:] - 1) > _MOST_MOVED).any(axis=0)
    return moved


def _line(curves_db: Floats, inside: Mask) -> tuple[Floats, Floats]:
    """The slope and r² of the line through the points of (..., T) curves that are `inside`."""
    both = np.where(inside, np.broadcast_arrays(np.arange(inside.shape[-1]), curves_db), 0)
    x, y = (both - (both.sum(axis=-1) / inside.sum(axis=-1))[..., None]) * inside
    slopes = (x * y).sum(axis=-1) / (x * x).sum(axis=-1)
    return slopes, slopes * (x * y).sum(axis=-1) / (y * y).sum(axis=-1)
