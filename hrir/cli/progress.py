"""A session's events as a progress bar, or as occasional lines where there is no terminal."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Self

from rich.console import Console, RenderableType
from rich.constrain import Constrain
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Column

from hrir.capture.control import Control
from hrir.capture.events import Event, Note, Started, Warned
from hrir.capture.time_left import TimeLeft
from hrir.cli import console

LINE_EVERY_S = 10
MARGIN = 5
"""Columns left free for the echo of ^C. If that wrapped, the old bar would not be erased."""


class _Bar(Progress):
    def get_renderables(self) -> Iterator[RenderableType]:
        if self.tasks:
            yield Constrain(self.make_tasks_table(self.tasks), self.console.width - MARGIN)


@contextmanager
def counting(words: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a callback for (done, total). On a terminal it draws a temporary progress bar."""
    screen = Console(stderr=True)
    columns = BarColumn(20), MofNCompleteColumn(), TextColumn(words), TimeRemainingColumn()
    bar = _Bar(*columns, console=screen, transient=True, redirect_stdout=False)
    task = bar.add_task("", total=None)

    def show(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if screen.is_terminal:
            bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


class SessionDisplay:
    def __init__(self) -> None:
        self.control = Control()
        """The run's control, through which a stop or an answer from the live page ends a prompt."""
        screen = Console(stderr=True)
        self._live = screen.is_terminal
        words = TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold"))
        # Drawn only on events: a refresh thread would compete with the audio callback.
        self._bar = _Bar(
            BarColumn(8, table_column=Column(no_wrap=True)),
            MofNCompleteColumn(table_column=Column(no_wrap=True)),
            words,
            console=screen,
            auto_refresh=False,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("")
        self._total = self._done = 0
        self._last_line = 0.0
        self._time_left = TimeLeft()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.live.is_started:
            with suppress(OSError):  # A lost terminal must not hide how the run ended.
                self._bar.stop()

    def __call__(self, event: Event) -> None:
        self._time_left.see(event, self.control.working_s())
        if isinstance(event, Note):
            if not isinstance(event, Warned):  # The command prints every warning anyway.
                console.note(event.text)
        elif isinstance(event, Started):
            self._total = event.positions
            self._bar.update(self._task, total=event.positions)
            if self._live:
                self._bar.start()
        elif event.status == "rejected":
            console.note(f"Measuring {event.position} again: {event.reason}.")
        else:
            if event.status == "flagged":
                console.note(f"Flagged {event.position}: {event.reason}.")
            self._advance(f"{event.position}, SNR {event.snr_db:.0f} dB")

    def asking(self) -> Callable[[str], None] | None:
        """Return the operator's prompt, which suspends the bar; None if there is no terminal."""
        ask = console.operator(self.control)
        if ask is None:
            return None

        def paused(request: str) -> None:
            running = self._bar.live.is_started
            self.__exit__()
            ask(request)
            if running:
                self._bar.start()

        return paused

    def _advance(self, text: str) -> None:
        self._done += 1
        self._total = max(self._total, self._done)  # A position may be measured twice.
        now = time.monotonic()
        if (left_s := self._time_left.left_s(self.control.working_s())) is not None:
            text += f", {console.duration(left_s)} left"
        if self._live:
            self._bar.update(self._task, completed=self._done, total=self._total, description=text)
            with suppress(OSError):
                self._bar.refresh()
        elif now - self._last_line > LINE_EVERY_S or self._done in (1, self._total):
            self._last_line = now
            console.note(f"{self._done}/{self._total} {text}")
