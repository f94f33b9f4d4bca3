"""Inverse filters, as spectra (Bryan, Kolar and Abel 2010, section 2.2)."""

from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Spectrum
from hrir.dsp.excitation import Excitation
from hrir.errors import InputError

Method: TypeAlias = Literal["numerical", "reversal", "closed-form"]

FLOOR = 0.003
"""The numerical inverse gives up where the power is this share of the weakest in the band."""
TAPER = 0.955
"""The share of `stop_hz` from which responses roll off, ahead of the sweep's fade."""


@lru_cache(maxsize=4)
def inverse_spectrum(excitation: Excitation, size: int, method: Method = "numerical") -> Spectrum:
    """(size // 2 + 1,) spectrum that turns the excitation into a band-limited impulse at 0.

    For a periodic excitation, `size` is its period and the spectrum inverts the measured cycle.
    """
    signal = excitation.measured.astype(float)
    if method != "numerical" and not excitation.is_sweep:
        raise InputError(
            f"The {method} inverse needs an exponential or linear sweep, not {excitation.kind}. "
            "Use the numerical inverse."
        )
    spectrum = fft.rfft(signal, size)
    frequency = fft.rfftfreq(size, 1 / excitation.sample_rate_hz)
    low_hz, high_hz = excitation.flat_hz or (0.0, excitation.stop_hz)
    high_hz = min(high_hz, TAPER * excitation.stop_hz)
    if method == "numerical":
        power = np.abs(spectrum) ** 2
        floor = FLOOR * np.median(power[(frequency > 0.75 * high_hz) & (frequency < high_hz)])
        # Below a long fade-in there is little but rumble, which must not be amplified.
        floor *= 1 + 100 * np.clip(1 - frequency / max(low_hz, 1e-9), 0, 1) * (low_hz > 0)
        inverse = spectrum.conj() * power / (power**2 + floor**2)
    else:
        inverse = _analytic(excitation, signal, spectrum, frequency, size, method)
    edge = (frequency - high_hz) / (excitation.stop_hz - high_hz)
    inverse *= np.cos(np.pi / 2 * np.clip(edge, 0, 1)) ** 2
    return np.asarray(inverse, dtype=np.complex64)


def inverse_filter(excitation: Excitation, method: Method = "numerical") -> tuple[Floats, int]:
    """The inverse as (samples,) float32, and the lag at which a convolution with it has time 0.

    A periodic excitation's inverse is one cycle, for circular convolution with the measured one.
    """
    if excitation.period:
        size, lag = excitation.period, 0
    else:
        margin = excitation.sample_rate_hz // 4
        size = fft.next_fast_len(len(excitation.signal) + 2 * margin, real=True)
        lag = len(excitation.signal) + margin
    return np.roll(fft.irfft(inverse_spectrum(excitation, size, method), size), lag), lag


def _analytic(
    sweep: Excitation, signal: Floats, spectrum: Spectrum, frequency: Floats, size: int, method: str
) -> Spectrum:
    """The reversed sweep, weighted by the sweep's rate: in frequency, or in time (equation 7).

    By stationary phase a sweep's power is (A fs / 2)^2 / (df/dt).
    """

    def rate(at_hz: Floats) -> Floats:
        if sweep.kind == "exponential":
            return np.maximum(at_hz, sweep.start_hz) / sweep.e_fold_s
        slope = (sweep.stop_hz - sweep.start_hz) * sweep.sample_rate_hz / len(signal)
        return np.full_like(at_hz, slope)

    scale = (2 / (np.abs(signal).max() * sweep.sample_rate_hz)) ** 2
    if method == "reversal":
        return np.asarray(spectrum.conj() * rate(frequency) * scale)
    envelope = rate(sweep.frequency_hz(np.arange(len(signal)) / sweep.sample_rate_hz))
    return np.asarray(fft.rfft(signal * envelope, size).conj() * scale)
