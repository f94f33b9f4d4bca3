import pytest

from rigs.emulators.ideal import IdealPositioner, IdealSwitch
from rigs.protocols import Context, Paced, Powered, RigError, VirtualClock


@pytest.fixture
def bench():
    clock = VirtualClock()
    return IdealPositioner(Context(("a", "b"), clock), {"a": 10, "b": 1}), clock


def test_channels_move_together_at_their_speeds(bench):
    rig, clock = bench
    rig.start_move({"a": 20, "b": -4})
    clock.sleep(1)
    assert rig.position() == {"a": 10, "b": -1}
    assert rig.finish_move(9) == {"a": 20, "b": -4}
    assert clock.now() == 4


def test_deadline_stops_and_zero_leaves_the_truth(bench):
    rig, clock = bench
    rig.start_move({"a": 100})
    with pytest.raises(RigError, match="within 2 s"):
        rig.finish_move(2)
    clock.sleep(50)
    rig.zero({"a": 0})
    assert (rig.position()["a"], rig.truth("a")) == (0, 20)
    rig.home(9)
    assert rig.position()["a"] == rig.truth("a") == 0


def test_an_unpowered_motor_does_not_move(bench):
    rig, _ = bench
    assert isinstance(rig, Powered)
    rig.power(False, ["a"])
    with pytest.raises(RigError, match="off"):
        rig.start_move({"a": 1})


def test_switch():
    switch = IdealSwitch(Context(("1", "2")))
    for channel, truth in [("1", [1, 0]), ("2", [0, 1]), (None, [0, 0])]:
        switch.select(channel)
        assert [switch.truth(c) for c in "12"] == truth


def test_a_turn_holds_its_speed_and_leaves_the_usual_one(bench):
    rig, clock = bench
    assert isinstance(rig, Paced)
    assert [rig.steady_speed("a", speed) for speed in (4, 40)] == [4, 10]
    rig.start_turn("a", -20, 4)
    clock.sleep(2)
    assert rig.passing("a") == rig.truth("a") == -8
    rig.stop()
    rig.start_move({"a": 12})
    assert rig.finish_move(9)["a"] == 12
    assert clock.now() == 4
