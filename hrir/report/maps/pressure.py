"""The sound pressure at each microphone: at single frequencies, and as a pulse passes."""

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.samples import audible, decibels
from hrir.errors import InputError
from hrir.report.figures import smoothing
from hrir.report.inputs import Survey
from hrir.report.maps.layers import Layer
from hrir.sets.response_set import ResponseSet

_SPEED_M_S = 343  # only sizes the pulse and the film; no time is derived from it
_CHUNK = 4096


def band_hz(survey: Survey) -> tuple[float, float]:
    """Return the swept band, limited to frequencies of which the responses hold two periods."""
    data = survey.data
    sweep = survey.store.header.settings.get("sweep", {}) if survey.store else {}
    low_hz = max(2 * data.sample_rate_hz / data.samples, sweep.get("start_hz") or 0)
    return float(np.ceil(low_hz)), min(data.sample_rate_hz / 2, sweep.get("stop_hz") or np.inf)


def require_measured(survey: Survey, frequency_hz: float) -> None:
    low_hz, high_hz = band_hz(survey)
    if not low_hz <= frequency_hz <= high_hz:
        raise InputError(
            f"The frequency is {frequency_hz:g} Hz, but the sweep and the responses' length cover "
            f"only {low_hz:g} to {high_hz:g} Hz. Stay in that range, or measure a wider band."
        )


def resolved_hz(step_m: float) -> float:
    """Return a grid's spatial Nyquist frequency, at which it has two points per wavelength."""
    return _SPEED_M_S / (2 * step_m)


def levels_db(data: ResponseSet, at_hz: Floats) -> Floats:
    """(M, R, F) gains at exactly these frequencies, unsmoothed; NaN for a silent response."""
    radians = 2 * np.pi * at_hz / data.sample_rate_hz
    angles = np.outer(np.arange(min(_CHUNK, data.samples)), radians)
    waves = np.hstack([np.cos(angles), -np.sin(angles)]).astype(np.float32)

    def of(block: Floats) -> Floats:
        flat = smoothing.finite(block).reshape(-1, data.samples)
        total = np.zeros((len(flat), len(at_hz)), complex)
        for start in range(0, data.samples, _CHUNK):
            part = flat[:, start : start + _CHUNK]
            real, imaginary = np.hsplit(part @ waves[: part.shape[1]], 2)
            total += (real + 1j * imaginary) * np.exp(-1j * radians * start)
        found_db = decibels(np.abs(total)).reshape(*block.shape[:2], -1)
        return np.where(audible(block)[..., None], found_db, np.nan).astype(np.float32)

    return data.collect(of)


def frame_times_s(layer: Layer, onsets_s: Floats, most: int) -> Floats:
    """Choose up to `most` frame times that cover the (K,) onsets and the early reflections."""
    pulse_s = _pulse_s(layer)
    first_s, last_s = np.nanpercentile(onsets_s, [1, 99])
    start_s, end_s = first_s - 4 * pulse_s, last_s + max(last_s - first_s, 0.012) + 4 * pulse_s
    step_s = float(np.clip((end_s - start_s) / most, pulse_s / 4, pulse_s))
    count = min(most, round((end_s - start_s) / step_s))
    return float(start_s) + step_s * np.arange(count, dtype=float)


def wavefront(data: ResponseSet, layer: Layer, times_s: Floats) -> Floats:
    """Compute the (T, K) responses to the shortest Ricker pulse that the grid resolves.

    Silent responses give NaN.
    """
    from scipy.signal import fftconvolve  # Slow to import, and only dense grids need it.

    rate_hz, starts_s = data.sample_rate_hz, smoothing.delays_s(data)
    width = max(_pulse_s(layer) * rate_hz, 1)
    reach = round(5 * width)
    squares = (np.arange(-reach, reach + 1) / width) ** 2
    pulse = (1 - squares) * np.exp(-squares / 2)  # It has no mean, so that rumble stays out.
    rows, within = np.unique(layer.rows, return_inverse=True)
    frames = np.full((len(times_s), len(layer.rows)), np.nan, np.float32)
    for part, block in data.subset(rows).blocks():
        good = audible(block)
        for at in np.flatnonzero((within >= part.start) & (within < part.stop)):
            index = within[at] - part.start, layer.microphones[at]
            if good[index]:
                samples = (times_s - starts_s[layer.rows[at], layer.microphones[at]]) * rate_hz
                heard = fftconvolve(block[index][: max(int(samples[-1]) + reach + 2, 1)], pulse)
                frames[:, at] = np.interp(samples + reach, np.arange(len(heard)), heard, 0, 0)
    return frames


def _pulse_s(layer: Layer) -> float:
    """The standard deviation that leaves the pulse 20 dB down where the grid begins to alias."""
    assert layer.surface is not None  # Only a dense grid has a wavefront.
    return layer.surface.step_m / _SPEED_M_S
