"""The HDF5 layout, read and written. `layout.py` describes it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hrir.arrays import Floats, Table
from hrir.diagnosis.record import examined
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.errors import InputError
from hrir.files import hdf5_for_reading, require_file
from hrir.sets.findings import Finding, for_file, remedied_from
from hrir.sets.response_set import PER_RESPONSE, Receiver, ResponseSet
from hrir.store import redoing
from hrir.store.records import FORMAT_VERSION, MEASURED, Header, now, progress_of
from hrir.version import __version__


class ForeignFileError(InputError):
    """A valid HDF5 file that other software wrote."""


def require_open(item: h5py.HLObject) -> None:
    if not item:
        raise InputError("The file is closed. Read from it inside the `with` block.")


def open_file(path: Path) -> h5py.File:
    """Open an hrir file for reading, or raise an `InputError` that says what is wrong with it."""
    require_file(path)
    try:
        file = hdf5_for_reading(path)
    except OSError as error:
        if "signature not found" in str(error):
            raise InputError(
                f"{path} is not a readable HDF5 or SOFA file. Check its name and the arguments' "
                "order; if they are right, restore it from a copy."
            ) from None
        raise InputError(
            f"{path} is not a readable HDF5 file ({error}). Copy it again, or restore it."
        ) from None
    try:
        name = file.attrs.get("format")
        ours = isinstance(name, str) and name == "hrir"
        version = int(file.attrs["format_version"]) if ours else 0
    except (KeyError, OSError, RuntimeError, TypeError, ValueError) as error:
        file.close()
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from None
    if not ours:
        file.close()
        raise ForeignFileError(
            f"{path} is not an hrir file. If it is a SOFA file, use `hrir import`."
        )
    if version > FORMAT_VERSION:
        file.close()
        raise InputError(
            f"{path} has format version {version}, but hrir {__version__} reads up to version "
            f"{FORMAT_VERSION}. Install a newer hrir."
        )
    return file


def write_header(file: h5py.File, header: Header) -> None:
    file.attrs.update(format="hrir", format_version=FORMAT_VERSION, software=f"hrir {__version__}")
    file.attrs.update(id=header.id, kind=header.kind, created=header.created)
    file.attrs.update(sample_rate_hz=float(header.sample_rate_hz))
    write_labels(file, header.title, header.metadata)
    file["campaign/text"] = header.campaign_text
    file["campaign/settings"] = json.dumps(header.settings)
    file["campaign/runs"] = json.dumps(header.runs)
    file["campaign/points"] = header.points
    _write_row_labels(file["campaign"], header.labels)
    file["receivers/name"] = np.array([r.name for r in header.receivers], h5py.string_dtype())
    file["receivers/position_m"] = np.array([r.position_m for r in header.receivers], float)
    if stimulus := header.stimulus:
        file["excitation/signal"] = stimulus.excitation.signal
        file["excitation/played"] = stimulus.speaker_signal()
        file["excitation/loopback"] = stimulus.loopback_signal()
        file["excitation"].attrs["layout"] = json.dumps(stimulus.layout())


def write_labels(file: h5py.File, title: str, metadata: Mapping[str, Any]) -> None:
    file.attrs.update(title=title.replace("\0", ""), metadata=json.dumps(dict(metadata)))


def _write_row_labels(group: h5py.Group, labels: tuple[str, ...]) -> None:
    if any(labels):
        group["labels"] = np.array([each.replace("\0", "") for each in labels], h5py.string_dtype())


def _read_row_labels(group: h5py.Group) -> tuple[str, ...]:
    return tuple(group["labels"].asstr()[()]) if "labels" in group else ()


def read_header(file: h5py.File) -> Header:
    stimulus = None
    if "excitation" in file:
        layout = json.loads(file["excitation"].attrs["layout"])
        stimulus = Stimulus.from_layout(layout, file["excitation/signal"][()])
    names, places = file["receivers/name"].asstr()[()], file["receivers/position_m"][()].tolist()
    return Header(
        kind=file.attrs["kind"],
        sample_rate_hz=float(file.attrs["sample_rate_hz"]),
        receivers=tuple(Receiver(n, tuple(p)) for n, p in zip(names, places, strict=True)),
        points=file["campaign/points"][()],
        title=file.attrs["title"],
        metadata=json.loads(file.attrs["metadata"]),
        campaign_text=file["campaign/text"].asstr()[()],
        settings=json.loads(file["campaign/settings"][()]),
        runs=tuple(json.loads(file["campaign/runs"][()])),
        stimulus=stimulus,
        id=file.attrs["id"],
        created=file.attrs["created"],
        labels=_read_row_labels(file["campaign"]),
    )


def read_counts(file: h5py.File) -> dict[str, int]:
    """Positions planned, measured, flagged and missing, leaving any journal aside."""
    if redoing.unfinished(json.loads(file["campaign/runs"][()])):
        header = read_header(file)
        return count_takes(header, read_takes(file, header))
    planned, measured = len(file["campaign/points"]), len(file[f"sets/{MEASURED}/points"])
    return counts(planned, measured, int(file.attrs["flagged"]))


def count_takes(header: Header, takes: Table) -> dict[str, int]:
    """Like `read_counts`. A position that waits for its ``--redo`` is missing."""
    progress, done = progress_of(header, takes), ~redoing.pending(header, takes)
    measured, flagged = (int((rows[done] >= 0).sum()) for rows in (progress.good, progress.flagged))
    return counts(len(header.points), measured, flagged)


def counts(planned: int, measured: int, flagged: int) -> dict[str, int]:
    missing = planned - measured - flagged
    return {"planned": planned, "measured": measured, "flagged": flagged, "missing": missing}


def write_takes(file: h5py.File, takes: Table) -> None:
    for name in takes.dtype.names or ():
        file[f"takes/{name}"] = takes[name]


def read_takes(file: h5py.File, header: Header) -> Table:
    group = file["takes"]
    takes = header.new_rows(np.zeros(len(group["take"]), header.points.dtype))
    for name in takes.dtype.names or ():
        if name != "head_pose" or name in group:
            takes[name] = group[name][()]
    return takes


def write_set(file: h5py.File, data: ResponseSet, order: int) -> h5py.Group:
    group = file.create_group(f"sets/{data.name}")
    group.attrs.update(order=order, created=now(), recipe=json.dumps(dict(data.recipe)))
    group.attrs.update(sample_rate_hz=float(data.sample_rate_hz))
    group["points"] = data.points
    _write_row_labels(group, data.labels)
    write_rows(group, "responses", data)
    for name in PER_RESPONSE:
        if (values := getattr(data, name)) is not None:
            group[name] = values
    if data.origins is not None:
        group["origins"] = np.asarray(data.origins, "S12")
    # The set's own findings are kept. The stored copy is examined, as it is the quickest to read.
    given = list(data.findings or ())
    found = examined(replace(data, responses=StoredRows(group["responses"])))
    found = [each for each in found if each.kind not in {old.kind for old in given}]
    if data.name != MEASURED:
        found = [replace(each, message=remedied_from(data.name, each.message)) for each in found]
    group["findings"] = json.dumps([finding.plain() for finding in for_file(given + found, None)])
    return group


def read_findings(group: h5py.Group) -> tuple[Finding, ...] | None:
    """The findings stored with a set, or None if it was stored without being examined."""
    if "findings" not in group:
        return None
    return tuple(map(Finding.from_plain, json.loads(group["findings"][()])))


def write_rows(group: h5py.Group, name: str, data: ResponseSet) -> None:
    dataset = group.create_dataset(name, data.responses.shape, "f4")
    for rows, block in data.blocks():
        dataset[rows] = block
        del block  # Or two would be held while the next is made.


def read_set(group: h5py.Group, header: Header) -> ResponseSet:
    return ResponseSet(
        responses=StoredRows(group["responses"]),
        sample_rate_hz=float(group.attrs["sample_rate_hz"]),
        points=group["points"][()],
        receivers=header.receivers,
        kind=header.kind,
        name=group.name.rpartition("/")[2],
        title=header.title,
        metadata={"date": header.created, **header.metadata},
        recipe=json.loads(group.attrs["recipe"]),
        findings=read_findings(group),
        labels=_read_row_labels(group),
        origins=group["origins"][()].astype(str) if "origins" in group else None,
        **{name: group[name][()] for name in PER_RESPONSE if name in group},
    )


@dataclass(frozen=True)
class StoredRows:
    """A dataset that takes rows in any order, which h5py does not."""

    dataset: h5py.Dataset

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.dataset.shape)

    def __getitem__(self, rows: Any, /) -> Floats:
        require_open(self.dataset)
        wanted = np.arange(len(self.dataset))[rows]
        if wanted.ndim == 0:
            return np.asarray(self.dataset[int(wanted)])
        out = np.empty((len(wanted), *self.shape[1:]), np.float32)
        edges = [0, *(np.flatnonzero(np.diff(wanted) != 1) + 1), len(wanted)]
        for start, stop in pairwise(edges):
            if stop > start:
                out[start:stop] = self.dataset[wanted[start] : wanted[start] + stop - start]
        return out
