"""The exceptions and the warning that the library raises on purpose."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal

from rigs.errors import HrirError as HrirError

_WITNESS: ContextVar[Callable[[str], None] | None] = ContextVar("witness", default=None)


class InputError(HrirError, ValueError):
    """A file, value or name that the user gave cannot be used."""


class AudioError(HrirError):
    """The audio interface failed, or did not deliver a usable signal."""


class NoSpaceError(HrirError, OSError):
    """There was no room for ``filename``. ``strerror`` says why, in a few words."""

    def __str__(self) -> str:
        return (
            f"{self.filename} could not be written: {self.strerror}. Make room or choose another "
            "disk, then run the command again."
        )


class FileInUseError(HrirError, PermissionError):
    """The system would not let ``filename`` be changed, as Windows does while it is open."""

    def __str__(self) -> str:
        return (
            f"{self.filename} could not be changed: {self.strerror}. Close it there, then run the "
            "command again."
        )


class HrirWarning(UserWarning):
    """The result stands, but the user should know something about it."""


def warn(message: str) -> None:
    """Issue an `HrirWarning`, and pass it to the callback of any enclosing `witnessing` block."""
    if witness := _WITNESS.get():
        witness(message)
    warnings.warn(message, HrirWarning, stacklevel=3)


@contextmanager
def witnessing(witness: Callable[[str], None]) -> Iterator[None]:
    """Pass each warning of the block to `witness` as well, whatever the warning filters are."""
    token = _WITNESS.set(witness)
    try:
        yield
    finally:
        _WITNESS.reset(token)


def require_within(what: str, value: float, low: float, high: float, unit: str = "") -> None:
    """Raise `InputError` unless low <= value <= high, which NaN never is."""
    if not low <= value <= high:
        unit = f" {unit}".rstrip()
        # A whole number can be too large for the float that formatting would make of it.
        huge = isinstance(value, int) and value.bit_length() > 1000
        shown = f"{Decimal(value).normalize():.6g}" if huge else f"{value:g}"
        raise InputError(f"{what} is {shown}{unit}. Give a value from {low:g} to {high:g}{unit}.")
