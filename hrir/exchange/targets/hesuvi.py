"""HeSuVi's WAV file: seven speakers at both ears, in 14 channels or, if symmetric, in 7."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hrir.audio.files import open_sound, read_sound, write_wav
from hrir.diagnosis.laterality import lateral_rows, on_wrong_side
from hrir.errors import InputError, warn
from hrir.geometry.frames import make_points
from hrir.geometry.sphere import EARS_M
from hrir.sets import origins
from hrir.sets.head_or_room import judged_kind
from hrir.sets.history import History
from hrir.sets.response_set import Receiver, ResponseSet

NAME = "HeSuVi"
MARK = "imported_as"
"""The metadata key that is set to `NAME` when a set is imported from a HeSuVi file."""
AZIMUTHS_DEG = {"FL": 30, "SL": 90, "BL": 150, "FC": 0, "FR": 330, "SR": 270, "BR": 210}
CHANNELS = np.array([(0, 1), (2, 3), (4, 5), (6, 13), (8, 7), (10, 9), (12, 11)])
"""The (7, 2) channel index of each speaker and ear. Channels 7 to 13 mirror 0 to 6."""
_LONGEST_COMMENT = 2000  # libsndfile skips a comment of 2,048 bytes.
_EARS = (Receiver("left", EARS_M[0]), Receiver("right", EARS_M[1]))


def write_hesuvi(path: Path, data: ResponseSet) -> None:
    """Write a set whose rows are the speakers of `AZIMUTHS_DEG`, in that order.

    The WAV file's comment stores the kind, distance, origins and history for `read_hesuvi`.
    """
    channels = np.empty((CHANNELS.size, data.samples), np.float32)
    channels[CHANNELS] = data.responses[:]
    about = {
        "format": "hrir",
        "in_room": data.traits.in_room,
        "distance_m": float(data.points["distance_m"][0]),
        "origins": origins.names_of(origins.numbers_of(data)).tolist(),
        "simulated": data.metadata.get("simulated") is True,
    }
    write_wav(path, channels, data.sample_rate_hz, _comment(about, data))


def _comment(about: dict[str, Any], data: ResponseSet) -> str:
    """`about` and the history as JSON. Its texts are shortened as far as is needed to fit."""
    history = data.history
    history = replace(history, steps=tuple(dict.fromkeys(history.steps[::-1]))[::-1])
    for most in (1000, 200, 100, 50, 20, 0):
        plain = (data.history if most == 1000 else history).plain(data.points, data.kind)
        for entry in (*plain["doubts"], *plain["made_from"], *plain["equalisers"]):
            key = "message" if "message" in entry else "name"
            entry[key] = entry[key][:most] + "..." * (len(entry[key]) > most)
        if not most:
            plain["made_from"] = []
            plain["doubts"] = list({d["kind"]: d | {"rows": []} for d in plain["doubts"]}.values())
        text = json.dumps(about | {"history": plain}, separators=(",", ":"))
        if len(text) <= _LONGEST_COMMENT:
            break
    return text


def is_hesuvi(path: Path) -> bool:
    if path.suffix.lower() != ".wav" or not path.is_file():
        return False
    with open_sound(path) as file:
        return file.channels in (7, 14)


def read_hesuvi(path: Path, kind: str | None) -> ResponseSet:
    """Read a HeSuVi file as a set of seven directions, without changing its samples."""
    channels, rate_hz = read_sound(path)
    if not channels.any():
        raise InputError(f"{path} is silent. Choose another file.")
    about = _about(path)
    if len(channels) == 7:
        warn(
            f"{path} has only the left speakers. As in HeSuVi, the right ones are their mirror "
            "images, and they are marked as invented."
        )
        about["origins"] = origins.names_of([origins.MEASURED] * 4 + [origins.INVENTED] * 3)
    distance_m = about.get("distance_m", 1.0)
    data = ResponseSet(
        channels[CHANNELS % len(channels)],
        rate_hz,
        make_points([(azimuth, 0, distance_m) for azimuth in AZIMUTHS_DEG.values()]),
        _EARS,
        title=path.stem.encode(errors="replace").decode(),
        metadata={MARK: NAME} | ({"simulated": True} if about.get("simulated") else {}),
        labels=tuple(AZIMUTHS_DEG),
        origins=about.get("origins"),
    )
    rows = lateral_rows(data)
    if wrong := [data.labels[row] for row in rows[on_wrong_side(data, rows)]]:
        warn(
            f"Heard on the wrong side in {path}: {', '.join(wrong)}. Its channels may not be in "
            "HeSuVi's order; of Impulcifer's files, take hesuvi.wav and not hrir.wav."
        )
    data = replace(data, kind=kind or about.get("kind") or judged_kind(data, str(path)))
    if about.get("history") is None:
        return data
    past = History.from_plain(about["history"], data.points, data.kind, path)
    return replace(data, inherited=past)


def _about(path: Path) -> dict[str, Any]:
    """Read the comment that `write_hesuvi` stored. A file from elsewhere gives an empty result."""
    with open_sound(path) as file, suppress(ValueError, LookupError, TypeError, OverflowError):
        about = json.loads(file.comment)
        numbers = [origins.NAMES.index(name) for name in about["origins"]]
        distance_m = float(about["distance_m"])
        if about["format"] == "hrir" and len(numbers) == 7 and 0 < distance_m < np.inf:
            return {
                "kind": "brir" if about["in_room"] else "hrir",
                "distance_m": distance_m,
                "origins": origins.names_of(numbers) if any(numbers) else None,
                "simulated": about["simulated"] is True,
                "history": about.get("history"),
            }
    return {}
