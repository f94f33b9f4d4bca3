"""Referencing the axes: from the saved state, by homing, or by asking the operator."""

import math
import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from hrir.campaign.model import Axis, Campaign
from hrir.capture.events import EventHandler, Note
from hrir.capture.hardware import Lab
from hrir.capture.motion.axis_state import (
    AxisRecord,
    AxisStatus,
    Datum,
    Zero,
    axis_status,
    near,
    value_of,
)
from hrir.capture.motion.saved_state import RigState
from hrir.errors import InputError, warn
from rigs.protocols import Origin, Positioner, RigError, RigSetupError

AT_SWITCH = Zero("switch")


class Homing:
    """Keeps the saved `state` in step with the controllers, and finds their zeros when needed.

    `run_homing` runs the homing cycle of the controller with the given name.
    """

    def __init__(
        self,
        campaign: Campaign,
        lab: Lab,
        positioners: Mapping[str, Positioner],
        state: RigState,
        on_event: EventHandler,
        run_homing: Callable[[str], None],
    ) -> None:
        self._axes = {n: [a for a in campaign.axis if a.controller == n] for n in positioners}
        self._lab, self._positioners, self._state = lab, positioners, state
        self._on_event, self._run_homing = on_event, run_homing
        self._statuses: dict[str, AxisStatus] = {}
        self._wanted: dict[str, Zero] = {}
        """The zeros of a resumed campaign that differ from the rig's and have yet to be
        restored."""
        self._followed: dict[str, Origin] = {}
        """The controllers whose count is trusted, each with its origin when it was referenced."""

    def reference(self, at_zero: bool = False, measuring: bool = True) -> None:
        """Make sure that every controller knows where it is.

        `at_zero` is the operator's word that a controller which has reset stands on its zero
        mark. Unless `measuring`, an axis that was left at rest is taken to stand there still.
        """
        for name, axes in self._axes.items():
            found = set(self._judge(name))
            rezeroed = self._state.resumed and self._take_campaign_zero(name)
            restarted = self._positioners[name].origin == "restarted"
            if self._homes(name):
                doubt = found != {"counted"}
            elif "remembered" in found:
                # A person who finds a board switched off may well put it back on its mark.
                away = not all(map(self._needs_no_record, axes))
                doubt = (away and (measuring or at_zero)) or (restarted and self._state.resumed)
            else:
                doubt = False
            if doubt or rezeroed or "lost" in found:
                self.find_zero(name, at_zero, rezeroed and found <= {"counted", "moved"})
            else:
                self._go_on(name)

    def value(self, axis: Axis) -> float:
        """Where the axis stands in degrees or metres, with nothing moved; NaN if it is lost."""
        self._judge(axis.controller)
        if self._statuses[axis.moves] == "lost":
            return math.nan
        return value_of(axis, self._state.records[axis.moves].machine)

    def left_at(self, axis: Axis, at_zero: bool) -> float:
        """The value from which a relative move starts; NaN if `reference` must find it in place.

        Raises `RigError` if only homing could tell, which would take the axis somewhere else.
        """
        value, homes = self.value(axis), self._homes(axis.controller)
        known = self._statuses[axis.moves] not in ("new", "lost")
        if homes and not known:
            raise RigError(
                f"The controller {axis.controller!r} does not know where {axis.moves} stands, so "
                "--by has no place to count from. Nothing has moved. Home it with --home, or give "
                "a position with --to, which homes it first."
            )
        return value if known and (homes or not at_zero) else math.nan

    def require_known(self) -> None:
        """Raise `RigError` for a controller that is in an alarm, or has lost its position."""
        for name, positioner in self._positioners.items():
            if "lost" in self._judge(name) or positioner.origin == "lost":
                way = f"{self._to_the_mark(name)}, then add --at-zero"
                raise RigError(
                    f"The controller {name!r} is locked by an alarm, or has lost its position. "
                    f"{'Home it with --home' if self._homes(name) else way}."
                )

    def home(self, name: str) -> None:
        if not self._positioners[name].can_home:
            raise InputError(f"The controller {name!r} cannot home. Use --zero at its zero mark.")
        self._judge(name)
        for axis in self._axes[name]:
            if self._state.records[axis.moves].zero.datum != "switch":
                self._note(f"{axis.moves} is measured from its homing switch again.")
                self._state.change(axis, zero=AT_SWITCH)
        self.find_zero(name)

    def declare_zero(self, axis: Axis) -> None:
        """Make the place where the axis stands its value 0, and its zero mark."""
        name, positioner = axis.controller, self._positioners[axis.controller]
        self._judge(name)
        zero = Zero(secrets.token_hex(8), mark=axis.offset)
        if self._homes(name) and self._statuses[axis.moves] not in ("new", "lost"):
            # The controller goes on counting from its switch, so homing cannot undo this.
            shift = self._state.records[axis.moves].count - axis.offset
            self._state.change(axis, zero=replace(zero, shift=shift))
            self._state.save()
            return
        if positioner.can_home:
            self._note(
                f"{name} is not homed, so homing cannot find this zero again. For one that "
                "it can, use --home, --to and then --zero."
            )
        before = self._state.records[axis.moves]
        self._distrust([axis])
        try:
            positioner.zero({axis.channel: axis.offset})
        except RigSetupError:
            self._state.records[axis.moves] = before
            self._state.save()
            raise
        self._state.change(axis, zero=replace(zero, datum=self._datum(name)), sure=True)
        self._statuses[axis.moves] = "counted"
        self._go_on(name)

    def find_zero(self, name: str, at_zero: bool = False, rezeroed: bool = False) -> None:
        """Home the controller, or have a person put it on its zero mark."""
        axes = self._axes[name]
        if self._homes(name):
            self._note(f"Homing {name}.")
            if self._state.counts_from_old_home:
                warn(
                    f"This campaign was begun with hrir 0.1, and {name} now counts from where its "
                    "switch trips. If the board calls its resting place after homing 0, the next "
                    "takes are turned by the pull-off against the earlier ones: add --redo all."
                )
            self._distrust(axes)
            self._run_homing(name)
            self._settle_zeros(axes)
        else:
            cause = "has reset or lost its position"
            if rezeroed:
                cause = "has been zeroed or moved since this campaign's last run"
            doubt = f"The controller {name!r} {cause}, and cannot find its zero by homing."
            if not at_zero and self._lab.ask is None:
                raise RigError(
                    f"{doubt} With no terminal, nobody can confirm its zero. "
                    f"{self._to_the_mark(name)}, then run the same command with --at-zero."
                )
            for axis in axes:
                if axis.moves in self._wanted:  # If this is cut short, neither zero holds.
                    zero = self._state.records[axis.moves].zero
                    self._state.change(axis, zero=self._renamed(zero))
            self._distrust(axes)
            if not at_zero and self._lab.ask:
                self._lab.ask(f"{doubt} {self._to_the_mark(name)}, with the cables unwound.")
            self._settle_zeros(axes)
            self._declare(name, {axis: self._zero(axis).mark for axis in axes})
        for axis in axes:
            self._state.change(axis, sure=True)
            self._statuses[axis.moves] = "counted"
        self._follow(name)

    def arrived(self, name: str, counts: Mapping[str, float]) -> None:
        """Record a controller's position, read back at rest."""
        for axis in self._axes[name]:
            if axis.channel in counts:
                self._state.change(axis, count=counts[axis.channel], target=None, exact=True)

    def after_stop(self) -> None:
        """Record where each controller has come to rest, or that it no longer knows."""
        for name, origin in self._followed.items():
            positioner, counts = self._positioners[name], None
            for _ in range(2):  # The first call after a reset only tells of it.
                with suppress(RigError):
                    counts = counts or positioner.position()
            if counts and positioner.origin in (origin, "kept"):
                self.arrived(name, counts)
            elif counts or positioner.origin == "restarted":
                for axis in self._axes[name]:
                    self._state.change(axis, sure=False)
        if self._followed:
            self._state.save()

    def _note(self, text: str) -> None:
        self._on_event(Note(text))

    def _judge(self, name: str) -> list[AxisStatus]:
        """The status of each of the controller's axes. The first call gives each one a record."""
        axes, positioner = self._axes[name], self._positioners[name]
        if axes[0].moves not in self._statuses:
            counts, origin, can_home = positioner.position(), positioner.origin, positioner.can_home
            for axis in axes:
                record, count = self._state.records.get(axis.moves), counts[axis.channel]
                found = axis_status(axis, record, origin, count, can_home)
                if record is None:
                    zero = AT_SWITCH if can_home else Zero(datum="mark")
                    if found != "counted" and not can_home:
                        zero = self._renamed(zero)
                    record = AxisRecord(count, zero)
                elif can_home and record.zero.datum == "mark" and not self._state.resumed:
                    found, record = "lost", AxisRecord(count, AT_SWITCH)  # It has gained a switch.
                elif found == "moved" and not (can_home and record.zero.datum == "switch"):
                    record = replace(record, zero=self._renamed(record.zero))
                if found in ("counted", "moved"):
                    record = replace(record, count=count, target=None, exact=True)
                self._statuses[axis.moves] = found
                unknown = found == "lost" or (found == "new" and can_home)
                self._state.records[axis.moves] = replace(record, sure=not unknown)
            if origin != "kept":
                self._state.doubt_others(axes[0])
        return [self._statuses[axis.moves] for axis in axes]

    def _take_campaign_zero(self, name: str) -> bool:
        """Tell whether the campaign's earlier runs used another zero, and note it if so."""
        differs = False
        for axis in self._axes[name]:
            earlier = self._state.earlier.get(axis.moves)
            if earlier is None:
                differs = True
            elif earlier.zero.name != self._state.records[axis.moves].zero.name:
                differs = True
                self._wanted[axis.moves] = earlier.zero
                if self._homes(name):
                    self._note(f"{axis.moves} keeps the zero that the campaign began with.")
        return differs

    def _go_on(self, name: str) -> None:
        """Give a controller that has restarted the positions that are on record."""
        positions: dict[Axis, float] = {}
        for axis in self._axes[name]:
            record, found = self._state.records[axis.moves], self._statuses[axis.moves]
            if found in ("new", "remembered"):
                positions[axis], self._statuses[axis.moves] = record.machine, "counted"
                self._state.change(axis, sure=True)
            if found == "new" and self._positioners[name].origin == "restarted":
                self._note(f"{name} has just started, so where it stands is zero.")
            if found == "remembered" and not self._needs_no_record(axis):
                self._state.change(axis, zero=self._renamed(record.zero))
                self._note(
                    f"{name} has restarted. {axis.moves} is taken to be where it was left, "
                    f"at {value_of(axis, record.machine):g}."
                )
        if positions:
            try:
                self._declare(name, positions)
            except RigSetupError:
                # A controller that cannot be given a position and shows no sign of a restart still
                # has its old count.
                if self._positioners[name].origin != "blank":
                    raise
        self._follow(name)

    def _declare(self, name: str, positions: Mapping[Axis, float]) -> None:
        """Tell a controller its machine positions. For one that takes only 0, shift the zero."""
        counts = {axis.channel: position for axis, position in positions.items()}
        try:
            self._positioners[name].zero(counts)
        except RigSetupError:
            if not any(counts.values()):
                raise
            counts = dict.fromkeys(counts, 0.0)
            self._positioners[name].zero(counts)
        for axis, position in positions.items():
            zero, shift = self._state.records[axis.moves].zero, counts[axis.channel] - position
            self._state.change(axis, zero=replace(zero, datum=self._datum(name), shift=shift))

    def _zero(self, axis: Axis) -> Zero:
        return self._wanted.get(axis.moves) or self._state.records[axis.moves].zero

    def _settle_zeros(self, axes: list[Axis]) -> None:
        for axis in axes:
            self._state.change(axis, zero=self._zero(axis))
            self._wanted.pop(axis.moves, None)

    def _follow(self, name: str) -> None:
        self.arrived(name, self._positioners[name].position())
        self._followed[name] = self._positioners[name].origin
        self._state.save()

    def _distrust(self, axes: list[Axis]) -> None:
        """Mark positions as unknown while the count is redefined, in case the process dies."""
        for axis in axes:
            self._state.change(axis, sure=False)
        self._state.save()

    def _needs_no_record(self, axis: Axis) -> bool:
        """Whether it was left on its mark, or at the 0 that its controller still reads."""
        record = self._state.records[axis.moves]
        blank = self._positioners[axis.controller].origin == "blank"
        return near(axis, record.machine, record.zero.mark) or (blank and record.count == 0)

    def _homes(self, name: str) -> bool:
        zeros = map(self._zero, self._axes[name])
        return self._positioners[name].can_home and all(z.datum == "switch" for z in zeros)

    def _datum(self, name: str) -> Datum:
        return "hand" if self._positioners[name].can_home else "mark"

    def _renamed(self, zero: Zero) -> Zero:
        """The same zero under a new identifier. In the virtual lab the identifier is kept."""
        return zero if self._lab.simulated else replace(zero, name=secrets.token_hex(8))

    def _to_the_mark(self, name: str) -> str:
        marks = [(a, value_of(a, self._zero(a).mark)) for a in self._axes[name]]
        where = ", ".join(f"{axis.moves} = {value:g}" for axis, value in marks)
        whose = "this campaign's" if self._state.resumed else "its"
        return f"Put it back on {whose} zero mark ({where})"
