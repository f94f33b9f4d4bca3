"""All of a campaign's controllers as one machine, in degrees and metres."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from hrir.arrays import Floats, Mask
from hrir.campaign.model import Axis, Campaign
from hrir.campaign.plan import Plan, drive_of, moved_by_hand
from hrir.capture.events import EventHandler, Note
from hrir.capture.hardware import Lab
from hrir.capture.interrupts import insist
from hrir.capture.motion.axis_state import machine_position, tolerance_of, value_of
from hrir.capture.motion.homing import Homing
from hrir.capture.motion.saved_state import RigState
from hrir.errors import InputError
from hrir.geometry.kinematics import unit_of
from hrir.sets.labels import listed
from rigs.protocols import Paced, Positioner, Powered, Ramped, RigError, RigSetupError, Switch

SLOWEST = {True: 1.0, False: 0.004}
"""Degrees and metres a second that deadlines allow for, where no speed is given."""
GRACE_S = 10.0
"""Added to every deadline, to allow for slow replies and an unknown acceleration."""
Ask = Callable[[str], None]


class LabelPrompter:
    """Prefixes a driver's requests to the operator with the labels of the next position."""

    def __init__(self, plan: Plan | None = None) -> None:
        self._labels: dict[tuple[float, ...], list[str]] = {}
        self._next = ""
        if plan is not None and any(plan.labels):
            for stop, label in zip(plan.stops[plan.stop_of].tolist(), plan.labels, strict=True):
                self._labels.setdefault(tuple(stop), []).append(label)

    @contextmanager
    def moving_to(self, target: Floats) -> Iterator[None]:
        """Label the requests that are made within the block, which moves to (axes,) values."""
        self._next = listed(self._labels.get(tuple(target.tolist()), ()))
        try:
            yield
        finally:
            self._next = ""

    def labelled(self, ask: Ask) -> Ask:
        return lambda request: ask(f"{self._next}: {request}" if self._next else request)


class Rig:
    """Makes the moves. Call `homing.reference` before the first."""

    def __init__(
        self,
        campaign: Campaign,
        lab: Lab,
        positioners: Mapping[str, Positioner],
        switches: Mapping[str, Switch],
        state: RigState,
        on_event: EventHandler,
        prompter: LabelPrompter,
    ) -> None:
        self._prompter = prompter
        self.axes = campaign.axis
        self._speakers, self._switches = campaign.speaker, switches
        self._by_hand = moved_by_hand(campaign)
        self.state = state
        self.homing = Homing(campaign, lab, positioners, state, on_event, self._run_homing)
        self._lab, self._positioners, self._on_event = lab, positioners, on_event
        self._target: Floats | None = None
        self._power(True)  # So that a controller which cannot do it says so before anything moves.

    def values(self) -> Floats:
        """(axes,) a fresh read-back."""
        for name, positioner in self._positioners.items():
            self.homing.arrived(name, positioner.position())
        return self._values()

    def holds_position(self) -> bool:
        """Whether the rig is still where `move` put it. A reset controller is referenced again."""
        try:
            values = self.values()
        except RigError as error:
            self.recover(error)
            return False
        if self._target is None or self._off_target(values, self._target):
            self._target = None
            return False
        return True

    def needs_a_hand(self, target: Floats) -> bool:
        """Whether a person would have to make this move."""
        return bool((self._by_hand & (self._target != target)).any())

    def connect(self, speaker: int | None) -> None:
        """Set the relays for one speaker (from 1) or for none."""
        relay = self._speakers[speaker - 1].relay if speaker else None
        for name, switch in self._switches.items():  # Every other board opens first.
            if relay is None or name != relay.controller:
                switch.select(None)
        if relay:
            self._switches[relay.controller].select(relay.channel)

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
            with self._prompter.moving_to(target):
                try:
                    self._approach(target, chosen)
                except RigError as error:
                    self.recover(error)
                    self._approach(target, chosen)
        return self._values()

    def steady_speed(self, number: int, deg_per_s: float) -> float:
        """The speed that an axis would hold. Raises `RigSetupError` if it can hold none."""
        axis = self.axes[number]
        scale = abs(axis.scale)
        return self._paced(axis).steady_speed(axis.channel, deg_per_s * scale) / scale

    def acceleration(self, axis: Axis) -> float:
        """In degrees or metres a second squared: the gentler of the campaign's and the firmware's.

        Infinite if neither gives one.
        """
        positioner, given = self._positioners[axis.controller], axis.acceleration_per_s2 or math.inf
        if not isinstance(positioner, Ramped):
            return given
        return min(given, positioner.acceleration(axis.channel) / abs(axis.scale))

    @contextmanager
    def turning(
        self, number: int, end: float, deg_per_s: float
    ) -> Iterator[Callable[[], float | None]]:
        """Move one axis at constant speed during the block, and wait for its arrival at the end.

        Gives a function that reads the axis's present value, or None if the controller cannot tell.
        """
        axis, target = self.axes[number], self._values()
        self.require_within_limits(axis, end)
        paced, shift = self._paced(axis), self.state.records[axis.moves].zero.shift
        count, longest = machine_position(axis, end) + shift, abs(end - target[number]) / deg_per_s
        target[number], self._target = end, None
        self._power(True)
        self.state.change(axis, target=count)
        self.state.save()
        paced.start_turn(axis.channel, count, deg_per_s * abs(axis.scale))

        def passing() -> float | None:
            reading = paced.passing(axis.channel)
            return None if reading is None else value_of(axis, reading - shift)

        yield passing
        ramps_s = deg_per_s / self.acceleration(axis)
        counts = self._positioners[axis.controller].finish_move(GRACE_S + longest + ramps_s)
        self.homing.arrived(axis.controller, counts)
        if fault := self._off_target(self._values(), target):
            raise RigError(fault)

    def _paced(self, axis: Axis) -> Paced:
        positioner = self._positioners[axis.controller]
        if not isinstance(positioner, Paced):
            raise RigSetupError(
                f"The controller {axis.controller!r} cannot hold a speed, as continuous rotation "
                "needs. Nothing has moved; remove rotation.continuous, and measure in steps."
            )
        return positioner

    def park(self) -> None:
        """Return to zero, or to the zero mark, which unwinds the cables."""
        zeros = [self.state.records[axis.moves].zero for axis in self.axes]
        rest = [
            0.0
            if zero.datum == "switch" and self._positioners[axis.controller].can_home
            else value_of(axis, zero.mark)
            for axis, zero in zip(self.axes, zeros, strict=True)
        ]
        within = [np.clip(v, *axis.limits) for axis, v in zip(self.axes, rest, strict=True)]
        self.move(np.where(self._by_hand, self._values(), within), ~self._by_hand)

    def stop(self) -> None:
        """End all motion. One failing controller does not keep the others running."""
        with ExitStack() as steps:
            steps.callback(insist, self.homing.after_stop)
            for positioner in reversed(list(self._positioners.values())):
                steps.callback(insist, partial(self._stop, positioner))

    def _stop(self, positioner: Positioner) -> None:
        try:
            positioner.stop()
        except RigError as error:
            self._on_event(Note(str(error)))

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
            count = machine_position(axis, there) + self.state.records[axis.moves].zero.shift
            orders.setdefault(axis.controller, {})[axis.channel] = count
            self.state.change(axis, target=count)
            longest = max(longest, self._deadline_s(axis, there - here))
        # Save the target first, in case the process dies during the move.
        self.state.save()
        for name, targets in orders.items():
            self._positioners[name].start_move(targets)
        for name in orders:
            self.homing.arrived(name, self._positioners[name].finish_move(longest))

    def recover(self, error: RigError) -> None:
        """Find the zero of any controller that has reset. If none has, raise `error` again."""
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
        self._on_event(Note(str(error)))
        for name in lost:
            self.homing.find_zero(name)
        self.values()

    def _run_homing(self, name: str) -> None:
        spans = [(a, a.limits[1] - a.limits[0]) for a in self.axes if a.controller == name]
        self._power(True)
        self._positioners[name].home(sum(3 * self._deadline_s(*span) for span in spans))

    def _values(self) -> Floats:
        return np.array([value_of(a, self.state.records[a.moves].machine) for a in self.axes])

    def _off_target(self, values: Floats, target: Floats) -> str | None:
        for axis, value, wanted in zip(self.axes, values, target, strict=True):
            tolerance = tolerance_of(axis)
            if abs(value - wanted) > tolerance + 1e-9:
                return (
                    f"The {axis.moves} axis reports {value:g} {unit_of(axis.moves)} instead of "
                    f"{wanted:g}, beyond the tolerance of {tolerance:g}. Check its step size and "
                    "limits, or raise the axis's tolerance."
                )
        return None

    def _deadline_s(self, axis: Axis, distance: float) -> float:
        drive = replace(drive_of(axis), speed=axis.speed_per_s or SLOWEST[axis.angular])
        cruising_s = float(drive.seconds(np.array(distance))) * (3 if axis.speed_per_s else 1)
        # At the worst, the move speeds up for half of the way and slows down for the rest.
        return GRACE_S + cruising_s + 2 * math.sqrt(abs(distance) / self.acceleration(axis))
