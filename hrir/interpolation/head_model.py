"""A head at any direction: a rigid sphere, and a smooth fit to how the head differs from it.

The sphere's radius and centre come from the geometry fit. What it leaves of each ear's delay and
log spectrum is interpolated by kriging, with a covariance that falls exponentially with the chord
between two directions. The other ear at the mirrored direction counts too, for less.
"""

from contextlib import suppress
from functools import cache

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Ints, Spectrum
from hrir.diagnosis.head_fit import fit_head
from hrir.dsp.minimum_phase import cepstra_of, folded_cepstrum
from hrir.dsp.samples import audible
from hrir.errors import InputError
from hrir.geometry.frames import turned, unit_vectors
from hrir.geometry.sphere import HEAD_RADIUS_M, speed_in_m_s, woodworth_path
from hrir.interpolation.filters import Filters
from hrir.sets.arrivals import Arrivals, from_arrival
from hrir.sets.response_set import ResponseSet

MOST_ANCHORS = 200
"""A denser set is fitted on this many evenly spread directions, the anchors."""
_SYMMETRY = 0.5
_BLUR_HZ, _BLURRED_DEG = 400, 20
"""At this angle from every anchor the spectrum is smoothed over this width, as notches move."""
_MIRROR = np.array([[1, 1, 1], [1, -1, 1]])
_OFFSET = 100  # Each ear's mean is free.
ANGLES_DEG = np.arange(0, 181, 3)
_KA = np.arange(0.1, 40, 0.2)
_SPHERE_BLUR_DEG = 10  # No head is round enough to keep a sphere's bright spot sharp.


class HeadModel:
    """A model of the `rows` of a binaural set on one surface, for transforms of `size` points."""

    def __init__(self, filters: Filters, rows: Ints, size: int) -> None:
        data, rate_hz, self._size = filters.data, filters.sample_rate_hz, size
        chosen = _evenly(unit_vectors(data.points[rows]), MOST_ANCHORS)
        tried = {row: _usable(filters, row) for row in rows[chosen].tolist()}
        read = {row: pair for row, pair in tried.items() if pair is not None}
        if not read:
            raise InputError("The set's responses are silent or not numbers. Check its file.")
        pairs, points = np.stack(list(read.values())), data.points[list(read)]
        self._anchors = unit_vectors(points)
        # The anchors are each other's neighbours, so that no further row is read.
        timed = Arrivals(data.subset(np.array(list(read))))
        arrivals = filters.delays(timed.times_s(np.arange(len(read))))
        heard = from_arrival(pairs, arrivals, rate_hz)
        self._place(ResponseSet(heard, rate_hz, points, data.receivers, metadata=data.metadata))

        per_m = rate_hz / speed_in_m_s(data.metadata)
        self._radius, self._centre = self.radius_m * per_m, self.centre_m * per_m
        ka = 2 * np.pi * fft.rfftfreq(size) * self._radius
        self._shadows = folded_cepstrum(np.exp(_sphere_log_gains(ka))).astype(np.float32)
        times_s = np.arange(self._shadows.shape[1]) / rate_hz
        self._blur = -np.expm1(-2 * (np.pi * _BLUR_HZ * times_s) ** 2).astype(np.float32)

        cepstra = cepstra_of(filters.direct(pairs, arrivals), size, rate_hz)
        shadows, delays = self._sphere(self._anchors)
        rest = np.dstack([cepstra - shadows, arrivals - delays])
        # What all directions share, such as the speaker's sound, is known and is not blurred.
        self._mean = rest.mean(axis=0).astype(np.float32)
        self._rest = (rest - self._mean).reshape(-1, rest.shape[-1]).astype(np.float32)
        own = self._covariance(self._anchors)
        self._inverse = np.linalg.inv(own + 1e-9 * np.eye(len(own)))

    def at(self, directions: Floats) -> tuple[Spectrum, Floats]:
        """(K, 2, bins) logarithms of minimum-phase spectra, and (K, 2) delays in samples."""
        weights = (self._covariance(directions) @ self._inverse).astype(np.float32)
        rest = (weights @ self._rest).reshape(len(directions), 2, -1)
        gap_deg = np.degrees(np.arccos(np.minimum((directions @ self._anchors.T).max(axis=1), 1)))
        blurred = np.minimum(gap_deg / _BLURRED_DEG, 1).astype(np.float32)[:, None, None]
        shadows, delays = self._sphere(directions)
        cepstra = shadows + self._mean[:, :-1] + rest[..., :-1] * (1 - blurred * self._blur)
        return fft.rfft(cepstra, self._size), delays + self._mean[:, -1] + rest[..., -1]

    def _place(self, anchors: ResponseSet) -> None:
        """Fit the sphere. Too few directions give the average head, and absurd ITDs radius 0."""
        fit = fit_head(anchors)
        told = len(anchors) >= 3 and np.ptp(self._anchors[:, 1]) >= 0.4
        self.radius_m = fit.radius_m if fit else 0.0 if told else HEAD_RADIUS_M
        self.centre_m = fit.offset_m if fit else np.zeros(3)
        self._zero_deg = fit.zero_deg if fit else 0.0
        self._sides = np.array([-1, 1] if fit and fit.mirrored else [1, -1])

    def _sphere(self, directions: Floats) -> tuple[Floats, Floats]:
        """(K, 2, quefrencies) cepstra and (K, 2) delays."""
        angles = np.arccos(np.clip(turned(directions, self._zero_deg)[:, 1:2] * self._sides, -1, 1))
        steps = np.degrees(angles) / ANGLES_DEG[1]
        below = np.minimum(steps.astype(int), len(ANGLES_DEG) - 2)
        part = (steps - below).astype(np.float32)[..., None]
        shadows = self._shadows[below] * (1 - part) + self._shadows[below + 1] * part
        return shadows, self._radius * woodworth_path(angles) - (directions @ self._centre)[:, None]

    def _covariance(self, directions: Floats) -> Floats:
        """(2 K, 2 anchors), with the ears of a direction side by side."""
        here, there = (
            (turned(each, self._zero_deg)[:, None] * _MIRROR).reshape(-1, 3)
            for each in (directions, self._anchors)
        )
        chords = np.sqrt(np.maximum(2 - 2 * here @ there.T, 0))
        same_ear = (np.arange(len(here))[:, None] - np.arange(len(there))) % 2 == 0
        return np.asarray(np.exp(-chords) * np.where(same_ear, 1, _SYMMETRY) + _OFFSET * same_ear)


def _usable(filters: Filters, row: int) -> Floats | None:
    with suppress(InputError):
        if audible(pair := filters.beginning(row)).all():
            return pair
    return None


def _evenly(directions: Floats, most: int) -> Ints:
    """Choose up to `most` rows by farthest-point sampling."""
    if len(directions) <= most:
        return np.arange(len(directions))
    chosen, nearest = [0], directions @ directions[0]
    while len(chosen) < most:
        chosen.append(int(nearest.argmin()))
        nearest = np.maximum(nearest, directions @ directions[chosen[-1]])
    return np.sort(chosen)


def _sphere_log_gains(ka: Floats) -> Floats:
    """(`ANGLES_DEG`, F) natural logarithms of a rigid sphere's gain at (F,) values of k a."""
    return np.array([np.interp(ka, _KA, each) for each in _sphere_table()])


@cache
def _sphere_table() -> Floats:
    """Rayleigh's series for a plane wave."""
    from scipy.special import eval_legendre, spherical_jn, spherical_yn

    orders = np.arange(round(_KA[-1]) + 15)[:, None]
    slopes = spherical_jn(orders, _KA, True) + 1j * spherical_yn(orders, _KA, True)
    modes = (2 * orders + 1) * (-1j) ** orders / slopes / _KA**2
    power = np.abs(eval_legendre(orders, np.cos(np.radians(ANGLES_DEG))).T @ modes) ** 2
    apart = ANGLES_DEG[:, None] - np.concatenate([-ANGLES_DEG, ANGLES_DEG, 360 - ANGLES_DEG])
    blur = np.exp(-0.5 * (apart / _SPHERE_BLUR_DEG) ** 2)
    return np.asarray(np.log(blur @ np.tile(power, (3, 1)) / blur.sum(axis=1)[:, None]) / 2)
