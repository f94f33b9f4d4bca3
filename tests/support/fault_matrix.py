"""Faults against modes: a virtual lab that breaks at a given moment, and the rule it must keep.

The rule: a response that is wrong is flagged or under a doubt that names it, and after mending
and the advised command the set is right.
"""

import warnings
from collections.abc import Callable
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

import hrir
from hrir.audio.interface import Recording
from hrir.campaign.headphone_keys import RESEAT_S
from hrir.capture.events import Saved, Started
from tests.support import campaigns, turning
from tests.support.truth import error_db

WRONG_DB = -20
"""A response is wrong if its error against the lab's exact one is larger."""
RATE = 48000
LOST_S = 3

RING = {"grid": {"azimuth_deg": {"start": 0, "stop": 315, "step": 45}}}
TRACKER = {"tracker": {"driver": "opentrack", "on_table": True}}
FAST = {"rotation": {"continuous": True, "speed_deg_per_s": 30}, "sweep": {"duration_s": 0.1}}
PAIR = [{"output": n + 1, "elevation_deg": 30 * n, "distance_m": 1.4} for n in range(2)]
WORN = {
    "kind": "headphones",
    "speaker": [{"output": 1}, {"output": 2}],
    "headphones": {"seatings": 4},
    "response": {"length_s": 0.08},
    **dict.fromkeys(("controller", "axis", "grid")),
}
MODES = {
    "stepped": RING,
    "continuous": turning.keys(step=15, **FAST),
    "tracked": RING | TRACKER,
    "by hand": RING | {"controller": {"table": {"driver": "manual", "port": None}}},
    "headphones": WORN,
}


COMBINED = {
    "tracked turn": MODES["continuous"] | TRACKER,
    "turn for each speaker": MODES["continuous"] | {"speaker": PAIR},
    "arc": turning.keys(step=15, speaker=PAIR, sweep={"duration_s": 0.15, "overlap": True}),
}
"""Further modes, which take too long to meet every fault in a test."""


@dataclass(frozen=True)
class Fault:
    """What goes wrong. All but the lost tracker and the passing ones last until they are mended."""

    slip_deg: float = 0
    gains: tuple = (1, 1)
    """Of the two microphones."""
    dead_speaker: int | None = None
    passing: Callable | None = None
    """Spoils the first (inputs, n) samples from the moment on, and gives the driver's flags."""
    astray_deg: float = 0
    """How far the head turns while the tracker is lost."""

    def applies_to(self, plan):
        campaign = plan.campaign
        return (campaign.axis or not self.slip_deg) and (campaign.tracker or not self.astray_deg)


def slam(size):
    def add(samples):
        count = min(samples.shape[1], 4800)
        burst = np.random.default_rng(7).standard_normal(count) * np.exp(-np.arange(count) / 600)
        samples[:2, :count] += size * burst
        return ()

    return add


def dropout(frames, flags=()):
    def silence(samples):
        samples[:, :frames] = 0
        return flags

    return silence


FAULTS = {
    "slip": Fault(slip_deg=20),
    "gain": Fault(gains=(0.5, 1)),
    "dead speaker": Fault(dead_speaker=0),
    "dead microphone": Fault(gains=(1, 0)),
    "slam": Fault(passing=slam(0.3)),
    "dropout": Fault(passing=dropout(256)),
    "lost tracker": Fault(astray_deg=15),
}
HEALTHY = Fault()


class BreakingLab(hrir.VirtualLab):
    """Has a fault from a share of the run's predicted time on. Pass `listen` as the listener.

    With no share, set `at_s` on the lab's clock.
    """

    def __init__(self, plan, fault=HEALTHY, share=0.5, head=None):
        super().__init__(plan, head)
        self.fault, self.share, self.at_s = fault, share, np.inf
        self._has_passed = False
        self.ask = lambda request: self.clock.sleep(RESEAT_S if self.headphones else 0)
        if self.subject and fault.astray_deg:
            self.subject.silent = lambda time_s: 0 <= time_s - self.at_s < LOST_S
            self.subject.offset = lambda s: (fault.astray_deg * self.subject.silent(s), 0, 0)

    def listen(self, event):
        if isinstance(event, Started) and self.share is not None:
            self.at_s = self.clock.now() + self.share * event.predicted_s

    @property
    def is_broken(self):
        return self.clock.now() >= self.at_s

    def standing(self):
        axes = super().standing()
        if self.fault.slip_deg and self.is_broken:
            axes["listener_yaw"] += self.fault.slip_deg
        return axes

    def responses_at(self, speaker, axes):
        dead = self.is_broken and speaker == self.fault.dead_speaker
        return super().responses_at(speaker, axes) * (not dead)

    def play_record(self, signals, frames):
        began_s, recording = self.clock.now(), super().play_record(signals, frames)
        # A passing fault that falls between two takes waits for the middle of the next.
        waits = self.fault.passing and began_s > self.at_s
        return self._spoilt(recording, self.at_s - frames / RATE / 2 if waits else began_s)

    @contextmanager
    def repeat(self, signals, period):
        with super().repeat(signals, period) as stream:
            read = stream.read
            stream.read = lambda n: self._spoilt(read(n), self.clock.now() - n / RATE)
            yield stream

    def _spoilt(self, recording, began_s):
        if not self.is_broken:
            return recording
        samples, flags = recording.samples.copy(), recording.flags
        since = samples[:, max(round((self.at_s - began_s) * RATE), 0) :]
        since[:2] *= np.array(self.fault.gains)[:, None]
        since[:2] += 1e-6 * np.random.default_rng(3).standard_normal(since[:2].shape)
        if self.fault.passing and not self._has_passed:
            self._has_passed, flags = True, (*flags, *self.fault.passing(since))
        return Recording(samples, flags)


def plan_of(mode):
    return campaigns.plan(**(MODES | COMBINED)[mode])


def measure(lab, path, stop_after=None, **options):
    """One run, which may end in the message that a user would get."""
    control, saved = hrir.Control(), []

    def listener(event):
        lab.listen(event)
        saved.extend([event] * isinstance(event, Saved))
        if len(saved) == stop_after:
            control.stop()

    with suppress(hrir.HrirError), warnings.catch_warnings():
        warnings.simplefilter("ignore", hrir.HrirWarning)
        hrir.measure(
            lab.plan, path, lab=lab, at_zero=True, listener=listener, control=control, **options
        )


def errors_db(healthy, path, name="measured"):
    """(M,) each response's error against what a healthy lab gives there, at the worse ear."""
    with hrir.Store(path) as store:
        data = store.responses(name)
        takes = store.takes["take"][store.progress.good[store.progress.good >= 0]]
        if healthy.headphones:
            return np.array([*map(partial(_seating_error_db, healthy), data.to_array(), takes)])
        pairs = zip(data.to_array(), turning.truths(healthy, data), strict=True)
        return np.array([error_db(ours, true, RATE) for ours, true in pairs])


def _seating_error_db(lab, measured, take):
    """A take keeps 2 ms before its sound, and a retake may have the seating of one just before."""
    errors = []
    for seated in range(max(take - 2, 1), take + 1):
        lab.reseat(seated)
        ears = np.array([lab.headphones.responses(side)[side] for side in (0, 1)])
        true = np.pad(ears, ((0, 0), (round(0.002 * RATE), measured.shape[1])))
        errors.append(error_db(measured, true[:, : measured.shape[1]], RATE))
    return min(errors)


def silently_wrong(healthy, path, name="measured"):
    """The rows of a set that are wrong, and that no doubt names."""
    wrong = errors_db(healthy, path, name) > WRONG_DB
    with hrir.Store(path) as store:
        points = store.responses(name).points
        for doubt in (each for each in store.findings(name) if each.severity == "doubt"):
            named = {(place["azimuth_deg"], place["speaker"]) for place in doubt.positions}
            if not named:
                return []
            wrong &= [(row["azimuth_deg"], row["speaker"]) not in named for row in points]
    return points[wrong]["azimuth_deg"].tolist()


def follow_the_advice(healthy, path):
    """Measure in a mended lab, with the options that the file's state asks for."""
    with hrir.Store(path) as store:
        doubted = any(each.severity == "doubt" for each in store.findings("measured"))
        redo = ["doubted"] * doubted + ["flagged"] * bool(store.counts["flagged"])
    measure(healthy, path, redo=redo)


def faults_left(healthy, path):
    """What keeps a set from being right and complete, in words."""
    with hrir.Store(path) as store:
        left = [each.text for each in store.findings("measured") if each.severity == "doubt"]
        left += [f"{n} {key}" for key in ("missing", "flagged") if (n := store.counts[key])]
    worst_db = errors_db(healthy, path).max()
    return left + [f"an error of {worst_db:.0f} dB"] * bool(worst_db > WRONG_DB)
