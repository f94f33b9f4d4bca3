"""The record of the run under way, which goes to the journal as soon as it changes."""

import threading
from dataclasses import replace
from typing import Any

from hrir.sets.findings import WARNING, Finding
from hrir.store.journal import Journal
from hrir.store.records import Header

STOPPED_FOR = "stopped_for"
"""The key under which a run records the kind of finding that stopped it."""


class RunRecord:
    """Collects what a run finds, from any thread, and writes it while the journal is open."""

    def __init__(self) -> None:
        self.provisional: set[str] = set()
        """Warnings about an unfinished set. They are shown, but not stored."""
        self.announced: set[tuple[str, str]] = set()
        """The kind and severity of each such finding that has not been withdrawn."""
        self._facts: dict[str, Any] = {}
        self._open: tuple[Journal, Header] | None = None
        self._lock = threading.RLock()

    def open(self, journal: Journal, header: Header) -> None:
        """Begin to write. This run is the last of `header`'s."""
        self._open = journal, header
        self.update()

    def close(self, **facts: Any) -> Header:
        """End the writing. Gives the header with the whole record."""
        with self._lock:
            self._facts |= facts
            header, self._open = self._header(), None
            return header

    def update(self, **facts: Any) -> None:
        with self._lock:
            self._facts |= facts
            if self._open:
                self._open[0].write_header(self._header())

    def add(self, key: str, entry: dict[str, Any], instead_of: object = None) -> None:
        """Put an entry in the list under `key`, unless it is there."""
        with self._lock:
            others = [each for each in self._facts.get(key, ()) if each not in (entry, instead_of)]
            self.update(**{key: [*others, entry]})

    def warned(self, text: str) -> None:
        if text not in self.provisional:
            self.add("findings", Finding(WARNING, "note", text).plain())

    def _header(self) -> Header:
        assert self._open is not None
        header = self._open[1]
        return replace(header, runs=(*header.runs[:-1], {**header.runs[-1], **self._facts}))
