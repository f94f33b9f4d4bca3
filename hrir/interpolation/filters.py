"""A set's responses as filters at the audio's rate."""

import math
from functools import lru_cache

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.onsets import rise_times
from hrir.dsp.samples import cut, resample_responses
from hrir.errors import InputError
from hrir.geometry.frames import describe
from hrir.sets.delays import with_delays_applied
from hrir.sets.response_set import ResponseSet

EARLY_S = 0.08
"""The rest of a response is convolved in partitions, and follows a moving source more slowly."""
_CACHE_BYTES = 16 << 20


class Filters:
    """A set's responses at another sample rate, each read when it is first needed."""

    def __init__(self, data: ResponseSet, sample_rate_hz: float) -> None:
        self.data, self.sample_rate_hz = with_delays_applied(data), sample_rate_hz
        ratio = sample_rate_hz / data.sample_rate_hz
        self._lead = 0 if ratio == 1 else _resampling_lead(ratio)
        self.latency = round(self._lead * ratio)
        """Frames by which all filters are late, so that resampling can ring before an onset."""
        self.samples = math.ceil((self.data.samples + 2 * self._lead) * ratio)
        self.early = min(self.samples, 1 << math.ceil(math.log2(EARLY_S * sample_rate_hz)))
        self.earliest = self.latency + 4
        """The least delay that is aligned on. A response that starts sooner cannot be advanced."""
        self.has_model = (
            data.is_binaural and data.traits.by_direction and self.early == self.samples
        )
        """Whether these are a head's responses in the free field, which a sphere resembles."""
        self.receivers = len(data.receivers)
        self.kept_rows = max(8, _CACHE_BYTES // (20 * self.receivers * self.early))
        self.beginning = lru_cache(self.kept_rows)(self._beginning)

    def whole(self, row: int) -> Floats:
        """(R, samples) one measured response."""
        response = np.asarray(self.data.responses[row], np.float32)
        if not np.isfinite(response).all():
            raise InputError(
                f"The response at {describe(self.data.points[row], self.data.kind)} holds NaN "
                "or infinity. Leave that position out, or measure it again."
            )
        padded = cut(response, -self._lead, response.shape[-1] + 2 * self._lead)
        converted = resample_responses(padded, self.data.sample_rate_hz, self.sample_rate_hz)
        return cut(converted, 0, self.samples)

    def delays(self, responses: Floats) -> Floats:
        """(...,) samples, on which (..., early) responses are aligned."""
        return np.maximum(rise_times(responses, self.sample_rate_hz), self.earliest)

    def _beginning(self, row: int) -> Floats:
        """(R, early)."""
        return self.whole(row)[:, : self.early].copy()


def _resampling_lead(ratio: float) -> int:
    """Zeros to put before a response, which come to a whole number of samples at the new rate."""
    leads = np.arange(100, 420) + math.ceil(100 / min(ratio, 1)) - 100
    return int(leads[np.abs((leads * ratio + 0.5) % 1 - 0.5).round(9).argmin()])
