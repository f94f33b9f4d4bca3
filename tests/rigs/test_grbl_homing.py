"""Home, limit alarms and slow starts of the GRBL family, judged by where the motors stand."""

import itertools

import pytest

from rigs.drivers.grbl.driver import DRIVER, GrblSettings
from rigs.links import EmulatedLink
from rigs.protocols import Context, RigError, RigSetupError
from tests.rigs.test_grbl import Bench, move

FLAVOURS = ["grbl", "grblhal", "fluidnc"]
# Every way of counting the switch: flavour, settings and FluidNC's mpos_mm.
COUNTS = [(flavour, {}, 0) for flavour in FLAVOURS] + [
    ("grblhal", {22: 9}, 0),
    ("fluidnc", {}, -359),
    ("fluidnc", {}, 150),
]


def table(flavour, toward, settings=None, **options):
    """A turntable whose switch is 20 degrees away, upwards (1) or downwards (-1)."""
    homing = {22: 1, 23: int(toward < 0), 25: 1800, 27: 2, 130: 360}
    switches = {"X": 20 * toward, "Y": 5, "Z": 5}
    return Bench(flavour, homing | (settings or {}), switches=switches, **options)


def connect(b, limits=None, **last):
    b.link = EmulatedLink(b.board, b.clock)
    context = Context(("X",), b.clock, b.link, limits={"X": limits} if limits else {}, last=last)
    return DRIVER.open(GrblSettings(port="bench"), context)


def homed(b, limits=None):
    rig = connect(b, limits)
    rig.home(60)
    return rig


@pytest.mark.parametrize("toward", [1, -1])
@pytest.mark.parametrize(("flavour", "settings", "mpos"), COUNTS)
def test_zero_is_where_the_switch_trips(flavour, settings, mpos, toward):
    b = table(flavour, toward, settings, home_mpos=mpos)
    b.board.receive(b"$X\nG10 L2 P1 X7\n")
    for _ in range(2):
        assert homed(b).position()["X"] == -2 * toward
        rig = connect(b)
        assert (rig.origin, rig.position()["X"], b.settled()) == ("kept", -2 * toward, 18 * toward)
        move(rig, X=-12 * toward)
        assert b.settled() == 8 * toward
        b.board.power_cycle()
        assert connect(b).origin != "kept"


@pytest.mark.parametrize("flavour", FLAVOURS)
@pytest.mark.parametrize("toward", [1, -1])
@pytest.mark.parametrize("setting", [20, 21])
def test_a_target_on_the_switch_is_refused(flavour, toward, setting):
    b = table(flavour, toward, {setting: 1})
    for rig in (homed(b), connect(b, (-168, 192))):
        with pytest.raises(RigSetupError, match=r"onto the home switch.*`offset`"):
            move(rig, X=12 * toward)
        assert (rig.origin, b.settled()) == ("kept", 18 * toward)
    assert move(rig, X=-12 * toward)["X"] == -12 * toward


@pytest.mark.parametrize("flavour", FLAVOURS)
@pytest.mark.parametrize("toward", [1, -1])
@pytest.mark.parametrize("offset", [-12, 12])
def test_a_cam_may_pass_the_switch(flavour, toward, offset):
    b = table(flavour, toward)
    move(homed(b, (offset - 180, offset + 180)), X=100 * toward)
    assert b.settled() == 120 * toward


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_a_zero_declared_after_homing(flavour):
    b = table(flavour, -1, {21: 1})
    rig = homed(b)
    rig.zero({"X": -100})
    with pytest.raises(RigSetupError, match="trips at machine position -102"):
        move(rig, X=-102)
    assert (move(connect(b), X=-90)["X"], b.settled()) == (-90, -8)


@pytest.mark.parametrize("flavour", FLAVOURS)
@pytest.mark.parametrize("limits", [(-358, -8), (-528, -168), (-340, 20)])
def test_limits_in_the_boards_own_count_never_turn_elsewhere(flavour, limits):
    b = table(flavour, -1, home_mpos=-358)
    b.board.receive(b"$H\n")  # as a program that leaves the count alone homes it
    b.settled()
    move(connect(b, limits), X=-300)
    assert b.settled() == 40
    assert connect(b, (limits[0] + 360, limits[1] + 360)).origin == "lost"
    rig = homed(b, limits)
    with pytest.raises(RigSetupError, match="Add 360 to the axis's `offset`"):
        move(rig, X=-300)
    assert b.settled() == -18
    move(connect(b, (limits[0] + 360, limits[1] + 360)), X=60)
    assert b.settled() == 40


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_a_run_begun_in_the_boards_own_count_resumes_in_it(flavour):
    b = table(flavour, -1, home_mpos=-358)
    rig = connect(b, (-340, 20), X=2)  # it was only homed
    rig.home(60)
    with pytest.raises(RigSetupError, match="Add 360"):
        move(rig, X=-300)
    rig = connect(b, (-340, 20), X=-310)
    rig.home(60)
    assert (move(rig, X=-300)["X"], b.settled()) == (-300, 40)


@pytest.mark.parametrize("flavour", FLAVOURS)
@pytest.mark.parametrize("killed", [False, True])
def test_interrupted_homing_never_leaves_a_wrong_position(flavour, killed):
    for nth in itertools.count():
        b = table(flavour, -1)
        rig = connect(b)
        rig.zero({"X": 20})  # which is true
        b.interrupt_read(nth)
        try:
            rig.home(60)
            break
        except KeyboardInterrupt:
            if not killed:
                rig.stop()
                assert b.board.truth("X") == b.settled()
        b.settled()
        again = connect(b)
        if again.origin == "kept":
            assert again.position()["X"] == pytest.approx(b.settled() + 20), nth
        again.home(60)
        assert (again.position()["X"], b.settled()) == (2, -18)
    assert nth > 5


def test_an_axis_that_does_not_home_keeps_its_zero():
    b = table("grblhal", 1, {44: 1, 45: 0})
    rig = b.open()
    rig.zero({"X": 3, "Y": 40})
    rig.home(60)
    assert rig.position() == b.open().position() == {"X": -2, "Y": 40}


def test_a_stock_grbl_with_one_switch_says_why_it_cannot_home():
    rig = Bench("grbl", {22: 1}, switches={"X": 20}).open("X")
    with pytest.raises(RigError, match=r"homes Z first.*only an X switch.*\$22=0"):
        rig.home(60)


@pytest.mark.parametrize("flavour", FLAVOURS)
@pytest.mark.parametrize("setting", [20, 21])
@pytest.mark.parametrize("end", ["finish", "stop", "kill"])
def test_zero_recovers_from_a_limit_alarm(flavour, setting, end):
    b = Bench(flavour, {setting: 1}, switches={"X": 20})
    rig = b.at(-5, called=0)
    rig.start_move({"X": 50})
    where = b.settled()
    if end == "finish":
        with pytest.raises(RigError, match="ALARM"):
            rig.finish_move(30)
    elif end == "stop":
        rig.stop()
    rig = b.open()
    assert rig.origin == "lost"
    rig.zero({"X": where})
    assert (move(rig, X=-10)["X"], b.settled()) == (-10, pytest.approx(-10))


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_a_coarse_axis_makes_single_steps_and_keeps_an_exact_zero(flavour):
    b = Bench(flavour, {100: 0.5})
    rig = b.at(2.7, called=2.5)
    assert (rig.position()["X"], b.open().position()["X"]) == (2.5, 2.5)
    assert (move(rig, X=4.5)["X"], b.settled()) == (4.5, 4)


def test_fluidnc_may_take_40_s_to_start():
    b = Bench("fluidnc", resets_on_open=True, boot_s=41)
    rig = b.open()
    assert (rig.origin, move(rig, X=5)["X"]) == ("restarted", 5)
    b.board.power_cycle()
    with pytest.raises(RigError, match="has restarted"):
        rig.position()


@pytest.mark.parametrize(("flavour", "longest_s"), [("grbl", 10), ("fluidnc", 70)])
def test_only_a_starting_fluidnc_is_waited_for(flavour, longest_s):
    b = Bench(flavour, resets_on_open=True, boot_s=1000)
    with pytest.raises(RigSetupError, match="No GRBL"):
        b.open()
    assert b.clock.now() < longest_s
