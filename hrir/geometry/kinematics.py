"""Converting between wanted positions and the axis values and speaker that reach them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from hrir.arrays import Floats
from hrir.errors import InputError
from hrir.geometry.frames import canonical, to_cartesian, to_spherical, turned
from hrir.geometry.tolerances import SAME_DEG, SAME_M

Motion: TypeAlias = Literal[
    "listener_yaw",
    "speaker_azimuth",
    "speaker_elevation",
    "speaker_distance",
    "listener_x",
    "listener_y",
    "listener_z",
]
AxisValues: TypeAlias = dict[Motion, float]
Triple: TypeAlias = tuple[float, float, float]

SPEAKER_MOTIONS: tuple[Motion, ...] = ("speaker_azimuth", "speaker_elevation", "speaker_distance")
LISTENER_MOTIONS: tuple[Motion, ...] = ("listener_x", "listener_y", "listener_z")
POSE_MOTIONS: tuple[Motion, ...] = (*LISTENER_MOTIONS, "listener_yaw")


def unit_of(motion: Motion) -> str:
    return "deg" if motion in ("listener_yaw", "speaker_azimuth", "speaker_elevation") else "m"


@dataclass(frozen=True)
class Geometry:
    speakers: tuple[Triple, ...]
    """Azimuth, elevation and distance of each speaker with all axes at zero."""
    limits: Mapping[Motion, tuple[float, float]]
    """The axes that exist. Each one's value adds to the speakers' or the listener's coordinate."""

    def source(self, speaker: int, values: Mapping[Motion, float]) -> Floats:
        """(3,) azimuth, elevation and distance of a speaker (from 0) as the listener sees it."""
        moved = np.add(self.speakers[speaker], [values.get(m, 0.0) for m in SPEAKER_MOTIONS])
        listener = [values.get(m, 0.0) for m in LISTENER_MOTIONS]
        yaw = values.get("listener_yaw", 0.0)
        if any(listener):
            return to_spherical(turned(to_cartesian(moved) - listener, -yaw))
        return canonical(moved - [yaw, 0, 0])


def solve_sources(geometry: Geometry, sources: Floats) -> list[tuple[int, AxisValues]]:
    """A speaker (from 0) and axis values for each of (M, 3) canonical sources.

    Where there is a choice, a rig position that is already needed wins, then the smallest move.
    """
    solutions: dict[int, tuple[int, AxisValues]] = {}
    used: dict[tuple[float, ...], AxisValues] = {}
    unreachable = []
    # Poles come last, so that they can join a rig position at any azimuth.
    for row in np.argsort(np.abs(sources[:, 1]) == 90, kind="stable").tolist():
        options = list(_options(geometry, sources[row].tolist(), used))
        if not options:
            unreachable.append(row)
            continue
        solutions[row] = min(
            options, key=lambda o: (tuple(o[1].values()) not in used, sum(map(abs, o[1].values())))
        )
        used.setdefault(tuple(solutions[row][1].values()), solutions[row][1])
    if unreachable:
        raise InputError(_explain(geometry, sources[min(unreachable)], len(unreachable)))
    return [solutions[row] for row in range(len(sources))]


def solve_pose(geometry: Geometry, pose: Sequence[float]) -> AxisValues:
    """Axis values that put the listener at x, y, z (metres) and yaw (degrees)."""
    values: AxisValues = dict.fromkeys(geometry.limits, 0.0)
    for motion, wanted in zip(POSE_MOTIONS, pose, strict=True):
        value = _fit(geometry, motion, wanted)
        if value is None:
            raise InputError(
                f"The grid needs {motion} = {wanted:g} {unit_of(motion)}, but "
                f"{_travel(geometry, motion)}. Nothing has moved; change the grid or the axis."
            )
        if motion in values:
            values[motion] = value
    return values


def _options(
    geometry: Geometry, source: list[float], used: Mapping[tuple[float, ...], AxisValues]
) -> Iterator[tuple[int, AxisValues]]:
    azimuth, elevation, distance = source
    for speaker, (own_azimuth, own_elevation, own_distance) in enumerate(geometry.speakers):
        reach = _fit(geometry, "speaker_distance", distance - own_distance)
        # An arm or arc that passes over the top reaches a direction from behind as well.
        for around, up in ((azimuth, elevation), (azimuth + 180, 180 - elevation)):
            lift = _fit(geometry, "speaker_elevation", up - own_elevation)
            if reach is None or lift is None:
                continue
            if abs(elevation) == 90:
                near = min(used.values(), key=lambda v: abs(v.get("listener_yaw", 0)), default={})
                turn: tuple[float, float] | None = (
                    near.get("listener_yaw", _nearest_zero(geometry, "listener_yaw")),
                    near.get("speaker_azimuth", _nearest_zero(geometry, "speaker_azimuth")),
                )
            else:
                turn = _share_turn(geometry, around - own_azimuth)
            if turn is not None:
                found: AxisValues = {
                    "listener_yaw": turn[0],
                    "speaker_azimuth": turn[1],
                    "speaker_elevation": lift,
                    "speaker_distance": reach,
                }
                yield speaker, {m: found.get(m, 0.0) for m in geometry.limits}


def _share_turn(geometry: Geometry, angle: float) -> tuple[float, float] | None:
    """Split an angle so that speaker_azimuth - yaw = angle, preferring to turn the table."""
    rest = _nearest_zero(geometry, "speaker_azimuth")
    yaw = _fit(geometry, "listener_yaw", rest - angle)
    if yaw is not None:
        return yaw, rest
    if "speaker_azimuth" in geometry.limits:
        ends = geometry.limits.get("listener_yaw", ())
        for yaw in (_nearest_zero(geometry, "listener_yaw"), *ends):
            swing = _fit(geometry, "speaker_azimuth", angle + yaw)
            if swing is not None:
                return yaw, swing
    return None


def _nearest_zero(geometry: Geometry, motion: Motion) -> float:
    low, high = geometry.limits.get(motion, (0.0, 0.0))
    return min(max(0.0, low), high)


def _fit(geometry: Geometry, motion: Motion, wanted: float) -> float | None:
    """The value within the axis's limits (a missing axis stays at 0) that equals `wanted`.

    Of several whole turns that fit, the one inside the limits' middle turn is taken.
    """
    low, high = geometry.limits.get(motion, (0.0, 0.0))
    tolerance = SAME_M
    if unit_of(motion) == "deg":
        tolerance = SAME_DEG
        middle = min(max(0.0, low + 180), high - 180) if high - low >= 360 else (low + high) / 2
        wanted = (wanted - middle + 180) % 360 + middle - 180
    if not low - tolerance <= wanted <= high + tolerance:
        return None
    return round(min(max(wanted, low), high), 9) + 0.0


def _travel(geometry: Geometry, motion: Motion) -> str:
    if motion not in geometry.limits:
        return f"no axis moves {motion}"
    low, high = geometry.limits[motion]
    return f"the {motion} axis goes from {low:g} to {high:g} {unit_of(motion)}"


def _explain(geometry: Geometry, source: Floats, count: int) -> str:
    azimuth, elevation, distance = source
    own = np.array(geometry.speakers)

    def spans(column: int, motion: Motion) -> str:
        low, high = geometry.limits.get(motion, (0.0, 0.0))
        starts = np.unique(own[:, column])
        parts = [f"{v + low:g}" + (f" to {v + high:g}" if high > low else "") for v in starts]
        return f"{', '.join(parts)} {unit_of(motion)}"

    yaw = geometry.limits.get("listener_yaw", (0.0, 0.0))
    swing = geometry.limits.get("speaker_azimuth", (0.0, 0.0))
    low, high = swing[0] - yaw[1], swing[1] - yaw[0]
    if high == low:
        listed = ", ".join(f"({a:g}, {e:g})" for a, e, _ in geometry.speakers)
        directions = f"only its speakers' (azimuth, elevation): {listed}"
    else:
        around = " and ".join(f"{v + low:g} to {v + high:g}" for v in np.unique(own[:, 0]))
        around = "every azimuth" if high - low >= 360 else f"azimuths {around} deg"
        directions = f"{around} at elevations {spans(1, 'speaker_elevation')}"
    others = f" (nor {count - 1} more)" if count > 1 else ""
    return (
        f"The rig cannot reach azimuth {azimuth:g} deg, elevation {elevation:g} deg, distance "
        f"{distance:g} m{others}. Within its limits it reaches {directions}, and distances "
        f"{spans(2, 'speaker_distance')}. Nothing has moved; change the grid, speakers or limits."
    )
