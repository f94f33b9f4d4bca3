"""Searching 500 files, and reading one direction from a file of 2 GB."""

import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.processes import HRIR, best_s, timed
from hrir.capture.headers import header_for
from hrir.sets.response_set import Derived, ResponseSet
from hrir.store import writer
from hrir.store.catalogue import find
from hrir.store.reader import Store
from tests.support import campaigns

FILES = 500


def run():
    with tempfile.TemporaryDirectory() as name:
        return _searching(Path(name)) | _reading(Path(name) / "large.h5")


def _write(path, directions, samples):
    """A file in which every sample holds the number of its row."""
    header = header_for(campaigns.plan(metadata={"subject": "kemar"}))
    turns = np.arange(directions)
    points = np.repeat(header.points[:1], directions)
    points["azimuth_deg"] = turns * 137.50776 % 360
    points["elevation_deg"] = np.degrees(np.arcsin((2 * turns + 1) / directions - 1))
    responses = Derived(
        lambda rows: np.broadcast_to(np.float32(rows)[:, None, None], (len(rows), 2, samples)),
        (directions, 2, samples),
    )
    data = ResponseSet(responses, header.sample_rate_hz, points, header.receivers)
    writer.create(path, replace(header, points=points), data)
    return points


def _searching(folder):
    _write(folder / "0.h5", 72, 256)
    for number in range(1, FILES):
        (folder / str(number % 20)).mkdir(exist_ok=True)
        shutil.copyfile(folder / "0.h5", folder / str(number % 20) / f"{number}.h5")
    assert len(find(folder, subject="k*")) == FILES
    times = [timed(*HRIR, "find", folder, "--subject", "k*")[0] for _ in range(3)]
    return {f"find in {FILES} files, whole process (s)": float(np.median(times))}


def _reading(path):
    points = _write(path, 11_950, 21_000)

    def read(row=7000):
        with Store(path) as store:
            one = store.responses().nearest(*points[["azimuth_deg", "elevation_deg"]][row])
            assert (one.to_array() == row).all()

    figures = {"file size (GB)": path.stat().st_size / 1e9}
    if hasattr(os, "posix_fadvise"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        figures["open and read one direction, not cached (ms)"] = 1000 * best_s(read, 1)
    return figures | {"open and read one direction (ms)": 1000 * best_s(read)}
