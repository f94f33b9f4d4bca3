"""Kills at random moments, and false alarms on clean takes."""

import tempfile
from pathlib import Path

from tests.support import alarms, kills


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        figures = {f"kills survived, {k}": n for k, n in kills.survive(folder, 200, seed=1).items()}
        for condition in alarms.CONDITIONS:
            found = alarms.false_alarms(folder, condition, 500)
            figures[f"false alarms in 500 takes, {condition}"] = len(found)
    return figures
