"""Telling the user when a source is where nothing was measured."""

import numpy as np

from hrir.arrays import Floats
from hrir.geometry.frames import describe, to_spherical
from hrir.geometry.tolerances import SPHERE
from hrir.interpolation.filters import Filters
from hrir.interpolation.neighbours import Blend, Neighbours

WIDE_GAP_DEG = 20


def remarks(
    filters: Filters, neighbours: Neighbours, positions: Floats, blend: Blend
) -> dict[str, str]:
    """For each kind of shortfall among (K, 3) positions, a sentence on its first case."""
    if not neighbours.one_listener:
        nearest = describe(filters.data.points[blend.rows[0, 0]], "room")
        return {
            "room": "The set holds several places in a room, which are not interpolated. The "
            f"nearest is {nearest}; choose with --select."
        }
    targets, gap, outside = blend.targets, blend.gap_deg, blend.outside
    found = {}
    if outside.any():
        k = outside.argmax()
        invented = "Its response is invented from a model of the head, and from the edge"
        found["direction"] = (
            f"{_direction(targets[k]).capitalize()} lies outside what was measured. "
            f"{invented if filters.has_model else 'The edge is used instead'}: "
            f"{_direction(blend.reached[k])}."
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
    if filters.data.origins is not None:
        used = (filters.data.origins[blend.rows] == "invented") & (blend.delay_shares > 0.5)
        if used.any() and "direction" not in found:
            place = _direction(targets[used.any(axis=1).argmax()])
            found["direction"] = f"The set's response at {place} was invented, and not measured."
    return found


def _direction(vector: Floats) -> str:
    return "azimuth {:g}°, elevation {:g}°".format(*to_spherical(vector)[:2].round(1) + 0.0)
