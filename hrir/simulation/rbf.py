"""Radial basis function interpolation on the sphere, independent of `hrir.interpolation`."""

import numpy as np
from scipy.sparse import csr_array

from hrir.arrays import Floats
from hrir.geometry.frames import to_cartesian, to_spherical

REACH = 10
"""The kernel's radius, in multiples of the spacing between directions."""


class SphericalRbf:
    """Interpolates (M, ...) values at (M, 3) unit vectors, and is exact at those vectors.

    The kernel is Wendland's of class C4, (1 - r)^6 (35 r^2 + 18 r + 3), over the chord. Above and
    below all of the directions, the values are those at the last elevation.
    """

    def __init__(self, directions: Floats, values: Floats) -> None:
        from scipy.sparse.linalg import splu
        from scipy.spatial import KDTree

        _, rows = np.unique(directions.round(4) + 0.0, axis=0, return_index=True)
        self._directions, self._shape = directions[rows], values.shape[1:]
        elevations = to_spherical(self._directions)[:, 1]
        self._elevations = elevations.min(), elevations.max()
        tree = KDTree(self._directions)
        # Rings may lie much farther apart than the directions on each.
        area = 2 * np.pi * np.ptp(self._directions[:, 2]) / len(rows)
        spacing = max(np.median(tree.query(self._directions, 2)[0][:, 1]), np.sqrt(area))
        self._reach = REACH * spacing
        kernel = tree.sparse_distance_matrix(tree, self._reach, output_type="coo_matrix")
        kernel.data = self._kernel(kernel.data)
        self._weights = splu(kernel.tocsc()).solve(values[rows].reshape(len(rows), -1))
        self._weights = np.ascontiguousarray(self._weights)

    def __call__(self, azimuth_deg: float, elevation_deg: float) -> Floats:
        direction = to_cartesian((azimuth_deg, np.clip(elevation_deg, *self._elevations), 1))
        chords = np.sqrt(np.maximum(2 - 2 * self._directions @ direction, 0))
        near = np.flatnonzero(chords < self._reach)
        # A sparse row spares the copy that indexing the weights would make.
        row = csr_array((self._kernel(chords[near]), near, [0, len(near)]), (1, len(chords)))
        return np.asarray(row @ self._weights).reshape(self._shape)

    def _kernel(self, chords: Floats) -> Floats:
        r = chords / self._reach
        return np.asarray((1 - r) ** 6 * (35 * r**2 + 18 * r + 3))
