"""The one place where users' text files are read."""

import codecs
import re
from contextlib import suppress

from hrir import limits
from hrir.errors import InputError, warn
from hrir.files import PathLike, require_file

_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it goes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BINARY = {
    b"PK\x03\x04": "a spreadsheet or archive (.xlsx, .ods, .docx or .zip)",
    b"\xd0\xcf\x11\xe0": "an Office file (.xls or .doc)",
    b"\x89HDF": "an HDF5 or SOFA file",
    b"%PDF-": "a PDF file",
    b"{\\rtf": "an RTF document",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"\x93NUMPY": "a NumPy file",
    b"\x1f\x8b": "a gzip archive",
    b"RIFF": "a WAV file",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_FENCED = re.compile(r"(\s*+)```[\w ]*+(\n.*\n)```\s*", re.DOTALL)
"""A file that was copied from Markdown together with the lines around it."""
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\uff0d", "-")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | {chr(0xFEE0 + ord(sign)): sign for sign in "0123456789.+"}  # In their full-width forms.
    | dict.fromkeys("\u00ba\u02da", "°")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
)
_SAVE = "Save it as plain text in UTF-8 (from a spreadsheet: CSV UTF-8)."


def read_text(path: PathLike) -> str:
    """A file's text, with no byte-order mark and with every line ending in a line feed.

    Reads UTF-8, UTF-16 and UTF-32. Other text is taken as Windows-1252, with a warning if that
    guess decides more than a degree sign, a dash or a space.
    """
    try:
        file = require_file(path)
        if (size := file.stat().st_size) > limits.TEXT_BYTES:
            raise InputError(
                f"{path} has {size:,} bytes; the limit for a text file is "
                f"{limits.TEXT_BYTES:,}. Check that it is the right file."
            )
        data = file.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check its name and permissions, and close "
            "any program that has it open."
        ) from None
    for start, kind in _BINARY.items():
        if data.startswith(start):
            mistaken = start in (b"\x89HDF", b"RIFF")
            advice = "Check the name, and the arguments' order." if mistaken else _SAVE
            raise InputError(f"{path} is {kind}, not text. {advice}")
    text = _decode(data, path).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return fenced[1] + fenced[2] if (fenced := _FENCED.fullmatch(text)) else text


def plain(text: str) -> str:
    """`text` with the usual digits, minus, space and degree sign in place of their look-alikes."""
    return text.translate(_PLAIN)


def _decode(data: bytes, path: PathLike) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding, guessed = marked or _unmarked(data[:4096]), False
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(
                f"{path} is marked as {marked.upper()}, but byte {error.start + 1} is not. {_SAVE}"
            ) from None
        text, guessed = data.decode("cp1252", "replace"), True
    text = text.rstrip("\x1a")  # The end-of-file mark of DOS.
    if _CONTROL.search(text):
        raise InputError(f"{path} holds binary data, not text. {_SAVE}")
    # DOS's degree sign comes out as ø.
    if guessed and (found := re.search(r"(?!ø[])])[^\x00-\x7f°\xa0\u2013]", text)):
        number = len(text[: found.end()].splitlines())
        warn(
            f"{path} is not UTF-8, so it was read as Windows-1252, which gives {found[0]!r} in "
            f"line {number}. If that is wrong, save the file as UTF-8."
        )
    return text


def _unmarked(start: bytes) -> str:
    """The Unicode encoding in which the start is mostly ASCII, as tables and TOML are."""
    if b"\0" in start:
        for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
            with suppress(UnicodeDecodeError):
                text = codecs.getincrementaldecoder(name)().decode(start)
                if 2 * sum(map(str.isascii, text)) > len(text):
                    return name
    return "utf-8"
