"""The short preflight that `measure` runs. It does not move the rig."""

import numpy as np

from hrir.campaign.plan import Plan
from hrir.capture.probing import Probe, probe, require_clock
from hrir.capture.quality import CLIPPING
from hrir.capture.recorder import Recorder
from hrir.dsp.timing import decibels
from hrir.errors import AudioError

QUIET_DB = 20
"""How far below the campaign's level each speaker is tried first."""
HEARD_DB = 20
"""Noise alone has peaks about 13 dB above its RMS."""
SAME_CLOCK_PPM = 0.2


def short_preflight(plan: Plan, recorder: Recorder) -> bool:
    """Raise `AudioError` on a dead or clipping channel. Tells whether the clocks are one."""
    level, steady = plan.campaign.sweep.level_dbfs, recorder.audio.shared_clock
    for speaker in np.unique(plan.points["speaker"]).tolist():
        for level_dbfs in (level - QUIET_DB, level):
            result = probe(plan, recorder, speaker, level_dbfs)
            _require_headroom(plan, result, speaker)
        clock = require_clock(plan, result, speaker)
        if fault := unheard(plan, result, speaker):
            raise AudioError(f"{fault} Nothing has moved.")
        steady &= clock.ratio == 1 or abs(clock.drift_ppm) < SAME_CLOCK_PPM
    return steady


def unheard(plan: Plan, result: Probe, speaker: int) -> str | None:
    """Which microphone or speaker is dead, if any."""
    deaf = np.flatnonzero(result.snr_db < HEARD_DB)
    if len(deaf) == len(plan.microphones):
        return (
            f"No microphone hears speaker {speaker} on output "
            f"{plan.campaign.speaker[speaker - 1].output} within {plan.campaign.decay_s:g} s. "
            "Check the amplifier, the phantom power, the channel numbers and response.length_s."
        )
    if len(deaf):
        names = ", ".join(f"{plan.microphones[m].name!r} (input {plan.inputs[m]})" for m in deaf)
        return f"Dead channel: {names} does not hear speaker {speaker}. Check its cable and power."
    return None


def _require_headroom(plan: Plan, result: Probe, speaker: int) -> None:
    level = plan.campaign.sweep.level_dbfs
    peaks = result.peak_at(level)
    if peaks.max() > decibels(CLIPPING):
        raise AudioError(
            f"Clipping: at level_dbfs = {level:g}, speaker {speaker} drives input "
            f"{plan.inputs[int(peaks.argmax())]} to {max(peaks.max(), 0):+.0f} dBFS or more. Lower "
            f"the level or the input's gain by {max(peaks.max(), 0) + 6:.0f} dB. Nothing has moved."
        )
