"""Searching a folder tree. The files are the database: there is no index to go stale."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import date
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from hrir.errors import HrirError, InputError, warn
from hrir.files import PathLike
from hrir.kinds import KINDS
from hrir.sets.findings import doubts
from hrir.store import hdf, run_findings
from hrir.store.journal import Journal
from hrir.store.reader import Store
from hrir.store.writer import is_being_written
from hrir.system import quoted
from hrir.text import dates
from hrir.text.metadata import spellings, value_of

SUFFIXES = (".h5", ".hdf5", ".hdf")


@dataclass(frozen=True)
class Entry:
    """One campaign's file, counted in positions."""

    path: Path
    subject: str | None
    kind: str
    date: str
    """YYYY-MM-DD: the metadata's ``date``, or else the day in UTC on which the file was made.
    Only the year or month, if the metadata says no more."""
    sample_rate_hz: float
    state: str
    """``complete``; ``flagged`` if all was tried but some stayed bad; ``doubted`` if a finding is a
    doubt; ``partial``; ``running``."""
    planned: int
    measured: int
    flagged: int
    missing: int
    title: str
    metadata: Mapping[str, Any]
    findings: str = ""
    """The kinds of the findings on record for the newest set, with commas between."""


COLUMNS = tuple(field.name for field in fields(Entry) if field.name != "metadata")


def find(
    folder: PathLike,
    *,
    subject: str | None = None,
    kind: str | None = None,
    since: str | date | None = None,
    until: str | date | None = None,
    sample_rate_hz: float | None = None,
    where: Mapping[str, Any] | None = None,
) -> list[Entry]:
    """Search a folder tree for campaign files.

    Files that end in .h5, .hdf5 or .hdf are looked at, unless they or their folders are hidden. A
    damaged one is named in a warning and skipped. Text matches whole and in any case, with ``*``
    and ``?`` as wildcards.

    Parameters
    ----------
    folder
        The top of the tree.
    subject
        The metadata's ``subject``.
    kind
        ``hrir``, ``reference``, ``brir`` or ``room``.
    since, until
        A date, or a year, month or day such as ``"2025-03"``. Both ends are included. A file
        whose own date is unclear is named in a warning, and passes if any reading of it does.
    sample_rate_hz
        The rate of the measurement.
    where
        Values that metadata keys, or fields of the result, must have.

    Returns
    -------
    list of Entry
        The files that pass every filter, sorted by path. Each has ``path``, ``subject``, ``kind``,
        ``date``, ``sample_rate_hz``, ``state``, ``title``, ``metadata`` and `Store.counts` as
        fields.

    Raises
    ------
    InputError
        If `folder` is no folder, the kind is unknown, or the dates are malformed or swapped.
    """
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder that holds the files.")
    if kind is not None and not any(_matches(each, kind) for each in KINDS):
        raise InputError(f"There is no kind {kind!r}. Choose from {', '.join(KINDS)}.")
    first, last = _period("since", since), _period("until", until)
    if first[: len(last)] > last[: len(first)]:
        raise InputError(f"since ({first}) is later than until ({last}). Swap them.")
    named = {"subject": subject, "kind": kind, "sample_rate_hz": sample_rate_hz}
    wanted = [(key, value) for key, value in named.items() if value is not None]
    for key, value in (where or {}).items():
        days = dates.readings(value) if key.casefold() == "date" else []
        wanted.append((key.casefold(), f"{dates.read_period(key, value)}*" if days else value))

    found, known = [], set[str]()
    for entry in _entries(folder):
        facts = _facts(entry)
        known.update(facts)
        passes = all(_matches(facts.get(key), value) for key, value in wanted)
        if passes and _in_time(entry, first, last):
            found.append(entry)
    if known and (unknown := sorted({key for key, _ in wanted} - known)):
        keys = sorted(key for key in known if not key.startswith("metadata."))
        warn(f"No file has the key {', '.join(unknown)}. The keys are {', '.join(keys)}.")
    return found


def _in_time(entry: Entry, first: str, last: str) -> bool:
    if not first and not last:
        return True
    given = value_of(entry.metadata, "date")
    days = [entry.date] if given in (None, "") else dates.readings(given)
    if len(days) != 1:
        taken = f"may be {' or '.join(days)}" if days else "cannot be read, so it passes any filter"
        warn(
            f"The date of {entry.path}, {given!r:.60}, {taken}. Correct it with "
            f"`hrir label {quoted(entry.path)} date=YYYY-MM-DD`."
        )
    return not days or any(first[: len(day)] <= day and day[: len(last)] <= last for day in days)


def _entries(folder: Path) -> Iterator[Entry]:
    for path in sorted(_candidates(folder)):
        try:
            yield _entry(path)
        except hdf.ForeignFileError:
            continue
        except (HrirError, KeyError, OSError, RuntimeError, TypeError, ValueError) as error:
            cause = error if isinstance(error, HrirError) else f"It is damaged ({error})."
            warn(f"Skipped {path}. {cause}".replace(f"{path}. {path} ", f"{path}. It ", 1))


def _candidates(folder: Path) -> Iterator[Path]:
    def unreadable(error: OSError) -> None:
        warn(f"Skipped {error.filename}. {error.strerror}.")

    for parent, folders, names in os.walk(folder, onerror=unreadable):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for name in names:
            if name.lower().endswith(SUFFIXES) and not name.startswith("."):
                yield Path(parent, name)


def _entry(path: Path) -> Entry:
    # A `Store` also reads the plan and the excitation, which only a journal makes necessary.
    with hdf.open_file(path) as file:
        attrs = file.attrs
        kind, created, rate = attrs["kind"], attrs["created"], float(attrs["sample_rate_hz"])
        title, metadata = attrs["title"], dict(json.loads(attrs["metadata"]))
        counts = hdf.read_counts(file)
        newest = max(file["sets"].values(), key=lambda group: group.attrs["order"])
        findings = hdf.read_findings(newest) or ()
        of_runs = run_findings.recorded(json.loads(file["campaign/runs"][()]))
    running = False
    if of_runs or Journal.beside(path).folder.exists():
        running = Journal.beside(path).folder.exists() and is_being_written(path)
        with Store(path) as store:
            title, metadata, counts = store.header.title, dict(store.header.metadata), store.counts
            findings = store.responses().findings or ()
    state = "partial" if counts["missing"] else "flagged" if counts["flagged"] else "complete"
    if state == "complete" and doubts(findings):
        state = "doubted"
    days, subject = dates.readings(value_of(metadata, "date")), value_of(metadata, "subject")
    return Entry(
        path=path,
        subject=None if subject is None else str(subject),
        kind=kind,
        date=days[0] if len(days) == 1 else created[:10],
        sample_rate_hz=rate,
        state="running" if running else state,
        title=title,
        metadata=metadata,
        findings=", ".join(dict.fromkeys(finding.kind for finding in findings)),
        **counts,
    )


def _facts(entry: Entry) -> dict[str, Any]:
    """The values that filters match. ``metadata.state`` reaches a key that a field's name hides."""
    own = {
        key.casefold(): [entry.metadata[each] for each in spellings(key, entry.metadata)]
        for key in entry.metadata
    }
    prefixed = {f"metadata.{key}": value for key, value in own.items()}
    columns = {key: getattr(entry, key) for key in COLUMNS}
    return {"simulated": False} | own | prefixed | columns | {"subject": own.get("subject")}


def _matches(value: Any, wanted: Any) -> bool:
    if value is None:
        return False
    if isinstance(value, list):
        return any(_matches(item, wanted) for item in value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        with suppress(TypeError, ValueError):
            return value == float(wanted)
    # Brackets are common in titles, so they stand for themselves.
    return fnmatchcase(str(value).casefold(), str(wanted).casefold().replace("[", "[[]"))


def _period(name: str, value: str | date | None) -> str:
    """The start of an ISO date; empty for no limit."""
    return "" if value is None else dates.read_period(name, value)
