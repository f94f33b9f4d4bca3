"""Each cup of a pair of headphones, treated as a campaign with one speaker and one microphone.

The preflight and the take checks then work unchanged. The opposite ear hears almost nothing and
would be reported as a dead channel, so it is used only to check that left and right are not
exchanged.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Mask
from hrir.audio.interface import AudioInterface, Recording
from hrir.campaign.headphone_keys import cups
from hrir.campaign.plan import Plan
from hrir.capture.control import Control
from hrir.capture.hardware import Lab
from hrir.capture.motion.rig import Rig
from hrir.capture.preflight.probe import probe_chain
from hrir.capture.preflight.short import QUIET_DB
from hrir.capture.quality.limits import HEARD_DB
from hrir.capture.recorder import Recorder
from hrir.diagnosis.seatings import SIDES
from hrir.dsp.samples import decibels
from hrir.geometry.frames import make_points

LEAD_S = 0.002
"""The time kept before time zero. The sound arrives at once, and a band-limited pulse rings before
its peak."""
APART_DB = 6.0
"""The least level difference between a cup's own ear and the other. Even open headphones far exceed
it."""
PUT_ON = "Put the headphones on, with the microphones in the ears and the volume low at first."


@runtime_checkable
class Reseating(Protocol):
    """A `Lab` that can put the headphones on anew by itself."""

    def reseat(self, take: int) -> None: ...


def reseat(lab: Lab, request: str, take: int, control: Control) -> bool:
    """Have the headphones put on for a take. Gives False if there is nobody to do it."""
    if lab.ask:
        control.ask(lab.ask, request)
    if isinstance(lab, Reseating):
        lab.reseat(take)
        return True
    return lab.ask is not None


@dataclass
class _OneEar:
    """An `AudioInterface` that gives one microphone, `lead` samples late, and any loopback."""

    whole: AudioInterface
    ear: int
    lead: int
    last: Recording | None = None
    """The last recording, with all inputs and no delay."""

    @property
    def shared_clock(self) -> bool:
        return self.whole.shared_clock

    @property
    def description(self) -> Mapping[str, str]:
        return self.whole.description

    def play_record(self, signals: Mapping[int, Floats], frames: int) -> Recording:
        self.last = self.whole.play_record(signals, frames)
        samples = self.last.samples
        late = np.roll(samples[self.ear], self.lead)  # Zeros would look like a dropout.
        return replace(self.last, samples=np.vstack([late, samples[2:]]))

    def close(self) -> None:
        """Do nothing, because the underlying interface is closed by its owner."""


class Cup:
    """One cup with its own plan and recorder. `side` is 0 for the left and 1 for the right."""

    def __init__(self, plan: Plan, side: int, audio: AudioInterface, rig: Rig) -> None:
        campaign, self.name, self.speaker = plan.campaign, SIDES[side], cups(plan.campaign)[side]
        lead = round(LEAD_S * campaign.audio.sample_rate)
        # The speaker is placed so that its flight time equals the lead. Time zero then follows from
        # the geometry, and no loopback is needed.
        distance_m = lead / campaign.audio.sample_rate * campaign.speed_of_sound_m_s
        self.plan = replace(
            plan,
            campaign=campaign.model_copy(update={"kind": "reference"}),
            microphones=(plan.microphones[side].model_copy(update={"position_m": (0, 0, 0)}),),
            points=make_points([(0, 0, distance_m)], speaker=self.speaker),
            stops=plan.stops[:1],
            stop_of=plan.stop_of[:1],
            labels=(),
        )
        self._audio = _OneEar(audio, side, lead)
        self.recorder = Recorder(self.plan, self._audio, rig)

    @property
    def samples(self) -> Floats:
        """(inputs, frames) the last recording, with both ears."""
        assert self._audio.last
        return self._audio.last.samples


def wrong_sides(both: Sequence[Cup], played: Floats) -> str | None:
    """Say whether the sides are exchanged or mixed, from the cups' last recordings of `played`.

    A side that hears nothing is left to the checks on dead channels.
    """
    peaks_db, heard = zip(*(_matched_db(cup.samples[:2], played) for cup in both), strict=True)
    own_db = np.array([peaks_db[0][0] - peaks_db[0][1], peaks_db[1][1] - peaks_db[1][0]])
    # In the mean of the two, the microphones' gains cancel.
    if own_db.mean() < -APART_DB and heard[0][1] and heard[1][0]:
        return (
            "left and right exchanged: each cup is heard at the other ear; turn the headphones "
            "round, or exchange their outputs or the microphones' inputs"
        )
    if abs(own_db.mean()) <= APART_DB and np.all(heard):
        return (
            "sides not apart: both ears hear each output alike; switch off any mono or crossfeed "
            "setting, and see that the headphones are on and fully plugged in"
        )
    return None


def try_sides(both: Sequence[Cup]) -> str | None:
    """Play a quiet sweep through each cup, and give the result of `wrong_sides` as a sentence."""
    plan = both[0].plan
    level_dbfs = plan.campaign.sweep.level_dbfs + QUIET_DB
    stimulus = probe_chain(plan, level_dbfs, plan.probe_decay, "none").stimulus
    for cup in both:
        cup.recorder.record(stimulus, [cup.speaker])
    fault = wrong_sides(both, stimulus.excitation.signal)
    return fault and f"{fault[0].upper()}{fault[1:]}."


def _matched_db(samples: Floats, played: Floats) -> tuple[Floats, Mask]:
    """(2,) the peak of each ear's correlation with what was played, and whether it stands out."""
    size = fft.next_fast_len(samples.shape[-1], real=True)
    # Differencing suppresses rumble and hum.
    slopes = np.diff(np.nan_to_num(samples))
    matched = fft.irfft(fft.rfft(slopes, size) * fft.rfft(played, size).conj(), size)
    peaks_db = decibels(np.abs(matched).max(axis=-1))
    return peaks_db, peaks_db > decibels(matched.std(axis=-1)) + HEARD_DB
