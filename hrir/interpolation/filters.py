"""A set's responses as filters at the audio's rate."""

import math
from functools import lru_cache

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.onsets import rough_onsets
from hrir.dsp.samples import cut, resample_responses
from hrir.errors import InputError
from hrir.geometry.frames import describe
from hrir.sets.delays import with_delays_applied
from hrir.sets.response_set import ResponseSet

EARLY_S = 0.08
"""The rest of a response is convolved in partitions, and follows a moving source more slowly."""
BLENDED_DIRECT_S = 0.006
"""In a room, this much after the onset, with its fade, is interpolated as the direct sound."""
BLENDED_FREE_FIELD_S = 0.024
"""The same in the free field, where the first half holds all of a head, a torso and a speaker."""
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
        early_s = EARLY_S
        if self.samples > early_s * sample_rate_hz:  # The direct sound may follow a long silence.
            silence_s = rough_onsets(np.asarray(self.data.responses[0])).min() / data.sample_rate_hz
            early_s = max(early_s, silence_s + EARLY_S / 2)
        self.early = min(self.samples, 1 << math.ceil(math.log2(early_s * sample_rate_hz)))
        self.earliest = self.latency + 4
        """The least delay that is aligned on. A response that starts sooner cannot be advanced."""
        self.has_model = data.is_binaural and data.traits.by_direction
        """Whether these are a head's responses in the free field, which a sphere resembles."""
        blended_s = BLENDED_DIRECT_S if data.traits.in_room else BLENDED_FREE_FIELD_S
        self._fade = blended_s * sample_rate_hz / 2
        self.has_reflections = self.early > self._fade
        """Whether the filters are long enough to hold more than `direct` keeps."""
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

    def delays(self, arrivals_s: Floats) -> Floats:
        """(...,) samples on which the filters are aligned, for (...,) arrivals in the set."""
        samples = (arrivals_s + self._lead / self.data.sample_rate_hz) * self.sample_rate_hz
        return np.maximum(np.minimum(samples, self.early), self.earliest)

    def direct(self, beginnings: Floats, delays: Floats) -> Floats:
        """(..., R, early) faded out after the direct sound, which arrives at (..., R) `delays`."""
        if not self.has_reflections:
            return beginnings
        end = delays.min(axis=-1)[..., None, None] + 2 * self._fade
        if self.early < self.samples:
            end = np.minimum(end, self.early)
        kept = np.clip((end - np.arange(self.early)) / self._fade, 0, 1)
        return np.asarray(beginnings * kept.astype(np.float32))

    def _beginning(self, row: int) -> Floats:
        """(R, early)."""
        return self.whole(row)[:, : self.early].copy()


def _resampling_lead(ratio: float) -> int:
    """Zeros to put before a response, which come to a whole number of samples at the new rate."""
    leads = np.arange(100, 420) + math.ceil(100 / min(ratio, 1)) - 100
    return int(leads[np.abs((leads * ratio + 0.5) % 1 - 0.5).round(9).argmin()])
