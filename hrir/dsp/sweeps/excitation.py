"""Excitation signals: sweeps, maximum-length sequences, noise and impulses."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.samples import fade
from hrir.dsp.sweeps.instantaneous_frequency import Course, course
from hrir.errors import InputError

Kind: TypeAlias = Literal["exponential", "linear", "mls", "white", "pink", "impulse"]

GUARD = 256
"""Samples allowed for the ringing of band-limiting filters before and after a signal."""


@dataclass(frozen=True, eq=False)
class Excitation:
    """One excitation signal, with what is needed to invert it."""

    signal: Floats
    """(samples,) float32, exactly as played."""
    sample_rate_hz: int
    start_hz: float
    stop_hz: float
    kind: Kind | Literal["weighted", "unknown"] = "unknown"
    """``weighted`` is a third-party sweep that is neither exponential nor linear."""
    period: int = 0
    """For noise and MLS: the length of the cycle that ends `GUARD` samples before the signal."""
    flat_hz: tuple[float, float] | None = None
    """For a third-party signal: the band that is always inverted, whatever the noise."""
    floors: tuple[float, float] | None = None
    """For a third-party signal: the regularisation below and above `flat_hz`, as a share of the
    signal's power at each end of that band."""
    ends: tuple[int, int] | None = None
    """For a third-party sweep: the samples at which it passes `start_hz` and `stop_hz`."""

    @property
    def sounding(self) -> tuple[int, int]:
        """Where the sound starts and ends in `signal`, which may have faint margins."""
        return self.ends or (0, len(self.signal))

    @property
    def e_fold_s(self) -> float:
        """L, the time in which an exponential sweep's frequency grows by the factor e."""
        first, last = self.sounding
        return float((last - first) / self.sample_rate_hz / np.log(self.stop_hz / self.start_hz))

    @property
    def is_sweep(self) -> bool:
        return self.kind in ("exponential", "linear", "weighted")

    @property
    def measured(self) -> Floats:
        """The signal that is deconvolved: all of it, or a periodic one's last whole cycle."""
        return self.signal[-GUARD - self.period : -GUARD] if self.period else self.signal

    def sample_at(self, frequency_hz: Floats) -> Floats:
        """The samples at which a sweep passes the given frequencies."""
        samples = np.linspace(*self.sounding, 256)
        return np.interp(frequency_hz, self.frequency_hz(samples / self.sample_rate_hz), samples)

    def frequency_hz(self, time_s: Floats) -> Floats:
        """A sweep's frequency at the given times, held at its ends."""
        samples, (first, last) = time_s * self.sample_rate_hz, self.sounding
        if self.kind == "weighted" and self._course:
            return np.interp(samples, self._course.samples, self._course.hertz)
        share = np.clip((samples - first) / (last - first), 0, 1)
        if self.kind == "linear":
            return np.asarray(self.start_hz + share * (self.stop_hz - self.start_hz))
        return np.asarray(self.start_hz * (self.stop_hz / self.start_hz) ** share)

    @cached_property
    def _course(self) -> Course | None:
        return course(self.signal, self.sample_rate_hz)


def make_excitation(
    kind: Kind,
    sample_rate_hz: int,
    start_hz: float,
    stop_hz: float,
    duration_s: float,
    level_dbfs: float,
    decay_s: float = 0.0,
) -> Excitation:
    """A test signal whose peak is `level_dbfs`.

    Noise and MLS are one cycle of about `duration_s`, led in by `decay_s` of the same cycle so
    that the room is in its steady state. They are seeded: equal arguments give equal signals.
    """
    if not 0 < start_hz < stop_hz <= sample_rate_hz / 2:
        raise InputError(
            f"The sweep runs from {start_hz:g} to {stop_hz:g} Hz, but it must rise, and end at or "
            f"below the Nyquist frequency of {sample_rate_hz / 2:g} Hz. Change the band or rate."
        )
    count, period = round(duration_s * sample_rate_hz), 0
    if kind == "impulse":
        signal: Floats = np.ones(1)
    elif kind in ("exponential", "linear"):
        signal = _sweep(kind, sample_rate_hz, start_hz, stop_hz, count)
    else:
        cycle = _cycle(kind, sample_rate_hz, start_hz, stop_hz, count)
        period, lead = len(cycle), round(decay_s * sample_rate_hz) + GUARD
        if period < lead:
            raise InputError(
                f"One cycle of {kind} lasts {period / sample_rate_hz:.3g} s, under the decay of "
                f"{decay_s:g} s, so the response would wrap around. Make the duration longer."
            )
        signal = fade(cycle[np.arange(-lead, period + GUARD) % period], GUARD // 4, GUARD // 4)
    return Excitation(at_level(signal, level_dbfs), sample_rate_hz, start_hz, stop_hz, kind, period)


def at_level(signal: Floats, level_dbfs: float) -> Floats:
    """`signal` as float32 with its peak at the level, and never a rounding error above."""
    peak = np.nextafter(np.float32(10 ** (level_dbfs / 20)), np.float32(0))
    return np.asarray(signal * (float(peak) / np.abs(signal).max()), dtype=np.float32)


def plain_sweep(
    kind: str, rate: int, start_hz: float, stop_hz: float, count: int, phase: float = 0.0
) -> Floats:
    """Farina (2000): sin(w1 L (exp(t / L) - 1)) with L = T / ln(w2 / w1); or a linear sweep."""
    time, duration = np.arange(count) / rate, count / rate
    if kind == "exponential":
        e_fold = duration / np.log(stop_hz / start_hz)
        cycles = start_hz * e_fold * np.expm1(time / e_fold)
    else:
        cycles = start_hz * time + (stop_hz - start_hz) / duration * time**2 / 2
    return np.asarray(np.sin(2 * np.pi * cycles + phase))


def with_phase(sweep: Excitation, phase: float) -> Excitation:
    """One of `make_excitation`'s sweeps, starting at another phase, in radians."""
    band = sweep.sample_rate_hz, sweep.start_hz, sweep.stop_hz
    signal = _sweep(sweep.kind, *band, len(sweep.signal), phase)
    peak = np.nextafter(np.abs(sweep.signal).max(), np.float32(0))
    return replace(sweep, signal=(signal * (float(peak) / np.abs(signal).max())).astype(np.float32))


def _sweep(
    kind: str, rate: int, start_hz: float, stop_hz: float, count: int, phase: float = 0.0
) -> Floats:
    duration = count / rate
    if kind == "exponential":
        first_s, last_s = 0.25 / start_hz, 0.02 * (duration / np.log(stop_hz / start_hz))
    else:
        slope, last_s = (stop_hz - start_hz) / duration, 0.02 * duration
        first_s = (np.sqrt(start_hz**2 + slope / 2) - start_hz) / slope
    # Fading in over a quarter cycle avoids a click, yet leaves enough energy below the start for
    # the inverse to reach 0 Hz. A response with that band missing rings on both sides of time 0.
    rise, fall = min(round(first_s * rate), count // 4), max(round(last_s * rate), 8)
    return fade(plain_sweep(kind, rate, start_hz, stop_hz, count, phase), rise, fall)


def _cycle(kind: str, rate: int, start_hz: float, stop_hz: float, count: int) -> Floats:
    if kind == "mls":
        from scipy.signal import max_len_seq

        return np.asarray(2.0 * max_len_seq(max(2, round(np.log2(count))))[0] - 1)
    # Random phase under a smooth magnitude has no chance nulls for the inverse to amplify.
    frequency = np.fft.rfftfreq(count, 1 / rate)
    magnitude = np.maximum(frequency, start_hz) ** (-0.5 if kind == "pink" else 0.0)
    magnitude *= np.where(frequency < start_hz, 0.25, 1.0) * (frequency <= stop_hz)
    phase = np.random.default_rng(0).uniform(0, 2 * np.pi, len(frequency))
    phase[[0, -1]] = 0
    return np.fft.irfft(magnitude * np.exp(1j * phase), count)


def default_stop_hz(sample_rate_hz: int) -> float:
    return min(21_000.0, 0.475 * sample_rate_hz)
