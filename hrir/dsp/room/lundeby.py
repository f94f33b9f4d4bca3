"""Where a decay meets its noise floor, after Lundeby, Vigran, Bietz and Vorländer (1995).

There are three estimators, because their users need different things:

- `crossing_points` is the published iteration, for the room parameters. It treats all bands at
  once. Where the paper leaves a choice it follows pyrato, and the tests compare the two.
- `knee_of` serves decay extrapolation, which must not mistake the end of a decay for a floor. It
  subtracts the floor before fitting, and also recognises a band that holds only noise.
- `end_of_decay` trims a response whose noise level is already known, and so needs no fit.

`hrir.dsp.quality.decay_length` finds the same point from two measurements, by their difference.
"""

from dataclasses import dataclass

import numpy as np

from hrir.arrays import Floats, Ints, Mask
from hrir.dsp.samples import block_energies

_ABOVE_NOISE_DB = 10  # where a line is fitted down to
_LATE_RANGE_DB = 20  # and over how much, for the late decay
_INTERVAL_DB = 2  # the decay within one average
_SETTLED_S = 0.01
_MOST_ROUNDS = 31
_KNEE_FIT_DB = (8, 45)  # the heights above the floor between which `knee_of` fits the slope


def crossing_points(energies: Floats, step_s: float, bands_hz: Floats) -> Floats:
    """(3, B) the time at which each decay meets its noise, its late decay time, and that noise.

    `energies` are (B, T) and above 0. A band in which no decay stands out has NaN.
    """
    # Summed from the end, so that differences stay exact where the sound is weak.
    to_come = np.cumsum(np.pad(energies, ((0, 0), (0, 1)))[:, ::-1], axis=-1)[:, ::-1]
    found, settled = np.full((3, len(energies)), np.nan), np.zeros(len(energies), bool)
    with np.errstate(all="ignore"):
        noises = energies[:, int(0.9 * energies.shape[-1]) :].mean(axis=-1)
        line, widths, going = _first_guess(to_come, noises, (0.8 / bands_hz + 0.01) / step_s)
        levels_db, times = _averaged(to_come, widths)
        places, counts = np.arange(times.shape[-1]), energies.shape[-1] // widths
        falling = places >= np.nan_to_num(levels_db, nan=-np.inf).argmax(axis=-1)[:, None]
        crossings = (10 * np.log10(noises) - line[0]) / line[1]
        for _ in range(_MOST_ROUNDS):
            quiet = np.fmax(np.round((crossings - _ABOVE_NOISE_DB / line[1]) / widths), 1)
            quiet = np.minimum(quiet, np.round(0.9 * counts)).astype(int)
            noises = (_at(to_come, quiet * widths) - _at(to_come, counts * widths)) / widths
            noises /= counts - quiet
            above_db = levels_db - 10 * np.log10(noises[:, None]) - _ABOVE_NOISE_DB
            first = (falling & (above_db < _LATE_RANGE_DB)).argmax(axis=-1)
            under = (places > first[:, None]) & (above_db < 0)
            late = _line(times, levels_db, first, under.argmax(axis=-1) - 1)
            line = np.where(np.isnan(late[1]), line, late)  # Too few points: the last line stands.
            going &= under.any(axis=-1) & (line[1] < 0)
            before, crossings = crossings, (10 * np.log10(noises) - line[0]) / line[1]
            latest = np.where(going, [crossings * step_s, -60 * step_s / line[1], noises], np.nan)
            found = np.where(settled, found, latest)
            settled |= ~going | (np.abs(crossings - before) * step_s < _SETTLED_S)
            if settled.all():
                break
    return found


def _first_guess(to_come: Floats, noises: Floats, widths: Floats) -> tuple[Floats, Ints, Mask]:
    """A (2, B) line from the peak to the noise, the averaging widths, and which bands decay."""
    levels_db, times = _averaged(to_come, np.round(widths).astype(int))
    first = np.nan_to_num(levels_db, nan=-np.inf).argmax(axis=-1)
    loud = levels_db[:, 1:-1] > 10 * np.log10(noises[:, None]) + _ABOVE_NOISE_DB
    loud &= np.isfinite(levels_db[:, 2:])
    last = (loud * np.arange(loud.shape[-1])).max(axis=-1, initial=0)
    fall_db = _at(levels_db, first) - _at(levels_db, last)
    span = _at(times, last) - _at(times, first)
    line = _line(times, levels_db, first, last)
    chord = _at(levels_db, first) + fall_db / span * _at(times, first), -fall_db / span
    line = np.where(np.isnan(line[1]), chord, line)
    steps = np.round(span * _INTERVAL_DB / fall_db)
    decaying = (last > first) & (fall_db >= 5) & (steps >= 1)
    return line, np.where(decaying, steps, to_come.shape[-1] - 1).astype(int), decaying


def _averaged(to_come: Floats, widths: Ints) -> tuple[Floats, Floats]:
    """(B, K) levels of the means over (B,) `widths`, NaN past the end, and their middles."""
    count = to_come.shape[-1] - 1
    edges = widths[:, None] * np.arange(max(count // widths.min(), 1) + 1)
    sums = -np.diff(np.take_along_axis(to_come, np.minimum(edges, count), axis=-1))
    means = np.where(edges[:, 1:] <= count, sums / widths[:, None], np.nan)
    return 10 * np.log10(means), edges[:, 1:] - widths[:, None] / 2


def _line(times: Floats, levels_db: Floats, first: Ints, stop: Ints) -> Floats:
    """(2, B) the level at time 0 and the slope, from `first` up to `stop`; NaN for one point."""
    places = np.arange(times.shape[-1])
    inside = (places >= first[:, None]) & (places < stop[:, None])
    both = np.where(inside, [times, levels_db], 0)
    means = both.sum(axis=-1) / inside.sum(axis=-1)
    x, y = (both - means[..., None]) * inside
    slopes = (x * y).sum(axis=-1) / (x * x).sum(axis=-1)
    return np.array([means[1] - slopes * means[0], slopes])


def _at(values: Floats, places: Ints) -> Floats:
    return np.asarray(values[np.arange(len(values)), places])


@dataclass(frozen=True)
class Knee:
    """Where a band reaches its floor."""

    at: float
    """The sample at which the decay meets the floor."""
    floor: float
    """The floor's mean square."""
    slope_db: float | None
    """The fall in one sample; None if the band shows no decay to measure."""


def knee_of(band: Floats, block: int) -> Knee | None:
    """Find where a (samples,) band meets its floor, by fitting floor and late decay in turn.

    None if the band is too short to tell, or still decays at its end.
    """
    count = len(band) // block
    if count < 10:
        return None
    power = np.maximum(block_energies(band, block) / block, 1e-300)
    smooth = np.convolve(power, np.ones(5) / 5, "same")
    time, peak = (np.arange(count) + 0.5) * block, int(power.argmax())
    last_fifth = count - count // 5
    floor, knee = float(power[last_fifth:].mean()), None

    def falls_to(height_db: float) -> int:
        under = np.flatnonzero(smooth[peak:] < floor * 10 ** (height_db / 10))
        return peak + int(under[0]) if len(under) else count

    for _ in range(3):
        first, last = max(falls_to(_KNEE_FIT_DB[1]), peak + 2), falls_to(_KNEE_FIT_DB[0])
        if last - first < 4:
            break
        height = 10 * np.log10(np.maximum(power[first:last] / floor - 1, 1))
        slope, intercept = np.polyfit(time[first:last], height, 1)
        if -slope * (last - first) * block < 5:
            break
        # The mean of decibels lies below the decibels of the mean.
        intercept += 10 * np.log10(np.mean(10 ** ((height - slope * time[first:last]) / 10)))
        intercept -= np.mean(height - slope * time[first:last])
        knee = Knee(float(-intercept / slope), floor, float(-slope))
        clear = int((knee.at - 10 / slope) / block)
        if clear >= count:
            return None
        floor = float(power[min(clear, last_fifth) :].mean())
    if knee and knee.slope_db:
        # The end of a decay passes for a floor, but for the fall that goes on within it.
        early, late = np.array_split(power[min(max(int(knee.at / block), 0), count - 2) :], 2)
        fall_db = 10 * np.log10(early.mean() / late.mean())
        return knee if fall_db < max(knee.slope_db * len(late) * block / 2, 3) else None
    # With no slope to go by, a floor shows in a second half that is level.
    if power[count // 2 : last_fifth].mean() > 2 * floor:
        return None
    quiet = falls_to(3) if power[peak] > 10 * floor else 0
    return Knee(quiet * block, floor, None) if quiet < last_fifth else None


def end_of_decay(samples: Floats, noise: Floats, rate: int) -> int:
    """The start of the first 50 ms after the peak in which all channels are within 3 dB of noise.

    `samples` is (channels, length) and `noise` the (channels,) RMS. Gives the length if there is
    none.
    """
    block = rate // 20
    blocks = samples[:, : samples.shape[-1] // block * block].reshape(len(samples), -1, block)
    quiet = ((blocks**2).mean(axis=-1) <= 2 * noise[:, None] ** 2).all(axis=0)
    quiet[: int(np.abs(samples).argmax(axis=-1).min()) // block + 1] = False
    return int(quiet.argmax()) * block if quiet.any() else samples.shape[-1]
