"""Exporting 11,950 x 2 x 512 from a stored file, against sofar's write from memory."""

import tempfile
import time
from pathlib import Path

import numpy as np
import sofar

from hrir.exchange.loading import open_set
from hrir.exchange.sofa_export import export_sofa
from hrir.geometry.frames import SOURCE, columns, make_points
from hrir.sets.response_set import Receiver, ResponseSet
from hrir.store import writer
from hrir.store.records import Header
from tests.support import mysofa

SHAPE = (11950, 2, 512)


def run():
    rng = np.random.default_rng(0)
    responses = rng.standard_normal(SHAPE, np.float32)
    points = make_points(rng.uniform((0, -90, 1.5), (360, 90, 1.5), (SHAPE[0], 3)))
    ears = (Receiver("left", (0, 0.09, 0)), Receiver("right", (0, -0.09, 0)))
    sofa = sofar.Sofa("SimpleFreeFieldHRIR")
    sofa.Data_IR, sofa.SourcePosition = responses, columns(points, SOURCE)

    with tempfile.TemporaryDirectory() as name:
        stored = Path(name) / "a.h5"
        header = Header("hrir", 48000, ears, points)
        writer.create(stored, header, ResponseSet(responses, 48000, points, ears))

        def export(path):
            with open_set(stored) as data:
                export_sofa(data, path)

        writers = {
            "hrir": export,
            "sofar": lambda path: sofar.write_sofa(path, sofa, compression=1),  # As hrir's.
            "sofar at its default level": lambda path: sofar.write_sofa(path, sofa),
        }
        figures = {}
        for who, write in writers.items():
            path, start = Path(name) / f"{who}.sofa", time.perf_counter()
            write(path)
            figures[f"{who}: time (s)"] = time.perf_counter() - start
            figures[f"{who}: size (MB)"] = path.stat().st_size / 1e6
            figures[f"{who}: loads in libmysofa"] = _loads(path, responses)
    return figures | {"time over sofar's": figures["hrir: time (s)"] / figures["sofar: time (s)"]}


def _loads(path, responses):
    try:
        return np.array_equal(mysofa.load(path).samples, responses)
    except OSError:
        return False
