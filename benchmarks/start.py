"""How long a user waits for the help and for the demo, as whole processes."""

import statistics
import tempfile

from benchmarks.processes import HRIR, timed


def run():
    with tempfile.TemporaryDirectory() as folder:
        return {
            "hrir --help (s)": statistics.median(timed(*HRIR, "--help")[0] for _ in range(11)),
            "hrir demo (s)": timed(*HRIR, "demo", folder)[0],
        }
