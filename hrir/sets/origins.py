"""Whether each of a set's directions was measured, interpolated or invented."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hrir.arrays import Ints
from hrir.sets.response_set import ResponseSet

NAMES = ("measured", "interpolated", "invented")
MEASURED, INTERPOLATED, INVENTED = range(len(NAMES))


def names_of(numbers: ArrayLike) -> NDArray[np.str_]:
    return np.asarray(np.array(NAMES)[np.asarray(numbers, int)])


def numbers_of(data: ResponseSet) -> Ints:
    """(M,) each row's origin as an index into `NAMES`. A set without `origins` is all measured."""
    if data.origins is None:
        return np.full(len(data), MEASURED)
    return np.asarray((np.asarray(data.origins)[:, None] == NAMES).argmax(axis=1))


def counts(data: ResponseSet) -> dict[str, int]:
    return dict(zip(NAMES, np.bincount(numbers_of(data), minlength=3).tolist(), strict=True))


def in_words(data: ResponseSet) -> str:
    """Such as ``72 measured, 288 interpolated, 0 invented``."""
    return ", ".join(f"{count} {name}" for name, count in counts(data).items())
