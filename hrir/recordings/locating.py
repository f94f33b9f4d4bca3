"""Cutting each play of a sweep file out of a recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.quality.clipping import flat_topped
from hrir.dsp.samples import resample
from hrir.dsp.sweeps.chain import LONGEST_DECAY_S
from hrir.dsp.sweeps.excitation import GUARD
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.errors import InputError, warn
from hrir.recordings.search import search
from hrir.recordings.tracks import Tracks

BEFORE_S = 1.0
"""How much of the recording before a play is kept with it, as a sample of the noise."""
MOST_MISSING = 0.25
"""The share of a sweep that a recording may lack at one end. It then lacks part of the band."""


@dataclass(frozen=True, eq=False)
class Play:
    """One play of the sweep file, cut out of a recording and brought to the sweep's rate."""

    samples: Floats
    """(channels, frames): the microphones, then any loopback. It ends by the next play."""
    near: int
    """The approximate sample of `samples` at which the sweep file starts."""
    start_s: float
    """Where `samples` starts in the file."""
    clipped: tuple[int, ...]
    """The file's channels, from 1, that are clipped."""
    has_markers: bool
    held_hz: tuple[float, float]
    """The band of the sweep that was recorded. An end that is not cut off is 0 or infinity."""


@dataclass(frozen=True, eq=False)
class PlaySpan:
    """Where a play lies in a recording, in samples at the sweep's rate."""

    tracks: Tracks
    channels: tuple[int, ...]
    stimulus: Stimulus
    first: int
    near: int
    last: int
    """The start of the next play, or the end of the recording."""
    has_markers: bool

    @property
    def after(self) -> int:
        """How many samples were recorded after the last excitation."""
        return self.last - self.near - _extent(self.stimulus)[1]

    def read(self, length: int) -> Play:
        """Read the play, with enough of its decay for a response of `length` samples."""
        tracks, stimulus, rate = self.tracks, self.stimulus, self.stimulus.sample_rate_hz
        last = self.near + stimulus.frames() + max(length + rate, LONGEST_DECAY_S * rate)
        scale, last = tracks.rate_hz / rate, min(last, self.last)
        span = round(self.first * scale), min(round(last * scale), tracks.frames)
        samples = tracks.read(*span, self.channels)
        clipped = flat_topped(samples)
        if stimulus.excitation.kind == "mls" or flat_topped(stimulus.excitation.signal[None]):
            # It is flat-topped by nature.
            clipped = [row for row in clipped if np.abs(samples[row]).max() > 0.99]
        # Remove the DC offset, which would make a step where the recording is padded with zeros.
        lead = round((self.near + stimulus.lead - self.first - GUARD) * scale)
        quiet = samples[:, :lead] if lead >= tracks.rate_hz // 50 else samples
        samples -= quiet.mean(axis=-1, keepdims=True, dtype=float)
        if scale != 1:
            samples = np.ascontiguousarray(resample(samples, tracks.rate_hz, rate))
        start = _extent(stimulus)[0]
        sweep, early, late = stimulus.excitation, -self.near - start, -self.after
        times_s = (np.array(sweep.sounding) + np.array([early, -late])) / rate
        low_hz, high_hz = sweep.frequency_hz(times_s).tolist()
        slack = _slack(stimulus)
        held_hz = low_hz if early > slack else 0.0, high_hz if late > 0 else np.inf
        numbers = tuple(self.channels[row] for row in clipped)
        near, start_s = self.near - self.first, span[0] / tracks.rate_hz
        return Play(samples, near, start_s, numbers, self.has_markers, held_hz)


def find_plays(
    tracks: Tracks, stimulus: Stimulus, channels: Sequence[int] | None, loopback: int | None
) -> list[PlaySpan]:
    """Every usable play. `channels` (from 1) default to all but the loopback."""
    if channels is None:
        channels = [channel for channel in tracks.channels if channel != loopback]
    wanted = (*channels, *([] if loopback is None else [loopback]))
    if not channels or not set(wanted) <= set(tracks.channels):
        numbers = list(tracks.channels)
        has = f"{len(numbers)} channels" if numbers[-1] == len(numbers) else f"tracks {numbers}"
        raise InputError(
            f"{tracks.name} has {has}, but a microphone and channels {list(wanted)} are needed. "
            "Check the channel numbers; they count from 1."
        )
    found, rate = search(tracks, stimulus, channels), stimulus.sample_rate_hz
    frames, slack = round(tracks.frames * rate / tracks.rate_hz), _slack(stimulus)
    (start, end), sweep = _extent(stimulus), stimulus.excitation
    allowed = max(slack, MOST_MISSING * np.ptp(sweep.sounding) * sweep.is_sweep)
    following = [each.near + stimulus.lead - slack for each in found[1:]] + [frames]
    places, faults, previous = [], [], 0
    for each, last in zip(found, following, strict=True):
        early, late = -each.near - start, each.near + end - frames
        if max(early, late) > allowed:
            where = "starts" if early > allowed else "is cut off"
            lacking_s = max(early, late) / rate
            faults.append(
                f"{tracks.name} {where} inside a sweep: {lacking_s:.2f} s of it are missing."
            )
            continue
        sound = each.near + stimulus.lead
        first = max(min(max(sound - round(BEFORE_S * rate), previous), sound - slack), 0)
        previous = each.near + end
        places.append(PlaySpan(tracks, wanted, stimulus, first, each.near, last, each.has_markers))
    if not places:
        raise InputError(f"{faults[0]} Record it again, from before the first sound to well after.")
    for fault in faults:
        warn(f"{fault} That one is left out.")
    return places


def _extent(stimulus: Stimulus) -> tuple[int, int]:
    """Where in the sweep file the first excitation starts, and the last one ends."""
    starts, (first, last) = stimulus.starts(), stimulus.excitation.sounding
    return int(starts[0]) + first, int(starts[-1]) + last


def _slack(stimulus: Stimulus) -> int:
    """The largest error, in samples, in a play's approximate position."""
    return GUARD + int(0.001 * _extent(stimulus)[1])
