"""Opening a set of responses, whether it is in one of our files or in a SOFA file."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace

import h5py

from hrir.errors import InputError
from hrir.files import PathLike, require_file
from hrir.sets.response_set import ResponseSet
from hrir.sofa.reading import read_sofa
from hrir.store.reader import Store
from hrir.store.records import MEASURED


@contextmanager
def open_set(path: PathLike, name: str | None = None) -> Iterator[ResponseSet]:
    """Open the responses of an HDF5 or SOFA file, for use in a ``with`` block.

    An HDF5 file's samples are read only when asked for. A partial set gives an `HrirWarning`.

    Parameters
    ----------
    path
        The file. Its content decides how it is read, not its suffix.
    name
        The set in an HDF5 file. By default the newest.

    Yields
    ------
    ResponseSet
        Readable until the block ends.

    Raises
    ------
    InputError
        If the file is missing or damaged, has no such set, or holds no good take.
    """
    with open_file(path, name) as (data, store):
        if store is not None:
            if not len(data):
                raise InputError(f"{path} holds no good take yet. Run `hrir measure` first.")
            store.warn_if_incomplete(name)
        yield data


@contextmanager
def open_file(
    path: PathLike, name: str | None = None
) -> Iterator[tuple[ResponseSet, Store | None]]:
    """Yield a file's set, which may be empty or partial, and its store (None for a SOFA file)."""
    if not is_sofa(path):
        with Store(path) as store:
            yield store.responses(name), store
    elif name is None:
        yield read_sofa(path), None
    else:
        raise InputError(f"{path} is a SOFA file, which has no named sets. Leave out {name!r}.")


def open_reference(
    reference: PathLike | ResponseSet | None,
) -> AbstractContextManager[ResponseSet | None]:
    """Open a free-field reference's unprocessed set. A set or None is passed through."""
    if reference is None or isinstance(reference, ResponseSet):
        return nullcontext(reference)
    return open_set(reference, None if is_sofa(reference) else MEASURED)


def load_set(path: PathLike, name: str | None = None) -> ResponseSet:
    """Read the responses of an HDF5 or SOFA file into memory.

    Parameters
    ----------
    path, name
        As in `open_set`.

    Returns
    -------
    ResponseSet
        Whose `responses` is a (positions, receivers, samples) array.

    Raises
    ------
    InputError
        As in `open_set`.

    Examples
    --------
    >>> omni = hrir.Receiver("omni", (0, 0, 0))
    >>> points = hrir.make_points([(90, 0, 1)])
    >>> data = hrir.ResponseSet(np.eye(1, 64)[:, None], 48000, points, (omni,), kind="room")
    >>> _ = hrir.export_sofa(data, "room.sofa")
    >>> hrir.load_set("room.sofa").responses.shape
    (1, 1, 64)
    """
    with open_set(path, name) as data:
        return replace(data, responses=data.responses[:])


def is_sofa(path: PathLike) -> bool:
    """Whether the file's attributes are SOFA's. The suffix decides only for an unreadable file."""
    path = require_file(path)
    try:
        with h5py.File(path, "r", locking=False) as file:
            return "format_version" not in file.attrs and "Conventions" in file.attrs
    except OSError:
        return path.suffix.lower() == ".sofa"
