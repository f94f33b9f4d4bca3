"""Moving, homing and zeroing one axis by hand."""

import math
from contextlib import ExitStack

import numpy as np

from hrir.campaign.model import Campaign
from hrir.capture.events import EventHandler, ignore
from hrir.capture.hardware import Hardware, Lab
from hrir.capture.interrupts import shielded
from hrir.capture.motion.controllers import open_rig
from hrir.capture.motion.rig import Rig
from hrir.errors import InputError


def jog(
    campaign: Campaign,
    axis: str | None = None,
    *,
    to: float | None = None,
    by: float | None = None,
    home: bool = False,
    zero: bool = False,
    at_zero: bool = False,
    lab: Lab | None = None,
    listener: EventHandler = ignore,
) -> dict[str, float]:
    """Move, home or zero one axis, or just read where the rig stands.

    Parameters
    ----------
    campaign : Campaign
        From `load_campaign`.
    axis : str, optional
        What it moves (``"listener_yaw"`` or ``"yaw"``), or its channel. A lone axis needs no name.
    to, by : float, optional
        An absolute or a relative move, in degrees or metres.
    home : bool
        Home every axis of its controller.
    zero : bool
        Declare the present position to be the value 0.
    at_zero, lab, listener
        As for `measure`.

    Returns
    -------
    dict
        Each axis's value in degrees or metres, by what it moves; NaN for one that is lost.

    Raises
    ------
    InputError
        More than one action is given, or the target is outside the limits. Nothing has moved.
    HrirError
        A controller failed, is in an alarm, or has lost its position. With `by`, one that has
        lost it is not homed, and nothing has moved.
    """
    amounts = [amount for amount in (to, by) if amount is not None]
    if len(amounts) + home + zero > 1 or not all(map(math.isfinite, amounts)):
        raise InputError("Give one of --to, --by, --home and --zero, and a finite number.")
    index = _find(campaign, axis) if amounts or home or zero or axis else 0
    with shielded() as interruptible, ExitStack() as stack, interruptible():
        rig = stack.enter_context(open_rig(campaign, lab or Hardware(), listener))
        if home:
            rig.homing.home(campaign.axis[index].controller)
        elif zero:
            rig.homing.declare_zero(campaign.axis[index])
        elif amounts:
            _move(rig, index, amounts[0], to is None, at_zero)
        elif at_zero:
            rig.homing.reference(at_zero, measuring=False)
        else:
            rig.homing.require_known()
        return {each.moves: rig.homing.value(each) for each in campaign.axis}


def _move(rig: Rig, index: int, amount: float, relative: bool, at_zero: bool) -> None:
    axis = rig.axes[index]
    # A step counts from where the axis was left, even if it has to be homed first.
    start = rig.homing.left_at(axis, at_zero) if relative else 0.0
    if math.isfinite(start):
        rig.require_within_limits(axis, start + amount)
    rig.homing.reference(at_zero, measuring=False)
    target = rig.values()
    target[index] = amount + (start if math.isfinite(start) else target[index])
    rig.move(target, np.arange(len(target)) == index)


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
