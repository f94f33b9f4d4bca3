"""Writing a file so that it is either whole or not there."""

import os
import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from hrir.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def require_file(path: PathLike) -> Path:
    path = Path(path)
    if not path.is_file():
        state = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {state}. Give the path of an existing file.")
    return path


def check_output(path: PathLike, force: bool, *sources: PathLike) -> Path:
    """Refuse an output that cannot be written, exists without `force`, or is one of `sources`."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"The output {path} is a folder. Give a file name.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")
    if path.exists():
        if any(Path(source).exists() and path.samefile(source) for source in sources):
            raise InputError(f"The output {path} is also an input. Choose another name.")
        if not force:
            raise InputError(f"{path} exists. Choose another name, or replace it with --force.")
    return path


def refuse_suffix(path: PathLike, suffixes: Collection[str], advice: str) -> None:
    """Refuse an output whose name promises another kind of file than it would be."""
    if (suffix := Path(path).suffix.lower()) in suffixes:
        raise InputError(f"{path} would not be a {suffix} file. {advice}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes `path`'s name once the block has ended well."""
    path = path.resolve()
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
        sync_folder(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Make a rename last through a power cut, on systems that can open a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
