"""Sound campaigns in the ordinary lab, counted for false doubts."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from hrir import load_set, measure
from tests.support import campaigns, needs, rough

HEADS = (
    rough.KEMAR,
    "heads/thk_ku100_l2702.sofa",
    "heads/sonicom_1.sofa",
    "sofa/listen_1002.sofa",
    "sofa/cipic_124.sofa",
)
TWO_CLOCKS = {"audio": {"loopback": None}}
WIRINGS = ({}, rough.NO_CABLE, TWO_CLOCKS, rough.ARC)


def _doubts(seed):
    grid = {"grid": {"azimuth_deg": list(range(0, 360, (15, 30, 45)[seed % 3]))}}
    keys = {"simulation": {"seed": seed}, "sweep": {"level_dbfs": -30, "duration_s": 0.5}}
    plan = campaigns.plan(**rough.merged(WIRINGS[seed % 4], grid, keys))
    lab = rough.Ordinary(plan, load_set(needs.shared(HEADS[seed % 5])))
    with tempfile.TemporaryDirectory() as name:
        done = measure(plan, Path(name) / "a.h5", lab=lab)
    found = [finding.text for finding in done.findings if finding.severity == "doubt"]
    if found or done.flagged:
        print(seed, HEADS[seed % 5], done.flagged, *found, flush=True)
    return bool(found), done.flagged, done.planned


def run():
    with ProcessPoolExecutor() as pool:
        doubted, flagged, planned = map(sum, zip(*pool.map(_doubts, range(100)), strict=True))
    return {"campaigns of 100 with a doubt": doubted, "flagged": flagged, "positions": planned}
