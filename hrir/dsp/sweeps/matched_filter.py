"""Finding excitations and markers in a recording, by matched filter."""

from functools import lru_cache

import numpy as np
from scipy import fft

from hrir import limits
from hrir.arrays import Floats, Spectrum
from hrir.dsp.samples import loudest
from hrir.dsp.sweeps.excitation import Excitation
from hrir.dsp.sweeps.stimulus import Stimulus

CLEAR = 100.0
"""Least ratio of a match's power to the median around it. Noise alone reaches about 50."""
WEAKEST = 1e-4
"""Matches this far below the strongest in power are echoes and distortion."""
MOST_CHANNELS = 4


def correlate(samples: Floats, template: Floats) -> Floats:
    """(..., frames) correlation, peaking where `template` starts."""
    frames = samples.shape[-1]
    size = fft.next_fast_len(frames + len(template), real=True)
    product = fft.rfft(samples, size) * fft.rfft(template.astype(samples.dtype), size).conj()
    return np.asarray(fft.irfft(product, size)[..., :frames])


def find_excitations(samples: Floats, excitation: Excitation) -> list[int]:
    """The samples at which `excitation_matches` finds the excitation."""
    return list(excitation_matches(samples, excitation))


def excitation_matches(
    samples: Floats, excitation: Excitation, weakest: float = WEAKEST
) -> dict[int, float]:
    """Where each copy of the excitation in (channels, frames) arrives most strongly, and its power.

    The filter is whitened, so a match is as sharp as the response. A copy that the recording
    begins inside has a negative place.
    """
    rate, count = excitation.sample_rate_hz, len(excitation.signal)
    size = fft.next_fast_len(samples.shape[-1] + 2 * count, real=True)
    whitened = _whitened(excitation, size)
    power = np.zeros(samples.shape[-1] + count, np.float32)
    for channel in loudest(samples, MOST_CHANNELS):
        matched = fft.irfft(fft.rfft(channel - channel.mean(), size) * whitened, size)
        power += np.roll(matched, count)[: len(power)] ** 2
    places = _matches(power, max(count, rate // 2), weakest=weakest)
    return {place - count: float(power[place]) for place in places}


def find_markers(samples: Floats, stimulus: Stimulus, slots: int = 1) -> list[int]:
    """The clock offsets at which the leading pair of markers arrives most strongly, in order."""
    from scipy.ndimage import maximum_filter1d

    first, second, last = stimulus.markers(slots)
    step = int(second - first)
    power = (correlate(loudest(samples, MOST_CHANNELS), stimulus.marker) ** 2).sum(axis=0)
    nearby = maximum_filter1d(power, 2 * int(limits.DRIFT_PPM * 1e-6 * step) + 5)
    pair = np.where(nearby[step:] > power[:-step] / 4, power[:-step], 0)
    return [place - int(first) for place in _matches(pair, int(last - first), power)]


@lru_cache(maxsize=1)
def _whitened(excitation: Excitation, size: int) -> Spectrum:
    spectrum = fft.rfft(excitation.signal, size)
    frequency = fft.rfftfreq(size, 1 / excitation.sample_rate_hz)
    low = min(max(excitation.start_hz, 100), excitation.stop_hz / 4)
    band = (frequency >= low) & (frequency <= 0.95 * excitation.stop_hz)
    return np.asarray(band * spectrum.conj() / np.maximum(np.abs(spectrum), 1e-20))


def _matches(
    power: Floats, apart: int, background: Floats | None = None, weakest: float = WEAKEST
) -> list[int]:
    background = power if background is None else background
    left, found = power.copy(), []
    least = weakest * power.max(initial=0)
    while left.size and left[place := int(left.argmax())] > least:
        around = background[max(place - apart // 2, 0) : place + apart // 2]
        if power[place] > CLEAR * np.median(around):
            found.append(place)
        left[max(place - apart, 0) : place + apart] = 0
    return sorted(found)
