"""All of a campaign's controllers as one machine, in degrees and metres."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from hrir.arrays import Floats
from hrir.campaign.loading import driver_settings
from hrir.campaign.model import Axis
from hrir.campaign.plan import Plan, drive_of
from hrir.capture.events import Listener, Note, ignore
from hrir.capture.hardware import Lab
from hrir.errors import InputError
from hrir.geometry.kinematics import unit_of
from rigs.protocols import Positioner, RigError
from rigs.registry import find_driver

Whereabouts: TypeAlias = dict[str, dict[str, float] | None]
"""Machine positions by controller and channel: empty if unknown, None if it was seen to reset."""

SLOWEST = {True: 1.0, False: 0.004}
"""Degrees and metres a second that deadlines allow for, where no speed is given."""
GRACE_S = 10.0
TOLERANCE = {True: 0.25, False: 0.002}


class Rig:
    def __init__(
        self, plan: Plan, lab: Lab, positioners: Mapping[str, Positioner], listener: Listener
    ) -> None:
        self.axes = plan.campaign.axis
        self.remember: Callable[[Whereabouts], None] = lambda _: None
        """Called before every move and after a stop, so that a later run can tell a reset."""
        self._lab, self._positioners, self._listener = lab, positioners, listener
        self._known: Whereabouts = {}
        self._target: Floats | None = None

    def reference(self, last: Whereabouts | None = None, at_zero: bool = False) -> None:
        """Make sure that every controller knows where it is.

        `last` is where an earlier run of the same campaign left the rig. With no earlier run, a
        controller that cannot home defines zero by where it stands. `at_zero` is the operator's
        word that any controller in doubt stands at its machine zero.
        """
        for name, positioner in self._positioners.items():
            origin = positioner.origin
            if last is None:
                doubt = origin == "lost" or (origin != "kept" and positioner.can_home)
            elif (before := last.get(name)) is None:
                doubt = True
            else:
                # A board that was switched off unseen reads zero too, wherever it stands.
                at_rest = bool(before) and not any(before.values())
                doubt = not at_rest if origin == "blank" else origin != "kept"
            if doubt:
                self._find_zero(name, at_zero)
            elif origin != "kept":
                if origin == "restarted":
                    self._listener(Note(f"{name} has just started, so where it stands is zero."))
                positioner.zero(positioner.position())
            self._known[name] = positioner.position()

    @property
    def whereabouts(self) -> Whereabouts:
        return dict(self._known)

    def values(self) -> Floats:
        """(axes,) a fresh read-back."""
        for name, positioner in self._positioners.items():
            self._known[name] = positioner.position()
        return self._values()

    def holds_position(self) -> bool:
        """Whether the rig is still where `move` put it. A reset controller is referenced again."""
        try:
            values = self.values()
        except RigError as error:
            self._recover(error)
            return False
        if self._target is None or self._off_target(values, self._target):
            self._target = None
            return False
        return True

    def is_at(self, target: Floats) -> bool:
        return self._target is not None and bool((self._target == target).all())

    def move(self, target: Floats) -> Floats:
        """Go to (axes,) values, confirm the arrival and settle. Gives the read-back."""
        for axis, value in zip(self.axes, target, strict=True):
            if not axis.limits[0] <= value <= axis.limits[1]:
                raise InputError(
                    f"{axis.moves} = {value:g} {unit_of(axis.moves)} is outside the limits "
                    f"{list(axis.limits)}. Nothing has moved; choose a value within them."
                )
        if not self.is_at(target):
            try:
                self._approach(target)
            except RigError as error:
                self._recover(error)
                self._approach(target)
        return self._values()

    def park(self) -> None:
        """Return to zero, which unwinds cables and is where a restarting board assumes to be."""
        rest = [
            0.0 if self._positioners[axis.controller].can_home else -axis.offset / axis.scale
            for axis in self.axes
        ]
        self.move(np.array([np.clip(v, *a.limits) for a, v in zip(self.axes, rest, strict=True)]))

    def stop(self) -> None:
        """End all motion. One failing controller does not keep the others running."""
        for positioner in self._positioners.values():
            with suppress(RigError):
                positioner.stop()
        if not self._known:
            return
        for name, positioner in self._positioners.items():
            with suppress(RigError):
                if self._known.get(name) is not None:
                    self._known[name] = positioner.position()
            if positioner.origin != "kept":
                self._known[name] = None if positioner.origin == "restarted" else {}
        with suppress(OSError):
            self.remember(self.whereabouts)

    def _approach(self, target: Floats) -> None:
        start = self._values() if self._target is None else self._target
        unsure, self._target = self._target is None, None
        backlash = np.array([axis.backlash for axis in self.axes])
        wrong_side = (backlash != 0) & (((target - start) * backlash < 0) | unsure)
        if wrong_side.any():
            low, high = np.array([axis.limits for axis in self.axes]).T
            before = np.clip(target - backlash * wrong_side, low, high)
            self._travel(start, before)
            self._travel(before, target)
        else:
            self._travel(start, target)
        if fault := self._off_target(self._values(), target):
            raise RigError(fault)
        self._target = target
        moved = [a.settle_s for a, step in zip(self.axes, target - start, strict=True) if step]
        self._lab.clock.sleep(max(moved, default=0))

    def _travel(self, start: Floats, end: Floats) -> None:
        orders: dict[str, dict[str, float]] = {}
        longest = 0.0
        for axis, here, there in zip(self.axes, start, end, strict=True):
            if here != there:
                orders.setdefault(axis.controller, {})[axis.channel] = _machine(axis, there)
                longest = max(longest, _deadline_s(axis, there - here))
        for name, targets in orders.items():
            self._known[name] = {**(self._known[name] or {}), **targets}
        self.remember(self.whereabouts)
        for name, targets in orders.items():
            self._positioners[name].start_move(targets)
        for name in orders:
            arrived = self._positioners[name].finish_move(longest)
            self._known[name] = {**(self._known[name] or {}), **arrived}

    def _recover(self, error: RigError) -> None:
        """Reference what has reset; any other failure stands."""
        self._target = None
        lost = [name for name, each in self._positioners.items() if each.origin != "kept"]
        if not lost:
            raise error
        self.stop()
        try:
            for name in lost:
                self._positioners[name].position()
        except RigError:
            raise error from None  # It does not even answer.
        self._listener(Note(str(error)))
        for name in lost:
            self._find_zero(name, at_zero=False)
        self.values()

    def _find_zero(self, name: str, at_zero: bool) -> None:
        positioner = self._positioners[name]
        axes = [axis for axis in self.axes if axis.controller == name]
        if positioner.can_home:
            self._listener(Note(f"Homing {name}."))
            positioner.home(sum(3 * _deadline_s(a, a.limits[1] - a.limits[0]) for a in axes))
            return
        if not at_zero:
            doubt = f"The controller {name!r} has reset or lost its position, and cannot home."
            if self._lab.ask is None:
                raise RigError(
                    f"{doubt} With no terminal, nobody can confirm its zero. Put it back on its "
                    "zero mark, then run the same command with --at-zero."
                )
            self._lab.ask(f"{doubt} Put it back on its zero mark, with the cables unwound.")
        positioner.zero({axis.channel: 0.0 for axis in axes})

    def _values(self) -> Floats:
        machine = [(self._known[axis.controller] or {})[axis.channel] for axis in self.axes]
        return np.array([(m - a.offset) / a.scale for a, m in zip(self.axes, machine, strict=True)])

    def _off_target(self, values: Floats, target: Floats) -> str | None:
        for axis, value, wanted in zip(self.axes, values, target, strict=True):
            tolerance = axis.tolerance or TOLERANCE[axis.angular]
            if abs(value - wanted) > tolerance + 1e-9:
                return (
                    f"The {axis.moves} axis reports {value:g} {unit_of(axis.moves)} instead of "
                    f"{wanted:g}, beyond the tolerance of {tolerance:g}. Check its step size and "
                    "limits, or raise the axis's tolerance."
                )
        return None


@contextmanager
def open_rig(plan: Plan, lab: Lab, listener: Listener = ignore) -> Iterator[Rig]:
    """Connect to every controller in use, moving nothing. Any way out stops the rig."""
    campaign = plan.campaign
    with ExitStack() as stack:
        positioners = {}
        for name, controller in campaign.controller.items():
            if campaign.channels(name):
                settings, context = driver_settings(campaign, name), lab.context(plan, name)
                positioners[name] = find_driver(controller.driver).open(settings, context)
                stack.callback(positioners[name].close)
        rig = Rig(plan, lab, positioners, listener)
        stack.callback(rig.stop)
        yield rig


def _machine(axis: Axis, value: float) -> float:
    return float(axis.offset + axis.scale * value) + 0.0


def _deadline_s(axis: Axis, distance: float) -> float:
    drive = replace(drive_of(axis), speed=axis.speed_per_s or SLOWEST[axis.angular])
    return GRACE_S + float(drive.seconds(np.array(distance))) * (3 if axis.speed_per_s else 1)
