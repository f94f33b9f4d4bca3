"""Finding clipping, at full scale or below it."""

from hrir.arrays import Floats

LOWEST_CLIP = 0.03
"""Below this peak (-30 dBFS), equal samples come from quantisation and not from clipping."""


def flat_topped(samples: Floats) -> list[int]:
    """The channels (from 0) of (channels, frames) that are clipped, at full scale or below.

    Clipping piles samples up at one value; a sine spends nine times as long just below its peak.
    """
    clipped = []
    for channel, row in enumerate(samples):
        for side in (row, -row):
            peak = float(side.max())
            if peak > LOWEST_CLIP:
                top = side[side > 0.99 * peak]
                pile = int((top > 0.9999 * peak).sum())
                if pile >= 8 and 2 * pile > len(top):
                    clipped.append(channel)
                    break
    return clipped
