"""Turns at a set speed on the LT360, judged by where the emulated table really is."""

import pytest

from rigs.drivers import lt360, outline
from rigs.protocols import Paced, RigError, RigSetupError
from tests.rigs.test_turntables import Bench, turn


@pytest.fixture
def b():
    return Bench(lt360, speed_rpm=2)


def test_only_the_lt360_can_hold_a_speed(b):
    assert isinstance(b.open(), Paced)
    assert not isinstance(Bench(outline).open(), Paced)


@pytest.mark.parametrize(("asked", "held"), [(3, 3), (2.93, 2.88), (99, 12), (0.01, 0.06)])
@pytest.mark.parametrize("way", [340, -340.2])
def test_the_longest_turn_holds_the_speed_that_it_names(b, asked, held, way):
    rig = b.at(-170)
    assert rig.steady_speed("yaw", asked) == pytest.approx(held)
    rig.start_turn("yaw", way - 170, asked)
    began = b.clock.now()
    for _ in range(50):
        b.clock.sleep(340 / held / 50.3)
        # The emulator's ramp takes 0.1 s.
        place = -170 + way / abs(way) * held * (b.clock.now() - began - 0.05)
        assert b.table.truth() == pytest.approx(place, abs=1e-6)
        assert rig.passing("yaw") == pytest.approx(place, abs=0.051)
    b.clock.sleep(100)
    assert rig.passing("yaw") == rig.finish_move(1)["yaw"] == pytest.approx(way - 170)


def test_a_turn_that_would_pause_is_refused(b):
    with pytest.raises(RigSetupError, match=f"{lt360.DRIVER.longest_turn:g} deg at most"):
        b.at(0).start_turn("yaw", 370, 3)
    assert b.settled() == 0


def test_it_needs_a_speed_to_go_back_to():
    b = Bench(lt360)
    with pytest.raises(RigSetupError, match="speed_rpm"):
        b.at(0).start_turn("yaw", 90, 3)
    assert b.settled() == 0


@pytest.mark.parametrize("end", ["finish", "stop", "kill"])
def test_the_usual_speed_comes_back(b, end):
    rig = b.at(0)
    rig.start_turn("yaw", 30, 1.5)
    b.clock.sleep(3)
    if end == "finish":
        rig.finish_move(30)
    elif end == "stop":
        rig.stop()
    else:
        rig = b.open()
    began = b.clock.now()
    turn(rig, rig.position()["yaw"] + 120)
    assert b.clock.now() - began == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize("start", [-30, 30])
def test_passing_raises_after_a_restart(b, start):
    rig = b.at(start)
    rig.start_turn("yaw", 200, 3)
    b.clock.sleep(1)
    rig.passing("yaw")
    b.table.power_cycle()
    with pytest.raises(RigError):
        rig.passing("yaw")
    assert rig.origin == "restarted"
