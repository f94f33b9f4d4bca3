"""A measuring bench with real parts: JACK, a pseudo-terminal, and `hrir` as a subprocess."""

import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from rigs.emulators.grbl import GrblEmulator
from rigs.protocols import WallClock
from tests.support import campaigns
from tests.support.jack_lab import Lab, jack_server, kemar
from tests.support.pty import serve


@dataclass
class Bench:
    folder: Path
    lab: Lab
    table: GrblEmulator
    port: str
    head: object

    def write(self, **changes):
        controller = {"table": {"driver": "grbl", "port": self.port}}
        return campaigns.write(self.folder, **{"controller": controller} | changes)

    def start(self, *arguments):
        command = [sys.executable, "-m", "hrir", *map(str, arguments)]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        # A shell's background job ignores Ctrl-C, and so would its children.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            return subprocess.Popen(
                command, cwd=self.folder, env=self.lab.server.env, text=True, **pipes
            )
        finally:
            signal.signal(signal.SIGINT, before)

    def run(self, *arguments, code=0):
        process = self.start(*arguments)
        out, err = process.communicate(timeout=300)
        assert process.returncode == code, err
        assert "Traceback" not in err
        return out + err


@contextmanager
def bench(
    folder, mounting=1, resets=True, speed=400, speakers=None, rate=48000, period=1024, **lab
):
    """KEMAR on a table. With `mounting` 1, a rising X turns it counter-clockwise.

    `speakers` maps outputs to elevations.
    """
    head, speakers = kemar(rate), speakers or {1: 0}
    settings = {100: 400, 110: 60 * speed, 120: 20 * speed}
    table = GrblEmulator(WallClock(), settings=settings, resets_on_open=resets)
    angle = {"X": 0.0}

    class Watched:  # The emulator belongs to the port's thread; the audio thread reads a copy.
        receive, connect = table.receive, table.connect

        def poll(self):
            angle["X"] = table.truth("X")
            return table.poll()

    def responses(output):
        return head(-mounting * angle["X"], speakers[output]) if output in speakers else None

    options = {"loopback": (4, 3), "latency_s": 0.0317, "drift_ppm": 60, "noise_dbfs": -100} | lab
    with (
        jack_server(rate, period) as server,
        serve(Watched()) as port,
        Lab(server, responses, **options) as device,
    ):
        yield Bench(folder, device, table, port, head)
