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
