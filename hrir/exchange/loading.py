"""Opening a set of responses from an HDF5, SOFA or sound file."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hrir.diagnosis.record import examined
from hrir.errors import InputError
from hrir.files import PathLike, hdf5_for_reading, require_file
from hrir.geometry.frames import POINT
from hrir.sets.head_or_room import kind_by_length
from hrir.sets.response_set import Receiver, ResponseSet, read_from
from hrir.sofa.reading import read_sofa

if TYPE_CHECKING:
    from hrir.store.reader import Store

_SOUND_SUFFIXES = (".wav", ".flac", ".aif", ".aiff")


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
) -> Iterator[tuple[ResponseSet, "Store | None"]]:
    """Yield a file's set, which may be empty or partial, and its store (None for a SOFA file)."""
    if not is_sofa(path):
        from hrir.store.reader import Store

        with Store(path) as store:
            yield store.responses(name), store
    elif name is None:
        yield _with_doubts(read_sofa(path), path), None
    else:
        raise InputError(f"{path} is a SOFA file, which has no named sets. Leave out {name!r}.")


def _with_doubts(data: ResponseSet, path: PathLike) -> ResponseSet:
    """A set whose file records doubts gets them as findings, with whatever else its sound shows."""
    if not (doubts := data.inherited.doubts):
        return data
    found = [each for each in examined(data) if each.kind not in {old.kind for old in doubts}]
    return read_from(replace(data, findings=(*doubts, *found)), path)


@contextmanager
def open_responses(path: PathLike, name: str | None = None) -> Iterator[ResponseSet]:
    """Open a set as `open_set` does, or a sound file as one response at an unknown position.

    Two channels are taken as ears, and anything over 0.1 s as containing a room.
    """
    if Path(path).suffix.lower() not in _SOUND_SUFFIXES:
        with open_set(path, name) as data:
            yield data
        return
    if name is not None:
        raise InputError(f"{path} is a sound file, which has no named sets. Leave out {name!r}.")
    from hrir.audio.files import read_sound

    samples, rate_hz = read_sound(path)
    yield ResponseSet(
        responses=samples[None],
        sample_rate_hz=rate_hz,
        points=np.zeros(1, POINT),
        receivers=tuple(Receiver(str(n + 1), (0, 0, 0)) for n in range(len(samples))),
        kind=kind_by_length(len(samples), samples.shape[1] / rate_hz),
    )


def open_reference(
    reference: PathLike | ResponseSet | None,
) -> AbstractContextManager[ResponseSet | None]:
    """Open a free-field reference's unprocessed set. A set or None is passed through."""
    from hrir.store.records import MEASURED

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
        with hdf5_for_reading(path) as file:
            return "format_version" not in file.attrs and "Conventions" in file.attrs
    except OSError:
        return path.suffix.lower() == ".sofa"
