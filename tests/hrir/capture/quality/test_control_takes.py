"""Control takes: a set-up that changes in mid-run is named, dated, and mended by a redo."""

import numpy as np
import pytest
from scipy import signal

from hrir.capture.control import Control
from hrir.capture.events import Saved, Warned
from hrir.capture.quality import live_diagnosis as examining
from hrir.capture.session import measure
from hrir.errors import warn
from hrir.sets.findings import Finding, doubts
from hrir.sofa.reading import read_sofa
from hrir.store.journal import Journal
from hrir.store.reader import Store
from tests.support import campaigns, faults, needs, rough

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")
GRID = {"azimuth_deg": [0, 40, 80, 200, 300]}


def plan_of(**changes):
    """With a sweep that the labs here can tell from the preflight's."""
    return campaigns.plan(**{"sweep": {"duration_s": 0.3}} | changes)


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
        if len(signals[min(signals)]) == self.plan.stimulus.frames():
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        ({"gain_db": 2}, "gain", "+2.0 dB on left"),
        ({"gain_db": -1.2}, "gain", "-1.2 dB on right"),
        ({"loose_db": -10}, "microphone", "right (input 2)"),
        ({"loose_db": -3}, "microphone", "right (input 2)"),
        ({"slip_deg": 10}, "slip", "has slipped"),
        ({"slip_deg": -30}, "slip", "has slipped"),
        ({"late": 10, "gain_db": -3}, "changed", "+208 µs"),
    ],
)
def test_a_change_is_named_and_dated_and_a_redo_mends_it(tmp_path, kemar, fault, kind, words):
    plan, path = plan_of(grid=GRID), tmp_path / "a.h5"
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


def stopping_after(count):
    """Arguments of `measure` that end the run soon after so many takes."""
    control, saved = Control(), []

    def listener(event):
        saved.extend([event] * isinstance(event, Saved))
        if len(saved) == count:
            control.stop()

    return {"control": control, "listener": listener}


@pytest.mark.slow
def test_control_takes_are_no_part_of_the_set_and_can_be_turned_off(tmp_path):
    plan, events = plan_of(), []
    measure(plan, tmp_path / "a.h5", lab=rough.Restless(plan), listener=events.append)
    takes, [run] = stored(tmp_path / "a.h5")
    assert len(takes) == sum(isinstance(event, Saved) for event in events) == 4
    assert [(each["take"], each["result"]) for each in run["controls"]] == [(1, "same")]
    plan = plan_of(quality={"control_takes": False})
    assert not found_by_controls(measure(plan, tmp_path / "b.h5", lab=Changing(plan, gain_db=2)))
    assert "controls" not in stored(tmp_path / "b.h5")[1][0]


@pytest.mark.slow
@pytest.mark.parametrize("turn", [10, 30])
def test_a_slip_is_sized_with_no_loopback(tmp_path, kemar, turn):
    plan = plan_of(grid={"azimuth_deg": [0, 60]}, **rough.NO_CABLE)
    lab = Changing(plan, kemar, at=2, slip_deg=turn)
    [finding] = found_by_controls(measure(plan, tmp_path / "a.h5", lab=lab))
    assert int(finding.message.split("about ")[1].split("°")[0]) == pytest.approx(turn, rel=0.25)


@pytest.mark.slow
def test_all_control_takes_together_read_the_journal_once(tmp_path, monkeypatch):
    part, reads = Journal.part, []

    def counted(journal, number, name):
        reads.extend([journal.folder.name] * ((number, name) == (1, "rows")))
        return part(journal, number, name)

    monkeypatch.setattr(Journal, "part", counted)
    for name, wanted in (("with", True), ("without", False)):
        plan = plan_of(grid=GRID, quality={"control_takes": wanted})
        measure(plan, tmp_path / name, lab=Changing(plan, gain_db=2))
    assert len(stored(tmp_path / "with")[1][0]["controls"]) > 2
    assert reads.count("with.journal") <= reads.count("without.journal") + 1


@pytest.mark.slow
def test_one_odd_control_take_is_not_believed(tmp_path):
    plan = plan_of()
    lab = faults.FaultyLab(plan, lambda x, lab: x * [[1.3], [1.3], [1]], takes=(5,))
    assert not doubts(measure(plan, tmp_path / "a.h5", lab=lab).findings)
    assert [c["result"] for c in stored(tmp_path / "a.h5")[1][0]["controls"]] == ["gain", "same"]


@pytest.mark.slow
def test_a_change_between_runs_stops_before_any_take_and_redo_all_goes_on(tmp_path):
    plan, path = plan_of(grid=GRID), tmp_path / "a.h5"
    lab = Changing(plan, at=None, gain_db=2)
    before = measure(plan, path, lab=lab, **stopping_after(1)).measured
    lab.at = 0
    summary = measure(plan, path, lab=lab)
    assert [each.kind for each in found_by_controls(summary)] == ["gain"]
    assert summary.measured == before < 5
    summary = measure(plan, path, lab=lab, redo=["all"])
    assert summary.measured == 5 and not doubts(summary.findings)


@pytest.mark.slow
def test_a_redo_of_all_that_meets_a_change_can_be_begun_again(tmp_path):
    plan, path = plan_of(), tmp_path / "a.h5"
    measure(plan, path, lab=Changing(plan, at=None))
    lab = Changing(plan, at=3, gain_db=2)
    assert found_by_controls(measure(plan, path, lab=lab, redo=["all"]))
    assert not doubts(measure(plan, path, lab=lab, redo=["all"]).findings)
    assert len(stored(path)[0]) == 12


@pytest.mark.slow
def test_a_slip_that_homing_has_undone_is_found_on_resuming(tmp_path):
    plan, path = plan_of(grid=GRID), tmp_path / "a.h5"
    lab = Changing(plan, at=3, slip_deg=20)
    measure(plan, path, lab=lab, **stopping_after(3))
    lab.at = None
    [finding] = found_by_controls(measure(plan, path, lab=lab))
    wrong = stored(path)[0]["azimuth_deg"][2:].tolist()
    assert wrong and [at["azimuth_deg"] for at in finding.positions] == wrong


@pytest.mark.slow
def test_a_person_is_sent_back_only_on_resuming_and_at_the_end(tmp_path):
    speakers = [{"output": n, "elevation_deg": 30 * (n - 1), "distance_m": 1.4} for n in (1, 2)]
    plan = plan_of(
        controller={"table": {"driver": "manual"}},
        speaker=speakers,
        grid={"elevation_deg": [0, 30]},
    )
    lab = rough.Lab(plan)
    measure(plan, tmp_path / "a.h5", lab=lab, **stopping_after(2))
    measure(plan, tmp_path / "a.h5", lab=lab)
    takes, runs = stored(tmp_path / "a.h5")
    # Each stop has two takes, and the first run ended between those of the second.
    assert len(takes) == 8
    assert [each["take"] for run in runs for each in run.get("controls", ())] == [1, 3, 1]


class Slow(Changing):
    """Each new stop takes a minute longer."""

    def play(self, signals):
        known = len(self.stops)
        signals = super().play(signals)
        self.clock.sleep(60 * (len(self.stops) - known))
        return signals


@pytest.mark.slow
def test_a_long_run_stops_within_minutes_of_a_change(tmp_path, monkeypatch):
    monkeypatch.setattr(examining, "examine", lambda data: [])
    axis = [campaigns.TABLE | {"settle_s": 0.1, "speed_per_s": 2000}]
    plan = plan_of(axis=axis, grid={"azimuth_deg": list(range(360))})
    summary = measure(plan, tmp_path / "a.h5", lab=Slow(plan, at=8, gain_db=2))
    [finding] = found_by_controls(summary)
    assert 8 <= summary.measured <= 12 and len(finding.positions) == summary.measured - 7


@pytest.mark.parametrize("speed", [10, 30, 400])
def test_control_takes_cost_a_long_campaign_at_most_three_percent(speed):
    keys = {
        "axis": [campaigns.TABLE | {"settle_s": 3, "speed_per_s": speed}],
        "sweep": {"duration_s": 3},
        "grid": {"azimuth_deg": list(range(360))},
    }
    without_s = plan_of(**keys, quality={"control_takes": False}).duration_s()
    assert 1.01 < plan_of(**keys).duration_s() / without_s <= 1.03


@pytest.mark.slow
def test_warnings_are_on_record_while_the_run_goes_on(tmp_path):
    plan, path, seen = plan_of(), tmp_path / "a.h5", []

    def listener(event):
        if isinstance(event, Saved):
            warn("The floor shakes.")
            seen.append(stored(path)[1][0]["findings"])

    summary = measure(plan, path, lab=rough.Lab(plan), listener=listener)
    assert [(each["kind"], each["message"]) for each in seen[0]] == [
        ("warning", "The floor shakes.")
    ]
    assert summary.findings.count(Finding("warning", "note", "The floor shakes.")) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("sizes", "measured"), [(range(99), {9, 10, 11}), ([6], {13})])
def test_a_doubt_of_the_examination_stops_the_run_if_it_persists(
    tmp_path, monkeypatch, sizes, measured
):
    doubt = Finding("not turning", "doubt", "It stands still.")
    monkeypatch.setattr(examining, "examine", lambda data: [doubt] * (len(data) in sizes))
    plan, events = plan_of(grid={"azimuth_deg": list(range(0, 130, 10))}), []
    summary = measure(plan, tmp_path / "a.h5", lab=rough.Lab(plan), listener=events.append)
    assert summary.measured in measured
    assert sum(isinstance(e, Warned) and doubt.message in e.text for e in events) == 1
    assert "findings" not in stored(tmp_path / "a.h5")[1][0]


@pytest.mark.slow
@pytest.mark.parametrize("last_size", [6, 99], ids=["during the run", "by the finished set"])
def test_a_note_that_is_no_longer_found_is_withdrawn_aloud(tmp_path, monkeypatch, last_size):
    note = Finding("off axis", "note", "It is off the centre.")
    monkeypatch.setattr(examining, "examine", lambda data: [note] * (len(data) <= last_size))
    plan, events = plan_of(grid={"azimuth_deg": list(range(0, 130, 10))}), []
    measure(plan, tmp_path / "a.h5", lab=rough.Lab(plan), listener=events.append)
    told, withdrawn = (each.text for each in events if isinstance(each, Warned))
    assert note.message in told
    assert "note (off axis) is withdrawn" in withdrawn
    assert "findings" not in stored(tmp_path / "a.h5")[1][0]
