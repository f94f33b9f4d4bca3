"""Kills at random moments, false alarms on clean takes, and retakes in ordinary rooms."""

import tempfile
from pathlib import Path

from tests.support import alarms, kills

ORDINARY = ("ordinary", "ordinary, no cable", "ordinary arc", "all together", "distant speech")


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        figures = {f"kills survived, {k}": n for k, n in kills.survive(folder, 200, seed=1).items()}
        for condition in alarms.CONDITIONS:
            found = alarms.false_alarms(folder, condition, 500)
            figures[f"false alarms in 500 takes, {condition}"] = len(found)
        for row in ORDINARY:
            takes, repeated, flagged = alarms.retakes(folder, row, 200)
            figures[f"share of takes repeated, {row}"] = len(repeated) / takes
            figures[f"flagged positions of 200 stops, {row}"] = flagged
    return figures
