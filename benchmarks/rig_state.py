"""Random sequences of commands, kills and power cycles on emulated GRBL and Marlin tables."""

import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.support import sequences

SEQUENCES = 2000
FAILED = "sequences with a wrong angle, a lost take or an error"


def one(seed):
    with tempfile.TemporaryDirectory() as name:
        try:
            return sequences.survive(Path(name), seed) + Counter(sequences=1)
        except Exception:
            traceback.print_exc()
            return Counter({"sequences": 1, FAILED: 1})


def run():
    with ProcessPoolExecutor() as pool:
        return {FAILED: 0} | sum(pool.map(one, range(SEQUENCES), chunksize=10), Counter())
