"""One emulated table that lives through many commands, with an operator who knows the truth."""

import os
import re
import signal
import zlib
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from unittest import mock

from hrir.campaign.loading import load_campaign
from hrir.campaign.plan import make_plan
from hrir.capture import session
from hrir.capture.motion.jog import jog
from hrir.simulation.lab import VirtualLab
from rigs.links import EmulatedLink
from tests.support import campaigns


class Killed(BaseException):
    """The process is dead: from then on it neither sends a byte nor completes a file."""


def write_campaign(folder, driver="grbl", home=False, offset=None, **axis):
    """A quick campaign. A homing table works well below its switch."""
    table = {"driver": driver, "port": "x", "home": home, "feed": 24000}
    offset = (-140 if home else 12) if offset is None else offset
    keys = {"limits": [-60, 60], "offset": offset, "settle_s": 0.02, "speed_per_s": 400} | axis
    return campaigns.write(
        folder,
        audio={"sample_rate": 16000},
        sweep={"duration_s": 0.1, "start_hz": 200},
        response={"decay_s": 0.02},
        quality={"transients": False},
        controller={"table": table},
        axis=[campaigns.TABLE | keys],
        grid={"azimuth_deg": [0, 25, 50, 320]},
    )


class _Link(EmulatedLink):
    def __init__(self, lab, emulator):
        super().__init__(emulator, lab.clock)
        self._tick = lab.tick

    def write(self, data):
        self._tick()
        super().write(data)

    def read(self, timeout_s):
        self._tick()
        return super().read(timeout_s)


class _AtOnce:
    """An executor with no thread, so that a seed decides the order of everything."""

    def submit(self, work, *arguments):
        future = Future()
        future.set_result(work(*arguments))
        return future


class LastingLab(VirtualLab):
    """Passes for hardware. `heard` has the motor's true position for each recording's checksum."""

    simulated = False

    def __init__(self, folder, driver="grbl", home=False, resets=False, **axis):
        super().__init__(make_plan(load_campaign(write_campaign(folder, driver, home, **axis))))
        self.folder, self.table = folder, self.emulators["table"]
        self.table.resets_on_open = resets
        if driver == "grbl":
            self.table.settings |= {24: 600, 25: 12000}  # Homing speeds.
        self.heard, self.ticks, self._fault = {}, 0, lambda: None

    @property
    def angle(self):
        return self.table.truth("X")

    def turn_by_hand(self, to):
        self.table._motors._slip["X"] += to - self.angle

    def put_on_mark(self, request, zero):
        """Do as asked, given the true position of the value 0."""
        self.turn_by_hand(zero + float(re.search(r"listener_yaw = (\S+)\)", request)[1]))

    def jog(self, **what):
        return jog(self.plan.campaign, lab=self, **what)["listener_yaw"]

    def measure(self, name="a.h5", **how):
        return session.measure(self.plan, self.folder / name, lab=self, **how)

    def open_controller(self, name, driver, settings, context):
        return driver.open(settings, replace(context, link=_Link(self, self.emulators[name])))

    def standing(self):
        """The sound is always that from ahead, so that no check of a take can mend an angle."""
        return {"listener_yaw": 0.0}

    def play_record(self, signals, frames):
        self.tick()
        recording = super().play_record(signals, frames)
        self.heard[zlib.crc32(recording.samples)] = self.angle
        return recording

    def tick(self, *_):
        self.ticks += 1
        self._fault()

    @contextmanager
    def ending(self, how, when):
        """A "kill", or an "interrupt" and a second, at the first tick at which `when()` holds.

        Every exchange with the table, take and flush to disk is a tick.
        """
        since = []

        def fault():
            if how and (since or when()):
                since.append(None)
                if how == "kill":
                    raise Killed
                if len(since) in (1, 4):
                    signal.raise_signal(signal.SIGINT)

        self._fault, handler = fault, signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with (
                mock.patch.object(os, "fsync", self.tick),
                mock.patch.object(session, "ThreadPoolExecutor", lambda _: nullcontext(_AtOnce())),
                suppress(Killed, KeyboardInterrupt),
            ):
                yield since
        finally:
            self._fault = lambda: None
            signal.signal(signal.SIGINT, handler)
