"""Changing a campaign's file: one writer at a time, and never in place."""

import glob
import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from filelock import FileLock, Timeout

from hrir.arrays import Floats, Ints, Table
from hrir.errors import HrirError, InputError
from hrir.files import (
    PathLike,
    check_output,
    hdf5_for_writing,
    refuse_suffix,
    replacing,
    require_writable,
)
from hrir.sets.response_set import ResponseSet
from hrir.store import hdf
from hrir.store.journal import Journal
from hrir.store.reader import Store, lazy_recording
from hrir.store.records import MEASURED, Header, progress_of

SPARE_BYTES = 1 << 20
"""Added to every estimate of disk space, for HDF5's own structures."""
COPIED_FRAMES = 1 << 20
PROBE_S = 0.1
"""How long a writer waits, since `is_being_written` holds a free lock for a moment."""


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the file's write lock. The system frees the lock of a process that dies."""
    target = path.resolve()
    require_writable(path)
    lock = FileLock(_lock_file(path), timeout=PROBE_S)
    try:
        lock.acquire()
        # A writer that ends removes the lock file; a lock on the removed one guards nothing.
        while not Path(lock.lock_file).exists():
            lock.release()
            lock.acquire()
    except Timeout:
        raise HrirError(
            f"Another process is already writing {path}. Wait for it to end, or stop it."
        ) from None
    try:
        for leftover in target.parent.glob(f".{glob.escape(target.name)}.????????.tmp"):
            with suppress(PermissionError):  # On Windows, another program may have it open.
                leftover.unlink()
        yield
    finally:
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


@contextmanager
def creating(output: PathLike, force: bool, *inputs: PathLike) -> Iterator[Path]:
    """Hold the lock of a file that is about to be made from `inputs`, if its name may be used."""
    path = check_output(output, force, *inputs)
    check_name(path)
    with locked(path):
        check_output(path, force, *inputs)  # Another writer may have ended meanwhile.
        check_journal(path)
        yield path


def is_being_written(path: Path) -> bool:
    """Whether a living process holds the file's lock. False where that cannot be told."""
    if _lock_file(path).exists():
        try:
            with FileLock(_lock_file(path), timeout=0):
                pass
        except OSError as error:
            return isinstance(error, Timeout)
    return False


def _lock_file(path: Path) -> Path:
    target = path.resolve()
    return target.with_name(f".{target.name}.lock")


def require_space(path: Path, size_bytes: int, purpose: str) -> None:
    free = shutil.disk_usage(path.resolve().parent).free
    if free < size_bytes + SPARE_BYTES:
        raise HrirError(
            f"{purpose} needs {(size_bytes + SPARE_BYTES) / 1e6:,.0f} MB of disk space beside "
            f"{path}, but {free / 1e6:,.0f} MB are free. Make room, then run the same command."
        )


def check_name(path: PathLike) -> None:
    advice = "End its name in .h5; `hrir export` then makes SOFA or WAV files from it."
    refuse_suffix(path, (".sofa", ".wav", ".toml", ".html"), advice)


def check_journal(path: Path) -> None:
    """Refuse to go on over takes that belong to a file which is no longer there."""
    journal = Journal.beside(path)
    if journal.numbers():
        if path.exists():
            with hdf.open_file(path) as file:
                if file.attrs["id"] == journal.owner():
                    return
        raise InputError(
            f"{journal.folder} holds {len(journal.numbers())} takes of a file that was moved or "
            "deleted. Put that file back, or move or delete the folder."
        )


def create(path: Path, header: Header, data: ResponseSet) -> None:
    """Write a file with no takes, whose measured set is `data`, over whatever is there."""
    with new_file(path) as file:
        _write_measurement(file, header, header.new_rows(header.points[:0]), 0)
        empty = np.zeros(0, int)
        group = hdf.write_set(file, replace(data, name=MEASURED), 0)
        group["take_row"] = empty
        if not header.settings:  # The doubts are among the set's findings.
            history = replace(data.inherited, doubts=())
            group["history"] = json.dumps(history.plain(data.points, data.kind))
        _write_aside(file, data.subset(empty), empty)
    Journal.beside(path).remove()


def absorb_journal(path: Path) -> None:
    """Rebuild the file with its journal's takes in it, then remove the journal."""
    journal = Journal.beside(path)
    check_journal(path)
    if journal.owner() is not None:
        require_space(path, path.stat().st_size + journal.size_bytes(), "Closing the file")
        with new_file(path) as file, Store(path) as old, hdf.open_file(path) as stored:
            names = old.set_names
            order = names.index(MEASURED)
            recording = partial(lazy_recording, old)
            write_all(file, old.header, old.takes, old.take_responses, recording, order)
            for order, name in enumerate(names):
                if name != MEASURED:
                    stored.copy(f"sets/{name}", file["sets"])
                    file[f"sets/{name}"].attrs["order"] = order
    journal.remove()


def write_all(
    file: h5py.File,
    header: Header,
    takes: Table,
    responses: Callable[[Ints], ResponseSet],
    recording: Callable[[int], Floats | None],
    order: int = 0,
) -> None:
    """Write a whole measurement, fetching responses by row and recordings by take number."""
    progress = progress_of(header, takes)
    good = progress.good_rows
    _write_measurement(file, header, takes, int((progress.flagged >= 0).sum()))
    hdf.write_set(file, responses(good), order)["take_row"] = good
    aside = np.setdiff1d(np.arange(len(takes)), good)
    _write_aside(file, responses(aside), aside)
    for number in np.unique(takes["take"]).tolist():
        if (samples := recording(number)) is not None:
            dataset = file.create_dataset(f"recordings/{number}", samples.shape, samples.dtype)
            for at in range(0, samples.shape[-1], COPIED_FRAMES):
                dataset[:, at : at + COPIED_FRAMES] = samples[:, at : at + COPIED_FRAMES]


@contextmanager
def editing(path: Path, added_bytes: int = 0) -> Iterator[h5py.File]:
    """A copy of the file to change, which then takes its place. The caller holds the lock."""
    require_space(path, path.stat().st_size + added_bytes, "Changing the file")
    with replacing(path) as temporary:
        shutil.copyfile(path, temporary)
        with hdf5_for_writing(temporary, new=False) as file:
            yield file


@contextmanager
def new_file(path: Path) -> Iterator[h5py.File]:
    with replacing(path) as temporary, hdf5_for_writing(temporary) as file:
        # HDF5 would otherwise keep the headers of thousands of recordings in memory.
        cache = file.id.get_mdc_config()
        cache.set_initial_size, cache.min_size = True, 1 << 16
        cache.initial_size = cache.max_size = 1 << 19
        file.id.set_mdc_config(cache)
        yield file


def _write_measurement(file: h5py.File, header: Header, takes: Table, flagged: int) -> None:
    hdf.write_header(file, header)
    hdf.write_takes(file, takes)
    file.attrs["flagged"] = flagged
    file.create_group("recordings")


def _write_aside(file: h5py.File, data: ResponseSet, rows: Ints) -> None:
    group = file.create_group("set_aside")
    group["take_row"] = rows
    hdf.write_rows(group, "responses", data)
