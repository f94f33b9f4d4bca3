"""From 1,200 to 12,000 positions in the virtual lab: time per position, and memory.

Commands run in this process, so that start-up does not flatter the smaller campaign. Resuming
measures the last tenth of the grid into the file that holds the rest.
"""

import tempfile
import time
from pathlib import Path

import hrir
from benchmarks.processes import HRIR, timed
from tests.support import campaigns

ARM = campaigns.TABLE | {"channel": "Y", "moves": "speaker_elevation", "limits": [-90, 90]}


def run():
    _one(120)  # Imports and caches.
    # The small one on both sides of the large, as a machine's speed wanders over minutes.
    before, large, after = (_one(size) for size in (1200, 12000, 1200))
    small = {job: (before[job] + after[job]) / 2 for job in large}
    figures = {}
    for job in small:
        unit = "MB" if job.startswith("memory") else "ms a position"
        figures[f"{job}: 1,200 ({unit})"], figures[f"{job}: 12,000 ({unit})"] = (
            small[job],
            large[job],
        )
        figures[f"{job}: growth (%)"] = 100 * (large[job] / small[job] - 1)
    return figures


def _keys(size, rings):
    return {
        "sweep": {"duration_s": 0.1, "start_hz": 200},
        "response": {"length_s": 0.012},
        "axis": [campaigns.TABLE, ARM],
        "grid": {
            "azimuth_deg": [360 * n / (size // 40) for n in range(size // 40)],
            "elevation_deg": [-40 + 3 * n for n in range(rings)],
        },
    }


def _one(size):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = folder / "a.h5"

        def measure(rings):
            plan = campaigns.plan(**_keys(size, rings))
            assert not hrir.measure(plan, path, lab=hrir.VirtualLab(plan)).flagged

        def export():
            with hrir.open_set(path) as data:
                hrir.export_sofa(data, folder / "a.sofa")

        recipe = hrir.Recipe(length_s=0.008, low_frequency_hz=300, diffuse_field=True)
        jobs = {
            "measuring": (lambda: measure(36), 0.9 * size),
            "resuming": (lambda: measure(40), 0.1 * size),
            "processing": (lambda: hrir.process(path, recipe), size),
            "exporting": (export, size),
        }
        figures = {}
        for job, (action, positions) in jobs.items():
            began = time.perf_counter()
            action()
            figures[job] = 1000 * (time.perf_counter() - began) / positions
        campaign = campaigns.write(folder, **_keys(size, 40))
        _, memory = timed(*HRIR, "measure", campaign, "-o", folder / "b.h5", "--simulate")
    return figures | {"memory for measuring": memory}
