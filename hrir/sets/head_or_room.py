"""Whether responses hold a room, or only a head. The sound counts for more than a file's label."""

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.onsets import onsets
from hrir.dsp.samples import cut
from hrir.errors import InputError, warn
from hrir.geometry.frames import LISTENER, columns
from hrir.geometry.tolerances import SAME_M
from hrir.kinds import KINDS
from hrir.sets.response_set import ResponseSet

HEAD_RESPONSE_S = 0.004
"""A head's own response has decayed this long after its onset."""
_LONGEST_HRIR_S = 0.2  # If the sound does not decide, a longer response is taken to hold a room.
_LONGEST_DRY_SOUND_FILE_S = 0.1  # The same for a lone sound file, whose sound is not judged.
_LATE_S = 0.02  # This long after the peak, the torso and the speaker have decayed too.
_DRY_DB, _ROOM_DB = -35.0, -20.0  # Limits on the share of the energy that comes later than that.
_JUDGED_POSITIONS = 64


def named_kind(name: str | None) -> str | None:
    """Check the name of a kind that a user gave, and return it in lower case."""
    if name is not None and name.lower() not in KINDS:
        raise InputError(f"{name!r} is not a kind of set. Choose from {', '.join(KINDS)}.")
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
    elif late_db < _DRY_DB and not (placed or moves):  # An HRIR set has one listener place.
        in_room = False
    kind = of_room if in_room else "hrir"
    if room_type.strip() and in_room != said_room:
        warn(
            f"{source} has the RoomType {room_type!r}, but its responses "
            f"{'are those of a room' if in_room else 'hold no reverberation'}, so its kind is "
            f"{kind}. To choose another, run `hrir import` with --kind."
        )
    return kind


def kind_by_length(channels: int, length_s: float) -> str:
    """The kind of a lone sound file. Two channels are taken as ears, and a long file as a room."""
    kinds = ("hrir", "brir") if channels == 2 else ("reference", "room")
    return kinds[length_s > _LONGEST_DRY_SOUND_FILE_S]


def head_response_ends(pairs: Floats, rate_hz: float) -> Ints:
    """(K,) the sample of each of (K, 2, N) `pairs` at which the head's own response is over."""
    starts = onsets(pairs, rate_hz).min(axis=-1).astype(int)
    return np.asarray(starts + round(HEAD_RESPONSE_S * rate_hz))


def echo_share(pairs: Floats, rate_hz: float) -> float:
    """The median share of the energy of (K, 2, N) `pairs` that follows the head's own response."""
    late = [
        np.square(cut(pair, end, pair.shape[-1]), dtype=float).sum()
        / np.square(pair, dtype=float).sum()
        for pair, end in zip(pairs, head_response_ends(pairs, rate_hz), strict=True)
    ]
    return float(np.median(late))


def late_energy_db(data: ResponseSet) -> tuple[float, float]:
    """The median share of the energy from 20 ms after the peak, with and without steady noise.

    Both are NaN for a silent set.
    """
    rows = np.unique(np.linspace(0, len(data) - 1, _JUDGED_POSITIONS).astype(int))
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
