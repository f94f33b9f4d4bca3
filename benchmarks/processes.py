"""Running a command as a whole process, for its time and memory."""

import subprocess
import sys
import time

HRIR = (sys.executable, "-m", "hrir")
# A child inherits its parent's high-water mark, so a small process stands in between.
_WATCH = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def timed(*command):
    """Seconds, and peak resident memory in MB."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-S", "-c", _WATCH, *map(str, command)], capture_output=True, check=True
    )
    return time.perf_counter() - began, int(done.stdout) * 1024 / 1e6


def best_s(action, repeats=3):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)
