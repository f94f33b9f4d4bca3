"""The short preflight that `measure` runs. It does not move the rig."""

from dataclasses import dataclass

import numpy as np

from hrir.campaign.plan import Plan
from hrir.capture.probing import Probe, probe, require_clock
from hrir.capture.quality import CLIPPING, HEARD_DB
from hrir.capture.recorder import Recorder
from hrir.dsp.timing import decibels, onsets
from hrir.errors import AudioError

QUIET_DB = 20
"""How far below the campaign's level each speaker is tried first."""
SAME_CLOCK_PPM = 0.2


@dataclass(frozen=True)
class Findings:
    shared_clock: bool
    """Whether one stream plays and records, and shows no drift."""
    delays_s: dict[int, float]
    """By speaker, how much later than its flight time it is heard, where that can be known."""


def short_preflight(plan: Plan, recorder: Recorder) -> Findings:
    """Raise `AudioError` on a dead loopback, speaker or microphone, or on clipping."""
    level, steady, delays_s = plan.campaign.sweep.level_dbfs, recorder.audio.shared_clock, {}
    rate = plan.stimulus.sample_rate_hz
    fixed_distance = set(plan.geometry.limits) <= {
        "listener_yaw",
        "speaker_azimuth",
        "speaker_elevation",
    }
    for speaker in np.unique(plan.points["speaker"]).tolist():
        for level_dbfs in (level - QUIET_DB, level):
            result = probe(plan, recorder, speaker, level_dbfs)
            if fault := overload(plan, result, speaker):
                raise AudioError(f"{fault} Nothing has moved.")
        clock = require_clock(plan, result, speaker)
        if fault := unheard(plan, result, speaker):
            raise AudioError(f"{fault} Nothing has moved.")
        steady &= clock.ratio == 1 or abs(clock.drift_ppm) < SAME_CLOCK_PPM
        flights_s = plan.flights_s(plan.points[plan.points["speaker"] == speaker]).min(axis=-1)
        if plan.campaign.audio.loopback and fixed_distance and np.ptp(flights_s) < 0.0005:
            delays_s[speaker] = float(
                onsets(result.responses, rate).min() / rate - flights_s.mean()
            )
    return Findings(steady, delays_s)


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


def overload(plan: Plan, result: Probe, speaker: int) -> str | None:
    """Which input clips, or would at the campaign's level."""
    level = plan.campaign.sweep.level_dbfs
    peaks = result.peak_at(level)
    if peaks.max() <= decibels(CLIPPING):
        return None
    over_db = max(float(peaks.max()), 0)
    return (
        f"Clipping: at level_dbfs = {level:g}, speaker {speaker} drives input "
        f"{plan.inputs[int(peaks.argmax())]} to {over_db:+.0f} dBFS or more. Lower the level or "
        f"the input's gain by {over_db + 6:.0f} dB."
    )
