"""Finding where a recording breaks off, as it does when samples are lost or zeroed.

Sound that has passed a room and a converter is smooth from one sample to the next, noise and
reverberation included, so linear prediction follows it. A break leaves one spike in the
prediction's error, and the waveform does not go on as it was.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hrir.arrays import Floats
from hrir.dsp.clock.sample_clock import SampleClock
from hrir.dsp.samples import loudest
from hrir.dsp.sweeps.stimulus import Stimulus

BLOCK, ORDER = 512, 16
PROMINENT = 10
"""Least ratio of a spike's height to the RMS of the prediction error on either side of it."""
PROMINENT_IN_SWEEP = 8
"""A lower ratio for telling lost samples from wander, where a miss would be corrected as wander."""
EDGE_S = 0.012
"""The end of a sweep is ignored for this long, since it also looks like a click."""
SMALLEST = 1e-3
"""A spike under this share of the recording's peak is a rounding error."""
STRETCH, CALM = 32, 5
"""The background is judged over `CALM` blocks of `STRETCH` samples on each side of a spike. A knock
or a buzz raises it, and so is not taken for a dropout."""
FEW, RARE = 4, 3
"""A voice or a motor makes many spikes, so a dropout must be `RARE` times as high as all but the
`FEW` highest."""
HOLE = 16
"""This many zeros in a row are a dropout. Fewer do little harm, and are judged as a spike."""
PLAIN = 0.5
"""A step of this share of the sound's amplitude is a dropout even where prediction fails."""
LASTING = 0.1
"""A dropout must make the waveform depart from its forecast by this share of its amplitude."""


@dataclass(frozen=True)
class Break:
    """A discontinuity in a recording."""

    channel: int
    """From 0."""
    sample: int
    lasting: bool
    """Whether the waveform changed for good. If not, it may have been a mere tick."""


def has_click(samples: Floats, stimulus: Stimulus, clock: SampleClock, slots: int = 1) -> bool:
    """Whether (channels, frames) have a break within a sweep. Noise hides one in the bass."""
    count = stimulus.span(slots) - stimulus.decay - round(EDGE_S * stimulus.sample_rate_hz)
    firsts = [int(clock.recorded(start)) for start in stimulus.starts(slots)]
    heard = loudest(samples, 2)
    sweeps = (heard[:, max(at, 0) : max(at + count, 0)] for at in firsts)
    return stimulus.excitation.is_sweep and any(find_break(x, PROMINENT_IN_SWEEP) for x in sweeps)


def find_break(samples: Floats, prominent: float = PROMINENT) -> Break | None:
    """The clearest break in (channels, frames), if there is one."""
    if samples.shape[-1] < 4 * BLOCK:
        return None
    found = None
    for channel, row in enumerate(samples):
        peak = float(np.ptp(row)) / 2
        if (hole := _hole(row, peak)) is not None:
            return Break(channel, hole, True)
        for at, step in _spikes(_prediction_error(row), peak, prominent):
            if _lasts(row, at, step, peak):
                return Break(channel, at, True)
            found = found or Break(channel, at, False)
    return found


def _hole(row: Floats, peak: float) -> int | None:
    """The start of a run of exact zeros, with sound up to both of its edges."""
    silent = row == 0
    if np.count_nonzero(silent) < HOLE:
        return None
    runs = np.flatnonzero(np.diff(silent, prepend=False, append=False)).reshape(-1, 2)
    # A faint recording rounds to zero by itself, within a few of its smallest steps.
    least = max(SMALLEST * peak, 8 * np.abs(row[~silent]).min(initial=np.inf))
    for first, last in runs[runs[:, 1] - runs[:, 0] >= HOLE].tolist():
        edges = row[max(first - 4, 0) : first], row[last : last + 4]
        if min(np.abs(edge).max(initial=0) for edge in edges) > least:
            return int(first)
    return None


def _prediction_error(row: Floats) -> Floats:
    """The (frames,) linear-prediction residual, by the autocorrelation method in each block."""
    count = -(-len(row) // BLOCK)
    padded = np.pad(row.astype(float), (BLOCK // 2, (count + 1) * BLOCK - len(row)), "reflect")
    spans = sliding_window_view(padded, 2 * BLOCK)[::BLOCK][:count] * np.hanning(2 * BLOCK)
    lags = np.stack(
        [np.vecdot(spans[:, lag:], spans[:, : 2 * BLOCK - lag]) for lag in range(ORDER + 1)], axis=1
    )
    lags[:, 0] = lags[:, 0] * (1 + 1e-8) + 1e-30
    index = np.arange(ORDER)
    weights = np.linalg.solve(lags[:, np.abs(index[:, None] - index)], lags[:, 1:, None])[..., 0]
    taps = np.column_stack([-weights[:, ::-1], np.ones(count)]).astype(np.float32)
    delayed = sliding_window_view(padded[BLOCK // 2 - ORDER :].astype(np.float32), count * BLOCK)
    errors = np.einsum("kbn,bk->bn", delayed[: ORDER + 1].reshape(-1, count, BLOCK), taps)
    return np.asarray(errors.ravel()[: len(row)])


def _spikes(error: Floats, peak: float, prominent: float) -> list[tuple[int, float]]:
    """The first sample and the height of each lone spike, the highest first."""
    # The predictors of the last blocks are fitted to padding, which magnifies spikes there.
    size = np.abs(error[: ((len(error) - BLOCK // 2) // BLOCK) * BLOCK]).reshape(-1, STRETCH)
    heights, levels = size.max(axis=-1), np.vecdot(size, size) / STRETCH
    # A median, which neither the spike's own ringing nor the other end of a short gap lifts.
    calm = np.sort(sliding_window_view(np.pad(levels, CALM, "reflect"), CALM))[:, CALM // 2]
    around = np.sqrt(np.maximum(calm[: len(heights)], calm[CALM + 1 :]))
    tops = heights >= np.maximum(np.roll(heights, 1), np.roll(heights, -1))
    high = np.flatnonzero(tops & (heights > prominent / 2 * around))
    high = high[np.argsort(-heights[high])]
    crowd = heights[high[FEW]] if len(high) > FEW else 0.0
    least = np.clip(RARE * crowd, SMALLEST * peak, LASTING * peak)
    spikes = []
    for stretch in high[heights[high] > np.maximum(prominent * around[high], least)][:FEW]:
        first = STRETCH * stretch + int(size[stretch].argmax()) - ORDER
        if first >= BLOCK:
            rising = np.abs(error[first : first + ORDER + 1])
            at = int(first + (rising > max(5 * around[stretch], rising[-1] / 20)).argmax())
            spikes.append((at, float(np.abs(error[at : at + 2]).max())))
    return spikes


def _lasts(row: Floats, at: int, step: float, peak: float) -> bool:
    """Whether the waveform changes for good at `at`, and by enough to matter."""
    amplitude = 2**0.5 * max(row[at - BLOCK // 2 : at].std(), row[at : at + BLOCK // 2].std())
    least = LASTING * max(amplitude, peak / 10)
    before, after = (_forecast_error(row, start) for start in (at - 26, at - 2))
    # Dense reverberation cannot be forecast, so there the step's size has to tell.
    plain = before > least and step > max(PLAIN * amplitude, least)
    return bool(after > max(3 * before, least) or plain) and not _is_tick(row, at)


def _predictor(row: Floats, end: int) -> Floats:
    """(ORDER,) least-squares weights of the samples before one, the oldest first."""
    past = sliding_window_view(row[end - BLOCK // 2 : end].astype(float), ORDER + 1)
    return np.asarray(np.linalg.lstsq(past[:, :-1], past[:, -1])[0])


def _forecast_error(row: Floats, start: int) -> float:
    """The RMS error of a forecast from `start`, over samples 8 to 24: a tick is over by then."""
    weights, course = _predictor(row, start), row[start - ORDER : start + 24].astype(float)
    for n in range(24):
        course[n + ORDER] = course[n : n + ORDER] @ weights
    return float(np.sqrt(np.mean((course[-16:] - row[start + 8 : start + 24]) ** 2)))


def _is_tick(row: Floats, at: int) -> bool:
    """Whether only two samples are wrong: replacing them makes the prediction good again."""
    taps = np.append(1, -_predictor(row, at - 2)[::-1])
    error = np.convolve(row[at - 4 * ORDER : at + ORDER + 2], taps, "valid")
    calm, spike = error[: 3 * ORDER], error[3 * ORDER :]
    mended = np.column_stack([np.append(taps, 0), np.append(0, taps)])
    left = spike - mended @ np.linalg.lstsq(mended, spike)[0]
    return bool(left.std() < 2 * calm.std())
