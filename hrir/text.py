"""The one place where users' text files are read."""

from hrir.errors import InputError
from hrir.files import PathLike, require_file


def read_text(path: PathLike) -> str:
    try:
        return require_file(path).read_text("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
