"""Deriving responses again from the recordings of continuous turns, at any azimuths."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hrir.arrays import Floats, Ints, Mask, Table
from hrir.dsp.rotation.repeated_sweeps import repetitions
from hrir.errors import InputError, warn
from hrir.geometry.frames import LISTENER, SOURCE, columns, make_points
from hrir.geometry.tolerances import point_keys
from hrir.sets.response_set import ResponseSet
from hrir.store.reader import Store, lazy_recording
from hrir.store.turns import from_entry, turns_of

TurnRecord = Mapping[str, Any]


def from_turn(
    store: Store, take: int, entry: TurnRecord, speakers: Ints, angles_deg: Floats, length: int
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

    A turn is not used where it has since been measured again. A take at rest fills in where no
    turn reaches, and a ring with no turn stays as it was measured.
    """
    standing = store.good_takes
    if not (entries := turns_of(store.header, standing)):
        raise InputError(
            f"The responses in {store.path} were measured in steps, so it holds no other azimuths. "
            "Leave out the azimuth step."
        )
    found: dict[Any, tuple[Table, Floats, Floats] | None] = {}
    for take, entry in sorted(entries.items(), reverse=True):
        rings = _rings(standing[standing["take"] == take], entry, step_deg)
        points, angles_deg, snr_db = map(np.concatenate, zip(*rings, strict=True))
        covered, responses = from_turn(
            store, take, entry, points["speaker"], angles_deg, data.samples
        )
        covered &= _still_stands(store, take, points)
        for row, key in enumerate(point_keys(points, data.kind)):
            if found.get(key) is None:
                found[key] = (points[row], responses[row], snr_db[row]) if covered[row] else None
    turned = set(_ring_keys(standing[np.isin(standing["take"], list(entries))]))
    unturned = np.array([ring not in turned for ring in _ring_keys(data.points)])
    assert data.snr_db is not None
    for row, key in enumerate(point_keys(data.points, data.kind)):
        if (unturned[row] or key in found) and found.get(key) is None:
            found[key] = data.points[row], data.responses[row : row + 1][0], data.snr_db[row]
    if stepped := int((unturned & (np.abs(data.points["elevation_deg"]) < 90)).sum()):
        warn(f"{stepped} positions keep their own azimuths, as their rings were measured in steps.")
    kept = [each for each in found.values() if each is not None]
    if missing := len(found) - len(kept):
        warn(
            f"{missing} of {len(found)} positions are left out: no turn passed them at full speed, "
            "or its sector has since been measured in steps."
        )
    points, responses, snr_db = map(np.array, zip(*kept, strict=True))
    return replace(data, responses=responses, points=points, snr_db=snr_db, labels=())


def _ring_keys(points: Table) -> list[tuple[float, ...]]:
    """For each of (M,) points, what it shares with the others of its ring."""
    shared = columns(points, ("speaker", "elevation_deg", "distance_m", *LISTENER))
    return list(map(tuple, shared.round(4).tolist()))


def _still_stands(store: Store, take: int, points: Table) -> Mask:
    """(M,) whether the planned positions on both sides of each point were not retaken after
    `take`."""
    planned, good = store.header.points, store.progress.good
    numbers = np.where(good >= 0, store.takes["take"][good], np.iinfo(np.int32).max)
    is_whole = (numbers == take).sum() == (store.takes["take"] == take).sum()
    rings, own_rings = (np.array(_ring_keys(each)) for each in (planned, points))
    stands = np.zeros(len(points), bool)
    for ring in np.unique(own_rings, axis=0):
        on, own = ((each == ring).all(axis=1) for each in (rings, own_rings))
        ahead = planned["azimuth_deg"][on] - points["azimuth_deg"][own, None]
        sides = numbers[on][[((sign * ahead + 1e-6) % 360).argmin(axis=1) for sign in (1, -1)]]
        # A turn that was measured again in part is not trusted beyond its own remaining rows.
        stands[own] = (sides <= take).all(axis=0) & (is_whole | (sides == take).any(axis=0))
    return stands


def _rings(
    rows: Table, entry: TurnRecord, step_deg: float
) -> Iterator[tuple[Table, Floats, Floats]]:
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
