"""Every position's response and spectrum, packed small enough for a page to hold.

Spectra are worked out here from the whole, unrounded responses. The page only draws them, so
shortening or rounding a waveform cannot change the spectrum beside it.
"""

import base64
import json
from typing import Any

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.onsets import rough_onsets
from hrir.report.figures import smoothing
from hrir.report.inputs import position_names, spread
from hrir.sets.response_set import ResponseSet

BUDGET_BYTES = 7_600_000  # about 10 MB as base64, so that the page can still go by e-mail
SPECTRUM_STEP_DB, DECAY_STEP_DB = 0.25, 0.5
_POSITION_BYTES = 50  # its name and its place on the map
_LEAST_STEPS, _MOST_STEPS = 128, 480
_LEAD_S, _WAVEFORM_S = 0.0005, 0.006
_SCALARS = 4


def pack(data: ResponseSet, spots: Floats, first_row: int, spent_bytes: int = 0) -> dict[str, Any]:
    """What the page's script needs, for (M, 2) `spots` in shares of the map's width and height.

    ``scalars`` are little-endian float32, four to a response: the time of its first step, its
    peak, its spectrum's peak and its SNR. ``spectra`` are bytes that count steps below that peak,
    and so are the ``traces`` of long responses; short ones are samples, with the peak as 127.
    `spent_bytes` of the budget have gone to other parts of the page.
    """
    budget = BUDGET_BYTES - spent_bytes
    at_hz, long, receivers = (
        smoothing.frequencies_hz(data),
        smoothing.is_long(data),
        len(data.receivers),
    )
    named = _POSITION_BYTES + len(json.dumps("".join(data.labels))) // len(data)
    fixed = named + receivers * (len(at_hz) + 4 * _SCALARS)
    most = _MOST_STEPS if long else max(round(_WAVEFORM_S * data.sample_rate_hz), _LEAST_STEPS)
    steps = int(np.clip((budget // len(data) - fixed) // receivers, _LEAST_STEPS, most))
    rows = spread(len(data), max(budget // (fixed + receivers * steps), 1))
    stride = -(-data.samples // steps) if long else 1
    steps = min(steps, -(-data.samples // stride))
    shown = data.subset(rows)

    scalars = np.full((len(rows), receivers, _SCALARS), np.nan, "<f4")
    spectra = np.empty((len(rows), receivers, len(at_hz)), np.uint8)
    traces = np.empty((len(rows), receivers, steps), np.uint8)
    scalars[..., 0] = smoothing.delays_s(shown)
    if shown.snr_db is not None:
        scalars[..., 3] = shown.snr_db
    for part, block in shown.blocks():
        levels_db = smoothing.spectra_db(block, data.sample_rate_hz, at_hz)
        scalars[part, :, 2], spectra[part] = _below_peak(levels_db, SPECTRUM_STEP_DB)
        if long:
            peaks_db = smoothing.peaks_db(block, stride)
            scalars[part, :, 1], traces[part] = _below_peak(peaks_db, DECAY_STEP_DB)
        else:
            lead = min(round(_LEAD_S * data.sample_rate_hz), steps // 4)
            starts, scalars[part, :, 1], traces[part] = _waveforms(
                smoothing.finite(block), lead, steps
            )
            scalars[part, :, 0] += starts / data.sample_rate_hz
    places = spots[rows].astype("<f4")
    arrays = {"spots": places, "scalars": scalars, "spectra": spectra, "traces": traces}
    return {
        "microphones": [receiver.name for receiver in data.receivers],
        "positions": position_names(shown),
        "labels": shown.labels if any(shown.labels) else None,
        "numbers": (rows + 1).tolist() if len(rows) < len(data) else None,
        "first": int(np.abs(rows - first_row).argmin()),
        "frequencies_hz": at_hz.round(1).tolist(),
        "long": long,
        "steps": steps,
        "step_s": stride / data.sample_rate_hz,
        "spectrum_step_db": SPECTRUM_STEP_DB,
        "decay_step_db": DECAY_STEP_DB,
        **{name: base64.b64encode(values.tobytes()).decode() for name, values in arrays.items()},
    }


def _below_peak(levels_db: Floats, step_db: float) -> tuple[Floats, Ints]:
    peak_db = levels_db.max(axis=-1)
    steps = (peak_db[..., None] - levels_db) / step_db
    return peak_db, steps.round().clip(0, 255).astype(np.uint8)


def _waveforms(responses: Floats, lead: int, steps: int) -> tuple[Ints, Floats, Ints]:
    """Cut `steps` samples from `lead` before each onset. Return starts, peaks and 8-bit samples."""
    peak = np.abs(responses).max(axis=-1, keepdims=True)
    starts = (rough_onsets(responses) - lead).clip(0, responses.shape[-1] - steps)
    pieces = np.take_along_axis(responses, starts[..., None] + np.arange(steps), axis=-1)
    codes = (127 * pieces / np.where(peak > 0, peak, 1)).round().astype(np.int8)
    return starts, peak[..., 0], codes.view(np.uint8)
