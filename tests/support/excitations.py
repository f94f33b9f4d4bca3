"""One second of each excitation at one peak level through one loudspeaker; 0.5 s are kept."""

import numpy as np
from scipy import signal

from hrir.dsp.clock.sample_clock import SampleClock
from hrir.dsp.sweeps.chain import Chain
from hrir.dsp.sweeps.excitation import make_excitation
from hrir.dsp.sweeps.stimulus import Stimulus
from tests.support.truth import echoes, error_db, record, through

RATE, LEVEL = 48000, 10 ** (-18 / 20)
KINDS = ("exponential", "linear", "mls", "white", "pink", "impulse")


def error_with(kind, distortion, noise):
    """`distortion` is the second harmonic of a sine at the peak level."""
    stimulus = Stimulus(make_excitation(kind, RATE, 50, 21000, 1.0, -18, 0.5), RATE // 2)
    played = np.pad(stimulus.speaker_signal().astype(float), (1000, 0))
    # A crossover comes first: a two-valued MLS would pass a bare square unharmed.
    cone = signal.lfilter(*signal.butter(2, 500, "high", fs=RATE), played)
    squared = signal.resample_poly(signal.resample_poly(cone, 2, 1) ** 2, 1, 2)
    products = signal.lfilter(*signal.butter(2, 40, "high", fs=RATE), squared)
    true = echoes(RATE, 960, (190.3, 0.8), (260, -0.3))
    heard = record(through(played + 2 * distortion / LEVEL * products, true), noise=noise)
    return error_db(
        Chain(stimulus).deconvolve(heard, SampleClock(1000.0)).responses(RATE // 2)[0, 0],
        true,
        RATE,
    )
