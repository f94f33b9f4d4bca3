"""The one signal chain, for live takes, recorded files and reprocessing alike."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.dsp import drift
from hrir.dsp.clock import Clock, TimingError, correlation_peak
from hrir.dsp.deconvolution import Compensation, Deconvolved, deconvolve
from hrir.dsp.excitation import GUARD, fade
from hrir.dsp.finding import find_excitations, find_markers
from hrir.dsp.inverse import Method
from hrir.dsp.stimulus import Stimulus
from hrir.dsp.timing import onsets


@dataclass(frozen=True)
class Chain:
    stimulus: Stimulus
    inverse: Method = "numerical"
    compensation: Compensation = "resample"

    def deconvolve(self, samples: Floats, clock: Clock, slots: int = 1) -> Deconvolved:
        return deconvolve(samples, self.stimulus, clock, slots, self.inverse, self.compensation)

    def loopback_clock(self, loopback: Floats, slots: int = 1, near: int | None = None) -> Clock:
        """Latency and drift from a (frames,) loopback. Raises `TimingError` if it gives none."""
        if self.stimulus.timing == "explicit":
            return drift.from_pulses(loopback, self.stimulus, slots)
        if self.stimulus.timing == "implicit":
            return drift.from_sweep(loopback, self.stimulus, slots, near)
        if np.ptp(loopback) < drift.WEAKEST_LOOPBACK * 10 ** (self.stimulus.level_dbfs / 20):
            raise TimingError("the loopback input does not carry the excitation")
        return self.on_peak(loopback, self.rough_clock(loopback[None], slots, near), slots)

    def rough_clock(self, samples: Floats, slots: int = 1, near: int | None = None) -> Clock:
        """Drift from the markers, if there are any; the offset is that of the strongest arrival."""
        with_markers = self.stimulus.timing == "acoustic"
        if near is None:
            if with_markers:
                found = find_markers(samples, self.stimulus, slots)
            else:
                first = int(self.stimulus.starts(slots)[0])
                found = [at - first for at in find_excitations(samples, self.stimulus.excitation)]
            if not found:
                raise TimingError("the excitation cannot be heard in the recording")
            near = found[0]
        if with_markers:
            return drift.from_markers(samples, self.stimulus, near, slots)
        return Clock(float(near))

    def on_peak(self, loopback: Floats, clock: Clock, slots: int = 1) -> Clock:
        """`clock` with time 0 moved onto the peak of the loopback's own response."""
        reach = 8 * GUARD
        response = self.deconvolve(loopback[None], clock, slots).window(-reach, 2 * reach)[0]
        peak = int(np.abs(response).argmax())
        spectrum = fft.rfft(fade(response.astype(float), GUARD, GUARD) * np.sign(response[peak]))
        lag, _ = correlation_peak(spectrum, 2 * reach, np.array(float(peak)))
        return replace(clock, offset=clock.recorded(float(lag) - reach))

    def on_arrival(self, samples: Floats, clock: Clock, flight: float, slots: int = 1) -> Clock:
        """A rough `clock`, moved so that the first arrival on any channel is at sample `flight`."""
        rate = self.stimulus.sample_rate_hz
        done = self.deconvolve(samples, clock, slots)
        back = min(round(0.15 * rate), done.circle.shape[-1] // 4)
        early = done.window(-back, back + min(rate // 50, self.stimulus.decay // 2))
        peaks = np.abs(early).max(axis=-1)
        heard = (peaks >= peaks.max() / 30) & ((peaks > 60 * done.noise()) | (peaks == peaks.max()))
        first = float(onsets(early[heard], rate).min()) - back
        return replace(clock, offset=clock.recorded(first - flight))
