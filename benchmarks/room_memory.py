"""Memory of a simulated room campaign: 32 microphones, 100 positions, 2 s responses."""

import tempfile
from pathlib import Path

from benchmarks.processes import HRIR, timed
from tests.support import campaigns


def run():
    steps = {"start": 0, "stop": 1.8, "step": 0.2}
    with tempfile.TemporaryDirectory() as name:
        campaign = campaigns.write(
            Path(name),
            kind="room",
            audio={"loopback": {"output": 2, "input": 33}},
            sweep={"duration_s": 1},
            response={"length_s": 2},
            microphone=[{"input": n + 1, "position_m": [0, 0, n / 50]} for n in range(32)],
            speaker=[{"output": 1, "position_m": [4, 1, 0]}],
            axis=[
                campaigns.TABLE
                | {"channel": c, "moves": f"listener_{c.lower()}", "limits": [0, 2], "scale": 1000}
                for c in "XY"
            ],
            grid={"azimuth_deg": None, "x_m": steps, "y_m": steps},
        )
        _, memory = timed(*HRIR, "measure", campaign, "-o", Path(name) / "a.h5", "--simulate")
    return {"peak memory (MB)": memory}
