"""What the engine asks of a mode."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from hrir.campaign.plan import Step
from hrir.capture.quality.take_analysis import Outcome
from hrir.capture.quality.take_comparison import PositionTake
from hrir.capture.run import Run, Settle
from hrir.store.records import Take


@dataclass(frozen=True, eq=False)
class Recorded:
    """What a step has recorded, for the engine to judge and save."""

    positions: Sequence[int] = ()
    """The rows of the plan that it holds. The step's other rows are measured again."""
    analyse: Callable[[], Outcome] | None = None
    """Called in another thread while the rig moves on. None if there is nothing to save."""
    revisited: tuple[int, PositionTake] | None = None
    """A position that was measured again on the way, which serves as a control take."""


@dataclass(frozen=True, eq=False)
class Withdrawal:
    """A take that was saved as good, and that later takes show to be bad."""

    position: int
    reason: str
    take: Take | None
    """None if an earlier run made the take, which then stays in the set until it is replaced."""


class Mode(ABC):
    """One way to measure. Positions are rows of the plan's points."""

    can_revisit = True
    """Whether the rig can return to a position, which control takes require."""

    def __init__(self, run: Run) -> None:
        self.run = run

    @abstractmethod
    def prepare(self, devices: ExitStack, at_zero: bool, is_new: bool) -> None:
        """Make the preflight, and reference the rig. Further devices are entered in `devices`."""

    @abstractmethod
    def move(self, step: Step, settle: Settle) -> None:
        """Get ready for a step. Return at once if `settle` says that another must come first."""

    @abstractmethod
    def record(self, step: Step) -> Recorded | None:
        """Record a step. If this gives None, the step is repeated and no attempt is counted."""

    def steps(self, positions: Iterable[int]) -> list[Step]:
        """The steps that measure these positions, in order."""
        return self.run.plan.steps(positions)

    def retakes(self, step: Step, missed: Sequence[int], rejected: Sequence[int]) -> list[Step]:
        """The steps for the positions that a step did not record, or that were rejected."""
        return self.run.plan.steps(sorted([*missed, *rejected]))

    @property
    def is_busy(self) -> bool:
        """Whether a series of steps, such as a turn, is in progress and must not be interrupted."""
        return False

    def unsaved(self) -> Recorded:
        """The part of such a series that can be saved if the run ends in the middle of it."""
        return Recorded()

    def review(self) -> Iterator[Withdrawal]:
        """Called after each good take. Gives the earlier takes that now turn out to be bad."""
        return iter(())

    def finish(self) -> None:  # noqa: B027
        """Leave the rig as it should be after a complete run."""
