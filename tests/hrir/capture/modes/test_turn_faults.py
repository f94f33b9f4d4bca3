"""Faults that only continuous turns can have. The fault matrix has those of every mode."""

import numpy as np
import pytest

import hrir
from hrir.capture.events import Note, Saved
from tests.support import campaigns, needs, turning
from tests.support import fault_matrix as matrix
from tests.support.fault_matrix import FAST, HEALTHY, PAIR, BreakingLab, Fault
from tests.support.stream_faults import SpoiltLab, dropout

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hrir.HrirWarning")]


class BreaksAtAnAngle(BreakingLab):
    """Breaks when the table first passes a yaw upwards, in the stream with a given number."""

    def __init__(self, plan, fault, yaw_deg, stream=1):
        super().__init__(plan, fault, share=None)
        self.yaw_deg, self.streams_left = yaw_deg, stream

    def repeat(self, signals, period):
        self.streams_left -= 1
        if not self.streams_left:
            speed = self.plan.turns.pace.speed_deg_per_s
            self.at_s = self.clock.now() + (self.yaw_deg - self.standing()["listener_yaw"]) / speed
        return super().repeat(signals, period)


def doubts(path):
    with hrir.Store(path) as store:
        return {each.kind for each in store.findings("measured") if each.severity == "doubt"}


def keeps_the_rule(lab, path):
    healthy = BreakingLab(lab.plan)
    assert matrix.silently_wrong(healthy, path) == []
    matrix.follow_the_advice(healthy, path)
    assert matrix.faults_left(healthy, path) == []


@pytest.mark.parametrize(
    ("fault", "yaw_deg", "kinds"),
    [
        (Fault(slip_deg=5), 10, {"slip", "rotation"}),
        (Fault(slip_deg=1), 10, {"rotation"}),
        (Fault(gains=(0.5, 1)), 10, {"gain", "rotation"}),
        (Fault(slip_deg=5), 170, {"slip", "rotation"}),
    ],
)
def test_a_change_that_each_half_of_the_stills_agrees_with(tmp_path, fault, yaw_deg, kinds):
    lab, path = BreaksAtAnAngle(matrix.plan_of("continuous"), fault, yaw_deg), tmp_path / "a.h5"
    matrix.measure(lab, path)
    assert doubts(path) == kinds
    ((reported_db, _),) = turning.true_errors_db(BreakingLab(lab.plan), path)
    assert reported_db == pytest.approx(turning.errors_db(BreakingLab(lab.plan), path).max(), abs=6)
    keeps_the_rule(lab, path)


def test_a_microphone_that_dies_after_a_turn_does_not_count_as_its_error(tmp_path):
    plan, path = matrix.plan_of("continuous"), tmp_path / "a.h5"
    lab = BreaksAtAnAngle(plan, Fault(gains=(1, 0)), 260)
    matrix.measure(lab, path)
    assert doubts(path) and "rotation" not in doubts(path)
    keeps_the_rule(lab, path)


def test_a_gain_that_changes_between_two_turns_dooms_only_the_second(tmp_path):
    plan, path = matrix.plan_of("turn for each speaker"), tmp_path / "a.h5"
    lab = BreakingLab(plan, Fault(gains=(0.7, 0.7)), share=None)

    def play_record(signals, frames):
        if 2 in signals and lab.clock.now() > 15:
            lab.at_s = 0
        return BreakingLab.play_record(lab, signals, frames)

    lab.play_record, lab.repeat = play_record, lab.repeat
    matrix.measure(lab, path)
    with hrir.Store(path) as store:
        (doubt,) = (each for each in store.findings("measured") if each.severity == "doubt")
    assert doubt.kind == "gain"
    assert [place["speaker"] for place in doubt.positions] == [2] * 24


def test_a_change_in_the_first_of_two_turns_stops_the_run(tmp_path):
    class Impatient(hrir.Control):
        checkpoints = 0

        def checkpoint(self, settle):
            self.checkpoints += 1
            assert self.checkpoints < 500, "The run goes round without measuring."
            return super().checkpoint(settle)

    plan, path = matrix.plan_of("turn for each speaker"), tmp_path / "a.h5"
    lab = BreaksAtAnAngle(plan, Fault(gains=(0.5, 1)), 10)
    assert hrir.measure(plan, path, lab=lab, control=Impatient()).missing == 24
    assert doubts(path) == {"gain", "rotation"}


def test_a_spoilt_sector_is_turned_again_before_the_next_speakers_turn(tmp_path):
    plan, path = turning.plan(step=5, speaker=PAIR, **FAST), tmp_path / "a.h5"
    lab = SpoiltLab(plan, dropout(5.0, 4000), dropout(5.4, 4000), dropout(5.8, 4000))
    assert hrir.measure(plan, path, lab=lab).measured == 144
    first, sector, second = turning.turned(path)
    assert sector < 150 and min(first, second) > 360
    assert turning.errors_db(lab, path).max() < -40


def test_a_speaker_of_an_arc_that_dies_leaves_no_good_row(tmp_path):
    plan, path = matrix.plan_of("arc"), tmp_path / "a.h5"
    lab = BreakingLab(plan, Fault(dead_speaker=1), share=0)
    matrix.measure(lab, path)
    data = hrir.load_set(path)
    assert data.points["speaker"].tolist() == [1] * 24
    keeps_the_rule(lab, path)


def test_a_turn_in_a_live_room_reads_the_noise_as_steps_do(tmp_path):
    room = {"conditions": "ordinary", "noise_dbfs": -55}
    plan = turning.plan(step=30, simulation=room, grid={"azimuth_deg": list(range(-50, 51, 10))})
    hrir.measure(plan, tmp_path / "a.h5", lab=hrir.VirtualLab(plan))
    with hrir.Store(tmp_path / "a.h5") as store:
        takes = store.takes
    turned = takes["take"] == np.bincount(takes["take"]).argmax()
    assert np.median(takes["noise_db"][turned]) == pytest.approx(
        np.median(takes["noise_db"][~turned]), abs=3
    )


def test_rows_of_a_turn_under_the_snr_limit_are_measured_at_rest(tmp_path):
    noisy = {"simulation": {"motor_noise_dbfs": -50}, "quality": {"min_snr_db": 80}}
    plan = turning.plan(step=30, **FAST, **noisy)
    assert hrir.measure(plan, tmp_path / "a.h5", lab=hrir.VirtualLab(plan)).measured == 12
    with hrir.Store(tmp_path / "a.h5") as store:
        good = store.takes["status"] == b"good"
        assert store.takes["snr_db"][good].min() >= 80
        assert {reason[:7] for reason in store.takes["reason"][~good]} == {b"low SNR"}


@pytest.mark.parametrize(("cycles", "phase"), [(6, 0.0), (6, 1.5), (5, 1.0), (12, 0.5)])
def test_a_ripple_cannot_hide_between_the_stills(tmp_path, cycles, phase):
    class Rippling(hrir.VirtualLab):
        def standing(self):
            yaw = super().standing()["listener_yaw"]
            wobble = 0.4 * np.sin(cycles * np.radians(yaw) + phase) * bool(self.clock.watcher)
            return {"listener_yaw": yaw + wobble}

    plan = turning.plan(step=5, **FAST)
    lab = Rippling(plan, hrir.load_set(needs.shared(turning.KEMAR)))
    hrir.measure(plan, tmp_path / "a.h5", lab=lab)
    ((reported_db, true_db),) = turning.true_errors_db(lab, tmp_path / "a.h5")
    assert true_db > -25 and reported_db == pytest.approx(true_db, abs=6)


def test_a_turn_that_was_replaced_by_steps_stays_out_of_a_finer_grid(tmp_path):
    keys, path = turning.keys(step=30, speaker=PAIR, **FAST), tmp_path / "a.h5"
    lab = BreaksAtAnAngle(campaigns.plan(**keys), Fault(slip_deg=1.5), 10, stream=2)
    matrix.measure(lab, path)
    assert doubts(path) == {"rotation"}
    stepped = BreakingLab(campaigns.plan(**keys | {"rotation": {"continuous": False}}))
    matrix.follow_the_advice(stepped, path)
    with pytest.warns(hrir.HrirWarning, match="12 positions keep their own azimuths"):
        hrir.process(path, hrir.Recipe(raw={"azimuth_step_deg": 10}))
    assert np.bincount(hrir.load_set(path).points["speaker"]).tolist() == [0, 36, 12]
    assert matrix.errors_db(stepped, path, "processed").max() < -40


def test_a_stop_in_the_still_takes_ends_the_run_and_keeps_the_turn(tmp_path):
    plan, path, control, seen = matrix.plan_of("continuous"), tmp_path / "a.h5", hrir.Control(), []

    def listener(event):
        if isinstance(event, Saved) and any("Turning" in text for text in seen):
            control.stop()
        seen.extend([event.text] if isinstance(event, Note) else [])

    lab = BreakingLab(plan, HEALTHY)
    done = hrir.measure(plan, path, lab=lab, control=control, listener=listener)
    assert 1 <= done.missing <= 2
    keeps_the_rule(lab, path)


def test_a_turn_leaves_out_a_sector_in_which_the_tracker_was_lost(tmp_path):
    plan, path = matrix.plan_of("tracked turn"), tmp_path / "a.h5"
    lab = BreaksAtAnAngle(plan, Fault(astray_deg=15), 10)
    matrix.measure(lab, path)
    assert lab.is_broken and matrix.faults_left(BreakingLab(plan), path) == []
