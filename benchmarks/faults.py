"""Seeded runs of KEMAR, each with a random mode, history, fault, size and moment."""

import sys
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np

import hrir
from tests.support import fault_matrix as matrix
from tests.support import needs, turning
from tests.support.fault_matrix import Fault

RUNS = 500
MODES = [*matrix.MODES, "stepped", "continuous", *matrix.COMBINED]
LEAST_SLIP_DEG = {"tracked": 15, "tracked turn": 15, "by hand": 15}
LEAST_GAIN_DB = {"tracked": 2, "tracked turn": 2, "by hand": 2, "headphones": 5.5}
"""Smaller changes are within what a person, a hand or a new seating may differ by."""
plan_of = cache(matrix.plan_of)


@cache
def kemar():
    return hrir.load_set(needs.shared(turning.KEMAR))


def draw(random, mode):
    plan = plan_of(mode)
    kinds = [name for name, fault in matrix.FAULTS.items() if fault.applies_to(plan)]
    kind, sign, ear = random.choice(kinds), random.choice([-1, 1]), random.integers(2)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def at_one_ear(gain):
        return (gain, 1) if ear else (1, gain)

    # A single turn is proved to a fraction of a degree, and control takes to a few.
    slip_deg = between(0.3 if mode == "continuous" else LEAST_SLIP_DEG.get(mode, 5), 40)
    gain = 10 ** (sign * between(LEAST_GAIN_DB.get(mode, 1), 9) / 20)
    flags = ("input_overflow",) * int(random.integers(2))
    return kind, {
        "slip": Fault(slip_deg=sign * slip_deg),
        "gain": Fault(gains=at_one_ear(gain) if random.integers(2) else (gain, gain)),
        "dead speaker": Fault(dead_speaker=int(random.integers(len(plan.campaign.speaker)))),
        "dead microphone": Fault(gains=at_one_ear(0)),
        "slam": Fault(passing=matrix.slam(between(0.003, 0.5))),
        "dropout": Fault(passing=matrix.dropout(round(between(16, 4000)), flags)),
        "lost tracker": Fault(astray_deg=sign * between(3, 40)),
    }[kind]


def one(seed, path):
    """What broke the rule, if anything, and a single turn's reported and true error."""
    random = np.random.default_rng(seed)
    mode = str(random.choice(MODES))
    plan, head = plan_of(mode), None if mode == "headphones" else kemar()
    (kind, fault), healthy = draw(random, mode), matrix.BreakingLab(plan, head=head)
    # A lasting fault from before a campaign's first take is its set-up, and no change.
    resumed, share = random.random() < 0.25, random.uniform(0.3, 0.98)
    if resumed:
        matrix.measure(matrix.BreakingLab(plan, head=head), path, stop_after=2)
        share = random.uniform(0, 0.9)
    matrix.measure(matrix.BreakingLab(plan, fault, share, head), path)
    broken, errors_db = matrix.silently_wrong(healthy, path), None
    if mode == "continuous" and len(turns := turning.true_errors_db(healthy, path)) == 1:
        # A turn's finding speaks for its still takes too.
        errors_db = turns[0][0], turning.errors_db(healthy, path).max()
    matrix.follow_the_advice(matrix.BreakingLab(plan, head=head), path)
    left = matrix.faults_left(healthy, path)
    if broken or left or (errors_db and np.ptp(errors_db) > 6):
        what = f"{mode}, {'resumed' if resumed else 'fresh'}, {kind} at {share:.2f}"
        sys.stderr.write(f"  Seed {seed} ({what}, {fault}): {broken}, {left}, {errors_db}\n")
    return bool(broken), bool(left), errors_db


def run(seeds=range(RUNS)):
    counts, turns_db = Counter(), []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            broken, left, errors_db = one(seed, Path(folder) / "a.h5")
        counts.update(broken=broken, left=left)
        turns_db += [errors_db] if errors_db else []
    excesses_db, harmful = -np.diff(turns_db).ravel(), np.max(turns_db, axis=1) > -30
    return {
        "runs": len(seeds),
        "runs with a wrong response that no finding names": counts["broken"],
        "runs that the advised command leaves wrong": counts["left"],
        "single turns": len(excesses_db),
        "turns whose error is understated by over 6 dB": np.less(excesses_db, -6).sum(),
        "turns whose error is overstated by over 6 dB": np.greater(excesses_db, 6).sum(),
        "single turns with either error over -30 dB": harmful.sum(),
        "of those, off by over 6 dB": (np.abs(excesses_db[harmful]) > 6).sum(),
        "reported error less the true one, least (dB)": min(excesses_db),
        "reported error less the true one, most (dB)": max(excesses_db),
    }
