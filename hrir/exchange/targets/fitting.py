"""The steps that fit a set to a program. Each gives the new set, and a line on what it did."""

import math
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.onsets import onsets
from hrir.dsp.samples import cut, fade
from hrir.errors import InputError
from hrir.exchange.preparing import distances_text, shortened
from hrir.exchange.targets.needs import Target
from hrir.files import PathLike
from hrir.geometry.frames import LISTENER, SOURCE, columns, make_points, unit_vectors
from hrir.geometry.tolerances import SAME_M, least_turned, rounded
from hrir.interpolation.neighbours import Neighbours
from hrir.interpolation.regridding import regrid
from hrir.processing.steps import window
from hrir.sets import origins
from hrir.sets.response_set import ResponseSet
from hrir.sofa.netcdf import MOST_BYTES

Step: TypeAlias = tuple[ResponseSet, str]

DRY_S = 0.012
"""The longest response for a program that wants the head alone."""
_KEPT_AFTER_LAST_ONSET_S = 0.004
"""Kept of a room's response for such a program, after the latest onset."""
_LATENCY_S = 0.002
"""A set whose sound starts sooner has no flight time worth taking out."""
_RINGING_S = 0.0008
"""Resampling rings before an onset, and needs this much room there."""
_HEADROOM_DB, _QUIETEST_DB = 0.1, -12


def on_one_sphere(data: ResponseSet) -> Step:
    """Each direction once. A room's speakers are all kept, however far each stands."""
    if data.traits.in_room:
        farthest_first = np.argsort(-data.points["distance_m"], kind="stable")
        points = data.points[farthest_first]
        chosen, _ = least_turned(rounded(unit_vectors(points)), points["yaw_deg"][:, None])
        rows: Ints = farthest_first[chosen]
        why = "they repeat a direction, and the head is turned further"
    else:
        shells = Neighbours(data.points).shells
        most = max(map(len, shells))
        rows = [shell for shell in shells if 2 * len(shell) > most][-1]
        why = "they repeat a direction"
        if len(shells) > 1:
            why = f"the set has {distances_text(data)}, and --distance chooses"
    line = f"Left out: {len(data) - len(rows)} of {len(data)} responses; {why}."
    return data.subset(np.sort(rows)), line * (len(rows) < len(data))


def without_flight(data: ResponseSet) -> Step:
    """The flight time would only be latency. Times between the ears and directions stay."""
    if _onsets_s(data).min() < _LATENCY_S and np.ptp(data.points["distance_m"]) <= SAME_M:
        return data, ""
    short, facts = window(data, None, fade_in_s=0, fade_out_s=0, keep_start=False)
    removed_ms = 1e3 * np.array(list(facts["removed_s_by_distance_m"].values()))
    span = " to ".join(dict.fromkeys(f"{each:.1f}" for each in np.sort(removed_ms)[[0, -1]]))
    return short, f"Start: {span} ms of flight time taken out." * bool(removed_ms.any())


def at_one_distance(data: ResponseSet, target: Target) -> Step:
    """Only the positions change."""
    distances_m, (low, high) = data.points["distance_m"], target.distances_m
    own_m = float(np.median(distances_m))
    new_m = float(np.clip(own_m if own_m > 0 else 1, low, high))
    line = f"Distance: {new_m:g} m"
    if np.abs(distances_m - new_m).max() > SAME_M:
        line += f", written in place of {distances_text(data)}"
        line += f"; {target.program} takes {low:g} to {high:g} m" * (own_m > 0 and new_m != own_m)
    return placed_at(data, new_m), line + "."


def placed_at(data: ResponseSet, distance_m: float) -> ResponseSet:
    old = data.points
    sources = columns(old, SOURCE) * (1, 1, 0) + (0, 0, distance_m)
    points = make_points(sources, columns(old, LISTENER), old["yaw_deg"], old["speaker"])
    return replace(data, points=points)


def at_rate(data: ResponseSet, rate_hz: float) -> Step:
    own_hz = data.sample_rate_hz
    if rate_hz == own_hz:
        return data, f"Rate: {rate_hz:g} Hz, the set's own."
    line = f"Rate: {rate_hz:g} Hz, resampled from {own_hz:g} Hz"
    if (lead := round((_RINGING_S - _onsets_s(data).min()) * own_hz)) > 0:
        count = data.samples + lead
        data = data.mapped(lambda _, block: cut(block, -lead, count), count)
        line += f", and {1e3 * lead / own_hz:.2f} ms later so that no onset is cut"
    return data.at_rate(rate_hz), line + "."


def without_room(data: ResponseSet, target: Target, length_s: float | None) -> Step:
    """A room's direct sound, as a head's set."""
    length_s = length_s or min(DRY_S, _onsets_s(data).max() + _KEPT_AFTER_LAST_ONSET_S)
    if length_s > DRY_S:
        return data, ""
    count = min(round(length_s * data.sample_rate_hz), data.samples)
    direct = data.mapped(lambda _, block: fade(block[..., :count], 0, count // 4), count)
    return replace(direct, kind="hrir"), (
        f"Room: cut off, as {target.program} makes its own. --for hesuvi, pipewire and ffmpeg "
        "keep it."
    )


def at_length(data: ResponseSet, target: Target, length_s: float | None, directions: int) -> Step:
    """`length_s`, or the nearest to the set's own that the program takes of so many directions."""
    rate, (fewest, most) = data.sample_rate_hz, target.samples
    if not target.surround:
        most = min(most, MOST_BYTES // (16 * directions))
    if length_s is None:
        count = max(fewest, min(data.samples, most, round(DRY_S * rate) if target.dry else most))
    elif not fewest <= (count := round(length_s * rate)) <= most:
        raise InputError(
            f"The length {length_s:g} s is {count} samples, and {target.program} takes {fewest} "
            f"to {most} of this set. Give from {(fewest + 0.5) / rate:.5f} to "
            f"{(most - 0.5) / rate:.5f} s, or leave out --length."
        )
    line = f"Length: {count} samples ({1e3 * count / rate:.1f} ms)"
    if count < data.samples:
        return shortened(data, count / rate), f"{line}, faded out of {data.samples}."
    if count > data.samples:
        padded = data.mapped(lambda _, block: cut(block, 0, count), count)
        return padded, f"{line}, with zeros after {data.samples}."
    return data, line + "."


def on_directions(data: ResponseSet, directions_deg: Floats) -> Step:
    done = placed_at(regrid(data, directions_deg), data.points["distance_m"][0]).in_memory()
    line = f"Directions: {len(done)}, of which {origins.in_words(done)}."
    measured, kept = (origins.counts(each)["measured"] for each in (data, done))
    return done, line + f" The set has {measured} measured." * (kept < measured)


def for_headphones(
    data: ResponseSet, target: Target, headphones: PathLike | ResponseSet, length_s: float | None
) -> Step:
    """The equaliser's own ringing is kept, as far as `length_s` and the program allow."""
    from hrir.exchange.headphone_eq import equalised

    whole = equalised(data, headphones)
    done = at_length(whole, replace(target, dry=False), length_s, len(data))[0].in_memory()
    return done, f"Headphones: equalised, in {done.samples} samples."


def safe_gain_db(data: ResponseSet, target: Target) -> float:
    """In tenths. A level that is safe, and not very low, is left as it is."""
    loudest_db = 20 * math.log10(target.level.of(data))
    if _QUIETEST_DB <= loudest_db <= 0:
        return 0.0
    return math.floor(-10 * (loudest_db + _HEADROOM_DB)) / 10


def amplified(data: ResponseSet, gain_db: float) -> ResponseSet:
    return data.mapped(lambda _, block: block * np.float32(10 ** (gain_db / 20)))


def _onsets_s(data: ResponseSet) -> Floats:
    """(M,) at the earlier ear."""
    rate = data.sample_rate_hz
    return data.collect(lambda block: onsets(block, rate).min(axis=-1)) / rate
