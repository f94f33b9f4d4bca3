"""Continuing a recording that was stopped too early (Canfield-Dafilou and Abel)."""

from typing import Literal, TypeAlias

import numpy as np
from scipy import fft, special

from hrir.arrays import Floats
from hrir.dsp.bands import band_means, power_spectrum
from hrir.dsp.samples import cut, fade, ramp
from hrir.errors import InputError

Extension: TypeAlias = Literal["bands", "erb"]

CROSSFADE_S = 0.05
"""How long before the recording's end the synthetic noise sets in."""
SAMPLE_S = 0.5
SHORTEST_SAMPLE_S = 0.02
SHORTEST_END_S = 0.2
"""The shortest noise sample from a recording's end. In less, a slow decay looks like noise."""


def extend(
    samples: Floats,
    noise: Floats,
    sample_rate_hz: int,
    frames: int,
    method: Extension = "erb",
    seed: int = 0,
) -> Floats:
    """(channels, frames) float32: the recording, continued with noise like (channels, n) `noise`.

    Each channel gets Gaussian noise of its own, with the sample's offset and spectrum, by a
    quarter-octave filter bank (section 3.1) or an ERB-smoothed filter (3.2). The recording's last
    `CROSSFADE_S` fade into it at equal power. A recording that is long enough is only cut.
    """
    if method not in ("bands", "erb"):
        raise InputError(f"There is no extension method {method!r}. Use bands or erb.")
    extended = cut(samples.astype(np.float32, copy=False), 0, frames)
    recorded = samples.shape[-1]
    if frames <= recorded:
        return extended
    if len(noise) != len(samples) or not noise.size:
        raise InputError(
            f"The noise sample has {len(noise)} channels of {noise.shape[-1]} frames, but each of "
            f"the recording's {len(samples)} channels needs some. Take it from the same recording."
        )
    taps = 2 * fft.next_fast_len(max(noise.shape[-1], sample_rate_hz // 4), real=True)
    offsets = noise.mean(axis=-1, dtype=float)
    power = _power(noise, round(CROSSFADE_S * sample_rate_hz), taps)
    frequency = fft.rfftfreq(taps, 1 / sample_rate_hz)
    gains = (_band_gains if method == "bands" else _erb_gains)(power, frequency)
    filters = fade(fft.fftshift(fft.irfft(gains, taps), axes=-1), taps // 2, taps // 2)

    overlap = min(round(CROSSFADE_S * sample_rate_hz), recorded)
    first, rise = recorded - overlap, np.sqrt(ramp(overlap))
    size = fft.next_fast_len(frames - first + taps, real=True)
    random = np.random.default_rng(seed)
    for row, kernel, offset in zip(extended, filters, offsets, strict=True):
        # On a circle the filtered noise is in its steady state everywhere.
        white = fft.rfft(random.standard_normal(size))
        tail = fft.irfft(white * fft.rfft(kernel, size), size)[: frames - first]
        # The offset is common to both sides, so an equal-power fade would raise it by 3 dB.
        tail[:overlap] = tail[:overlap] * rise + (row[first:recorded] - offset) * rise[::-1]
        row[first:] = tail + offset
    return extended


def noise_sample(
    samples: Floats, first_sound: int, last_sound: int, sample_rate_hz: int
) -> tuple[Floats, str] | None:
    """Up to 500 ms of background noise from (channels, frames), and "end" or "start".

    The end, after frame `last_sound`, serves if it is steady in every octave, and neither louder
    nor shorter than what precedes `first_sound`. Digital silence at either edge is skipped.
    None if neither place has noise.
    """
    wanted = round(SAMPLE_S * sample_rate_hz)
    before = _after_silence(samples[:, : max(first_sound, 0)])[:, -wanted:]
    after = _after_silence(samples[:, max(last_sound, 0) :][:, ::-1])[:, :wanted][:, ::-1]
    has_start = before.shape[-1] >= SHORTEST_SAMPLE_S * sample_rate_hz
    shortest = max(round(SHORTEST_END_S * sample_rate_hz), before.shape[-1])
    # Any decay looks steady in a short enough piece, so only a start to compare with allows one.
    shorter = [(after.shape[-1] + shortest) // 2, shortest] if has_start else []
    for count in (after.shape[-1], *shorter):
        if not shortest <= count <= after.shape[-1]:
            break
        end = after[:, -count:]
        if _steady(end, sample_rate_hz) and not (
            has_start and _louder(end, before, sample_rate_hz, 1.5)
        ):
            return end, "end"
    return (before, "start") if has_start else None


def _power(noise: Floats, taper: int, size: int) -> Floats:
    """(channels, size // 2 + 1) power spectrum without the offset; 1 for unit white noise.

    Tapering only the ends keeps rumble out of the higher bands, and wastes less of a long sample
    than the paper's Hann window.
    """
    taper = min(taper, noise.shape[-1] // 2)
    window = fade(np.ones(noise.shape[-1]), taper, taper)
    centred = noise - noise.mean(axis=-1, keepdims=True, dtype=float)
    return np.asarray(power_spectrum(centred * window, size) / (window @ window))


def _band_gains(power: Floats, frequency: Floats) -> Floats:
    """Equation 10, with a cascade of squared third-order Butterworth crossovers as spectra.

    The white noise's level in a band is its expected one, which adds no error of its own.
    """
    gains, rest = np.zeros_like(power), np.ones_like(frequency)
    for edge in [*2 ** np.arange(3, np.log2(frequency[-1]), 0.25), np.inf]:
        band = rest / (1 + (frequency / edge) ** 6)
        rest = rest - band
        gains += np.sqrt(power @ band**2 / (band @ band))[:, None] * band
    return gains


def _erb_gains(power: Floats, frequency: Floats) -> Floats:
    """The root of equation 13: mean power over one ERB (Glasberg and Moore 1990) at each bin."""
    half = 24.7 * (1 + 0.00437 * frequency) / 2
    low, high = np.searchsorted(frequency, [frequency - half, frequency + half])
    total = np.pad(power.cumsum(axis=-1), ((0, 0), (1, 0)))
    return np.asarray(np.sqrt((total[:, high] - total[:, low]) / (high - low)))


def _after_silence(samples: Floats) -> Floats:
    """What follows the first run of equal frames, which is silence even with an offset."""
    moved = np.flatnonzero((samples != samples[:, :1]).any(axis=0))
    if not len(moved):
        return samples[:, :0]
    return samples if moved[0] == 1 else samples[:, moved[0] :]


def _steady(noise: Floats, rate: int) -> bool:
    """No decay from one half to the next, and no quarter that stands out, as with a knock."""
    early, late = np.array_split(noise, 2, axis=-1)
    quarters = np.array_split(noise, 4, axis=-1)
    return not _louder(early, late, rate, 0.5) and not any(
        _louder(quarters[at], quarters[at - 1], rate, 2) for at in range(4)
    )


def _louder(one: Floats, other: Floats, rate: int, slack_db: float) -> bool:
    """Whether `one` exceeds `other` by more than the slack and chance in any channel's octave.

    This is an F-test with two degrees of freedom for each independent bin.
    """
    # Below eight cycles a band holds the leakage of rumble more than its own noise.
    lowest = max(44, 8 * rate / min(one.shape[-1], other.shape[-1]))
    edges = 2 ** np.arange(np.log2(lowest), np.log2(rate / 2) - 0.5)
    levels, freedoms = [], []
    for part in (one, other):
        count = part.shape[-1]
        bins = np.append(np.ceil(edges * count / rate), count // 2 + 1)
        levels.append(band_means(_power(part, count // 4, count), bins - 0.5))
        freedoms.append(np.diff(bins))  # The taper and a sloping spectrum cost about half of them.
    chance = special.fdtri(*freedoms, 1 - 1e-3 / max(levels[0].size, 1))
    return bool((levels[0] > levels[1] * chance * 10 ** (slack_db / 10)).any())
