"""Heads to export, and which side a pair of responses is on, judged without the product's help."""

from functools import cache

import numpy as np
from scipy import signal

import hrir
from hrir.simulation.heads import SphereHead
from tests.support import needs

EARS = (hrir.Receiver("left", (0, 0.09, 0)), hrir.Receiver("right", (0, -0.09, 0)))
RING = [(azimuth, 0, 1.4) for azimuth in range(0, 360, 30)]


def sphere(sources=RING, samples=960, **fields):
    """A rigid sphere at 48 kHz, with its flight time."""
    head = SphereHead([ear.position_m for ear in EARS], 48000)
    responses = np.zeros((len(sources), 2, samples), np.float32)
    for row, source in zip(responses, sources, strict=True):
        pair = head.responses(source)[:, :samples]
        row[:, : pair.shape[1]] = pair
    return hrir.ResponseSet(responses, 48000, hrir.make_points(sources), EARS, **fields)


@cache
def real(name):
    return hrir.load_set(needs.shared(name))


def cues(pair, rate):
    """Of the direct sound: by how many dB the left ear is louder, and by how many ms earlier."""
    size = np.abs(pair).max(axis=0)
    direct = pair[:, : np.argmax(size > 0.2 * size.max()) + round(0.003 * rate)]
    left, right = signal.sosfilt(signal.butter(4, 1500, fs=rate, output="sos"), direct)
    lag = np.argmax(np.correlate(right, left, "full")) - (len(left) - 1)
    return 10 * np.log10(np.divide(*np.square(direct, dtype=float).sum(axis=1))), 1e3 * lag / rate


def assert_on_its_side(pair, rate, azimuth):
    louder_db, earlier_ms = cues(pair, rate)
    side = np.sin(np.radians(azimuth)).round(6)
    if side == 0:
        assert abs(louder_db) < 3 and abs(earlier_ms) < 0.1, (azimuth, louder_db, earlier_ms)
    else:
        assert louder_db * np.sign(side) > 1, (azimuth, louder_db)
        assert 0.3 < earlier_ms / side < 1.6, (azimuth, earlier_ms)
