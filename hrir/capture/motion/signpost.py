"""Telling an operator who moves the rig by hand which labelled position is next."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hrir.arrays import Floats
from hrir.campaign.plan import Plan
from hrir.sets.labels import listed

Ask = Callable[[str], None]


class LabelPrompter:
    """Leads a driver's requests with the labels of the stop that the rig is sent to."""

    def __init__(self, plan: Plan | None = None) -> None:
        self._labels: dict[tuple[float, ...], list[str]] = {}
        self._next = ""
        if plan is not None and any(plan.labels):
            for stop, label in zip(plan.stops[plan.stop_of].tolist(), plan.labels, strict=True):
                self._labels.setdefault(tuple(stop), []).append(label)

    @contextmanager
    def moving_to(self, target: Floats) -> Iterator[None]:
        """The block is the move to (axes,) values."""
        self._next = listed(self._labels.get(tuple(target.tolist()), ()))
        try:
            yield
        finally:
            self._next = ""

    def labelled(self, ask: Ask) -> Ask:
        return lambda request: ask(f"{self._next}: {request}" if self._next else request)
