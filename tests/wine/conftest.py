"""Linux runs these tests and plays the hardware, while hrir runs under Wine. See `.ci/wine`."""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from tests.support import needs

PREFIX = needs.ROOT / ".tools/wine/prefix"
PATIENCE_S = 600
"""Only a hang takes this long, even on a loaded machine."""


class Windows:
    """Runs hrir in a folder whose path has spaces, and letters outside the code page."""

    def __init__(self, folder, prefix):
        self.folder, self.prefix = folder, prefix
        self.process = None

    def start(self, *arguments):
        console = r"..\hrir\tests\wine\console.py"
        command = [needs.ROOT / ".ci/wine", "--prepared", console, *arguments]
        (self.folder / "output").write_bytes(b"")
        self.process = subprocess.Popen(command, cwd=self.folder)

    @property
    def said(self):
        return (self.folder / "output").read_text("utf-8", "replace")

    def until(self, condition):
        """Waits for something that must happen while hrir runs."""
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert self.process.poll() is None and time.monotonic() < deadline, self.said
            time.sleep(0.02)

    def end(self, how):
        """`how` is "kill" or "close"; see console.py."""
        (self.folder / how).touch()
        self.process.wait(PATIENCE_S)
        (self.folder / how).unlink()

    def run(self, *arguments):
        self.start(*arguments)
        assert self.process.wait(PATIENCE_S) == 0, self.said
        assert "Traceback" not in self.said
        return self.said


@pytest.fixture
def windows():
    checkout = next(PREFIX.glob("drive_c/users/*/hrir"), None)
    if not checkout:
        needs.absent("Wine is not set up; run .ci/wine")
    made = Windows(Path(tempfile.mkdtemp(prefix="Měření hlavy ", dir=checkout.parent)), PREFIX)
    yield made
    if made.process:
        made.end("kill")
    shutil.rmtree(made.folder)


@pytest.fixture
def cables(monkeypatch):
    """A private sound server, with one device whose two outputs lead to its two inputs."""
    with tempfile.TemporaryDirectory() as folder:  # A socket's path must be short.
        socket = Path(folder, "socket")
        command = [needs.program("pulseaudio"), "-n", "--exit-idle-time=-1", "--disable-shm"]
        command += ["-L", "module-null-sink rate=48000 format=float32le channels=2 norewinds=1"]
        command += ["-L", f"module-native-protocol-unix auth-anonymous=1 socket={socket}"]
        private = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR"), folder) | {"PATH": os.environ["PATH"]}
        monkeypatch.setenv("PULSE_SERVER", f"unix:{socket}")
        with subprocess.Popen(command, env=private) as server:
            try:
                while not socket.exists():
                    assert server.poll() is None, "PulseAudio did not start."
                    time.sleep(0.02)
                yield
            finally:
                server.terminate()
