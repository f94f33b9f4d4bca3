"""A campaign's header, and whether a changed campaign file still describes the same measurement."""

import platform
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hrir.campaign.plan import Plan
from hrir.capture.hardware import Lab
from hrir.errors import InputError
from hrir.geometry.tolerances import point_keys
from hrir.kinds import traits
from hrir.sets import room
from hrir.sets.response_set import ResponseSet
from hrir.store import writer
from hrir.store.records import Header, now
from hrir.system import quoted
from hrir.text.metadata import tidied
from hrir.version import __version__

FREE_TABLES = (
    *("title", "metadata", "room", "quality", "grid", "controller", "rotation", "tracker"),
    "headphones",
)
FREE_KEYS = {
    "audio": ("device", "input_device", "output_device", "buffer_s"),
    "response": ("keep_recordings",),
    "simulation": ("room_from_run",),
    "axis": ("limits", "settle_s", "speed_per_s", "acceleration_per_s2", "tolerance", "controller"),
}
"""What may change between the runs of one campaign, since no response depends on it."""


def header_for(plan: Plan, lab: Lab | None = None) -> Header:
    """The header of a new file for `plan`, as measured in `lab` or else on real hardware."""
    campaign = plan.campaign
    settings = campaign.model_dump(mode="json")
    settings["microphone"] = [m.model_dump(mode="json") for m in plan.microphones]
    settings["sweep"]["stop_hz"] = plan.stimulus.excitation.stop_hz
    settings["audio"]["drift"] = plan.stimulus.timing
    decay_s = max(campaign.decay_s, round(plan.stimulus.ring / campaign.audio.sample_rate, 4))
    settings["response"].update(length_s=campaign.length_s, decay_s=decay_s)
    if not campaign.headphones:
        del settings["headphones"]
    else:  # The headphone equaliser needs these, and metadata stays with a set when it is exported.
        settings["metadata"] |= {
            "sweep_start_hz": campaign.sweep.start_hz,
            "sweep_stop_hz": plan.stimulus.excitation.stop_hz,
            "max_leak_db": campaign.headphones.max_leak_db,
        }
    metadata = {key: value for key, value in settings["metadata"].items() if value is not None}
    metadata |= room.as_metadata(settings["room"])
    if lab is not None and lab.simulated:
        metadata["simulated"] = True
        settings["simulation"]["head"] = getattr(lab, "head_name", None)
    else:
        settings["simulation"] = None
    return Header(
        kind=campaign.kind,
        sample_rate_hz=campaign.audio.sample_rate,
        receivers=plan.receivers,
        points=plan.points,
        title=campaign.title,
        metadata=metadata,
        campaign_text=campaign.text,
        settings=settings,
        stimulus=plan.stimulus,
        labels=plan.labels,
    )


def with_run(header: Header, **facts: Any) -> Header:
    run = {"started": now(), "software": f"hrir {__version__}", "system": platform.platform()}
    return replace(header, runs=(*header.runs, run | facts))


def create_file(path: Path, header: Header, length: int) -> None:
    nothing = np.zeros((0, len(header.receivers), length), np.float32)
    data = ResponseSet(nothing, header.sample_rate_hz, header.points[:0], header.receivers)
    writer.create(path, header, data)


def continued(stored: Header, fresh: Header, path: Path) -> Header:
    """The header for a resumed run: `stored`, updated with the settings that may change.

    Raises `InputError` if `fresh` differs in anything that would alter the measurement.
    """
    advice = "Undo the change, measure into another file, or start afresh with --force."
    if not stored.settings:
        raise InputError(f"{path} was not measured from a campaign file. Choose another name.")
    if (stored.settings["simulation"] is None) != (fresh.settings["simulation"] is None):
        kind = "real" if stored.settings["simulation"] is None else "simulated"
        raise InputError(
            f"{path} holds a {kind} campaign, and real and simulated takes do not mix. "
            "Measure into another file."
        )
    # An older file may spell its keys and its date as the campaign file does.
    settings = {**stored.settings, "metadata": tidied(stored.settings["metadata"])}
    stored = replace(stored, metadata=tidied(stored.metadata), settings=settings)
    _require_same_subject(stored, fresh, path)
    # A resumed run reuses the stored waits between sweeps, which also suit any shorter decay.
    response = fresh.settings["response"]
    decay_s = max(response["decay_s"], stored.settings["response"]["decay_s"])
    fresh = replace(fresh, settings={**fresh.settings, "response": response | {"decay_s": decay_s}})
    if changes := list(differences(stored.settings, fresh.settings)):
        raise InputError(
            f"The campaign differs from the one in {path}:\n  " + "\n  ".join([*changes, advice])
        )
    wanted = set(point_keys(fresh.points, fresh.kind))
    gone = [key not in wanted for key in point_keys(stored.points, stored.kind)]
    if any(gone) and traits(stored.kind).is_headphones:
        raise InputError(
            f"{path} has {len(gone)} seatings, and headphones.seatings is now {len(wanted)}. "
            f"Seatings may be added, but not removed. {advice}"
        )
    if any(gone):
        raise InputError(
            f"The grid lacks {sum(gone)} positions of the campaign in {path}, such as "
            f"{stored.describe(stored.points[gone][0])}. Positions may be added, but not "
            f"removed. {advice}"
        )
    # Labels that were corrected in the file stay, unless the campaign file has changed them too.
    old_room, new_room = (room.as_metadata(each.settings.get("room")) for each in (stored, fresh))
    before = stored.settings["metadata"] | old_room
    metadata = {
        k: v for k, v in stored.metadata.items() if k in fresh.metadata or before.get(k) is None
    }
    metadata |= {k: v for k, v in fresh.metadata.items() if before.get(k) != v}
    # Replace every key of the room, or a corrected volume could be kept with new walls.
    if new_room and new_room != old_room:
        metadata = {k: v for k, v in metadata.items() if k not in room.KEYS} | new_room
    if simulation := fresh.settings["simulation"]:
        since = first_comparable_run(stored) if new_room == old_room else len(stored.runs)
        if since:
            simulation = simulation | {"room_from_run": since}
            fresh = replace(fresh, settings={**fresh.settings, "simulation": simulation})
    title = stored.title if stored.settings["title"] == fresh.title else fresh.title
    kept = {name: getattr(stored, name) for name in ("id", "created", "runs", "stimulus")}
    return replace(fresh, title=title, metadata=metadata, **kept)


def first_comparable_run(header: Header) -> int:
    """The index of the first run whose takes can be compared with new ones.

    This is 0 on real hardware. The virtual lab's walls move when ``[room]`` is edited, so its
    earlier takes then differ.
    """
    return int((header.settings["simulation"] or {}).get("room_from_run", 0))


def _require_same_subject(stored: Header, fresh: Header, path: Path) -> None:
    """Refuse a subject other than the one first given, or the one the file was corrected to."""
    was, now = stored.metadata.get("subject"), fresh.metadata.get("subject")
    if now not in (was, stored.settings["metadata"].get("subject")):
        names = ["none" if name is None else repr(name) for name in (was, now)]
        correction = "--remove subject" if now is None else quoted(f"subject={now}")
        raise InputError(
            f"The subject in {path} is {names[0]}, but the campaign's is {names[1]}. Measure "
            "another subject into another file. If only the name was wrong, correct the file "
            f"with `hrir label {quoted(path)} {correction}` first."
        )


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """The keys, with both values, that would alter the measurement."""
    for table, value in old.items():
        if table not in FREE_TABLES:
            yield from _compare(table, value, new.get(table), FREE_KEYS.get(table, ()))


def _compare(key: str, old: Any, new: Any, free: tuple[str, ...]) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old:
            if name not in free:
                yield from _compare(f"{key}.{name}", old[name], new.get(name), free)
    elif isinstance(old, list) and any(isinstance(item, dict) for item in (*old, *(new or ()))):
        if len(old) != len(new):
            yield f"{key}: there were {len(old)} of these tables, and now there are {len(new)}"
        for number, pair in enumerate(zip(old, new, strict=False), 1):
            yield from _compare(f"{key}[{number}]", *pair, free)
    elif old != new:
        yield f"{key} was {old!r}, and is now {new!r}"
