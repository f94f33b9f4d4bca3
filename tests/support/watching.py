"""`hrir watch` as a process, a browser for it, and a simulated campaign that takes its time."""

import subprocess
import sys
import threading
import time
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from hrir import Saved, VirtualLab, measure
from hrir.capture.control import Control
from tests.support import needs


@contextmanager
def served(path, *options):
    """Gives the page's address."""
    command = [sys.executable, "-m", "hrir", "watch", str(path), *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.terminate()


@contextmanager
def chromium():
    program = needs.program("chromium")
    with sync_playwright() as playwright:
        arguments = ["--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=program, args=arguments)


def slowly(event):
    if isinstance(event, Saved):
        time.sleep(0.3)


@contextmanager
def running(plan, path, **options):
    """Measures in a thread. Gives the run's `Control`, and stops it at the end."""
    control, failures = Control(), []

    def run():
        try:
            measure(plan, path, lab=VirtualLab(plan), listener=slowly, control=control, **options)
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield control
    finally:
        control.stop()
        thread.join()
    assert failures == []


def until(condition, patience_s=60):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result
