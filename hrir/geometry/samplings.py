"""Samplings of the sphere as (M, 2) azimuths and elevations in degrees, and their area weights."""

import numpy as np

from hrir.arrays import Floats
from hrir.errors import InputError
from hrir.geometry.frames import to_cartesian, to_spherical

_LEBEDEV_COUNTS = (
    *(6, 14, 26, 38, 50, 74, 86, 110, 146, 170, 194, 230, 266, 302, 350, 434, 590, 770, 974),
    *(1202, 1454, 1730, 2030, 2354, 2702, 3074, 3470, 3890, 4334, 4802, 5294, 5810),
)
_LEBEDEV_DEGREES = (*range(3, 32, 2), *range(35, 132, 6))
_EDGE_REACH = 2.5
"""A cell that reaches this many times as far as the median one lies at the edge of a hole."""


def equiangular(step_deg: float) -> Floats:
    """The same step in azimuth and in elevation, through the front."""
    return rings({e: np.arange(0, 360 - 1e-9, step_deg) for e in _elevations(step_deg)})


def equal_area(step_deg: float) -> Floats:
    """Rings a step apart, each with as many points as keeps their spacing at about a step."""
    counts = {e: round(360 * np.cos(np.radians(e)) / step_deg) for e in _elevations(step_deg)}
    return rings({e: _around(max(count, 1)) for e, count in counts.items()})


def gauss(order: int) -> Floats:
    """2 (order + 1)^2 points that resolve spherical harmonics up to `order`."""
    from scipy.special import roots_legendre

    elevations = np.degrees(np.arcsin(roots_legendre(order + 1)[0]))
    return rings(dict.fromkeys(elevations.tolist(), _around(2 * (order + 1))))


def lebedev(count: int) -> Floats:
    from scipy.integrate import lebedev_rule

    if count not in _LEBEDEV_COUNTS:
        raise InputError(
            f"No Lebedev grid has {count} points. Use {', '.join(map(str, _LEBEDEV_COUNTS))}."
        )
    directions = to_spherical(lebedev_rule(_LEBEDEV_DEGREES[_LEBEDEV_COUNTS.index(count)])[0].T)
    return directions[np.lexsort(directions.T[:2]), :2]


def fibonacci(count: int) -> Floats:
    """A spiral of equal steps in height, turning by the golden angle."""
    index = np.arange(count)
    height = (2 * index + 1) / count - 1
    return np.column_stack([index * 180 * (3 - np.sqrt(5)) % 360, np.degrees(np.arcsin(height))])


def _elevations(step_deg: float) -> list[float]:
    most = int(90 / step_deg + 1e-9)
    return [step_deg * ring for ring in range(-most, most + 1)]


def _around(count: int) -> Floats:
    return np.arange(count) * 360 / count


def rings(azimuths: dict[float, Floats]) -> Floats:
    """Join rings into one grid, given the azimuths at each elevation."""
    return np.vstack([np.column_stack(np.broadcast_arrays(a, e)) for e, a in azimuths.items()])


def area_weights(directions: Floats) -> Floats:
    """(M,) shares that sum to 1, for (M, 3) unit vectors: the areas of their Voronoi cells.

    Cells are counted on a dense spiral, which also works for a ring. A cell at the edge of a
    hole, such as a missing bottom cap, reaches as far into it as it does the other way.
    """
    from scipy.spatial import KDTree

    distinct, which = np.unique(directions.round(6) + 0.0, axis=0, return_inverse=True)
    dense = fibonacci(int(np.clip(60 * len(distinct), 100_000, 1_000_000)))
    samples, tree = to_cartesian(np.column_stack([dense, np.ones(len(dense))])), KDTree(distinct)
    apart, owner = tree.query(samples)
    reach = np.zeros(len(distinct))
    np.maximum.at(reach, owner, apart)
    counted = reach[owner] < _EDGE_REACH * np.median(reach)
    centres, outside = distinct[owner[~counted]], samples[~counted]
    mirrored = 2 * (centres * outside).sum(axis=1, keepdims=True) * centres - outside
    counted[~counted] = tree.query(mirrored)[1] == owner[~counted]
    cells = np.bincount(owner[counted], minlength=len(distinct))
    weights = (cells / np.bincount(which.ravel()))[which.ravel()]
    return np.asarray(weights / weights.sum())
