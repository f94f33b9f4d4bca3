"""Interpolating responses between the measured positions."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import fft, sparse

from hrir.arrays import Floats, Spectrum
from hrir.dsp.delay import phase_ramp, phasors
from hrir.dsp.minimum_phase import cepstra_of
from hrir.dsp.onsets import ITD_BELOW_HZ
from hrir.interpolation.filters import Filters
from hrir.interpolation.head_model import HeadModel
from hrir.interpolation.neighbours import Blend, Neighbours
from hrir.sets.arrivals import Arrivals

_MOST_BOOST = 8
"""The largest gain that restores a cancelled sum. In a deeper notch its phase is meaningless."""
_MODELLED_DEG = 6, 12
"""The head model fades in as the neighbours' mean angular distance grows over this range."""
_REACH_DEG = 25
"""A neighbour's departure from the head model fades over about this angle."""
_PHASE_DEG, _PHASE_HZ = 8, 1000
"""At this angle from a neighbour, its excess phase is smoothed over this width, to avoid ringing.
"""


@dataclass(frozen=True, eq=False)
class _Row:
    aligned: Spectrum
    """(R, bins) the direct sound, with its onset moved to time zero."""
    magnitude: Floats
    delay: Floats
    """(R,) samples."""
    reflections: Floats
    """(R, early) what `aligned` leaves out."""


@dataclass(frozen=True, eq=False)
class _Parts:
    """A `_Row` split into minimum phase and excess phase, relative to the head model."""

    detail: Spectrum
    """(R, bins) the logarithm of the filter, less the model's."""
    late: Floats
    """(R,) the delay, less the model's."""
    excess: Spectrum
    """(R, bins) of size 1, except where the response is too faint for a logarithm."""
    size: Floats
    smoothing: Spectrum
    """What smoothing adds to `excess`."""
    level: Floats
    """(R,) the logarithm of the RMS."""


class _Mixer:
    """Weighted sums over the rows of a blend."""

    def __init__(self, blend: Blend) -> None:
        self.active = blend.delay_shares > 0
        used, self.which = np.unique(blend.rows[self.active], return_inverse=True)
        self.rows: list[int] = used.tolist()
        self._starts = np.append(0, np.cumsum(self.active.sum(axis=1)))

    def __call__(self, weights: Floats, values: list[Any]) -> Any:
        """(K, ...) for (K, n) weights and one float32 or complex64 array for each of `rows`."""
        # Sparse products stay on one thread, where dense ones stall on a busy machine.
        entries = weights[self.active].astype(np.float32), self.which, self._starts
        stacked = np.stack([each.view(np.float32).ravel() for each in values])
        sums = np.asarray(sparse.csr_array(entries) @ stacked)
        return sums.view(values[0].dtype).reshape(-1, *values[0].shape)


class Interpolator:
    """Interpolates a set's responses by time-aligned mixing of neighbouring directions.

    The neighbours are aligned on their `Arrivals` and summed, and the sum is delayed by their mean
    arrival. Where they still cancel, the sum is raised to their mean magnitude.

    Distant neighbours have too little in common for that. For HRIRs, only their differences from a
    `HeadModel` are then interpolated. What follows the direct sound is the nearest neighbour's.
    """

    def __init__(self, filters: Filters, neighbours: Neighbours) -> None:
        self._filters, self._neighbours, data = filters, neighbours, filters.data
        # Room for the largest shift, so that nothing wraps around.
        shift = (0.003 + np.ptp(data.points["distance_m"]) / 300) * filters.sample_rate_hz
        length = filters.early + min(round(shift), filters.early)
        self._size = 2 * fft.next_fast_len((length + 1) // 2, real=True)
        self._omega = (2 * np.pi * fft.rfftfreq(self._size)).astype(np.float32)
        self._arrivals = Arrivals(data)
        self._row = lru_cache(filters.kept_rows)(self._prepare)
        self._parts = lru_cache(filters.kept_rows)(self._take_apart)
        self._model = cache(lambda shell: HeadModel(filters, neighbours.shells[shell], self._size))

    def responses(self, blend: Blend) -> Floats:
        """(K, R, early) float32."""
        filters = self._filters
        self._arrivals.times_s(blend.rows[blend.delay_shares > 0])  # Quicker than one by one.
        shape = len(blend.rows), filters.receivers, len(self._omega)
        spectrum, delay = np.zeros(shape, np.complex64), np.zeros(shape[:2], np.float32)
        modelled = self._modelled_share(blend).astype(np.float32)
        for share, method in ((1 - modelled, self._summed), (modelled, self._carried)):
            if (share == 1).all():
                spectrum, delay = method(blend)
            elif (own := share > 0).any():
                spectra, delays = method(blend.subset(own))
                spectrum[own] += share[own, None, None] * spectra
                delay[own] += share[own, None] * delays
        spectrum *= phasors(delay[..., None] * -self._omega)
        early = fft.irfft(spectrum, self._size, overwrite_x=True)[..., : filters.early]
        if filters.has_reflections:
            others = np.stack([self._row(row).reflections for row in blend.strongest.tolist()])
            early += others * blend.level[:, None, None]
        return np.asarray(early)

    def _modelled_share(self, blend: Blend) -> Floats:
        apart_deg = (blend.apart_deg * blend.delay_shares).sum(axis=1)
        return np.asarray(np.interp(apart_deg, _MODELLED_DEG, (0, 1)) * self._filters.has_model)

    def _summed(self, blend: Blend) -> tuple[Spectrum, Floats]:
        """(K, R, bins) aligned spectra, and their (K, R) delays."""
        mixed = _Mixer(blend)
        rows = [self._row(row) for row in mixed.rows]
        spectrum = mixed(blend.gains, [row.aligned for row in rows])
        spectrum *= _lift(spectrum, mixed(blend.gains, [row.magnitude for row in rows]))
        return spectrum, mixed(blend.delay_shares, [row.delay for row in rows])

    def _carried(self, blend: Blend) -> tuple[Spectrum, Floats]:
        """As `_summed`, but from the head model plus the neighbours' differences from it."""
        mixed, shares = _Mixer(blend), blend.delay_shares
        parts = [self._parts(row) for row in mixed.rows]
        holding = shares * np.exp(-((blend.apart_deg / _REACH_DEG) ** 2))
        log, delay = (
            mixed(holding, [getattr(p, name) for p in parts]) for name in ("detail", "late")
        )
        shells = self._neighbours.shell_of[blend.rows]
        for shell in np.unique(shells[mixed.active]).tolist():
            share = (shares * (shells == shell)).sum(axis=1, dtype=np.float32)
            logs, delays = self._model(shell).at(blend.targets)
            log += share[:, None, None] * logs
            delay += share[:, None] * delays
        delay += np.maximum(self._filters.earliest - delay.min(axis=1, keepdims=True), 0)

        smoothed = shares * np.minimum(blend.apart_deg / _PHASE_DEG, 1)
        spectrum = mixed(shares, [each.excess for each in parts])
        spectrum += mixed(smoothed, [each.smoothing for each in parts])
        levels = np.zeros((*shares.shape, self._filters.receivers))
        levels[mixed.active] = np.stack([each.level for each in parts])[mixed.which]
        gains = _lift(spectrum, mixed(shares, [each.size for each in parts]))
        gains *= np.exp(log.real) * _by_distance(blend, levels)[..., None]
        return spectrum * gains * phasors(log.imag), delay

    def _prepare(self, row: int) -> _Row:
        filters = self._filters
        early = filters.beginning(row)
        delay = filters.delays(self._arrivals.times_s(np.array([row]))[0]).astype(np.float32)
        direct = filters.direct(early, delay)
        aligned = fft.rfft(direct, self._size) * phase_ramp(-delay, self._size, np.complex64)
        return _Row(aligned, np.abs(aligned), delay, early - direct)

    def _take_apart(self, row: int) -> _Parts:
        own, size, rate_hz = self._row(row), self._size, self._filters.sample_rate_hz
        direct = (self._filters.beginning(row) - own.reflections).astype(float)
        log = fft.rfft(cepstra_of(direct, size, rate_hz), size)
        excess = own.aligned * np.exp(-log)
        window = np.exp(-2 * (np.pi * _PHASE_HZ * fft.fftfreq(size, rate_hz / size)) ** 2)
        smooth = fft.rfft(fft.irfft(excess) * window)
        smoothing = smooth * np.abs(excess) / (np.abs(smooth) + 1e-30) - excess
        # In the bass the neighbours agree, and the phase carries the ITD.
        smoothing *= np.clip(fft.rfftfreq(size) * rate_hz / ITD_BELOW_HZ - 1, 0, 1)
        model = self._model(int(self._neighbours.shell_of[row]))
        (logs,), (delays,) = model.at(self._neighbours.directions[[row]])
        return _Parts(
            (log - logs).astype(np.complex64),
            (own.delay - delays).astype(np.float32),
            excess.astype(np.complex64),
            np.abs(excess).astype(np.float32),
            smoothing.astype(np.complex64),
            np.log(np.linalg.norm(own.magnitude.astype(float), axis=-1) + 1e-30),
        )


def _lift(spectrum: Spectrum, wanted: Floats) -> Floats:
    """The gains that give a sum its `wanted` magnitude, limited by `_MOST_BOOST`."""
    kept = np.square(np.abs(spectrum) / (wanted + np.float32(1e-30)))
    return np.asarray(1 / np.sqrt(kept * (1 - _MOST_BOOST**-2) + _MOST_BOOST**-2))


def _by_distance(blend: Blend, levels: Floats) -> Floats:
    """(K, R) from a mean of two spheres' (K, n, R) log `levels` to a mean of their amplitudes."""
    if blend.rows.shape[1] <= 3:
        return blend.level[:, None]
    shares, gains = (each.reshape(-1, 2, 3, 1) for each in (blend.delay_shares, blend.gains))
    weighted = (shares * levels.reshape(len(shares), 2, 3, -1)).sum(axis=2)
    spheres = weighted / np.maximum(shares.sum(axis=2), 1e-30) - weighted.sum(axis=1, keepdims=True)
    return np.asarray((gains.sum(axis=2) * np.exp(spheres)).sum(axis=1), np.float32)
