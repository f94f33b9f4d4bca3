"""The spelling of metadata: a key is the same in any case, and a date is in ISO form."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from hrir.errors import InputError, warn
from hrir.text.dates import iso_date

TEXT_KEYS = ("subject", "author", "organization", "license", "comment")
KNOWN_KEYS = (*TEXT_KEYS, "date", "temperature_c", "contact", "database", "references")
"""The keys that the program reads, and so needs in lower case."""


def spellings(key: str, keys: Iterable[str]) -> list[str]:
    """Those of `keys` that are `key` in some case, with `key` itself first."""
    same = [each for each in keys if each.casefold() == key.casefold()]
    return sorted(same, key=lambda each: each != key)


def value_of(metadata: Mapping[str, Any], key: str) -> Any:
    """The key's value in whatever case it is stored; None if it has none."""
    values = (metadata[each] for each in spellings(key, metadata))
    return next((value for value in values if value is not None), None)


def usual_key(key: str) -> str:
    return key.casefold() if key.casefold() in KNOWN_KEYS else key


def checked(metadata: Mapping[str, Any], any_date: bool = False) -> dict[str, Any]:
    """New metadata in the usual spelling. `InputError` for a doubled key or an unclear date.

    With `any_date`, an unclear one is kept as it is, with a warning.
    """
    first: dict[str, str] = {}
    for key in metadata:
        if (other := first.setdefault(key.casefold(), key)) != key:
            raise InputError(f"{other} and {key} are the same key. Keep one.")
    result = {usual_key(key): value for key, value in metadata.items()}
    if result.get("date") not in (None, ""):
        try:
            result["date"] = iso_date("date", result["date"])
        except InputError as error:
            if not any_date:
                raise
            warn(f"{error} Until then it is kept as text, which `hrir find` cannot place.")
    return result


def tidied(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Stored metadata in the usual spelling, as far as that loses nothing."""
    result = dict(metadata)
    for key in metadata:
        if result.get(usual_key(key)) is None:
            result[usual_key(key)] = result.pop(key)
    with suppress(InputError, KeyError):
        result["date"] = iso_date("date", result["date"])
    return result
