"""Turns at a set speed on Marlin, judged by where the emulator's motor really is."""

import pytest

from rigs.drivers.marlin.driver import DRIVER, MarlinSettings
from rigs.emulators.marlin import MarlinEmulator
from rigs.links import EmulatedLink
from rigs.protocols import Context, Paced, RigError, RigSetupError, VirtualClock


class Bench:
    def __init__(self):
        self.clock = VirtualClock()
        self.board = MarlinEmulator(self.clock, {"X": 15, "Y": 5, "Z": 5}, steps=80)

    def open(self, **keys):
        context = Context(("x",), self.clock, EmulatedLink(self.board, self.clock))
        return DRIVER.open(MarlinSettings(port="bench", **keys), context)

    def turning(self, target, speed):
        rig = self.open()
        rig.zero({"x": 100})
        rig.start_turn("x", target, speed)
        return rig

    def speed(self):
        self.clock.sleep(1)
        before = self.board.truth("X")
        self.clock.sleep(20)
        return pytest.approx((self.board.truth("X") - before) / 20, abs=0.001)


@pytest.fixture
def b():
    return Bench()


@pytest.mark.parametrize("override", [b"", b"M220 S150\n"])
@pytest.mark.parametrize(("asked", "steps"), [(3, 240), (2.93, 234), (99, 1200), (0.1, 32)])
def test_it_holds_the_speed_that_it_names(b, asked, steps, override):
    b.board.receive(override)
    rig = b.turning(500, asked)
    assert isinstance(rig, Paced)
    assert rig.steady_speed("x", asked) == b.speed() == steps / 80
    asked_at = b.clock.now()
    assert rig.passing("x") is None
    assert b.clock.now() == asked_at
    assert rig.finish_move(1100) == {"x": 500}
    assert b.board.truth("X") == 400


@pytest.mark.parametrize(
    ("lacks", "feed", "fastest"), [("", 600, 10), ("M203", 1200, 15), ("M203 M503 M92", 1200, 20)]
)
def test_the_fastest_is_the_feed_or_what_the_board_tells(b, lacks, feed, fastest):
    b.board.lacks = set(lacks.split())
    assert b.open(feed=feed).steady_speed("x", 99) == pytest.approx(fastest)


@pytest.mark.parametrize("end", ["finish", "stop", "kill"])
def test_the_usual_speed_comes_back(b, end):
    rig = b.turning(460, 2)
    b.clock.sleep(3)
    if end == "finish":
        rig.finish_move(200)
    elif end == "stop":
        rig.stop()
        rig.zero({"x": 0})
    else:
        rig = b.open()
        assert (rig.origin, rig.position(), b.board.truth("X")) == ("kept", {"x": 460}, 360)
    rig.start_move({"x": 1000})
    assert b.speed() == 15


def test_a_dead_hosts_turn_is_not_awaited_for_ever(b):
    b.turning(460, 0.4)
    with pytest.raises(RigError, match="still making an earlier move"):
        b.open()


@pytest.mark.parametrize("fault", ["restarted", "halted", "stopped", "endstop"])
def test_passing_raises_after_a_fault(b, fault):
    b.board.switches["X"] = -20
    b.board.receive(b"M120\n")
    rig = b.turning(0, 5)
    b.clock.sleep(1)
    assert rig.passing("x") is None
    if fault == "restarted":
        b.board.power_cycle()
    elif fault != "endstop":
        b.board.fail(halt=fault == "halted")
    b.clock.sleep(5)
    with pytest.raises(RigError, match=fault):
        rig.passing("x")
    assert rig.origin != "kept"


def test_a_turn_past_the_soft_endstops_is_refused(b):
    b.board.travel = {"X": (0, 200)}
    rig = b.open(home=True)
    rig.home(60)
    with pytest.raises(RigSetupError, match="Nothing has moved"):
        rig.start_turn("x", 360, 5)
    assert b.speed() == 0
