"""From 1,200 to 12,000 positions in the virtual lab: time per position, and memory.

Commands run in this process, so that start-up does not flatter the smaller campaign. Redoing
one take rebuilds the file, so its cost is given whole.
"""

import tempfile
import time
from pathlib import Path

import hrir
from benchmarks.processes import HRIR, timed
from tests.support import campaigns

REDO = "redoing one take"
ARM = campaigns.TABLE | {"channel": "Y", "moves": "speaker_elevation", "limits": [-90, 90]}


def run():
    _one(120)  # Imports and caches.
    # The small one on both sides of the large, as a machine's speed wanders over minutes.
    before, large, after = (_one(size) for size in (1200, 12000, 1200))
    small = {job: (before[job] + after[job]) / 2 for job in large}
    figures = {}
    for job in small:
        unit = {"memory for measuring": "MB", REDO: "ms"}.get(job, "ms a position")
        figures[f"{job}: 1,200 ({unit})"] = small[job]
        figures[f"{job}: 12,000 ({unit})"] = large[job]
        figures[f"{job}: growth (%)"] = 100 * (large[job] / small[job] - 1)
    return figures


def _keys(size):
    return {
        "sweep": {"duration_s": 0.1, "start_hz": 200},
        "response": {"length_s": 0.012},
        "axis": [campaigns.TABLE, ARM],
        "grid": {
            "azimuth_deg": [360 * n / (size // 40) for n in range(size // 40)],
            "elevation_deg": [-40 + 3 * n for n in range(40)],
        },
    }


def _one(size):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = folder / "a.h5"

        def measure(*redo):
            plan = campaigns.plan(**_keys(size))
            assert not hrir.measure(plan, path, lab=hrir.VirtualLab(plan), redo=redo).flagged

        def export():
            with hrir.open_set(path) as data:
                hrir.export_sofa(data, folder / "a.sofa")

        recipe = hrir.Recipe(length_s=0.008, low_frequency_hz=300, diffuse_field=True)
        jobs = {
            "measuring": (measure, size),
            REDO: (lambda: measure("az=0,el=2"), 1),
            "processing": (lambda: hrir.process(path, recipe), size),
            "exporting": (export, size),
        }
        figures = {}
        for job, (action, positions) in jobs.items():
            began = time.perf_counter()
            action()
            figures[job] = 1000 * (time.perf_counter() - began) / positions
        campaign = campaigns.write(folder, **_keys(size))
        _, memory = timed(*HRIR, "measure", campaign, "-o", folder / "b.h5", "--simulate")
    return figures | {"memory for measuring": memory}
