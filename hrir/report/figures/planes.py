"""The positions of a set that lie on, or nearest to, the horizontal and the median plane."""

from dataclasses import dataclass

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.geometry.frames import LISTENER, columns, unit_vectors, wrap
from hrir.geometry.tolerances import SPHERE, on_sphere
from hrir.sets.response_set import ResponseSet

_ON_PLANE_DEG = 0.5
_REACHES_DEG = (_ON_PLANE_DEG, 1, 2, 3, 5, 7.5, 10, 15)
_LEAST_POINTS = 3


@dataclass(frozen=True, eq=False)
class Cut:
    """The positions of a set along one plane."""

    rows: Ints
    """(K,) rows of the set, by rising angle."""
    angles_deg: Floats
    """(K,) azimuths from -180, or polar angles from -90: 0 is ahead, 90 above, 180 behind."""
    note: str
    """A caption that says which positions were chosen."""
    exact: bool
    """Whether they lie on one circle."""


def horizontal(data: ResponseSet, distance_m: float | None = None) -> Cut | None:
    """The horizontal cut, or else the nearest ring. None with fewer than three azimuths."""
    if not len(data):
        return None
    rows, place = one_sphere(data, distance_m)
    azimuths = wrap(data.points["azimuth_deg"][rows])
    elevations = data.points["elevation_deg"][rows]
    nearest = elevations[np.abs(elevations).argmin()]
    centre = nearest if abs(nearest) > _REACHES_DEG[-1] else 0
    kept = _along(azimuths, np.abs(elevations - centre))
    if len(kept) < _LEAST_POINTS:
        return None
    low, high = np.round([elevations[kept].min(), elevations[kept].max()], 1) + 0.0
    exact = high - low <= 2 * _ON_PLANE_DEG
    note = (
        f"Elevation {low:g}°" if low == high else f"Nearest points, elevation {low:g} to {high:g}°"
    )
    return Cut(rows[kept], azimuths[kept], f"{note}, {place}", exact)


def median(data: ResponseSet, distance_m: float | None = None) -> Cut | None:
    """The cut along the median plane. None with fewer than three polar angles."""
    if not len(data):
        return None
    rows, place = one_sphere(data, distance_m)
    x, y, z = unit_vectors(data.points[rows]).T
    polar = wrap(np.round(np.degrees(np.arctan2(z, x)), 6) - 90) + 90
    lateral = np.abs(np.degrees(np.arcsin(y.clip(-1, 1))))
    kept = _along(polar, lateral)
    # A ring above the ears bends towards the poles as seen from the side, yet is no cut.
    if len(kept) < _LEAST_POINTS or np.ptp(data.points["elevation_deg"][rows[kept]]) < 1:
        return None
    off = lateral[kept].max()
    exact = off <= _ON_PLANE_DEG
    note = "Median plane" if exact else f"Nearest points, up to {off:.1f}° off the median plane"
    return Cut(rows[kept], polar[kept], f"{note}, {place}", exact)


def one_sphere(data: ResponseSet, distance_m: float | None = None) -> tuple[Ints, str]:
    """Choose the rows at one distance, and describe that distance for a caption.

    By default it is the distance with the most rows, and the farthest of equals. For BRIRs, one
    pair of speaker and seat is chosen first, because each pair has its own reflections.
    """
    rows, words = np.arange(len(data)), ""
    if data.traits.has_head and data.traits.in_room and distance_m is None:
        pairs = columns(data.points, ("speaker", *LISTENER)).round(3)
        _, pair, counts = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
        if len(counts) > 1 and counts.max() >= _LEAST_POINTS:
            rows = np.flatnonzero(pair.ravel() == counts.argmax())
            words = f"speaker {data.points['speaker'][rows[0]]} at "
    distances = data.points["distance_m"][rows]
    ordered = np.sort(distances)
    if distance_m is None:
        ends = np.searchsorted(ordered, np.outer([1 - SPHERE, 1 + SPHERE], ordered), "right")
        radius_m = ordered[::-1][(ends[1] - ends[0])[::-1].argmax()]
    else:
        radius_m = ordered[np.abs(ordered - distance_m).argmin()]
    inside = on_sphere(distances, radius_m)
    return rows[inside], f"{words}{np.median(distances[inside]):.3g} m"


def _along(angles_deg: Floats, off_deg: Floats) -> Ints:
    """Choose one point for each angle along a plane, given each point's distance `off_deg` from it.

    The points come from the narrowest strip that covers 90% of the angles that a 15° strip does.
    """
    spacing_deg = np.degrees(np.sqrt(4 * np.pi / len(angles_deg)))
    wide = np.unique(angles_deg[off_deg <= _REACHES_DEG[-1] + 1e-6].round())
    strip = np.zeros(0, int)
    for reach_deg in _REACHES_DEG:
        strip = np.flatnonzero(off_deg <= reach_deg + 1e-6)
        if len(strip):
            gaps = np.abs(wrap(wide[:, None] - angles_deg[strip])).min(axis=1)
            if np.mean(gaps <= max(0.75 * spacing_deg, 5)) >= 0.9:
                break
    kept: list[int] = []
    for row in strip[np.argsort(off_deg[strip], kind="stable")]:
        apart_deg = 0.45 if off_deg[row] <= _ON_PLANE_DEG else min(spacing_deg / 2, 4)
        if np.all(np.abs(wrap(angles_deg[kept] - angles_deg[row])) >= apart_deg):
            kept.append(int(row))
    return np.array(sorted(kept, key=lambda row: angles_deg[row]), int)
