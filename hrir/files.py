"""Writing a file so that it is either whole or not there."""

import errno
import os
import re
import secrets
import stat
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from hrir.errors import FileInUseError, InputError, NoSpaceError
from hrir.system import WINDOWS, sync, sync_folder

PathLike: TypeAlias = str | os.PathLike[str]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_ANY_WRITE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_NO_SPACE = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "your disk quota is used up",
    errno.EFBIG: "it is larger than a file on this disk may be",
}
_PROBE_BYTES = 1 << 20
_RENAME_WAITS_S = (0.01, 0.03, 0.1, 0.3, 1, 3) if WINDOWS else ()


def require_file(path: PathLike) -> Path:
    path = Path(path)
    if not path.is_file():
        state = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {state}. Give the path of an existing file.")
    return path


def check_export(path: PathLike, force: bool, *sources: PathLike) -> Path:
    """Like `check_output`, but not even `force` lets the output replace a measurement file."""
    if Path(path).is_file() and not _is_input(Path(path), sources) and _is_measurement(Path(path)):
        raise InputError(
            f"{path} holds a measurement, which no other kind of file may replace. "
            "Choose another name."
        )
    return check_output(path, force, *sources)


def check_output(path: PathLike, force: bool, *sources: PathLike) -> Path:
    """Refuse an output that cannot be written, exists without `force`, or is one of `sources`."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"The output {path} is a folder. Give a file name.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")
    if path.exists():
        if _is_input(path, sources):
            raise InputError(f"The output {path} is also an input. Choose another name.")
        require_writable(path)
        if not force:
            raise InputError(f"{path} exists. Choose another name, or replace it with --force.")
    return path


def require_writable(path: Path) -> None:
    """Refuse a read-only file. Renaming over it would succeed, and so would root."""
    if path.exists() and not (path.stat().st_mode & _ANY_WRITE and os.access(path, os.W_OK)):
        raise InputError(f"{path} is read-only. Make it writable, or work on a copy.")


def _is_input(path: Path, sources: Collection[PathLike]) -> bool:
    return any(Path(source).exists() and path.samefile(source) for source in sources)


def _is_measurement(path: Path) -> bool:
    """Whether a file is one of our HDF5 files, or may be a damaged one."""
    with path.open("rb") as file:
        if file.read(len(_HDF5)) != _HDF5:
            return False
    try:
        with hdf5_for_reading(path) as file:
            return str(file.attrs.get("format")) == "hrir"
    except (OSError, KeyError, RuntimeError):
        return path.suffix.lower() != ".sofa"


def refuse_suffix(path: PathLike, suffixes: Collection[str], advice: str) -> None:
    """Refuse an output whose name promises another kind of file than it would be."""
    if (suffix := Path(path).suffix.lower()) in suffixes:
        raise InputError(f"{path} would not be a {suffix} file. {advice}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes `path`'s name once the block has ended well.

    A file that is replaced passes on its mode and owner. A read-only one is refused. Lack of room
    raises `NoSpaceError`, whatever the library that wrote has made of it.
    """
    named, path = path, path.resolve()
    require_writable(path)
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        if path.exists():
            temporary.touch(0o600)  # A private file's new content is private from the start.
        yield temporary
        copy_permissions(path, temporary)
        with temporary.open("rb+") as file:
            sync(file.fileno())
        when_free(path, lambda: temporary.replace(path))
        sync_folder(path.parent)
    except (NoSpaceError, FileInUseError):
        raise
    except (OSError, RuntimeError) as error:
        if full := lack_of_space(error, named) or _try_to_extend(temporary, named):
            raise full from error
        raise
    finally:
        temporary.unlink(missing_ok=True)


def when_free(path: Path, change: Callable[[], object]) -> None:
    """Call `change`, which replaces, renames or deletes `path`, once the system allows it.

    Windows refuses while another program has the file open. `hrir watch` or a virus scanner lets
    go in a moment, and is waited for. A renderer or an editor does not: `FileInUseError`.
    """
    for wait_s in _RENAME_WAITS_S:
        with suppress(PermissionError):
            change()
            return
        time.sleep(wait_s)
    try:
        change()
    except PermissionError as error:
        if not _RENAME_WAITS_S:
            raise
        cause = f"another program seems to have {path.name} open"
        raise FileInUseError(error.errno, cause, str(path)) from error


def hdf5_for_reading(path: Path) -> Any:
    """An ``h5py.File`` for reading, even if this process or another has the file open already.

    Files are only ever replaced whole, so locks add nothing, and they fail on some shares. But
    within one process, HDF5 opens a file again only with the lock settings that it first had.
    """
    import h5py

    *settings, last = (False, None, True, "best-effort")
    for locking in settings:
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if "already open for write" in str(error):
                raise InputError(
                    f"Another program has {path} open for writing. Close it there. If that "
                    "program has crashed, run `h5clear -s` on the file."
                ) from None
            if "locking" not in str(error) or "don't match" not in str(error):
                raise
    return h5py.File(path, "r", locking=last)


def hdf5_for_writing(path: Path, new: bool = True) -> Any:
    """An unlocked ``h5py.File`` that holds no samples back, so that a full disk fails the write.

    A dataset that HDF5 cannot flush as it closes is left half freed, and crashes the process.
    """
    import h5py

    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_sieve_buf_size(0)
    access.set_cache(0, 0, 0, 0.75)
    access.set_file_locking(False, False)
    access.set_libver_bounds(h5py.h5f.LIBVER_EARLIEST, h5py.h5f.LIBVER_LATEST)
    if not new:
        return h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDWR, fapl=access))
    creation = h5py.h5p.create(h5py.h5p.FILE_CREATE)
    creation.set_obj_track_times(False)
    return h5py.File(h5py.h5f.create(os.fsencode(path), fcpl=creation, fapl=access))


def lack_of_space(error: BaseException, what: object) -> NoSpaceError | None:
    """The error to raise in its place, if `error` says that there was no room for `what`."""
    number = getattr(error, "errno", None) or 0
    if not (cause := _NO_SPACE.get(number)):
        return None
    # A file in a folder that is being replaced goes by the folder's own name.
    name = re.sub(r"(?<![^/\\])\.([^/\\]+)\.[0-9a-f]{8}\.tmp", r"\1", str(what))
    return NoSpaceError(number, f"{cause} ({os.strerror(number)})", name)


def _try_to_extend(temporary: Path, named: Path) -> NoSpaceError | None:
    """Detect a full disk by appending to the file.

    netCDF reports a full disk as a permission error, and libsndfile as a generic one.
    """
    try:
        with temporary.open("ab") as file:
            file.write(os.urandom(_PROBE_BYTES))  # Zeros take no room on a disk that compresses.
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return lack_of_space(error, named)
    return None


def copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode, group and owner of `old`, as far as the system allows."""
    with suppress(OSError):
        was = old.stat()
        if hasattr(os, "chown"):
            for owner in (was.st_uid, -1):
                with suppress(OSError):
                    os.chown(new, owner, was.st_gid)
        new.chmod(stat.S_IMODE(was.st_mode))
