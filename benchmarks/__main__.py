"""``python -m benchmarks [NAME ...]`` prints each benchmark's figures, and judges the targets.

Each runs in a process of its own. The exit status is 1 if one could not run or missed a target.
"""

import compileall
import importlib
import operator
import os
import platform
import subprocess
import sys
import warnings
from importlib.metadata import version

import pytest

from benchmarks.targets import TARGETS

TESTS = {"at most": operator.le, "at least": operator.ge}
PEERS = ("hrir", "numpy", "scipy", "pyfar", "sofar")


def one(name):
    warnings.simplefilter("ignore")
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
    try:
        figures, missed = module.run(), False
    except pytest.skip.Exception as reason:  # What the tests' helpers raise for a missing part.
        return f"  Not run: {reason}."
    for label in figures | TARGETS[name]:  # A target whose figure has gone is an error.
        verdict, value = "", figures[label]
        if label in TARGETS[name]:
            words, limit = TARGETS[name][label]
            met = TESTS[words](value, limit)
            verdict, missed = f"{'met' if met else 'MISSED'}: {words} {limit}", missed or not met
        print(f"  {label:<78} {float(value):>10.4g}  {verdict}".rstrip())
    return missed


def main(names):
    if unknown := set(names) - TARGETS.keys():
        return f"There is no benchmark {unknown.pop()!r}. Choose from: {', '.join(TARGETS)}."
    if len(names) == 1:
        for package in ("hrir", "rigs"):  # As an installation has it.
            compileall.compile_dir(package, quiet=1)
        return one(names[0])
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} processors, ", end="")
    print(", ".join([f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in PEERS)]))
    sys.stdout.flush()
    command = [sys.executable, "-m", "benchmarks"]
    bad = [name for name in names or TARGETS if subprocess.run([*command, name]).returncode]
    return f"\nMissed or failed: {', '.join(bad)}." if bad else 0


sys.exit(main(sys.argv[1:]))
