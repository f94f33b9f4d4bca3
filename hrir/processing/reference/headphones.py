"""Dividing measured headphones by a reference, to suit a head that was divided by it."""

import numpy as np
from scipy import fft

from hrir.dsp.bands import band_sums, power_spectrum
from hrir.dsp.equalisation.headphones import LEVEL_HZ
from hrir.dsp.minimum_phase import filtered, minimum_phase_spectrum, padded_size
from hrir.processing.reference.free_field import FreeField
from hrir.processing.reference.room import DirectSounds
from hrir.processing.steps import Done
from hrir.sets.response_set import ResponseSet

_SMOOTHING_OCTAVES = 1 / 12


def compensate(data: ResponseSet, free: FreeField, most_boost_db: float) -> Done:
    """Divide each side by the magnitude of its microphone's direct sound, with minimum phase.

    A reference cannot tell its speaker from its microphones. The equaliser of the result therefore
    leaves the microphones alone and puts the speaker's response back, within the band where the
    reference holds. One gain for both sides keeps the level.
    """
    rate, size = data.sample_rate_hz, padded_size(data.samples)
    sounds = DirectSounds(free, data.samples, rate, most_boost_db)
    lowest_hz, highest_hz = sounds.common_range_hz()
    direct = [sounds.at_1_m(*each) for each in sounds.used()]
    at_hz = np.clip(fft.rfftfreq(size, 1 / rate), lowest_hz, min(highest_hz, 0.45 * rate))
    low, high = (at_hz * 2 ** (sign * _SMOOTHING_OCTAVES / 2) for sign in (-1, 1))
    power = np.stack([power_spectrum(each, round(rate)) for each in direct])  # a bin a hertz
    magnitude = np.sqrt(band_sums(power, low, high) / (high - low))
    magnitude /= np.sqrt(power[:, round(LEVEL_HZ[0]) : round(LEVEL_HZ[1])].mean())
    inverse = minimum_phase_spectrum(1 / magnitude)
    facts = {"range_hz": [lowest_hz, highest_hz]}
    return data.mapped(lambda _, block: filtered(block, inverse)), facts
