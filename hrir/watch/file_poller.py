"""Following a campaign's file and journal while a run adds to them."""

import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hrir.capture.live_status import Status
from hrir.errors import HrirError
from hrir.store.journal import Journal
from hrir.store.reader import RememberingStore, SeenRows, Store
from hrir.watch import content


class NotNowError(HrirError):
    """The file is being replaced, or read for another request. The page should try again."""


@dataclass(frozen=True)
class Picture:
    """What the page shows of the file at one moment."""

    version: str = ""
    run: str | None = None
    """The run that was adding to it."""
    content: dict[str, Any] = field(default_factory=dict)
    tried: frozenset[int] = frozenset()
    """The planned positions that are measured or flagged."""


class FilePoller:
    """Keeps the file open only while it reads, and reads only when something has changed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.latest = Picture()
        self._rows: SeenRows = {}
        self._reading = threading.Lock()

    def version(self, status: Status | None) -> str:
        """Changes whenever `picture` would."""
        marks: list[object] = [status.run, status.started, status.saved] if status else []
        for path in (self.path, Journal.beside(self.path).folder):
            with suppress(OSError):
                marks.append(path.stat().st_mtime_ns)
        return "-".join(map(str, ["v", *marks]))

    def picture(self, status: Status | None) -> Picture:
        version = self.version(status)
        if version == self.latest.version:
            return self.latest
        # Waiting here would tie up the threads that Stop needs.
        if not self._reading.acquire(blocking=False):
            raise NotNowError("The file is being read.")
        try:
            self.latest = self._read(status, version)
        finally:
            self._reading.release()
        return self.latest

    def response(self, status: Status | None, position: int) -> dict[str, Any] | None:
        """The good or flagged take of a planned position; None if it has none."""
        if position not in self.latest.tried:
            return None
        try:
            with self._open(status) as store:
                row = int(content.standing_rows(store)[position])
                return content.response(store, row) if row >= 0 else None
        except (HrirError, OSError, IndexError) as error:
            raise NotNowError(str(error)) from None

    def _open(self, status: Status | None) -> Store:
        # On Windows, a file that is open here could not be replaced.
        if status and (status.state == "closing" or not status.started):
            raise NotNowError("The run is writing the file.")
        return RememberingStore(self.path, self._rows)

    def _read(self, status: Status | None, version: str) -> Picture:
        run = status.run if status else None
        if status and not status.started:
            return Picture(version, content=content.nothing("Checking the set-up"))
        if not self.path.exists():
            return Picture(version, content=content.nothing(f"Waiting for {self.path.name}"))
        if run != self.latest.run:
            self._rows = {}
        try:
            with self._open(status) as store:
                tried = (content.standing_rows(store) >= 0).nonzero()[0].tolist()
                return Picture(version, run, content.of(store, bool(status)), frozenset(tried))
        except (HrirError, OSError) as error:
            if status or version != self.version(status):
                raise NotNowError(str(error)) from None
            return Picture(version, content=content.nothing("The file cannot be read", str(error)))
