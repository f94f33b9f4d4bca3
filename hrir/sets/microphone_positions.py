"""Where in the room each microphone of a set stood."""

import numpy as np

from hrir.arrays import Floats, Table
from hrir.geometry.frames import LISTENER, ORIENTATION, columns
from hrir.geometry.orientation import rotations
from hrir.sets.response_set import ResponseSet


def offsets_m(data: ResponseSet) -> Floats:
    """(M, R, 3) the microphones from the listener's centre, in the listener's frame."""
    if data.receivers_m is not None:
        return data.receivers_m
    given = np.nan_to_num([receiver.position_m for receiver in data.receivers])
    return np.broadcast_to(given, (len(data), len(data.receivers), 3))


def frames(points: Table) -> Floats:
    """(M, 3, 3) whose rows are each listener's ahead, left and up, in the room."""
    angles_deg = np.nan_to_num(columns(points, ORIENTATION))
    return np.asarray(rotations(angles_deg).as_matrix()).swapaxes(1, 2)


def microphones_m(data: ResponseSet) -> Floats:
    """(M, R, 3) the microphones in the room."""
    turned = offsets_m(data) @ frames(data.points)
    return np.asarray(np.round(columns(data.points, LISTENER)[:, None] + turned, 9) + 0.0)
