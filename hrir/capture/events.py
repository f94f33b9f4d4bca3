"""What a session reports while it runs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Note:
    text: str


@dataclass(frozen=True)
class Started:
    positions: int
    """How many this run is to measure."""


@dataclass(frozen=True)
class Saved:
    """One attempt at one position is safely on disk. After the last, this tells of the best."""

    position: str
    status: str
    """``good``, ``rejected`` (it will be measured again) or ``flagged``."""
    reason: str
    snr_db: float
    """Of the weakest microphone."""


Event: TypeAlias = Note | Started | Saved
Listener: TypeAlias = Callable[[Event], None]


def ignore(event: Event) -> None:
    """The listener of a caller who wants no progress."""
