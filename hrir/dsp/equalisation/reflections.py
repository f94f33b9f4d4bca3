"""Where in time and frequency a free-field reference holds echoes."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from hrir.arrays import Floats, Mask, Spectrum
from hrir.dsp.samples import cut, fade

if TYPE_CHECKING:
    from scipy.signal import ShortTimeFFT

STEP_S = 1 / 3000
"""The hop of the short-time transform. A window is four hops long, so it resolves about 750 Hz."""
TOP_HZ = 19_000
"""Higher frequencies are ignored: a sweep ends there, and its ringing is not the room's."""
EARLIEST_REFLECTION_S = 0.0012
"""Sound within this time of the arrival is taken to be the speaker's own."""
FAINTEST = 3e-5
"""An echo with less than this share of the direct sound's power is ignored."""
FAINTEST_BASS = 0.01
"""The same below 400 Hz in the first 3 ms, where a woofer's ringing looks like an echo."""
RESONANCES_S = 0.0025
"""Until this time a crossover or a cabinet may still ring, so an echo must have treble to count."""
RINGING = 0.7
"""A speaker's resonance keeps at most this share of its power from one step to the next."""
RISE = 2
"""An echo stands this many times above the decay before it, in power."""
SWING_S = 0.0018
"""A woofer's slow ringing is fitted with one term for each such time: too few to follow an echo."""
SWING_LEFT = 0.3
"""This share of that ringing's power may remain after the fit, and is not counted as echo."""


@dataclass(frozen=True)
class Cells:
    """The short-time transform for responses of `samples`, whose time 0 is at sample `lead`."""

    samples: int
    lead: int
    rate_hz: float

    @cached_property
    def _transform(self) -> "ShortTimeFFT":
        from scipy import signal

        hop = round(STEP_S * self.rate_hz)
        window = signal.get_window("hann", 4 * hop)
        return signal.ShortTimeFFT(window, hop, self.rate_hz)

    @property
    def frequency_hz(self) -> Floats:
        return np.asarray(self._transform.f)

    @property
    def time_s(self) -> Floats:
        return np.asarray(self._transform.t(self.samples) - self.lead / self.rate_hz)

    @property
    def measured(self) -> Mask:
        """(F,) the frequencies below a sweep's end."""
        return self.frequency_hz < min(TOP_HZ, 0.41 * self.rate_hz)

    @cached_property
    def _smoothing(self) -> Floats:
        hz = self.frequency_hz
        weights = np.exp(-0.5 * ((hz - hz[:, None]) / (100 + 0.35 * hz[:, None])) ** 2)
        weights[:, ~self.measured] *= 1e-4
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def spectra(self, responses: Floats) -> Spectrum:
        """(..., F, T) of (..., samples)."""
        return np.asarray(self._transform.stft(responses))

    def responses(self, spectra: Spectrum) -> Floats:
        return np.asarray(self._transform.istft(spectra, k1=self.samples))

    def power(self, spectra: Spectrum) -> Floats:
        """(..., F, T) averaged over about an octave. A unit impulse has 1 at its own time."""
        return np.asarray(self._smoothing @ (spectra.real**2 + spectra.imag**2))

    def power_of(self, responses: Floats) -> Floats:
        return self.power(self.spectra(responses))

    def decay(self, power: Floats, from_s: float, ratio: float) -> Floats:
        """(..., F, T) `power`, which from `from_s` on falls by `ratio` a step or faster."""
        level = ndimage.uniform_filter1d(power, 3, axis=-1)
        for step in np.flatnonzero(self.time_s >= from_s)[1:]:
            np.minimum(level[..., step], ratio * level[..., step - 1], out=level[..., step])
        return np.asarray(np.maximum(level, 1e-30))


def ringing(reference: Floats, arrival: int, rate_hz: float) -> Floats:
    """(n,) the slow ringing of a woofer in an (n,) reference, after the direct sound.

    It is a polynomial in the logarithm of time, fitted for the least absolute error, so that
    echoes do not bend it.
    """
    start, ramp = arrival + round(EARLIEST_REFLECTION_S * rate_hz), round(0.001 * rate_hz)
    late = ndimage.gaussian_filter1d(reference[start:], rate_hz / 8000)
    if len(late) < ramp:
        return np.zeros(len(reference))
    time = np.log(np.arange(start, len(reference)) - arrival)
    degree = min(max(round(len(late) / rate_hz / SWING_S), 2), 9)
    weights = np.ones(len(late))
    for _ in range(8):
        swing = np.polynomial.Legendre.fit(time, late, degree, w=weights)(time)
        error = np.abs(late - swing)
        weights = 1 / np.sqrt(error + 1e-3 * error.max() + 1e-30)
    return cut(np.r_[np.linspace(0, swing[0], ramp), swing], ramp - start, len(reference))


def echo_power(reference: Floats, arrival: int, cells: Cells) -> Floats:
    """(F, T) the power of an (n,) reference's echoes, relative to its direct sound's.

    A speaker's own sound only dies away, so an echo is what rises above that decay.
    """
    rate, taper = cells.rate_hz, round(0.0005 * cells.rate_hz)
    own = Cells(min(len(reference) - arrival + cells.lead, cells.samples), cells.lead, rate)
    reference = cut(reference, arrival - own.lead, own.samples)
    direct = fade(reference[: own.lead + round(EARLIEST_REFLECTION_S * rate) + taper], 0, taper)
    level = own.power_of(cut(direct, 0, own.samples)).max(axis=-1, keepdims=True)
    level = np.maximum(level, 1e-3 * level.max() + 1e-30)

    swing = ringing(reference, own.lead, rate)
    power = own.power_of(fade(reference - swing, 0, taper)) - SWING_LEFT * own.power_of(swing)
    power /= level
    hz, time_s = own.frequency_hz[:, None], own.time_s
    power -= FAINTEST + FAINTEST_BASS / (1 + (hz / 400) ** 4) / (1 + (time_s / 0.003) ** 4)
    power = np.maximum(power, 0) * (time_s >= EARLIEST_REFLECTION_S)
    power = np.maximum(power - RISE * own.decay(power, EARLIEST_REFLECTION_S, RINGING), 0)
    treble = power[(own.frequency_hz >= 3000) & own.measured].max(axis=0, initial=0)
    power = np.where(time_s < RESONANCES_S, np.minimum(power, treble), power)
    # What reflects the middle of the band reflects the bass too, though the swing hides it.
    bass, middle = own.frequency_hz < 1000, (own.frequency_hz >= 1000) & (own.frequency_hz < 3000)
    power[bass] = np.maximum(power[bass], power[middle].min(axis=0))
    return cut(power, 0, len(cells.time_s))


def with_repeats(power: Floats, cells: Cells) -> Floats:
    """(F, T) echoes, and the echoes of echoes that dividing by them makes: 1 / (1 + e) has e²."""
    from scipy import signal

    zero, steps, total = int(np.abs(cells.time_s).argmin()), power.shape[-1], power
    for _ in range(2):
        # The cells that one impulse falls in sum to 1.5.
        total = power + signal.fftconvolve(power, total, axes=-1)[:, zero : zero + steps] / 1.5
    return np.asarray(np.where(total > 1e-12, total, 0))


def first_echo_s(power: Floats, cells: Cells, weakest: float) -> float | None:
    """From the arrival to the first cell of (..., F, T) echoes with more power than `weakest`."""
    heard = power[..., cells.measured, :] > weakest
    steps = np.flatnonzero(heard.reshape(-1, heard.shape[-1]).any(axis=0))
    return float(cells.time_s[steps[0]]) if len(steps) else None
