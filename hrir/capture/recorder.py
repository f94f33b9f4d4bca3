"""Playing a stimulus, and recording for just as long as the latency makes necessary."""

from collections import deque
from collections.abc import Sequence

from hrir.audio.interface import AudioInterface, Recording
from hrir.campaign.plan import Plan
from hrir.capture.motion.rig import Rig
from hrir.dsp.clock.sample_clock import LONGEST_LATENCY_S, SampleClock
from hrir.dsp.sweeps.excitation import GUARD
from hrir.dsp.sweeps.stimulus import Stimulus

TWO_STREAM_JITTER_S = 0.15
"""By how much the start of a separate output stream may vary from take to take."""
KEPT_CLOCKS = 16
"""The recording allows for the latency of this many takes, since a jump may be reversed."""


class Recorder:
    """Plays one take through the right outputs and relays, and records it."""

    def __init__(self, plan: Plan, audio: AudioInterface, rig: Rig) -> None:
        self.audio, self._rig = audio, rig
        self.clock: SampleClock | None = None
        """The clock of the last take. Until there is one, recordings allow for the longest
        latency."""
        self._campaign = plan.campaign
        self._recent: deque[SampleClock] = deque(maxlen=KEPT_CLOCKS)

    def record(self, stimulus: Stimulus, speakers: Sequence[int]) -> Recording:
        """One take through the given speakers, counted from 1, in the order of the schedule."""
        slots, rate = len(speakers), stimulus.sample_rate_hz
        signals = {
            self._campaign.speaker[speaker - 1].output: stimulus.speaker_signal(slot, slots)
            for slot, speaker in enumerate(speakers)
        }
        if loopback := self._campaign.audio.loopback:
            signals.setdefault(loopback.output, stimulus.loopback_signal(slots))
        frames = stimulus.frames(slots)
        if self.clock is None:
            extra = LONGEST_LATENCY_S * rate + 0.002 * frames
        else:
            self._recent.append(self.clock)
            extra = max(max(each.recorded(frames) for each in self._recent) - frames, 0) + GUARD
            extra += 0 if self.audio.shared_clock else TWO_STREAM_JITTER_S * rate
        self._rig.connect(speakers[0])  # Between takes the amplifier is silent.
        return self.audio.play_record(signals, frames + round(extra))
