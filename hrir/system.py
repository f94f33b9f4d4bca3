"""What differs between Linux, macOS and Windows: shells, disks, consoles and sleep.

The `rigs` package stands alone, so it keeps its own few differences.
"""

import errno
import glob
import io
import os
import re
import secrets
import select
import shlex
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeAlias

Shell: TypeAlias = Literal["posix", "cmd", "powershell"]

WINDOWS = sys.platform == "win32"
MACOS = sys.platform == "darwin"

CLOSING_S = 10
"""How long Windows is asked to wait for a clean-up. For a closed console it grants only 5 s."""

_F_FULLFSYNC = 51
_O_OBTAIN_DIR = 0x2000  # The flag with which Windows' C runtime opens a folder.
_CLOSING_EVENTS = (2, 5, 6)  # CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT.
_WM_ENDSESSION = 0x16
_GWLP_WNDPROC = -4

_closing_callbacks: list[Callable[[], object]] = []


def users_shell() -> Shell:
    """The likely shell. On Windows, Git Bash sets MSYSTEM, and cmd.exe sets PROMPT."""
    if not WINDOWS or "MSYSTEM" in os.environ:
        return "posix"
    return "cmd" if "PROMPT" in os.environ else "powershell"


def quoted(word: str | Path, shell: Shell | None = None) -> str:
    """`word` as one argument of a suggested command. A `Path` is never taken for an option.

    On Windows, double quotes suit cmd.exe and PowerShell alike. So a wrong guess at the shell
    matters only for the few characters that one of them interprets between double quotes.
    """
    text = f"./{word}" if isinstance(word, Path) and str(word).startswith("-") else str(word)
    shell = shell or users_shell()
    if shell == "posix":
        return shlex.quote(text)
    if re.fullmatch(r"[\w./\\:=+-]+", text):
        return text
    if shell == "powershell" and re.search('[$`"“”„]', text):
        return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", text) + "'"
    # A program reads backslashes before a double quote as escapes, unless they are doubled.
    text = re.sub(r'(\\+)(?="|$)', r"\1\1", text).replace('"', '""')
    if shell == "cmd" and text.count("%") > 1:  # Or two would enclose a variable's name.
        text = re.sub(r"(\\*)%", r'\1\1"%"', text)
    return f'"{text}"'


def command_line() -> list[str]:
    """The program's arguments, with the wildcards and ``~`` that Windows' shells leave to it.

    Only ``*`` and ``?``, which no name there can hold, are wildcards. Typer would also expand
    brackets and variables, and so take ``head[1].h5`` for ``head1.h5``.
    """
    if not WINDOWS:
        return sys.argv[1:]
    words = []
    for word in sys.argv[1:]:
        if re.match(r"~($|[/\\])", word):
            word = f"{Path.home()}{word[1:]}"
        pattern = word.replace("[", "[[]") if re.search("[*?]", word) else ""
        words += sorted(glob.glob(pattern, recursive=True)) or [word]  # noqa: PTH207
    return words


def tolerate_any_text() -> None:
    """Let standard output and error take any text.

    On Windows, redirected output would be in the ANSI code page, which lacks most letters; it
    becomes UTF-8. Where the user has chosen an encoding, what that lacks becomes a question mark.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            as_utf8 = WINDOWS and not os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding="utf-8" if as_utf8 else None, errors="replace")


def enter_was_pressed() -> bool:
    """Consume what has been typed, without waiting. The end of the input counts as Ctrl-C."""
    typed = b""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            typed += msvcrt.getch()
        if b"\x03" in typed or b"\x1a" in typed:  # Ctrl-C and Ctrl-Z.
            raise KeyboardInterrupt
    else:
        while select.select([sys.stdin], [], [], 0)[0]:
            if not (more := os.read(sys.stdin.fileno(), 1024)):
                raise KeyboardInterrupt
            typed += more
    return b"\n" in typed or b"\r" in typed


def sync(descriptor: int) -> None:
    """Make what was written to an open file last through a power cut."""
    os.fsync(descriptor)
    if MACOS and sys.platform != "win32":
        import fcntl

        try:
            fcntl.fcntl(descriptor, _F_FULLFSYNC)  # There, fsync stops at the drive's own cache.
        except OSError as error:
            if error.errno in (errno.EIO, errno.ENOSPC):  # Others mean that the disk lacks it.
                raise


def sync_folder(folder: Path) -> None:
    """Make a rename last through a power cut, on file systems that can flush a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDWR | _O_OBTAIN_DIR if WINDOWS else os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def for_soundfile(path: Path) -> Path | bytes:
    """`path` in a form that soundfile takes even if it holds bytes that are not UTF-8."""
    return os.fsencode(path) if not WINDOWS and re.search(r"[\ud800-\udfff]", str(path)) else path


@contextmanager
def netcdf_dataset(path: Path, mode: Literal["r", "w"]) -> Iterator[Any]:
    """A ``netCDF4.Dataset`` at any absolute path. The file may have another name in the block.

    netCDF misreads letters outside ASCII on Windows, and elsewhere backslashes and bytes that are
    not UTF-8. Such a file is opened under a plain name, with its folder as the working directory
    for that moment. netCDF's files in memory are no way out: their layout is not libmysofa's.
    """
    import netCDF4

    if not re.search("[^ -~]" if WINDOWS else r"[\\\ud800-\udfff]", str(path)):
        with netCDF4.Dataset(path, mode) as file:
            yield file
        return
    alias = path.with_name(f".{secrets.token_hex(4)}.tmp")
    path.touch()
    path.rename(alias)
    try:
        with chdir(path.parent):
            file = netCDF4.Dataset(alias.name, mode)
        with file:
            yield file
    finally:
        alias.rename(path)


@contextmanager
def kept_awake() -> Iterator[None]:
    """Ask the system not to sleep during the block. The screen may still go dark and lock.

    The request has a thread of its own, so that neither its failure nor a desktop service that
    is slow to answer can affect the block.
    """
    ended = threading.Event()

    def hold() -> None:
        with suppress(Exception):
            from wakepy import keep

            with keep.running(on_fail="pass"):
                ended.wait()

    try:
        threading.Thread(target=hold, name="kept awake", daemon=True).start()
        yield
    finally:
        ended.set()


@contextmanager
def on_closing(callback: Callable[[], object]) -> Iterator[None]:
    """On Windows, call `callback` if the console is closed or the user logs off in the block.

    It is called in another thread, and the process then has up to `CLOSING_S` to end by itself.
    Other systems send SIGHUP or SIGTERM, and wait unasked.
    """
    with ExitStack() as stack:
        _closing_callbacks.append(callback)
        stack.callback(_closing_callbacks.remove, callback)
        _listen_for_closing()
        yield


def _closing() -> bool:
    """Windows ends the process as soon as this returns, so it waits if there is a clean-up."""
    if not (innermost := _closing_callbacks[-1:]):
        return False
    innermost[0]()
    time.sleep(CLOSING_S)
    return True


@cache
def _listen_for_closing() -> object:
    """Register `_closing` for good: removing a handler would block while that handler runs.

    The result is the handler, which the cache keeps alive.
    """
    if sys.platform != "win32":
        return None
    import ctypes
    from ctypes.wintypes import BOOL, DWORD, HWND, LPARAM, MSG, UINT, WPARAM

    def watch_session() -> None:
        # A program that has loaded user32.dll, as PortAudio does, hears of a log-off or shutdown
        # only through a window. See HandlerRoutine and SetConsoleCtrlHandler in Microsoft's manual.
        user32 = ctypes.WinDLL("user32")
        user32.CreateWindowExW.restype = HWND
        user32.DefWindowProcW.restype = LPARAM
        user32.DefWindowProcW.argtypes = HWND, UINT, WPARAM, LPARAM

        def on_message(window: int, message: int, first: int, second: int) -> int:
            if message == _WM_ENDSESSION and first:  # It is zero if the log-off was called off.
                _closing()
            return int(user32.DefWindowProcW(window, message, first, second))

        procedure = ctypes.WINFUNCTYPE(LPARAM, HWND, UINT, WPARAM, LPARAM)(on_message)
        if window := user32.CreateWindowExW(0, "STATIC", "hrir", 0, 0, 0, 0, 0, *[None] * 4):
            user32.SetWindowLongPtrW(HWND(window), _GWLP_WNDPROC, procedure)
            message = ctypes.pointer(MSG())
            while user32.GetMessageW(message, None, 0, 0) > 0:
                user32.DispatchMessageW(message)

    threading.Thread(target=watch_session, name="session", daemon=True).start()
    handler = ctypes.WINFUNCTYPE(BOOL, DWORD)(lambda event: event in _CLOSING_EVENTS and _closing())
    ctypes.WinDLL("kernel32").SetConsoleCtrlHandler(handler, True)
    return handler
