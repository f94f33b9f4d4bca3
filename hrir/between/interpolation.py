"""Responses between the measured positions."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import fft, sparse

from hrir.arrays import Floats, Spectrum
from hrir.between.filters import Filters
from hrir.between.head_model import MOST_ANCHORS, HeadModel
from hrir.between.neighbours import Blend, Neighbours
from hrir.dsp.delay import phase_ramp
from hrir.dsp.equalise import folded_cepstrum
from hrir.dsp.timing import ITD_BELOW_HZ

DIRECT_S = 0.006
"""After the onset of a room response: how much counts as direct sound, with its fade."""
_MOST_BOOST = 8
"""The most that a cancelled sum is lifted: in a deeper notch its phase means nothing."""
_MODELLED_DEG = 6, 12
"""In a dense set, the head model fades in as the neighbours' mean distance grows through these."""
_REACH_DEG = 25
"""How far a neighbour's own details hold, beyond what the head model knows of them."""
_PHASE_DEG, _PHASE_HZ = 8, 1000
"""So far from a neighbour, its excess phase is smoothed over this width: its jumps would ring."""


@dataclass(frozen=True, eq=False)
class _Row:
    """The direct sound as a minimum-phase filter, a delay and what is left."""

    log: Spectrum
    """(R, bins) the logarithm of the filter."""
    delay: Floats
    """(R,) samples."""
    excess: Spectrum
    """(R, bins) of size 1, except where the response is too faint for a logarithm."""
    size: Floats
    level: Floats
    """(R,) the logarithm of the RMS."""
    reflections: Floats
    """(R, early) what is not direct sound."""


class Interpolator:
    """Each receiver's log spectrum, delay and excess phase are blended apart, so nothing cancels.

    A head's neighbours are first carried to the wanted direction by a `HeadModel`. A room's
    reflections cannot be aligned, so they are those of the nearest neighbour.
    """

    def __init__(self, filters: Filters, neighbours: Neighbours) -> None:
        self._filters, self._neighbours, data = filters, neighbours, filters.data
        self._in_room = data.traits.in_room or filters.early < filters.samples
        # Room for the largest shift, so that nothing wraps around.
        shift = (0.003 + np.ptp(data.points["distance_m"]) / 300) * filters.sample_rate_hz
        length = filters.early + min(round(shift), filters.early)
        self._size = 2 * fft.next_fast_len((length + 1) // 2, real=True)
        self._omega = (2 * np.pi * fft.rfftfreq(self._size)).astype(np.float32)
        self._row = lru_cache(filters.kept_rows)(self._prepare)
        self._modelled_row = lru_cache(filters.kept_rows)(self._model_of_row)
        self._model = cache(lambda shell: HeadModel(filters, neighbours.shells[shell], self._size))

    def responses(self, blend: Blend) -> Floats:
        """(K, R, early) float32."""
        filters, shares = self._filters, blend.delay_shares
        active = shares > 0
        used, which = np.unique(blend.rows[active], return_inverse=True)
        rows = [self._row(row) for row in used.tolist()]
        starts = np.append(0, np.cumsum(active.sum(axis=1)))

        def mixed(weights: Floats, values: list[np.ndarray]) -> np.ndarray:
            # Sparse products stay on one thread, where dense ones stall on a busy machine.
            matrix = sparse.csr_array((weights[active].astype(np.float32), which, starts))
            stacked = np.stack([each.view(np.float32).ravel() for each in values])
            return np.asarray(matrix @ stacked).view(values[0].dtype).reshape(-1, *values[0].shape)

        modelled, lost = self._modelled(blend)
        kept = shares * (1 - modelled[:, None] * lost)
        log, delay = mixed(kept, [r.log for r in rows]), mixed(kept, [r.delay for r in rows])
        wanted = mixed(shares, [row.size for row in rows])
        spectrum = mixed(shares, [row.excess for row in rows])
        if modelled.any():
            carried = shares * modelled[:, None] * (1 - lost)
            theirs = [self._modelled_row(row) for row in used.tolist()]
            log -= mixed(carried, [each[0] for each in theirs])
            delay -= mixed(carried, [each[1] for each in theirs])
            self._add_model(blend, modelled, log, delay)
            delay += np.maximum(filters.earliest - delay.min(axis=1, keepdims=True), 0)
            blurred = shares * modelled[:, None] * np.minimum(blend.apart_deg / _PHASE_DEG, 1)
            spectrum += mixed(blurred, [each[2] for each in theirs])

        left = np.square(np.abs(spectrum) / (wanted + np.float32(1e-30)))
        lift = np.exp(log.real) / np.sqrt(left * (1 - _MOST_BOOST**-2) + _MOST_BOOST**-2)
        levels = np.zeros((*shares.shape, filters.receivers))
        levels[active] = np.stack([row.level for row in rows])[which]
        lift *= _by_distance(blend, levels)[..., None]
        angle = log.imag - delay[..., None] * self._omega
        turn = np.empty_like(spectrum)
        np.multiply(lift, np.cos(angle), out=turn.real)
        np.multiply(lift, np.sin(angle), out=turn.imag)
        spectrum *= turn
        early = fft.irfft(spectrum, self._size, overwrite_x=True)[..., : filters.early]
        if self._in_room:
            others = np.stack([self._row(row).reflections for row in blend.strongest.tolist()])
            early += others * blend.level[:, None, None]
        return np.asarray(early)

    def _modelled(self, blend: Blend) -> tuple[Floats, Floats]:
        """(K,) the head model's share, and (K, n) how much of each neighbour's detail is lost."""
        apart_deg = blend.apart_deg
        lost = -np.expm1(-((apart_deg / _REACH_DEG) ** 2))
        if not self._filters.has_model:
            return np.zeros(len(lost)), lost
        if max(map(len, self._neighbours.shells)) <= MOST_ANCHORS:
            return np.ones(len(lost)), lost
        return np.interp((apart_deg * blend.delay_shares).sum(axis=1), _MODELLED_DEG, (0, 1)), lost

    def _add_model(self, blend: Blend, modelled: Floats, log: Spectrum, delay: Floats) -> None:
        shells = self._neighbours.shell_of[blend.rows]
        for shell in np.unique(shells[blend.delay_shares > 0]).tolist():
            share = modelled * (blend.delay_shares * (shells == shell)).sum(axis=1)
            if (own := share > 0).any():
                logs, delays = self._model(shell).at(blend.targets[own])
                log[own] += share[own, None, None].astype(np.float32) * logs
                delay[own] += share[own, None] * delays

    def _model_of_row(self, row: int) -> tuple[Spectrum, Floats, Spectrum]:
        """The model's logarithm and delay at a row, and what smoothing adds to its excess."""
        own, size = self._row(row), self._size
        times_s = fft.fftfreq(size, self._filters.sample_rate_hz / size)
        smooth = fft.rfft(fft.irfft(own.excess) * np.exp(-2 * (np.pi * _PHASE_HZ * times_s) ** 2))
        change = smooth * own.size / (np.abs(smooth) + 1e-30) - own.excess
        # In the bass the neighbours agree, and the phase carries the ITD.
        change *= np.clip(
            fft.rfftfreq(size) * self._filters.sample_rate_hz / ITD_BELOW_HZ - 1, 0, 1
        )
        model = self._model(int(self._neighbours.shell_of[row]))
        log, delay = model.at(self._neighbours.directions[[row]])
        return log[0], delay[0].astype(np.float32), change.astype(np.complex64)

    def _prepare(self, row: int) -> _Row:
        filters = self._filters
        early = direct = filters.beginning(row)
        delay = filters.delays(early).astype(np.float32)
        if self._in_room:
            fade = DIRECT_S * filters.sample_rate_hz / 2
            left = min(delay.min() + 2 * fade, filters.early) - np.arange(filters.early)
            direct = early * np.clip(left / fade, 0, 1).astype(np.float32)
        aligned = fft.rfft(direct, self._size) * phase_ramp(-delay, self._size, np.complex64)
        log = fft.rfft(folded_cepstrum(np.abs(aligned, dtype=float)), self._size)
        excess = (aligned * np.exp(-log)).astype(np.complex64)
        level = np.log(np.linalg.norm(direct.astype(float), axis=-1) + 1e-30)
        return _Row(log.astype(np.complex64), delay, excess, np.abs(excess), level, early - direct)


def _by_distance(blend: Blend, levels: Floats) -> Floats:
    """(K, R) from a mean of two spheres' (K, n, R) log `levels` to a mean of their amplitudes."""
    if blend.rows.shape[1] <= 3:
        return blend.level[:, None]
    shares, gains = (each.reshape(-1, 2, 3, 1) for each in (blend.delay_shares, blend.gains))
    weighted = (shares * levels.reshape(len(shares), 2, 3, -1)).sum(axis=2)
    spheres = weighted / np.maximum(shares.sum(axis=2), 1e-30) - weighted.sum(axis=1, keepdims=True)
    return np.asarray((gains.sum(axis=2) * np.exp(spheres)).sum(axis=1), np.float32)
