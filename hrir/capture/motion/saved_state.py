"""Keeping the rig's state between commands.

The state file beside the campaign file holds an `AxisRecord` for each channel, under the address of
its controller. A run also copies the records into its journal, so that its HDF5 file knows which
zero it was measured from and can be resumed without the state file.
"""

import json
import os
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import TypeAdapter

from hrir.campaign.loading import CampaignFromFile
from hrir.campaign.model import Axis, Campaign
from hrir.capture.hardware import Hardware, Lab
from hrir.capture.motion.axis_state import AxisRecord
from hrir.errors import InputError, warn
from hrir.files import replacing

STATE_FILE = ".hrir-rig.json"

RigRecord: TypeAlias = dict[str, dict[str, Any]]
"""The rig's state as a run stores it. For each controller, ``axes`` maps what an axis moves to its
`AxisRecord`. Release 0.1 wrote only ``position`` (by channel) and ``origin``."""
_State: TypeAlias = dict[str, dict[str, AxisRecord]]
"""By address, then by channel."""

_STATE, _RECORD = TypeAdapter(_State), TypeAdapter(AxisRecord)
_IN_MEMORY: dict[int | None, _State] = {}


class RigState:
    """Holds the positions of a campaign's axes. `last` is the state of the run being resumed."""

    def __init__(self, campaign: Campaign, lab: Lab, last: RigRecord | None = None) -> None:
        self._campaign = campaign
        on_disk = isinstance(campaign, CampaignFromFile) and campaign.axis and not lab.simulated
        self._path = campaign.folder / STATE_FILE if on_disk else None
        self._by_address = _read(self._path) if self._path else _memory_of(lab)
        if lab.simulated and not self._by_address:
            last = None  # A virtual rig that is built anew stands at zero.
        self.resumed = last is not None
        self.counts_from_old_home = any("axes" not in each for each in (last or {}).values())
        """Whether the last run took the board's own count after homing, as release 0.1 did."""
        self.earlier = {
            a.moves: record for a in campaign.axis if (record := _recorded(last or {}, a))
        }
        """The records that the campaign's last run left, by what each axis moves."""
        self.records: dict[str, AxisRecord] = {}
        """The latest records, by what each axis moves. Changes are stored by `save`."""
        for axis in campaign.axis:
            own = None if lab.simulated else self.earlier.get(axis.moves)
            if known := [p for p in (self._channels(axis).get(axis.channel.upper()), own) if p]:
                self.records[axis.moves] = max(known, key=lambda record: record.stamp)
        self.copy_to: Callable[[RigRecord], None] = lambda _: None

    @property
    def as_record(self) -> RigRecord:
        found: RigRecord = {}
        for axis in self._campaign.axis:
            if record := self.records.get(axis.moves):
                entry = found.setdefault(
                    axis.controller, {"position": {}, "origin": "kept", "axes": {}}
                )
                entry["position"][axis.channel] = record.count
                entry["axes"][axis.moves] = asdict(record)
                if not record.sure:
                    entry["origin"] = "lost"
        return found

    def change(self, axis: Axis, **changes: Any) -> None:
        self.records[axis.moves] = replace(self.records[axis.moves], **changes)

    def doubt_others(self, axis: Axis) -> None:
        """After a reset, mark the controller's channels that other campaigns use as unknown too."""
        ours = {channel.upper() for channel in self._campaign.channels(axis.controller)}
        channels = self._channels(axis)
        for channel, record in channels.items():
            if channel not in ours and (record.count or record.target):
                channels[channel] = replace(record, sure=False)

    def save(self) -> None:
        stamp = max([time.time_ns(), *(record.stamp + 1 for record in self.records.values())])
        for axis in self._campaign.axis:
            if axis.moves in self.records:
                self.change(axis, stamp=stamp)
                record, channels = self.records[axis.moves], self._channels(axis)
                old = channels.get(axis.channel.upper())
                # A resumed campaign uses its own zero, and must not overwrite a newer one in the
                # state file.
                if self.resumed and old and old.zero.datum == record.zero.datum == "switch":
                    record = replace(record, zero=old.zero)
                channels[axis.channel.upper()] = record
        if self._path:
            self._write(self._path)
        self.copy_to(self.as_record)

    def _channels(self, axis: Axis) -> dict[str, AxisRecord]:
        return self._by_address.setdefault(_address(self._campaign, axis), {})

    def _write(self, path: Path) -> None:
        # Another command may be running another rig from this folder.
        ours = {
            _address(self._campaign, axis): self._channels(axis) for axis in self._campaign.axis
        }
        try:
            state = _read(path, quiet=True) | ours
            with replacing(path) as temporary:
                temporary.write_bytes(_STATE.dump_json(state, indent=1))
        except (OSError, InputError) as error:
            self._path = None
            with suppress(OSError):
                path.unlink()  # What it says is no longer true.
            warn(
                f"{path} cannot be written ({getattr(error, 'strerror', None) or 'read-only'}), "
                "so the next command will not know this one's moves or a new zero. Leave the rig "
                "on its zero mark, or keep the campaign file in a writable folder."
            )


def _address(campaign: Campaign, axis: Axis) -> str:
    controller = campaign.controller[axis.controller]
    keys = controller.model_extra or {}
    parts = [str(keys[key]) for key in ("host", "address", "port") if key in keys]
    return " ".join(parts or [controller.driver, axis.controller])


def _read(path: Path, quiet: bool = False) -> _State:
    try:
        state = _STATE.validate_python(json.loads(path.read_bytes(), parse_constant=int))
    except FileNotFoundError:
        return {}
    except (OSError, ValueError):
        if not quiet:
            warn(
                f"{path} cannot be read, so the rig's last position and any zero from `hrir jog "
                "--zero` are forgotten. A campaign that has begun keeps its own."
            )
        return {}
    if os.access(path.parent, os.W_OK):
        return state
    # Moves may have gone unrecorded, so only a controller's own count tells where it is.
    return {
        address: {
            channel: replace(record, stamp=0, exact=False) for channel, record in channels.items()
        }
        for address, channels in state.items()
    }


def _memory_of(lab: Lab) -> _State:
    """The state of a campaign with no file. It lasts as long as the lab, or the process."""
    if isinstance(lab, Hardware):
        return _IN_MEMORY.setdefault(None, {})
    if id(lab) not in _IN_MEMORY:
        try:
            weakref.finalize(lab, _IN_MEMORY.pop, id(lab))
        # The lab takes no weak reference, so its entry could never be removed.
        except TypeError:
            return {}
    return _IN_MEMORY.setdefault(id(lab), {})


def _recorded(last: RigRecord, axis: Axis) -> AxisRecord | None:
    for name, entry in last.items():
        sure = entry["origin"] != "restarted"
        if axis.moves in entry.get("axes", {}):
            record = _RECORD.validate_python(entry["axes"][axis.moves])
            return replace(record, sure=record.sure and sure)
        if "axes" not in entry and name == axis.controller and axis.channel in entry["position"]:
            count = entry["position"][axis.channel]
            # It may be the target of a move under way.
            return AxisRecord(count, sure=sure, exact=count == 0 and entry["origin"] == "kept")
    return None
