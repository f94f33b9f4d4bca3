"""What a run tells `hrir watch`, and the requests that it takes from it.

Both pass through a private folder beside the campaign's file, so the measuring process has no
socket. The run replaces ``status.json``. A request is an empty file whose name says it all.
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
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from hrir.campaign.plan import Plan
from hrir.capture.control import Control
from hrir.capture.events import Event, Listener, Note, Saved, Started, Warned

ACTIONS = ("pause", "resume", "stop", "again")
TICK_S = 0.1
HEARTBEAT_S = 0.5
"""An unchanged status is written anew this often."""
DEAD_AFTER_S = 3.0
"""An older status is what a killed run left."""
_KEPT_NOTES, _KEPT_WARNINGS = 8, 40
_STATUS = "status.json"
_REQUEST = re.compile(rf"(\w+)\.\d+\.({'|'.join(ACTIONS)})\.(\d+)")


@dataclass(frozen=True)
class Status:
    """A run under way."""

    run: str
    """Random. A request must name it, so that none steers a later run."""
    title: str
    state: str
    """That of `Control`, or ``pausing`` or ``stopping`` until such a request takes effect."""
    started: bool
    """Whether the preflight has passed. Before that, the file may still be an older campaign's."""
    can_repeat: bool
    saved: int
    pace_s: float | None
    """For each position so far, without the pauses."""
    left_s: float | None
    """Of a continuous run, by its prediction."""
    notes: list[str]
    warnings: list[str]
    guidance: dict[str, Any] | None
    """The fields of `Guidance`."""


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


def request(path: Path, run: str, action: str, position: int = 0) -> None:
    """Leave one of `ACTIONS` for that run. Raises `OSError` if it has ended."""
    (_folder(path) / f"{run}.{time.time_ns():020d}.{action}.{position}").touch()


@contextmanager
def watchable(path: Path, plan: Plan, control: Control, listener: Listener) -> Iterator[Listener]:
    """A listener that also publishes the run's events, for as long as the block lasts.

    The caller holds the file's lock. Only a thread of its own touches the disk, and a failure
    there costs the page an update and the run nothing.
    """
    publisher, ended = _Publisher(_folder(path), plan, control), threading.Event()
    thread = threading.Thread(target=publisher.serve, args=[ended], name="watchable", daemon=True)

    def told(event: Event) -> None:
        publisher.events.append(event)
        listener(event)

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
        self.events: deque[Event] = deque()
        self._folder, self._plan, self._control = folder, plan, control
        self._run = secrets.token_hex(8)
        self._started: Started | None = None
        self._saved = self._done = 0
        self._busy_s, self._ticked = 0.0, time.monotonic()
        self._pace_s: float | None = None
        self._notes: deque[str] = deque(maxlen=_KEPT_NOTES)
        self._warnings: deque[str] = deque(maxlen=_KEPT_WARNINGS)
        self._asked: str | None = None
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
        before, self._ticked = self._ticked, time.monotonic()
        if self._started and self._control.state != "paused":
            self._busy_s += self._ticked - before
        while self.events:
            event = self.events.popleft()
            if isinstance(event, Started):
                self._started = event
            elif isinstance(event, Note):
                (self._warnings if isinstance(event, Warned) else self._notes).append(event.text)
            elif isinstance(event, Saved):
                self._saved += 1
                if event.status == "rejected":
                    self._notes.append(f"Measuring {event.position} again: {event.reason}.")
                else:
                    self._done += 1
                    self._pace_s = self._busy_s / self._done

    def _obey(self) -> None:
        for file in sorted(self._folder.iterdir()):
            if match := _REQUEST.fullmatch(file.name):
                if match[1] == self._run and file.name not in self._obeyed:
                    self._obeyed.add(file.name)  # Once only, even if it cannot be removed yet.
                    self._do(match[2], int(match[3]))
                with suppress(OSError):
                    file.unlink()
                    self._obeyed.discard(file.name)

    def _do(self, action: str, position: int) -> None:
        if self._asked == "stopping":
            return
        if action == "pause":
            self._control.pause()
            self._asked = "pausing"
        elif action == "resume":
            self._control.resume()
            self._asked = None
        elif action == "stop":
            self._control.stop()
            self._asked = "stopping"
        elif self._can_repeat and position < len(self._plan.points):
            self._control.repeat(position)

    @property
    def _can_repeat(self) -> bool:
        return self._started is not None and self._started.duration_s is None

    def _status(self) -> Status:
        state: str = self._control.state
        if state == "idle":
            state = "closing" if self._started else "preflight"
        if self._asked and state != "closing" and (state, self._asked) != ("paused", "pausing"):
            state = self._asked
        due_s = self._started.duration_s if self._started else None
        guidance = self._control.guidance
        return Status(
            run=self._run,
            title=self._plan.campaign.title,
            state=state,
            started=self._started is not None,
            can_repeat=self._can_repeat,
            saved=self._saved,
            pace_s=self._pace_s,
            left_s=None if due_s is None else max(round(due_s - self._busy_s), 0),
            notes=list(self._notes),
            warnings=list(self._warnings),
            guidance=None if guidance is None else asdict(guidance),
        )

    def _write(self, status: Status) -> None:
        if status != self._written[0] or self._ticked - self._written[1] >= HEARTBEAT_S:
            # Not `files.replacing`, whose flushes to the disk would hold up the journal's.
            temporary = self._folder / "status.tmp"
            text = json.dumps(vars(status) | {"at": time.time()}, default=float)
            temporary.write_text(text, "ascii")
            temporary.replace(self._folder / _STATUS)
            self._written = status, self._ticked
