"""What a run tells `hrir watch`, and the requests that it takes from it.

Both pass through a private folder beside the campaign's file, so the measuring process needs no
socket. The run keeps replacing ``status.json``. A request is an empty file whose name holds the
run, the time, the action and a number.
"""

import json
import re
import secrets
import shutil
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from hrir.campaign.plan import Plan
from hrir.capture.control import Control
from hrir.capture.events import Event, EventHandler, Note, Saved, Started, Warned
from hrir.capture.time_left import TimeLeft

ACTIONS = ("pause", "resume", "stop", "again", "answer")
TICK_S = 0.1
HEARTBEAT_S = 0.5
"""An unchanged status is written anew this often."""
DEAD_AFTER_S = 3.0
"""A status older than this was left behind by a run that was killed."""
_KEPT_NOTES, _KEPT_WARNINGS, _KEPT_TICKETS = 8, 40, 100
_STATUS = "status.json"
_REQUEST = re.compile(rf"(\w+)\.\d+\.({'|'.join(ACTIONS)})\.(\d+)")


@dataclass(frozen=True)
class Status:
    """The state of a run in progress, as the live page shows it."""

    run: str
    """A random identifier. A request must quote it, so that it cannot affect a later run."""
    title: str
    state: str
    """That of `Control`, or ``pausing`` or ``stopping`` until such a request takes effect."""
    started: bool
    """Whether the preflight has passed. Before that, the file may still be an older campaign's."""
    can_repeat: bool
    saved: int
    pace_s: float | None
    """The expected time for each remaining position."""
    left_s: float | None
    notes: list[str]
    warnings: list[str]
    guidance: dict[str, Any] | None
    """The fields of `Guidance`."""
    prompt: dict[str, Any] | None = None
    """The ``text`` of a request to the operator, and the ``number`` that an answer must name.
    The number is None if the request can only be answered where the run was started."""
    accepted: list[str] = field(default_factory=list)
    """The tickets of the latest requests to measure again that reached the run in time."""


def read_status(path: Path) -> Status | None:
    """The run that is writing a campaign's file; None if there is none."""
    for _ in range(3):
        try:
            # A browser's JSON has no NaN.
            fields = json.loads(
                (_folder(path) / _STATUS).read_bytes(), parse_constant=lambda _: None
            )
            return Status(**fields) if abs(time.time() - fields.pop("at")) < DEAD_AFTER_S else None
        except PermissionError:  # Windows, while the file is being replaced.
            time.sleep(0.01)
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            break
    return None


def request(path: Path, run: str, action: str, number: int = 0) -> str:
    """Leave one of `ACTIONS` for that run, and give its ticket. Raises `OSError` if it has ended.

    `number` is the position for ``again``, and the prompt's for ``answer``.
    """
    ticket = f"{run}.{time.time_ns():020d}.{action}.{number}"
    (_folder(path) / ticket).touch()
    return ticket


@contextmanager
def watchable(
    path: Path, plan: Plan, control: Control, on_event: EventHandler
) -> Iterator[EventHandler]:
    """Give an event handler that calls `on_event` and also publishes the run's status.

    The caller holds the file's lock. The status is written by a separate thread, so a disk error
    there makes the page miss an update but does not affect the run.
    """
    publisher, ended = _Publisher(_folder(path), plan, control), threading.Event()
    thread = threading.Thread(target=publisher.serve, args=[ended], name="watchable", daemon=True)

    def told(event: Event) -> None:
        publisher.events.append((event, control.working_s()))
        on_event(event)

    thread.start()
    try:
        yield told
    finally:
        ended.set()
        thread.join(DEAD_AFTER_S)


def clear(path: Path) -> None:
    """Remove what a killed run left. The caller holds the file's lock."""
    shutil.rmtree(_folder(path), ignore_errors=True)


def _folder(path: Path) -> Path:
    target = path.resolve()
    return target.with_name(f".{target.name}.watch")


class _Publisher:
    def __init__(self, folder: Path, plan: Plan, control: Control) -> None:
        self.events: deque[tuple[Event, float]] = deque()
        self._folder, self._plan, self._control = folder, plan, control
        self._run = secrets.token_hex(8)
        self._started: Started | None = None
        self._saved, self._time_left = 0, TimeLeft()
        self._accepted: deque[str] = deque(maxlen=_KEPT_TICKETS)
        self._notes: deque[str] = deque(maxlen=_KEPT_NOTES)
        self._warnings: deque[str] = deque(maxlen=_KEPT_WARNINGS)
        self._pausing = False
        self._obeyed: set[str] = set()
        self._written: tuple[Status | None, float] = None, 0.0

    def serve(self, ended: threading.Event) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        try:
            while not ended.is_set():
                self._digest()
                with suppress(OSError):
                    self._folder.mkdir(0o700, exist_ok=True)
                    self._obey()
                with suppress(OSError):
                    self._write(self._status())
                ended.wait(TICK_S)
        finally:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _digest(self) -> None:
        while self.events:
            event, at_s = self.events.popleft()
            self._time_left.see(event, at_s)
            if isinstance(event, Started):
                self._started = event
            elif isinstance(event, Note):
                (self._warnings if isinstance(event, Warned) else self._notes).append(event.text)
            elif isinstance(event, Saved):
                self._saved += 1
                if event.status == "rejected":
                    self._notes.append(f"Measuring {event.position} again: {event.reason}.")

    def _obey(self) -> None:
        for file in sorted(self._folder.iterdir()):
            if match := _REQUEST.fullmatch(file.name):
                if match[1] == self._run and file.name not in self._obeyed:
                    self._obeyed.add(file.name)  # Once only, even if it cannot be removed yet.
                    self._do(match[2], int(match[3]), file.name)
                with suppress(OSError):
                    file.unlink()
                    self._obeyed.discard(file.name)

    def _do(self, action: str, number: int, ticket: str) -> None:
        control = self._control
        if action == "again":
            if self._started and number < len(self._plan.points) and control.repeat_in_time(number):
                self._accepted.append(ticket)
        elif control.stopping:
            return
        elif action == "answer":
            control.answer(number)
        elif action == "stop":
            control.stop()
        else:
            self._pausing = action == "pause"
            (control.pause if self._pausing else control.resume)()

    def _prompt(self) -> dict[str, Any] | None:
        if question := self._control.question:
            return asdict(question)
        text = self._control.prompt
        return None if text is None else {"number": None, "text": text}

    def _status(self) -> Status:
        state: str = self._control.state
        if state == "idle":
            state = "closing" if self._started else "preflight"
        if state != "closing" and self._control.stopping:
            state = "stopping"
        elif state not in ("closing", "paused") and self._pausing:
            state = "pausing"
        left_s = self._time_left.left_s(self._control.working_s())
        guidance = self._control.guidance
        return Status(
            run=self._run,
            title=self._plan.campaign.title,
            state=state,
            started=self._started is not None,
            can_repeat=self._started is not None and state != "closing",
            saved=self._saved,
            pace_s=self._time_left.pace_s,
            left_s=None if left_s is None else round(left_s),
            notes=list(self._notes),
            warnings=list(self._warnings),
            guidance=None if guidance is None else asdict(guidance),
            prompt=self._prompt(),
            accepted=list(self._accepted),
        )

    def _write(self, status: Status) -> None:
        now_s = time.monotonic()
        if status != self._written[0] or now_s - self._written[1] >= HEARTBEAT_S:
            # Not `files.replacing`, whose flushes to the disk would hold up the journal's.
            temporary = self._folder / "status.tmp"
            text = json.dumps(vars(status) | {"at": time.time()}, default=float)
            temporary.write_text(text, "ascii")
            temporary.replace(self._folder / _STATUS)
            self._written = status, now_s
