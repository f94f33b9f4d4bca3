"""Joining partial campaigns of one subject into a new file."""

import heapq
import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from hrir.arrays import Floats, Ints, Table
from hrir.errors import HrirError, InputError, warn
from hrir.files import PathLike
from hrir.geometry.frames import seating_points
from hrir.geometry.tolerances import point_keys
from hrir.kinds import traits
from hrir.sets import origins
from hrir.sets.findings import positions_of
from hrir.sets.response_set import Derived, ResponseSet
from hrir.store import run_findings, writer
from hrir.store.journal import Journal
from hrir.store.reader import Store, lazy_recording
from hrir.store.records import MEASURED, Header, points_of


@dataclass(frozen=True)
class Merged:
    """The result of `merge`: the new file, and its numbers of positions."""

    path: Path
    planned: int
    measured: int
    flagged: int
    missing: int


class _Take(NamedTuple):
    """One recording of an input."""

    time_s: float
    store: Store
    number: int
    rows: Ints


def merge(paths: Sequence[PathLike], output: PathLike, *, force: bool = False) -> Merged:
    """Join partial campaigns of one subject into a new file.

    Every take, recording and run is copied, renumbered in time order; one that two files share is
    kept once. The latest good take of a position wins, and the plan is the union of the plans.
    Seatings of headphones are all kept, and numbered in turn.
    Where metadata or a position's labels differ, the file measured last wins, with a warning.
    Processed sets are left out, with a warning; so are their `origins` and `receivers_m`.

    Parameters
    ----------
    paths
        Two or more HDF5 files, which are only read.
    output
        The new HDF5 file.
    force
        Replace `output` if it exists.

    Returns
    -------
    Merged
        The ``path``, and how many positions are ``planned``, ``measured``, ``flagged`` and
        ``missing``.

    Raises
    ------
    InputError
        If the files differ in subject, kind, rate, microphones, axes or excitation, if one was
        imported, or if `output` exists.
    HrirError
        If another process is writing one of the files, or the disk lacks space.
    """
    if isinstance(paths, str | Path) or len(paths) < 2:
        raise InputError("Merging takes at least two files. Give them all, then the output.")
    with writer.creating(output, force, *paths) as output, ExitStack() as stack:
        stores = [stack.enter_context(Store(path)) for path in paths]
        _require_alike(stores)
        stores.sort(key=lambda store: store.takes["time_s"].max(initial=0))
        size = sum(s.path.stat().st_size + Journal.beside(s.path).size_bytes() for s in stores)
        writer.require_space(output, size, "Merging")
        _write(output, stores)
        Journal.beside(output).remove()
        _warn_of_losses(stores)
    with Store(output) as store:
        return Merged(output, **store.counts)


def _require_alike(stores: Sequence[Store]) -> None:
    for place, store in enumerate(stores):
        if not store.header.settings:
            raise InputError(f"{store.path} was imported, and has no takes to merge. Leave it out.")
        if any(store.path.samefile(other.path) for other in stores[:place]):
            raise InputError(f"{store.path} is given twice. Give each file once.")
        if writer.is_being_written(store.path):
            raise HrirError(f"Another process is writing {store.path}. Wait for it to end.")
    first, ours = stores[0], _traits(stores[0])
    for store in stores[1:]:
        theirs = _traits(store)
        causes = [
            f"{name}: {ours.get(name)!r} and {theirs.get(name)!r}"
            for name in ours | theirs
            if ours.get(name) != theirs.get(name)
            and (name != "simulated head" or (ours[name] and theirs[name]))  # Not always recorded.
        ]
        if not causes and _excitation(first.header) != _excitation(store.header):
            causes = ["excitation: its samples, or the timing of a take"]
        if causes:
            advice = "Merge only parts of one measurement; `hrir label` corrects a wrong subject."
            raise InputError(
                "\n  ".join([f"{first.path} and {store.path} differ in", *causes, advice])
            )


def _traits(store: Store) -> dict[str, Any]:
    """The settings that a header holds once for all takes, and that merged files must share."""
    header, settings = store.header, store.header.settings
    return {
        "subject": header.metadata.get("subject"),
        "kind": header.kind,
        "origin": "real" if settings.get("simulation") is None else "simulated",
        "simulated head": (settings.get("simulation") or {}).get("head"),
        "sample rate in Hz": header.sample_rate_hz,
        "response length in samples": store.responses(MEASURED).samples,
        "microphones": [(each.name, each.position_m) for each in header.receivers],
        "microphone inputs": [each["input"] for each in settings["microphone"]],
        "axes": header.axes,
        "loopback": settings["audio"].get("loopback") is not None,
        **{f"audio.{key}": settings["audio"].get(key) for key in ("drift", "compensation")},
        **{f"excitation, sweep.{key}": value for key, value in settings["sweep"].items()},
    }


def _excitation(header: Header) -> Any:
    stimulus = header.stimulus
    if stimulus is None:
        return None
    # A measured decay is never quite the same twice, so the waits may differ.
    layout = {k: v for k, v in stimulus.layout().items() if k not in ("decay", "ring", "schedule")}
    return layout, stimulus.excitation.signal.tobytes()


def _write(output: Path, stores: Sequence[Store]) -> None:
    seatings = _seatings(stores)
    runs, run_numbers = _runs(stores, seatings)
    header = _header(stores, runs)
    if seatings:
        points = seating_points(max(seatings.values()))
        header = replace(header, points=points, labels=("",) * len(points))
    takes = _in_time_order(stores)
    parts = [header.new_rows(header.points[:0])]
    for number, take in enumerate(takes, 1):
        part = take.store.takes[take.rows]
        part["take"], part["run"] = number, run_numbers[take.store][part["run"]]
        part["speaker"] = [seatings.get((take.store, n), n) for n in part["speaker"].tolist()]
        parts.append(part)
    table = np.concatenate(parts)
    sources = {s: s.take_responses(np.arange(len(s.takes))) for s in stores}
    homes = [(sources[take.store].responses, row) for take in takes for row in take.rows]
    model = sources[stores[-1]]

    def responses(rows: Ints) -> ResponseSet:
        def fetch(wanted: Ints) -> Floats:
            return np.stack([source[at] for source, at in (homes[row] for row in rows[wanted])])

        return replace(
            model,
            responses=Derived(fetch, (len(rows), *model.responses.shape[1:])),
            points=points_of(table[rows]),
            snr_db=table["snr_db"][rows],
            labels=header.labels_of(table[rows]),
        )

    def recording(number: int) -> Floats | None:
        audio: Floats | None = lazy_recording(takes[number - 1].store, takes[number - 1].number)
        return audio

    with writer.new_file(output) as file:
        writer.write_all(file, header, table, responses, recording)


def _seatings(stores: Sequence[Store]) -> dict[tuple[Store, int], int]:
    """For headphones, the new number of each file's seatings that have a take; otherwise nothing.

    Two files' first seatings are different ones, unless they share a take.
    """
    numbers: dict[tuple[Store, int], int] = {}
    seen: dict[bytes, int] = {}
    for store in stores if traits(stores[0].header.kind).is_headphones else ():
        for seating in np.unique(store.takes["speaker"]).tolist():
            rows = np.flatnonzero(store.takes["speaker"] == seating)
            takes = [_identity(store, np.array([row])) for row in rows]
            unused = max(numbers.values(), default=0) + 1
            numbers[store, seating] = next((seen[each] for each in takes if each in seen), unused)
            seen |= dict.fromkeys(takes, numbers[store, seating])
    return numbers


def _identity(store: Store, rows: Ints) -> bytes:
    """A take's rows without the numbers that merging changes."""
    table: Table = store.takes[rows]
    table["take"] = table["run"] = 0
    if traits(store.header.kind).is_headphones:
        table["speaker"] = 0
    return table.tobytes()


def _header(stores: Sequence[Store], runs: Sequence[Mapping[str, Any]]) -> Header:
    headers = [store.header for store in stores]
    points = np.concatenate([header.points for header in headers])
    # A position keeps its first place in the order, and its latest description.
    rows = {key: row for row, key in enumerate(point_keys(points, headers[0].kind))}
    labels = _labels(stores)
    return replace(
        headers[-1],
        id=uuid4().hex,
        created=min(header.created for header in headers),
        points=points[list(rows.values())],
        labels=tuple(labels.get(key, [""])[-1] for key in rows),
        runs=tuple(runs),
        title=next((header.title for header in reversed(headers) if header.title), ""),
        metadata={key: value for header in headers for key, value in header.metadata.items()},
    )


def _labels(stores: Sequence[Store]) -> dict[tuple[float, ...], list[str]]:
    """For each position that has any, its label in each of the files."""
    found: dict[tuple[float, ...], list[str]] = {}
    for header in (store.header for store in stores):
        pairs = zip(point_keys(header.points, header.kind), header.labels, strict=True)
        for key, label in {key: label for key, label in pairs if label}.items():
            found.setdefault(key, []).append(label)
    return found


def _runs(
    stores: Sequence[Store], seatings: Mapping[tuple[Store, int], int]
) -> tuple[list[Mapping[str, Any]], dict[Store, Ints]]:
    """All runs, oldest first, and for each file the new numbers of its runs."""
    runs: dict[tuple[str, int, str], Mapping[str, Any]] = {}
    keys: dict[Store, list[tuple[str, int, str]]] = {store: [] for store in stores}
    for store in stores:
        journal = Journal.beside(store.path)
        for number, run in enumerate(store.header.runs):
            origin = {"file": store.path.name, "id": store.header.id, "run": number}
            kept = {"merged_from": origin, **deepcopy(run)}
            for finding in run_findings.recorded([kept]) if seatings else ():
                for place in finding["positions"]:
                    if new := seatings.get((store, place["speaker"])):
                        place |= positions_of(seating_points(new)[-1:], "headphones")[0]
            ours, last = store.header.stimulus, stores[-1].header.stimulus
            if ours and last and ours.layout() != last.layout():
                kept.setdefault("layout", ours.layout())
            # Only the journal knows where a killed run left the rig.
            if run is store.header.runs[-1] and journal.owner() == store.header.id:
                kept["rig"] = journal.rig() or run.get("rig")
            key = kept["merged_from"]["id"], kept["merged_from"]["run"], run.get("started", "")
            runs[key] = kept
            keys[store].append(key)
    order = {key: place for place, key in enumerate(sorted(runs, key=lambda key: key[2]))}
    numbers = {store: np.array([order[key] for key in keys[store]], int) for store in stores}
    return [runs[key] for key in order], numbers


def _in_time_order(stores: Sequence[Store]) -> list[_Take]:
    """Each file's own order holds, even where its clock was set back."""
    unique: dict[bytes, _Take] = {}
    for take in heapq.merge(*map(_takes, stores), key=lambda take: take.time_s):
        unique.setdefault(_identity(take.store, take.rows), take)
    return list(unique.values())


def _takes(store: Store) -> list[_Take]:
    numbers, times = store.takes["take"], store.takes["time_s"]
    groups = np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers)) + 1)
    return [_Take(times[r[0]], store, int(numbers[r[0]]), r) for r in groups if len(r)]


def _only_processed(store: Store, names: Sequence[str]) -> str:
    """Advice on repeating the steps that gave these sets other positions than the takes have."""
    text = ""
    for data in map(store.responses, names):
        if data.origins is not None:
            text += f" {data.name} is regridded ({origins.in_words(data)}): give --grid again."
        if data.receivers_m is not None:
            text += (
                f" {data.name} has self-calibrated microphone positions, and the merged file "
                "has the planned ones: give --places again."
            )
    return text


def _warn_of_losses(stores: Sequence[Store]) -> None:
    last = stores[-1]
    if last.header.metadata.get("subject") is None:
        warn("The files name no subject, so it is not checked that they measured the same one.")
    if any(s.header.settings["speaker"] != last.header.settings["speaker"] for s in stores):
        warn(
            f"The files' speakers differ, and the campaign text is that of {last.path}. A "
            "reference is applied by speaker number: check that a number means one loudspeaker."
        )
    if renamed := [given for given in _labels(stores).values() if len(set(given)) > 1]:
        warn(
            f"The labels of {len(renamed)} positions differ between the files, such as "
            f"{' and '.join(map(repr, renamed[0]))}. Those of the file measured last are kept."
        )
    values: dict[str, list[str]] = {}
    for store in stores:
        if names := [name for name in store.set_names if name != MEASURED]:
            warn(
                f"The processed sets of {store.path} ({', '.join(names)}) are not carried over. "
                f"Run `hrir process` on the merged file.{_only_processed(store, names)}"
            )
        for key, value in store.header.metadata.items():
            values.setdefault(key, []).append(json.dumps(value, ensure_ascii=False))
    for key, given in values.items():
        if len(set(given)) > 1:
            warn(f"{key} differs ({', '.join(given)}). The last is kept; `hrir label` changes it.")
