"""Every figure of a file as flat rows, for a spreadsheet or a script."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from hrir.analysis.figures import FIGURES, single_bands, single_number, spread
from hrir.analysis.metrics import Cues
from hrir.dsp.room.flags import flag_names
from hrir.dsp.room.parameters import RoomParameters
from hrir.geometry.frames import POINT
from hrir.sets.microphone_positions import microphones_m
from hrir.sets.response_set import ResponseSet

Row: TypeAlias = dict[str, Any]

_PLACE = ("microphone_x_m", "microphone_y_m", "microphone_z_m")
_FIRST_COLUMNS = ("edt_s", "t20_s", "t30_s", "c50_db", "c80_db", "drr_db")
"""These columns precede the flags, and the rest follow, since spreadsheets rely on the order."""


def figure_rows(data: ResponseSet, found: Cues, room: RoomParameters | None) -> Iterator[Row]:
    """One row per position and receiver, both from 1; in a room, also per band. NaN is None."""
    placed = bool(data.points["distance_m"].any())
    names = (POINT.names or ()) if placed else ()
    places_m = microphones_m(data) if placed and room else None
    for at in np.ndindex(found.onset_s.shape):
        position, receiver = at
        row: Row = {"position": position + 1}
        row |= {name: _exact(data.points[name][position].item()) for name in names}
        row |= {"receiver": receiver + 1, "onset_s": _number(found.onset_s[at])}
        if found.itd_s is not None and found.ild_db is not None:
            row["itd_s"] = _number(found.itd_s[position])
            row["ild_db"] = _number(found.ild_db[position])
        where: Row = {"label": data.labels[position]} if placed else {}
        if data.origins is not None:
            where["origin"] = str(data.origins[position])
        if places_m is not None:
            where |= dict(zip(_PLACE, map(_exact, places_m[at].tolist()), strict=True))
        for figures in _room_rows(room, at) if room else [{}]:
            yield row | figures | where


def single_numbers(room: RoomParameters) -> dict[str, Row]:
    """Each figure's single number over all places, and the bands that it is the mean of."""
    return {
        name: {
            key: _exact(value) for key, value in asdict(spread(single_number(room, name))).items()
        }
        | {"bands_hz": room.bands_hz[single_bands(room.bands_hz, name)].astype(int).tolist()}
        for name in FIGURES
    }


def _room_rows(room: RoomParameters, at: tuple[int, ...]) -> Iterator[Row]:
    shape = room.bands_hz.shape
    columns: dict[str, Any] = {
        "band_hz": room.bands_hz.astype(int).tolist(),
        **dict.fromkeys(_FIRST_COLUMNS),
        "flags": list(map(_words, room.flags[at].tolist())),
        **{
            name: list(map(_number, np.broadcast_to(getattr(room, name)[at], shape).tolist()))
            for name in FIGURES
        },
        "sti_flags": [_words(int(room.sti_flags[at]))] * shape[0],
    }
    return (dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True))


@cache
def _words(flags: int) -> str:
    return " ".join(flag_names(flags))


def _exact(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _number(value: Any) -> float | None:
    return float(f"{value:.7g}") if math.isfinite(value) else None
