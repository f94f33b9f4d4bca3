"""Microphone grids from pyroomacoustics, which shares no code with the virtual lab."""

import numpy as np
import pyroomacoustics as pra

import hrir
from hrir.geometry.frames import SPEAKER, to_spherical, turned

SIZE_M = (6.2, 4.7, 3.0)
SPEAKERS_M = np.array(
    [(0.8, 0.7, 0.5), (5.4, 0.9, 2.4), (5.2, 4.0, 0.6), (0.9, 3.9, 2.3), (3.1, 0.6, 1.4)]
)
ARRAY_M = np.array([(0.1, 0, 0), (0, 0.1, 0), (-0.1, 0, 0), (0, 0, 0.1)])


def places(stands_m, array_m=ARRAY_M, yaw_deg=0):
    """(stands, microphones, 3)."""
    return np.asarray(stands_m, float)[:, None] + turned(array_m, yaw_deg)


def heard(places_m, speakers_m=SPEAKERS_M[:4], rate=48000, speed=343.2, seed=0):
    """(stands x speakers, microphones, samples), with noise 60 dB down."""
    room = pra.ShoeBox(SIZE_M, fs=rate, materials=pra.Material(0.2), max_order=3)
    room.set_sound_speed(speed)
    for speaker in speakers_m:
        room.add_source(speaker)
    room.add_microphone_array(places_m.reshape(-1, 3).T)
    room.compute_rir()
    count = round(0.05 * rate)
    found = np.array([[np.pad(each, (0, count))[:count] for each in one] for one in room.rir])
    found = found.reshape(*places_m.shape[:2], len(speakers_m), count).swapaxes(1, 2)
    noise = np.random.default_rng(seed).normal(0, 1e-3 * found.max(), found.shape)
    return (found + noise).reshape(-1, places_m.shape[1], count)


def as_given(responses, stands_m, speakers_m=SPEAKERS_M[:4], array_m=ARRAY_M, rate=48000, yaw=0):
    """The set of someone who believes in these places."""
    listeners = np.repeat(stands_m, len(speakers_m), axis=0)
    sources = np.tile(speakers_m, (len(stands_m), 1))
    numbers = np.tile(np.arange(len(speakers_m)) + 1, len(stands_m))
    seen = to_spherical(turned(sources - listeners, -yaw))
    points = hrir.make_points(seen, listeners, yaw, numbers)
    for name, column in zip(SPEAKER, sources.T, strict=True):
        points[name] = column
    receivers = tuple(hrir.Receiver(f"m{n + 1}", tuple(at)) for n, at in enumerate(array_m))
    return hrir.ResponseSet(responses.astype(np.float32), rate, points, receivers, "room")
