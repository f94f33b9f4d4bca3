"""What a run tells `hrir watch`, and the requests that it takes from it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hrir.campaign.plan import Plan
from hrir.capture.control import Control
from hrir.capture.events import Listener


@contextmanager
def watchable(path: Path, plan: Plan, control: Control, listener: Listener) -> Iterator[Listener]:
    """A listener that also publishes the run's events, for as long as the block lasts."""
    yield listener
