"""Random commands and accidents on one emulated rig, which lives through them all."""

import os
import shutil
import warnings
import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np

import hrir
from rigs.links import EmulatedLink
from rigs.protocols import VirtualClock
from tests.support import campaigns

AZIMUTHS = [0, 40, 130, 290]
SMALL = {
    "audio": {"sample_rate": 8000},
    "sweep": {"duration_s": 0.1, "start_hz": 200},
    "simulation": {"latency_s": 0.02, "distortion": 0, "drift_ppm": 0},
    "grid": {"azimuth_deg": AZIMUTHS},
}
ACTS = ("measure", "redo", "jog", "zero", "power cycle", "process", "label")
SHARES = (0.3, 0.15, 0.2, 0.05, 0.16, 0.08, 0.06)


class AccidentClock(VirtualClock):
    """Calls `accident` once, when its time comes."""

    due, accident = np.inf, None

    def sleep(self, seconds):
        if self.now() + seconds < self.due:
            return super().sleep(seconds)
        super().sleep(self.due - self.now())
        self.due = np.inf
        return self.accident()


class LivingLab(hrir.VirtualLab):
    """Passes for hardware, and notes the true angle of every recording."""

    simulated = False

    def __init__(self, plan):
        super().__init__(plan)
        self.clock.__class__ = AccidentClock
        self.ask = self.put_on_mark
        self.by_hand = self.mark = self.campaign_mark = 0.0
        self.truths = {}

    def open_controller(self, name, driver, settings, context):
        self.link = EmulatedLink(self.emulators[name], self.clock)
        return driver.open(settings, replace(context, link=self.link))

    def place(self):
        return self.emulators["table"].truth("X") + self.by_hand

    def standing(self):
        return {"listener_yaw": self.place() - self.campaign_mark}

    def put_on_mark(self, request):
        if "this campaign's" in request:
            self.mark = self.campaign_mark
        self.by_hand += self.mark - self.place()

    def play_record(self, signals, frames):
        yaw, recording = self.standing()["listener_yaw"], super().play_record(signals, frames)
        self.truths[zlib.crc32(recording.samples)] = yaw, self.standing()["listener_yaw"]
        return recording


class Day:
    def __init__(self, folder, driver, seed):
        self.random = np.random.default_rng(seed)
        self.homes, resets = bool(seed & 1), bool(seed & 2)
        self.folder, self.path = folder / "day", folder / "day" / "a.h5"
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir()
        # A homing axis has its switch beyond one end of its travel.
        offset = {"grbl": -190, "marlin": 190}[driver] * self.homes
        file = campaigns.write(
            self.folder,
            **SMALL,
            controller={
                "table": {"driver": driver, "port": "x", "home": self.homes, "feed": 12000}
            },
            axis=[campaigns.TABLE | {"speed_per_s": 200, "settle_s": 0.02, "offset": offset}],
        )
        self.plan = hrir.make_plan(hrir.load_campaign(file))
        self.lab = LivingLab(self.plan)
        self.lab.mark = self.lab.campaign_mark = offset
        self.lab.emulators["table"].resets_on_open = resets
        if driver == "grbl":
            self.lab.emulators["table"].settings[130] = 400  # How far it searches for the switch.
        self.story, self.saved, self.reported = [], set(), 0

    def act(self, name, accident=None):
        lab, path = self.lab, self.path
        self.story.append((name, accident))
        if not path.exists():
            lab.campaign_mark = lab.mark
            name = {"redo": "measure", "process": "jog", "label": "jog"}.get(name, name)
        if name == "power cycle":
            lab.emulators["table"].power_cycle()
        elif name == "process":
            with suppress(hrir.InputError):  # There may be no take yet.
                hrir.process(path, hrir.Recipe(gain_db=1))
        elif name == "label":
            hrir.label(path, {"note": len(self.story)})
        elif name == "zero":
            # A homing rig is first sent near its mark, so that the switch stays out of reach.
            if self.homes:
                self.jog(to=float(self.random.uniform(-1, 1)))
            hrir.jog(self.plan.campaign, zero=True, lab=lab)
            lab.mark = lab.place()
        elif name == "jog":
            self.run(lambda: self.jog(to=float(self.random.integers(-170, 170))), accident, 3)
        else:
            redo = [str(self.random.choice(["all", "az=30..140"]))] * (name == "redo")
            self.run(lambda: self.measure(redo), accident, 9)
        if getattr(lab.emulators["table"], "_halted", False):  # Marlin, stopped while it homed.
            lab.emulators["table"].power_cycle()
        lab.clock.sleep(self.random.choice([0.1, 5]))
        self.verify()

    def jog(self, to):
        hrir.jog(self.plan.campaign, to=to, lab=self.lab)
        assert abs(self.lab.place() - self.lab.mark - to) < 0.3, self.story

    def measure(self, redo):
        def count(event):
            self.reported += isinstance(event, hrir.Saved)

        return hrir.measure(self.plan, self.path, lab=self.lab, redo=redo, listener=count)

    def run(self, command, accident, within_s):
        """After a kill, the clean-up cannot reach the rig, and its files are put back."""
        lab, frozen, spare = self.lab, [], self.folder.with_name("frozen")

        def strike():
            if accident == "kill":
                shutil.rmtree(spare, ignore_errors=True)
                with suppress(shutil.Error):  # A take that is being written may be renamed.
                    shutil.copytree(self.folder, spare, copy_function=os.link)
                lab.link.close()
                frozen.append(self.reported)
            raise KeyboardInterrupt

        if accident:
            lab.clock.due = lab.clock.now() + self.random.uniform(0, within_s)
            lab.clock.accident = strike
        with suppress(KeyboardInterrupt):
            command()
        lab.clock.due = np.inf
        if frozen:
            self.reported = frozen[0]
            shutil.rmtree(self.folder)
            spare.rename(self.folder)

    def verify(self):
        if not self.path.exists():
            assert not self.saved, self.story
            return
        with hrir.Store(self.path) as store:
            prints = [zlib.crc32(store.recording(take)) for take in store.takes["take"].tolist()]
            for row, fingerprint in zip(store.takes, prints, strict=True):
                for yaw in self.lab.truths[fingerprint] * bool(row["status"] == b"good"):
                    assert abs((yaw + row["azimuth_deg"] + 180) % 360 - 180) < 0.3, self.story
        assert self.saved <= set(prints) and len(prints) >= self.reported, self.story
        self.saved = set(prints)


def live_through(folder, driver, seed, acts=7):
    """One sequence, checked after every act, and a last run that must finish. Gives its story."""
    day = Day(folder, driver, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hrir.HrirWarning)
        for name in day.random.choice(ACTS, acts, p=SHARES).tolist():
            accident = [None, "kill", "interrupt"][day.random.integers(3)]
            day.act(name, accident if name in ("measure", "redo", "jog") else None)
        day.act("measure")
    with hrir.Store(day.path) as store:
        assert store.counts["measured"] == len(AZIMUTHS), day.story
    return day.story
