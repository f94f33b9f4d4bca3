"""A head and its reference in ordinary labs, from the first sweep to the processed set."""

import tempfile
from pathlib import Path

from tests.support import rough

HEADS = {"KEMAR": rough.KEMAR, "KU100": "heads/thk_ku100_l2702.sofa"}
AZIMUTHS, SEEDS = range(0, 360, 45), range(3)


def run():
    figures = {}
    with tempfile.TemporaryDirectory() as name:
        for row in rough.ROWS:
            for label, head in HEADS.items():
                days = [
                    rough.first_day(Path(name), row, azimuths=AZIMUTHS, seed=seed, head=head)
                    for seed in SEEDS
                ]
                figures |= {
                    f"{row}, {label}: band error (dB)": max(day["band_db"] for day in days),
                    f"{row}, {label}: ITD error (µs)": max(day["itd_us"] for day in days),
                    f"{row}, {label}: flagged": sum(day["flagged"] for day in days),
                }
    return figures
