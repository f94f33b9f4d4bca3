"""hrir's own SOFA entries: the set's history, and the origins, labels and uncertainty of rows."""

import json
import string
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from hrir.errors import InputError, warn
from hrir.geometry.frames import seating_points
from hrir.sets import origins
from hrir.sets.history import History
from hrir.sets.response_set import ResponseSet
from hrir.sofa.metadata import LEGEND, RECORD, whole_text
from hrir.sofa.netcdf import Description, Variable
from hrir.sofa.positions import read_points
from hrir.sofa.variables import Variables

ORIGIN, UNCERTAINTY = VARIABLES = ("ResponseOrigin", "ReceiverUncertainty")
LABELS = "MeasurementLabel"
_PLAIN = " " + string.punctuation.replace("%", "").replace("|", "")


def with_origins(plain: Description, data: ResponseSet) -> Description:
    if data.origins is None:
        return plain
    meanings = ", ".join(f"{number} {name}" for number, name in enumerate(origins.NAMES))
    legend = f"{ORIGIN} is {meanings}. Responses in this file: {origins.in_words(data)}."
    variable = Variable("ME" if "E" in plain.sample_dimensions else "M", origins.numbers_of(data))
    return replace(
        plain,
        attributes={**plain.attributes, LEGEND: legend},
        variables={**plain.variables, ORIGIN: variable},
    )


def with_uncertainty(plain: Description, data: ResponseSet) -> Description:
    """Add the uncertainty of the receiver positions, taking each pose's largest over speakers."""
    if data.uncertainty_m is None:
        return plain
    by_pose = data.uncertainty_m.reshape(plain.dimensions["M"], -1, len(data.receivers), 3)
    variable = Variable("RCM", np.moveaxis(by_pose.max(axis=1), 0, -1), {"Units": "metre"})
    return replace(plain, variables={**plain.variables, UNCERTAINTY: variable})


def read_provenance(file: Variables, count: int, emitters: int, receivers: int) -> dict[str, Any]:
    """Read a set's history, and its `origins` and `uncertainty_m` where the file has them."""
    fields: dict[str, Any] = {"inherited": _history(file, count, emitters)}
    if ORIGIN in file and LEGEND in file.attributes:
        numbers = _values(file, ORIGIN, "ME", (count, emitters))
        if np.isin(numbers, range(len(origins.NAMES))).all():
            fields["origins"] = origins.names_of(numbers.ravel())
        else:
            warn(
                f"{file.path} has a {ORIGIN} that is not 0, 1 or 2 for each response, so all "
                "count as measured, though some may not be. Export the regridded set again."
            )
    if UNCERTAINTY in file and file.attribute(UNCERTAINTY, "Units") == "metre":
        errors_m = _values(file, UNCERTAINTY, "MRC", (count, receivers, 3))
        if errors_m.ndim:
            fields["uncertainty_m"] = np.repeat(errors_m, emitters, axis=0)
    return fields


def _history(file: Variables, count: int, emitters: int) -> History:
    attributes = file.attributes
    kind = attributes.get("MeasurementKind", "")
    if RECORD not in attributes:
        marks: dict[str, Any] = {"simulated": attributes.get("Simulated") == "true"}
        marks |= {"sweep_start_hz": None} if "SweepStartHz" in attributes else {}
        return History.from_text(whole_text(attributes, "History"), marks, kind)
    try:
        plain = json.loads(whole_text(attributes, RECORD))
        has_places = plain["doubts"] and kind != "headphones"
    except (LookupError, TypeError, ValueError):
        plain = has_places = None
    points = read_points(file, count, emitters) if has_places else seating_points(count)
    return History.from_plain(plain, points, kind, file.path)


def _values(file: Variables, name: str, axes: str, shape: tuple[int, ...]) -> Any:
    """Read an optional variable. One of the wrong shape gives a scalar NaN instead of an error."""
    try:
        return file.read(name, axes) if file.shape(name, axes) == shape else np.array(np.nan)
    except InputError:
        return np.array(np.nan)


def with_labels(plain: Description, labels: Sequence[str]) -> Description:
    """Add the rows' labels, if there are any.

    They are percent-encoded because sofar reads only ASCII. A vertical bar separates the labels of
    one measurement's emitters.
    """
    if not any(labels):
        return plain
    quoted = [quote(label, _PLAIN, errors="replace") for label in labels]
    rows = np.reshape(quoted, (plain.dimensions["M"], -1))
    texts = np.array(["|".join(row) for row in rows], bytes)
    return replace(
        plain,
        dimensions={**plain.dimensions, "S": texts.itemsize},
        variables={**plain.variables, LABELS: Variable("MS", texts)},
    )


def read_labels(file: Variables, rows: int) -> tuple[str, ...]:
    """The labels that an export wrote."""
    texts = file.texts(LABELS) if LABELS in file else None
    labels = tuple(unquote(each) for text in texts or () for each in text.split("|"))
    return labels if len(labels) == rows else ()
