"""Dense public heads, brought back from the LAP challenge's sparse grids, and a cap filled."""

import numpy as np

import hrir
from tests.support import needs, sparse

OTHERS = (
    "heads/thk_ku100_l2702.sofa",
    "sofa/MIT_KEMAR_normal_pinna.sofa",
    "sofa/cipic_124.sofa",
    "sofa/listen_1002.sofa",
)


def _lap(name, count):
    whole = hrir.load_set(needs.shared(name))
    found = hrir.compare(whole, sparse.restored(sparse.lap_grid(whole, count), whole))
    return found.lsd_db, 1e6 * found.lap_itd_s, found.lap_ild_db


def run():
    figures = {}
    for count in (100, 19, 5, 3):
        others = np.max([_lap(name, count) for name in OTHERS], axis=0)
        for head, found in (("SONICOM", _lap("heads/sonicom_1.sofa", count)), ("others", others)):
            for figure, value in zip(("LSD (dB)", "ITD (µs)", "ILD (dB)"), found, strict=True):
                figures[f"{head} from {count}: {figure}"] = value
    filled, nearest, over_three, over_nearest = sparse.cap()
    return figures | {
        "cap: LSD (dB)": filled,
        "cap: LSD, less that of the nearest direction (dB)": filled - nearest,
        "cap: most over the loudest of three neighbours (dB)": over_three,
        "cap: most over the nearest (dB)": over_nearest,
    }
