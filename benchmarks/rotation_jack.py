"""One continuous turn over JACK, with 60 ppm of drift and 100 ms of latency on the input side."""

import tempfile
from pathlib import Path

import numpy as np

from tests.support.jack_turning import kemar_ring, ku100_ring, measure_turn, turning_bench

HEADS = {"KEMAR": kemar_ring, "KU100 to order 60": lambda: ku100_ring(60), "KU100": ku100_ring}


def _turn(head):
    with tempfile.TemporaryDirectory() as name, turning_bench(Path(name), head) as rig:
        errors, reported = measure_turn(rig, range(0, 360, 2))
    worst = max(errors.values())
    return {
        "directions": len(errors),
        "first sound to last (s)": np.ptp(rig.lab.sounded),
        "worst error (dB)": worst,
        "median error (dB)": np.median(list(errors.values())),
        "reported error (dB)": reported,
        "reported error, from the worst (dB)": abs(reported - worst),
    }


def run():
    return {
        f"{name}: {label}": figure
        for name, head in HEADS.items()
        for label, figure in _turn(head()).items()
    }
