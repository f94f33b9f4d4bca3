"""Stopping or closing a controller when an operation on it fails."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rigs.protocols import RigError


@contextmanager
def on_error(kind: type[BaseException], clean_up: Callable[[], object]) -> Iterator[None]:
    """Call `clean_up` if the block raises `kind`, and raise that error even if clean-up fails."""
    try:
        yield
    except kind:
        with suppress(RigError):
            clean_up()
        raise
