"""Deriving responses again from the recordings of continuous turns, at any azimuths."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hrir.arrays import Floats, Ints, Mask, Table
from hrir.dsp.cycle import repetitions
from hrir.errors import InputError, warn
from hrir.geometry.frames import LISTENER, SOURCE, columns, make_points
from hrir.geometry.sameness import point_keys
from hrir.sets.response_set import ResponseSet
from hrir.store.reader import Store, lazy_recording
from hrir.store.records import GOOD
from hrir.store.turns import from_entry, turns_of

Entry = Mapping[str, Any]


def from_turn(
    store: Store, take: int, entry: Entry, speakers: Ints, angles_deg: Floats, length: int
) -> tuple[Mask, Floats]:
    """Which of (M,) speakers and axis angles a turn covers, and (M, R, length) their responses."""
    assert store.header.stimulus
    sweeps, marks = from_entry(entry, store.header.stimulus.excitation)
    if (audio := lazy_recording(store, take)) is None:
        raise InputError(
            f"{store.path} does not hold its raw recordings. Start from a set instead."
        )
    rate = sweeps.cycle.excitation.sample_rate_hz
    if length > (most := int(np.diff([*sweeps.cycle.starts, sweeps.cycle.period]).min())):
        raise InputError(
            f"A length of {length / rate:g} s reaches into the turn's next sweep, after "
            f"{most / rate:g} s. Ask for less."
        )
    repeated = repetitions(
        audio, sweeps.cycle, marks, length, np.asarray(sweeps.usable.any(axis=1))
    )
    covered = np.zeros(len(speakers), bool)
    responses = np.zeros((len(speakers), repeated.shape[2], length), np.float32)
    for slot, speaker in enumerate(entry["speakers"]):
        own = speakers == speaker
        covered[own] = sweeps.covers(slot, angles_deg[own])
        if own.any() and sweeps.usable[:, slot].any():
            responses[own] = sweeps.responses(slot, repeated[:, slot], angles_deg[own])
    return covered, responses


def on_other_azimuths(store: Store, data: ResponseSet, step_deg: float) -> ResponseSet:
    """Every turned ring at multiples of a step. `data` is the measured set, at its new length.

    A later turn goes before an earlier one, and a take at rest fills in where no turn reaches.
    """
    good = store.takes[store.takes["status"] == GOOD]
    entries = turns_of(store.header, good)
    if not entries:
        raise InputError(
            f"{store.path} was measured in steps, so it holds no other azimuths. Leave out the "
            "azimuth step."
        )
    found: dict[Any, tuple[Table, Floats, Floats] | None] = {}
    for take, entry in sorted(entries.items(), reverse=True):
        points, angles_deg, snr_db = map(
            np.concatenate, zip(*_rings(good[good["take"] == take], entry, step_deg), strict=True)
        )
        covered, responses = from_turn(
            store, take, entry, points["speaker"], angles_deg, data.samples
        )
        for row, key in enumerate(point_keys(points, data.kind)):
            if found.get(key) is None:
                found[key] = (points[row], responses[row], snr_db[row]) if covered[row] else None
    at_rest = dict(zip(point_keys(data.points, data.kind), range(len(data)), strict=True))
    assert data.snr_db is not None
    for key in [key for key, each in found.items() if each is None and key in at_rest]:
        row = at_rest[key]
        found[key] = data.points[row], data.responses[row : row + 1][0], data.snr_db[row]
    kept = [each for each in found.values() if each is not None]
    if missing := len(found) - len(kept):
        warn(
            f"{missing} of {len(found)} positions are left out: no turn passed them at full speed."
        )
    points, responses, snr_db = map(np.array, zip(*kept, strict=True))
    return replace(data, responses=responses, points=points, snr_db=snr_db, labels=())


def _rings(rows: Table, entry: Entry, step_deg: float) -> Iterator[tuple[Table, Floats, Floats]]:
    """For each speaker of a turn: its points at the step, their axis angles, and their SNR."""
    centre = np.mean(entry["angles_deg"])
    for speaker in np.unique(rows["speaker"]).tolist():
        own = rows[rows["speaker"] == speaker]
        row, listener_turns = own[0], entry["listener_turns"]
        azimuths = (
            np.arange(0, 360 - 1e-6, step_deg)
            if abs(row["elevation_deg"]) < 90
            else own["azimuth_deg"]
        )
        turned = (azimuths - row["azimuth_deg"]) * (-1 if listener_turns else 1)
        angles_deg = (
            (row["axes_wanted"][entry["axis"]] + turned - centre + 180) % 360 + centre - 180
        )
        sources = np.tile(columns(row, SOURCE), (len(azimuths), 1))
        sources[:, 0] = azimuths
        yaws = angles_deg if listener_turns else np.full(len(azimuths), row["yaw_deg"])
        places = np.tile(columns(row, LISTENER), (len(azimuths), 1))
        snr_db = np.tile(np.median(own["snr_db"], axis=0), (len(azimuths), 1))
        yield make_points(sources, places, yaws, [speaker] * len(azimuths)), angles_deg, snr_db
