"""The kind of a set that others made: what its responses hold counts for more than its label."""

import numpy as np

from hrir.arrays import Floats
from hrir.errors import InputError, warn
from hrir.geometry.frames import LISTENER, columns
from hrir.geometry.tolerances import SAME_M
from hrir.kinds import KINDS
from hrir.sets.response_set import ResponseSet

_LONGEST_HRIR_S = 0.2  # where the sound leaves it open, anything longer holds a room
_LATE_S = 0.02  # after the peak, when a head, a torso and a speaker have rung out
_DRY_DB, _ROOM_DB = -35.0, -20.0  # of the energy that comes later than that
_JUDGED = 64  # positions


def named_kind(name: str | None) -> str | None:
    """The kind that a user asks for, ignoring case."""
    if name is not None and name.lower() not in KINDS:
        raise InputError(f"{name!r} is no kind of set. Choose from {', '.join(KINDS)}.")
    return name and name.lower()


def judged_kind(data: ResponseSet, source: str, room_type: str = "", placed: bool = False) -> str:
    """``hrir``, or for a room ``brir`` with two receivers and ``room`` with any other number.

    `room_type` is what the file at `source` says, and `placed` whether its convention is one for
    rooms. A warning tells when the sound overrules the file.
    """
    of_room = "brir" if len(data.receivers) == 2 else "room"
    said_room = room_type.strip().lower() not in ("", "free field")
    moves = np.ptp(columns(data.points, LISTENER), axis=0).max() > SAME_M
    in_room = said_room or (moves and not room_type)
    in_room = in_room or data.samples / data.sample_rate_hz > _LONGEST_HRIR_S
    late_db, decay_db = late_energy_db(data)
    if decay_db > _ROOM_DB:
        in_room = True
    elif late_db < _DRY_DB and not (placed or moves):  # A head's set has no use for places.
        in_room = False
    kind = of_room if in_room else "hrir"
    if room_type.strip() and in_room != said_room:
        warn(
            f"{source} has the RoomType {room_type!r}, but its responses "
            f"{'are those of a room' if in_room else 'hold no reverberation'}, so its kind is "
            f"{kind}. To choose another, run `hrir import` with --kind."
        )
    return kind


def late_energy_db(data: ResponseSet) -> tuple[float, float]:
    """The median share of energy from 20 ms after the peak; and that share less steady noise.

    Both are NaN for a silent set.
    """
    rows = np.unique(np.linspace(0, len(data) - 1, _JUDGED).astype(int))
    shares = [_late_shares(data.responses[int(row)], data.sample_rate_hz) for row in rows]
    if not (heard := [each for each in shares if each]):
        return np.nan, np.nan
    late_db, decay_db = 10 * np.log10(np.maximum(np.median(heard, axis=0), 1e-30))
    return float(late_db), float(decay_db)


def _late_shares(responses: Floats, rate_hz: float) -> tuple[float, float] | None:
    power = np.einsum("rn,rn->n", responses, responses, dtype=float)
    if not 0 < (total := power.sum()) < np.inf:
        return None
    late = power[power.argmax() + 1 + round(_LATE_S * rate_hz) :]
    # The last tenth may be faded, so the noise is taken from before it.
    noise = late[len(late) * 7 // 10 : len(late) * 9 // 10]
    floor = noise.mean() if len(noise) else late.max(initial=0)
    return late.sum() / total, (late.sum() - floor * len(late)) / total
