"""Turns at a set speed on the GRBL family, judged by where the emulator's motors really are."""

import math
import random

import pytest

from rigs.drivers.grbl.driver import DRIVER, GrblSettings
from rigs.emulators.grbl import GrblEmulator
from rigs.protocols import Context, Paced, RigError, RigSetupError, WallClock
from tests.rigs.test_grbl import TABLE, bench, move  # noqa: F401
from tests.support.pty import serve

# ruff: noqa: F811

STEP = 1 / 40


def true_speed(b, seconds=4):
    b.clock.sleep(1)
    before = b.board.truth("X")
    b.clock.sleep(seconds)
    return (b.board.truth("X") - before) / seconds


@pytest.mark.parametrize("settings", [{}, {13: 1}, {10: 0}], ids=["mm", "inches", "wpos"])
def test_a_turn_follows_the_trapezoid_from_the_declared_zero(bench, settings):
    b = bench(settings)
    rig = b.at(30, called=100)
    assert isinstance(rig, Paced)
    rig.start_turn("x", 40, 12)
    began = b.clock.now()
    assert rig.passing("x") == pytest.approx(100, abs=0.1)
    for _ in range(60):
        b.clock.sleep(0.1)
        t = min(b.clock.now() - began, 5.2)
        way = 30 * min(t, 0.2) ** 2 + 12 * max(t - 0.2, 0) - 30 * max(t - 5, 0) ** 2
        assert b.board.truth("X") == pytest.approx(30 - way, abs=STEP)
        asked = b.clock.now()
        assert rig.passing("x") == pytest.approx(100 - way, abs=STEP)
        assert b.clock.now() == asked
    assert rig.finish_move(1)["X"] == pytest.approx(40, abs=0.002)


@pytest.mark.parametrize(("keys", "held"), [({}, 30), ({"feed": 600}, 10), ({"feed": 6000}, 30)])
def test_no_faster_than_the_maximum_rate_or_the_feed(bench, keys, held):
    b = bench({111: 60})
    rig = b.open(**keys)
    assert [rig.steady_speed(c, 99) for c in "XY"] == pytest.approx([held, 1])
    rig.start_turn("X", 720, 99)
    assert true_speed(b) == pytest.approx(held, abs=STEP)


def test_the_slowest_speed_is_the_firmwares(bench):
    b = bench({100: 10})
    rig = b.open()
    held = {"grbl": 3.052, "fluidnc": 3.815}.get(b.flavour, 1)  # 30.5 and 38.1 steps a second
    assert rig.steady_speed("X", 1) == pytest.approx(held, abs=0.001)
    assert rig.steady_speed("X", 1e-9) >= 1 / 60
    b.board.receive(b"G1 X90 F60\n")
    assert true_speed(b, 20) == pytest.approx(held, abs=0.01)


def test_a_steady_speed_is_no_faster_and_maps_to_itself(bench):
    rig, rng = bench().open(), random.Random(1)
    for speed in (rng.uniform(1, 30) for _ in range(200)):
        held = rig.steady_speed("X", speed)
        assert speed - 2e-5 < held <= speed + 1e-10
        assert rig.steady_speed("X", held) == held


@pytest.mark.parametrize(
    ("channel", "speed"), [("X", 0), ("X", -1), ("X", math.nan), ("X", math.inf), ("Z", 1)]
)
def test_a_bad_turn_moves_nothing(bench, channel, speed):
    b = bench()
    with pytest.raises(RigSetupError):
        b.open().start_turn(channel, 90, speed)
    assert b.settled() == 0


@pytest.mark.parametrize("left", [b"\x92\x92\x92", b"\x91", b"G20\n", b"G91\n"])
def test_what_another_sender_left_does_not_change_the_speed(bench, left):
    b = bench()
    b.at(10)
    b.board.receive(left)
    b.open().start_turn("X", 360, 5)
    assert true_speed(b) == pytest.approx(5, abs=STEP)


@pytest.mark.parametrize("keys", [{}, {"feed": 1200}])
@pytest.mark.parametrize("end", ["finish", "stop", "kill"])
def test_the_usual_speed_comes_back(bench, keys, end):
    b = bench()
    b.at(10, called=0)
    rig = b.open(**keys)
    rig.start_turn("X", 20, 2)
    b.clock.sleep(3)
    if end == "finish":
        rig.finish_move(30)
    elif end == "stop":
        rig.stop()
    else:
        rig = b.open(**keys)
    assert rig.position()["X"] == pytest.approx(b.settled() - 10)
    rig.start_move({"X": 720})
    assert true_speed(b) == pytest.approx(20 if keys else 30, abs=STEP)


@pytest.mark.parametrize("greeting", [None, ""])
@pytest.mark.parametrize("target", [0, 200])
def test_passing_raises_after_a_restart(bench, greeting, target):
    b = bench(greeting=greeting)
    rig = b.at(90)
    rig.start_turn("X", target, 5)
    b.clock.sleep(2)
    b.board.power_cycle()
    with pytest.raises(RigError):
        rig.passing("X")
    assert rig.origin != "kept"


def test_passing_raises_at_a_limit_switch(bench):
    b = bench({21: 1}, switches={"X": 20})
    rig = b.at(1)
    rig.start_turn("X", 90, 5)
    b.clock.sleep(5)
    with pytest.raises(RigError, match="ALARM:1"):
        rig.passing("X")


def test_passing_raises_if_the_turn_was_refused(bench):
    b = bench()
    rig = b.at(1)
    b.rewrite(rb" F[\d.]+", b"")
    rig.start_turn("X", 90, 5)
    with pytest.raises(RigError, match="error:22"):
        rig.passing("X")


@pytest.mark.parametrize(("button", "cause"), [(b"!", "Hold"), (b"\x91", "override 110 %")])
def test_a_button_pressed_in_mid_turn_stops_it(bench, button, cause):
    b = bench()
    rig = b.at(1)
    rig.start_turn("X", 90, 5)
    b.clock.sleep(2)
    rig.passing("X")
    b.board.receive(button)
    with pytest.raises(RigError, match=cause):
        rig.passing("X")
    assert rig.position()["X"] == b.settled() < 12


@pytest.mark.slow
def test_over_a_pseudo_terminal():
    board = GrblEmulator(WallClock(), settings=TABLE | {120: 600}, resets_on_open=False)
    with serve(board) as port:
        rig = DRIVER.open(GrblSettings(port=port), Context(("X",)))
        rig.start_turn("X", 10, 20)
        seen = [rig.passing("X")]
        while seen[-1] < 10:
            seen.append(rig.passing("X"))
        assert rig.finish_move(5) == {"X": 10}
        rig.close()
    assert seen == sorted(seen)
    assert any(0 < place < 10 for place in seen)
