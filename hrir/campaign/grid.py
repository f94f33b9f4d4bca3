"""The positions that a campaign's [grid] asks for."""

import math
from collections.abc import Mapping

import numpy as np

from hrir import limits
from hrir.arrays import Floats
from hrir.campaign.model import Campaign, Range, Values
from hrir.errors import InputError
from hrir.geometry.frames import SOURCE, canonical
from hrir.geometry.kinematics import Geometry

POSE = ("x_m", "y_m", "z_m", "yaw_deg")


def wanted_columns(campaign: Campaign) -> dict[str, Floats]:
    """The grid as columns of equal length, named as in `SOURCE` or in `POSE`."""
    given = {
        name: _expand(name, values)
        for name in (*SOURCE, *POSE)
        if (values := getattr(campaign.grid, name)) is not None
    }
    if given.keys() & SOURCE and given.keys() & POSE:
        raise InputError(
            f"The grid has {', '.join(given)}. Give either source positions "
            f"({', '.join(SOURCE)}) or the listener's poses ({', '.join(POSE)})."
        )
    columns: dict[str, Floats] = {}
    for name, values in given.items():
        columns = _crossed(columns, name, values)
    return columns


def sources(columns: Mapping[str, Floats], geometry: Geometry) -> Floats:
    """(M, 3) distinct canonical sources. What the grid leaves out comes from the speakers."""
    own = canonical(geometry.speakers)
    for name, low, high in (("azimuth_deg", -720, 720), ("elevation_deg", -180, 270)):
        if name in columns and not low <= columns[name].min() <= columns[name].max() <= high:
            worst = columns[name][np.abs(columns[name]).argmax()]
            raise InputError(f"The grid has {name} = {worst:g}. Keep it from {low} to {high}.")
    if "distance_m" in columns and columns["distance_m"].min() <= 0:
        raise InputError(
            f"The grid has distance_m = {columns['distance_m'].min():g}. It must be above 0."
        )

    missing = [i for i, name in enumerate(SOURCE) if name not in columns]
    if missing == [2] and len(np.unique(own[:, 2])) > 1:
        # Speakers at unequal distances: each elevation takes that of the speaker nearest to it.
        nearest = np.abs(columns["elevation_deg"][:, None] - own[:, 1]).argmin(axis=1)
        columns = {**columns, "distance_m": own[nearest, 2]}
    elif missing:
        defaults = distinct(own[:, missing])
        rows = _crossed(columns, "row", np.arange(len(defaults), dtype=float))
        chosen = defaults[rows.pop("row").astype(int)]
        columns = rows | {SOURCE[i]: chosen[:, k] for k, i in enumerate(missing)}
    return distinct(canonical(np.column_stack([columns[name] for name in SOURCE])))


def poses(columns: Mapping[str, Floats]) -> Floats:
    """(M, 4) x, y, z and yaw."""
    count = len(next(iter(columns.values()), [0]))
    return np.column_stack([columns.get(name, np.zeros(count)) for name in POSE])


def distinct(rows: Floats) -> Floats:
    """Rows without their repeats, in the order of first appearance."""
    return rows[np.sort(np.unique(np.round(rows, 6) + 0.0, axis=0, return_index=True)[1])]


def check_count(count: float, what: str) -> None:
    if count > limits.POSITIONS:
        raise InputError(
            f"{what} gives {count:,.0f} positions; the limit is {limits.POSITIONS:,}. "
            "Use a larger step or fewer values."
        )


def _crossed(columns: Mapping[str, Floats], name: str, values: Floats) -> dict[str, Floats]:
    """Every row of `columns` at each of `values`."""
    count = len(next(iter(columns.values()), [0]))
    check_count(count * len(values), "The grid")
    tiled = {key: np.tile(column, len(values)) for key, column in columns.items()}
    return tiled | {name: np.repeat(values, count)}


def _expand(name: str, values: Values) -> Floats:
    if not isinstance(values, Range):
        return np.atleast_1d(np.asarray(values, dtype=float))
    steps = (values.stop - values.start) / values.step if values.step else -1
    if steps < 0:
        raise InputError(
            f"grid.{name} never gets from {values.start:g} to {values.stop:g} in steps of "
            f"{values.step:g}. Change the step."
        )
    check_count(steps + 1, f"A step of {values.step:g} in grid.{name}")
    return np.round(values.start + values.step * np.arange(math.floor(steps + 1e-6) + 1), 9)
