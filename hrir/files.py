"""Writing a file so that it is either whole or not there."""

import os
import secrets
import stat
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from hrir.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_ANY_WRITE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def require_file(path: PathLike) -> Path:
    path = Path(path)
    if not path.is_file():
        state = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {state}. Give the path of an existing file.")
    return path


def check_export(path: PathLike, force: bool, *sources: PathLike) -> Path:
    """`check_output` for any file but a measurement: not even `force` lets it replace one."""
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
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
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

    A file that is replaced passes on its mode and owner. A read-only one is refused.
    """
    path = path.resolve()
    require_writable(path)
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        if path.exists():
            temporary.touch(0o600)  # A private file's new content is private from the start.
        yield temporary
        copy_permissions(path, temporary)
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
        sync_folder(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


def copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode, group and owner of `old`, as far as the system allows."""
    with suppress(OSError):
        was = old.stat()
        if hasattr(os, "chown"):
            for owner in (was.st_uid, -1):
                with suppress(OSError):
                    os.chown(new, owner, was.st_gid)
        new.chmod(stat.S_IMODE(was.st_mode))


def sync_folder(folder: Path) -> None:
    """Make a rename last through a power cut, on systems that can open a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
