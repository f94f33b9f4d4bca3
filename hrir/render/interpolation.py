"""Responses between the measured positions."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, sparse

from hrir.arrays import Floats, Spectrum
from hrir.dsp.delay import phase_ramp
from hrir.dsp.timing import rise_times
from hrir.render.filters import Filters
from hrir.render.neighbours import Blend

DIRECT_S = 0.006
"""After the onset of a room response: how much counts as direct sound, with its fade."""
_MOST_BOOST = 8
"""The most that a cancelled sum is lifted: in a deeper notch its phase means nothing."""


@dataclass(frozen=True, eq=False)
class _Row:
    aligned: Spectrum
    """(R, bins) the direct sound, with its onset moved to time zero."""
    magnitude: Floats
    delay: Floats
    """(R,) samples."""
    reflections: Floats
    """(R, early) what `aligned` leaves out."""


class Interpolator:
    """Each receiver's neighbours are aligned on their onsets and summed, and the sum is delayed
    by their mean onset. Where they still cancel, it is lifted to their mean magnitude.

    A room's reflections cannot be aligned, so they are those of the nearest neighbour.
    """

    def __init__(self, filters: Filters) -> None:
        self._filters, data = filters, filters.data
        self._in_room = data.traits.in_room or filters.early < filters.samples
        # Room for the largest shift, so that nothing wraps around.
        shift = (0.003 + np.ptp(data.points["distance_m"]) / 300) * filters.sample_rate_hz
        self._size = fft.next_fast_len(filters.early + min(round(shift), filters.early), real=True)
        self._omega = (2 * np.pi * fft.rfftfreq(self._size)).astype(np.float32)
        self._row = lru_cache(filters.kept_rows)(self._prepare)

    def responses(self, blend: Blend) -> Floats:
        """(K, R, early) float32."""
        filters, active = self._filters, blend.gains > 0
        used, which = np.unique(blend.rows[active], return_inverse=True)
        rows = [self._row(row) for row in used.tolist()]
        # Sparse products stay on one thread, where dense ones stall on a busy machine.
        starts = np.append(0, np.cumsum(active.sum(axis=1)))
        gains, shares = (
            sparse.csr_array((values[active].astype(np.float32), which, starts))
            for values in (blend.gains, blend.delay_shares)
        )
        shape = len(active), filters.receivers, -1
        aligned = np.stack([row.aligned.view(np.float32).ravel() for row in rows])
        spectrum = (gains @ aligned).view(np.complex64).reshape(shape)
        wanted = (gains @ np.stack([row.magnitude.ravel() for row in rows])).reshape(shape)
        kept = np.square(np.abs(spectrum) / (wanted + np.float32(1e-30)))
        lift = 1 / np.sqrt(kept * (1 - _MOST_BOOST**-2) + _MOST_BOOST**-2)
        angle = (shares @ np.stack([row.delay for row in rows]))[..., None] * -self._omega
        turn = np.empty_like(spectrum)
        np.multiply(lift, np.cos(angle), out=turn.real)
        np.multiply(lift, np.sin(angle), out=turn.imag)
        spectrum *= turn
        early = fft.irfft(spectrum, self._size, overwrite_x=True)[..., : filters.early]
        if self._in_room:
            others = np.stack([self._row(row).reflections for row in blend.strongest.tolist()])
            early += others * blend.level[:, None, None]
        return np.asarray(early)

    def _prepare(self, row: int) -> _Row:
        filters = self._filters
        early = direct = filters.beginning(row)
        # A response that starts at once has no room to be moved, and needs no moving.
        delay = np.maximum(rise_times(early, filters.sample_rate_hz), filters.latency + 4)
        if self._in_room:
            fade = DIRECT_S * filters.sample_rate_hz / 2
            left = min(delay.min() + 2 * fade, filters.early) - np.arange(filters.early)
            direct = early * np.clip(left / fade, 0, 1).astype(np.float32)
        delay = delay.astype(np.float32)
        aligned = fft.rfft(direct, self._size) * phase_ramp(-delay, self._size, np.complex64)
        return _Row(aligned, np.abs(aligned), delay, early - direct)
