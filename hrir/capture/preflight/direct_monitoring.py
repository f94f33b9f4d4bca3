"""Detecting direct monitoring, in which an interface sends its inputs to its outputs."""

import numpy as np

from hrir.campaign.plan import Plan
from hrir.capture.preflight.probe import Probe, probe_chain
from hrir.capture.recorder import Recorder
from hrir.dsp.clock.sample_clock import TimingError
from hrir.dsp.quality.decay_length import treble
from hrir.dsp.samples import decibels
from hrir.dsp.sweeps.deconvolution import Deconvolved

LEAK_DB = -45
"""A weaker leak changes a response by under 0.05 dB; crosstalk between channels is weaker still."""
CLEAR = 30
"""A leak's peak is at least this many times its surroundings. Noise and a filter's tail stay
lower."""
REMEDY = "Switch off direct monitoring, on the interface and in its mixer program."


def monitoring(plan: Plan, recorder: Recorder, heard: Probe) -> str | None:
    """A message if an input reaches an output. `heard` is a probe with no timing signal.

    Without a loopback, such a path cannot be told from an echo of the room.
    """
    loopback = plan.campaign.audio.loopback
    if loopback is None or heard.clock is None or heard.done is None:
        return None
    stimulus = heard.done.stimulus
    chain = probe_chain(plan, stimulus.level_dbfs, stimulus.decay, "none")
    # What arrives sooner than sound can is electrical crosstalk.
    soonest = round(max(plan.flights_s(plan.points).min() / 2, 0.001) * stimulus.sample_rate_hz)

    cable = chain.deconvolve(heard.samples[-1:], heard.clock)
    if _leak_db(cable, cable, soonest) > LEAK_DB:
        return f"The microphones' sound comes back on the loopback input. {REMEDY}"
    if any(speaker.output == loopback.output for speaker in plan.campaign.speaker):
        return None
    chain = probe_chain(plan, stimulus.level_dbfs, stimulus.decay // 4, "none")
    frames = round(heard.clock.recorded(chain.stimulus.frames())) + stimulus.sample_rate_hz // 10
    signals = {loopback.output: chain.stimulus.loopback_signal()}
    samples = np.nan_to_num(recorder.audio.play_record(signals, frames).samples)
    try:
        alone = chain.deconvolve(samples[:-1], chain.loopback_clock(samples[-1]))
    except TimingError:
        return None
    if (leak_db := _leak_db(alone, heard.done, soonest)) > LEAK_DB:
        return (
            f"What output {loopback.output} plays for the loopback is heard in the room, at "
            f"{leak_db:.0f} dB. {REMEDY}"
        )
    return None


def _leak_db(leak: Deconvolved, wanted: Deconvolved, soonest: int) -> float:
    """The strongest arrival in `leak` from lag `soonest` on, relative to `wanted`'s."""
    late = np.abs(treble(leak, leak.stimulus.decay)[:, soonest:])
    peaks = late.max(axis=-1)
    clear = (peaks > CLEAR * np.median(late, axis=-1)) & (peaks > 2 * late[:, :8].max(axis=-1))
    level = np.abs(treble(wanted, wanted.stimulus.decay)).max()
    return float(decibels(peaks[clear].max(initial=0) / level))
