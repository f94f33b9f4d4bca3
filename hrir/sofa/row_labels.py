"""The rows' labels as a SOFA string variable, percent-encoded since sofar reads only ASCII."""

import string
from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import quote, unquote

import numpy as np

from hrir.sofa.netcdf import Description, Variable
from hrir.sofa.variables import Variables

LABELS = "MeasurementLabel"
_PLAIN = " " + string.punctuation.replace("%", "").replace("|", "")


def with_labels(plain: Description, labels: Sequence[str]) -> Description:
    """`plain` with a label for each row, if there are any. A bar parts a measurement's emitters."""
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
