"""Continuing a room's decay through the noise floor, for convolution reverb."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.dsp.samples import block_energies, ramp

CROSSOVER_OCTAVES = 1 / 3
FIT_DB = (8, 45)
"""The heights above the floor between which a decay's slope is fitted."""
CROSSFADE_DB = 6
"""The cross-fade starts this far above the floor, and ends where the decay meets it."""


@dataclass(frozen=True)
class _Knee:
    """Where a band reaches its floor."""

    at: float
    """In samples."""
    floor: float
    """Mean square."""
    slope_db: float | None
    """The fall in one sample; None if the band shows no decay to measure."""


def continue_decay(
    responses: Floats, sample_rate_hz: int, seed: int = 0
) -> tuple[Floats, float | None]:
    """(channels, samples) with the noise floor replaced by a decay, and from when, in seconds.

    In each octave, seeded noise takes over where the decay meets the floor and goes on at its
    slope, independently in each channel. A band that holds only noise fades like the nearest that
    decays. A band that never reaches a floor stays, as does a channel with no decay at all. The
    time is None if nothing changed; before it, every sample is as it was.
    """
    continued = np.array(responses, dtype=np.result_type(responses, np.float32))
    random = np.random.default_rng(seed)
    rows = (row[: len(np.trim_zeros(row, "b"))] for row in continued)
    starts = [start for row in rows for start in _continue(row, sample_rate_hz, random)]
    return continued, min(starts) / sample_rate_hz if starts else None


def _continue(response: Floats, rate: int, random: np.random.Generator) -> list[int]:
    """Change (samples,) in place; gives the first changed sample of each band that changed."""
    count = len(response)
    size = fft.next_fast_len(count + rate // 2, real=True)
    spectrum = fft.rfft(response.astype(float), size)
    # Blocks of 10 ms, or longer where a narrow band's level would scatter too much.
    knees = [
        _knee(fft.irfft(spectrum * x, size)[:count], max(rate // 100, round(2 * size / x.sum())))
        for x in _bank(size, rate)
    ]
    decays = {n: (knee.at, knee.slope_db) for n, knee in enumerate(knees) if knee and knee.slope_db}
    if not decays:
        return []
    white, starts = fft.rfft(random.standard_normal(size)), []
    for n, (band, knee) in enumerate(zip(_bank(size, rate), knees, strict=True)):
        if knee is None:
            continue
        at, slope_db = decays[min((abs(other - n), other) for other in decays)[1]]
        at = max(at, knee.at)
        # Only a band's own decay is known to pass above its floor.
        overlap = max(round(CROSSFADE_DB / slope_db), 1)
        first = max(round(at) - (overlap if n in decays else 0), 0)
        share = np.concatenate([ramp(overlap), np.ones(count)])[: count - first]
        level = np.sqrt(knee.floor / np.mean(band**2))
        envelope = level * 10 ** (slope_db * (at - np.arange(first, count)) / 20)
        old, new = (fft.irfft(x * band, size)[first:count] for x in (spectrum, white))
        response[first:] += new * envelope * np.sqrt(share) - old * (1 - np.sqrt(1 - share))
        starts.append(first)
    return starts


def _bank(size: int, rate: int) -> Iterator[Floats]:
    """Zero-phase octave bands as (size // 2 + 1,) gains that sum to one, from 63 Hz upwards."""
    octave = np.log2(np.maximum(fft.rfftfreq(size, 1 / rate), 1e-3) / 1000)
    below = np.zeros_like(octave)
    for edge in np.arange(-3.5, octave[-1] - 0.5):
        place = np.clip((octave - edge) / CROSSOVER_OCTAVES + 0.5, 0, 1)
        low_pass = np.cos(np.pi / 2 * place) ** 2
        yield low_pass - below
        below = low_pass
    yield 1 - below


def _knee(band: Floats, block: int) -> _Knee | None:
    """Fit the floor and the late decay in turn, after Lundeby et al. (1995).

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
        first, last = max(falls_to(FIT_DB[1]), peak + 2), falls_to(FIT_DB[0])
        if last - first < 4:
            break
        height = 10 * np.log10(np.maximum(power[first:last] / floor - 1, 1))
        slope, intercept = np.polyfit(time[first:last], height, 1)
        if -slope * (last - first) * block < 5:
            break
        # The mean of decibels lies below the decibels of the mean.
        intercept += 10 * np.log10(np.mean(10 ** ((height - slope * time[first:last]) / 10)))
        intercept -= np.mean(height - slope * time[first:last])
        knee = _Knee(float(-intercept / slope), floor, float(-slope))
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
    return _Knee(quiet * block, floor, None) if quiet < last_fifth else None
