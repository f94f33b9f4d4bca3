"""Random sequences of commands, kills and power cuts on an emulated GRBL and Marlin."""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

from hrir import HrirError
from rigs.protocols import RigError
from tests.support.eventful_days import live_through

SEQUENCES = 2000


def _goes_wrong(case):
    with tempfile.TemporaryDirectory() as name:
        try:
            live_through(Path(name), *case)
        except (AssertionError, HrirError, RigError) as error:
            print(case, error, file=sys.stderr, flush=True)
            return True
    return False


def run():
    cases = [(driver, seed) for seed, driver in product(range(SEQUENCES // 2), ("grbl", "marlin"))]
    with ProcessPoolExecutor() as pool:
        wrong = sum(pool.map(_goes_wrong, cases, chunksize=10))
    return {"sequences": len(cases), "sequences that went wrong": wrong}
