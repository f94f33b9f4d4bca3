"""Every figure of a file as flat rows, for a spreadsheet or a script."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hrir.analysis.figures import FIGURES, in_band
from hrir.analysis.metrics import cues, room_figures
from hrir.audio.files import read_sound
from hrir.dsp.room_flags import flag_names
from hrir.errors import InputError
from hrir.exchange.loading import open_set
from hrir.files import PathLike
from hrir.geometry.frames import POINT
from hrir.sets.response_set import Receiver, ResponseSet

_SOUND_SUFFIXES = (".wav", ".flac", ".aif", ".aiff")
_LONGEST_HEAD_S = 0.1


@contextmanager
def open_responses(path: PathLike, name: str | None = None) -> Iterator[ResponseSet]:
    """Like `open_set`, and takes a sound file too, as one position that is not known.

    Two channels are taken as ears, and anything over 0.1 s as holding a room.
    """
    if Path(path).suffix.lower() not in _SOUND_SUFFIXES:
        with open_set(path, name) as data:
            yield data
        return
    if name is not None:
        raise InputError(f"{path} is a sound file, which has no named sets. Leave out {name!r}.")
    samples, rate_hz = read_sound(path)
    kinds = ("hrir", "brir") if len(samples) == 2 else ("reference", "room")
    yield ResponseSet(
        responses=samples[None],
        sample_rate_hz=rate_hz,
        points=np.zeros(1, POINT),
        receivers=tuple(Receiver(str(n + 1), (0, 0, 0)) for n in range(len(samples))),
        kind=kinds[samples.shape[1] > _LONGEST_HEAD_S * rate_hz],
    )


def figure_rows(data: ResponseSet) -> list[dict[str, Any]]:
    """One row per position and receiver, both from 1; in a room, also per octave. NaN is None."""
    found = cues(data)
    room = room_figures(data) if data.traits.in_room else None
    names = (POINT.names or ()) if data.points["distance_m"].any() else ()
    rows = []
    for at in np.ndindex(found.onset_s.shape):
        position, receiver = at
        row: dict[str, Any] = {"position": position + 1}
        row |= {name: data.points[name][position].item() for name in names}
        row |= {"receiver": receiver + 1, "onset_s": _number(found.onset_s[at])}
        if found.itd_s is not None and found.ild_db is not None:
            row["itd_s"] = _number(found.itd_s[position])
            row["ild_db"] = _number(found.ild_db[position])
        if room is None:
            rows.append(row)
            continue
        for band, band_hz in enumerate(room.bands_hz):
            figures = {name: _number(in_band(room, name, band_hz)[at]) for name in FIGURES}
            flags = " ".join(flag_names(room.flags[at][band]))
            rows.append({**row, "band_hz": int(band_hz), **figures, "flags": flags})
    return rows


def _number(value: Any) -> float | None:
    return float(f"{value:.7g}") if math.isfinite(value) else None
