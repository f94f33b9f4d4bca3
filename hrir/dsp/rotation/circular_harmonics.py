"""Interpolating round a ring by circular harmonics, from angles that may have gaps.

The harmonics are the linear least-mean-square estimate under a prior that is flat up to the order
k a of a head of radius a, and falls steeply from there. On an even, whole ring that is the Fourier
series. Elsewhere it also says how far the result can be trusted.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hrir.arrays import Floats, Mask, Spectrum

STEEPNESS, TAIL = 24, 1e-4
"""The prior falls by this power of the order, onto a tail that stands for torso and pinna."""
JITTER = 1e-6
"""The least noise, relative to the prior's power. It keeps close angles from amplifying noise."""
TRUSTED = 10 ** (-46 / 10)
"""An angle counts as covered if its expected error is under this share of the prior's power."""


@dataclass(frozen=True, eq=False)
class Ring:
    """The estimator of circular harmonics from samples at K known angles."""

    angles_deg: Floats
    """(K,) where the samples lie."""
    order: float
    """k a at the top of the band."""
    noise: float = JITTER
    """The noise power of each sample, relative to the prior's. More noise means more smoothing."""

    @cached_property
    def orders(self) -> Floats:
        return np.arange(max(round(4 * self.order), 12), dtype=float)

    def harmonics(self, samples: Floats) -> Spectrum:
        """(orders, ...) coefficients c such that (K, ...) samples are Re Σ c exp(i m θ)."""
        real, imag = np.tensordot(self._analysis, samples, 1)
        return np.asarray(real + 1j * imag, np.complex64)

    def error_at(self, angles_deg: Floats) -> Floats:
        """(M,) the expected error, as a share of the power."""
        between = self._covariance(angles_deg, self.angles_deg)
        return np.asarray(1 - np.vecdot(between @ self._precision, between))

    def covers(self, angles_deg: Floats, step_deg: float) -> Mask:
        """(M,) which angles are interpolated about as well as on a full ring with that step."""
        count = max(int(360 / step_deg), 1)
        whole = Ring(np.arange(count) * 360 / count, self.order)
        usual = float(whole.error_at(np.array([180 / count]))[0])
        return self.error_at(angles_deg) < max(TRUSTED, min(2.5 * usual, 0.5))

    def misfits(self, samples: Spectrum) -> tuple[Spectrum, Floats]:
        """The leave-one-out residuals of (K, n) samples, and their (K,) expected powers."""
        spread = 1 / np.diag(self._precision)
        return self._precision @ samples * spread[:, None], spread

    @cached_property
    def _prior(self) -> Floats:
        share = self.orders / self.order
        power = 1 / (1 + share**STEEPNESS) + TAIL / (1 + share**4)
        power[0] /= 2
        return np.asarray(power / power.sum())

    @cached_property
    def _analysis(self) -> Floats:
        """(2, orders, K) real and imaginary parts, which multiply faster than complex numbers."""
        waves = (self._prior * self._waves(self.angles_deg)).T
        return np.asarray(np.array([waves.real, -waves.imag]) @ self._precision, np.float32)

    @cached_property
    def _precision(self) -> Floats:
        own = self._covariance(self.angles_deg, self.angles_deg)
        return np.linalg.inv(own + self.noise * np.eye(len(own)))

    def _waves(self, angles_deg: Floats) -> Spectrum:
        return np.asarray(np.exp(1j * np.radians(angles_deg)[:, None] * self.orders))

    def _covariance(self, one: Floats, other: Floats) -> Floats:
        weighted = self._waves(one) * self._prior
        return np.asarray(weighted.view(float) @ self._waves(other).view(float).T)
