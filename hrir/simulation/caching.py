"""A cache for functions of arrays, since every take of a campaign repeats the same work."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

from hrir.arrays import Spectrum

MOST_BYTES = 32_000_000
"""The most that one function's results may take up. The least recently used are dropped."""
P = ParamSpec("P")


def _hashable(value: Any) -> Any:
    return (value.dtype, value.shape, value.tobytes()) if hasattr(value, "tobytes") else value


def cached(function: Callable[P, Spectrum]) -> Callable[P, Spectrum]:
    """As `functools.lru_cache`, but arrays are compared by content, and each caller gets a copy."""
    results: dict[tuple[Any, ...], Spectrum] = {}

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> Spectrum:
        key = tuple(map(_hashable, (*arguments, *keywords, *keywords.values())))
        if (result := results.pop(key, None)) is None:
            result = function(*arguments, **keywords)
        results[key] = result
        while sum(each.nbytes for each in list(results.values())) > MOST_BYTES:
            results.pop(next(iter(results)), None)
        return result.copy()

    return call
