"""A tracked subject over JACK, who sits still, or looks aside and twitches."""

import tempfile
from pathlib import Path

from tests.support.jack_subject import Lapse, sit

AZIMUTHS = range(0, 120, 10)
LAPSES = (
    Lapse(-20, 10, 3),
    Lapse(-40, -10, 3, into_sweep_s=0.5),
    Lapse(-70, 2, 0.15, into_sweep_s=0.6),
    Lapse(-90, 10, 0.15, into_sweep_s=0.6),
)


def _sit(lapses, tracked):
    with tempfile.TemporaryDirectory() as name:
        return sit(Path(name), AZIMUTHS, 1.0, lapses, tracked)


def run():
    restless, unseen = _sit(LAPSES, True), _sit(LAPSES, False)
    still, dummy = _sit((), True), _sit((), False)
    return {
        "restless: lapses": restless.lapses,
        "restless: directions": len(restless.errors_db),
        "restless: takes repeated": restless.said.count("Repeating the take"),
        "restless: worst error (dB)": max(restless.errors_db),
        "restless, no tracker: takes over -65 dB": sum(e > -65 for e in unseen.errors_db),
        "restless, no tracker: worst error (dB)": max(unseen.errors_db),
        "still: worst error (dB)": max(still.errors_db),
        "still: cost per position (%)": 100 * (still.per_position_s / dummy.per_position_s - 1),
        "still: cost from first sound to last (%)": 100 * (still.sounded_s / dummy.sounded_s - 1),
    }
