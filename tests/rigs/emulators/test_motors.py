import pytest

from rigs.emulators.motors import Axis, Motors


@pytest.fixture
def motors():
    return Motors({"X": Axis(steps=40, speed=30, acceleration=60)})


def test_trapezoid(motors):
    motors.start({"X": 90}, 0)
    assert motors.ends == pytest.approx(90 / 30 + 30 / 60)
    assert [motors.truth("X", t) for t in (0.5, 1.5, 3, 9)] == [7.5, 37.5, 82.5, 90]


def test_short_move_is_a_triangle_in_whole_steps(motors):
    motors.start({"X": 0.61}, 0)
    assert motors.ends == pytest.approx(2 * (0.6 / 60) ** 0.5)
    assert motors.truth("X", 1) == 0.6


@pytest.mark.parametrize(("at", "end"), [(0.25, 3.75), (1.5, 45)])
def test_braking_distance(motors, at, end):
    motors.start({"X": 90}, 0)
    motors.brake(at)
    assert motors.truth("X", 9) == end


def test_truth_survives_a_new_count(motors):
    motors.start({"X": 90}, 0)
    motors.recount({"X": 0}, 1.5)
    assert (motors.counted(9), motors.truth("X", 9)) == ({"X": 0}, 37.5)
