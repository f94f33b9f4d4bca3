"""Continuing a room's decay through the noise floor, for convolution reverb."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.dsp.room.lundeby import knee_of
from hrir.dsp.samples import ramp

CROSSOVER_OCTAVES = 1 / 3
CROSSFADE_DB = 6
"""The cross-fade starts this far above the floor, and ends where the decay meets it."""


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
        knee_of(fft.irfft(spectrum * x, size)[:count], max(rate // 100, round(2 * size / x.sum())))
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
