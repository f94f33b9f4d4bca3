"""A set as flat arrays, with a row for each source and microphone."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.onsets import onsets
from hrir.dsp.samples import audible
from hrir.geometry.frames import SPEAKER, columns
from hrir.geometry.sphere import speed_in_m_s
from hrir.sets.delays import with_delays_applied
from hrir.sets.microphone_positions import microphones_m
from hrir.sets.response_set import BLOCK_VALUES, Derived, ResponseSet, Rows, steps_in
from hrir.sets.room import Room, room_of


@dataclass(frozen=True, eq=False)
class FlatSet:
    """K rows, of which row k is position ``k // R`` and microphone ``k % R`` of the set.

    Places are in metres in the room: x ahead, y left and z up. Indexing gives a dictionary of the
    rows' `response`, `source_m` and `microphone_m`, so this serves as a map-style data set.
    """

    responses: Rows
    """(K, N) float32, read when indexed with a number, a slice, a mask or an array of rows."""
    source_m: Floats
    """(K, 3)."""
    microphone_m: Floats
    """(K, 3)."""
    uncertainty_m: Floats
    """(K, 3) standard errors of `microphone_m` where it was found by sound, and otherwise NaN."""
    speaker: Ints
    """(K,) from 1."""
    microphone: Ints
    """(K,) from 1."""
    labels: tuple[str, ...]
    """(K,)."""
    sample_rate_hz: float
    speed_of_sound_m_s: float
    room: Room | None
    """With its `corners_m` and `volume_m3`, if the set has one."""
    _data: ResponseSet = field(repr=False)

    def __len__(self) -> int:
        return len(self.source_m)

    def __getitem__(self, rows: Any) -> dict[str, Floats]:
        places = {"source_m": self.source_m[rows], "microphone_m": self.microphone_m[rows]}
        return {"response": self.responses[rows], **places}

    @cached_property
    def emission_s(self) -> Floats:
        """(K,) when the sound left the source, on the responses' own time axis.

        It is the median, for each speaker, of the onset less the flight time. The first use reads
        all responses.
        """

        def onsets_s(block: Floats) -> Floats:
            found = onsets(np.nan_to_num(block), self.sample_rate_hz) / self.sample_rate_hz
            return np.where(audible(block), found, np.nan)

        paths_m = np.linalg.norm(self.source_m - self.microphone_m, axis=1)
        left_s = self._data.collect(onsets_s).ravel() - paths_m / self.speed_of_sound_m_s
        for speaker in np.unique(self.speaker):
            left_s[self.speaker == speaker] = np.nanmedian(left_s[self.speaker == speaker])
        return np.asarray(left_s)


def flatten(data: ResponseSet) -> FlatSet:
    """Give a set as flat arrays, with a row for each source and microphone.

    Parameters
    ----------
    data : ResponseSet
        M positions and R receivers. No samples are read until they are asked for, so its file must
        be open until then. Delays that it holds apart go into the responses.

    Returns
    -------
    FlatSet
        Of K = M x R rows: (K, N) `responses`; (K, 3) `source_m`, `microphone_m` and
        `uncertainty_m` in the room; (K,) `speaker`, `microphone`, `labels` and `emission_s`; and
        `sample_rate_hz`, `speed_of_sound_m_s` and `room`.

    Examples
    --------
    >>> pair = hrir.Receiver("front", (0.1, 0, 0)), hrir.Receiver("back", (-0.1, 0, 0))
    >>> points = hrir.make_points([(0, 0, 2)], listener_m=(1, 1, 0), yaw_deg=90)
    >>> flat = hrir.flatten(hrir.ResponseSet(np.ones((1, 2, 64)), 48000, points, pair, "room"))
    >>> flat.responses.shape, flat.microphone_m.tolist(), flat[1]["source_m"].tolist()
    ((2, 64), [[1.0, 1.1, 0.0], [1.0, 0.9, 0.0]], [1.0, 3.0, 0.0])
    """
    data = with_delays_applied(data)
    count, receivers, samples = data.responses.shape

    def fetch(rows: Ints) -> Floats:
        out = np.empty((len(rows), samples), np.float32)
        positions, where = np.unique(rows // receivers, return_inverse=True)
        step = max(1, BLOCK_VALUES // (receivers * samples))
        for start in range(0, len(positions), step):
            own = (where >= start) & (where < start + step)
            block = data.responses[positions[start : start + step]]
            out[own] = block[where[own] - start, rows[own] % receivers]
        return out

    unknown = np.full((count, receivers, 3), np.nan)
    found = steps_in(data.recipe).get("places", {}).get("speed_of_sound_m_s")
    return FlatSet(
        Derived(fetch, (count * receivers, samples)),
        np.repeat(columns(data.points, SPEAKER), receivers, axis=0),
        microphones_m(data).reshape(-1, 3),
        (unknown if data.uncertainty_m is None else data.uncertainty_m).reshape(-1, 3),
        np.repeat(data.points["speaker"], receivers),
        np.tile(np.arange(receivers) + 1, count),
        tuple(label for label in data.labels for _ in range(receivers)),
        data.sample_rate_hz,
        found or speed_in_m_s(data.metadata),
        room_of(data),
        data,
    )
