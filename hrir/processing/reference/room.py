"""Taking the speakers and microphones out of a room's responses, and leaving the room in."""

from functools import lru_cache
from itertools import product

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.delay import delayed
from hrir.dsp.equalisation import reference_inverse
from hrir.dsp.equalisation.reflections import Cells, echo_power, first_echo_s, ringing
from hrir.dsp.samples import cut, fade
from hrir.processing.reference.free_field import LONGEST_S, FreeField, require_fit
from hrir.processing.steps import BEFORE_ONSET_S, Done
from hrir.sets.response_set import ResponseSet

ECHO = 0.04**2
"""An echo with less of the direct sound's power leaves under 0.4 dB of ripple, and may stay."""


class DirectSounds:
    """A reference's direct sounds and their inverses, for each speaker position and microphone.

    `samples` is the length of the room responses that are to be divided.
    """

    def __init__(self, free: FreeField, samples: int, rate: float, most_boost_db: float) -> None:
        self._free, self._samples, self._rate = free, samples, rate
        self._most_boost_db, self._lead = most_boost_db, round(BEFORE_ONSET_S * rate)
        require_fit(samples - self._lead >= 0.001 * rate)
        self.clear = min(
            _until_echo(free.responses[index], int(free.arrivals[index]), rate)
            for index in np.ndindex(free.arrivals.shape)
        )
        """Samples from an arrival to the first echo."""
        self.division = lru_cache(maxsize=64)(self._division)

    def used(self) -> list[tuple[int, int]]:
        """The (reference row, microphone) pairs that the set needs."""
        places, microphones = np.unique(self._free.partners), self._free.arrivals.shape[1]
        return list(product(places.tolist(), range(microphones)))

    def at_1_m(self, place: int, microphone: int) -> Floats:
        whole, arrival, path_m = self._heard(place, microphone)
        return _direct_sound(whole, arrival, self.clear, self._rate) * path_m

    def range_hz(self, place: int, microphone: int) -> tuple[float, float]:
        """The band in which the speaker is above the noise, and a period ends before the first
        echo."""
        fit = self.division(place, microphone)
        return max(fit.lowest_hz, self._rate / self.clear), fit.highest_hz

    def common_range_hz(self) -> tuple[float, float]:
        """The band in which every division that the set needs holds."""
        lowest_hz, highest_hz = zip(*(self.range_hz(*each) for each in self.used()), strict=True)
        return max(lowest_hz), min(highest_hz)

    def _heard(self, *at: int) -> tuple[Floats, int, float]:
        free = self._free
        return free.responses[at], int(free.arrivals[at]), float(free.paths_m[at])

    def _division(self, place: int, microphone: int) -> reference_inverse.Division:
        whole, arrival, path_m = self._heard(place, microphone)
        direct, lead, rate = self.at_1_m(place, microphone), self._lead, self._rate
        flight = path_m * self._free.samples_per_m
        direct = delayed(cut(direct, 0, len(direct) + lead), lead - flight)
        direct = cut(direct, 0, max(self._samples, len(direct)) + 2 * lead)
        quiet = whole[None, : max(arrival - 3 * lead, 0)] * path_m
        noise = self.clear * reference_inverse.noise_spectrum(quiet, len(direct), rate)
        return reference_inverse.spectral(
            direct, noise, lead, self._samples, self._most_boost_db, rate, rate / self.clear
        )


def compensate(data: ResponseSet, free: FreeField, most_boost_db: float) -> Done:
    """The responses keep their time base, and the direct sound gets the gain 1 / r."""
    sounds = DirectSounds(free, data.samples, data.sample_rate_hz, most_boost_db)

    def divide(rows: Ints, block: Floats) -> Floats:
        out = np.empty(block.shape, np.float32)
        for place in np.unique(free.partners[rows]).tolist():
            own = free.partners[rows] == place
            for microphone in range(block.shape[1]):
                fit = sounds.division(place, microphone)
                out[own, microphone] = fit.divide(block[own, microphone])
        return out

    facts = {"echo_free_s": sounds.clear / data.sample_rate_hz, "lead_s": 0}
    return data.mapped(divide), facts | {"range_hz": list(sounds.common_range_hz())}


def _until_echo(reference: Floats, arrival: int, rate: float) -> int:
    """Samples from the arrival to the first echo, or to the end of what is used."""
    lead, most = round(0.001 * rate), min(len(reference) - arrival, round(LONGEST_S * rate))
    require_fit(most >= lead)
    cells = Cells(lead + most, lead, rate)
    echo_s = first_echo_s(echo_power(reference, arrival, cells), cells, ECHO)
    return most if echo_s is None else min(round(echo_s * rate), most)


def _direct_sound(reference: Floats, arrival: int, clear: int, rate: float) -> Floats:
    """The reference up to its first echo, continued only by the woofer's low-frequency ringing."""
    reference = reference[: arrival + round(LONGEST_S * rate)]
    swing = ringing(reference, arrival, rate)
    gated = fade((reference - swing)[: arrival + clear], 0, clear // 4)
    return fade(cut(gated, 0, len(reference)) + swing, 0, (len(reference) - arrival) // 4)
