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
    """The predicted duration of a continuous run, whose positions are saved a whole turn at a
    time."""
    predicted_s: float | None = None
    """The predicted duration of this run from now on, in any mode."""


@dataclass(frozen=True)
class Saved:
    """One attempt at one position is on disk. A position's last event describes its best one."""

    position: str
    """The position, described in words."""
    status: str
    """``good``, ``rejected`` (it will be measured again) or ``flagged``."""
    reason: str
    """Why the attempt is not good; otherwise empty."""
    snr_db: float
    """The SNR at the weakest microphone."""


@dataclass(frozen=True)
class Guidance:
    """How far a tracked head is from the wanted pose, and what the subject should do."""

    state: Literal["hold", "move", "silent"]
    """``hold``: within tolerance. ``move``: outside it. ``silent``: no pose arrives."""
    hint: str
    """For the subject, such as ``Turn left``."""
    off_deg: tuple[float, float, float]
    """The deviation from the wanted yaw (to the left), pitch (upwards) and roll (to the right)."""
    off_m: tuple[float, float, float] | None
    """The deviation ahead, to the left and up; None if the tracker reports no position."""
    tolerance_deg: float
    """The tolerance for yaw and pitch. That for roll is twice as large."""


Event: TypeAlias = Note | Started | Saved
EventHandler: TypeAlias = Callable[[Event], None]


def ignore(event: Event) -> None:
    """The default event handler, which does nothing."""
