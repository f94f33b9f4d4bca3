"""Keeping the rig's state between commands.

The state file beside the campaign file holds each channel's `Place` by its controller's address.
A run copies the places into its journal, so that its file knows which zero it was measured from,
and can go on where there is no state file.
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
from hrir.capture.motion.axis_state import Place
from hrir.errors import InputError, warn
from hrir.files import replacing

STATE_FILE = ".hrir-rig.json"

Whereabouts: TypeAlias = dict[str, dict[str, Any]]
"""What a run records, by controller: ``axes``, a `Place` for each by what it moves. Release 0.1
wrote only ``position`` by channel, and ``origin``."""
_Book: TypeAlias = dict[str, dict[str, Place]]
"""By address, then by channel."""

_BOOK, _PLACE = TypeAdapter(_Book), TypeAdapter(Place)
_IN_MEMORY: dict[int | None, _Book] = {}


class RigState:
    """The one owner of where a campaign's axes are. `last` is from the run to be resumed."""

    def __init__(self, campaign: Campaign, lab: Lab, last: Whereabouts | None = None) -> None:
        self._campaign = campaign
        on_disk = isinstance(campaign, CampaignFromFile) and campaign.axis and not lab.simulated
        self._path = campaign.folder / STATE_FILE if on_disk else None
        self._book = _read(self._path) if self._path else _memory_of(lab)
        if lab.simulated and not self._book:
            last = None  # A virtual rig that is built anew stands at zero.
        self.resumed = last is not None
        self.counts_from_old_home = any("axes" not in each for each in (last or {}).values())
        """Whether the last run took the board's own count after homing, as release 0.1 did."""
        self.earlier = {
            a.moves: place for a in campaign.axis if (place := _recorded(last or {}, a))
        }
        """The places that the campaign's last run left, by what each axis moves."""
        self.places: dict[str, Place] = {}
        """The latest, likewise. `save` makes changes last."""
        for axis in campaign.axis:
            own = None if lab.simulated else self.earlier.get(axis.moves)
            if known := [p for p in (self._page(axis).get(axis.channel.upper()), own) if p]:
                self.places[axis.moves] = max(known, key=lambda place: place.stamp)
        self.copy_to: Callable[[Whereabouts], None] = lambda _: None

    @property
    def whereabouts(self) -> Whereabouts:
        found: Whereabouts = {}
        for axis in self._campaign.axis:
            if place := self.places.get(axis.moves):
                entry = found.setdefault(
                    axis.controller, {"position": {}, "origin": "kept", "axes": {}}
                )
                entry["position"][axis.channel] = place.count
                entry["axes"][axis.moves] = asdict(place)
                if not place.sure:
                    entry["origin"] = "lost"
        return found

    def change(self, axis: Axis, **changes: Any) -> None:
        self.places[axis.moves] = replace(self.places[axis.moves], **changes)

    def doubt_others(self, axis: Axis) -> None:
        """Its controller's reset also cost the count of channels that other campaigns use."""
        ours = {channel.upper() for channel in self._campaign.channels(axis.controller)}
        page = self._page(axis)
        for channel, place in page.items():
            if channel not in ours and (place.count or place.target):
                page[channel] = replace(place, sure=False)

    def save(self) -> None:
        stamp = max([time.time_ns(), *(place.stamp + 1 for place in self.places.values())])
        for axis in self._campaign.axis:
            if axis.moves in self.places:
                self.change(axis, stamp=stamp)
                place, page = self.places[axis.moves], self._page(axis)
                old = page.get(axis.channel.upper())
                # A resumed campaign counts from its own zero, and leaves a newer one declared.
                if self.resumed and old and old.zero.datum == place.zero.datum == "switch":
                    place = replace(place, zero=old.zero)
                page[axis.channel.upper()] = place
        if self._path:
            self._write(self._path)
        self.copy_to(self.whereabouts)

    def _page(self, axis: Axis) -> dict[str, Place]:
        return self._book.setdefault(_address(self._campaign, axis), {})

    def _write(self, path: Path) -> None:
        # Another command may be running another rig from this folder.
        ours = {_address(self._campaign, axis): self._page(axis) for axis in self._campaign.axis}
        try:
            book = _read(path, quiet=True) | ours
            with replacing(path) as temporary:
                temporary.write_bytes(_BOOK.dump_json(book, indent=1))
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


def _read(path: Path, quiet: bool = False) -> _Book:
    try:
        book = _BOOK.validate_python(json.loads(path.read_bytes(), parse_constant=int))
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
        return book
    # Moves may have gone unrecorded, so only a controller's own count tells where it is.
    return {
        address: {channel: replace(place, stamp=0, exact=False) for channel, place in page.items()}
        for address, page in book.items()
    }


def _memory_of(lab: Lab) -> _Book:
    """The state of a campaign with no file. It lasts as long as the lab, or the process."""
    if isinstance(lab, Hardware):
        return _IN_MEMORY.setdefault(None, {})
    if id(lab) not in _IN_MEMORY:
        try:
            weakref.finalize(lab, _IN_MEMORY.pop, id(lab))
        except TypeError:  # Its end cannot be seen.
            return {}
    return _IN_MEMORY.setdefault(id(lab), {})


def _recorded(last: Whereabouts, axis: Axis) -> Place | None:
    for name, entry in last.items():
        sure = entry["origin"] != "restarted"
        if axis.moves in entry.get("axes", {}):
            place = _PLACE.validate_python(entry["axes"][axis.moves])
            return replace(place, sure=place.sure and sure)
        if "axes" not in entry and name == axis.controller and axis.channel in entry["position"]:
            count = entry["position"][axis.channel]
            # It may be the target of a move under way.
            return Place(count, sure=sure, exact=count == 0 and entry["origin"] == "kept")
    return None
