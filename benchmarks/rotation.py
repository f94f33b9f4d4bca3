"""An arc of 56 speakers, turned continuously under the ordinary speaker and noise."""

import resource
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import hrir
from hrir.simulation.error import THIRDS_HZ
from tests.support import needs, turning

ARC = [
    {"output": n + 5, "elevation_deg": round(-40 + 2.3 * n, 1), "distance_m": 1.4}
    for n in range(56)
]


class Timed(turning.Anechoic):
    @contextmanager
    def repeat(self, signals, period):
        began_s = self.clock.now()
        with super().repeat(signals, period) as stream:
            yield stream
        self.turning_s = getattr(self, "turning_s", 0) + self.clock.now() - began_s
        self.ended = time.perf_counter()


def band_error_db(ours, true):
    hertz = np.fft.rfftfreq(8192, 1 / turning.RATE)
    bands = np.abs(np.log2(np.maximum(hertz, 1)[:, None] / THIRDS_HZ)) < 1 / 6
    ours, true = (np.abs(np.fft.rfft(x, 8192)) ** 2 @ bands for x in (ours, true))
    return np.abs(10 * np.log10(ours / true)).max()


def itd_us(pair):
    hertz, lags_us = np.fft.rfftfreq(2048, 1 / turning.RATE)[:64], np.arange(-1000, 1000)
    left, right = np.fft.rfft(pair, 2048)[:, :64]
    return lags_us[
        (right * left.conj() @ np.exp(2e-6j * np.pi * np.outer(hertz, lags_us))).real.argmax()
    ]


def run():
    sweep = {"duration_s": 0.5, "overlap": True, "level_dbfs": -34}
    plan = turning.plan(step=5, speaker=ARC, sweep=sweep, axis={"speed_per_s": 20})
    lab = Timed(plan, head=hrir.load_set(needs.shared(turning.KEMAR)))
    with tempfile.TemporaryDirectory() as name:
        path = hrir.measure(plan, Path(name) / "a.h5", lab=lab).path
        ready_s = time.perf_counter() - lab.ended
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        data = hrir.load_set(path)
        pairs = list(zip(data.to_array(), turning.truths(lab, data), strict=True))
        true_db, said_db = turning.errors_db(lab, path).max(), turning.reported(path)[0][1]
    return {
        "directions": len(data),
        "turns": lab.streams,
        "turning (s)": lab.turning_s,
        "rig time (s)": lab.clock.now(),
        "band error (dB)": max(band_error_db(*pair) for pair in pairs),
        "ITD error (µs)": max(abs(itd_us(ours) - itd_us(true)) for ours, true in pairs),
        "worst error (dB)": true_db,
        "reported error less the true one (dB)": said_db - true_db,
        "from the turn's end to the closed file, with simulated stills (s)": ready_s,
        "peak memory, with the lab's (MB)": memory,
    }
