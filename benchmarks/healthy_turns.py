"""Healthy turns of three real heads in the ordinary lab, and what their proof costs."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import hrir
from tests.support import needs, turning

TURNS = 100
HEADS = (turning.KEMAR, "heads/thk_ku100_l2702.sofa", "heads/sonicom_1.sofa")


def lab_of(name):
    """A maker of labs that share one head's responses, as working those out takes longest."""
    head, ordinary = hrir.load_set(needs.shared(name)), {"conditions": "ordinary"}
    first = hrir.VirtualLab(turning.plan(step=5, simulation=ordinary), head)
    exact = cache(lambda speaker, axes: first.responses_at(speaker, dict(axes)).astype("f4"))

    class Lab(hrir.VirtualLab):
        def responses_at(self, speaker, axes):
            return exact(speaker, tuple(axes.items()))

    return lambda seed: Lab(turning.plan(step=5, simulation=ordinary | {"seed": seed}), head)


def run(turns=TURNS):
    doubts, repeated, excesses_db, times_s = 0, 0, [], []
    for number, name in enumerate(HEADS):
        make = lab_of(name)
        for seed in range(number, turns, len(HEADS)):
            with tempfile.TemporaryDirectory() as folder:
                lab, path = make(seed), Path(folder) / "a.h5"
                done = hrir.measure(lab.plan, path, lab=lab)
                doubts += any(each.severity == "doubt" for each in done.findings)
                (said_db, true_db), *more = turning.true_errors_db(lab, path)
            repeated += bool(more)
            excesses_db.append(said_db - true_db)
            times_s.append(lab.clock.now())
    return {
        "runs with a doubt": doubts,
        "runs that turned through a sector again": repeated,
        "reported error less the true one, least (dB)": min(excesses_db),
        "reported error less the true one, most (dB)": max(excesses_db),
        "rig time, median (s)": np.median(times_s),
    }
