"""The states of a run, and pausing or stopping it from outside."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, TypeAlias

from hrir.capture.events import Guidance

State: TypeAlias = Literal["idle", "preflight", "moving", "recording", "paused", "closing"]

NEXT: dict[State, tuple[State, ...]] = {
    "idle": ("preflight",),
    "preflight": ("moving", "paused", "closing"),
    "moving": ("moving", "recording", "paused", "closing"),
    "recording": ("moving", "paused", "closing"),
    "paused": ("moving", "paused", "closing"),
    "closing": ("idle",),
}
"""The states that may follow each state. Two moves follow each other when a retake comes first."""
WAKE_S = 0.1
"""How often a waiting run wakes, since Windows delivers no Ctrl-C to a thread that waits."""


class Stopped(Exception):
    """Ends a run that was asked to stop, or that cannot go on until the set-up is corrected."""


@dataclass(frozen=True)
class Question:
    """A request to the operator that `Control.answer` can confirm."""

    number: int
    """Unique among the questions of one `Control`."""
    text: str


class Control:
    """Pauses, resumes or stops a run of `measure`, from any thread or from its event callback.

    A request takes effect between two takes, with the last one saved and the rig at rest.

    Attributes
    ----------
    state : str
        ``idle``, ``preflight``, ``moving``, ``recording``, ``paused`` or ``closing``.
    guidance : Guidance or None
        With a tracker: how the head stands now, and what the subject should do.
    prompt : str or None
        The request that the operator has yet to carry out.
    """

    def __init__(self) -> None:
        self.state: State = "idle"
        self._going, self._stopping = threading.Event(), False
        self._held = False
        self._repeats: deque[int] = deque()
        self.guidance: Guidance | None = None
        self.prompt: str | None = None
        self.question: Question | None = None
        self._questions = 0
        self._answered: Question | None = None
        self._paused_s = 0.0
        self._paused_at: float | None = None
        self._lock = threading.RLock()  # A signal handler may steer the thread that holds it.
        self._going.set()

    def pause(self) -> None:
        """Hold the run before its next move."""
        self._going.clear()

    def resume(self) -> None:
        """Let a paused run go on."""
        self._going.set()

    def stop(self) -> None:
        """End the run where the rig stands. The same call of `measure` goes on from there."""
        self._stopping = True
        self._going.set()

    def repeat(self, position: int) -> None:
        """Measure a position of the run's plan again next, counted from 0 in the grid's order."""
        with self._lock:
            if position not in self._repeats:
                self._repeats.append(position)

    def repeat_in_time(self, position: int) -> bool:
        """Call `repeat` unless the run is already ending, and tell whether it was called.

        A run looks at the requests for the last time after it has entered ``closing``.
        """
        with self._lock:
            in_time = self.state not in ("closing", "idle")
            if in_time:
                self.repeat(position)
            return in_time

    def answer(self, number: int) -> None:
        """Confirm that `question` has been carried out, if it is still the one of that number."""
        if (question := self.question) and question.number == number:
            self._answered = question

    def working_s(self) -> float:
        """A clock in seconds, of arbitrary origin, that stands still while the run is paused."""
        with self._lock:
            now_s = time.monotonic() if self._paused_at is None else self._paused_at
            return now_s - self._paused_s

    @property
    def stopping(self) -> bool:
        """Whether a stop has been asked for."""
        return self._stopping

    def repeats(self) -> list[int]:
        """For the run itself: the positions that have been asked for since the last call."""
        with self._lock:
            return [self._repeats.popleft() for _ in range(len(self._repeats))]

    def ask(self, ask: Callable[[str], None], request: str) -> None:
        """For the run itself: put a request to the operator through `ask`.

        Raises `Stopped` if a stop comes before the answer, since the request may then not have
        been carried out.
        """
        self.prompt = request
        try:
            if not self._stopping:
                ask(request)
        finally:
            self.prompt = None
        if self._stopping:
            raise Stopped

    def wait_for_answer(self, request: str, confirmed: Callable[[], bool]) -> None:
        """For an `ask` that need not block: wait until `confirmed()` or a call of `answer`.

        `confirmed` is polled in the calling thread. A stop ends the wait by raising `Stopped`.
        """
        self._questions += 1
        self.question = question = Question(self._questions, request)
        try:
            while not (self._stopping or self._answered is question or confirmed()):
                time.sleep(WAKE_S)
        finally:
            self.question = None
        if self._stopping:
            raise Stopped

    def enter(self, state: State) -> None:
        """For the run itself: change to one of the `NEXT` states."""
        if state not in NEXT[self.state]:
            raise RuntimeError(f"A run cannot go from {self.state} to {state}.")
        with self._lock:
            if self._paused_at is not None:
                self._paused_s += time.monotonic() - self._paused_at
            self._paused_at = time.monotonic() if state == "paused" else None
            self.state = state
        self._stopping &= state != "idle"

    @contextmanager
    def held(self) -> Iterator[None]:
        """For the run itself: within the block, checkpoints ignore a stop requested before it."""
        self._held = self._stopping
        try:
            yield
        finally:
            self._held = False

    def checkpoint(self, settle: Callable[[], object]) -> bool:
        """For the run itself: wait here if a pause was requested, and tell whether to go on.

        `settle` is called before a pause, to finish the take in flight.
        """
        if not self._going.is_set():
            settle()
            self.enter("paused")
            while not (self._stopping or self._going.wait(WAKE_S)):
                pass
        return self._held or not self._stopping
