"""Choosing the measured positions, and their weights, from which a position is interpolated."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from hrir.arrays import Floats, Ints, Mask, Table
from hrir.geometry.frames import LISTENER, SOURCE, columns, to_cartesian, unit_vectors
from hrir.geometry.mesh import Mesh
from hrir.geometry.tolerances import SAME_M, surfaces

NEAREST_M = 0.1
"""The level stops rising for a source nearer than this."""
EDGE_DEG = 3.0
"""A direction this far outside the grid counts as on it, since a tracked head wavers by 2.5°."""


@dataclass(frozen=True, eq=False)
class Blend:
    """For K wanted positions, the (K, n) rows of a set that are mixed, and their weights."""

    targets: Floats
    """(K, 3) the wanted directions."""
    rows: Ints
    apart_deg: Floats
    """(K, n) from the wanted direction."""
    gains: Floats
    delay_shares: Floats
    """(K, n) the weights for the rows' delays. They sum to 1."""
    reached: Floats
    """(K, 3) the position that the rows stand for, as a cartesian direction of any length."""
    distance_m: Floats
    """(K,) the same position's distance."""

    def subset(self, kept: Mask) -> "Blend":
        return Blend(*(getattr(self, each.name)[kept] for each in fields(self)))

    @property
    def level(self) -> Floats:
        return np.asarray(self.gains.sum(axis=1, dtype=np.float32))

    @property
    def strongest(self) -> Ints:
        return np.asarray(self.rows[np.arange(len(self.rows)), self.delay_shares.argmax(axis=1)])

    @property
    def gap_deg(self) -> Floats:
        """(K,) to the nearest of the rows."""
        return np.asarray(np.where(self.delay_shares > 0, self.apart_deg, 180).min(axis=1))

    @property
    def outside(self) -> Mask:
        """(K,) whether the wanted direction lies beyond the edge of what was measured."""
        reached = self.reached / np.maximum(np.linalg.norm(self.reached, axis=1)[:, None], 1e-12)
        # The edge between two points of a raised ring leaves that ring by a little.
        short_deg = _degrees((self.targets * reached).sum(axis=1))
        return np.asarray(short_deg > np.maximum(EDGE_DEG, 0.2 * self.gap_deg))


class Neighbours:
    """Interpolation weights for (M,) points: barycentric on a sphere, and radial between two."""

    def __init__(self, points: Table) -> None:
        self._points, self.directions = points, unit_vectors(points)
        # Several places in a room have no sphere around one listener.
        self.one_listener = bool(np.ptp(columns(points, LISTENER), axis=0).max() < 0.02)
        self._distances_m = np.where(points["distance_m"] > 0, points["distance_m"], 1.0)

    def blend(self, positions: Floats) -> Blend:
        """For (K, 3) azimuths, elevations and distances; a distance of NaN is the farthest."""
        targets = to_cartesian(np.column_stack([positions[:, :2], np.ones(len(positions))]))
        wanted_m = positions[:, 2]
        if not self.one_listener:
            rows = np.array(
                [[self._nearest(*each)] for each in zip(targets, wanted_m, strict=True)]
            )
            return self._blend(targets, rows, np.ones(rows.shape), np.ones(rows.shape))
        if len(positions) == 1 and (row := self._measured(targets[0], wanted_m[0])) is not None:
            return self._blend(targets, np.array([[row]]), np.ones((1, 1)), np.ones((1, 1)))

        found = [mesh.shares(targets) for mesh in self._meshes]
        rows = np.stack([shell[at] for shell, (at, _) in zip(self.shells, found, strict=True)], 1)
        shares = np.stack([each for _, each in found], 1)
        radii_m = (self._distances_m[rows] * shares).sum(axis=2)
        wanted_m = np.where(np.isnan(wanted_m), radii_m[:, -1], wanted_m)
        each = np.arange(len(targets))
        closest_m = radii_m[each, np.abs(radii_m - wanted_m[:, None]).argmin(axis=1)]
        wanted_m = np.where(np.abs(closest_m - wanted_m) < SAME_M, closest_m, wanted_m)
        inside_m = np.clip(wanted_m, radii_m[:, 0], radii_m[:, -1])
        beyond = (inside_m / np.maximum(wanted_m, np.minimum(NEAREST_M, inside_m)))[:, None]
        if len(self.shells) == 1:
            return self._blend(targets, rows[:, 0], shares[:, 0] * beyond, shares[:, 0])

        outer = np.maximum((radii_m < inside_m[:, None]).sum(axis=1), 1)
        pair = each[:, None], np.column_stack([outer - 1, outer])
        near_m, far_m = radii_m[pair].T
        # Flight time is linear in the distance, and amplitude in its inverse.
        by_time = (inside_m - near_m) / (far_m - near_m)
        gains, delay_shares = (
            (shares[pair] * np.column_stack([1 - part, part])[..., None]).reshape(-1, 6)
            for part in (by_time * far_m / inside_m, by_time)
        )
        return self._blend(targets, rows[pair].reshape(-1, 6), gains * beyond, delay_shares)

    def _blend(self, targets: Floats, rows: Ints, gains: Floats, shares: Floats) -> Blend:
        reached = np.einsum("kn,knc->kc", shares, self.directions[rows])
        apart_deg = _degrees(np.einsum("kc,knc->kn", targets, self.directions[rows]))
        distances_m = (self._distances_m[rows] * shares).sum(axis=1)
        return Blend(targets, rows, apart_deg, gains, shares, reached, distances_m)

    def _nearest(self, target: Floats, distance_m: float) -> int:
        if np.isnan(distance_m):
            return int(np.argmax(self.directions @ target))
        sources = to_cartesian(columns(self._points, SOURCE))
        return int(np.linalg.norm(sources - target * distance_m, axis=1).argmin())

    def _measured(self, target: Floats, distance_m: float) -> int | None:
        """The row measured at exactly this position, if any. This avoids building the meshes."""
        rows = self.shells[-1] if np.isnan(distance_m) else np.concatenate(self.shells)
        same = np.linalg.norm(self.directions[rows] - target, axis=1) < 1e-7
        same &= ~(np.abs(self._distances_m[rows] - distance_m) > SAME_M)
        return int(rows[same][0]) if same.any() else None

    @cached_property
    def _meshes(self) -> list[Mesh]:
        return [Mesh(self.directions[shell]) for shell in self.shells]

    @cached_property
    def shells(self) -> list[Ints]:
        """The rows of each sphere, from the innermost."""
        return surfaces(self._points, self._distances_m)

    @cached_property
    def shell_of(self) -> Ints:
        """(M,) the number of each row's sphere."""
        numbers = np.zeros(len(self._points), int)
        for number, rows in enumerate(self.shells):
            numbers[rows] = number
        return numbers


def _degrees(cosines: Floats) -> Floats:
    return np.asarray(np.degrees(np.arccos(np.clip(cosines, -1, 1))))
