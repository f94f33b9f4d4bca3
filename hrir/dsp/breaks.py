"""Finding where a recording breaks off, as it does when samples are lost or zeroed.

Sound that has passed a room and a converter is smooth from one sample to the next, noise and
reverberation included, so linear prediction follows it. A break leaves one spike in the
prediction's error, and the waveform does not go on as it was.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hrir.arrays import Floats

BLOCK, ORDER = 512, 16
PROMINENT = 10
"""A spike's height over the RMS of the prediction's error on either side of it."""
SMALLEST = 1e-3
"""Of the recording's peak: a smaller spike is rounding."""
SPIKE = 24
"""Samples on either side that belong to a spike: the predictor's length, or a resampler's ring."""
NEIGHBOURS = 96
"""Samples on either side that must be calm. A knock or a buzz goes on for longer."""
PLAIN = 0.5
"""Of the sound's amplitude: a step this large is a break, even where nothing can be foreseen."""
LASTING = 0.03
"""Of the sound's amplitude: the least lasting departure from the foreseen that makes a break."""


@dataclass(frozen=True)
class Break:
    channel: int
    """From 0."""
    sample: int
    lasting: bool
    """Whether the waveform changed for good. If not, it may have been a mere tick."""


def find_break(samples: Floats) -> Break | None:
    """The clearest break in (channels, frames), if there is one."""
    if samples.shape[-1] < 4 * BLOCK:
        return None
    found = None
    for channel, row in enumerate(samples):
        error = _prediction_error(row)
        for at in _spikes(error, SMALLEST * float(np.ptp(row)) / 2):
            if _lasts(row, at, float(np.abs(error[at : at + 2]).max())):
                return Break(channel, at, True)
            found = found or Break(channel, at, False)
    return found


def _prediction_error(row: Floats) -> Floats:
    """(frames,) by the autocorrelation method, with a predictor for every block."""
    count = -(-len(row) // BLOCK)
    padded = np.pad(row.astype(float), (BLOCK // 2, (count + 1) * BLOCK - len(row)), "reflect")
    spans = sliding_window_view(padded, 2 * BLOCK)[::BLOCK][:count] * np.hanning(2 * BLOCK)
    lags = np.stack(
        [np.vecdot(spans[:, lag:], spans[:, : 2 * BLOCK - lag]) for lag in range(ORDER + 1)], axis=1
    )
    lags[:, 0] = lags[:, 0] * (1 + 1e-8) + 1e-30
    index = np.arange(ORDER)
    weights = np.linalg.solve(lags[:, np.abs(index[:, None] - index)], lags[:, 1:, None])[..., 0]
    taps = np.column_stack([np.ones(count), -weights])
    starts = BLOCK // 2 + BLOCK * np.arange(count)
    errors = [
        np.convolve(padded[at - ORDER : at + BLOCK], own, "valid")
        for at, own in zip(starts, taps, strict=True)
    ]
    return np.concatenate(errors)[: len(row)]


def _spikes(error: Floats, least: float) -> list[int]:
    """Where each spike with calm surroundings begins, the highest first."""
    size = np.abs(error[: len(error) // 32 * 32]).reshape(-1, 32)
    peaks = size.max(axis=-1)
    # Calm is the median of nearby stretches, which the other end of a short gap does not lift.
    reach = (SPIKE + NEIGHBOURS) // 32 + 2
    levels = sliding_window_view(np.pad(np.vecdot(size, size) / 32, reach, "reflect"), reach)
    calm = np.sort(levels, axis=-1)[:, reach // 2]
    around = np.sqrt(np.maximum(calm[: len(peaks)], calm[reach + 1 :]))
    high = np.flatnonzero(peaks > np.maximum(PROMINENT * around, least))
    starts = []
    for stretch in high[np.argsort(-peaks[high])][:8]:
        first = 32 * stretch + int(size[stretch].argmax()) - SPIKE
        if BLOCK <= first < len(error) - BLOCK // 4:
            rising = np.abs(error[first : first + SPIKE + 1])
            starts.append(
                int(first + (rising > max(5 * around[stretch], rising[-1] / 20)).argmax())
            )
    return starts


def _lasts(row: Floats, at: int, step: float) -> bool:
    """Whether what follows `at` strays from its forecast, far more than what precedes it does."""
    amplitude = 2**0.5 * max(row[at - BLOCK // 2 : at].std(), row[at : at + BLOCK // 2].std())
    before, after = (_astray(row, start) for start in (at - 26, at - 2))
    return after > max(3 * before, LASTING * amplitude) or (
        step > PLAIN * amplitude and before > amplitude / 10
    )


def _astray(row: Floats, start: int) -> float:
    """The RMS error of a forecast from `start`, over samples 8 to 24: a tick is over by then."""
    past = sliding_window_view(row[start - BLOCK // 2 : start].astype(float), ORDER + 1)
    weights = np.linalg.lstsq(past[:, :-1], past[:, -1])[0]
    course = row[start - ORDER : start + 24].astype(float)
    for n in range(24):
        course[n + ORDER] = course[n : n + ORDER] @ weights
    return float(np.sqrt(np.mean((course[-16:] - row[start + 8 : start + 24]) ** 2)))
