"""The directions that OpenAL Soft's makemhr takes from a SOFA file, and a grid that it takes whole.

It wants rings at even steps from the top pole to below the horizon, each with evenly spaced
azimuths from 0. It finds the densest such layout in a file, and passes over what is left.
"""

import math

import numpy as np

from hrir.arrays import Floats, Ints, Mask
from hrir.geometry.frames import wrap
from hrir.geometry.samplings import rings

RATES_HZ = (32_000, 96_000)
SAMPLES = (64, 65_536)
"""The least and greatest length: makemhr's default truncation window and FFT size."""
DISTANCES_M = (0.05, 2.5)
"""The range of distances that OpenAL Soft loads. makemhr itself does not check it."""

_WITHIN_DEG, _WITHIN_M = 0.1, 0.001
_FEWEST, _MOST = 5, 255
"""Limits on the number of azimuths in a ring, and of elevation steps from pole to pole."""
_HELD_DEG = 0.09
_STEPS = range(6, 91)


def directions_used(sources: Floats) -> int:
    """Count the (M, 3) spherical positions that makemhr would use; 0 if it refuses the set."""
    used = 0
    for distance_m in _levels(sources[:, 2], _WITHIN_M):
        count = _used_of_sphere(sources[np.abs(sources[:, 2] - distance_m) <= _WITHIN_M, :2])
        if count is None:
            break
        used += count
    return used


def grid_for(measured: Floats) -> Floats:
    """Choose a (K, 2) full-sphere grid for makemhr that includes many of the (M, 2) `measured`."""
    spacing_deg = float(np.clip(math.sqrt(41_253 / len(measured)), 4, 15))
    grids = [_grid(measured, n, spacing_deg) for n in _STEPS if 180 / n <= spacing_deg + 0.5]
    counts = max(grids, key=lambda grid: grid[0])[1]
    return rings({each: np.arange(count) * 360 / count for each, count in counts.items()})


def _grid(measured: Floats, steps: int, spacing_deg: float) -> tuple[float, dict[float, int]]:
    """Find the best grid with this many elevation steps: its score, and each ring's size."""
    # A grid may grow by so many directions to hold one more that was measured.
    worth = max(5, 3000 / len(measured))
    merit, counts = 0.0, {-90.0: 1}
    for elevation in (np.arange(1, steps) * 180 / steps - 90).tolist():
        fewest = max(6, math.ceil(360 * math.cos(math.radians(elevation)) / spacing_deg - 1e-9))
        choices = np.arange(fewest + fewest % 2, _MOST + 1)
        near = measured[np.abs(measured[:, 1] - elevation) < _HELD_DEG]
        off_deg = np.hypot(_off_step(near[:, 0], 360 / choices[:, None]), near[:, 1] - elevation)
        merits = worth * (off_deg < _HELD_DEG).sum(axis=1) - choices
        merit, counts[elevation] = merit + merits.max(), int(choices[merits.argmax()])
    return merit, counts | {90.0: 1}


def _used_of_sphere(directions: Floats) -> int | None:
    """Count the (M, 2) directions at one distance that makemhr would use.

    None means that makemhr stops at this distance, and so ignores the farther ones too.
    """
    elevations = _levels(directions[:, 1], _WITHIN_DEG)
    counts = np.array([_ring_count(directions, each) for each in elevations])
    elevations, counts = elevations[counts > 0], counts[counts > 0]
    if len(elevations) < _FEWEST:
        return 0
    depths = elevations[-1] - elevations
    for steps in range(_MOST, _FEWEST - 1, -1):
        step = 180 / steps
        on_step = _off_step(depths, step) <= _WITHIN_DEG
        fits = steps <= math.ceil(180 / depths[-2])
        if fits and _has_every_step(depths, on_step, step, depths[0] + _WITHIN_DEG):
            reaches = elevations[-1] > 90 - _WITHIN_DEG and elevations[on_step][0] < 0
            return int(counts[on_step].sum()) if reaches else None
    return 0


def _ring_count(directions: Floats, elevation: float) -> int:
    """Count the largest evenly spaced subset of a ring's azimuths; 0 if makemhr skips the ring."""
    ring = directions[np.abs(directions[:, 1] - elevation) <= _WITHIN_DEG, 0]
    if abs(elevation) > 89.999:
        return 1
    azimuths = _levels(ring, _WITHIN_DEG)
    for count in range(min(len(azimuths), _MOST), _FEWEST - 1, -1):
        on_step = _off_step(azimuths, 360 / count) <= _WITHIN_DEG
        if _has_every_step(azimuths, on_step, 360 / count, 359.5):
            return count
    return 0


def _has_every_step(values: Floats, on_step: Mask, step: float, end: float) -> bool:
    """Whether the `values` that are `on_step` have each multiple of `step` from 0 to `end`."""
    multiples: Ints = np.rint(values[on_step] / step).astype(int)
    return bool(np.isin(np.arange(int(end / step) + 1), multiples).all())


def _off_step(angles_deg: Floats, step_deg: Floats | float) -> Floats:
    """How far each angle is from the nearest multiple of the step."""
    return np.asarray(np.abs(wrap(angles_deg * 360 / step_deg)) * step_deg / 360)


def _levels(values: Floats, within: float) -> Floats:
    """Sort the values, and drop each that lies `within` the last one kept."""
    found: list[float] = []
    for value in np.unique(values).tolist():
        if not found or value - found[-1] > within:
            found.append(value)
    return np.array(found)
