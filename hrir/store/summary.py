"""One file described as plain data."""

from typing import Any

import numpy as np

from hrir.arrays import Floats, Table
from hrir.diagnosis.record import findings_of
from hrir.geometry.frames import LISTENER, SOURCE
from hrir.kinds import traits
from hrir.sets import origins
from hrir.sets.doubts import STALE
from hrir.sets.findings import doubts
from hrir.sets.labels import distinct
from hrir.sets.response_set import ResponseSet
from hrir.sets.room import room_of
from hrir.store.reader import Store
from hrir.store.records import GOOD, MEASURED


def summarise(store: Store) -> dict[str, Any]:
    """What `hrir info` shows. Each figure of the good takes is its least, median and greatest."""
    header, takes, counts = store.header, store.takes, store.counts
    good = store.good_takes
    sets = [store.responses(name) for name in store.set_names]
    findings = findings_of(sets[-1])
    return {
        "path": str(store.path),
        "title": header.title,
        "kind": header.kind,
        "created": header.created,
        "sample_rate_hz": header.sample_rate_hz,
        "microphones": [receiver.name for receiver in header.receivers],
        "metadata": dict(header.metadata),
        "room": _room(sets[store.set_names.index(MEASURED)]),
        "complete": counts["measured"] == counts["planned"] and not doubts(findings),
        "findings": [finding.plain() for finding in findings],
        "partial": counts["missing"] > 0,
        **counts,
        "rejected_takes": len(np.unique(takes["take"][takes["status"] != GOOD])),
        "flagged_positions": [
            {name: float(row[name]) for name in SOURCE}
            | {"position": header.describe(row), "reason": row["reason"].decode()}
            for row in store.flagged
        ],
        "time_zero": sorted({value.decode() for value in good["time_zero"]}),
        "drift_method": header.stimulus.timing if header.stimulus else None,
        **{name: _spread(good[name]) for name in ("snr_db", "latency_s", "drift_ppm")},
        "synthetic_from_s": _spread(good["synthetic_from_s"]),
        **_extent(header.points, header.kind),
        "labels": distinct(header.labels) or distinct(sets[-1].labels),
        "sets": [_outline(data) | {"recipe": dict(data.recipe)} for data in sets],
        "runs": list(header.runs),
    }


def summarise_set(data: ResponseSet) -> dict[str, Any]:
    """Those of `summarise`'s figures that a set has without a campaign behind it."""
    return {
        "title": data.title,
        "kind": data.kind,
        "sample_rate_hz": data.sample_rate_hz,
        "microphones": [receiver.name for receiver in data.receivers],
        "metadata": dict(data.metadata),
        "room": _room(data),
        "measured": len(data),
        "findings": [finding.plain() for finding in findings_of(data)],
        **_extent(data.points, data.kind),
        "labels": distinct(data.labels),
        "sets": [_outline(data)],
    }


def _room(data: ResponseSet) -> dict[str, Any] | None:
    room = room_of(data)
    return room.plain() if room else None


def _outline(data: ResponseSet) -> dict[str, Any]:
    shape = list(data.responses.shape)
    made: dict[str, Any] = {
        "history": data.history.plain(data.points, data.kind),
        "history_text": data.history.in_words(),
        "stale": any(doubt.kind == STALE for doubt in data.history.doubts),
    }
    made |= {} if data.origins is None else {"origins": origins.counts(data)}
    return {"name": data.name, "shape": shape, "sample_rate_hz": data.sample_rate_hz} | made


def _extent(points: Table, kind: str) -> dict[str, Any]:
    spreads = {name: _spread(points[name]) for name in (*SOURCE, *LISTENER, "yaw_deg")}
    speakers = 2 if traits(kind).is_headphones else len(np.unique(points["speaker"]))
    return spreads | {"speakers": speakers}


def _spread(values: Floats) -> list[float] | None:
    values = values[np.isfinite(values)]
    return np.percentile(values.astype(float), [0, 50, 100]).tolist() if values.size else None
