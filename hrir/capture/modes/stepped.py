"""Measuring at rest, one position after another: by motor or by hand, tracked or not."""

from contextlib import ExitStack
from functools import partial

from hrir.campaign.plan import Step
from hrir.capture.headers import header_for
from hrir.capture.modes.base import Mode, Recorded
from hrir.capture.preflight.short import short_preflight
from hrir.capture.quality.latency import LOOPBACK
from hrir.capture.quality.take_analysis import Analyst, chain_of
from hrir.capture.run import Settle
from hrir.capture.tracking.subject import tracking
from hrir.errors import warn
from hrir.store import writer
from rigs.protocols import RigError


class Stepped(Mode):
    """Moves the rig to a stop, and plays the stop's speakers."""

    analyst: Analyst
    _positions_lost = 0

    def prepare(self, devices: ExitStack, at_zero: bool, is_new: bool) -> None:
        run = self.run
        run.subject = devices.enter_context(
            tracking(run.plan, run.lab, run.rig, run.recorder, run.control, run.on_event)
        )
        preflight = short_preflight(run.plan, run.recorder, knows_room=not is_new)
        if preflight.plan is not run.plan:
            run.plan, run.header = preflight.plan, header_for(preflight.plan, run.lab)
            decay_s = run.header.settings["response"]["decay_s"]
            run.note(f"The room rings for {decay_s:g} s.")
            writer.require_space(run.path, 2 * run.plan.file_bytes(), "The campaign")
        self._check_devices()
        self.analyst = Analyst(run.plan, chain_of(run.plan), preflight.baseline)
        if (time_zero := self.analyst.timekeeper.time_zero) != LOOPBACK:
            run.note(f"With no loopback, time zero is estimated from the {time_zero}.")
        if run.subject:
            run.subject.plan = run.plan
            run.subject.straight_ahead(lambda: run.rig.homing.reference(at_zero))
        else:
            run.rig.homing.reference(at_zero)

    def move(self, step: Step, settle: Settle) -> None:
        self.run.move_to(self.run.plan.stops[step.stop], settle)

    def record(self, step: Step) -> Recorded | None:
        if (recorded := self.run.record_at_rest(step.rows)) is None:
            return None
        if not self.run.rig.holds_position():
            self._positions_lost += 1
            if self._positions_lost > self.run.plan.campaign.quality.attempts:
                raise RigError("The rig keeps losing its position during takes. Check its power.")
            return None
        self._positions_lost = 0
        return Recorded(step.rows, partial(self.analyst.analyse, *recorded))

    def finish(self) -> None:
        try:
            if self.run.subject:
                self.run.subject.moving()
            self.run.rig.park()
        except RigError as error:
            warn(f"Every position is measured, but the rig did not return to zero. {error}")

    def _check_devices(self) -> None:
        """Refuse devices that cannot work in this mode, before anything moves."""
