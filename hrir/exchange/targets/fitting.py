"""The conversions that adapt a set to a renderer.

Each returns the new set and a line for the user, which is empty if there is nothing to report.
"""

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
"""The default limit on the response length for a renderer that adds its own reverberation."""
_KEPT_AFTER_LAST_ONSET_S = 0.004
"""How much of a BRIR is kept as its direct sound for such a renderer."""
_LATENCY_S = 0.002
"""If the first onset is earlier than this, the time of flight is not worth removing."""
_RINGING_S = 0.0008
"""The time that the resampling filter's pre-ringing needs before the first onset."""
_HEADROOM_DB, _QUIETEST_DB = 0.1, -12


def on_one_sphere(data: ResponseSet) -> Step:
    """Keep one response for each direction.

    A free-field set keeps the farthest sphere that has over half as many directions as the fullest.
    A BRIR set keeps its speakers whatever their distance, with the head turned least.
    """
    if data.traits.in_room:
        farthest_first = np.argsort(-data.points["distance_m"], kind="stable")
        points = data.points[farthest_first]
        chosen, _ = least_turned(rounded(unit_vectors(points)), points["yaw_deg"][:, None])
        rows: Ints = farthest_first[chosen]
        why = "they repeat a direction with the head turned further"
    else:
        shells = Neighbours(data.points).shells
        most = max(map(len, shells))
        rows = [shell for shell in shells if 2 * len(shell) > most][-1]
        why = "they repeat a direction"
        if len(shells) > 1:
            why = f"the set has {distances_text(data)}, and --distance chooses another"
    line = f"Left out: {len(data) - len(rows)} of {len(data)} responses; {why}."
    return data.subset(np.sort(rows)), line * (len(rows) < len(data))


def without_flight(data: ResponseSet) -> Step:
    """Remove the time of flight, which would only add latency.

    Time differences between the ears, and between directions at one distance, are kept.
    """
    if _onsets_s(data).min() < _LATENCY_S and np.ptp(data.points["distance_m"]) <= SAME_M:
        return data, ""
    short, facts = window(data, None, fade_in_s=0, fade_out_s=0, keep_start=False)
    removed_ms = 1e3 * np.array(list(facts["removed_s_by_distance_m"].values()))
    span = " to ".join(dict.fromkeys(f"{each:.1f}" for each in np.sort(removed_ms)[[0, -1]]))
    return short, f"Start: {span} ms of flight time taken out." * bool(removed_ms.any())


def at_one_distance(data: ResponseSet, target: Target) -> Step:
    """Give all positions one distance that the target accepts, without changing the responses."""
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
    """Resample, first delaying the set if the filter's pre-ringing would otherwise be cut off."""
    own_hz = data.sample_rate_hz
    if rate_hz == own_hz:
        return data, f"Rate: {rate_hz:g} Hz, unchanged."
    line = f"Rate: {rate_hz:g} Hz, resampled from {own_hz:g} Hz"
    if (lead := round((_RINGING_S - _onsets_s(data).min()) * own_hz)) > 0:
        count = data.samples + lead
        data = data.mapped(lambda _, block: cut(block, -lead, count), count)
        line += f", and {1e3 * lead / own_hz:.2f} ms later so that no onset is cut"
    return data.at_rate(rate_hz), line + "."


def without_room(data: ResponseSet, target: Target, length_s: float | None) -> Step:
    """Cut a BRIR set down to its direct sound, unless `length_s` asks for more than `DRY_S`."""
    length_s = length_s or min(DRY_S, _onsets_s(data).max() + _KEPT_AFTER_LAST_ONSET_S)
    if length_s > DRY_S:
        return data, ""
    count = min(round(length_s * data.sample_rate_hz), data.samples)
    direct = data.mapped(lambda _, block: fade(block[..., :count], 0, count // 4), count)
    return replace(direct, kind="hrir"), (
        f"Room: cut off, because {target.program} adds its own reverberation. --for hesuvi, "
        "pipewire and ffmpeg keep it."
    )


def at_length(data: ResponseSet, target: Target, length_s: float | None, directions: int) -> Step:
    """Fade out or zero-pad the responses to `length_s`.

    By default the length is the nearest to the set's own that the target can load for this number
    of `directions`.
    """
    rate, (fewest, most) = data.sample_rate_hz, target.samples
    # A WAV file could hold more than a SOFA file, but finding its level would take gigabytes.
    most = min(most, MOST_BYTES // (16 * directions))
    if length_s is None:
        count = max(fewest, min(data.samples, most, round(DRY_S * rate) if target.dry else most))
    elif not fewest <= (count := round(length_s * rate)) <= most:
        raise InputError(
            f"The length {length_s:g} s is {count} samples, and {target.program} takes {fewest} "
            f"to {most} for this set. Give from {max((fewest + 0.5) / rate, 0.001):.5f} to "
            f"{(most - 0.5) / rate:.5f} s, or leave out --length."
        )
    line = f"Length: {count} samples ({1e3 * count / rate:.1f} ms)"
    if count < data.samples:
        return shortened(data, count / rate), f"{line}, shortened from {data.samples}."
    if count > data.samples:
        padded = data.mapped(lambda _, block: cut(block, 0, count), count)
        return padded, f"{line}, zero-padded from {data.samples}."
    return data, line + "."


def on_directions(data: ResponseSet, directions_deg: Floats) -> Step:
    """Interpolate the set onto (K, 2) azimuths and elevations."""
    done = placed_at(regrid(data, directions_deg), data.points["distance_m"][0]).in_memory()
    line = f"Directions: {len(done)}, of which {origins.in_words(done)}."
    measured, kept = (origins.counts(each)["measured"] for each in (data, done))
    return done, line + f" The set has {measured} measured." * (kept < measured)


def for_headphones(
    data: ResponseSet, target: Target, headphones: PathLike | ResponseSet, length_s: float | None
) -> Step:
    """Equalise for headphones, keeping as much of the filter's tail as the length limit allows."""
    from hrir.exchange.headphone_eq import equalised

    whole = equalised(data, headphones)
    done = at_length(whole, replace(target, dry=False), length_s, len(data))[0].in_memory()
    return done, f"Headphones: equalised, in {done.samples} samples."


def safe_gain_db(data: ResponseSet, target: Target) -> float:
    """Find the gain that brings the target's peak level just below full scale, in 0.1 dB steps.

    The gain is 0 if that level is already between -12 and 0 dB.
    """
    loudest_db = 20 * math.log10(target.level.of(data))
    if _QUIETEST_DB <= loudest_db <= 0:
        return 0.0
    return math.floor(-10 * (loudest_db + _HEADROOM_DB)) / 10


def amplified(data: ResponseSet, gain_db: float) -> ResponseSet:
    return data.mapped(lambda _, block: block * np.float32(10 ** (gain_db / 20)))


def _onsets_s(data: ResponseSet) -> Floats:
    """Find the (M,) onset times at the ear that the sound reaches first."""
    rate = data.sample_rate_hz
    return data.collect(lambda block: onsets(block, rate).min(axis=-1)) / rate
