"""What the virtual lab's microphones hear: a rigid sphere, an open array or a measured head.

This is the truth that the signal chain is judged against, so it shares no code with `hrir.dsp`.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hrir.arrays import Floats, Spectrum
from hrir.errors import InputError
from hrir.geometry.frames import SOURCE, columns, to_cartesian, unit_vectors
from hrir.sets.delays import with_delays_applied
from hrir.sets.response_set import ResponseSet
from hrir.simulation.rbf import SphericalRbf

PULSE_REACH = 14
"""Samples on each side of an arrival. At 44.1 kHz sound travels 0.11 m in that time."""

_CUTOFF = 0.39  # of the sample rate
_FLAT = 40, 0.44  # reach and cutoff
_KAISER_BETA = 8.0
_NEAREST_RADII = 1.05  # the sphere's series converges ever more slowly towards the surface
_RING_RADII = 16  # after travelling this many radii the sphere's ringing is 120 dB down


class Head(Protocol):
    @property
    def ears(self) -> int:
        """The number of receivers, R."""

    def responses(self, source: ArrayLike) -> Floats:
        """(R, N) responses to a point source at (azimuth_deg, elevation_deg, distance_m).

        Sample 0 is the instant of emission, and the free-field gain is 1.0 at 1 m. N varies with
        the source. What a pulse would hold before sample 0 is left out.
        """


def render_arrivals(
    delays_s: ArrayLike,
    gains: ArrayLike,
    sample_rate_hz: float,
    length: int | None = None,
    flat: bool = False,
) -> Floats:
    """One response, (N,), from (K,) arrivals; just long enough unless `length` is given.

    Each arrival is a Kaiser-windowed sinc centred on its exact time. At 48 kHz it is within
    0.4 dB up to 16 kHz and 75 dB down from 23.2 kHz; both scale with the rate. A `flat` one is
    longer, and flat to 19 kHz.
    """
    from scipy.special import i0

    reach, cutoff = _FLAT if flat else (PULSE_REACH, _CUTOFF)
    delays, weights = np.broadcast_arrays(np.asarray(delays_s, float), np.asarray(gains, float))
    centres, weights = delays.ravel() * sample_rate_hz, weights.ravel()
    if length is None:
        length = int(centres.max(initial=0)) + reach + 1
    response = np.zeros(length)
    batch = 8192
    for start in range(0, len(centres), batch):
        centre = centres[start : start + batch, None]
        index = np.floor(centre).astype(int) + np.arange(1 - reach, reach + 1)
        time = index - centre
        window = i0(_KAISER_BETA * np.sqrt(1 - (time / reach) ** 2)) / i0(_KAISER_BETA)
        pulses = 2 * cutoff * np.sinc(2 * cutoff * time) * window
        pulses *= weights[start : start + batch, None]
        inside = (index >= 0) & (index < length)
        response += np.bincount(index[inside], pulses[inside], length)
    return response


def stacked(responses: Sequence[Floats]) -> Floats:
    """(K, R, N) float32 from K responses of shape (R, n), padded to the longest."""
    longest = max(each.shape[1] for each in responses)
    stack = np.zeros((len(responses), len(responses[0]), longest), np.float32)
    for row, each in zip(stack, responses, strict=True):
        row[:, : each.shape[1]] = each
    return stack


class OpenArray:
    """Omnidirectional microphones at (R, 3) `receivers_m`, with nothing between them."""

    def __init__(
        self,
        receivers_m: ArrayLike,
        sample_rate_hz: float,
        speed_of_sound_m_s: float = 343.0,
        flat: bool = False,
    ) -> None:
        self._receivers_m = np.asarray(receivers_m, dtype=float).reshape(-1, 3)
        self._rate_hz, self._flat = sample_rate_hz, flat
        self._speed_m_s = speed_of_sound_m_s
        self.ears = len(self._receivers_m)

    def responses(self, source: ArrayLike) -> Floats:
        paths_m = np.linalg.norm(to_cartesian(source) - self._receivers_m, axis=1)
        if not paths_m.min() >= 1e-3:
            raise InputError(
                f"The source is {paths_m.min():g} m from microphone {paths_m.argmin() + 1}. "
                "Move it at least 0.001 m away."
            )
        delays_s = paths_m / self._speed_m_s
        length = int(delays_s.max() * self._rate_hz) + (_FLAT[0] if self._flat else PULSE_REACH) + 1
        return np.stack(
            [
                render_arrivals(delay_s, 1 / path_m, self._rate_hz, length, self._flat)
                for delay_s, path_m in zip(delays_s, paths_m, strict=True)
            ]
        )


class SphereHead:
    """Receivers on a rigid sphere, whose radius is their mean distance from the centre.

    Duda and Martens, "Range dependence of the response of a spherical head model", JASA 104(5),
    1998, low-passed by the pulse of `render_arrivals`.
    """

    def __init__(
        self, receivers_m: ArrayLike, sample_rate_hz: float, speed_of_sound_m_s: float = 343.0
    ) -> None:
        receivers = np.asarray(receivers_m, dtype=float).reshape(-1, 3)
        radii_m = np.linalg.norm(receivers, axis=1)
        if not radii_m.min() > 0:
            raise InputError(
                f"Microphone {radii_m.argmin() + 1} is at the centre of the head. "
                "Give it a position on the surface, such as [0, 0.09, 0]."
            )
        self.ears = len(receivers)
        self.radius_m = float(radii_m.mean())
        self._directions = receivers / radii_m[:, None]
        self._rate_hz = sample_rate_hz
        self._samples_per_m = sample_rate_hz / speed_of_sound_m_s
        self._modes = lru_cache(maxsize=64)(self._modes_at)

    def responses(self, source: ArrayLike) -> Floats:
        from scipy.special import eval_legendre

        azimuth, elevation, distance_m = np.asarray(source, dtype=float)
        if not distance_m >= _NEAREST_RADII * self.radius_m:
            raise InputError(
                f"A source at {distance_m:g} m touches the simulated head. "
                f"Move it beyond {_NEAREST_RADII * self.radius_m:.3g} m."
            )
        start, modes = self._modes(round(float(distance_m), 9))
        cosines = np.clip(self._directions @ to_cartesian((azimuth, elevation, 1)), -1, 1)
        weights = eval_legendre(np.arange(len(modes)), cosines[:, None])
        return _shifted(weights @ modes, start)

    def _modes_at(self, distance_m: float) -> tuple[int, Floats]:
        """The index of the first sample, and from there each Legendre order's response.

        The responses have shape (orders, N).
        """
        centre, radius = distance_m * self._samples_per_m, self.radius_m * self._samples_per_m
        start = math.floor(centre - radius) - PULSE_REACH
        length = math.ceil(centre + _RING_RADII * radius) + PULSE_REACH - start
        size = 2 ** math.ceil(math.log2(2 * length))
        omega = 2 * np.pi * np.fft.rfftfreq(size)
        pulse = render_arrivals((centre - start) / self._rate_hz, 1, self._rate_hz, size)
        spectra = _sphere_series(omega * radius, distance_m / self.radius_m) * np.fft.rfft(pulse)
        return start, np.fft.irfft(spectra, size)[:, :length] / distance_m


def _sphere_series(mu: Floats, rho: float) -> Spectrum:
    """(orders, F) factors of P_m(cos θ) in the surface pressure, relative to the free field.

    `mu` is ka from 0 upwards, and `rho` the distance in radii. The Hankel functions overflow at
    high orders, so the recurrence runs on the ratios h[m + 1] / h[m].
    """
    orders = np.arange(math.ceil(1.2 * mu[-1] + 10 + 20 / math.log(rho)))
    series = np.empty((len(orders), len(mu)), complex)
    series[:, 0] = (2 * orders + 1) / (orders + 1) * (1 / rho) ** orders
    mu = mu[1:]
    at_surface, at_source = 1 / mu - 1j, 1 / (mu * rho) - 1j
    factor = np.exp(-1j * mu) / mu
    for m in orders:
        series[m, 1:] = (2 * m + 1) * factor / (at_surface - m / mu)
        factor = factor * at_source / at_surface
        at_surface = (2 * m + 3) / mu - 1 / at_surface
        at_source = (2 * m + 3) / (mu * rho) - 1 / at_source
    # The paper's time factor is exp(-iωt), the opposite of the FFT's.
    return series.conj()


class MeasuredHead:
    """A set's nearest response, scaled by 1 / distance and delayed to the time of flight.

    The set is taken to be relative to the free field at the head's centre, as published sets
    are. All responses of one measured distance move by the same whole number of samples, so the
    time differences between ears and between directions stay as measured.

    A `smooth` head interpolates among the directions of the nearest distance instead, as a head
    that turns while it listens must. At those directions it gives the same responses.
    """

    def __init__(
        self,
        data: ResponseSet,
        sample_rate_hz: float,
        speed_of_sound_m_s: float = 343.0,
        smooth: bool = False,
    ) -> None:
        self._smooth = smooth
        self._shell = lru_cache(maxsize=8)(self._shell_at)
        self._row = lru_cache(maxsize=1024)(lambda row: self._resampled(data.responses[row]))
        self._data = data = with_delays_applied(data)
        self.ears = len(data.receivers)
        self._rate_hz = sample_rate_hz
        self._speed_m_s = speed_of_sound_m_s
        self._directions = unit_vectors(data.points)
        # Some public files give a radius of zero.
        distances_m = np.where(data.points["distance_m"] > 0, data.points["distance_m"], 1.0)
        self._log_distances = np.log(distances_m)
        self._centre_s = _arrivals_at_centre(data, distances_m, speed_of_sound_m_s)
        ratio = Fraction(sample_rate_hz / data.sample_rate_hz).limit_denominator(2000)
        self._up, self._down = ratio.numerator, ratio.denominator
        self._lead, self._filter = _resampling_filter(self._up, self._down)

    def responses(self, source: ArrayLike) -> Floats:
        azimuth, elevation, distance_m = np.asarray(source, dtype=float)
        if not distance_m > 0:
            raise InputError(f"The source is at {distance_m:g} m. Give a distance above zero.")
        off = (self._log_distances - np.log(distance_m)) ** 2
        if self._smooth:
            between, centre_s = self._shell(float(self._log_distances[off.argmin()]))
            measured = between(azimuth, elevation)
        else:
            apart = ((self._directions - to_cartesian((azimuth, elevation, 1))) ** 2).sum(axis=1)
            row = int(np.argmin(apart + off))
            measured, centre_s = self._row(row), self._centre_s[row]
        shift = round((distance_m / self._speed_m_s - centre_s) * self._rate_hz)
        return _shifted(measured / distance_m, shift - self._lead)

    def _resampled(self, responses: Floats) -> Floats:
        from scipy.signal import upfirdn

        return np.asarray(upfirdn(self._filter, responses.astype(float), self._up, self._down))

    def _shell_at(self, log_distance: float) -> tuple[SphericalRbf, float]:
        """An interpolator for one distance (±5%), and its arrival time at the head's centre."""
        rows = np.abs(self._log_distances - log_distance) < 0.05
        measured = np.concatenate([block[rows[part]] for part, block in self._data.blocks()])
        between = SphericalRbf(self._directions[rows], self._resampled(measured))
        return between, float(np.median(self._centre_s[rows]))


def _arrivals_at_centre(data: ResponseSet, distances_m: Floats, speed_m_s: float) -> Floats:
    """(M,) times at which sound passes the head's centre: one median per measured distance."""
    onsets_s = np.empty((len(data), len(data.receivers)))
    for rows, block in data.blocks():
        if not np.isfinite(block).all():
            raise InputError("The head's responses hold NaN or infinity. Choose another set.")
        size = np.abs(block)
        loud = size >= 0.3 * size.max(axis=-1, keepdims=True)
        onsets_s[rows] = loud.argmax(axis=-1) / data.sample_rate_hz
    sources = columns(data.points, SOURCE)
    sources[:, 2] = distances_m
    receivers_m = np.array([receiver.position_m for receiver in data.receivers])
    paths_m = np.linalg.norm(to_cartesian(sources)[:, None] - receivers_m, axis=-1)
    # Only the nearest ear is reached along a straight line.
    nearest_s = onsets_s[np.arange(len(data)), paths_m.argmin(axis=1)]
    centre_s: Floats = nearest_s + (distances_m - paths_m.min(axis=1)) / speed_m_s
    shells = np.round(distances_m, 2)
    for shell in np.unique(shells):
        centre_s[shells == shell] = np.median(centre_s[shells == shell])
    return centre_s


def _resampling_filter(up: int, down: int) -> tuple[int, Floats]:
    """The delay in output samples, and the taps, of a filter that resamples responses.

    Its gain keeps their frequency response, not the size of their samples.
    """
    from scipy.signal import firwin

    if up == down:
        return 0, np.ones(1)
    lead = math.ceil(64 * max(up, down) / down)
    return lead, down * firwin(2 * lead * down + 1, 0.95 / max(up, down), window=("kaiser", 10))


def _shifted(responses: Floats, samples: int) -> Floats:
    return np.hstack(
        [np.zeros((len(responses), max(samples, 0))), responses[:, max(-samples, 0) :]]
    )
