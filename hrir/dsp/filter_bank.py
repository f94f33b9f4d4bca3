"""Octave and third-octave filters, as pyfar designs them, with their gains and delays."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, Self, TypeAlias

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Mask
from hrir.dsp.bands import power_spectrum
from hrir.errors import InputError

Bands: TypeAlias = Literal["octave", "third"]

OCTAVES_HZ = (63, 125, 250, 500, 1000, 2000, 4000, 8000, 16000)
_DECADE = (50, 63, 80, 100, 125, 160, 200, 250, 315, 400)
THIRDS_HZ = tuple(hz * 10**power for power in range(3) for hz in _DECADE)[:27]
_KINDS = {"octave": (1, OCTAVES_HZ), "third": (3, THIRDS_HZ)}


@dataclass(frozen=True, eq=False)
class Bank:
    """Butterworth band-pass filters of order 4, for B bands."""

    rate_hz: float
    bands_hz: Floats
    """(B,) nominal centres."""
    widths_hz: Floats
    """(B,)"""
    sections: Floats
    """(B, 4, 6) second-order sections."""

    @property
    def step(self) -> int:
        """The length in samples of the 1 ms blocks over which energy is summed."""
        return round(self.rate_hz / 1000)

    @property
    def step_s(self) -> float:
        return self.step / self.rate_hz

    @cached_property
    def ringing(self) -> list[int]:
        """For each band, the samples in which its filter's ringing falls by about 70 dB."""
        return [round(10 / hz * self.rate_hz) for hz in self.widths_hz]

    @cached_property
    def gains(self) -> Floats:
        """(B,) the energy that a unit impulse leaves in each band."""
        return np.asarray(self._spectra[0].sum(axis=-1, dtype=float) * 2 / self._size)

    def only(self, kept: Mask) -> Self:
        bands_hz, widths_hz = self.bands_hz[kept], self.widths_hz[kept]
        return replace(self, bands_hz=bands_hz, widths_hz=widths_hz, sections=self.sections[kept])

    def filtered(self, samples: Floats) -> Iterator[Floats]:
        """Yield (..., samples) filtered by each band in turn."""
        from scipy.signal import sosfilt

        return (sosfilt(sections, samples) for sections in self.sections)

    def levels_db(self, response: Floats) -> Floats:
        """(B,) the gain of a (samples,) response of under a second: 0 dB for a unit impulse."""
        power = self._spectra[0] @ power_spectrum(response[: self._size], self._size)
        return np.asarray(10 * np.log10(power / self._spectra[0].sum(axis=-1) + 1e-300))

    def delays_s(self, response: Floats) -> Floats:
        """(B,) how far each filter delays the centre of a (samples,) response's energy.

        That is its group delay, weighted by what passes it of the response's first second.
        """
        power = power_spectrum(response[: self._size].astype(np.float32), self._size)
        passed, delayed = np.einsum("kbf,f->kb", self._spectra, power)
        return np.asarray(delayed / np.maximum(passed, 1e-30), float)

    @property
    def _size(self) -> int:
        return 2 * int(fft.next_fast_len(round(self.rate_hz / 2), real=True))

    @cached_property
    def _spectra(self) -> Floats:
        """(2, B, bins) each filter's power gain, and that times its group delay in seconds."""
        spectra = np.empty((2, len(self.bands_hz), self._size // 2 + 1), np.float32)
        times_s = np.arange(self._size) / self.rate_hz
        for band, impulse in enumerate(self.filtered(np.eye(1, self._size)[0])):
            plain, timed = fft.rfft([impulse, impulse * times_s])
            spectra[:, band] = np.abs(plain) ** 2, (timed * plain.conj()).real
        spectra[:, spectra[0] < 1e-15] = 0  # Products with these would be denormal, and slow.
        return spectra


@lru_cache(maxsize=8)
def filter_bank(rate_hz: float, bands: Bands) -> Bank:
    """The bands of the octaves from 63 Hz to 16 kHz that lie below Nyquist."""
    import pyfar

    if bands not in _KINDS:
        raise InputError(f'bands is {bands!r}. Give "octave" or "third".')
    fraction, nominal_hz = _KINDS[bands]
    edge = 2 ** (0.5 / fraction)
    bands_hz = np.array([hz for hz in nominal_hz if hz * edge < rate_hz / 2], float)
    with warnings.catch_warnings(action="ignore"):
        designed = pyfar.dsp.filter.fractional_octave_bands(
            None, fraction, sampling_rate=rate_hz, frequency_range=bands_hz[[0, -1]], order=4
        )
    sections = np.array(designed.coefficients)
    return Bank(rate_hz, bands_hz, bands_hz * (edge - 1 / edge), sections)
