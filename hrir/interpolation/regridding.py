"""Interpolating a set onto another grid of directions."""

from dataclasses import replace
from typing import Any

import numpy as np

from hrir.arrays import Floats, Ints, Table
from hrir.dsp.samples import audible
from hrir.errors import InputError, warn
from hrir.geometry.frames import LISTENER, canonical, columns, describe, make_points, wrap
from hrir.geometry.tolerances import ALIKE_DEG, distinct_rows
from hrir.interpolation.filters import Filters
from hrir.interpolation.interpolator import Interpolator
from hrir.interpolation.neighbours import Neighbours
from hrir.sets.delays import with_delays_applied
from hrir.sets.origins import INTERPOLATED, INVENTED, MEASURED, names_of, numbers_of
from hrir.sets.response_set import Derived, ResponseSet

INVENTED_DEG = 30
"""A response farther than this from every measured direction is marked as invented."""
_AT_ONCE = 256


def regrid(data: ResponseSet, directions_deg: Floats) -> ResponseSet:
    """A head's set at (K, 2) azimuths and elevations, on each of its spheres from the innermost.

    The result is lazy and has `origins`. Delays that were held apart are in its responses.
    """
    if not data.traits.has_head or not Neighbours(data.points).one_listener:
        what = "holds several places in a room" if data.traits.has_head else f"is a {data.kind} set"
        raise InputError(
            f"Only a head at one place can be put on other directions, and this {what}."
            + " Select one place first." * data.traits.has_head
        )
    data = without_silence(with_delays_applied(data))
    wanted = canonical(np.column_stack([directions_deg, np.ones(len(directions_deg))]))
    wanted = wanted[distinct_rows(wanted)] * (1, 1, np.nan)
    parts = [_on_sphere(data.subset(rows), wanted) for rows in Neighbours(data.points).shells]
    if len(parts) == 1:
        return parts[0]

    def fetch(rows: Ints) -> Floats:
        out = np.empty((len(rows), *data.responses.shape[1:]), np.float32)
        spheres, within = np.divmod(rows, len(wanted))
        for sphere in np.unique(spheres).tolist():
            out[spheres == sphere] = parts[sphere].responses[within[spheres == sphere]]
        return out

    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("points", "origins", "snr_db")
        if getattr(parts[0], name) is not None
    }
    return replace(
        parts[0],
        responses=Derived(fetch, (len(parts) * len(wanted), *data.responses.shape[1:])),
        labels=sum((part.labels for part in parts), ()),
        **joined,
    )


def without_silence(data: ResponseSet) -> ResponseSet:
    """Drop the positions at which a receiver is silent or not finite, with a warning."""
    good = data.collect(lambda block: np.asarray(audible(block).all(axis=1))).astype(bool)
    if not good.any():
        raise InputError("The set's responses are silent or not numbers. Check its file.")
    if not good.all():
        warn(
            f"Left out as silent or not a number: {np.sum(~good)} of {len(good)} positions, the "
            f"first at {describe(data.points[~good][0], data.kind)}."
        )
    return data.subset(good)


def _on_sphere(data: ResponseSet, wanted: Floats) -> ResponseSet:
    filters, neighbours = Filters(data, data.sample_rate_hz), Neighbours(data.points)
    interpolator, whole = Interpolator(filters, neighbours), neighbours.blend(wanted)
    nearest, same = whole.strongest, whole.gap_deg < ALIKE_DEG
    far = whole.gap_deg.round(6) > INVENTED_DEG
    own = np.where(whole.outside | far, INVENTED, INTERPOLATED)
    before = numbers_of(data)
    theirs = np.where(whole.delay_shares > 0, before[whole.rows], MEASURED).max(axis=1)

    def fetch(rows: Ints) -> Floats:
        # A room's late sound is the nearest direction's.
        out = np.array(data.responses[nearest[rows]], np.float32)
        new = np.flatnonzero(~same[rows])
        for start in range(0, len(new), _AT_ONCE):
            part = new[start : start + _AT_ONCE]
            blend = neighbours.blend(wanted[rows[part]])
            out[part, :, : filters.early] = interpolator.responses(blend)
        return out

    near = data.subset(nearest)
    return replace(
        near,
        responses=Derived(fetch, near.responses.shape),
        points=_points(near.points, np.column_stack([wanted[:, :2], whole.distance_m])),
        labels=tuple(label * kept for label, kept in zip(near.labels, same.tolist(), strict=True)),
        snr_db=None if near.snr_db is None else np.where(same[:, None], near.snr_db, np.nan),
        origins=names_of(np.where(same, before[nearest], np.maximum(own, theirs))),
        receivers_m=None,
        uncertainty_m=None,
    )


def _points(nearest: Table, sources: Floats) -> Table:
    """The points for new `sources`: the nearest position's speaker, with the listener turned."""
    yaws_deg = wrap(nearest["yaw_deg"] + nearest["azimuth_deg"] - sources[:, 0]).round(9)
    return make_points(sources, columns(nearest, LISTENER), yaws_deg, nearest["speaker"])
