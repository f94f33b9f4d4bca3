"""Opening a set of responses, whether it is in one of our files or in a SOFA file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import h5py

from hrir.errors import InputError
from hrir.files import PathLike, require_file
from hrir.sets.response_set import ResponseSet
from hrir.sofa.reading import read_sofa
from hrir.store.reader import Store


@contextmanager
def open_set(path: PathLike, name: str | None = None) -> Iterator[ResponseSet]:
    """The named or newest set, with a warning if it is partial. Content decides, not the suffix."""
    if is_sofa(path):
        if name is not None:
            raise InputError(f"{path} is a SOFA file, which has no named sets. Leave out {name!r}.")
        yield read_sofa(path)
        return
    with Store(path) as store:
        data = store.responses(name)
        if not len(data):
            raise InputError(f"{path} holds no good take yet. Run `hrir measure` first.")
        store.warn_if_incomplete(name)
        yield data


def load_set(path: PathLike, name: str | None = None) -> ResponseSet:
    """Like `open_set`, with the responses read into memory."""
    with open_set(path, name) as data:
        return replace(data, responses=data.responses[:])


def is_sofa(path: PathLike) -> bool:
    path = require_file(path)
    try:
        with h5py.File(path, "r", locking=False) as file:
            return "format_version" not in file.attrs and "Conventions" in file.attrs
    except OSError:
        return path.suffix.lower() == ".sofa"
