"""The positions that a campaign's [grid] asks for."""

import math
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path

import numpy as np

from hrir import limits
from hrir.arrays import Floats
from hrir.campaign.model import SIZE_KEYS, Campaign, Grid, GridValues, Range
from hrir.errors import InputError, warn
from hrir.geometry import samplings
from hrir.geometry.frames import SOURCE, canonical
from hrir.geometry.kinematics import Geometry
from hrir.geometry.tolerances import distinct_rows
from hrir.sofa.positions import read_points
from hrir.sofa.variables import open_variables
from hrir.text.positions import AMBIGUOUS, COLUMNS, table_path, warn_of_radians
from hrir.text.settings import validate
from hrir.text.tables import read_labelled_table

POSE = ("x_m", "y_m", "z_m", "yaw_deg")
_LARGEST = 1e6
"""The largest magnitude of a grid value, in degrees or metres."""
LABEL = "label"
"""The one column that holds text."""
LABEL_TITLES = ("label", "name", "seat", "place", "location", "position", "point", "id")
"""A table's labels are in the first of these columns that it has."""


def wanted_columns(campaign: Campaign) -> dict[str, Floats]:
    """The grid as columns of equal length, named as in `SOURCE` or in `POSE`, and `LABEL`."""
    given = {
        name: _expand(name, values)
        for name in (*SOURCE, *POSE)
        if (values := getattr(campaign.grid, name)) is not None
    }
    warn_of_radians("[grid]", given)
    columns = _file_columns(campaign) | _sampled_columns(campaign.grid)
    if twice := [name for name in given if name in columns]:
        raise InputError(
            f"{', '.join(twice)} is given both in [grid] and by "
            f"{campaign.grid.file or 'the sampling'}. Keep one."
        )
    both = {name: values for name, values in (columns | given).items() if name != LABEL}
    for name, values in both.items():
        _check_size(name, values)
    if both.keys() & SOURCE and both.keys() & POSE:
        raise InputError(
            f"The grid has {', '.join(both)}. Give either source positions "
            f"({', '.join(SOURCE)}) or the listener's poses ({', '.join(POSE)})."
        )
    for name, values in given.items():
        columns = _crossed(columns, name, values)
    lowest = campaign.grid.min_elevation_deg
    if lowest is None:
        return columns
    kept = columns.get("elevation_deg", np.zeros(0)) >= lowest - 1e-6
    if not kept.any():
        raise InputError(
            f"The grid has no elevation of {lowest:g} or more. Lower min_elevation_deg."
        )
    return {name: values[kept] for name, values in columns.items()}


def sources(columns: Mapping[str, Floats], geometry: Geometry) -> tuple[Floats, list[str]]:
    """(M, 3) canonical sources and their labels. Missing coordinates are the speakers'."""
    own = canonical(geometry.speakers)
    _check_angles(columns)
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
        defaults = own[distinct_rows(own[:, missing])][:, missing]
        rows = _crossed(columns, "row", np.arange(len(defaults), dtype=float))
        chosen = defaults[rows.pop("row").astype(int)]
        columns = rows | {SOURCE[i]: chosen[:, k] for k, i in enumerate(missing)}
    return canonical(np.column_stack([columns[name] for name in SOURCE])), labels(columns)


def poses(columns: Mapping[str, Floats]) -> Floats:
    """(M, 4) x, y, z and yaw."""
    count = len(next(iter(columns.values()), [0]))
    return np.column_stack([columns.get(name, np.zeros(count)) for name in POSE])


def labels(columns: Mapping[str, Floats]) -> list[str]:
    """(M,) the label of each position, empty where the grid has none."""
    count = len(next(iter(columns.values()), [0]))
    return list(map(str, columns[LABEL])) if LABEL in columns else [""] * count


def once_each(keys: Iterable[Hashable], labels: Iterable[str]) -> tuple[list[int], list[str]]:
    """The first row with each key, and the first label that any of its rows has."""
    rows: dict[Hashable, int] = {}
    kept: dict[Hashable, str] = {}
    lost: dict[str, str] = {}
    for row, (key, label) in enumerate(zip(keys, labels, strict=True)):
        rows.setdefault(key, row)
        if label and kept.setdefault(key, label) != label:
            lost.setdefault(label, kept[key])
    if lost:
        second, first = next(iter(lost.items()))
        more = f", and so with {len(lost) - 1} more labels" if len(lost) > 1 else ""
        warn(
            f"{first!r} and {second!r} are one position, which is measured once, as {first!r}"
            f"{more}. If they should differ, correct the grid."
        )
    return list(rows.values()), [kept.get(key, "") for key in rows]


def check_count(count: float, what: str) -> None:
    if count > limits.POSITIONS:
        raise InputError(
            f"{what} gives {np.floor(count):,.12g} positions; the limit is {limits.POSITIONS:,}. "
            "Use a larger step or fewer values."
        )


def named_sampling(text: str) -> Floats | None:
    """(M, 2) directions of a text such as ``equiangular:5``, or None if it names no sampling."""
    name, _, size = (part.strip() for part in text.lower().replace("_", "-").partition(":"))
    if name not in SIZE_KEYS:
        return None
    try:
        number = float(size.replace(",", ".").rstrip("°"))
    except ValueError:
        raise InputError(
            f"The grid {text!r} lacks its {SIZE_KEYS[name]}. Give it as in equiangular:5, "
            "equal-area:5, gauss:35, lebedev:2702 or fibonacci:1000."
        ) from None
    keys = {"sampling": name, SIZE_KEYS[name]: int(number) if number.is_integer() else number}
    return np.column_stack(
        list(_sampled_columns(validate(Grid, keys, f"The grid {text}")).values())
    )


def file_directions(path: Path) -> Floats:
    """(M, 2) directions of a SOFA file, or of a table with azimuths and perhaps elevations."""
    if not path.exists():
        raise InputError(
            f"The grid {str(path)!r} is neither a file nor a sampling such as equiangular:5. "
            f"The samplings are {', '.join(SIZE_KEYS)}."
        )
    if path.suffix.lower() == ".sofa":
        return np.column_stack(list(_sofa_columns(path, with_distances=False).values()))
    columns = read_labelled_table(path, COLUMNS, LABEL_TITLES, ambiguous=AMBIGUOUS)[0]
    if "azimuth_deg" not in columns:
        raise InputError(f"{path} has no column of azimuths. Give azimuth and elevation.")
    warn_of_radians(path, columns)
    _check_angles(columns)
    azimuths = columns["azimuth_deg"]
    return np.column_stack([azimuths, columns.get("elevation_deg", np.zeros(len(azimuths)))])


def _check_angles(columns: Mapping[str, Floats]) -> None:
    for name, low, high in (("azimuth_deg", -720, 720), ("elevation_deg", -180, 270)):
        if name in columns and not low <= columns[name].min() <= columns[name].max() <= high:
            worst = columns[name][np.abs(columns[name]).argmax()]
            raise InputError(f"The grid has {name} = {worst:g}. Keep it from {low} to {high}.")


def _sampled_columns(grid: Grid) -> dict[str, Floats]:
    if grid.sampling is None:
        return {}
    if grid.step_deg:
        whole = grid.sampling == "equiangular"
        square_deg = 64_800 if whole else 41_253
        check_count(square_deg / grid.step_deg / grid.step_deg, f"A step of {grid.step_deg:g}")
        directions = (samplings.equiangular if whole else samplings.equal_area)(grid.step_deg)
    elif grid.count:
        check_count(min(grid.count, 10**12), "grid.count")
        sampling = samplings.lebedev if grid.sampling == "lebedev" else samplings.fibonacci
        directions = sampling(grid.count)
    else:
        order = grid.order or 0
        check_count(2 * (min(order, 10**6) + 1) ** 2, f"Order {order}")
        directions = samplings.gauss(order)
    return dict(zip(SOURCE, directions.T, strict=False))


def _sofa_columns(path: Path, with_distances: bool) -> dict[str, Floats]:
    with open_variables(path) as file:
        count = max(
            len(file.read(name, "MEC", (0, 0, 0))) for name in ("SourcePosition", "ListenerView")
        )
        check_count(count, str(path))
        points = read_points(file, count, 1)
    # Angles that went through single precision would each be a rig position of their own.
    return {name: points[name].round(4) for name in SOURCE[: 3 if with_distances else 2]}


def _file_columns(campaign: Campaign) -> dict[str, Floats]:
    if campaign.grid.file is None:
        return {}
    path = table_path(campaign.folder, campaign.grid.file)
    if path.suffix.lower() == ".sofa":
        return _sofa_columns(path, with_distances=campaign.grid.distance_m is None)
    columns, labels = read_labelled_table(path, COLUMNS, LABEL_TITLES, ambiguous=AMBIGUOUS)
    if not campaign.in_room and (found := [name for name in POSE if name in columns]):
        raise InputError(
            f"{path} has {', '.join(found)}, which give the listener's poses in a room, but "
            f'kind is "{campaign.kind}". Give only the sources\' azimuth, elevation and distance, '
            'or set kind to "room" or "brir".'
        )
    warn_of_radians(path, columns)
    return columns | {LABEL: np.array([" ".join(each.split()) for each in labels], object)}


def _check_size(name: str, values: Floats) -> None:
    if abs(worst := values[np.abs(values).argmax()]) > _LARGEST:
        raise InputError(f"The grid has {name} = {worst:g}. Keep it within ±{_LARGEST:,.0f}.")


def _crossed(columns: Mapping[str, Floats], name: str, values: Floats) -> dict[str, Floats]:
    """Every row of `columns` at each of `values`."""
    count = len(next(iter(columns.values()), [0]))
    check_count(count * len(values), "The grid")
    tiled = {key: np.tile(column, len(values)) for key, column in columns.items()}
    return tiled | {name: np.repeat(values, count)}


def _expand(name: str, values: GridValues) -> Floats:
    if not isinstance(values, Range):
        return np.atleast_1d(np.asarray(values, dtype=float))
    _check_size(name, np.array([values.start, values.stop]))
    steps = (values.stop - values.start) / values.step if values.step else -1
    if steps < 0:
        raise InputError(
            f"grid.{name} never gets from {values.start:g} to {values.stop:g} in steps of "
            f"{values.step:g}. Change the step."
        )
    check_count(steps + 1, f"A step of {values.step:g} in grid.{name}")
    return np.round(values.start + values.step * np.arange(math.floor(steps + 1e-6) + 1), 9)
