"""A SOFA file's listener, source and emitter positions as head-relative points."""

import numpy as np

from hrir.arrays import Floats, Table
from hrir.errors import warn
from hrir.geometry.frames import (
    LISTENER,
    ORIENTATION,
    POINT,
    SOURCE,
    SPEAKER,
    canonical,
    to_cartesian,
    to_spherical,
)
from hrir.sofa.variables import Variables

_ORIGIN, _AHEAD, _UP = (0, 0, 0), (1, 0, 0), (0, 0, 1)
_UNITS = {"degree", "degrees", "metre", "metres", "meter", "meters", "m"}


def read_points(file: Variables, count: int, emitters: int) -> Table:
    """(count x emitters,) `POINT` rows; the emitters of one measurement are adjacent."""
    listener = _cartesian(file, "ListenerPosition", "MEC", (count, 1, 3), _ORIGIN)
    source = _cartesian(file, "SourcePosition", "MEC", (count, 1, 3))
    head = _orientation(file, "Listener", count)
    # A file with no emitter axis in its samples may list several, such as two earphones.
    listed = emitters if emitters > 1 else file.read("EmitterPosition", "MEC", _ORIGIN).shape[1]
    offsets = _cartesian(file, "EmitterPosition", "MEC", (count, listed, 3), _ORIGIN)
    if emitters == 1:
        offsets = offsets.mean(axis=1, keepdims=True)
    if offsets.any():
        source = source + offsets @ _orientation(file, "Source", count)
    seen = to_spherical((source - listener) @ head.swapaxes(1, 2))
    plain = not listener.any() and not offsets.any() and np.allclose(head, np.eye(3), atol=1e-12)
    if plain and _is_spherical(file, "SourcePosition"):
        seen = canonical(file.read("SourcePosition", "MEC"))  # keeps directions at radius 0
    elif not plain:  # Rounded room positions would turn an azimuth of 0 into 359.99999999.
        seen = canonical(np.concatenate([seen[..., :2].round(6), seen[..., 2:]], axis=-1))
    yaw = np.arctan2(head[:, 0, 1], head[:, 0, 0])
    pitch = np.arcsin(np.clip(head[:, 0, 2], -1, 1))
    roll = np.arctan2(head[:, 1, 2], head[:, 2, 2])
    # Looking straight up or down, yaw and roll share an axis, so use the interaural axis.
    upright = np.hypot(head[:, 0, 0], head[:, 0, 1]) < 1e-9
    yaw = np.where(upright, np.arctan2(-head[:, 1, 0], head[:, 1, 1]), yaw)
    roll = np.where(upright, 0, roll)
    angles = np.degrees(np.stack([yaw, pitch, roll], axis=-1))[:, None]
    points = np.zeros((count, emitters), POINT)
    groups = ((SOURCE, seen), (LISTENER, listener), (ORIENTATION, angles), (SPEAKER, source))
    for names, values in groups:
        for index, name in enumerate(names):
            points[name] = np.round(values[..., index], 9) + 0.0
    points["speaker"] = np.arange(1, emitters + 1)
    if file.attributes.get("APIName") == "hrir" and "SpeakerNumber" in file:
        points["speaker"] = file.fitted("SpeakerNumber", "ME", (count, emitters))
    return points.ravel()


def read_receivers_m(file: Variables, count: int, receivers: int) -> Floats:
    """(M or 1, R, 3) positions relative to the listener; one row if they never change."""
    positions = _cartesian(file, "ReceiverPosition", "MRC", (count, receivers, 3), _ORIGIN)
    positions = positions.round(9) + 0.0
    if (positions == positions[0]).all():
        positions = positions[:1]
    return np.broadcast_to(positions, (len(positions), receivers, 3))


def read_speaker_axes(file: Variables, count: int, emitters: int) -> Floats | None:
    """(count x emitters, 6) the emitters' view and up in the room; None if the file has none."""
    names = [f"{owner}{axis}" for owner in ("Source", "Emitter") for axis in ("View", "Up")]
    given = [file.read(name, "MEC") for name in names if name in file]
    if not given or any(np.isnan(values).any() for values in given):
        return None
    source = _orientation(file, "Source", count)[:, None]
    turned = _orientation(file, "Emitter", count, emitters) @ source
    return np.broadcast_to(turned[:, :, ::2], (count, emitters, 2, 3)).reshape(-1, 6)


def _orientation(file: Variables, owner: str, *shape: int) -> Floats:
    """Rotations (M or 1, 3, 3), or (M or 1, E or 1, 3, 3), whose rows point ahead, left and up."""
    axes = "ME"[: len(shape)] + "C"
    ahead = _cartesian(file, f"{owner}View", axes, (*shape, 3), _AHEAD)
    up = _cartesian(file, f"{owner}Up", axes, (*shape, 3), _UP)
    view = f"{owner}View"
    if view in file and _is_spherical(file, view) and (up == _UP).all():
        # With no up of its own, a view straight up or down is reached by tilting from its azimuth.
        tilted = to_cartesian(np.nan_to_num(file.read(view, axes)) * (1, 1, 0) + (0, 90, 1))
        up = np.where(np.hypot(ahead[..., :1], ahead[..., 1:2]) < 1e-9, tilted, up)
    left = np.cross(up, ahead)
    if not np.linalg.norm(left, axis=-1).min() > 1e-9:
        raise file.refusal(f"has a {owner}View that is zero or parallel to {owner}Up")
    rows = np.stack(np.broadcast_arrays(ahead, left, np.cross(ahead, left)), axis=-2)
    rotations: Floats = rows / np.linalg.norm(rows, axis=-1, keepdims=True)
    return rotations


def _cartesian(
    file: Variables,
    name: str,
    axes: str,
    shape: tuple[int, ...],
    default: tuple[float, ...] | None = None,
) -> Floats:
    spherical = name in file and _is_spherical(file, name)
    values = file.read(name, axes, default)
    if spherical and default in (_AHEAD, _UP) and values.shape[-1] == 3:
        # Writers change the Type, and leave a vector that they do not use at its cartesian default.
        if (values == default).all() or not values.any():
            return np.array(default, float, ndmin=len(axes))
        values[..., 2] += values[..., 2] == 0  # Some writers give a direction a radius of 0.
    unknown = np.isnan(values).any(axis=-1, keepdims=True)
    # Writers put NaN for what they did not record. A view that is only partly NaN is refused.
    if default is None or not unknown.any() or not (default == _ORIGIN or unknown.all()):
        values = file.checked(name, axes, shape, values)
        return to_cartesian(values) if spherical else values
    values = file.checked(name, axes, shape, np.where(unknown, 0, values))
    meaning = "the origin" if default == _ORIGIN else str(default)
    share = "" if unknown.all() else f" in {unknown.sum()} of its {unknown.size} entries"
    warn(
        f"{file.path} has NaN for {name}{share}, which is taken as {meaning}. Check its positions."
    )
    return np.where(unknown, default, to_cartesian(values) if spherical else values)


def _is_spherical(file: Variables, name: str) -> bool:
    if name.endswith("Up") and not file.attribute(name, "Type"):
        name = name.removesuffix("Up") + "View"  # the two share their Type and Units
    kind, units = file.attribute(name, "Type"), file.attribute(name, "Units")
    known_units = set(units.replace(",", " ").split()) <= _UNITS
    if kind not in ("", "cartesian", "spherical") or not known_units:
        raise file.refusal(
            f"has a {name} of type {kind!r} in {units!r}, which is not supported",
            "Convert it to cartesian or spherical positions in degrees and metres.",
        )
    return kind == "spherical" or (not kind and "degree" in units)
