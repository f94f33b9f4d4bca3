"""What differs between systems. macOS, and Windows where this is not Windows, are stand-ins."""

import errno
import io
import json
import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from hrir import cli, files, system
from hrir.capture import session
from hrir.capture.events import Started
from hrir.capture.interrupts import shielded
from hrir.cli.progress import SessionDisplay
from hrir.errors import FileInUseError, InputError, require_within
from hrir.exchange import loading
from hrir.exchange.sofa_export import export_sofa
from hrir.simulation.lab import VirtualLab
from hrir.system import quoted
from rigs.protocols import WallClock
from tests.support import campaigns, mysofa, needs

WORDS = [
    "a b.h5",
    "it's",
    "Ł 頭",
    "$a `b`",
    "a&b(c);d,e",
    "%OS%",
    "x\\%OS% 5%",
    'a "b"',
    "a b\\",
    "",
]


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    plan, path = campaigns.plan(), tmp_path_factory.mktemp("head") / "a.h5"
    session.measure(plan, path, lab=VirtualLab(plan))
    return loading.load_set(path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["José Łukasz 頭", "a#b [c] %20 $d", "back\\slash", "latin\udce9"])
@pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")
def test_a_sofa_file_is_written_and_read_at_any_path(head, tmp_path, name):
    if sys.platform != "linux" and name.startswith(("back", "latin")):
        pytest.skip("this system has no such file names")
    (folder := tmp_path / name).mkdir()
    path, before = folder / f"{name}.sofa", Path.cwd()
    export_sofa(head, path)
    assert (list(folder.iterdir()), Path.cwd()) == ([path], before)
    assert np.array_equal(loading.load_set(path).responses, head.responses)
    if not system.WINDOWS:
        assert np.array_equal(mysofa.load(path).samples, head.responses)


@pytest.mark.slow
def test_this_systems_shell_passes_quoted_words_on_unchanged():
    shell = "cmd" if system.WINDOWS else "posix"
    echo = [sys.executable, "-S", "-c", "import json,sys;print(json.dumps(sys.argv[1:]))"]
    line = " ".join(quoted(word, shell) for word in (*echo, *WORDS))
    assert json.loads(subprocess.check_output(line, shell=True)) == WORDS


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("..\\a.toml", "..\\a.toml"),
        ("it's a.h5", '"it\'s a.h5"'),
        ("a,b", '"a,b"'),
        ("it's ‘$a.h5", "'it''s ‘‘$a.h5'"),
        (Path("-a.h5"), "./-a.h5"),
    ],
)
def test_words_are_quoted_by_powershells_rules(word, expected):
    assert quoted(word, "powershell") == expected


@pytest.mark.parametrize(
    ("environment", "shell"),
    [({}, "powershell"), ({"PROMPT": "$P"}, "cmd"), ({"MSYSTEM": "X"}, "posix")],
)
def test_the_shell_is_told_from_the_environment(monkeypatch, environment, shell):
    with monkeypatch.context() as patch:
        patch.setattr(system, "WINDOWS", True)
        patch.setattr(os, "environ", environment)
        assert system.users_shell() == shell


def test_only_wildcards_and_the_home_folder_are_expanded_on_windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a1.h5", "a[1].h5", "b.h5"):
        Path(name).touch()
    kept = ["a[1].h5", "$PATH", "%PATH%", "~a.h5", "subject=*", ""]
    monkeypatch.setattr(system, "WINDOWS", True)
    monkeypatch.setattr(sys, "argv", ["hrir", *kept, "a*.h5", "a[1].*", "~/a"])
    assert system.command_line() == [*kept, "a1.h5", "a[1].h5", "a[1].h5", f"{Path.home()}/a"]


@pytest.mark.parametrize(("chosen", "written"), [("", "Łukasz".encode()), ("cp1252", b"?ukasz")])
def test_redirected_output_keeps_its_letters_on_windows(monkeypatch, chosen, written):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(system, "WINDOWS", True)
    monkeypatch.setenv("PYTHONIOENCODING", chosen)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", None)
    system.tolerate_any_text()
    stream.write("Łukasz")
    assert stream.buffer.getvalue() == written


@pytest.mark.parametrize("number", [None, errno.EINVAL, errno.EIO])
def test_macos_flushes_the_drive_before_and_after_the_rename(tmp_path, monkeypatch, number):
    needs.unix("fcntl")
    path, calls = tmp_path / "a", []

    def control(descriptor, command):
        calls.append((command, path.exists()))
        if number:
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr(system, "MACOS", True)
    monkeypatch.setattr("fcntl.fcntl", control)
    try:
        with files.replacing(path) as temporary:
            temporary.write_text("new")
    except OSError:
        assert (number, path.exists()) == (errno.EIO, False)
    else:
        assert number != errno.EIO
        assert calls == [(51, False), (51, True)]  # F_FULLFSYNC in Apple's sys/fcntl.h


def test_a_file_that_another_program_holds_is_named_and_kept(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Access denied")

    (path := tmp_path / "a.sofa").write_text("old")
    monkeypatch.setattr(files, "_RENAME_WAITS_S", (0,))
    if not system.WINDOWS:
        monkeypatch.setattr(Path, "replace", refuse)
    told = pytest.raises(FileInUseError, match=r"another program .* a\.sofa open\. Close it there")
    with path.open(), told, files.replacing(path) as temporary:
        temporary.write_text("new")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_the_machine_is_kept_awake_for_the_block_which_does_not_wait_for_that(monkeypatch):
    begun, awake, released = (threading.Event() for _ in range(3))

    @contextmanager
    def running(on_fail):
        assert begun.wait(30)
        awake.set()
        yield
        released.set()
        raise RuntimeError("The desktop has gone.")

    monkeypatch.setattr("wakepy.keep.running", running)
    with system.kept_awake():
        begun.set()
        assert awake.wait(30)
        assert not released.is_set()
    assert released.wait(30)


@pytest.mark.slow
@pytest.mark.parametrize("simulated", [True, False])
def test_only_a_real_run_keeps_the_machine_awake(tmp_path, monkeypatch, simulated):
    steps, plan = [], campaigns.plan()

    @contextmanager
    def kept_awake():
        steps.append("awake")
        yield
        steps.append("released")

    monkeypatch.setattr(session, "kept_awake", kept_awake)
    monkeypatch.setattr(session, "_run", lambda *_: steps.append("run"))
    monkeypatch.setattr(VirtualLab, "simulated", simulated)
    session.measure(plan, tmp_path / "a.h5", lab=VirtualLab(plan))
    assert steps == (["run"] if simulated else ["awake", "run", "released"])


def test_closing_interrupts_a_run_and_holds_the_process_but_only_then(monkeypatch):
    monkeypatch.setattr(system, "CLOSING_S", 0)
    with pytest.raises(KeyboardInterrupt), shielded() as interruptible, interruptible():
        system._closing()
    assert not system._closing()


@pytest.mark.slow
@pytest.mark.skipif(not system.WINDOWS, reason="only Windows announces a log-off to windows")
def test_logging_off_interrupts_a_run(monkeypatch):
    import ctypes

    monkeypatch.setattr(system, "CLOSING_S", 0)
    user32, window = ctypes.WinDLL("user32"), 0
    with pytest.raises(KeyboardInterrupt), shielded() as interruptible, interruptible():
        for _ in range(100):
            time.sleep(0.05)
            window = user32.FindWindowExW(None, window, "STATIC", "hrir")
            owner = ctypes.c_ulong()
            user32.GetWindowThreadProcessId(window, ctypes.byref(owner))
            if owner.value == os.getpid():
                user32.SendMessageW(window, 0x16, 1, 0)  # WM_ENDSESSION
        if hasattr(ctypes.WinDLL("ntdll"), "wine_get_version") and not os.environ.get("DISPLAY"):
            pytest.skip("Wine makes no window without a display")


def test_a_lost_terminal_does_not_hide_the_interruption(monkeypatch):
    class Terminal(io.StringIO):
        lost = False

        def isatty(self):
            return True

        def write(self, text):
            if self.lost and text:
                raise OSError(errno.EIO, "Input/output error")
            return super().write(text)

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with pytest.raises(KeyboardInterrupt), SessionDisplay() as display:
        display(Started(4, None, 10.0))
        terminal.lost = True
        display._advance("azimuth 0°")
        raise KeyboardInterrupt


def test_the_rigs_clock_is_finer_than_a_coarse_monotonic_one(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 0.0)
    stamps = [WallClock().now() for _ in range(1000)]
    assert stamps[0] < stamps[-1]
    assert all(earlier <= later for earlier, later in pairwise(stamps))


def test_a_huge_whole_number_is_refused_in_words():
    with pytest.raises(InputError, match=r"The rate is -1e\+400 Hz\. Give a value from 1 to 2 Hz"):
        require_within("The rate", -(10**400), 1, 2, "Hz")


def test_lack_of_memory_is_told_in_our_own_words(hrir, monkeypatch):
    monkeypatch.setattr(cli, "_app_for", lambda _: np.empty(1 << 59))
    assert hrir("info", code=1).err.startswith("Error: There is not enough memory for this. Close")
