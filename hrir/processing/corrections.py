"""Steps that correct a fault of the set-up: polarity, azimuth, distance or an off-centre head."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.delay import delayed
from hrir.errors import InputError
from hrir.geometry.frames import (
    LISTENER,
    SOURCE,
    SPEAKER,
    columns,
    make_points,
    to_cartesian,
    unit_vectors,
    wrap,
)
from hrir.geometry.sphere import speed_in_m_s
from hrir.processing.steps import Done
from hrir.sets.microphone_positions import frames
from hrir.sets.response_set import ResponseSet
from hrir.sets.selection import microphone_rows
from hrir.store.reader import Store


def invert(data: ResponseSet, microphones: Sequence[str | int]) -> Done:
    """Reverse the polarity of microphones, given by name or by number from 1."""
    names = [receiver.name for receiver in data.receivers]
    wanted = [m if m in names or not str(m).isdecimal() else int(m) for m in microphones]
    rows = microphone_rows(names, wanted)
    signs = np.ones((len(names), 1), np.float32)
    signs[rows] = -1
    return data.mapped(lambda _, block: block * signs), {"microphones": [names[r] for r in rows]}


def in_phase(reference: ResponseSet, names: Sequence[str]) -> ResponseSet:
    """The reference with the named microphones inverted, if they oppose its other microphones.

    A microphone that is inverted in the head usually is in the reference too. Dividing would then
    undo `invert`.
    """
    from scipy.signal import correlate

    own = [receiver.name for receiver in reference.receivers]
    others = [row for row, name in enumerate(own) if name not in names]
    first, wrong = reference.responses[0], []
    for name in set(names) & set(own) if others else ():
        likeness = correlate(first[own.index(name)], first[others[0]])
        wrong += [name] * bool(likeness[np.abs(likeness).argmax()] < 0)
    return invert(reference, wrong)[0] if wrong else reference


def swap_ears(data: ResponseSet) -> Done:
    """Exchange the two channels. The ears' names and places stay."""
    if not data.is_binaural:
        raise InputError(
            f"Only a head's two ears can be swapped, and this {data.kind} set has "
            f"{len(data.receivers)} microphones. Leave that step out."
        )
    return replace(data.with_receivers([1, 0]), receivers=data.receivers), {}


def mirror(data: ResponseSet) -> Done:
    """Negate the azimuths, and with them yaw, roll and y. The channels stay."""
    points = data.points.copy()
    for name in ("azimuth_deg", "yaw_deg", "roll_deg", "y_m"):
        points[name] = 0.0 - points[name]
    return _relabelled(replace(data, points=points)), {}


def rotate(data: ResponseSet, angle_deg: float) -> Done:
    """Add to every azimuth: the listener was turned that much less than was thought."""
    points = data.points.copy()
    points["azimuth_deg"] += angle_deg
    points["yaw_deg"] = wrap(points["yaw_deg"] - angle_deg)
    return _relabelled(replace(data, points=points)), {"angle_deg": angle_deg}


def tracked(data: ResponseSet, store: Store) -> Done:
    """Put the directions that the tracker measured in place of the planned ones."""
    planned = np.array(store.header.planned_rows(data.points))
    takes = store.takes[store.progress.good[planned]]
    known = np.isfinite(takes["head_pose"][:, 0])
    if (planned < 0).any() or not known.any():
        why = "was measured with no tracker" if planned.min() >= 0 else "has been moved already"
        raise InputError(f"This set {why}, so it has no measured directions. Leave that step out.")
    points = data.points.copy()
    for column, name in enumerate(SOURCE[:2]):
        points[name][known] = takes["source_reported"][known, column]
    points["yaw_deg"][known] += takes["head_pose"][known, 0]
    if data.traits.in_room:  # It is the head that tilted, and not the speaker that rose.
        points["pitch_deg"][known], points["roll_deg"][known] = takes["head_pose"][known, 1:3].T
    planned_units, units = unit_vectors(data.points), unit_vectors(points)
    moved_deg = np.degrees(2 * np.arcsin(np.linalg.norm(units - planned_units, axis=-1) / 2))
    facts = {"positions": int(known.sum()), "most_moved_deg": float(moved_deg.max())}
    return _relabelled(replace(data, points=points)), facts


def set_distance(data: ResponseSet, distance_m: float) -> Done:
    """Set the nearest source's distance, and change all other distances by the same amount."""
    points = data.points.copy()
    change_m = distance_m - float(points["distance_m"].min())
    points["distance_m"] += change_m
    return _relabelled(replace(data, points=points)), {"change_m": change_m}


def centre(data: ResponseSet) -> Done:
    """Give each position the delay and the level that a head on the axis would have had.

    Both ears get the same correction. Directions are kept, since an offset of 2 cm at 1.4 m changes
    them by under a degree.
    """
    from hrir.diagnosis.head_fit import fit_head

    fit = fit_head(data) if data.traits.by_direction else None
    if fit is None:
        raise InputError(
            "The head's centre cannot be found in this set. That needs a free-field head with two "
            "ears, measured from all around. Leave that step out."
        )
    distances_m = data.points["distance_m"]
    sources_m = to_cartesian(columns(data.points, SOURCE) + np.array([fit.zero_deg, 0, 0]))
    paths_m = np.linalg.norm(sources_m - fit.offset_m, axis=-1)
    later_s = (distances_m - paths_m) / speed_in_m_s(data.metadata)
    gains = (paths_m / np.maximum(distances_m, 1e-9))[:, None, None].astype(np.float32)
    facts = {"offset_m": np.asarray(fit.offset_m).tolist(), "radius_m": float(fit.radius_m)}
    if data.delays_s is not None:
        delays_s = data.delays_s + later_s[:, None]
        scaled = data.mapped(lambda rows, block: block * gains[rows])
        return replace(scaled, delays_s=delays_s - min(delays_s.min(), 0)), facts

    def move(rows: Ints, block: Floats) -> Floats:
        shifts = later_s[rows] * data.sample_rate_hz
        moved = [delayed(pair, shift) for pair, shift in zip(block, shifts, strict=True)]
        return np.asarray(np.stack(moved) * gains[rows], np.float32)

    return data.mapped(move), facts


def _relabelled(data: ResponseSet) -> ResponseSet:
    """Normalise the set's directions, and recompute the speakers' room positions from them."""
    old = data.points
    points = make_points(
        columns(old, SOURCE), columns(old, LISTENER), old["yaw_deg"], old["speaker"]
    )
    points["pitch_deg"], points["roll_deg"] = old["pitch_deg"], old["roll_deg"]
    if points["pitch_deg"].any() or points["roll_deg"].any():
        seen_m = to_cartesian(columns(points, SOURCE))[:, None]
        speakers_m = columns(points, LISTENER) + (seen_m @ frames(points))[:, 0]
        for name, column in zip(SPEAKER, speakers_m.round(9).T, strict=True):
            points[name] = column
    return replace(data, points=points)
