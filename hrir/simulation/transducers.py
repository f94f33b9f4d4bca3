"""The virtual lab's loudspeaker and recorder. They share no code with `hrir.dsp`."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Spectrum

OVERSAMPLING = 2
LOWEST_HZ = 40.0
EXCURSION_HZ = 100.0


def radiated(
    signal: Floats, size: int, rate_hz: float, level: float, distortion: float, bass: float = 0.0
) -> Spectrum:
    """The spectrum, on `size` points, of what a loudspeaker makes of `signal`.

    A sine of amplitude `level` gets a second harmonic of `distortion` times that, and a third of
    half as much. They are made at twice the rate, where none aliases into the band. `bass` is a
    further such share that follows the cone's excursion, and so fades above `EXCURSION_HZ`.
    """
    spectrum = fft.rfft(signal.astype(float), size)
    if bass:
        s = 1j * fft.rfftfreq(size, 1 / rate_hz) / EXCURSION_HZ
        x = fft.irfft(spectrum / (s**2 + np.sqrt(2) * s + 1), size) / level
        spectrum += bass * level * fft.rfft(x * x * (2 + 2 * x) - 1.5 * x)
    if distortion:
        x = fft.irfft(spectrum, OVERSAMPLING * size) * (OVERSAMPLING / level)
        products = fft.rfft(x * x * (2 + 2 * x))[: len(spectrum)] / OVERSAMPLING
        # The cube's own fundamental is taken out, so that the truth does not depend on the level.
        products -= 1.5 * spectrum / level
        s = 1j * fft.rfftfreq(size, 1 / rate_hz) / LOWEST_HZ
        spectrum += distortion * level * products * s**2 / (s**2 + np.sqrt(2) * s + 1)
    return np.asarray(spectrum)


def sampled(spectrum: Spectrum, size: int, frames: int, latency: float, drift_ppm: float) -> Floats:
    """(frames,) of a signal as a late and drifting recorder samples it, by chirp z-transform."""
    ratio = 1 + drift_ppm * 1e-6
    first = int(latency)
    count = min(frames - first, int(size * ratio))
    recorded = np.zeros(frames)
    if count > 0:
        halves = 2 * spectrum.conj()
        halves[0] /= 2
        transform = _transform(len(spectrum), size, first - latency, ratio)
        recorded[first : first + count] = transform(halves).real[:count] / size
    return recorded


@lru_cache(maxsize=4)
def _transform(bins: int, size: int, start: float, ratio: float) -> Any:
    from scipy.signal import ZoomFFT

    count = int(size * ratio)
    return ZoomFFT(bins, [start / ratio, (start + count) / ratio], count, fs=size)
