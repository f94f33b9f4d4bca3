"""The virtual lab's loudspeaker and recorder. They share no code with `hrir.dsp`."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Spectrum
from hrir.simulation.caching import cached

OVERSAMPLING = 2
LOWEST_HZ = 40.0
EXCURSION_HZ = 100.0


@cached
def radiated(
    signal: Floats, size: int, rate_hz: float, level: float, distortion: float, bass: float = 0.0
) -> Spectrum:
    """The spectrum, on `size` points, of a distorting loudspeaker's output for `signal`.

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
    """Sample the signal with this `size`-point spectrum, as a recorder with its own clock does.

    The result has shape (frames,). `latency` is in samples, and `drift_ppm` is positive for a
    recorder that runs fast. The chirp z-transform evaluates the signal at those instants.
    """
    ratio = 1 + drift_ppm * 1e-6
    first = int(latency)
    count = min(frames - first, int(size * ratio))
    recorded = np.zeros(frames)
    if count > 0:
        delayed = spectrum * _delay(len(spectrum), (latency - first) / ratio / size)
        if drift_ppm:
            delayed[0] /= 2
            # Rounded up, so that a stream's blocks share one transform.
            transform = _chirp_z(len(spectrum), size, ratio, count + -count % 512)
            signal = 2 / size * transform(delayed.conj()).real
        else:  # The transform is then a plain inverse FFT, but for the weight of the Nyquist bin.
            delayed[(size + 1) // 2 :] *= 2
            signal = fft.irfft(delayed, size)
        recorded[first : first + count] = signal[:count]
    return recorded


@lru_cache(maxsize=4)
def _delay(bins: int, periods: float) -> Spectrum:
    return np.asarray(np.exp(-2j * np.pi * periods * np.arange(bins)))


@lru_cache(maxsize=4)
def _chirp_z(bins: int, size: int, ratio: float, count: int) -> Any:
    from scipy.signal import ZoomFFT

    return ZoomFFT(bins, [0, count / ratio], count, fs=size)
