"""Short sweeps through one speaker at rising levels, with the rig at rest."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.campaign.plan import PROBE_S, Plan
from hrir.capture.recorder import Recorder
from hrir.dsp.clock.sample_clock import DropoutError, SampleClock, TimingError, WanderError
from hrir.dsp.samples import decibels
from hrir.dsp.sweeps.chain import Chain
from hrir.dsp.sweeps.deconvolution import Deconvolved
from hrir.dsp.sweeps.excitation import make_excitation
from hrir.dsp.sweeps.stimulus import Stimulus, Timing
from hrir.errors import AudioError

ATTEMPTS = 3
ABOVE_NOISE = 6
"""Samples of a response count as signal above this multiple of the noise's RMS."""


@dataclass(frozen=True, eq=False)
class Probe:
    """One test sweep: its recording, and its clock and responses if it could be timed."""

    level_dbfs: float
    samples: Floats
    """(inputs, frames) as recorded."""
    clock: SampleClock | None = None
    done: Deconvolved | None = None
    failure: TimingError | None = None
    """Why there is no clock."""

    @property
    def peak_dbfs(self) -> Floats:
        """(inputs,)."""
        return decibels(np.abs(self.samples).max(axis=-1))

    def peak_at(self, level_dbfs: float) -> Floats:
        """(inputs,) the peaks in dBFS to expect at another level.

        Only what the sweep itself contributes grows with the level: noise and offset do not.
        """
        peaks = np.abs(self.samples).max(axis=-1)
        if self.done is not None:
            clear = np.abs(self.responses) > ABOVE_NOISE * self.done.noise()[:, None]
            own = peak_through(self.responses * clear, self.done.stimulus.excitation.signal)
            peaks[: len(own)] += own * (10 ** ((level_dbfs - self.level_dbfs) / 20) - 1)
        return decibels(peaks)

    @property
    def responses(self) -> Floats:
        """(R, decay). Raises the failure, if there was one."""
        if self.done is None:
            raise self.failure or TimingError
        return self.done.window(0, self.done.stimulus.decay)

    @property
    def snr_db(self) -> Floats:
        """(R,) peak over noise; zero where no response could be made."""
        if self.done is None:
            return np.zeros(len(self.samples))
        return decibels(np.abs(self.responses).max(axis=-1)) - decibels(self.done.noise())


def peak_through(responses: Floats, signal: Floats) -> Floats:
    """(R,) the peaks of a signal that has passed (R, N) responses."""
    size = fft.next_fast_len(responses.shape[-1] + len(signal), real=True)
    return np.asarray(np.abs(fft.irfft(fft.rfft(responses, size) * fft.rfft(signal, size))).max(-1))


def probe_chain(plan: Plan, level_dbfs: float, decay: int, timing: Timing) -> Chain:
    """The chain of a short sweep over the campaign's band, with `decay` samples of silence."""
    band = plan.stimulus.excitation
    sweep = make_excitation(
        "exponential", band.sample_rate_hz, band.start_hz, band.stop_hz, PROBE_S, level_dbfs
    )
    return Chain(Stimulus(sweep, decay, timing))


def probe(
    plan: Plan, recorder: Recorder, speaker: int, level_dbfs: float, listen_s: float | None = None
) -> Probe:
    """One short sweep through a speaker (from 1), played again if it has a dropout.

    It has the campaign's timing signal, and waits for the room. With `listen_s` it is a bare
    sweep and that much silence, which needs no knowledge of the room and measures no drift.
    """
    if listen_s is None:
        chain = probe_chain(plan, level_dbfs, plan.probe_decay, plan.stimulus.timing)
    else:
        silence = round(listen_s * plan.stimulus.sample_rate_hz)
        chain = probe_chain(plan, level_dbfs, silence, "none")
    for _ in range(ATTEMPTS):
        known = recorder.clock is not None
        recording = recorder.record(chain.stimulus, [speaker])
        result = _examine(plan, chain, Probe(level_dbfs, np.nan_to_num(recording.samples)))
        if recording.flags:
            failure = DropoutError(f"the driver reports {', '.join(recording.flags)}")
            result = replace(result, clock=None, done=None, failure=failure)
        recorder.clock = result.clock
        if result.failure is None or not (known or isinstance(result.failure, DropoutError)):
            break
    return result


def require_clock(plan: Plan, result: Probe, speaker: int) -> SampleClock:
    """The probe's clock, or an error that says which cable to look at."""
    if result.clock is not None:
        return result.clock
    loopback = plan.campaign.audio.loopback
    output = plan.campaign.speaker[speaker - 1].output
    if isinstance(result.failure, WanderError):
        raise AudioError(f"The test sweeps cannot be timed: {result.failure}. Nothing has moved.")
    if isinstance(result.failure, DropoutError):
        advice = "Close other programs, or raise audio.buffer_s"
        if loopback:
            advice += (
                f"; and check that only output {loopback.output} reaches input {loopback.input}"
            )
        raise AudioError(f"Every test sweep has a dropout: {result.failure}. {advice}.")
    if loopback:
        raise AudioError(
            f"The loopback is dead: nothing that output {loopback.output} plays arrives at input "
            f"{loopback.input} within a second (its peak is {result.peak_dbfs[-1]:.0f} dBFS). "
            "Check the cable and the channel numbers. Nothing has moved."
        )
    raise AudioError(
        f"No microphone hears speaker {speaker} on output {output}. Check the amplifier, the "
        "phantom power and the channel numbers. Nothing has moved."
    )


def _examine(plan: Plan, chain: Chain, result: Probe) -> Probe:
    microphones = result.samples[: len(plan.microphones)]
    try:
        if plan.campaign.audio.loopback:
            clock = chain.loopback_clock(result.samples[-1])
        else:
            flight = plan.flights_s(plan.points).min() * chain.stimulus.sample_rate_hz
            clock = chain.on_arrival(microphones, chain.rough_clock(microphones), float(flight))
    except TimingError as failure:
        return replace(result, failure=failure)
    return replace(result, clock=clock, done=chain.deconvolve(microphones, clock))
