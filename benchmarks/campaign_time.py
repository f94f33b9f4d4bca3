"""Time per position over JACK and a pseudo-terminal, beside a `playrec` script."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from hrir import Store
from tests.support import campaigns
from tests.support.bench import bench
from tests.support.truth import error_db

SPEED, SETTLE_S, STEP = 20, 0.2, 5
AXIS = campaigns.TABLE | {"settle_s": SETTLE_S, "speed_per_s": SPEED}


def _compare(speakers, sweep, stops, **lab):
    """Seconds per rig position for both, and what else the run of hrir shows."""
    with (
        tempfile.TemporaryDirectory() as name,
        bench(Path(name), speed=SPEED, speakers=speakers, outputs=16, **lab) as rig,
    ):
        rig.write(
            axis=[AXIS],
            sweep=sweep,
            speaker=[
                {"output": o, "elevation_deg": e, "distance_m": 1.4} for o, e in speakers.items()
            ],
            grid={"azimuth_deg": [STEP * n for n in range(stops)]},
        )
        predicted_s = json.loads(rig.run("plan", "campaign.toml", "--json"))["duration_s"]
        began = time.time()
        rig.run("measure", "campaign.toml", "-o", "a.h5")
        whole_s = time.time() - began
        with Store(rig.folder / "a.h5") as store:
            takes, data = store.takes, store.responses()
            directions = data.points[["azimuth_deg", "elevation_deg"]].tolist()
            worst = max(
                error_db(data.responses[m], rig.head(*d), 48000) for m, d in enumerate(directions)
            )
        script = [sys.executable, Path(__file__).with_name("playrec_script.py"), rig.port]
        script += [
            ",".join(map(str, speakers)),
            sweep["duration_s"],
            SETTLE_S,
            *range(0, STEP * min(stops, 60 // len(speakers)), STEP),
        ]
        done = subprocess.run(
            map(str, script), cwd=name, env=rig.lab.server.env, capture_output=True, check=True
        )
    ours = np.ptp(takes["time_s"]) / (stops - 1)
    theirs = np.diff([float(line) for line in done.stdout.split()]).mean()
    return ours, theirs, takes["latency_s"].mean(), worst, predicted_s / whole_s


def _distorting(x):
    """0.1% of second harmonic at -30 dBFS."""
    return x + 0.002 / 10 ** (-30 / 20) * x**2


def run():
    move_s = STEP / SPEED + 1 / 20 + SETTLE_S  # The table accelerates for a twentieth of a second.
    ours, theirs, latency_s, worst, predicted = _compare({1: 0}, {"duration_s": 1.0}, 30)
    floor_s = move_s + 1.0 + 0.02 + latency_s
    figures = {
        "one speaker: time per position over the floor": ours / floor_s,
        "one speaker: the same for a playrec script": theirs / floor_s,
        "one speaker: worst error (dB)": worst,
        "one speaker: error of the predicted duration (%)": 100 * abs(predicted - 1),
    }
    arc = {5 + n: 10 * n - 40 for n in range(10)}
    ours, theirs, _, worst, _ = _compare(
        arc, {"duration_s": 0.5, "overlap": True, "level_dbfs": -30}, 12, loudspeaker=_distorting
    )
    return figures | {
        "ten speakers: times faster than the script, at rest": (theirs - move_s) / (ours - move_s),
        "ten speakers: times faster, with a 0.5 s move": theirs / ours,
        "ten speakers, 0.1% distortion: worst error (dB)": worst,
    }
