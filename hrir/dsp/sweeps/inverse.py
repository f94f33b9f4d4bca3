"""Inverse filters, as spectra (Bryan, Kolar and Abel 2010, section 2.2)."""

from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Spectrum
from hrir.dsp.sweeps.excitation import Excitation
from hrir.errors import InputError

Method: TypeAlias = Literal["numerical", "reversal", "closed-form"]

FLOOR = 0.003
"""The numerical inverse's regularisation, as a share of the power at the top of the band."""
TAPER = 0.955
"""The share of `stop_hz` from which responses roll off, ahead of the sweep's fade."""
USUAL_FLOORS = 3e-4, 0.03
"""The default `Excitation.floors`, which keep rumble and hiss out of a response."""


@lru_cache(maxsize=4)
def inverse_spectrum(excitation: Excitation, size: int, method: Method = "numerical") -> Spectrum:
    """(size // 2 + 1,) spectrum that turns the excitation into a band-limited impulse at 0.

    For a periodic excitation, `size` is its period and the spectrum inverts the measured cycle.
    """
    signal = excitation.measured.astype(float)
    if method != "numerical" and excitation.kind not in ("exponential", "linear"):
        raise InputError(
            f"The {method} inverse needs an exponential or linear sweep, not {excitation.kind}. "
            "Use the numerical inverse."
        )
    spectrum = fft.rfft(signal, size)
    frequency = fft.rfftfreq(size, 1 / excitation.sample_rate_hz)
    high_hz = TAPER * excitation.stop_hz
    if method == "numerical":
        power = np.abs(spectrum) ** 2
        inverse = spectrum.conj() * power / (power**2 + _floor(excitation, power, frequency) ** 2)
        if excitation.flat_hz:  # A third-party signal is not tapered at the top.
            return np.asarray(inverse, dtype=np.complex64)
    else:
        inverse = _analytic(excitation, signal, spectrum, frequency, size, method)
    edge = (frequency - high_hz) / (excitation.stop_hz - high_hz)
    inverse *= np.cos(np.pi / 2 * np.clip(edge, 0, 1)) ** 2
    return np.asarray(inverse, dtype=np.complex64)


def inverted_band_hz(excitation: Excitation, method: Method = "numerical") -> tuple[float, float]:
    """The band that the excitation passes, and in which its inverse loses under 0.5 dB."""
    if not excitation.flat_hz or method != "numerical":
        return excitation.start_hz, TAPER * excitation.stop_hz
    rate, measured = excitation.sample_rate_hz, excitation.measured
    size = excitation.period or fft.next_fast_len(max(len(measured), rate), real=True)
    gain = np.abs(fft.rfft(measured, size) * inverse_spectrum(excitation, size))
    frequency, (low_hz, high_hz) = fft.rfftfreq(size, 1 / rate), excitation.flat_hz
    lost = frequency[np.convolve(gain, np.ones(5) / 5, "same") < 0.944]
    low_hz = lost[lost < low_hz].max(initial=excitation.start_hz)
    return float(low_hz), float(lost[lost > high_hz].min(initial=excitation.stop_hz))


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


def _floor(excitation: Excitation, power: Floats, frequency: Floats) -> Floats:
    """The regularisation at each frequency: the power below which the inverse rolls off."""

    def level(from_hz: float, to_hz: float) -> float:
        first, last = np.searchsorted(frequency, [from_hz, to_hz])
        return float(np.median(power[min(first, len(power) - 1) : max(last, first + 1)]))

    if not excitation.flat_hz:
        top_hz = TAPER * excitation.stop_hz
        return np.array(FLOOR * level(0.75 * top_hz, top_hz))
    (low_hz, high_hz), (low, high) = excitation.flat_hz, excitation.floors or USUAL_FLOORS
    at_low, at_high = level(low_hz, 1.2 * low_hz), level(0.98 * high_hz, high_hz)
    middle = level(low_hz, high_hz)
    at_low, at_high = max(at_low, 0.03 * middle), max(at_high, 3e-3 * level(high_hz / 4, high_hz))
    below = np.clip(3 * (1 - frequency / low_hz), 0, 1) ** 2
    above = np.clip(10 * (frequency / high_hz - 1), 0, 1) ** 2
    # Inside, only the chance nulls of a noise need a floor.
    inside = 1e-8 * min(at_low, at_high) + 1e-30
    return np.asarray(low * at_low * below + high * at_high * above + inside)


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
