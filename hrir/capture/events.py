"""What a session reports while it runs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias


@dataclass(frozen=True)
class Note:
    """A remark for the operator, such as that a controller is being homed."""

    text: str


@dataclass(frozen=True)
class Warned(Note):
    """A note that is also given as an `HrirWarning`."""


@dataclass(frozen=True)
class Started:
    """The preflight has passed, and the first move is next."""

    positions: int
    """How many this run is to measure."""
    duration_s: float | None = None
    """Predicted, for a continuous run: its positions come all at once."""
    predicted_s: float | None = None
    """How long the plan expects this run to take from now, in every way of measuring."""


@dataclass(frozen=True)
class Saved:
    """One attempt at one position is on disk. A position's last event describes its best one."""

    position: str
    """In words."""
    status: str
    """``good``, ``rejected`` (it will be measured again) or ``flagged``."""
    reason: str
    """Why the attempt is not good; otherwise empty."""
    snr_db: float
    """Of the weakest microphone."""


@dataclass(frozen=True)
class Guidance:
    """How a tracked head stands against where it should."""

    state: Literal["hold", "move", "silent"]
    """``hold``: within tolerance. ``move``: outside it. ``silent``: no pose arrives."""
    hint: str
    """For the subject, such as ``Turn left``."""
    off_deg: tuple[float, float, float]
    """Yaw to the left, pitch upwards and roll to the right, less what is wanted."""
    off_m: tuple[float, float, float] | None
    """Ahead, left and up, likewise; None if the tracker gives no places."""
    tolerance_deg: float
    """Of yaw and pitch; roll has twice that."""


Event: TypeAlias = Note | Started | Saved
EventHandler: TypeAlias = Callable[[Event], None]


def ignore(event: Event) -> None:
    """The default listener, which does nothing."""
