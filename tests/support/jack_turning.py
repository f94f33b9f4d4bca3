"""The JACK lab with a head that moves while it sounds. None of the acoustics uses hrir.

The head is a cubic spline through a measured ring. Its response is taken afresh every `HOP`
samples, at the angle that the emulated table has when the sound arrives, and cross-faded.
"""

import json
import re
import threading
import time
from contextlib import contextmanager

import numpy as np
from scipy.interpolate import CubicSpline

from hrir import Store
from rigs.emulators.grbl import GrblEmulator
from tests.support import campaigns, needs
from tests.support.bench import Bench
from tests.support.jack_lab import SPEED_OF_SOUND, Lab, jack_server, kemar
from tests.support.pty import serve
from tests.support.truth import error_db

RATE, HOP, DISTANCE_M = 48000, 64, 1.4


def ring(responses):
    """A function of any azimuths in degrees, through (directions, 2, taps) evenly spaced from 0."""
    closed = np.concatenate([responses, responses[:1]])
    return CubicSpline(np.linspace(0, 360, len(closed)), closed, bc_type="periodic")


def ku100_ring(order=None):
    """Bernschütz's KU100 (TH Köln) in steps of 1°, after the flight time from `DISTANCE_M`.

    A head makes little above circular harmonic 40, but the measurement has noise up to 180, of
    -39 dB in the worst direction. `order` removes the harmonics above it.
    """
    import h5py

    with h5py.File(needs.shared("heads/thk_ku100_circ360.sofa")) as file:
        measured = file["Data.IR"][:]
    if order is not None:
        measured = np.fft.irfft(np.fft.rfft(measured, axis=0)[: order + 1], 360, axis=0)
    flight = round(DISTANCE_M / SPEED_OF_SOUND * RATE)
    return ring(np.pad(measured, ((0, 0), (0, 0), (flight, 0))))


def kemar_ring():
    """The horizontal plane of `jack_lab.kemar`, in steps of 5°."""
    head = kemar(RATE)
    return ring(np.array([head(azimuth, 0, DISTANCE_M) for azimuth in range(0, 360, 5)]))


class MovingEars:
    """Convolves block after block with a head whose azimuth changes."""

    def __init__(self, head):
        self._head, self._before = head, np.zeros(head(0).shape[-1] - 1)

    def hear(self, block, azimuths_deg):
        """(2, frames), given the azimuth at every `HOP` samples, both ends included."""
        sound = np.concatenate([self._before, block])
        self._before = sound[len(block) :]
        if not sound.any():
            return np.zeros((2, len(block)))
        responses = self._head(azimuths_deg)
        share, hops = np.arange(HOP) / HOP, []
        for hop in range(len(block) // HOP):
            part = sound[hop * HOP : (hop + 1) * HOP + len(self._before)]
            old, new = ([np.convolve(part, h, "valid") for h in responses[hop + n]] for n in (0, 1))
            hops.append((1 - share) * old + share * new)
        return np.hstack(hops)


class TurningLab(Lab):
    """A head on a GRBL table, before a speaker on output 1. It is also the table's serial port.

    A block sounds in the period after it is played, so all of `latency_s` lies on the input side.
    The table's clock is real time, but never ahead of the sound: on a busy machine both wait and
    then catch up, and the head's motion stays even. `sounded` holds the times of the first sound
    and the last, in seconds.
    """

    def __init__(self, server, head, settings, **options):
        super().__init__(server, lambda _: None, **options)
        self._ears, self._lock = MovingEars(head), threading.Lock()
        self._began, self._horizon = time.monotonic(), 0.0
        self._track = [(0.0, 0.0)]
        self.table, self.sounded = GrblEmulator(self, settings=settings), []

    def now(self):
        return min(time.monotonic() - self._began, self._horizon)

    def connect(self):
        with self._lock:
            self.table.connect()

    def receive(self, data):
        with self._lock:
            self.table.receive(data)

    def poll(self):
        with self._lock:
            return self.table.poll()

    def aside_deg(self, times_s):
        """How far the head is turned on the table."""
        return 0

    def step(self, played):
        frames = played.shape[1]
        times = (self.frames + np.arange(0, frames + 1, HOP)) / RATE
        if not self.frames:
            self._began = time.monotonic()
        self._horizon = float(times[-1])
        while (wait := self._horizon - self.now()) > 0:
            time.sleep(wait)
        with self._lock:
            self._track = [self._track[-1], (self._horizon, self.table.truth("X"))]
        # The table turns the head counter-clockwise, so the speaker moves to its right.
        azimuths = -np.interp(times, *zip(*self._track, strict=True)) - self.aside_deg(times)
        heard = self._ears.hear(self.loudspeaker(played[0].astype(float)), azimuths)
        self._air[:2, self._span(self.frames, self.frames + frames)] += heard
        if played.any():
            self.sounded = [(self.sounded or times)[0], times[-1]]
        return super().step(played)

    def _keep_time(self, frames):
        """`step` has waited already."""


@contextmanager
def turning_bench(folder, head, speed=90, acceleration=180, make=TurningLab, **lab):
    """A `Bench` whose `head` is a `ring`. The table's limits are in degrees and seconds."""
    settings = {100: 400, 110: 60 * speed, 120: acceleration}
    options = {"loopback": (4, 3), "latency_s": 0.1, "drift_ppm": 60, "noise_dbfs": -100} | lab
    with (
        jack_server(RATE) as server,
        make(server, head, settings, **options) as device,
        serve(device) as port,
    ):
        yield Bench(folder, device, device.table, port, head)


def measure_turn(rig, azimuths_deg, **changes):
    """Run a continuous campaign. Gives each direction's true error, and the reported one, in dB."""
    tables = {
        "axis": [campaigns.TABLE | {"settle_s": 0.2, "speed_per_s": 90}],
        "sweep": {"duration_s": 0.2},
        "grid": {"azimuth_deg": list(azimuths_deg)},
        "rotation": {"continuous": True},
    }
    rig.write(**tables | changes)
    rig.run("measure", "campaign.toml", "-o", "turn.h5")
    with Store(rig.folder / "turn.h5") as store:
        data = store.responses()
        errors = {
            float(azimuth): error_db(data.responses[m], rig.head(azimuth), RATE)
            for m, azimuth in enumerate(data.points["azimuth_deg"])
        }
    findings = json.loads(rig.run("info", "turn.h5", "--json"))["findings"]
    said = " ".join(finding["message"] for finding in findings if finding["kind"] == "rotation")
    return errors, float(re.search(r"error of (-?[\d.]+) dB", said)[1])
