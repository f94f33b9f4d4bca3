"""Finding the click that a lost or doubled sample leaves in a recorded sweep."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hrir.arrays import Floats
from hrir.dsp.clock import SampleClock
from hrir.dsp.samples import cut
from hrir.dsp.stimulus import Stimulus

BLOCK, ORDER = 512, 16
CLEAR = 150.0
"""A click's power over the median around it. Gaussian noise reaches about 55 in a take."""
ALONE = 6.0
"""The same over any other peak nearby. A rattle or a voice has many alike."""
NEARBY_S, OWN_S = 0.03, 0.002
EDGE_S = 0.012
"""A sweep's own ends are clicks too, and a far microphone hears them later."""


def has_click(samples: Floats, stimulus: Stimulus, clock: SampleClock, slots: int = 1) -> bool:
    """Whether one lone click lies within the sweeps of (channels, frames).

    A sweep, its echoes and its harmonics follow from the samples before by linear prediction, and
    a step does not. In the bass it is too small for a noisy room.
    """
    if not stimulus.excitation.is_sweep:
        return False
    rate, length = stimulus.sample_rate_hz, len(stimulus.excitation.signal)
    begins = np.add.outer(stimulus.starts(slots), stimulus.schedule[:slots]).ravel()
    first, count = int(clock.recorded(begins[0])), int(begins[-1] - begins[0]) + length
    loudest = samples[np.argsort(samples.std(axis=-1))[-2:]]
    blocks = -(-count // BLOCK)
    edge, nearby, own = (round(each * rate) for each in (EDGE_S, NEARBY_S, OWN_S))
    sounding = np.zeros(blocks * BLOCK, bool)
    for begin in (begins - begins[0]).tolist():
        sounding[begin : begin + length] = True
    for end in (np.r_[begins, begins + length] - begins[0]).tolist():
        sounding[max(end - edge, 0) : end + edge] = False

    for channel in cut(loudest, first - ORDER, blocks * BLOCK + ORDER).astype(float):
        power = _unpredicted(channel) ** 2
        usual = np.median(power.reshape(blocks, BLOCK), axis=1).repeat(BLOCK)
        excess = sounding * power / (usual + 1e-30)
        at = int(excess.argmax())
        others = np.r_[power[max(at - nearby, 0) : max(at - own, 0)], power[at + own : at + nearby]]
        if excess[at] > CLEAR and power[at] > ALONE * others.max(initial=0):
            return True
    return False


def _unpredicted(samples: Floats) -> Floats:
    """What least-squares prediction leaves of all but the first `ORDER` samples, block by block."""
    lagged = sliding_window_view(samples, ORDER + 1).reshape(-1, BLOCK, ORDER + 1)
    gram = lagged.transpose(0, 2, 1) @ lagged
    ridge = np.eye(ORDER) * (1e-12 * gram[:, :1, :1] + 1e-30)
    taps = np.linalg.solve(gram[:, :-1, :-1] + ridge, gram[:, :-1, -1:])
    return np.asarray(lagged[..., -1] - (lagged[..., :-1] @ taps)[..., 0]).ravel()
