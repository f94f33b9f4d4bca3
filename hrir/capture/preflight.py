"""The short preflight that `measure` runs. It does not move the rig."""

from dataclasses import dataclass

import numpy as np

from hrir.campaign.plan import Plan
from hrir.capture.probing import Probe, peak_through, probe, require_clock
from hrir.capture.quality import CLIPPING, HEARD_DB
from hrir.capture.recorder import Recorder
from hrir.dsp.excitation import fade
from hrir.dsp.timing import decibels, onsets
from hrir.errors import AudioError, warn

QUIET_DB = 20
"""How far below the campaign's level each speaker is tried first."""
SAME_CLOCK_PPM = 0.2
SPILL_DB = -50
"""Of a response's energy, what may ring on into the next overlapped speaker's."""


@dataclass(frozen=True)
class Findings:
    shared_clock: bool
    """Whether one stream plays and records, and shows no drift."""
    delays_s: dict[int, float]
    """By speaker, how much later than its flight time it is heard, where that can be known."""


class Chorus:
    """Predicts from single speakers' probes how loud the fullest overlapped take will be."""

    def __init__(self, plan: Plan) -> None:
        self._plan, stimulus = plan, plan.stimulus
        rows = list(max(plan.steps(), key=lambda step: len(step.rows)).rows)
        self._starts = dict(
            zip(plan.points["speaker"][rows].tolist(), stimulus.schedule, strict=False)
        )
        self._sum = np.zeros(
            (len(plan.microphones), stimulus.schedule[-1] + stimulus.decay), np.float32
        )

    def add(self, speaker: int, result: Probe) -> None:
        if len(self._starts) > 1 and speaker in self._starts and result.done is not None:
            decay = self._plan.stimulus.decay
            self._sum[:, self._starts[speaker] :][:, :decay] += result.responses[:, :decay]

    def peak_dbfs(self) -> float:
        return float(decibels(peak_through(self._sum, self._plan.stimulus.excitation.signal).max()))

    def overload(self) -> str | None:
        if len(self._starts) == 1 or (peak := self.peak_dbfs()) <= decibels(CLIPPING):
            return None
        return (
            f"Clipping: together, {len(self._starts)} overlapped speakers would reach {peak:+.0f} "
            f"dBFS at the microphones. Lower level_dbfs or their gain by {peak + 6:.0f} dB."
        )


def short_preflight(plan: Plan, recorder: Recorder) -> Findings:
    """Raise `AudioError` on a dead loopback, speaker or microphone, or on clipping."""
    level, steady, delays_s = plan.campaign.sweep.level_dbfs, recorder.audio.shared_clock, {}
    rate = plan.stimulus.sample_rate_hz
    fixed_distance = set(plan.geometry.limits) <= {
        "listener_yaw",
        "speaker_azimuth",
        "speaker_elevation",
    }
    rings, chorus = None, Chorus(plan)
    for speaker in np.unique(plan.points["speaker"]).tolist():
        for level_dbfs in (level - QUIET_DB, level):
            result = probe(plan, recorder, speaker, level_dbfs)
            if fault := overload(plan, result, speaker):
                raise AudioError(f"{fault} Nothing has moved.")
        clock = require_clock(plan, result, speaker)
        if fault := unheard(plan, result, speaker):
            raise AudioError(f"{fault} Nothing has moved.")
        if not rings and (rings := ringing(plan, result, speaker)):
            warn(rings)
        chorus.add(speaker, result)
        steady &= clock.ratio == 1 or abs(clock.drift_ppm) < SAME_CLOCK_PPM
        flights_s = plan.flights_s(plan.points[plan.points["speaker"] == speaker]).min(axis=-1)
        if plan.campaign.audio.loopback and fixed_distance and np.ptp(flights_s) < 0.0005:
            delays_s[speaker] = float(
                onsets(result.responses, rate).min() / rate - flights_s.mean()
            )
    if fault := chorus.overload():
        raise AudioError(f"{fault} Nothing has moved.")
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


def ringing(plan: Plan, result: Probe, speaker: int) -> str | None:
    """Whether the room rings for longer than the overlap schedule assumes, above the bass."""
    from scipy.signal import butter, sosfilt

    rate, decay = plan.stimulus.sample_rate_hz, plan.stimulus.decay
    if len(plan.stimulus.schedule) == 1 or result.done is None:
        return None
    before = rate // 50
    responses = fade(
        result.done.window(-before, before + result.done.stimulus.decay), before // 2, 0
    )
    power = (sosfilt(butter(2, 400, "high", fs=rate, output="sos"), responses) ** 2).sum(axis=0)[
        before:
    ]
    # Noise is no echo; three times its power is taken off, so that its scatter does not count.
    blocks = power[: len(power) // 64 * 64].reshape(-1, 64).sum(axis=1)
    blocks = np.maximum(blocks - 3 * 64 * (result.done.noise() ** 2).sum(), 0)
    left_db = decibels(np.sqrt(blocks[::-1].cumsum()[::-1] / power.sum()))
    if left_db[decay // 64] <= SPILL_DB:
        return None
    return (
        f"The room rings for longer than the overlap schedule assumes: after decay_s = "
        f"{decay / rate:g}, {left_db[decay // 64]:.0f} dB of speaker {speaker}'s response is still "
        f"to come, and spills into the others'. Raise it to at least "
        f"{(left_db > SPILL_DB).sum() * 64 / rate + 0.002:.3f}, or set overlap = false."
    )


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
