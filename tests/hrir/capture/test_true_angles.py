"""The angle on record is the one that the rig stood at, whatever came between two commands."""

import signal

import numpy as np
import pytest

import hrir
from hrir.capture.rig_state import STATE_FILE
from hrir.store import writer
from rigs.emulators.ideal import IdealPositioner
from rigs.protocols import RigError
from tests.support import campaigns
from tests.support.eventful_days import SMALL, Day, LivingLab, live_through

pytestmark = pytest.mark.filterwarnings("ignore::hrir.HrirWarning")
TABLE = campaigns.TABLE | {"speed_per_s": 100}


@pytest.mark.parametrize("driver", ["grbl", "marlin"])
@pytest.mark.parametrize("seed", range(8))
def test_any_sequence_keeps_every_take_at_its_true_angle(tmp_path, driver, seed):
    assert len(live_through(tmp_path, driver, seed)) == 8


def killed_in(day, command, when):
    """Run `command`, and kill it as soon as the table's place passes the test `when`."""
    clock, sleep = day.lab.clock, day.lab.clock.sleep

    def watching(seconds):
        if np.isfinite(clock.due):
            clock.due = clock.now() + (0 if when(day.lab.place()) else 99)
        sleep(seconds)

    clock.sleep = watching
    day.run(command, "kill", 99)
    del clock.sleep
    clock.sleep(5)


@pytest.mark.parametrize("driver", ["grbl", "marlin"])
@pytest.mark.parametrize("state_file", [True, False])
def test_a_kill_a_power_cut_and_processing_do_not_cost_the_position(tmp_path, driver, state_file):
    day = Day(tmp_path, driver, 0)
    killed_in(day, lambda: day.measure([]), lambda place: day.reported and abs(place) > 20)
    if not state_file:
        (day.folder / STATE_FILE).unlink()
    day.act("power cycle")
    day.act("process")
    ask, day.lab.ask = day.lab.ask, None
    with pytest.raises(RigError, match="--at-zero"):
        day.measure([])
    day.lab.ask = ask
    day.act("measure")


@pytest.mark.parametrize("driver", ["grbl", "marlin"])
def test_a_move_is_on_record_before_it_starts(tmp_path, driver):
    day = Day(tmp_path, driver, 0)
    killed_in(day, lambda: day.jog(to=90), lambda place: place > 30)
    day.act("power cycle")
    with pytest.raises(RigError, match="--at-zero"):
        hrir.jog(day.plan.campaign, lab=day.lab)
    day.lab.put_on_mark("")
    assert hrir.jog(day.plan.campaign, by=5, at_zero=True, lab=day.lab) == {"listener_yaw": 5}
    assert day.lab.place() == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize("driver", ["grbl", "marlin"])
def test_a_board_that_resets_keeps_its_zero_and_its_limits(tmp_path, driver):
    controller = {"table": {"driver": driver, "port": "x", "feed": 6000}}
    file = campaigns.write(tmp_path, controller=controller, axis=[TABLE | {"offset": 12}])
    campaign = hrir.load_campaign(file)
    lab = LivingLab(hrir.make_plan(campaign))
    lab.emulators["table"].resets_on_open = True
    for step in ({"zero": True}, {"to": 0}, {"to": 0}, {"by": 100}):
        hrir.jog(campaign, lab=lab, **step)
    with pytest.raises(hrir.InputError, match="200 deg is outside"):
        hrir.jog(campaign, by=100, lab=lab)
    assert lab.place() == pytest.approx(100, abs=0.05)


def test_an_interrupted_redo_goes_on_and_is_not_complete_meanwhile(tmp_path):
    day = Day(tmp_path, "grbl", 0)
    day.measure([])

    def after_two(event):
        day.reported += isinstance(event, hrir.Saved)
        if day.reported == 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hrir.measure(day.plan, day.path, lab=day.lab, redo=["all"], listener=after_two)
    assert [entry.state for entry in hrir.find(day.folder)] == ["partial"]
    day.measure([])
    with hrir.Store(day.path) as store:
        assert (store.counts["missing"], len(store.takes)) == (0, 8)
    assert [entry.state for entry in hrir.find(day.folder)] == ["complete"]


class Misreading(hrir.VirtualLab):
    """Its table reads back `miss` too much, and notes how long it has stood before each take."""

    miss = 0.0

    def open_controller(self, name, driver, settings, context):
        table, lab, self.rests = IdealPositioner(context, {"X": 100}), self, []
        self.emulators[name], finish, position = table, table.finish_move, table.position

        def finish_move(timeout_s):
            finish(timeout_s)
            lab.arrived = lab.clock.now()
            return table.position()

        table.finish_move = finish_move
        table.position = lambda: {"X": position()["X"] + lab.miss * hasattr(lab, "arrived")}
        return table

    def play_record(self, signals, frames):
        if hasattr(self, "arrived"):
            self.rests.append(self.clock.now() - self.arrived)
        return super().play_record(signals, frames)


def test_takes_wait_for_the_rig_to_settle_and_record_its_read_back(tmp_path):
    plan = campaigns.plan(**SMALL, axis=[TABLE | {"settle_s": 0.7}])
    lab = Misreading(plan)
    lab.miss = 0.2
    hrir.measure(plan, tmp_path / "a.h5", lab=lab)
    assert min(lab.rests) == pytest.approx(0.7)
    with hrir.Store(tmp_path / "a.h5") as store:
        expected = (store.takes["azimuth_deg"] - 0.2) % 360
        assert store.takes["source_reported"][:, 0] == pytest.approx(expected)
    lab = Misreading(plan)
    lab.miss = 0.3
    with pytest.raises(RigError, match=r"beyond the tolerance of 0\.25"):
        hrir.measure(plan, tmp_path / "b.h5", lab=lab)


def test_a_second_interrupt_does_not_leave_a_controller_running(tmp_path):
    arm = TABLE | {"controller": "arm", "moves": "speaker_elevation", "limits": [-40, 90]}
    plan = campaigns.plan(
        **SMALL | {"grid": {"azimuth_deg": 170, "elevation_deg": 80}},
        controller={"arm": {"driver": "grbl", "port": "y"}},
        axis=[TABLE, arm | {"speed_per_s": 20}],
    )
    lab = hrir.VirtualLab(plan)
    sleep, sent = lab.clock.sleep, []

    def impatient(seconds):
        sleep(seconds)
        moving = abs(lab.standing()["listener_yaw"]) > 20
        if moving and len(sent) < 4 and lab.clock.now() >= max(sent, default=0) + 0.05:
            sent.append(lab.clock.now())
            signal.raise_signal(signal.SIGINT)

    lab.clock.sleep = impatient
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            hrir.measure(plan, tmp_path / "a.h5", lab=lab)
    finally:
        signal.signal(signal.SIGINT, before)
    sleep(10)
    assert len(sent) > 1
    assert abs(lab.standing()["listener_yaw"]) < 100 and lab.standing()["speaker_elevation"] < 40


def test_a_halted_marlin_is_not_passed_over_in_silence(tmp_path):
    day, notes = Day(tmp_path, "marlin", 1), []
    day.jog(to=100)
    sleep = day.lab.clock.sleep

    def interrupting(seconds):
        sleep(seconds)
        if day.lab.place() < 200:
            del day.lab.clock.sleep
            raise KeyboardInterrupt

    day.lab.clock.sleep = interrupting
    with pytest.raises(KeyboardInterrupt):
        hrir.jog(day.plan.campaign, home=True, lab=day.lab, listener=notes.append)
    assert any("halt" in note.text for note in notes)


def test_a_second_interrupt_does_not_keep_the_file_from_closing(tmp_path, monkeypatch):
    absorb, plan = writer.absorb_journal, campaigns.plan(**SMALL)

    def interrupt(event):
        if isinstance(event, hrir.Saved):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(
        writer, "absorb_journal", lambda path: (signal.raise_signal(signal.SIGINT), absorb(path))
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            hrir.measure(plan, tmp_path / "a.h5", lab=hrir.VirtualLab(plan), listener=interrupt)
    finally:
        signal.signal(signal.SIGINT, before)
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]
