"""Moving, homing and zeroing one axis by hand."""

import math

import numpy as np

from hrir.campaign.model import Campaign
from hrir.capture.controllers import open_rig
from hrir.capture.events import Listener, ignore
from hrir.capture.hardware import Hardware, Lab
from hrir.errors import InputError


def jog(
    campaign: Campaign,
    axis: str | None = None,
    *,
    to: float | None = None,
    by: float | None = None,
    home: bool = False,
    zero: bool = False,
    lab: Lab | None = None,
    listener: Listener = ignore,
) -> dict[str, float]:
    """Do at most one thing to an axis, and give every axis's value in degrees or metres.

    `axis` is what it moves, the last word of that, or its channel; one alone needs no name.
    `zero` declares the present position to be the value 0.
    """
    amounts = [amount for amount in (to, by) if amount is not None]
    if len(amounts) + home + zero > 1 or not all(map(math.isfinite, amounts)):
        raise InputError("Give one of --to, --by, --home and --zero, and a finite number.")
    index = _find(campaign, axis) if amounts or home or zero or axis else 0
    with open_rig(campaign, lab or Hardware(), listener) as rig:
        if home:
            rig.home(campaign.axis[index].controller)
        elif zero:
            rig.declare_zero(campaign.axis[index])
        elif amounts:
            if to is not None:
                rig.require_within_limits(campaign.axis[index], to)
            rig.reference()
            target = rig.values()
            target[index] = amounts[0] + (target[index] if to is None else 0)
            rig.move(target, np.arange(len(target)) == index)
        return dict(zip((a.moves for a in campaign.axis), rig.values().tolist(), strict=True))


def _find(campaign: Campaign, name: str | None) -> int:
    spellings = [(a.moves, a.moves.partition("_")[2], a.channel) for a in campaign.axis]
    for way in range(3):
        found = [i for i, names in enumerate(spellings) if name in (None, names[way])]
        if len(found) == 1:
            return found[0]
    known = ", ".join(axis.moves for axis in campaign.axis) or "none"
    raise InputError(
        f"Name one axis{f', not {name!r}' if name else ''}. The campaign has: {known}."
    )
