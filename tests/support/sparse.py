"""Dense heads with directions held out, and how well regridding brings those back."""

import numpy as np

import hrir
from hrir.geometry.frames import SOURCE, columns, to_cartesian, unit_vectors
from hrir.interpolation.regridding import regrid
from tests.support import needs

RINGS = [(azimuth, elevation) for azimuth in range(0, 360, 60) for elevation in (-45, 0, 45)]
DIRECTIONS = {
    3: [(0, 0), (90, 0), (0, 90)],
    5: [(0, 0), (45, 0), (315, 0), (0, 45), (0, -45)],
    19: [*RINGS, (0, 90)],
}


def lap_grid(data, count):
    """The LAP challenge's choice of 3, 5, 19 or 100 of SONICOM's directions, or the nearest."""
    if count == 100:
        order = np.lexsort((data.points["elevation_deg"], data.points["azimuth_deg"]))
        return data.subset(order[:: -(-len(data) // 100)])
    wanted = to_cartesian([(*each, 1) for each in DIRECTIONS[count]])
    return data.subset((wanted @ unit_vectors(data.points).T).argmax(axis=1))


def restored(part, whole):
    return regrid(part, columns(whole.points, SOURCE[:2])).in_memory()


def lsd_db(ours, theirs, rate_hz):
    """(M, R), bin by bin from 20 Hz to 20 kHz."""
    hz = np.fft.rfftfreq(ours.shape[-1], 1 / rate_hz)
    ratio = np.abs(np.fft.rfft(ours) / np.fft.rfft(theirs))[..., (hz >= 20) & (hz <= 20_000)]
    return np.sqrt(np.mean((20 * np.log10(ratio)) ** 2, axis=-1))


def cap():
    """KU100 below -45°: the LSD of the filling and of the nearest direction, and the most by which
    a filled ear is louder than the loudest of its three nearest measured ones, and the nearest."""
    whole = hrir.load_set(needs.shared("heads/thk_ku100_l2702.sofa"))
    below = whole.points["elevation_deg"] < -45
    part, true = whole.subset(~below).in_memory(), whole.subset(below).in_memory()
    filled = restored(part, true).responses
    near = np.argsort(-unit_vectors(true.points) @ unit_vectors(part.points).T, axis=1)[:, :3]
    theirs = part.responses[near]
    louder_db = 20 * np.log10(
        np.linalg.norm(filled, axis=-1)[:, None] / np.linalg.norm(theirs, axis=-1)
    )
    lsds = [lsd_db(each, true.responses, 48000).mean() for each in (filled, theirs[:, 0])]
    return *lsds, louder_db.min(axis=1).max(), louder_db[:, 0].max()
