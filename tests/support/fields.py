"""Microphone grids whose maps are known: pulses of chosen gains, and a room with modes."""

import numpy as np

import hrir
from hrir.geometry.frames import to_spherical, turned
from tests.support.decays import tones

RATE = 16000
OMNI = (hrir.Receiver("omni", (0, 0, 0)),)


def lattice(xs, ys, zs=(1.2,)):
    return np.stack(np.meshgrid(xs, ys, zs, indexing="ij"), axis=-1).reshape(-1, 3).astype(float)


def placed(responses, stands_m, speakers_m=(3, 1, 1.2), receivers=OMNI, yaw=0, speaker=1, **more):
    """A room's set of (M, R, N) responses. The speaker's place, number and the yaw may vary."""
    stands_m = np.asarray(stands_m, float)
    seen = to_spherical(turned(np.asarray(speakers_m) - stands_m, -np.asarray(yaw)))
    points = hrir.make_points(seen, stands_m, yaw, speaker)
    more = {"sample_rate_hz": RATE, "kind": "room"} | more
    return hrir.ResponseSet(np.float32(responses), points=points, receivers=receivers, **more)


def pulses(gains_db, stands_m, **more):
    """Whose pressure is (M,) or (M, R) `gains_db` at every frequency."""
    gains = 10 ** (np.reshape(gains_db, (len(stands_m), -1, 1)) / 20)
    return placed(gains * np.eye(1, 800, 20), stands_m, **more)


def seats(times_s, stands_m, **more):
    """Whose sound decays in (M,) `times_s`."""
    decays = [np.ravel(tones(time_s, RATE)) for time_s in times_s]
    longest = max(map(len, decays))
    return placed([[np.pad(each, (0, longest - len(each)))] for each in decays], stands_m, **more)


def shoebox(size_m, speaker_m, stands_m, rate=2000, order=30):
    """By pyroomacoustics' image sources, with the walls in the metadata."""
    import pyroomacoustics as pra

    room = pra.ShoeBox(size_m, fs=rate, materials=pra.Material(0.25), max_order=order)
    room.add_source(speaker_m)
    room.add_microphone_array(stands_m.T)
    room.compute_rir()
    count = max(len(one[0]) for one in room.rir)
    responses = [[np.pad(one[0], (0, count - len(one[0])))] for one in room.rir]
    walls = {"room_corners_m": [[0, 0, 0], list(size_m)]}
    return placed(responses, stands_m, speaker_m, sample_rate_hz=rate, metadata=walls)
