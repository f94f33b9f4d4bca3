"""Recognising a dense grid of microphone positions, and dividing the floor into their cells."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, spatial

from hrir.arrays import Floats, Ints

WIDEST_STEP_M = 0.6
"""The widest spacing of a dense grid: half a metre, plus a margin for placing a stand."""
_FEWEST = 16
_LONGEST, _LARGEST = 1.3, 1.8
"""Limits on a triangle's longest side and area, relative to the median triangle. A triangle that
spans a missing grid point has a side 1.41 times as long, or twice the area.
"""
_THINNEST = 0.08  # area over the longest side squared: 0.25 for squares, 0.12 for cells of 1 by 4


@dataclass(frozen=True, eq=False)
class Surface:
    """A Delaunay triangulation, in which each corner colours the part nearest to it."""

    triangles: Ints
    """The (T, 3) indices of each triangle's corners."""
    centres: Floats
    """(T, 2) where a triangle's three parts meet."""
    step_m: float
    """The median distance between neighbours, along the grid's coarser axis."""

    def patches(self, spots: Floats) -> Floats:
        """(3T, 4, 2) the parts' outlines, in the order of ``triangles.ravel()``."""
        corners = spots[self.triangles]
        after, before = ((corners + np.roll(corners, way, axis=1)) / 2 for way in (-1, 1))
        centres = np.broadcast_to(self.centres[:, None], corners.shape)
        return np.stack([corners, after, centres, before], axis=2).reshape(-1, 4, 2)


def surface_of(spots: Floats) -> Surface | None:
    """Triangulate (K, 2) positions in metres, leaving holes open. None unless they are dense."""
    if len(spots) < _FEWEST or groups(spots, 0.001).max() + 1 < len(spots):
        return None
    try:
        triangles = spatial.Delaunay(spots).simplices
    except spatial.QhullError:  # a line
        return None
    corners = spots[triangles]
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    sides = np.linalg.norm(opposite, axis=-1)
    areas = np.abs(np.linalg.det(opposite[:, :2])) / 2
    _, step_m, longest_m = np.median(np.sort(sides), axis=0)
    area = np.median(areas)
    if step_m > WIDEST_STEP_M or area < _THINNEST * longest_m**2:
        return None
    kept = (sides.max(axis=1) <= _LONGEST * longest_m) & (areas <= _LARGEST * area)
    kept &= areas > 1e-6 * area
    if not _fills_an_area(triangles[kept], len(spots)):
        return None
    # The circumcentre's weights; one beyond the triangle is drawn back to its longest side.
    squares = sides[kept] ** 2
    weights = np.maximum(squares * (squares.sum(axis=1, keepdims=True) - 2 * squares), 0)
    centres = (weights[..., None] * corners[kept]).sum(axis=1) / weights.sum(axis=1)[:, None]
    return Surface(triangles[kept], centres, float(step_m))


def groups(places: Floats, reach: float) -> Ints:
    """Cluster (K, D) positions by single linkage within `reach`, as (K,) numbers from 0."""
    distinct, back = np.unique(places.round(4) + 0.0, axis=0, return_inverse=True)
    pairs = spatial.KDTree(distinct).query_pairs(reach, output_type="ndarray")
    return _joined(pairs, len(distinct))[back.ravel()]


def spacing(places: Floats) -> float:
    """Return the median nearest-neighbour distance of (K, D) positions, or infinity for one."""
    distinct = np.unique(places.round(3) + 0.0, axis=0)
    return float(np.median(spatial.KDTree(distinct).query(distinct, 2)[0][:, 1]))


def _fills_an_area(triangles: Ints, count: int) -> bool:
    """Tell whether most positions are connected, and over an eighth are interior points."""
    sides = np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=-1).reshape(-1, 2))
    pairs, uses = np.unique(sides, axis=0, return_counts=True)
    inner = np.setdiff1d(triangles, pairs[uses == 1])
    return bool(np.bincount(_joined(pairs, count)).max() > 0.6 * count and len(inner) > count / 8)


def _joined(pairs: Ints, count: int) -> Ints:
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    return np.asarray(sparse.csgraph.connected_components(links, directed=False)[1])
