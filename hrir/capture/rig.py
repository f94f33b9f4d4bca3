"""All of a campaign's controllers as one machine, in degrees and metres."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import TypeAlias, TypedDict

import numpy as np

from hrir.arrays import Floats, Mask
from hrir.campaign.model import Axis, Campaign
from hrir.campaign.plan import drive_of
from hrir.capture.events import Listener, Note
from hrir.capture.hardware import Lab
from hrir.errors import InputError
from hrir.geometry.kinematics import unit_of
from rigs.protocols import Origin, Positioner, Powered, RigError, RigSetupError, Switch
from rigs.registry import find_driver


class Whereabout(TypedDict):
    """What a run leaves behind about one controller."""

    position: dict[str, float]
    """Machine positions by channel: the last read-back, or the target of a move under way."""
    origin: Origin


Whereabouts: TypeAlias = dict[str, Whereabout]

SLOWEST = {True: 1.0, False: 0.004}
"""Degrees and metres a second that deadlines allow for, where no speed is given."""
GRACE_S = 10.0
TOLERANCE = {True: 0.25, False: 0.002}


class Rig:
    def __init__(
        self,
        campaign: Campaign,
        lab: Lab,
        positioners: Mapping[str, Positioner],
        switches: Mapping[str, Switch],
        listener: Listener,
    ) -> None:
        self.axes = campaign.axis
        self._speakers, self._switches = campaign.speaker, switches
        self._by_hand = np.array(
            [find_driver(campaign.controller[a.controller].driver).attended for a in self.axes],
            bool,
        )
        self.remember: Callable[[Whereabouts], None] = lambda _: None
        """Called before every move and after a stop, so that a later run can tell a reset."""
        self._lab, self._positioners, self._listener = lab, positioners, listener
        self._known: dict[str, dict[str, float]] = {}
        self._target: Floats | None = None
        self._power(True)  # So that a controller which cannot do it says so before anything moves.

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
            elif (before := last.get(name)) is None or before["origin"] == "restarted":
                doubt = True
            elif origin == "blank":
                # A board that was switched off unseen reads zero too, wherever it stands.
                doubt = before["origin"] != "kept" or any(before["position"].values())
            else:
                doubt = origin != "kept"
            if doubt:
                self._find_zero(name, at_zero)
            elif origin != "kept":
                if origin == "restarted":
                    self._listener(Note(f"{name} has just started, so where it stands is zero."))
                positioner.zero(positioner.position())
            self._known[name] = positioner.position()

    @property
    def whereabouts(self) -> Whereabouts:
        return {
            name: Whereabout(position=dict(position), origin=self._positioners[name].origin)
            for name, position in self._known.items()
        }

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

    def needs_a_hand(self, target: Floats) -> bool:
        """Whether a person would have to make this move."""
        return bool((self._by_hand & (self._target != target)).any())

    def connect(self, speaker: int | None) -> None:
        """Set the relays for one speaker (from 1) or for none, opening before closing."""
        relay = self._speakers[speaker - 1].relay if speaker else None
        for name, switch in self._switches.items():
            if relay is None or name != relay.controller:
                switch.select(None)
        if relay:
            self._switches[relay.controller].select(relay.channel)

    def home(self, name: str) -> None:
        if not self._positioners[name].can_home:
            raise InputError(f"The controller {name!r} cannot home. Use --zero at its zero mark.")
        self._find_zero(name, at_zero=False)

    def declare_zero(self, axis: Axis) -> None:
        self._positioners[axis.controller].zero({axis.channel: axis.offset})

    @staticmethod
    def require_within_limits(axis: Axis, value: float) -> None:
        if not axis.limits[0] <= value <= axis.limits[1]:
            raise InputError(
                f"{axis.moves} = {value:g} {unit_of(axis.moves)} is outside the limits "
                f"{list(axis.limits)}. Nothing has moved; choose a value within them."
            )

    def is_at(self, target: Floats) -> bool:
        return self._target is not None and bool((self._target == target).all())

    def move(self, target: Floats, only: Mask | None = None) -> Floats:
        """Go to (axes,) values, confirm the arrival and settle. Gives the read-back.

        With `only`, the other axes are left alone, and `target` holds their present values.
        """
        chosen = np.ones(len(self.axes), bool) if only is None else only
        for axis, value in compress(zip(self.axes, target, strict=True), chosen):
            self.require_within_limits(axis, value)
        if not self.is_at(target):
            try:
                self._approach(target, chosen)
            except RigError as error:
                self._recover(error)
                self._approach(target, chosen)
        return self._values()

    def park(self) -> None:
        """Return to zero, which unwinds cables and is where a restarting board assumes to be."""
        rest = [
            0.0 if self._positioners[axis.controller].can_home else -axis.offset / axis.scale
            for axis in self.axes
        ]
        within = [np.clip(v, *axis.limits) for axis, v in zip(self.axes, rest, strict=True)]
        self.move(np.where(self._by_hand, self._values(), within), ~self._by_hand)

    def stop(self) -> None:
        """End all motion. One failing controller does not keep the others running."""
        for positioner in self._positioners.values():
            with suppress(RigError):
                positioner.stop()
        for name in self._known:
            with suppress(RigError):
                position = self._positioners[name].position()
                if self._positioners[name].origin == "kept":
                    self._known[name] = position
        with suppress(OSError):
            self.remember(self.whereabouts)

    def _approach(self, target: Floats, chosen: Mask) -> None:
        # Before the first move, and after a reset, even an axis that reads right is sent there.
        unsure = self._target is None
        start = self._values() if self._target is None else self._target
        moving, self._target = chosen & ((start != target) | unsure), None
        backlash = np.array([axis.backlash for axis in self.axes])
        wrong_side = moving & (backlash != 0) & (((target - start) * backlash < 0) | unsure)
        self._power(True)
        if wrong_side.any():
            low, high = np.array([axis.limits for axis in self.axes]).T
            before = np.clip(target - backlash * wrong_side, low, high)
            self._travel(start, before, moving)
            self._travel(before, target, wrong_side)
        else:
            self._travel(start, target, moving)
        if fault := self._off_target(self._values(), target):
            raise RigError(fault)
        self._power(False)
        self._target = target
        self._lab.clock.sleep(max((a.settle_s for a in compress(self.axes, moving)), default=0))

    def _power(self, on: bool) -> None:
        for name, positioner in self._positioners.items():
            channels = [a.channel for a in self.axes if a.controller == name and a.motor_off]
            if channels and not isinstance(positioner, Powered):
                raise RigSetupError(
                    f"The controller {name!r} cannot switch its motors off. Remove motor_off."
                )
            if channels and isinstance(positioner, Powered):
                positioner.power(on, channels)

    def _travel(self, start: Floats, end: Floats, moving: Mask) -> None:
        orders: dict[str, dict[str, float]] = {}
        longest = 0.0
        for axis, here, there in compress(zip(self.axes, start, end, strict=True), moving):
            orders.setdefault(axis.controller, {})[axis.channel] = machine_position(axis, there)
            longest = max(longest, _deadline_s(axis, there - here))
        for name, targets in orders.items():
            self._known[name] |= targets
        self.remember(self.whereabouts)
        for name, targets in orders.items():
            self._positioners[name].start_move(targets)
        for name in orders:
            self._known[name] |= self._positioners[name].finish_move(longest)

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
            self._power(True)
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
        machine = [self._known[axis.controller][axis.channel] for axis in self.axes]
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


def machine_position(axis: Axis, value: float) -> float:
    return float(axis.offset + axis.scale * value) + 0.0


def _deadline_s(axis: Axis, distance: float) -> float:
    drive = replace(drive_of(axis), speed=axis.speed_per_s or SLOWEST[axis.angular])
    return GRACE_S + float(drive.seconds(np.array(distance))) * (3 if axis.speed_per_s else 1)
