"""Self-calibration: estimating the microphones' positions in a room from their arrival times."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hrir.arrays import Floats, Ints, Mask
from hrir.diagnosis.arrivals import is_aligned, path_errors_m, poses_of, sources_heard
from hrir.diagnosis.direct_sound import has_direct_sound, listen
from hrir.dsp.onsets import onsets
from hrir.dsp.robust_fit import numbered
from hrir.errors import InputError, warn
from hrir.geometry.frames import LISTENER, SOURCE, SPEAKER, columns, describe, to_spherical
from hrir.geometry.multilateration import LEAST_SPEAKERS, TAPE_M, Ranging, locate
from hrir.geometry.tolerances import rounded
from hrir.processing.steps import Done
from hrir.sets.microphone_positions import frames, microphones_m
from hrir.sets.response_set import ResponseSet
from hrir.store.reader import Store

MENDS = ("arrival", "swapped channels")
"""The kinds of doubt that this step clears. Any that remain are found again in its result."""
FAR_M = 4 * TAPE_M


def refine(data: ResponseSet, store: Store) -> Done:
    """Move the microphones and speakers to the positions that best fit the arrival times.

    If no pose has enough speakers, nothing is moved and only the distances are checked.
    """
    _require_timing(data, store)
    sound = listen(data)[0]
    if not len(sound) or is_aligned(sound, data):
        raise InputError(
            "This set's responses are silent, or cut to start at their direct sound, so they hold "
            "no flight times. Leave that step out."
        )
    poses, given_m = poses_of(data.points), microphones_m(data)
    enough = sources_heard(data.points[sound.rows]) >= LEAST_SPEAKERS
    if not enough.any():
        errors_m = np.abs(path_errors_m(sound, data))
        row, microphone = np.unravel_index(errors_m.argmax(), errors_m.shape)
        return data, {
            "distance_error_m": float(np.sqrt(np.mean(errors_m**2))),
            "worst_distance_error_m": float(errors_m.max()),
            "worst_at": _spot(data, sound.rows[row], int(microphone)),
        }

    rows, rate_hz = sound.rows[enough], data.sample_rate_hz
    onsets_s = data.subset(rows).collect(lambda block: onsets(block, rate_hz) / rate_hz)
    onsets_s += 0 if data.delays_s is None else data.delays_s[rows]
    speakers_m = columns(data.points, SPEAKER)
    sources = numbered(data.points["speaker"], *rounded(speakers_m).T)
    _, first_of_pose, pose = np.unique(poses[rows], return_index=True, return_inverse=True)
    _, first_of_source, source = np.unique(sources[rows], return_index=True, return_inverse=True)

    def fit(arrivals_s: Floats) -> Ranging:
        paths_m = np.full((pose.max() + 1, len(data.receivers), source.max() + 1), np.nan)
        paths_m[pose, :, source] = arrivals_s * sound.speed_m_s
        places_m = given_m[rows[first_of_pose]].reshape(-1, 3)
        flat_m = paths_m.reshape(len(places_m), -1)
        return locate(flat_m, places_m, speakers_m[rows[first_of_source]])

    # An onset ignores early echoes, but jumps between the lobes of some speakers' crossovers.
    found = max(map(fit, (onsets_s, sound.arrivals_s[enough])), key=lambda each: each.evidence)
    if not found.trusted.any():
        raise InputError(
            f"The arrival times fit no places: they scatter by {found.noise_m:.2f} m. Check the "
            "speakers' places and outputs, and that the microphones can see them."
        )
    places_m, uncertainty_m = given_m.copy(), np.full(given_m.shape, np.nan)
    shape = (len(first_of_pose), len(data.receivers), -1)
    known, at = _among(poses, poses[rows[first_of_pose]])
    trusted = found.trusted.reshape(shape)[at]
    places_m[known] = np.where(trusted, found.microphones_m.reshape(shape)[at], given_m[known])
    uncertainty_m[known] = np.where(trusted, found.uncertainty_m.reshape(shape)[at], np.nan)
    known, at = _among(sources, sources[rows[first_of_source]])
    speakers_m[known] = found.speakers_m[at].round(4)

    result = replace(_moved(data, places_m, speakers_m), uncertainty_m=uncertainty_m)
    facts = _judged(result, given_m, np.unique(poses, return_index=True)[1])
    moved_m = np.linalg.norm(speakers_m - columns(data.points, SPEAKER), axis=1)
    return result, facts | {
        "speakers_most_moved_m": float(moved_m.max()),
        "scatter_m": found.noise_m,
        "speed_of_sound_m_s": sound.speed_m_s / found.stretch,
        "delay_s": float(np.median(found.delays_m) / sound.speed_m_s),
    }


def in_words(facts: Mapping[str, Any]) -> list[str]:
    """Summarise the step's recorded results for the user."""
    if not facts:
        return []
    mm = {key: f"{1e3 * value:.1f} mm" for key, value in facts.items() if key.endswith("_m")}
    if "worst_at" in facts:
        return [
            f"Places need {LEAST_SPEAKERS} speakers, so nothing was moved. Beyond each speaker's "
            f"own delay, the distances are off by {mm['distance_error_m']} RMS, and at most by "
            f"{mm['worst_distance_error_m']}: {facts['worst_at']}."
        ]
    speakers = f" The speakers moved by up to {mm['speakers_most_moved_m']}."
    return [
        f"Places found: {facts['refined']}. They moved by {mm['moved_m']} in the median, and at "
        f"most by {mm['most_moved_m']}. Their uncertainty is {mm['uncertainty_m']}, and at most "
        f"{mm['most_uncertainty_m']}." + speakers * (facts["speakers_most_moved_m"] > 0.001)
    ]


def _require_timing(data: ResponseSet, store: Store) -> None:
    if not data.traits.is_array or not has_direct_sound(data):
        raise InputError(
            f"Places are found for bare microphones in a room, and this is a {data.kind} set. "
            "Leave that step out."
        )
    if any(each.startswith(b"geometry") for each in store.good_takes["time_zero"]):
        raise InputError(
            "This set was measured with no loopback, so its time zero comes from the places that "
            "were given. Measure with audio.loopback, or leave that step out."
        )


def _among(numbers: Ints, ordered: Ints) -> tuple[Mask, Ints]:
    """Which of `numbers` are in `ordered`, and where."""
    known = np.isin(numbers, ordered)
    return known, np.searchsorted(ordered, numbers[known])


def _moved(data: ResponseSet, places_m: Floats, speakers_m: Floats) -> ResponseSet:
    """The set with new microphone and speaker positions.

    The listener moves by the mean shift of its microphones, so it follows a single one exactly.
    """
    points, axes = data.points.copy(), frames(data.points).swapaxes(1, 2)
    listeners_m = (columns(points, LISTENER) + (places_m - microphones_m(data)).mean(axis=1)).round(
        9
    )
    seen = to_spherical(((speakers_m - listeners_m)[:, None] @ axes)[:, 0])
    for names, values in ((LISTENER, listeners_m), (SPEAKER, speakers_m), (SOURCE, seen)):
        for name, column in zip(names, values.T, strict=True):
            points[name] = column
    return replace(data, points=points, receivers_m=(places_m - listeners_m[:, None]) @ axes)


def _judged(data: ResponseSet, given_m: Floats, rows: Ints) -> dict[str, Any]:
    """Statistics of the new positions, with warnings of doubtful ones. `rows` has one row a
    pose."""
    assert data.uncertainty_m is not None
    moved_m = np.linalg.norm(microphones_m(data) - given_m, axis=-1)[rows]
    open_m = np.linalg.norm(data.uncertainty_m[rows], axis=-1)
    done = np.isfinite(open_m)

    def first(which: Mask) -> str:
        pose, microphone = np.argwhere(which)[0]
        return (
            f"{which.sum()} of {which.size} places, such as {_spot(data, rows[pose], microphone)}"
        )

    if not done.all():
        warn(
            f"No {LEAST_SPEAKERS} speakers agree on {first(~done)}. These keep their given "
            "positions. Check that the speakers are in sight from there."
        )
    if (far := moved_m > FAR_M).any():
        warn(
            f"The arrival times move {first(far)}, by up to {moved_m.max():.2f} m, which is more "
            "than a tape measure's error. Check the channels' order and the labels."
        )
    if (vague := open_m > TAPE_M / 2).any():
        axis = "xyz"[int(np.nanmean(data.uncertainty_m[rows][vague], axis=0).argmax())]
        warn(
            f"{axis} is poorly constrained for {first(vague)}. Spread the speakers along {axis}, "
            "and measure at more positions."
        )
    return {
        "refined": int(done.sum()),
        "moved_m": float(np.median(moved_m[done])),
        "most_moved_m": float(moved_m.max()),
        "uncertainty_m": float(np.median(open_m[done])),
        "most_uncertainty_m": float(open_m[done].max()),
    }


def _spot(data: ResponseSet, row: int, microphone: int) -> str:
    return f"microphone {microphone + 1} for {describe(data.points[row], data.kind)}"
