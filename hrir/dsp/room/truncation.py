"""Whether a response ends in noise or while the room still sounds, and what it may then have lost.

Lundeby's method takes the end of any response for noise. After a strong direct sound, the start of
a slow decay passes for such a floor. Here a floor is only believed if it measurably falls more
slowly than the room could. What can be measured follows from the scatter of band-limited noise: its
energy in a bandwidth B and a time T has a relative variance of 1 / BT.

Rates are those of the energy, in nepers per second: 13.8 over the reverberation time.
"""

from dataclasses import dataclass

import numpy as np

from hrir.arrays import Floats, Ints, Mask
from hrir.dsp.filter_bank import Bank

_SLOWEST_RATE = 6 * np.log(10) / 10  # a cathedral's reverberation time of 10 s
_DEVIATIONS = 2.5
_MIDDLE_HZ = (400, 5000)  # bands that are wide enough to tell the room's rate for the others
_EARLY_STEPS = slice(10, 50)  # reverberation without the direct sound
_LATE_STEPS = 80  # before this, single reflections rule and say little of the decay
_EARLY_EXCESS = 10  # early reflections may lie this many times above the later decay's line
_SHORTEST_S = 0.01  # a mean over less than this is that of a few reflections
_BURST = 10  # times the median; noise seldom exceeds it
_SPREAD = 2.5  # no band decays this many times more slowly than the middle ones


@dataclass(frozen=True, eq=False)
class Ending:
    """How one response ends, in B bands."""

    level: Mask
    """(B,) where it ends in steady noise. Elsewhere it may have been cut off."""
    lost: Floats
    """(B,) the most energy that the room may have had after the decay's apparent end."""
    lost_times_s: Floats
    """(B,) the time in which that energy's power would fall to 1 / e."""


def ending(energies: Floats, ends: Ints, settled: Ints, bank: Bank) -> Ending:
    """Judge (B, T) energies above 0, whose decays seem to meet a floor at the (B,) steps `ends`.

    From the (B,) steps `settled` on, nothing but that floor should be left.
    """
    count, step_s = energies.shape[-1], bank.step_s
    third = count // 3
    late = min(max(third, _LATE_STEPS), count - 2)
    rates, errors, _ = _fall(energies, np.full(len(ends), late), bank.widths_hz, step_s)
    # A knock or a late echo is part of neither a floor nor a decay.
    calm = np.minimum(energies, _BURST * np.median(energies[:, late:], axis=-1)[:, None])
    settled = np.clip(settled, late, count - 2)
    floor_rates, floor_errors, floors = _fall(calm, settled, bank.widths_hz, step_s)

    # The median passes over single reflections.
    early = np.median(energies[:, _EARLY_STEPS], axis=-1) / _EARLY_EXCESS
    early_rates = np.log(early / floors) / (np.maximum(ends, _EARLY_STEPS.stop) * step_s)
    middle = (bank.bands_hz >= min(_MIDDLE_HZ[0], bank.bands_hz[-1])) & (
        bank.bands_hz <= _MIDDLE_HZ[1]
    )
    room_rate = np.median(np.maximum(early_rates, rates - errors)[middle])
    slowest = max(room_rate / _SPREAD, _SLOWEST_RATE)

    level = np.abs(floor_rates) + floor_errors < slowest
    if level[middle].mean() >= 0.5:
        # The room has died away, so a band that is too narrow to tell must show that it has not.
        level |= floor_rates < np.maximum(slowest, floor_errors)
    per_step = np.maximum(rates - errors, slowest) * step_s
    # A narrow band may end in a dip, so the last third is extrapolated as well as the last tenth.
    beyond = calm[:, -third:].sum(axis=-1) / np.expm1(per_step * third)
    beyond = np.maximum(beyond, energies[:, -(count // 10) :].mean(axis=-1) / per_step)
    dropped = (energies * (np.arange(count) >= ends[:, None])).sum(axis=-1)
    return Ending(level, np.where(level, 0, dropped + beyond), step_s / per_step)


def ends_level(response: Floats, rate_hz: float) -> bool:
    """Whether a (samples,) response as a whole measurably ends in steady noise."""
    start = np.array([len(response) // 3])
    rates, errors, _ = _fall(response[None] ** 2 + 1e-12, start, np.array([1000.0]), 1 / rate_hz)
    return bool(rates[0] + errors[0] < _SLOWEST_RATE)


def _fall(
    energies: Floats, starts: Ints, widths_hz: Floats, step_s: float
) -> tuple[Floats, Floats, Floats]:
    """(B,) the rates at which (B, T) energies fall from the steps `starts` on, from two halves.

    Also gives how far chance may have moved each rate, and the last half's mean energy in a step.
    """
    halves = (energies.shape[-1] - starts) // 2
    from_end = np.cumsum(energies[:, ::-1], axis=-1)
    last, both = (from_end[np.arange(len(halves)), n * halves - 1] for n in (1, 2))
    halves_s = halves * step_s
    errors = _DEVIATIONS * np.sqrt(2 / (widths_hz * halves_s)) / halves_s
    errors[halves_s < _SHORTEST_S] = np.inf
    return np.log((both - last) / last) / halves_s, errors, last / halves
