"""A person on the JACK lab's table, whom OpenTrack follows on a real UDP socket on loopback."""

import socket
import threading
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from hrir import Store
from rigs.emulators.trackers import opentrack_datagram
from rigs.protocols import Pose
from tests.support import campaigns
from tests.support.jack_turning import RATE, TurningLab, kemar_ring, turning_bench
from tests.support.truth import error_db

HEADING_DEG, NOISE_DEG, POSE_S = 37, 0.02, 0.004


@dataclass(frozen=True)
class Lapse:
    """The head turns aside and back, once, when the table is at `table_deg`.

    It starts `into_sweep_s` into the first sound there, or with None as the table arrives.
    """

    table_deg: float
    yaw_deg: float
    lasts_s: float
    into_sweep_s: float | None = None

    def at(self, since_s):
        rise_s = min(self.lasts_s / 2, 0.3)
        share = np.clip(np.minimum(since_s, self.lasts_s - since_s) / rise_s, 0, 1)
        return self.yaw_deg * np.sin(np.pi / 2 * share) ** 2


class SubjectLab(TurningLab):
    """`began` holds when each of `lapses` did."""

    def __init__(self, *arguments, lapses=(), **options):
        super().__init__(*arguments, **options)
        self.lapses, self.began = lapses, {}

    def aside_deg(self, times_s):
        return sum(lapse.at(times_s - began_s) for lapse, began_s in self.began.items())

    def step(self, played):
        for lapse in set(self.lapses) - self.began.keys():
            due = lapse.into_sweep_s is None or played[0].any()
            if due and abs(self._track[-1][1] - lapse.table_deg) < 0.1:
                self.began = self.began | {lapse: self.frames / RATE + (lapse.into_sweep_s or 0)}
        return super().step(played)

    def yaw_deg(self):
        with self._lock:
            return self.table.truth("X") + self.aside_deg(self.now())


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def opentrack(lab):
    """Gives the port to which it sends, with noise, from a frame that is turned in the room."""
    port, done, random = free_port(), threading.Event(), np.random.default_rng(0)

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.bind(("127.0.0.1", 0))
            while not done.wait(POSE_S):
                yaw = (lab.yaw_deg() + HEADING_DEG + 180) % 360 - 180
                pose = Pose(0, *random.normal([yaw, 0, 0], NOISE_DEG), (0.6, 0.1, -0.2))
                sender.sendto(opentrack_datagram(pose), ("127.0.0.1", port))

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield port
    finally:
        done.set()
        thread.join()


@dataclass(frozen=True)
class Sitting:
    errors_db: list
    """Of every take in the file, against a head that faces ahead."""
    per_position_s: float
    sounded_s: float
    """From the first sound to the last."""
    lapses: int
    """How many took place."""
    said: str


def sit(folder, azimuths_deg, sweep_s, lapses=(), tracked=True):
    """Run `hrir measure` on a subject with KEMAR's ears."""
    options = {"make": SubjectLab, "lapses": lapses, "latency_s": 0.0317}
    with turning_bench(folder, kemar_ring(), **options) as rig, opentrack(rig.lab) as port:
        rig.write(
            axis=[campaigns.TABLE | {"settle_s": 0.2, "speed_per_s": 90}],
            sweep={"duration_s": sweep_s},
            grid={"azimuth_deg": list(azimuths_deg)},
            tracker={"driver": "opentrack", "port": port} if tracked else None,
        )
        said = rig.run("measure", "campaign.toml", "-o", "a.h5")
    with Store(folder / "a.h5") as store:
        data, times_s = store.responses(), store.takes["time_s"]
        errors = [
            error_db(data.responses[m], rig.head(azimuth), RATE)
            for m, azimuth in enumerate(data.points["azimuth_deg"])
        ]
    per_position_s = np.ptp(times_s) / (len(times_s) - 1)
    return Sitting(errors, per_position_s, np.ptp(rig.lab.sounded), len(rig.lab.began), said)
