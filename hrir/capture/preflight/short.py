"""The preflight that `measure` and `check` share. It does not move the rig."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from hrir.arrays import Floats
from hrir.campaign.plan import LISTEN_S, Plan
from hrir.capture.preflight.direct_monitoring import monitoring
from hrir.capture.preflight.probe import Probe, peak_through, probe, require_clock
from hrir.capture.preflight.room_decay import fitted, measure_decay
from hrir.capture.quality.latency import BUFFER_STEP
from hrir.capture.quality.limits import CLIPPING, HEARD_DB
from hrir.capture.recorder import Recorder
from hrir.dsp.clock.sample_clock import TimingError
from hrir.dsp.onsets import onsets
from hrir.dsp.samples import decibels
from hrir.dsp.sweeps.chain import Chain
from hrir.errors import AudioError, warn

QUIET_DB = -20
"""The level at which a run first tries each speaker, relative to the campaign's level."""
SAME_CLOCK_PPM = 0.2
"""Less drift than this means one crystal for playing and recording."""
SAME_OFFSET = 2
"""Samples by which two probes of a steady latency may differ."""
SAME_FLIGHT_S = 0.0005
"""If a speaker's flight times vary by less, a probe in any pose gives its delay."""
ONLY_ZEROS = (
    "Every input delivers exact zeros, without even noise, as it does when a program lacks the "
    "microphone permission. Grant it under Privacy & Security > Microphone in the system's "
    "settings (on macOS to your terminal, on Windows to desktop apps), and restart the terminal. "
    "Otherwise check that the inputs are not muted, and the channel numbers."
)


@dataclass(frozen=True)
class Baseline:
    """The timing that the preflight measured, against which each take is checked."""

    shared_clock: bool
    """Whether one stream plays and records, and shows no drift."""
    delays_s: dict[int, float]
    """By speaker, how much later than its flight time it is heard, where that can be known."""


@dataclass
class Preflight:
    """Tries the speakers one by one, and gathers what a run has to know or must not start with."""

    plan: Plan
    """With the waits that the room needs, once that has been measured."""
    recorder: Recorder
    knows_room: bool = False
    """Whether the plan's waits are settled, as they are when a campaign is resumed."""
    decay_s: float = 0.0
    """The room's measured decay time."""
    short_decay: str | None = None
    """A warning if the room rings for longer than the campaign's response.decay_s."""
    _delays_s: dict[int, float] = field(default_factory=dict)
    _offsets: dict[int, float] = field(default_factory=dict)
    _steady: bool = True
    _listened: bool = False
    _responses: dict[int, Floats] = field(default_factory=dict)

    @property
    def baseline(self) -> Baseline:
        return Baseline(self._steady and self.recorder.audio.shared_clock, self._delays_s)

    @property
    def speakers(self) -> list[int]:
        return [int(speaker) for speaker in np.unique(self.plan.points["speaker"])]

    def try_speaker(self, speaker: int, steps_db: Sequence[float]) -> tuple[Probe, str | None]:
        """The loudest probe that was safe to play, and what would stop a run.

        `steps_db` are the quieter levels to come up through. Raises `AudioError` if the
        loopback or the markers give no clock.
        """
        campaign = self.plan.campaign
        for step_db in steps_db:
            level_dbfs = campaign.sweep.level_dbfs + step_db
            result = probe(self.plan, self.recorder, speaker, level_dbfs, campaign.decay_s)
            if fault := overload(self.plan, result, speaker):
                return result, fault
        if not self._listened:
            self._listened, result = True, self._listen(speaker)
            if result.clock:
                self._offsets[speaker] = result.clock.offset
            fault = overload(self.plan, result, speaker)
            if fault := fault or monitoring(self.plan, self.recorder, result):
                return result, fault
        result = probe(self.plan, self.recorder, speaker, campaign.sweep.level_dbfs)
        if fault := overload(self.plan, result, speaker):
            return result, fault
        if not result.samples.any():
            return result, ONLY_ZEROS
        if campaign.audio.loopback or type(result.failure) is not TimingError:
            self._note_timing(speaker, result)
        if self._overlaps and result.done is not None:
            self._responses[speaker] = result.responses
        return result, unheard(self.plan, result, speaker)

    def try_together(self) -> list[int]:
        """Try all speakers in one quiet overlapped take. Gives those that must be tried singly."""
        plan, speakers = self.plan, self.speakers
        sweep = plan.stimulus.excitation
        quiet = replace(sweep, signal=sweep.signal * np.float32(10 ** (QUIET_DB / 20)))
        assert plan.turns
        starts = plan.turns.cycle(len(speakers)).starts
        chain = Chain(replace(plan.stimulus, excitation=quiet, schedule=starts))
        recording = self.recorder.record(chain.stimulus, speakers)
        samples = np.nan_to_num(recording.samples)
        try:
            clock = chain.loopback_clock(samples[-1], len(speakers))
        except TimingError:
            return speakers
        done = chain.deconvolve(samples[:-1], clock, len(speakers))
        responses = done.responses(min(plan.probe_decay, plan.turns.pace.gap))
        self._responses |= dict(zip(speakers, responses, strict=True))
        # Before a sound can arrive, a response holds only noise, and the last speaker's decay.
        early = max(int(plan.flights_s(plan.points).min() * sweep.sample_rate_hz) // 2, 8)
        noise = np.median(responses[..., :early].std(axis=-1), axis=0)
        noise_db = decibels(np.maximum(noise, done.noise()))
        snr_db = decibels(np.abs(responses).max(axis=-1)) - noise_db
        # A dead speaker's time slot holds the others' harmonics and decay, far above the noise.
        loudest_db = snr_db.max(axis=-1)
        weak = (snr_db.min(axis=-1) < HEARD_DB) | (loudest_db < np.median(loudest_db) - 12)
        return list(compress(speakers, weak | bool(recording.flags)))

    def together_dbfs(self) -> float:
        """The peak that the fullest overlapped take is predicted to have at the microphones."""
        stimulus, plan = self.plan.stimulus, self.plan
        rows = list(max(plan.steps(), key=lambda step: len(step.rows)).rows)
        starts = plan.turns.cycle(len(rows)).starts if plan.turns else stimulus.schedule
        total = np.zeros((len(plan.microphones), starts[-1] + plan.probe_decay))
        for speaker, start in zip(plan.points["speaker"][rows], starts, strict=False):
            if (response := self._responses.get(speaker)) is not None:
                total[:, start : start + response.shape[-1]] += response
        return float(decibels(peak_through(total, stimulus.excitation.signal).max()))

    def overload_together(self) -> str | None:
        if not self._overlaps or (peak := self.together_dbfs()) <= decibels(CLIPPING):
            return None
        count = max(len(step.rows) for step in self.plan.steps())
        return (
            f"Clipping: together, {count} overlapped speakers would reach {peak:+.0f} "
            f"dBFS at the microphones. Lower level_dbfs or their gain by {peak + 6:.0f} dB."
        )

    @property
    def _overlaps(self) -> bool:
        return len(self.plan.stimulus.schedule) > 1

    def _listen(self, speaker: int) -> Probe:
        """Probe with a long silence, and measure the room's decay unless it is already known."""
        if self.knows_room:
            level_dbfs = self.plan.campaign.sweep.level_dbfs
            return probe(self.plan, self.recorder, speaker, level_dbfs, LISTEN_S)
        self.decay_s, result = measure_decay(self.plan, self.recorder, speaker)
        self.plan, self.short_decay = fitted(self.plan, self.decay_s)
        return result

    def _note_timing(self, speaker: int, result: Probe) -> None:
        plan, clock = self.plan, require_clock(self.plan, result, speaker)
        same_ppm = SAME_CLOCK_PPM + 2 * clock.wander_ppm
        self._steady &= clock.ratio == 1 or abs(clock.drift_ppm) < same_ppm
        # A jump by whole buffers can be undone to the sample; any other cannot.
        moved = clock.offset - self._offsets.get(speaker, clock.offset)
        self._steady &= abs(moved - BUFFER_STEP * round(moved / BUFFER_STEP)) < SAME_OFFSET
        turns = {"listener_yaw", "speaker_azimuth", "speaker_elevation"}
        flights_s = plan.flights_s(plan.points[plan.points["speaker"] == speaker]).min(axis=-1)
        same_flight = set(plan.geometry.limits) <= turns and np.ptp(flights_s) < SAME_FLIGHT_S
        if plan.campaign.audio.loopback and same_flight:
            rate = plan.stimulus.sample_rate_hz
            arrival_s = onsets(result.responses, rate).min() / rate
            self._delays_s[speaker] = float(arrival_s - flights_s.mean())


def short_preflight(plan: Plan, recorder: Recorder, knows_room: bool) -> Preflight:
    """The preflight of a run. Raises `AudioError` at the first thing that must stop it."""
    done = Preflight(plan, recorder, knows_room)

    def each(speakers: list[int]) -> None:
        for speaker in speakers:
            if fault := done.try_speaker(speaker, [QUIET_DB])[1]:
                raise AudioError(f"{fault} Nothing has moved.")

    each(done.speakers[:1])
    each(done.try_together() if plan.probes_together else done.speakers[1:])
    if fault := done.overload_together():
        raise AudioError(f"{fault} Nothing has moved.")
    if done.short_decay:
        warn(done.short_decay)
    return done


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
