"""What makes a take bad. Each reason starts with the kind of fault."""

import numpy as np

from hrir.arrays import Floats, Table
from hrir.audio.interface import Recording
from hrir.campaign.plan import Plan
from hrir.dsp.deconvolution import Deconvolved

CLIPPING = 0.99


def recording_fault(plan: Plan, recording: Recording) -> str | None:
    """What is wrong before any processing."""
    if recording.flags:
        return f"dropout: the driver reports {', '.join(recording.flags)}"
    peaks = np.maximum(recording.samples.max(axis=-1), -recording.samples.min(axis=-1))
    if not np.isfinite(peaks).all():
        return "dropout: the recording holds samples that are not numbers"
    if peaks.max() >= CLIPPING:
        return f"clipping: input {plan.inputs[peaks.argmax()]} reaches full scale"
    return None


class Inspector:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def faults(self, rows: Table, responses: Floats, done: Deconvolved) -> list[str | None]:
        least = self._plan.campaign.quality.min_snr_db
        return [f"low SNR: {s:.0f} dB" if s < least else None for s in rows["snr_db"].min(axis=-1)]
