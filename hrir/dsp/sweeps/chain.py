"""The signal chain that live takes, recorded files and reprocessing all share."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Literal

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.dsp.clock.loopback import WEAKEST_LOOPBACK, from_pulses, from_sweep
from hrir.dsp.clock.markers import from_markers
from hrir.dsp.clock.sample_clock import SampleClock, TimingError, correlation_peak
from hrir.dsp.onsets import onsets
from hrir.dsp.samples import fade
from hrir.dsp.sweeps.deconvolution import WORKERS, Compensation, Deconvolved, Timed, deconvolve
from hrir.dsp.sweeps.excitation import GUARD
from hrir.dsp.sweeps.inverse import Method
from hrir.dsp.sweeps.matched_filter import find_excitations, find_markers
from hrir.dsp.sweeps.noise_extension import CROSSFADE_S, Extension, extend, noise_sample
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.errors import InputError

ABOVE_NOISE = 60
"""Least ratio of peak to noise RMS for an onset. A tenth of that peak is still 6 deviations."""
BELOW_LOUDEST = 30
"""A channel that is weaker than the loudest by this factor may hold only its crosstalk."""
LONGEST_BUILD_UP_S = 0.15
"""How far before the strongest arrival the first is sought. In a hall they can be this far apart.
"""
LONGEST_DECAY_S = 10
"""How much of a recording after an excitation is used, unless more is asked for."""


@dataclass(frozen=True)
class Chain:
    """A stimulus and the settings with which its recordings are timed and deconvolved."""

    stimulus: Stimulus
    inverse: Method = "numerical"
    compensation: Compensation = "resample"

    def deconvolve(self, samples: Floats, clock: SampleClock, slots: int = 1) -> Deconvolved:
        """Every lag of one (channels, frames) take in which `slots` speakers played."""
        with fft.set_workers(WORKERS):
            take = samples, clock
            return deconvolve([take], self.stimulus, slots, self.inverse, self.compensation)[0]

    def to_length(
        self,
        samples: Floats,
        clock: SampleClock,
        length: int,
        slots: int = 1,
        extension: Extension | Literal["none"] = "erb",
        seed: int = 0,
    ) -> tuple[Deconvolved, float | None]:
        """Deconvolve for responses of any length, whatever the stimulus or recording allowed.

        Where the length reaches past the recording, or into the last marker, the recording goes
        on with matched noise (Canfield-Dafilou and Abel). Also gives the time in seconds from
        which the responses are then not measured.
        """
        stimulus, samples, from_s = self._fitted(samples, clock, length, slots, extension, seed)
        return replace(self, stimulus=stimulus).deconvolve(samples, clock, slots), from_s

    def responses(self, takes: Iterable[Timed], length: int, slots: int = 1) -> Iterator[Floats]:
        """Each take's (slots, channels, length) responses, as `to_length` gives them.

        This uses one thread, so that a caller can run batches side by side.
        """
        fitted = [(*self._fitted(x, clock, length, slots, "erb", 0), clock) for x, clock in takes]
        for _, group in groupby(fitted, lambda each: each[0].decay):
            stimuli, samples, _, clocks = zip(*group, strict=True)
            batch = list(zip(samples, clocks, strict=True))
            done = deconvolve(batch, stimuli[0], slots, self.inverse, self.compensation, length)
            yield from (each.responses(length) for each in done)

    def synthetic_from_s(
        self, frames: int, clock: SampleClock, length: int, slots: int = 1
    ) -> float | None:
        """The time in seconds from which `responses` hold synthetic noise; None if never.

        Raises `InputError` for a length that no extension can give.
        """
        stimulus, rate = self.stimulus, self.stimulus.sample_rate_hz
        period = stimulus.excitation.period
        most = period or (stimulus.decay if slots * stimulus.repeats > 1 else length)
        if length > most:
            raise InputError(
                f"A length of {length / rate:g} s reaches into the next excitation, after "
                f"{most / rate:g} s. Ask for less."
            )
        available = self._extent(frames, clock, slots)[2]
        return None if period or available >= length else max(available / rate - CROSSFADE_S, 0.0)

    def _extent(self, frames: int, clock: SampleClock, slots: int) -> tuple[int, int, int]:
        """The usable frames, the sample at which the excitation ends, and the samples after it.

        The usable frames end at the last marker, if there is one.
        """
        stimulus = self.stimulus
        end = int(stimulus.starts(slots)[-1]) + stimulus.span(slots) - stimulus.decay
        if stimulus.timing == "acoustic":
            frames = min(frames, int(clock.recorded(stimulus.markers(slots)[-1])))
        return frames, end, int((frames - clock.recorded(end)) / clock.ratio)

    def _fitted(
        self,
        samples: Floats,
        clock: SampleClock,
        length: int,
        slots: int,
        extension: Extension | Literal["none"],
        seed: int,
    ) -> tuple[Stimulus, Floats, float | None]:
        """The stimulus and recording, cut or extended for `length`, and `synthetic_from_s`."""
        stimulus, rate = self.stimulus, self.stimulus.sample_rate_hz
        excitation, starts = stimulus.excitation, stimulus.starts(slots)
        synthetic_s = self.synthetic_from_s(samples.shape[-1], clock, length, slots)
        if excitation.period:
            return stimulus, samples, None
        usable, end, available = self._extent(samples.shape[-1], clock, slots)
        samples = samples[:, :usable]
        if slots * stimulus.repeats == 1:
            # A sweep's late decay lands late in its response; any other signal's lands all over.
            more = rate // 4 if excitation.kind != "unknown" else LONGEST_DECAY_S * rate
            decay = max(length + GUARD, min(available, max(stimulus.decay, length + more)))
            stimulus = Stimulus(excitation, decay, lead=int(starts[0]))
        if synthetic_s is not None:
            # Do not extend if the cross-fade would reach back into the sweep itself.
            if extension == "none" or available < 2 * CROSSFADE_S * rate:
                return stimulus, samples, max(available / rate, 0.0)
            first = int(clock.recorded(self.stimulus.lead))
            noise = noise_sample(samples, max(first, 0), int(clock.recorded(end)), rate)
            if noise is None:
                return stimulus, samples, available / rate
            frames = int(clock.recorded(end + stimulus.decay)) + 2 * GUARD
            samples = extend(samples, noise[0], rate, frames, extension, seed)
        return stimulus, samples, synthetic_s

    def loopback_clock(self, loopback: Floats, slots: int = 1) -> SampleClock:
        """Latency and drift from a (frames,) loopback. Raises `TimingError` if it gives none."""
        if self.stimulus.timing == "explicit":
            return from_pulses(loopback, self.stimulus, slots)
        if self.stimulus.timing == "implicit":
            return from_sweep(loopback, self.stimulus, slots)
        if np.ptp(loopback) < WEAKEST_LOOPBACK * 10 ** (self.stimulus.level_dbfs / 20):
            raise TimingError("the loopback input does not carry the excitation")
        return self.on_peak(loopback, self.rough_clock(loopback[None], slots), slots)

    def rough_clock(self, samples: Floats, slots: int = 1, near: int | None = None) -> SampleClock:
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
            return from_markers(samples, self.stimulus, near, slots)
        return SampleClock(float(near))

    def followed(
        self, samples: Floats, stored: SampleClock, cabled: bool, slots: int = 1
    ) -> SampleClock:
        """A take's `stored` clock, or its wandering clock if the timing marks show one.

        `samples` is (inputs, frames), and ends with the loopback if the take was `cabled`.
        """
        try:
            if not cabled:
                found = replace(self.rough_clock(samples, slots), offset=stored.offset)
            elif self.stimulus.timing == "none":  # A third-party sweep is its own timing mark.
                found = from_sweep(samples[-1], self.stimulus, slots)
            else:
                found = self.loopback_clock(samples[-1], slots)
        except TimingError:
            return stored
        return found if found.bend else stored

    def on_peak(self, loopback: Floats, clock: SampleClock, slots: int = 1) -> SampleClock:
        """`clock` with time 0 moved onto the peak of the loopback's own response."""
        reach = 8 * GUARD
        response = self.deconvolve(loopback[None], clock, slots).window(-reach, 2 * reach)[0]
        peak = int(np.abs(response).argmax())
        spectrum = fft.rfft(fade(response.astype(float), GUARD, GUARD) * np.sign(response[peak]))
        lag, _ = correlation_peak(spectrum, 2 * reach, np.array(float(peak)))
        return replace(clock, offset=clock.recorded(float(lag) - reach))

    def on_arrival(
        self, samples: Floats, clock: SampleClock, flight: float, slots: int = 1
    ) -> SampleClock:
        """A rough `clock`, moved so that the first arrival on any channel is at sample `flight`."""
        first = float(np.nanmin(self.arrivals(samples, clock, slots)[0]))
        return replace(clock, offset=clock.recorded(first - flight))

    def arrivals(self, samples: Floats, clock: SampleClock, slots: int = 1) -> Floats:
        """(slots, channels) first arrivals after a rough `clock`'s time 0; NaN where too faint."""
        stimulus, rate = self.stimulus, self.stimulus.sample_rate_hz
        if not stimulus.decay:  # A third-party file need not allow any time for the decay.
            stimulus = replace(stimulus, decay=rate // 10)
        done = replace(self, stimulus=stimulus).deconvolve(samples, clock, slots)
        back = min(round(LONGEST_BUILD_UP_S * rate), done.circle.shape[-1] // 4)
        ahead, noise = min(rate // 50, stimulus.decay // 2), done.noise()
        found = np.full((slots, len(samples)), np.nan)
        for slot, start in enumerate(stimulus.schedule[:slots]):
            # Before any later speaker lie the others' tails and harmonics.
            lead = min(back, ahead) if slot else back
            early = done.window(start - lead, lead + ahead)
            peaks = np.abs(early).max(axis=-1)
            clear = (peaks > ABOVE_NOISE * noise) | (peaks == peaks.max())
            heard = clear & (peaks >= peaks.max() / BELOW_LOUDEST)
            found[slot, heard] = onsets(early[heard], rate) - lead
        return found
