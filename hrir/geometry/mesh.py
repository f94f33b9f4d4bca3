"""Triangulating measured directions, for barycentric interpolation on the sphere."""

import numpy as np

from hrir.arrays import Floats, Ints

_LEAST_HOLE_RAD, _ALWAYS_HOLE_RAD = np.radians([20, 80])
"""An empty cap of a smaller radius than the first is only a coarse grid; one above the second is
a hole in any grid. In between, it is judged against the grid's own spacing."""


class Mesh:
    """The triangles between (M, 3) distinct unit vectors: their convex hull.

    Each hole, such as a missing cap or either side of a ring, is closed by an imaginary vertex
    whose share is dropped. A direction in a hole thus moves straight to the hole's edge.
    """

    def __init__(self, directions: Floats) -> None:
        from scipy.spatial import KDTree

        self._directions = directions
        vertices, self._faces = _closed_hull(directions)
        corners = vertices[self._faces]
        self._inverses = np.linalg.pinv(corners)
        centres = corners.sum(axis=1)
        self._centres = KDTree(centres / np.linalg.norm(centres, axis=1, keepdims=True))

    def shares(self, targets: Floats) -> tuple[Ints, Floats]:
        """(K, 3) rows and (K, 3) barycentric shares that sum to 1, for (K, 3) unit vectors."""
        _, near = self._centres.query(targets, min(8, len(self._faces)))
        shares = np.einsum("kc,kfcv->kfv", targets, self._inverses[near])
        best = np.arange(len(targets)), shares.min(axis=2).argmax(axis=1)
        faces, shares = near[best], shares[best]
        for k in np.flatnonzero(shares.min(axis=1) < -1e-9):  # A thin triangle's centre is far.
            every = targets[k] @ self._inverses
            faces[k] = every.min(axis=1).argmax()
            shares[k] = every[faces[k]]
        rows = self._faces[faces]
        real = (rows < len(self._directions)) & (shares > 1e-7)
        rows, shares = np.where(real, rows, 0), np.where(real, shares, 0)
        for k in np.flatnonzero(~real.any(axis=1)):
            rows[k, 0], shares[k, 0] = np.argmax(self._directions @ targets[k]), 1
        return rows, shares / shares.sum(axis=1, keepdims=True)


def _closed_hull(directions: Floats) -> tuple[Floats, Ints]:
    """The directions followed by imaginary ones, and (F, 3) triangles that enclose the origin."""
    from scipy.spatial import ConvexHull

    vertices = directions
    while True:
        spread = np.pad(vertices - vertices.mean(axis=0), ((0, 2), (0, 0)))
        normal = np.linalg.svd(spread, full_matrices=False)[2][-1]
        if np.abs(spread @ normal).max() > 0.01:  # A tracked ring is not quite flat.
            break
        poles = [pole for pole in (normal, -normal) if (vertices @ pole).max() < 0.999]
        vertices = np.vstack([vertices, *poles])
    least = None
    while True:
        hull = ConvexHull(vertices)
        # Each face's plane cuts an empty cap off the sphere.
        radii = np.arccos(np.clip(-hull.equations[:, 3], -1, 1))
        if least is None:
            finest = np.full(len(vertices), np.pi)
            np.minimum.at(finest, hull.simplices, radii[:, None])
            least = np.clip(2.1 * np.median(finest), _LEAST_HOLE_RAD, _ALWAYS_HOLE_RAD)
        real = (hull.simplices < len(directions)).all(axis=1)
        holes = radii > np.where(real, least, _ALWAYS_HOLE_RAD)
        if not holes.any():
            return vertices, hull.simplices
        vertices = np.vstack([vertices, hull.equations[np.argmax(radii * holes), :3]])
