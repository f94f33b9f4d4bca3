"""The exceptions and the warning that the library raises on purpose."""

import warnings


class HrirError(Exception):
    """Something failed; the message says what, and the next step."""


class InputError(HrirError, ValueError):
    """A file, value or name that the user gave cannot be used."""


class AudioError(HrirError):
    """The audio interface failed, or did not deliver a usable signal."""


class HrirWarning(UserWarning):
    """The result stands, but the user should know something about it."""


def warn(message: str) -> None:
    warnings.warn(message, HrirWarning, stacklevel=3)


def require_within(what: str, value: float, low: float, high: float, unit: str = "") -> None:
    """Raise `InputError` unless low <= value <= high, which NaN never is."""
    if not low <= value <= high:
        unit = f" {unit}".rstrip()
        raise InputError(f"{what} is {value:g}{unit}. Give a value from {low:g} to {high:g}{unit}.")
