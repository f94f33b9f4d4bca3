"""A set's responses as filters: at the audio's rate, and between the measured positions."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Spectrum
from hrir.dsp.clock import cut, resample_responses
from hrir.dsp.timing import onsets
from hrir.errors import InputError
from hrir.geometry.frames import describe
from hrir.render.neighbours import Blend
from hrir.sofa.delays import with_delays_applied
from hrir.store.sets import ResponseSet

EARLY_S = 0.08
"""What comes later is convolved in partitions, and follows a moving source more slowly."""
DIRECT_S = 0.006
"""After the onset of a room response: how much counts as direct sound, with its fade."""
_MOST_BOOST = 8
_CACHE_BYTES = 16 << 20


@dataclass(frozen=True, eq=False)
class _Row:
    early: Floats
    """(R, early) as measured."""
    aligned: Spectrum
    """(R, bins) the direct sound, with its onset moved to time zero."""
    magnitude: Floats
    delay: Floats
    """(R,) samples."""
    reflections: Floats
    """(R, early) what `aligned` leaves out."""


class Filters:
    """Reads each response when it is first needed."""

    def __init__(self, data: ResponseSet, sample_rate_hz: float) -> None:
        self._data, self._rate_hz = with_delays_applied(data), sample_rate_hz
        ratio = sample_rate_hz / data.sample_rate_hz
        self._lead = 0 if ratio == 1 else _resampling_lead(ratio)
        self.latency = round(self._lead * ratio)
        """Frames by which all filters are late, so that resampling can ring before an onset."""
        self.samples = math.ceil((self._data.samples + 2 * self._lead) * ratio)
        self.early = min(self.samples, 1 << math.ceil(math.log2(EARLY_S * sample_rate_hz)))
        self.receivers = len(data.receivers)
        self._size = fft.next_fast_len(2 * self.early, real=True)
        self._omega = (2 * np.pi * fft.rfftfreq(self._size)).astype(np.float32)
        kept = max(8, _CACHE_BYTES // (20 * self.receivers * self.early))
        self._row = lru_cache(kept)(self._prepare)

    def whole(self, row: int) -> Floats:
        """(R, samples) one measured response."""
        response = np.asarray(self._data.responses[row], np.float32)
        if not np.isfinite(response).all():
            raise InputError(
                f"The response at {describe(self._data.points[row], self._data.kind)} holds NaN "
                "or infinity. Leave that position out, or measure it again."
            )
        padded = cut(response, -self._lead, response.shape[-1] + 2 * self._lead)
        converted = resample_responses(padded, self._data.sample_rate_hz, self._rate_hz)
        return cut(converted, 0, self.samples)

    def blended(self, blend: Blend) -> Floats:
        """(K, R, early) responses; at a measured position, the measured samples.

        Each receiver's neighbours are aligned on their onsets and summed, and the sum is delayed
        by their mean onset. Where they still cancel, it is lifted to their mean magnitude.
        A room's reflections cannot be aligned, so they are those of the nearest neighbour.
        """
        strongest, total = blend.strongest, blend.gains.sum(axis=1).astype(np.float32)
        if (blend.delay_shares.max(axis=1) == 1).all():
            early = np.stack([self._row(row).early for row in strongest.tolist()])
            return np.asarray(early * total[:, None, None])

        used = np.unique(blend.rows[blend.gains > 0])
        rows = [self._row(row) for row in used.tolist()]
        match = blend.rows[..., None] == used
        gains = np.einsum("kn,knu->ku", blend.gains, match).astype(np.float32)
        delay = np.einsum("kn,knu->ku", blend.delay_shares, match) @ [row.delay for row in rows]
        shape = len(gains), self.receivers, -1
        aligned = np.stack([row.aligned.view(np.float32).ravel() for row in rows])
        spectrum = (gains @ aligned).view(np.complex64).reshape(shape)
        wanted = (gains @ np.stack([row.magnitude.ravel() for row in rows])).reshape(shape)
        share = np.square(np.abs(spectrum) / (wanted + np.float32(1e-30)))
        lift = 1 / np.sqrt(share + (1 - share) / _MOST_BOOST**2)
        angle = delay.astype(np.float32)[..., None] * self._omega
        turn = np.empty_like(spectrum)
        turn.real, turn.imag = lift * np.cos(angle), -lift * np.sin(angle)
        spectrum *= turn
        early = fft.irfft(spectrum, self._size, overwrite_x=True)[..., : self.early]
        if any(row.reflections.any() for row in rows):
            others = np.stack([self._row(row).reflections for row in strongest.tolist()])
            early += others * total[:, None, None]
        return np.asarray(early)

    def _prepare(self, row: int) -> _Row:
        early = self.whole(row)[:, : self.early].copy()
        # A response that starts at once has no room to be moved, and needs no moving.
        delay = np.maximum(onsets(early, self._rate_hz), self.latency + 4)
        direct, fade = early, DIRECT_S * self._rate_hz / 2
        if self._data.kind in ("brir", "room") or self.early < self.samples:
            end = min(delay.min() + 2 * fade, self.early)
            direct = early * np.clip((end - np.arange(self.early, dtype=np.float32)) / fade, 0, 1)
        spectrum = fft.rfft(direct, self._size) * np.exp(1j * self._omega * delay[:, None])
        aligned = spectrum.astype(np.complex64)
        return _Row(early, aligned, np.abs(aligned), delay, (early - direct).astype(np.float32))


def _resampling_lead(ratio: float) -> int:
    """Zeros to put before a response, which come to a whole number of samples at the new rate."""
    leads = np.arange(100, 420) + math.ceil(100 / min(ratio, 1)) - 100
    return int(leads[np.abs((leads * ratio + 0.5) % 1 - 0.5).round(9).argmin()])
