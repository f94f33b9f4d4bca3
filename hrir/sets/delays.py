"""Moving separately stored delays into the responses, where every renderer honours them."""

import math
from dataclasses import replace

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.delay import SINC_REACH, sinc_taps
from hrir.errors import warn
from hrir.sets.response_set import ResponseSet


def with_delays_applied(data: ResponseSet) -> ResponseSet:
    """Move a set's `delays_s` into its responses, for renderers that ignore separate delays.

    Whole samples are moved exactly; fractions by a windowed sinc, good to -80 dB up to 0.45 of
    the sample rate. If anything would fall before sample 0, the whole set starts later, with a
    warning.

    Parameters
    ----------
    data : ResponseSet
        With (M, R, N) responses, and (M, R) `delays_s` in seconds or none.

    Returns
    -------
    ResponseSet
        With no `delays_s`, and responses that are longer to fit. They are worked out when read,
        so the file of `data` must stay open.
    """
    if data.delays_s is None or not data.delays_s.any():
        return replace(data, delays_s=None)
    delays = np.round(data.delays_s * data.sample_rate_hz, 6)
    reach = np.where(delays % 1 == 0, 0, SINC_REACH)
    lead = max(0, -math.floor((delays - reach).min()))
    if lead:
        warn(
            f"Every response starts {lead} samples later than its delay says, so that none loses "
            "its beginning. Differences between ears and between directions are kept."
        )
    length = data.responses.shape[2] + lead + math.floor((delays + reach).max())
    moved = data.mapped(lambda rows, block: _delayed(block, delays[rows] + lead, length), length)
    return replace(moved, delays_s=None)


def _delayed(responses: Floats, delays: Floats, length: int) -> Floats:
    result = np.zeros((*delays.shape, length))
    for index, delay in np.ndenumerate(delays):
        response, start = responses[index], math.floor(delay)
        if start != delay:
            response = np.convolve(response, sinc_taps(float(delay) - start))
            start += 1 - SINC_REACH
        result[index][start : start + len(response)] = response
    return result
