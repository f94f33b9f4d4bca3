"""How far a simulated campaign's responses are from the virtual lab's truth."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.signal import ZoomFFT

from hrir.arrays import Floats, Spectrum
from hrir.geometry.frames import SOURCE, columns
from hrir.geometry.sphere import speed_in_m_s
from hrir.sets.response_set import ResponseSet
from hrir.simulation.heads import Head

BAND_HZ = (200, 16_000)
THIRDS_HZ = 1000 * 2 ** (np.arange(-7, 13) / 3)
ITD_BELOW_HZ = 1500
LAG_STEP_S, LONGEST_LAG_S = 1e-6, 1.2e-3


def errors_db(data: ResponseSet, head: Head) -> Floats:
    """(M, R) error energy relative to the true response's, in `BAND_HZ`, with no alignment."""
    errors = []
    for frequency, ours, truth in _spectra(data, head):
        band = (frequency >= BAND_HZ[0]) & (frequency <= BAND_HZ[1])
        ours, truth = ours[:, band], truth[:, band]
        errors.append(np.linalg.norm(ours - truth, axis=-1) / np.linalg.norm(truth, axis=-1))
    return np.asarray(20 * np.log10(errors))


def band_errors_db(data: ResponseSet, head: Head) -> Floats:
    """(M, R) the absolute level error in each response's worst third octave."""
    errors = []
    for frequency, ours, truth in _spectra(data, head):
        bands = np.abs(np.log2(np.maximum(frequency, 1)[:, None] / THIRDS_HZ)) < 1 / 6
        ratios = (np.abs(ours) ** 2 @ bands) / (np.abs(truth) ** 2 @ bands)
        errors.append(np.abs(10 * np.log10(ratios)).max(axis=-1))
    return np.array(errors)


def itd_errors_s(data: ResponseSet, head: Head) -> Floats:
    """(M,) the absolute error of the ITD, taken as the peak of the ears' low-passed correlation."""
    errors = []
    for frequency, ours, truth in _spectra(data, head):
        low = frequency < 2 * ITD_BELOW_HZ
        cross = np.stack([(x[1] * x[0].conj())[low] for x in (ours, truth)])
        cross /= 1 + (frequency[low] / ITD_BELOW_HZ) ** 8
        correlation = _at_lags(cross.shape[1], frequency[1])(cross).real
        errors.append(abs(np.diff(correlation.argmax(axis=1))[0]) * LAG_STEP_S)
    return np.array(errors)


@lru_cache(maxsize=1)
def _at_lags(bins: int, spacing_hz: float) -> ZoomFFT:
    """The transform from a cross-spectrum's first `bins` to the correlation at fine lags."""
    count = 2 * round(LONGEST_LAG_S / LAG_STEP_S) + 1
    return ZoomFFT(bins, [-LONGEST_LAG_S, LONGEST_LAG_S], count, fs=1 / spacing_hz, endpoint=True)


def _spectra(data: ResponseSet, head: Head) -> Iterator[tuple[Floats, Spectrum, Spectrum]]:
    """For each position: frequencies, and the (R, bins) spectra of the set and of the truth.

    For a set with a reference divided out, the truth is relative to the free field too.
    """
    lead_s = (data.recipe or {}).get("steps", {}).get("reference", {}).get("lead_s")
    speed = speed_in_m_s(data.metadata)
    for row, source in enumerate(columns(data.points, SOURCE)):
        measured, true = data.responses[row].astype(float), head.responses(source)
        size = max(2 * measured.shape[-1], 2 * true.shape[-1], 8192)
        frequency, truth = np.fft.rfftfreq(size, 1 / data.sample_rate_hz), np.fft.rfft(true, size)
        if lead_s is not None:
            truth *= source[2] * np.exp(2j * np.pi * frequency * (source[2] / speed - lead_s))
        yield frequency, np.fft.rfft(measured, size), truth
