"""Responses at any angle, from sweeps that were repeated while the angle changed evenly.

Write the head as circular harmonics, h(θ) = Σ c exp(i m θ). Frequency f of a sweep sounds τ(f)
after its start, so turning at ω multiplies harmonic m by exp(i m ω τ(f)). A listener hears lag n
of the response later still, which multiplies it by exp(i m ω n). Both are undone exactly.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Ints, Mask, Spectrum
from hrir.dsp.delay import phasors
from hrir.dsp.rotation.circular_harmonics import Ring
from hrir.dsp.rotation.repeated_sweeps import Cycle
from hrir.dsp.samples import fade
from hrir.dsp.sweeps.excitation import GUARD

JUDGED_HZ = 200, 16_000
BASS_HZ, BASS_ORDER, BASS_NOISE = (800, 1600), 11, 1e-3
"""Across this crossover and below it, only harmonics up to `BASS_ORDER` are fitted. Even a torso
has few there, and the higher ones hold rumble and distortion."""
MASKED_AROUND_PEAK_S = 0.003
"""The time on each side of the peak that is ignored when looking for disturbances. There a real
head's response changes abruptly with the angle."""
BANDS_HZ = (100, 400, 2500, 7000, 16_000)
"""The edges of the bands that are checked separately, since a bang spoils only a narrow band."""
OUTLIER_RATIO = 20
"""Least ratio of a sweep's residual power to the median one at which the sweep is rejected."""
HARMFUL = 10 ** (-35 / 10)
"""Least ratio of residual to response power at which a sweep is rejected."""
MOST_OUTLIERS = 0.3
"""If a larger share of the sweeps are outliers, the cause is no passing noise. None is then
rejected, and the comparison with the still takes judges the turn."""
SEARCHED_S = 0.7
"""The largest error that is expected in the angles' time stamps, which include the latency."""
NUDGE_DEG = 0.1
"""The step of the finite difference that gives a response's derivative by the angle."""
FITTED_S = 0.03
"""The angles are fitted to the responses up to this long after their peak."""


@dataclass(frozen=True, eq=False)
class Sweeps:
    """When and at which angles a turn's sweeps were played."""

    cycle: Cycle
    angles_deg: Floats
    """(K,) at the start of each repetition's first sweep."""
    speed_deg_per_s: float
    usable: Mask
    """(K, slots)."""
    order: float
    """k a, as in `Ring`."""
    listener_turns: bool
    """If the speaker travels instead, the angle is that at which the sound left it."""
    late: float = 0.0
    """Samples by which the responses are later than still takes'."""

    @property
    def step_deg(self) -> float:
        """The angle turned from one repetition to the next."""
        return self.speed_deg_per_s * self.cycle.period / self.cycle.excitation.sample_rate_hz

    @property
    def sweep_deg(self) -> float:
        """The angle turned during one sweep."""
        return self.step_deg * len(self.cycle.excitation.signal) / self.cycle.period

    def starts_deg(self) -> Floats:
        """(K, slots) the angle at the start of every sweep."""
        later = self.step_deg * np.array(self.cycle.starts) / self.cycle.period
        return np.asarray(self.angles_deg[:, None] + later)

    def ring(self, slot: int) -> Ring:
        return Ring(self.starts_deg()[self.usable[:, slot], slot], self.order)

    def covers(self, slot: int, angles_deg: Floats) -> Mask:
        """(M,) at which of these angles a speaker's response can be given."""
        if self.usable[:, slot].sum() < 3:
            return np.zeros(len(angles_deg), bool)
        # The treble needs the densest angles, and sounds at the end of a sweep.
        return self.ring(slot).covers(angles_deg - 0.95 * self.sweep_deg, self.step_deg)

    def responses(self, slot: int, repeated: Floats, angles_deg: Floats) -> Floats:
        """(M, R, N) at (M,) angles, from a speaker's (K, R, N + 2 GUARD) `repetitions`."""
        sweep, ring, kept = self.cycle.excitation, self.ring(slot), repeated.shape[-1]
        turn = np.radians(self.speed_deg_per_s) / sweep.sample_rate_hz * ring.orders[:, None]
        size = fft.next_fast_len(kept + GUARD)
        cycles = fft.fftfreq(size)
        sounded = sweep.sample_at(np.abs(cycles) * sweep.sample_rate_hz)
        bass = Ring(ring.angles_deg, min(BASS_ORDER, self.order), BASS_NOISE)
        rising = np.interp(np.abs(cycles) * sweep.sample_rate_hz, BASS_HZ, [0, np.pi / 2])
        treble = (np.sin(rising) ** 2).astype(np.float32)
        by_frequency = phasors(2 * np.pi * cycles * self.late - turn * sounded)
        by_lag = phasors(-turn * self.listener_turns * np.arange(kept - 2 * GUARD))
        waves = np.exp(1j * np.radians(angles_deg)[:, None] * ring.orders).astype("c8")
        responses = np.empty((len(angles_deg), repeated.shape[1], by_lag.shape[-1]), np.float32)
        for microphone in range(repeated.shape[1]):
            samples = fade(repeated[self.usable[:, slot], microphone], GUARD // 2, GUARD // 2)
            spectra = fft.fft(ring.harmonics(samples), size) * treble
            spectra[: len(bass.orders)] += fft.fft(bass.harmonics(samples), size) * (1 - treble)
            harmonics = fft.ifft(spectra * by_frequency)
            responses[:, microphone] = (waves @ (harmonics[:, GUARD : kept - GUARD] * by_lag)).real
        return responses


@dataclass(frozen=True, eq=False)
class Still:
    """One speaker's response, taken at rest."""

    slot: int
    angle_deg: float
    response: Floats
    """(R, N)."""


def undisturbed(sweeps: Sweeps, repeated: Floats) -> Sweeps:
    """Mark the sweeps that their neighbours contradict as unusable.

    `repeated` is the (K, slots, R, n) responses from `repetitions`.
    """
    rate, usable = sweeps.cycle.excitation.sample_rate_hz, sweeps.usable.copy()
    edges = np.searchsorted(fft.rfftfreq(repeated.shape[-1], 1 / rate), BANDS_HZ)
    for slot, starts_deg in enumerate(sweeps.starts_deg().T):
        whole = fade(repeated[:, slot], GUARD, GUARD)
        peak = np.median(np.abs(whole), axis=0).max(axis=0).argmax()
        apart = np.abs(np.arange(whole.shape[-1]) - peak) / (MASKED_AROUND_PEAK_S * rate)
        powers = np.abs(fft.rfft(whole)) ** 2
        spectra = fft.rfft(whole * np.sin(np.pi / 2 * np.clip(2 * apart - 1, 0, 1)) ** 2)
        for low, high, top_hz in zip(edges, edges[1:], BANDS_HZ[1:], strict=False):
            order = min(sweeps.order, 3 + 1.3 * sweeps.order * top_hz / BANDS_HZ[-1])
            numbers = np.flatnonzero(usable[:, slot])
            own = powers[numbers, :, low:high].sum(axis=-1)
            outliers = _outliers(spectra[numbers, :, low:high], own, starts_deg[numbers], order)
            usable[numbers[outliers], slot] = False
    return replace(sweeps, usable=usable)


def _outliers(band: Spectrum, own: Floats, angles_deg: Floats, order: float) -> Mask:
    """(K,) which of (K, R, bins) spectra are outliers, found by removing the worst in turn.

    `own` is the (K, R) power of their whole responses.
    """
    from scipy.ndimage import median_filter

    kept = np.ones(len(band), bool)
    own = median_filter(own, (7, 1))
    while band.size and kept.sum() > max(8, (1 - MOST_OUTLIERS) * len(kept)):
        rest = band[kept]
        misfit, spread = Ring(angles_deg[kept], order).misfits(rest.reshape(len(rest), -1))
        power = (np.abs(misfit.reshape(rest.shape)) ** 2).sum(axis=-1)
        scaled = power / spread[:, None]
        rise = scaled / (np.median(scaled, axis=0) + 1e-30)
        # Next to a gap the prediction is poor, so a large residual is expected there.
        rise *= power > np.maximum(HARMFUL, OUTLIER_RATIO * spread[:, None]) * own[kept]
        if rise.max() < OUTLIER_RATIO:
            return ~kept
        kept[np.flatnonzero(kept)[rise.max(axis=-1).argmax()]] = False
    return np.zeros(len(band), bool)


def fitted(
    sweeps: Sweeps,
    repeated: Floats,
    stretch: Ints,
    stills: Sequence[Still],
    with_speed: bool,
    top_hz: float,
) -> Sweeps:
    """Fit the sweeps' angles and delay so that the turn's responses match the still takes.

    `repeated` is the (K, slots, R, n) responses from `repetitions`. Each (K,) `stretch` between
    dropouts gets an angle offset of its own, and needs a still take for it. If `with_speed`, the
    speed is fitted too.
    """
    from scipy.optimize import least_squares

    rate = sweeps.cycle.excitation.sample_rate_hz
    arrival = max(int(np.abs(still.response).max(axis=0).argmax()) for still in stills)
    length = min(arrival + round(FITTED_S * rate), stills[0].response.shape[-1])
    short = repeated[..., : length + 2 * GUARD]
    stretches = np.unique(stretch[sweeps.usable.any(axis=1)])
    member = stretch[:, None] == stretches
    middle = sweeps.angles_deg[member.any(axis=1)].mean()

    def varied(values: Floats) -> Sweeps:
        scale = 1 + values[1] / 180 * with_speed
        angles = middle + (sweeps.angles_deg - middle) * scale + member @ values[2:]
        speed = sweeps.speed_deg_per_s * scale
        return replace(sweeps, angles_deg=angles, speed_deg_per_s=speed, late=float(values[0]))

    @lru_cache(maxsize=1)  # The solver asks for the slopes where it has just asked for the misfit.
    def misfit(*values: float) -> Floats:
        parts = _differences(varied(np.array(values)), short, stills, top_hz)
        return np.concatenate([part.ravel() for part in parts]).view(float)

    shifts = np.arange(-1, 1.001, 0.02) * (SEARCHED_S * sweeps.speed_deg_per_s + 2)
    costs = np.zeros((len(stretches), len(shifts)))
    for still in stills:
        tried = sweeps.responses(still.slot, short[:, still.slot], still.angle_deg - shifts)
        own = member[nearest(sweeps, still.angle_deg)]
        costs[own] += (np.abs(_difference(tried, still, rate, top_hz)) ** 2).sum(axis=(1, 2))
    start = np.r_[0, 0, shifts[costs.argmin(axis=-1)]]

    def slopes(values: Floats) -> Floats:
        # Steps of a fixed size, as single precision would drown relative ones.
        here = misfit(*values)
        return np.transpose(
            [(misfit(*values + 0.01 * d) - here) / 0.01 for d in np.eye(len(values))]
        )

    # From 0, the solver's first step is up to 1 long, wherever the search ended.
    steps = least_squares(
        lambda x: misfit(*start + x), 0 * start, lambda x: slopes(start + x), ftol=1e-3, max_nfev=10
    )
    return varied(start + steps.x)


def nearest(sweeps: Sweeps, angle_deg: float) -> int:
    """The usable repetition that was played nearest to an angle."""
    apart = np.abs(sweeps.angles_deg + sweeps.sweep_deg - angle_deg)
    return int(np.where(sweeps.usable.any(axis=1), apart, np.inf).argmin())


def error_db(sweeps: Sweeps, repeated: Floats, stills: Sequence[Still], top_hz: float) -> float:
    """A turn's worst error from 200 Hz to `top_hz`, with no alignment, judged by still takes.

    It is that of the worst microphone and still, or, if larger, what the worst error of angle
    among them would do in the direction where the responses change fastest.
    """
    rate, errors_db = sweeps.cycle.excitation.sample_rate_hz, []
    for slot in sorted({still.slot for still in stills}):
        own = [still for still in stills if still.slot == slot]
        passed_deg = sweeps.ring(slot).angles_deg[2:-2:3] + sweeps.sweep_deg
        angles_deg = np.r_[[still.angle_deg for still in own], passed_deg]
        angles_deg = angles_deg[
            (np.arange(len(angles_deg)) < len(own)) | sweeps.covers(slot, angles_deg)
        ]
        ours, nudged = np.split(
            sweeps.responses(slot, repeated[:, slot], np.r_[angles_deg, angles_deg + NUDGE_DEG]), 2
        )
        slopes = [
            _difference(after, Still(slot, 0, before), rate, top_hz) / NUDGE_DEG
            for before, after in zip(ours, nudged, strict=True)
        ]
        steepest_db = max(map(_worst_db, slopes))
        for response, slope, still in zip(ours, slopes, own, strict=False):
            difference = _difference(response, still, rate, top_hz)
            off_deg = abs(np.vdot(slope, difference).real) / (np.vdot(slope, slope).real + 1e-30)
            errors_db += [_worst_db(difference), steepest_db + 20 * np.log10(off_deg + 1e-15)]
    return float(max(errors_db))


def difference_db(response: Floats, still: Still, rate: int, top_hz: float) -> float:
    """The worst microphone's error in an (R, N) response against a still take."""
    return _worst_db(_difference(response, still, rate, top_hz))


def _worst_db(difference: Spectrum) -> float:
    return float(10 * np.log10(max((np.abs(difference) ** 2).sum(axis=-1).max(), 1e-15)))


def _differences(
    sweeps: Sweeps, repeated: Floats, stills: Sequence[Still], top_hz: float
) -> Iterator[Spectrum]:
    """The `_difference` at each still take. Each speaker's harmonics are worked out once."""
    rate = sweeps.cycle.excitation.sample_rate_hz
    for slot in sorted({still.slot for still in stills}):
        own = [still for still in stills if still.slot == slot]
        ours = sweeps.responses(slot, repeated[:, slot], np.array([s.angle_deg for s in own]))
        yield from (_difference(*pair, rate, top_hz) for pair in zip(ours, own, strict=True))


def _difference(ours: Floats, still: Still, rate: int, top_hz: float) -> Spectrum:
    """(..., R, bins) the error spectra of (..., R, n), relative to the still take's norm."""
    count = ours.shape[-1]
    frequency = fft.rfftfreq(2 * count, 1 / rate)
    band = (frequency >= min(JUDGED_HZ[0], top_hz / 2)) & (frequency <= top_hz)
    true = fft.rfft(still.response[:, :count].astype(float), 2 * count)[:, band]
    spectra = fft.rfft(ours.astype(float), 2 * count)[..., band]
    return np.ascontiguousarray((spectra - true) / np.linalg.norm(true, axis=-1, keepdims=True))
