"""Taking the speakers and microphones out of a room's responses, and leaving the room in."""

from functools import lru_cache

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp import division
from hrir.dsp.delay import delayed
from hrir.dsp.echoes import Cells, echo_power, first_echo_s, ringing
from hrir.dsp.samples import cut, fade
from hrir.processing.free_field import LONGEST_S, FreeField, require_fit
from hrir.processing.steps import BEFORE_ONSET_S, Done
from hrir.sets.response_set import ResponseSet

ECHO = 0.04**2
"""An echo with less of the direct sound's power leaves under 0.4 dB of ripple, and may stay."""


def compensate(data: ResponseSet, free: FreeField, most_boost_db: float) -> Done:
    """The responses keep their time base, and the direct sound gets the gain 1 / r."""
    rate, lead = data.sample_rate_hz, round(BEFORE_ONSET_S * data.sample_rate_hz)
    require_fit(data.samples - lead >= 0.001 * rate)
    clear = min(
        _until_echo(free.responses[index], int(free.arrivals[index]), rate)
        for index in np.ndindex(free.arrivals.shape)
    )

    @lru_cache(maxsize=64)
    def division_for(place: int, microphone: int) -> division.Division:
        whole, arrival = free.responses[place, microphone], int(free.arrivals[place, microphone])
        path_m = float(free.paths_m[place, microphone])
        direct = _direct_sound(whole, arrival, clear, rate) * path_m
        direct = delayed(cut(direct, 0, len(direct) + lead), lead - path_m * free.samples_per_m)
        direct = cut(direct, 0, max(data.samples, len(direct)) + 2 * lead)
        quiet = whole[None, : max(arrival - 3 * lead, 0)] * path_m
        noise = clear * division.noise_spectrum(quiet, len(direct), rate)
        return division.spectral(direct, noise, lead, data.samples, most_boost_db, rate)

    def divide(rows: Ints, block: Floats) -> Floats:
        out = np.empty(block.shape, np.float32)
        for place in np.unique(free.partners[rows]).tolist():
            own = free.partners[rows] == place
            for microphone in range(block.shape[1]):
                fit = division_for(place, microphone)
                out[own, microphone] = fit.divide(block[own, microphone])
        return out

    return data.mapped(divide), {"echo_free_s": clear / rate, "lead_s": 0}


def _until_echo(reference: Floats, arrival: int, rate: float) -> int:
    """Samples from the arrival to the first echo, or to the end of what is used."""
    lead, most = round(0.001 * rate), min(len(reference) - arrival, round(LONGEST_S * rate))
    require_fit(most >= lead)
    cells = Cells(lead + most, lead, rate)
    echo_s = first_echo_s(echo_power(reference, arrival, cells), cells, ECHO)
    return most if echo_s is None else min(round(echo_s * rate), most)


def _direct_sound(reference: Floats, arrival: int, clear: int, rate: float) -> Floats:
    """The reference until its first echo, and after that only its woofer's swing."""
    reference = reference[: arrival + round(LONGEST_S * rate)]
    swing = ringing(reference, arrival, rate)
    gated = fade((reference - swing)[: arrival + clear], 0, clear // 4)
    return fade(cut(gated, 0, len(reference)) + swing, 0, (len(reference) - arrival) // 4)
