"""From one recording to responses, their figures and a verdict on each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hrir.arrays import Floats, Table
from hrir.audio.interface import Recording
from hrir.campaign.plan import Plan
from hrir.capture.preflight.short import Baseline
from hrir.capture.quality.latency import Timekeeper
from hrir.capture.quality.limits import Inspector, recording_fault
from hrir.capture.quality.verdict import LONGER_BUFFER, Verdict, mark
from hrir.dsp.clock.sample_clock import DropoutError, SampleClock, TimingError, WanderError
from hrir.dsp.onsets import onsets
from hrir.dsp.samples import decibels
from hrir.dsp.sweeps.chain import Chain
from hrir.dsp.sweeps.deconvolution import Deconvolved
from hrir.dsp.sweeps.harmonics import thd_db
from hrir.store.records import GOOD, REJECTED, THD_HZ, Take


@dataclass(frozen=True, eq=False)
class Outcome:
    """An analysed take with its verdicts."""

    take: Take
    clock: SampleClock | None
    """None if the recording gave no clock."""
    verdicts: tuple[Verdict, ...]
    """One for each slot."""

    @property
    def harm(self) -> tuple[str | None, ...]:
        """For each slot, why it would be flagged if no attempt were better; None if it is kept."""
        return tuple(verdict.harm for verdict in self.verdicts)


def chain_of(plan: Plan) -> Chain:
    """The signal chain with a campaign's own settings."""
    return Chain(plan.stimulus, plan.campaign.sweep.inverse, plan.campaign.audio.compensation)


class Analyst:
    """Analyses the takes of one run, in order."""

    def __init__(self, plan: Plan, chain: Chain, baseline: Baseline) -> None:
        self._plan, self._chain = plan, chain
        self._inspector = Inspector(plan, baseline.delays_s)
        self.timekeeper = Timekeeper(plan, chain, baseline.shared_clock)

    def analyse(self, rows: Table, recording: Recording) -> Outcome:
        """Find a live take's clock, deconvolve it, and fill in and judge its (slots,) rows."""
        samples, slots = recording.samples, len(rows)
        microphones = samples[: len(self._plan.microphones)]
        fault = recording_fault(self._plan, recording)
        try:
            clock = self.timekeeper.find(rows, np.nan_to_num(samples) if fault else samples)
            if clock.recorded(self._chain.stimulus.frames(slots)) > samples.shape[-1] + 1:
                raise DropoutError("the latency grew, and the recording ended too early")
        except TimingError as error:
            return self.untimed(rows, samples, error, fault)
        done = self._chain.deconvolve(microphones, clock, slots)
        timed = self._chain.stimulus.timing != "none"
        outcome = self.assess(rows, samples, clock, done, fault, timed)
        if outcome.harm[0] is None:
            self.timekeeper.accept(clock)
        return outcome

    def assess(
        self,
        rows: Table,
        samples: Floats,
        clock: SampleClock,
        done: Deconvolved,
        fault: str | None,
        drift_measured: bool,
    ) -> Outcome:
        rate = self._chain.stimulus.sample_rate_hz
        responses, noise = done.responses(self._plan.length), done.noise()
        self._describe_recording(rows, samples)
        rows["latency_s"] = clock.offset / rate
        if drift_measured:
            rows["drift_ppm"], rows["timing_residual"] = clock.drift_ppm, clock.residual
            rows["drift_uncertainty_ppm"] = clock.uncertainty_ppm
        rows["noise_db"] = decibels(noise)
        rows["snr_db"] = decibels(np.abs(responses).max(axis=-1)) - rows["noise_db"]
        rows["arrival_s"] = onsets(responses, rate) / rate
        if done.stimulus.excitation.kind == "exponential" and len(rows) == 1:
            rows["thd_db"] = thd_db(
                done, np.array(THD_HZ, float), channel=int(rows["snr_db"].argmax())
            )
        if fault:
            verdicts = [Verdict(fault)] * len(rows)
        else:
            verdicts = self._inspector.verdicts(rows, responses, done, samples, clock)
        return judged(Take(rows, responses, samples), clock, verdicts)

    def judge_derived(self, take: Take, clock: SampleClock | None, error_db: float) -> Outcome:
        """Apply the limits on SNR and arrival to responses that were computed from a turn.

        Their rows' figures are filled in, and `error_db` is their error against still takes.
        """
        harms = (self._inspector.beyond_limits(row, error_db) for row in take.rows)
        return judged(take, clock, [Verdict(harm, error_db=error_db) for harm in harms])

    def untimed(
        self, rows: Table, samples: Floats, error: TimingError, fault: str | None = None
    ) -> Outcome:
        """A take with no clock: its responses are NaN, and the recording is kept."""
        if isinstance(error, DropoutError):
            fault = fault or f"dropout: {error}; {LONGER_BUFFER}"
        kind = "wandering clock" if isinstance(error, WanderError) else "no signal"
        fault = fault or f"{kind}: {error}"
        self._describe_recording(rows, samples)
        shape = (len(rows), len(self._plan.microphones), self._plan.length)
        take = Take(rows, np.full(shape, np.nan, np.float32), samples)
        return judged(take, None, [Verdict(fault)] * len(rows))

    def _describe_recording(self, rows: Table, samples: Floats) -> None:
        microphones = samples[: len(self._plan.microphones)]
        rows["slot"], rows["time_zero"] = np.arange(len(rows)), self.timekeeper.time_zero
        rows["peak_dbfs"] = decibels(np.maximum(microphones.max(-1), -microphones.min(-1)))


def judged(take: Take, clock: SampleClock | None, verdicts: Sequence[Verdict]) -> Outcome:
    """The take, with its rows marked as the verdicts say."""
    for slot, verdict in enumerate(verdicts):
        reason = verdict.harm or verdict.doubt
        mark(take.rows, slot, REJECTED if reason else GOOD, reason or "")
    return Outcome(take, clock, tuple(verdicts))
