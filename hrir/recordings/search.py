"""Searching a recording of any length for the plays of a sweep file, a block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hrir import limits
from hrir.arrays import Floats
from hrir.dsp.samples import loudest, resample
from hrir.dsp.sweeps.matched_filter import MOST_CHANNELS, WEAKEST, excitation_matches, find_markers
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.dsp.third_party.verification import band_arrivals
from hrir.recordings.mismatch import refusal, refuse_exchanged
from hrir.recordings.tracks import Tracks

BLOCK_S = 20
QUIETEST = 1e-8
"""The least power of a play, relative to the loudest. Its bands must also arrive together."""
SURELY = 0.1
"""A match with this share of the strongest one's power counts even if too few bands are clear."""


@dataclass(frozen=True)
class Match:
    near: int
    """Roughly where the sweep file starts, at its own rate. It may be before the recording."""
    has_markers: bool


@dataclass(frozen=True)
class _Peak:
    near: int
    power: float
    together: bool
    conclusive: bool


def search(tracks: Tracks, stimulus: Stimulus, channels: Sequence[int]) -> list[Match]:
    """Every play on the given channels, in order. If there is none, raises `InputError`."""
    excitation, rate = stimulus.excitation, stimulus.sample_rate_hz
    start, by_markers = int(stimulus.starts()[0]), stimulus.timing == "acoustic"
    # Drift ruins the matched filter of a noise or MLS, so these are found by their markers.
    markers_only = by_markers and (excitation.period > 0 or excitation.kind == "impulse")
    matches: list[_Peak] = []
    marked: list[int] = []
    most, suspect = -1.0, np.zeros(1, np.float32)
    for first, own, samples in _blocks(tracks, stimulus, channels):
        channel = loudest(samples, 1)[0]
        places = excitation_matches(samples, excitation, QUIETEST)
        for at, power in places.items():
            if first + at in own:
                bands = band_arrivals(channel, excitation, at)
                matches.append(_Peak(first + at - start, power, bands.together, bands.conclusive))
        if by_markers and (places or markers_only):
            marked += [first + at for at in find_markers(samples, stimulus) if first + at in own]
        if (energy := float(channel @ channel)) > most:
            most, suspect = energy, channel
    refuse_exchanged(tracks.name, tracks.files[0].comment, suspect, stimulus)
    if markers_only and marked:
        return [Match(near, True) for near in marked]

    strongest = max((match.power for match in matches), default=0.0)
    frames = round(tracks.frames * rate / tracks.rate_hz)

    def counts(match: _Peak) -> bool:
        if match.conclusive:
            return match.together and match.power > QUIETEST * strongest
        # A recording's own ends match a little too.
        inside = -rate // 10 < match.near + start < frames - len(excitation.signal) * 3 // 4
        return inside and match.power > (SURELY if excitation.is_sweep else WEAKEST) * strongest

    offsets = [match.near for match in matches if counts(match)]
    if not offsets:
        raise refusal(tracks.name, suspect, excitation)
    reach = limits.DRIFT_PPM * 1e-6 * stimulus.frames() + 0.1 * rate
    found = [Match(near, True) for near in marked if min(abs(near - at) for at in offsets) < reach]
    # Within a play, its repeats match too, and faintly so do its markers.
    inside = stimulus.frames() - stimulus.lead - stimulus.decay - reach
    for near in offsets:
        if all(abs(near - other.near) > max(inside, reach) for other in found):
            found.append(Match(near, False))
    return sorted(found, key=lambda each: each.near)


def _blocks(
    tracks: Tracks, stimulus: Stimulus, channels: Sequence[int]
) -> Iterator[tuple[int, range, Floats]]:
    """Yield each block's first sample, the range in which its matches count, and its samples.

    Only the loudest channels are read, at the sweep's rate. Blocks overlap, so that every play lies
    wholly within the block that counts it.
    """
    rate, scale = stimulus.sample_rate_hz, tracks.rate_hz / stimulus.sample_rate_hz
    margin, frames = stimulus.frames() + rate, round(tracks.frames / scale)
    step = max(2 * margin, BLOCK_S * rate)
    starts = range(0, max(frames - margin, 1), step)
    for at in starts:
        first, last = max(at - margin, 0), at + step + margin
        span = round(first * scale), min(round(last * scale), tracks.frames)
        samples = tracks.read(*span, tracks.loudest(*span, channels, MOST_CHANNELS))
        samples -= samples.mean(axis=-1, keepdims=True)
        if scale != 1:
            samples = np.ascontiguousarray(resample(samples, tracks.rate_hz, rate))
        yield first, range(at or -margin, last if at == starts[-1] else at + step), samples
