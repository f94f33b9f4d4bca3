"""What a file holds besides its sets: the header, and a row for every attempt at a position."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np

from hrir.arrays import Floats, Ints, Table
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.geometry.frames import POINT
from hrir.geometry.tolerances import point_keys
from hrir.sets.labels import described, for_rows
from hrir.sets.response_set import Receiver

FORMAT_VERSION = 1
MEASURED = "measured"
GOOD, REJECTED, FLAGGED = b"good", b"rejected", b"flagged"
THD_HZ = (63, 125, 250, 500, 1000, 2000, 4000, 8000)

# Name, type, further dimension (R receivers, A axes) and meaning; `POINT`'s columns follow.
TAKE_COLUMNS: tuple[tuple[str, str, str | int | None, str], ...] = (
    ("take", "i4", None, "Number of the recording, from 1; overlapped speakers share one"),
    ("slot", "i4", None, "Place in the overlap schedule, or among a turn's rows, from 0"),
    ("run", "i4", None, "Index into /campaign/runs"),
    ("time_s", "f8", None, "When it was recorded, as Unix time"),
    ("status", "S8", None, "good; rejected; or flagged, the last of the allowed attempts"),
    ("reason", "S240", None, "Why it is not good, in UTF-8"),
    ("time_zero", "S20", None, "loopback; or geometry per run, per take or after jump"),
    ("axes_wanted", "f8", "A", "Axis targets, in degrees or metres"),
    ("axes_reported", "f8", "A", "Axis read-backs"),
    ("source_reported", "f8", 3, "Azimuth, elevation and distance by the read-backs and tracker"),
    ("latency_s", "f8", None, "Where playback sample 0 lies in the recording"),
    ("drift_ppm", "f8", None, "Positive when the recorder is faster; NaN if not measured"),
    ("drift_uncertainty_ppm", "f8", None, "One standard deviation"),
    ("timing_residual", "f4", None, "RMS misfit of the timing marks, in samples"),
    ("snr_db", "f4", "R", "The response's peak over its noise"),
    ("noise_db", "f4", "R", "RMS noise in the response"),
    ("peak_dbfs", "f4", "R", "The recording's peak"),
    ("arrival_s", "f4", "R", "First arrival in the response"),
    ("thd_db", "f4", len(THD_HZ), "Harmonic distortion in octaves from 63 Hz to 8 kHz, or NaN"),
    ("synthetic_from_s", "f4", None, "From when the response holds synthetic noise, or NaN"),
    ("head_pose", "f4", 6, "Optional: a tracked head's yaw, pitch, roll, x, y, z less the wanted"),
)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


@dataclass(frozen=True, eq=False)
class Header:
    kind: str
    sample_rate_hz: float
    receivers: tuple[Receiver, ...]
    points: Table
    """(P,) the planned positions."""
    title: str = ""
    metadata: Mapping[str, Any] = field(default_factory=dict)
    campaign_text: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The campaign's keys with all defaults filled in."""
    runs: tuple[Mapping[str, Any], ...] = ()
    """A record of each run: its times, software and devices, and how it ended."""
    stimulus: Stimulus | None = None
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    created: str = field(default_factory=now)
    labels: tuple[str, ...] = ()
    """(P,) each planned position's label, or an empty text."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", for_rows(self.labels, len(self.points)))

    @property
    def axes(self) -> list[str]:
        return [axis["moves"] for axis in self.settings.get("axis", ())]

    def stimulus_of(self, run: int) -> Stimulus | None:
        """What a run played. In a merged file, runs may have waited differently for the room."""
        layout = self.runs[run].get("layout") if run < len(self.runs) else None
        if self.stimulus is None or layout is None:
            return self.stimulus
        return Stimulus.from_layout(layout, self.stimulus.excitation.signal)

    def planned_rows(self, points: Table) -> list[int]:
        """For each of (K,) rows with `POINT`'s columns, its row among the planned ones, or -1."""
        places = self._places
        pairs = zip(point_keys(points, self.kind), points["yaw_deg"].tolist(), strict=True)
        return [places.get((key, yaw), places.get((key, None), -1)) for key, yaw in pairs]

    @cached_property
    def _places(self) -> dict[tuple[tuple[float, ...], float | None], int]:
        # A grid may hold one pose twice, a whole turn apart. Each then has its own takes.
        pairs = zip(
            point_keys(self.points, self.kind), self.points["yaw_deg"].tolist(), strict=True
        )
        return {(key, turn): row for row, (key, yaw) in enumerate(pairs) for turn in (yaw, None)}

    def labels_of(self, points: Table) -> tuple[str, ...]:
        """(K,) the planned labels of rows with `POINT`'s columns."""
        if not any(self.labels):
            return ("",) * len(points)
        return tuple(self.labels[row] if row >= 0 else "" for row in self.planned_rows(points))

    def describe(self, point: Table) -> str:
        """Describe one row with `POINT`'s columns, beginning with its label."""
        return described(point, self.kind, self.labels_of(np.atleast_1d(point))[0])

    def new_rows(self, points: Table) -> Table:
        """Take rows for the given points, with every figure still NaN."""
        sizes = {"R": len(self.receivers), "A": len(self.axes)}
        own = [
            (name, kind, () if size is None else (sizes[size] if isinstance(size, str) else size,))
            for name, kind, size, _ in TAKE_COLUMNS
        ]
        rows = np.zeros(len(points), [*own, *POINT.descr])
        for name, kind, *_ in TAKE_COLUMNS:
            if kind.startswith("f"):
                rows[name] = np.nan
        for name in POINT.names or ():
            rows[name] = points[name]
        return rows


@dataclass(frozen=True, eq=False)
class Take:
    rows: Table
    """(slots,) from `Header.new_rows`."""
    responses: Floats
    """(slots, R, N)."""
    recording: Floats | None = None
    """(inputs, frames): the microphones, then any loopback."""


@dataclass(frozen=True, eq=False)
class Progress:
    """For each of (P,) planned points, a row of the takes table, or -1."""

    good: Ints
    """The latest good take."""
    flagged: Ints
    """The take that flagged a point which has no good one."""

    @property
    def good_rows(self) -> Ints:
        """`good` without the points that have no good take."""
        return self.good[self.good >= 0]


def progress_of(header: Header, takes: Table) -> Progress:
    found = {status: np.full(len(header.points), -1) for status in (GOOD, FLAGGED)}
    statuses = takes["status"].tolist()
    for row, planned in enumerate(header.planned_rows(takes)):
        if planned >= 0 and statuses[row] in found:
            found[statuses[row]][planned] = row
    return Progress(found[GOOD], np.where(found[GOOD] < 0, found[FLAGGED], -1))


def points_of(rows: Table) -> Table:
    """The `POINT` columns of take rows."""
    points = np.zeros(len(rows), POINT)
    for name in POINT.names or ():
        points[name] = rows[name]
    return points
