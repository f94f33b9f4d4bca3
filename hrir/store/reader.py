"""Reading a campaign's file, together with any takes that still wait in its journal."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from hrir.arrays import Floats, Ints, Table
from hrir.diagnosis.record import findings_of
from hrir.errors import HrirError, InputError, warn
from hrir.files import PathLike
from hrir.sets.findings import Finding
from hrir.sets.response_set import Derived, ResponseSet, read_from
from hrir.store import hdf, lineage, redoing, run_findings
from hrir.store.journal import Journal
from hrir.store.records import MEASURED, Header, Progress, points_of, progress_of


class Store:
    """A campaign's HDF5 file, open for reading, with every take, recording and set.

    Use it in a ``with`` block. Nothing large is read until it is asked for. Takes that a running
    or killed measurement holds in its journal are included. For responses alone, use `open_set`.

    Parameters
    ----------
    path
        A file written by `measure`, `ingest`, `merge` or `import_sofa`.

    Attributes
    ----------
    path
        As given, as a `pathlib.Path`.
    header
        The kind, sample rate, receivers, planned positions, metadata, settings and runs.

    Raises
    ------
    InputError
        If the file is missing, damaged, or not one of hrir's.
    HrirError
        If a run ends while its journal is read. Open the file again.

    Examples
    --------
    >>> points = hrir.make_points([(0, 0, 1), (90, 0, 1)])
    >>> omni = hrir.Receiver("omni", (0, 0, 0))
    >>> data = hrir.ResponseSet(np.eye(2, 64)[:, None], 48000, points, (omni,), kind="room")
    >>> _ = hrir.export_sofa(data, "room.sofa")
    >>> _ = hrir.import_sofa("room.sofa", "room.h5")
    >>> with hrir.Store("room.h5") as store:
    ...     store.set_names, store.responses().to_array().shape
    (['measured'], (2, 1, 64))
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._journal = Journal.beside(self.path)
        self._last_read: tuple[int, Any] = 0, None
        self._opened = hdf.open_file(self.path)
        try:
            self.header: Header = hdf.read_header(self._file)
            self._waiting: list[int] = []
            if self._journal.owner() == self.header.id:
                self.header = self._journal.updated(self.header)
                last = self._file["takes/take"][()].max(initial=0)
                self._waiting = [number for number in self._journal.numbers() if number > last]
        except FileNotFoundError:
            self.close()
            raise self._finished() from None
        except (KeyError, OSError, ValueError, RuntimeError) as error:
            self.close()
            raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file. Sets that were not read into memory can then no longer be read."""
        self._opened.close()

    @property
    def _file(self) -> Any:
        hdf.require_open(self._opened)
        return self._opened

    @cached_property
    def takes(self) -> Table:
        """(T,) structured array with a row for every attempt at a position, oldest first.

        The columns are those of `make_points`, and ``take``, ``status``, ``reason``, ``snr_db`` and
        the others of `hrir.store.records.TAKE_COLUMNS`.
        """
        stored = hdf.read_takes(self._file, self.header)
        rows = bytearray(stored.tobytes())
        for number in self._waiting:
            rows += self._journal_rows(number, stored.dtype)
        return np.frombuffer(rows, stored.dtype)

    @cached_property
    def progress(self) -> Progress:
        """For each planned position, the row in `takes` of its good or flagged take, or -1."""
        return progress_of(self.header, self.takes)

    @cached_property
    def counts(self) -> dict[str, int]:
        """The numbers of positions that are ``planned``, ``measured``, ``flagged`` and ``missing``.

        One that an unfinished ``--redo`` has yet to reach is missing, though its old take is kept.
        """
        if self._waiting or redoing.unfinished(self.header.runs):
            return hdf.count_takes(self.header, self.takes)
        measured = len(self._file[f"sets/{MEASURED}/points"])
        return hdf.counts(len(self.header.points), measured, int(self._file.attrs["flagged"]))

    @property
    def good_takes(self) -> Table:
        """The latest good take of each position that has one, as rows of `takes` in plan order."""
        return self.takes[self.progress.good_rows]

    @property
    def flagged(self) -> Table:
        """The rows of `takes` that are the last attempt at a position that stayed bad."""
        return self.takes[self.progress.flagged[self.progress.flagged >= 0]]

    @property
    def set_names(self) -> list[str]:
        """The names of the sets, oldest first. New takes make ``measured`` the newest again."""
        sets = self._file["sets"]
        order = {name: sets[name].attrs["order"] for name in sets}
        return sorted(
            order, key=lambda name: (bool(self._waiting) and name == MEASURED, order[name])
        )

    def responses(self, name: str | None = None) -> ResponseSet:
        """Open one set of responses.

        Parameters
        ----------
        name
            One of `set_names`. By default the newest.

        Returns
        -------
        ResponseSet
            Readable while the file is open.

        Raises
        ------
        InputError
            If the file has no such set.
        """
        name = self.set_names[-1] if name is None else name
        if name not in self.set_names:
            raise InputError(
                f"{self.path} has no set {name!r}. Choose from {', '.join(self.set_names)}."
            )
        if name == MEASURED and self._waiting:
            data = self.take_responses(self.progress.good_rows)
        else:
            data = hdf.read_set(self._file[f"sets/{name}"], self.header)
        if name == MEASURED and run_findings.recorded(self.header.runs):
            of_runs = run_findings.standing(self.header, self.good_takes)
            data = replace(data, findings=(*of_runs, *findings_of(data)))
        if stale := lineage.staleness(self._file, self.set_names, name):
            data = replace(data, findings=(*stale, *findings_of(data)))
        inherited = lineage.inherited(self._file, self.header)
        return read_from(replace(data, inherited=inherited), self.path)

    def findings(self, name: str | None = None) -> list[Finding]:
        """What is wrong with a set, or worth knowing: from its runs, and from its own sound.

        Parameters
        ----------
        name
            One of `set_names`. By default the newest.

        Returns
        -------
        list of Finding
            Each has ``kind``, ``severity`` (``note`` or ``doubt``), ``message`` and ``positions``.
        """
        return findings_of(self.responses(name))

    def take_responses(self, rows: Ints) -> ResponseSet:
        """Open the responses of single takes, whether good or not.

        Parameters
        ----------
        rows
            (K,) integer array of rows of `takes`, from 0.

        Returns
        -------
        ResponseSet
            Of K positions, readable while the file is open.
        """
        header, points = self.header, points_of(self.takes)[rows]
        shape = self._file[f"sets/{MEASURED}/responses"].shape[1:]

        def fetch(wanted: Ints) -> Floats:
            found = map(self._response, rows[wanted].tolist())
            return np.fromiter(found, np.dtype((np.float32, shape)), len(wanted))

        return ResponseSet(
            Derived(fetch, (len(rows), *shape)),
            header.sample_rate_hz,
            points,
            header.receivers,
            header.kind,
            title=header.title,
            metadata={"date": header.created, **header.metadata},
            snr_db=self.takes["snr_db"][rows],
            labels=header.labels_of(points),
            path=self.path,
            inherited=lineage.inherited(self._file, header),
        )

    def recording(self, take: int, inputs: int | None = None) -> Floats | None:
        """Read a take's raw recording.

        Parameters
        ----------
        take
            Its number, from the ``take`` column of `takes`.
        inputs
            Read only the first so many channels. By default all.

        Returns
        -------
        ndarray or None
            (inputs, frames) with full scale at 1: the microphones, then any loopback. None if the
            recording was not kept.
        """
        audio = lazy_recording(self, take)
        return None if audio is None else np.array(audio[:inputs])

    def warn_if_incomplete(self, name: str | None = None) -> None:
        """Give an `HrirWarning` if positions are missing or flagged, or a set is out of date.

        Parameters
        ----------
        name
            The set that is about to be used. By default the newest.
        """
        counts = self.counts
        if redoing.unfinished(self.header.runs) and (
            old := redoing.pending(self.header, self.takes).sum()
        ):
            warn(
                f"{self.path} is partial: a --redo has yet to reach {old} positions, whose "
                "earlier takes stand. The same `hrir measure` command goes on with the rest."
            )
        elif counts["missing"]:
            warn(
                f"{self.path} is partial: {counts['measured']} of {counts['planned']} positions "
                "are measured. The same `hrir measure` command goes on with the rest."
            )
        if counts["flagged"]:
            listed = "; ".join(map(self.header.describe, self.flagged[:5]))
            warn(
                f"Left out, as flagged: {counts['flagged']} of {counts['planned']} positions "
                f"({listed}). Measure them again with `hrir measure --redo flagged`."
            )
        names = self.set_names
        older = names[: names.index(MEASURED)]
        if stale := lineage.staleness(self._file, names, name if name in names else names[-1]):
            warn(stale[0].message)
        elif older and name is None and names[-1] == MEASURED:
            warn(
                f"This is the unprocessed set, as {self.path} has takes newer than its set "
                f"{older[-1]!r}. Run `hrir process` again, or give --set measured."
            )

    @cached_property
    def _homes(self) -> dict[int, tuple[Any, int]]:
        """For each row of the file's own takes, the dataset and row that hold its response."""
        homes: dict[int, tuple[Any, int]] = {}
        for group in (self._file[f"sets/{MEASURED}"], self._file["set_aside"]):
            dataset = group["responses"]
            homes |= {row: (dataset, at) for at, row in enumerate(group["take_row"][()].tolist())}
        return homes

    def _response(self, row: int) -> Floats:
        hdf.require_open(self._opened)
        if row in self._homes:
            dataset, at = self._homes[row]
            return np.asarray(dataset[at])
        take = self.takes[row]
        if self._last_read[0] != take["take"]:  # Overlapped speakers share a take.
            self._last_read = int(take["take"]), self._part(int(take["take"]), "responses")
        return np.asarray(self._last_read[1][take["slot"]])

    def _journal_rows(self, number: int, dtype: np.dtype[Any]) -> bytes:
        part = self._part(number, "rows")
        if part.dtype != dtype:  # An older journal lacks the optional columns.
            older, part = part, self.header.new_rows(part)
            part[list(older.dtype.names)] = older
        return bytes(part.tobytes())

    def _part(self, number: int, name: str) -> Any:
        try:
            return self._journal.part(number, name)
        except FileNotFoundError:
            raise self._finished() from None

    def _finished(self) -> HrirError:
        return HrirError(f"The run that wrote {self.path} ended while it was read. Try again.")


SeenRows = dict[tuple[str, int, tuple[int, int]], bytes]
"""The rows of journal takes, by the file's id, the take's number and its `Journal.stamp`."""


class RememberingStore(Store):
    """Reads a take's rows from the journal only if they have changed since an earlier opening."""

    def __init__(self, path: Path, seen: SeenRows) -> None:
        super().__init__(path)
        self._seen = seen

    def _journal_rows(self, number: int, dtype: np.dtype[Any]) -> bytes:
        try:
            key = self.header.id, number, self._journal.stamp(number)
        except FileNotFoundError:
            raise self._finished() from None
        if key not in self._seen:
            self._seen[key] = super()._journal_rows(number, dtype)
        return self._seen[key]


def lazy_recording(store: Store, take: int) -> Any:
    """`Store.recording`, but read only where it is sliced: a turn's lasts for minutes."""
    if store._waiting and take >= store._waiting[0]:
        return store._part(take, "recording")
    return store._file.get(f"recordings/{take}")
