"""Sweeps that repeat with no pause, and their responses in one long recording.

Each repetition starts a third of a cycle later in phase than the last, and has its own inverse.
The linear response is then the same in all, while the second and third harmonics turn by a third
of a cycle each time. Where they overlap another speaker's response, smoothing takes them out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Ints, Mask, Spectrum
from hrir.dsp.clock.loopback import WEAKEST_LOOPBACK
from hrir.dsp.clock.sample_clock import (
    LONGEST_LATENCY_S,
    SampleClock,
    TimingError,
    correlation_peak,
    retime,
)
from hrir.dsp.delay import phase_ramp
from hrir.dsp.samples import cut, fade, resample
from hrir.dsp.sweeps.excitation import GUARD, Excitation, with_phase
from hrir.dsp.sweeps.inverse import inverse_spectrum

PHASES = 3
LEAD_S = 0.1
"""Silence before the first sweep, and what is cut out on either side of a repetition."""
LARGEST_STEP = 0.4
"""If a period differs from its neighbours by more samples than this, samples were lost."""
LEAST_MATCH = 0.95
"""A looped-back sweep that correlates less than this share of the median has a dropout."""

Audio = Any
"""(inputs, frames) that can be sliced: an array, or a dataset that is read only then."""


@dataclass(frozen=True, eq=False)
class Cycle:
    """What the speakers play during a turn; it repeats every `period` samples."""

    excitation: Excitation
    period: int
    starts: tuple[int, ...]
    """When each speaker starts. The loopback plays what the first does."""

    @property
    def lead(self) -> int:
        return round(LEAD_S * self.excitation.sample_rate_hz)

    @property
    def frames(self) -> int:
        """From the start of a period to the end of its last sweep."""
        return self.lead + self.starts[-1] + len(self.excitation.signal)

    @cached_property
    def sweeps(self) -> list[Excitation]:
        return [with_phase(self.excitation, 2 * np.pi * n / PHASES) for n in range(PHASES)]

    def signal(self, slot: int) -> Floats:
        """What a speaker plays in `PHASES` periods."""
        periods = [cut(sweep.signal, 0, self.period) for sweep in self.sweeps]
        return np.pad(np.concatenate(periods), (self.lead + self.starts[slot], 0))


@dataclass(frozen=True, eq=False)
class Marks:
    """Where each repetition's first sweep starts in the recording."""

    starts: Floats
    """(K,) frames."""
    stretch: Ints
    """(K,) numbers the runs between dropouts from 0; -1 for a repetition that one has spoilt."""
    phase: Ints
    """(K,) which of the cycle's `sweeps` it is."""

    def clock(self, number: int, period: int) -> SampleClock:
        """The clock of one repetition: time 0 is its start, and its neighbours give the drift."""
        near = np.flatnonzero(self.stretch == self.stretch[number])
        near = near[np.abs(near - number) <= 1]
        ratio = np.ptp(self.starts[near]) / np.ptp(near) / period if len(near) > 1 else 1.0
        return SampleClock(float(self.starts[number]), float((ratio - 1) * 1e6))


def follow(audio: Audio, cycle: Cycle, drift_ppm: float) -> Marks:
    """Time every repetition in the loopback, which is the last input, and find the dropouts.

    The sweep is stretched by the roughly known `drift_ppm` first, so that its match is sharp.
    Raises `TimingError` if the loopback does not carry it.
    """
    from scipy.ndimage import median_filter

    sweep, period, ratio = cycle.excitation, cycle.period, 1 + drift_ppm * 1e-6
    rate, count, half = sweep.sample_rate_hz, len(sweep.signal), period // 2
    templates = resample(
        cut(np.array([s.signal for s in cycle.sweeps], float), 0, count + GUARD), 1.0, ratio
    )

    def matcher(lags: int) -> tuple[int, Spectrum]:
        size = fft.next_fast_len(lags + count + 2 * GUARD, real=True)
        spectra, share = fft.rfft(templates, size), fft.rfftfreq(size, 1 / rate) / sweep.stop_hz
        band = np.sin(np.pi * np.clip((share - 0.05) / 0.75, 0, 1)) ** 2
        return size, band * size / band.sum() / 2 * spectra.conj() / (np.abs(spectra) ** 2 + 1e-30)

    def crosses(first: int) -> Spectrum:
        return np.asarray(fft.rfft(_read(audio, first, size, slice(-1, None))[0], size) * inverses)

    reach = cycle.lead + round(LONGEST_LATENCY_S * rate)
    size, inverses = matcher(reach)
    early = fft.irfft(crosses(0)[0], size)[:reach]
    if (height := np.abs(early).max()) < WEAKEST_LOOPBACK:
        raise TimingError("the loopback input does not carry the sweeps")
    expected = float((np.abs(early) > height / 2).argmax())
    size, inverses = matcher(period)
    found: list[float] = []
    matches, phases = [], []
    while expected + count < audio.shape[-1]:
        first = round(expected) - half
        spectra = crosses(first)
        if not found:  # A cable may invert. The first sweep is known to be the first of the three.
            sign = (1, -1)[_best_match(np.outer((1, -1), spectra[0]), size, period)[2]]
            inverses, spectra = sign * inverses, sign * spectra
        strength, lag, phase = _best_match(spectra, size, period)
        phases.append(phase)
        matches.append(strength)
        found.append(first + lag if strength > height / 4 else expected)
        expected = found[-1] + period * ratio
    heard = np.flatnonzero(np.array(matches) > height / 4)
    if len(heard) < 3:
        raise TimingError("the loopback holds too few of the sweeps")
    starts, match = np.array(found[: heard[-1] + 1]), np.array(matches[: heard[-1] + 1])
    steps = np.diff(starts)
    jumps = np.abs(steps - median_filter(steps, 7, mode="mirror")) > LARGEST_STEP
    weak = match < LEAST_MATCH * np.median(match)
    # A jump lies somewhere between two marks, and spoils every sweep that sounds across it.
    spoilt = np.zeros(len(starts), bool)
    sounding = -(-(cycle.frames - cycle.lead) // period)
    for number in np.flatnonzero(np.r_[False, jumps] | weak).tolist():
        spoilt[max(number - sounding, 0) : number + 1] = True
    stretch = np.unique(np.cumsum(np.r_[False, jumps])[~spoilt], return_inverse=True)[1]
    numbers = np.full(len(starts), -1)
    numbers[~spoilt] = stretch
    return Marks(starts, numbers, np.array(phases[: len(starts)]))


def _best_match(crosses: Spectrum, size: int, lags: int) -> tuple[float, float, int]:
    """The height, the lag and the row of the highest correlation peak among the first `lags`.

    `crosses` is (rows, bins) cross-spectra. A parabola gives each peak's height to within a few
    per cent, so only the rows that it leaves in contention are refined.
    """
    correlations, found = fft.irfft(crosses, size), []
    tops = correlations[:, :lags].argmax(axis=-1)
    before, at, after = (correlations[np.arange(len(tops)), tops + k] for k in (-1, 0, 1))
    rough = at + (after - before) ** 2 / (8 * np.maximum(2 * at - before - after, 1e-30))
    for row in np.flatnonzero(~(rough < 0.88 * min(rough.max(), 1.1 * at.max()))).tolist():
        lag = float(correlation_peak(crosses[row], size, tops[row])[0])
        found.append(
            (float(2 * (crosses[row] * phase_ramp(-lag, size)).real.sum() / size), lag, row)
        )
    return max(found, key=lambda each: each[0], default=(0.0, 0.0, 0))


def repetitions(audio: Audio, cycle: Cycle, marks: Marks, length: int, wanted: Mask) -> Floats:
    """(K, slots, microphones, length + 2 GUARD) responses of the `wanted` repetitions; others 0.

    Each starts `GUARD` samples before its speaker does.
    """
    starts = np.array(cycle.starts)
    lead, kept, microphones = cycle.lead, length + 2 * GUARD, slice(0, audio.shape[0] - 1)
    count = cycle.frames + length + lead
    # The cuts pass through other sweeps. This padding keeps their clicks out of the responses.
    size = fft.next_fast_len(count + len(cycle.excitation.signal), real=True)
    inverses = [inverse_spectrum(sweep, size) for sweep in cycle.sweeps]
    quiet = _read(audio, 0, max(int(marks.starts[0]) - GUARD, 1), microphones)
    offset = quiet.mean(axis=-1, keepdims=True)
    lags = (lead - GUARD + starts)[:, None] + np.arange(kept)
    responses = np.zeros((len(wanted), len(starts), len(quiet), kept), np.float32)
    for number in np.flatnonzero(wanted).tolist():
        clock = marks.clock(number, cycle.period)
        first = int(clock.offset) - 2 * lead
        samples = _read(audio, first, round(count * clock.ratio) + 2 * lead, microphones) - offset
        piece, late = retime(
            samples, SampleClock(clock.offset - first, clock.drift_ppm), -lead, count
        )
        spectrum = fft.rfft(fade(piece, lead // 2, lead // 2), size) * inverses[marks.phase[number]]
        circle = fft.irfft(spectrum * phase_ramp(-late, size, np.complex64), size)
        responses[number] = circle[:, lags].swapaxes(0, 1)
    return responses


def _read(audio: Audio, first: int, count: int, rows: slice) -> Floats:
    start = min(max(first, 0), audio.shape[-1])
    rows = slice(*rows.indices(audio.shape[0]))
    return cut(np.asarray(audio[rows, start : max(first + count, start)]), first - start, count)
