"""Control takes: a set-up that changes in mid-run is named, dated, and mended by a redo."""

import numpy as np
import pytest
from scipy import signal

from hrir.capture.control import Control
from hrir.capture.events import Saved
from hrir.capture.session import measure
from hrir.sets.findings import doubts
from hrir.sofa.reading import read_sofa
from hrir.store.reader import Store
from tests.support import campaigns, needs, rough

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")
GRID = {"azimuth_deg": [0, 40, 80, 200, 300]}


class Changing(rough.Lab):
    """Goes wrong for good on reaching its stop number `at`, until `at` is set to None."""

    def __init__(self, plan, head=None, at=4, gain_db=0, loose_db=0, slip_deg=0, late=0):
        super().__init__(plan, head)
        self.at, self.stops = at, set()
        self.gain_db, self.loose_db, self.slip_deg, self.late = gain_db, loose_db, slip_deg, late

    @property
    def wrong(self):
        return self.at is not None and len(self.stops) >= self.at

    def play(self, signals):
        if self.calls > 1 and len(signals[min(signals)]) == self.plan.stimulus.frames():
            self.stops.add(tuple(super().standing().values()))
        return signals

    def standing(self):
        axes = super().standing()
        return axes | {"listener_yaw": axes["listener_yaw"] + self.slip_deg * self.wrong}

    def spoil(self, samples):
        if self.wrong:
            samples[:2] = np.roll(samples[:2], self.late, axis=-1) * 10 ** (self.gain_db / 20)
            if self.loose_db:
                dull = signal.lfilter(*signal.butter(1, 3000, fs=48000), samples[1])
                samples[1] = dull * 10 ** (self.loose_db / 20)
        return samples


@pytest.fixture(scope="module")
def kemar():
    return read_sofa(needs.shared(rough.KEMAR))


def stored(path):
    with Store(path) as store:
        return store.takes, store.header.runs


def found_by_controls(summary):
    return [each for each in doubts(summary.findings) if "control take" in each.message]


@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        ({"gain_db": 2}, "gain", "+2.0 dB on left"),
        ({"gain_db": -1.2}, "gain", "-1.2 dB on right"),
        ({"loose_db": -10}, "microphone", "right (input 2)"),
        ({"loose_db": -3}, "microphone", "right (input 2)"),
        ({"slip_deg": 10}, "slip", "a turn of about"),
        ({"slip_deg": -30}, "slip", "a turn of about"),
        ({"late": 10, "gain_db": -3}, "changed", "+208 µs"),
    ],
)
def test_a_change_is_named_and_dated_and_a_redo_mends_it(tmp_path, kemar, fault, kind, words):
    plan, path = campaigns.plan(grid=GRID), tmp_path / "a.h5"
    lab = Changing(plan, kemar, **fault)
    [finding] = found_by_controls(measure(plan, path, lab=lab))
    takes, runs = stored(path)
    assert finding.kind == kind and words in finding.message and "--redo doubted" in finding.message
    assert [at["azimuth_deg"] for at in finding.positions] == takes["azimuth_deg"][3:].tolist()
    assert runs[0]["result"] == "stopped" and len(takes) == 5

    assert found_by_controls(measure(plan, path, lab=lab, redo=["doubted"]))
    assert len(stored(path)[0]) == 5
    lab.at = None
    summary = measure(plan, path, lab=lab, redo=["doubted"])
    assert not doubts(summary.findings) and (summary.measured, summary.missing) == (5, 0)
    assert stored(path)[0]["azimuth_deg"][5:].tolist() == takes["azimuth_deg"][3:].tolist()
