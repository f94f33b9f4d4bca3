"""`hrir analyze` on a grid of 4,000 responses of 1 s at 48 kHz, as a whole process."""

import resource
import tempfile
from pathlib import Path

import numpy as np

import hrir
from benchmarks.processes import HRIR, timed
from hrir.sets.response_set import Derived

RATE = 48000


def grid():
    """1,000 places with four microphones: a direct sound, a decay of 0.4 to 0.8 s, and noise."""

    def heard(row):
        rng = np.random.default_rng(row)
        decay, floor = rng.standard_normal((2, 4, RATE), np.float32)
        decay *= 0.01 * 10 ** (-3 * np.arange(RATE) / RATE / rng.uniform(0.4, 0.8))
        decay[:, :400], decay[:, 300] = 0, 0.5
        return decay + 1e-5 * floor

    places = [(x / 10, y / 10, 0) for x in range(40) for y in range(25)]
    points = hrir.make_points([(0, 0, 2)] * len(places), places)
    microphones = tuple(hrir.Receiver(str(n), (0, 0, n / 10)) for n in range(4))
    responses = Derived(lambda rows: np.array([heard(row) for row in rows]), (1000, 4, RATE))
    return hrir.ResponseSet(responses, RATE, points, microphones, "room")


def run():
    figures = {}
    with tempfile.TemporaryDirectory() as name:
        path, folder = Path(name) / "grid.h5", Path(name) / "wav"
        hrir.export_wav(grid(), folder)
        hrir.import_wav(folder, path, kind="room")
        for bands in ("octave", "third"):
            before = processor_s()
            seconds, memory = timed(*HRIR, "analyze", path, "--json", "--bands", bands)
            figures[f"{bands}s: time (s)"] = seconds
            figures[f"{bands}s: processor time (s)"] = processor_s() - before
            figures[f"{bands}s: peak memory (MB)"] = memory
    return figures


def processor_s():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
