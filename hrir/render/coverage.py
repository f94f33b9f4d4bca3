"""Telling the user when a source is where nothing was measured."""

import numpy as np

from hrir.arrays import Floats
from hrir.geometry.frames import describe, to_cartesian, to_spherical
from hrir.geometry.sameness import SPHERE
from hrir.render.neighbours import Blend, Neighbours
from hrir.sets.response_set import ResponseSet

WIDE_GAP_DEG = 20


def remarks(
    data: ResponseSet, neighbours: Neighbours, positions: Floats, blend: Blend
) -> dict[str, str]:
    """For each kind of shortfall among (K, 3) positions, a sentence on its first case."""
    if not neighbours.one_listener:
        return {
            "room": "The set holds several places in a room, which are not interpolated. The "
            f"nearest is {describe(data.points[blend.rows[0, 0]], 'room')}; choose with --select."
        }
    targets = to_cartesian(np.column_stack([positions[:, :2], np.ones(len(positions))]))
    reached = blend.reached / np.maximum(np.linalg.norm(blend.reached, axis=1)[:, None], 1e-12)
    cosines = np.einsum("kc,knc->kn", targets, neighbours.directions[blend.rows])
    gap = _degrees(np.where(blend.delay_shares > 0, cosines, -1).max(axis=1))
    # The edge between two points of a raised ring leaves that ring by a little.
    outside = _degrees((targets * reached).sum(axis=1)) > np.maximum(0.5, 0.2 * gap)
    found = {}
    if outside.any():
        k = outside.argmax()
        found["direction"] = (
            f"{_direction(targets[k]).capitalize()} lies outside what was measured. "
            f"The edge is used instead: {_direction(reached[k])}."
        )
    if (wide := ~outside & (gap > WIDE_GAP_DEG)).any():
        k = wide.argmax()
        found["gap"] = (
            f"{_direction(targets[k]).capitalize()} is {gap[k]:.0f}° from the nearest measured "
            "direction, so its response is a rough guess."
        )
    if (beyond := np.abs(positions[:, 2] / blend.distance_m - 1) > SPHERE).any():
        k = beyond.argmax()
        found["distance"] = (
            f"A distance of {positions[k, 2]:.3g} m lies outside what was measured. The responses "
            f"at {blend.distance_m[k]:.3g} m are used instead, with the level following 1/distance."
        )
    return found


def _degrees(cosines: Floats) -> Floats:
    return np.asarray(np.degrees(np.arccos(np.clip(cosines, -1, 1))))


def _direction(vector: Floats) -> str:
    return "azimuth {:g}°, elevation {:g}°".format(*to_spherical(vector)[:2].round(1) + 0.0)
