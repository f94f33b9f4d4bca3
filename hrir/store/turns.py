"""What a run's record keeps of each continuous turn, so that it can be derived again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hrir.arrays import Table
from hrir.dsp.rotation.reconstruction import Sweeps
from hrir.dsp.rotation.repeated_sweeps import Cycle, Marks
from hrir.dsp.sweeps.excitation import Excitation
from hrir.store.records import Header

TURNS = "turns"


def as_entry(sweeps: Sweeps, marks: Marks, **facts: Any) -> dict[str, Any]:
    """The record of one continuous turn, as data for JSON."""
    return facts | {
        "period": sweeps.cycle.period,
        "starts": list(sweeps.cycle.starts),
        "marks": marks.starts.round(5).tolist(),
        "stretches": marks.stretch.tolist(),
        "phases": marks.phase.tolist(),
        "angles_deg": sweeps.angles_deg.round(5).tolist(),
        "speed_deg_per_s": sweeps.speed_deg_per_s,
        "unused": [np.flatnonzero(~slot).tolist() for slot in sweeps.usable.T],
        "order": sweeps.order,
        "listener_turns": sweeps.listener_turns,
        "late": sweeps.late,
    }


def from_entry(entry: Mapping[str, Any], excitation: Excitation) -> tuple[Sweeps, Marks]:
    usable = np.ones((len(entry["marks"]), len(entry["starts"])), bool)
    for slot, unused in enumerate(entry["unused"]):
        usable[unused, slot] = False
    sweeps = Sweeps(
        Cycle(excitation, entry["period"], tuple(entry["starts"])),
        np.array(entry["angles_deg"]),
        entry["speed_deg_per_s"],
        usable,
        *(entry[key] for key in ("order", "listener_turns", "late")),
    )
    return sweeps, Marks(*(np.array(entry[key]) for key in ("marks", "stretches", "phases")))


def turns_of(header: Header, takes: Table) -> dict[int, Mapping[str, Any]]:
    """The record of each continuous turn, by take number. They are matched by time, which a merge
    keeps."""
    numbers = dict(zip(takes["time_s"].tolist(), takes["take"].tolist(), strict=True))
    entries = (entry for run in header.runs for entry in run.get(TURNS, ()))
    return {numbers[entry["time_s"]]: entry for entry in entries if entry["time_s"] in numbers}
