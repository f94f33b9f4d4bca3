"""The time left, against runs whose every take is at a known time."""

import pytest

from hrir import Saved, Started, VirtualLab, measure
from hrir.capture.time_left import TimeLeft
from tests.support import campaigns

GOOD = Saved("here", "good", "", 60)


def figures(started, times_s):
    """The time left as each position is reported."""
    left, told = TimeLeft(), []
    left.see(started, 1000)
    for at_s in times_s:
        left.see(GOOD, 1000 + at_s)
        told.append(left.left_s(1000 + at_s))
    return told


def test_a_long_way_to_the_first_position_is_not_taken_for_the_pace():
    told = figures(Started(20, predicted_s=48), range(10, 50, 2))
    assert told == pytest.approx(range(38, -2, -2))


@pytest.mark.slow
def test_the_figures_hold_through_a_run_on_a_slow_table(tmp_path):
    axis = campaigns.TABLE | {"settle_s": 0.5, "speed_per_s": 10}
    plan = campaigns.plan(axis=[axis], grid={"azimuth_deg": list(range(0, 360, 20))})
    lab, left, told = VirtualLab(plan), TimeLeft(), {}

    def listener(event):
        left.see(event, now_s := lab.clock.now())
        if isinstance(event, Saved):
            told[now_s] = left.left_s(now_s)

    measure(plan, tmp_path / "a.h5", lab=lab, listener=listener)
    true_s = [lab.clock.now() - at_s for at_s in told]
    assert len(told) == 18 and list(told.values()) == pytest.approx(true_s, rel=0.15)


def test_a_prediction_that_was_too_long_is_not_left_over_at_the_end():
    assert figures(Started(100, predicted_s=300), range(2, 202, 2))[-1] <= 6


def test_a_late_first_take_does_not_use_up_the_prediction():
    assert 19 <= figures(Started(20, predicted_s=40), [300])[0] <= 38


def test_the_observed_pace_takes_over_from_a_wrong_prediction():
    told = figures(Started(100, predicted_s=200), range(4, 404, 4))
    assert told[39] == pytest.approx(240, rel=0.05)


@pytest.mark.parametrize("predicted_s", [None, 400])
def test_with_no_prediction_that_fits_the_first_figure_waits_for_the_second_take(predicted_s):
    told = figures(Started(11, predicted_s=predicted_s), [1, 1.2, 1.4])
    assert told == [None, pytest.approx(1.8), pytest.approx(1.6)]


def test_the_speakers_of_one_take_share_its_time():
    told = figures(Started(80, predicted_s=40), [4] * 8 + [8] * 8)
    assert [told[7], told[8], told[15]] == pytest.approx([36, 35.5, 32])


def test_a_turn_counts_down():
    assert figures(Started(3, 100, 100), [30, 30, 60]) == [70, 70, 0]
