"""The report of 11,950 x 2 x 512 as a whole process, and of a room grid of 4,000 responses."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import HRIR, timed
from hrir.geometry.frames import make_points, to_spherical
from hrir.sets.response_set import Derived, Receiver, ResponseSet
from hrir.store import writer
from hrir.store.records import Header
from tests.support import fields

EARS = (Receiver("left", (0, 0.09, 0)), Receiver("right", (0, -0.09, 0)))


def run():
    rng = np.random.default_rng(0)
    count = 11950
    heights = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    sources = np.column_stack([rng.uniform(0, 360, count), heights, np.full(count, 1.5)])
    sets = {"11,950 directions": _noise(make_points(sources), "hrir", 512, EARS)}
    sets["4,000 responses of 1 s"] = _grid()
    figures = {}
    with tempfile.TemporaryDirectory() as name:
        stored, page = Path(name) / "a.h5", Path(name) / "a.html"
        for label, data in sets.items():
            writer.create(stored, Header(data.kind, 48000, data.receivers, data.points), data)
            seconds, megabytes = timed(*HRIR, "report", stored, "-o", page, "--force")
            figures[f"{label}: time (s)"] = seconds
            figures[f"{label}: memory (MB)"] = megabytes
            figures[f"{label}: page (MB)"] = page.stat().st_size / 1e6
    return figures


def _grid():
    """80 by 50 places, 5 cm apart: dense, so that the page also holds the wavefront."""
    stands = fields.lattice(np.arange(80) / 20, np.arange(50) / 20)
    points = make_points(to_spherical((5, 1, 1.2) - stands), stands)
    return _noise(points, "room", 48000, fields.OMNI)


def _noise(points, kind, samples, receivers):
    """Decaying noise, whose pictures compress worse than a head's."""
    rng, fade = np.random.default_rng(1), np.exp(-np.linspace(0, 12, samples, dtype=np.float32))
    responses = Derived(
        lambda rows: rng.standard_normal((len(rows), len(receivers), samples), np.float32) * fade,
        (len(points), len(receivers), samples),
    )
    snr_db = rng.uniform(60, 90, (len(points), len(receivers)))
    return ResponseSet(responses, 48000, points, receivers, kind, snr_db=snr_db)
