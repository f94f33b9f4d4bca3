"""The free-field reference campaign that fits a given campaign."""

from typing import Any

import numpy as np
import tomlkit

from hrir.campaign.model import Campaign
from hrir.campaign.plan import Plan, make_plan
from hrir.errors import InputError

REPEATS = 4
"""The reference's noise enters every direction, so it gets four times the sweeps."""
AFTER_ARRIVAL_S = 0.03
"""The time kept after the arrival in a room's reference, of which only the direct sound is used."""
MOST_HEIGHTS = 9
"""The most elevations at which a speaker on an arm is measured: about one in every 15°."""
HEADING = """\
# The free-field reference. {}
# Leave the speakers, the gains and everything else in the room as they are.

"""


def reference_text(campaign: Campaign) -> str:
    """A campaign file with the same wiring, speakers and sweep, and no listener."""
    if campaign.traits.is_reference:
        raise InputError("That campaign is a reference already. Give --like the head's campaign.")
    if campaign.traits.is_headphones:
        raise InputError("Headphones need no reference. Give --like the head's campaign.")
    plan = make_plan(campaign)
    given = campaign.model_dump(mode="json", exclude_unset=True)
    is_array = campaign.traits.is_array
    axes = [axis for axis in given.get("axis", ()) if axis["moves"].startswith("speaker_")]
    in_use = {user["controller"] for user in axes}
    in_use |= {speaker.relay.controller for speaker in campaign.speaker if speaker.relay}
    sweep = _without(given.get("sweep", {}), "overlap", "harmonics", "group_size")
    length_s = campaign.length_s
    if campaign.in_room:
        length_s = min(length_s, round(plan.flights_s(plan.points).max() + AFTER_ARRIVAL_S, 2))
    tables = {
        "title": f"Reference for: {campaign.title}" if campaign.title else "Free-field reference",
        "kind": "reference",
        "metadata": _without(given.get("metadata", {}), "subject", "comment"),
        # An array's reference stands at the rig's zero, which may be a corner of the room.
        "room": None if campaign.in_room else given.get("room"),
        "audio": given.get("audio"),
        "sweep": sweep | {"repeats": min(REPEATS * campaign.sweep.repeats, 1000)},
        "response": {"length_s": float(length_s), "decay_s": "auto"},
        "quality": given.get("quality"),
        "microphone": [
            {"name": m.name, "input": m.input, "position_m": m.position_m if is_array else [0] * 3}
            for m in plan.microphones
        ],
        "speaker": given["speaker"],
        "controller": {k: v for k, v in given.get("controller", {}).items() if k in in_use},
        "axis": axes,
        "grid": _grid(plan) if axes else None,
        "simulation": given.get("simulation"),
    }
    where = (
        "Put the array where all its axes are at zero."
        if is_array
        else "Take the head away, and put its microphones where its centre was."
    )
    return HEADING.format(where) + tomlkit.dumps({k: v for k, v in tables.items() if v})


def _without(table: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


def _grid(plan: Plan) -> dict[str, Any]:
    """Where a moving speaker is measured: at its distances and heights, whose echoes differ."""
    geometry, grid = plan.geometry, {}
    values = dict(zip(geometry.limits, plan.stops.T, strict=True))
    if "speaker_distance" in values:
        grid["distance_m"] = np.unique(plan.points["distance_m"].round(6)).tolist()
    if len(geometry.speakers) == 1:
        azimuth, elevation, _ = geometry.speakers[0]
        turns = values.get("speaker_azimuth", np.zeros(1))
        heights = np.unique(values.get("speaker_elevation", np.zeros(1)))
        chosen = np.linspace(0, len(heights) - 1, min(len(heights), MOST_HEIGHTS)).round()
        grid["azimuth_deg"] = float(azimuth + turns[np.abs(turns).argmin()])
        grid["elevation_deg"] = (elevation + heights[chosen.astype(int)]).round(6).tolist()
    return grid
