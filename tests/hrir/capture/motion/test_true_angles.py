"""The angle on record is the one that the rig stood at, whatever came between two commands."""

import signal

import numpy as np
import pytest

import hrir
from hrir.store import writer
from rigs.protocols import RigError
from tests.support import campaigns
from tests.support.eventful_days import SMALL, Day, live_through

pytestmark = pytest.mark.filterwarnings("ignore::hrir.HrirWarning")


@pytest.mark.slow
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
def test_a_move_is_on_record_before_it_starts(tmp_path, driver):
    day = Day(tmp_path, driver, 0)
    killed_in(day, lambda: day.jog(to=90), lambda place: place > 30)
    day.act("power cycle")
    with pytest.raises(RigError, match="--at-zero"):
        hrir.jog(day.plan.campaign, lab=day.lab)
    day.lab.put_on_mark("")
    assert hrir.jog(day.plan.campaign, by=5, at_zero=True, lab=day.lab) == {"listener_yaw": 5}
    assert day.lab.place() == pytest.approx(5, abs=0.05)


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
