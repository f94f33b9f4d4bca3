"""How much of the sphere each direction of a grid stands for."""

import numpy as np

from hrir.arrays import Floats
from hrir.geometry.frames import to_cartesian
from hrir.geometry.samplings import fibonacci

_EDGE_REACH = 2.5
"""A cell that reaches this many times as far as the median one lies at the edge of a hole."""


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
