"""The report of 11,950 x 2 x 512 as a whole process, and of a room campaign at two sizes."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import HRIR, timed
from hrir.geometry.frames import make_points
from hrir.sets.response_set import Derived, Receiver, ResponseSet
from hrir.store import writer
from hrir.store.records import Header

EARS = (Receiver("left", (0, 0.09, 0)), Receiver("right", (0, -0.09, 0)))


def run():
    rng = np.random.default_rng(0)
    count = 11950
    heights = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    sources = np.column_stack([rng.uniform(0, 360, count), heights, np.full(count, 1.5)])
    sets = {"11,950 directions": _noise(make_points(sources), "hrir", 512)}
    for seats in (200, 2000):
        points = make_points(np.tile([0, 0, 3], (seats, 1)), rng.uniform(0, 5, (seats, 3)))
        points["source_x_m"], points["source_y_m"] = 8, 2
        sets[f"room, {seats:,} x 2 x 48,000"] = _noise(points, "room", 48000)
    figures = {}
    with tempfile.TemporaryDirectory() as name:
        stored, page = Path(name) / "a.h5", Path(name) / "a.html"
        for label, data in sets.items():
            writer.create(stored, Header(data.kind, 48000, EARS, data.points), data)
            seconds, megabytes = timed(*HRIR, "report", stored, "-o", page, "--force")
            figures[f"{label}: time (s)"] = seconds
            figures[f"{label}: memory (MB)"] = megabytes
            figures[f"{label}: page (MB)"] = page.stat().st_size / 1e6
    return figures


def _noise(points, kind, samples):
    """Decaying noise, whose pictures compress worse than a head's."""
    rng, fade = np.random.default_rng(1), np.exp(-np.linspace(0, 12, samples, dtype=np.float32))
    responses = Derived(
        lambda rows: rng.standard_normal((len(rows), 2, samples), np.float32) * fade,
        (len(points), 2, samples),
    )
    snr_db = rng.uniform(60, 90, (len(points), 2))
    return ResponseSet(responses, 48000, points, EARS, kind, snr_db=snr_db)
