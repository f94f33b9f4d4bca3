"""Finding each play of a sweep file in a recording, with its clock, or the reason why not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hrir import limits
from hrir.arrays import Floats
from hrir.audio.files import read_sound
from hrir.dsp.chain import Chain
from hrir.dsp.clock import DropoutError, SampleClock, TimingError, WanderError
from hrir.dsp.drift import from_sweep
from hrir.dsp.excitation import GUARD
from hrir.dsp.finding import find_excitations, find_markers
from hrir.dsp.recognition import dispersion_s, flat_topped
from hrir.dsp.samples import decibels, resample
from hrir.dsp.stimulus import Stimulus
from hrir.errors import InputError, warn
from hrir.files import PathLike

SILENT = 3e-4
"""A peak of -70 dBFS, which an input with nothing plugged in stays below."""
NOISE_CREST = 7
"""Gaussian noise does not reach this many standard deviations, even in hours."""
BEFORE_S = 1.0
"""How much of the recording before a play is kept with it, as a sample of the noise."""


@dataclass(frozen=True, eq=False)
class Play:
    """One play of the sweep file, cut out of a recording and brought to the sweep's rate."""

    samples: Floats
    """(channels, frames): the microphones, then any loopback. It ends at the next play."""
    near: int
    """Roughly the clock's offset in `samples`."""
    start_s: float
    """Where `samples` starts in the file."""
    clipped: tuple[int, ...]
    """File channels, from 1."""
    has_markers: bool


def find_plays(
    path: PathLike, stimulus: Stimulus, channels: Sequence[int] | None, loopback: int | None
) -> list[Play]:
    """Every whole play in a file. `channels` (from 1) default to all but the loopback."""
    recorded, rate = read_sound(path)
    if channels is None:
        channels = [c for c in range(1, len(recorded) + 1) if c != loopback]
    wanted = [*channels, *([] if loopback is None else [loopback])]
    if not channels or not 1 <= min(wanted) <= max(wanted) <= len(recorded):
        raise InputError(
            f"{path} has {len(recorded)} channels, but a microphone and channels {wanted} are "
            "needed. Check the channel numbers; they count from 1."
        )
    samples = recorded = recorded[np.array(wanted) - 1]
    if rate != stimulus.sample_rate_hz:
        samples = np.ascontiguousarray(resample(recorded, rate, stimulus.sample_rate_hz))
    microphones = samples[: len(channels)]
    found = _offsets(microphones, stimulus, path)

    plays, faults, scale = [], [], rate / stimulus.sample_rate_hz
    start = int(stimulus.starts()[0])
    end = int(stimulus.starts()[-1]) + len(stimulus.excitation.signal)
    slack = GUARD + int(0.001 * end)
    following = [near + stimulus.lead - slack for near, _ in found[1:]] + [samples.shape[-1]]
    previous = 0
    for (near, has_markers), last in zip(found, following, strict=True):
        if near + start < -slack or near + end > samples.shape[-1] + slack:
            lacking = max(-near - start, near + end - samples.shape[-1]) / stimulus.sample_rate_hz
            where = "starts" if near + start < -slack else "is cut off"
            faults.append(f"{path} {where} inside a sweep: {lacking:.2f} s of it are missing.")
            continue
        first = max(near + stimulus.lead - round(BEFORE_S * stimulus.sample_rate_hz), previous, 0)
        first, previous = max(min(first, near + stimulus.lead - slack), 0), near + end
        raw = recorded[:, round(first * scale) : round(last * scale)]
        clipped = [wanted[c] for c in flat_topped(raw)]
        if stimulus.excitation.kind == "mls":  # It is flat-topped by nature.
            clipped = [c for c in clipped if np.abs(raw[wanted.index(c)]).max() > 0.99]
        start_s = first / stimulus.sample_rate_hz
        plays.append(
            Play(samples[:, first:last], near - first, start_s, tuple(clipped), has_markers)
        )
    if not plays:
        raise InputError(f"{faults[0]} Record it again, from before the first sound to well after.")
    for fault in faults:
        warn(f"{fault} That one is left out.")
    return plays


def clock_of(
    play: Play, chain: Chain, loopback: bool, flight: float, drift_ppm: float | None = None
) -> tuple[SampleClock, str]:
    """The best clock that the play allows, and the name of the drift method.

    With no loopback, the first arrival is put at sample `flight`. Raises `TimingError`.
    """
    stimulus, samples = chain.stimulus, play.samples
    if drift_ppm is None:
        if loopback and (play.has_markers or stimulus.timing == "explicit"):
            return chain.loopback_clock(samples[-1]), stimulus.timing
        if loopback and stimulus.excitation.is_sweep:
            return from_sweep(samples[-1], stimulus), "implicit"
        if play.has_markers:
            rough = chain.rough_clock(samples, near=play.near)
            return chain.on_arrival(samples, rough, flight), "acoustic"

    start = int(stimulus.starts()[0])
    found = find_excitations(samples[-1:] if loopback else samples, stimulus.excitation)
    if loopback and not found:
        raise TimingError("the loopback input does not carry the sweep")
    # A drifting sweep matches best near its end, where most of its bandwidth lies.
    gained = (drift_ppm or 0) * 1e-6 * (start + 0.9 * len(stimulus.excitation.signal))
    rough = SampleClock((found[0] - start if found else play.near) - gained, drift_ppm or 0.0)
    clock = (
        chain.on_peak(samples[-1], rough) if loopback else chain.on_arrival(samples, rough, flight)
    )
    return clock, "none" if drift_ppm is None else "given"


def explain(error: TimingError, path: PathLike) -> InputError:
    if isinstance(error, DropoutError):
        return InputError(
            f"{path} has a dropout: {error}. Record it again, or give the drift with --drift-ppm "
            "to use it as it is."
        )
    if isinstance(error, WanderError):
        return InputError(f"In {path}, {error}. Or give --drift-ppm to use it as it is.")
    return InputError(f"In {path}, {error}. Check the channel numbers and the cables.")


def _offsets(microphones: Floats, stimulus: Stimulus, path: PathLike) -> list[tuple[int, bool]]:
    """Rough clock offsets, each with whether its markers were found."""
    excitation, starts = stimulus.excitation, stimulus.starts()
    marked = find_markers(microphones, stimulus) if stimulus.timing == "acoustic" else []
    if marked and (excitation.period or excitation.kind == "impulse"):
        return [(near, True) for near in marked]  # Drift hides noise from its matched filter.

    arrivals = find_excitations(microphones, excitation)
    loudest = microphones[microphones.std(axis=-1).argmax()]
    allowed_s = 0.002 + limits.DRIFT_PPM * 0.4e-6 * len(excitation.signal) / stimulus.sample_rate_hz
    matching = [at for at in arrivals if dispersion_s(loudest, excitation, at) < allowed_s]
    if not matching:
        peak = float(np.ptp(loudest)) / 2
        if peak < SILENT or (not arrivals and peak < NOISE_CREST * loudest.std()):
            raise InputError(
                f"{path} is silent or holds only noise: its peak is {decibels(peak):.0f} dBFS, and "
                "no sweep is in it. Check the recorder's input, and that it is the right sweep."
            )
        raise InputError(
            f"{path} does not match the sweep: it was made with another one. Give the very file "
            "that was played."
        )
    reach = limits.DRIFT_PPM * 1e-6 * stimulus.frames() + 0.1 * stimulus.sample_rate_hz
    offsets = [at - int(starts[0]) for at in matching]
    found = [(near, True) for near in marked if min(abs(near - at) for at in offsets) < reach]
    for near in offsets:
        # Within a play, its repeats match too, and faintly so do its markers.
        inside = stimulus.frames() - stimulus.lead - stimulus.decay - reach
        if all(abs(near - other) > inside for other, _ in found):
            found.append((near, False))
    return sorted(found)
