"""Marlin's ways of confirming a place that the motor is not at, and its frame across runs."""

import random

import pytest

from rigs.drivers.marlin.driver import Marlin, MarlinSettings
from rigs.emulators.marlin import MarlinEmulator
from rigs.links import EmulatedLink
from rigs.protocols import Context, RigError, RigSetupError, VirtualClock

COARSE = 400 / 360


class Bench:
    def __init__(self, steps=80, **build):
        self.clock = VirtualClock()
        self.board = MarlinEmulator(self.clock, {"X": 100}, steps)
        vars(self.board).update(build)

    def connect(self, limits=None, **keys):
        link = EmulatedLink(self.board, self.clock)
        context = Context(("X",), self.clock, link, limits={"X": limits} if limits else {})
        return Marlin(MarlinSettings(port="bench", **keys), context)

    def homed(self, limits=None, **keys):
        rig = self.connect(limits, home=True, **keys)
        rig.home(60)
        return rig

    @property
    def truth(self):
        return self.board.truth("X")


def go(rig, to):
    rig.start_move({"X": to})
    return rig.finish_move(60)["X"]


def interrupt_after(bench, seconds):
    sleep, due = bench.clock.sleep, bench.clock.now() + seconds

    def interrupted(wait):
        sleep(wait)
        if bench.clock.now() >= due:
            bench.clock.sleep = sleep
            raise KeyboardInterrupt

    bench.clock.sleep = interrupted


@pytest.mark.parametrize("extruder", [True, False])
@pytest.mark.parametrize("twice", [True, False])
def test_stopped_move_shows_its_true_place_in_the_next_run(extruder, twice):
    bench = Bench(extruder=extruder)
    rig = bench.connect()
    rig.start_move({"X": 170})
    bench.clock.sleep(2.86)
    if twice:
        interrupt_after(bench, 0.05)
        with pytest.raises(KeyboardInterrupt):
            rig.stop()
    rig.stop()
    rig = bench.connect()
    assert rig.position()["X"] == pytest.approx(bench.truth, abs=0.01) == pytest.approx(57, abs=0.1)
    assert rig.origin == ("lost" if extruder else "kept")


def test_auto_report_is_no_arrival():
    bench = Bench()
    bench.board.receive(b"M154 S1\n")
    assert (go(bench.connect(), 170), bench.truth) == (170, 170)


@pytest.mark.parametrize("killed", [True, False])
def test_endstop_hit_is_no_arrival(killed):
    bench = Bench(switches={"X": -20})
    bench.board.receive(b"M120\n")
    rig = bench.connect()
    rig.start_move({"X": -50})
    if killed:
        bench.clock.sleep(10)
    else:
        with pytest.raises(RigError, match="hit an endstop at X-20"):
            rig.finish_move(60)
    rig = bench.connect()
    assert (rig.origin, rig.position()["X"], bench.truth) == ("lost", -20, -20)
    rig.zero({"X": 0})
    assert (go(rig, 5), bench.truth, bench.connect().origin) == (5, -15, "kept")


def test_move_that_ends_on_the_switch_arrives():
    bench = Bench(travel={"X": (0, 360)})
    rig = bench.homed()
    bench.board.receive(b"M120\n")
    assert (go(rig, 30), go(rig, 0), rig.origin, bench.truth) == (30, 0, "kept", 0)


@pytest.mark.parametrize("steps", [COARSE, 3200 / 360, 80])
def test_short_moves_arrive_within_the_limits(steps):
    bench, rng, target = Bench(steps), random.Random(1), 0
    span = 30 / steps
    rig = bench.connect((0, span))
    for _ in range(60):
        target = min(max(target + rng.uniform(-7, 7) / steps, 0), span)
        reported = go(rig, target)
        assert reported == pytest.approx(bench.truth, abs=0.02)
        assert bench.truth == pytest.approx(target, abs=max(0.5 / steps, 0.02))
    sent = [float(x.split()[1][1:]) for x in bench.board.received if x.startswith("G1")]
    assert 0 <= min(sent) <= max(sent) <= span + 0.001


@pytest.mark.parametrize(("limits", "lacks"), [((0, 5), set()), (None, {"M92"})])
def test_dropped_move_is_said(limits, lacks):
    bench = Bench(COARSE, lacks=lacks)
    rig = bench.connect(limits)
    rig.zero({"X": 0})
    with pytest.raises(RigError, match="too short"):
        go(rig, 3.6)
    assert (rig.position()["X"], bench.truth, rig.origin) == (0, 0, "kept")


def test_stop_in_homing_says_that_the_board_has_halted():
    bench = Bench(switches={"X": -300})
    rig = bench.connect(home=True)
    interrupt_after(bench, 1)
    with pytest.raises(KeyboardInterrupt):
        rig.home(60)
    with pytest.raises(RigError, match="halts the board"):
        rig.stop()
    with pytest.raises(RigSetupError, match=r"stopped while homing.*reset it"):
        bench.connect()
    bench.board.power_cycle()
    assert (bench.homed().origin, bench.truth) == ("kept", -300)


@pytest.mark.parametrize("declared", [0, 12])
def test_declared_zero_outlasts_the_connection(declared):
    bench = Bench(travel={"X": (0, 360)})
    rig = bench.homed()
    go(rig, 40)
    rig.zero({"X": declared})
    rig = bench.connect(home=True)
    assert (rig.origin, go(rig, declared - 30), bench.truth) == ("kept", declared - 30, 10)
    bench.board.power_cycle()
    assert bench.connect(home=True).origin == "blank"


@pytest.mark.parametrize("back_off", [0, 2])
@pytest.mark.parametrize("travel", [(0, 360), (-10, 350), (-180, 180)])
@pytest.mark.parametrize("side", [1, -1])
def test_home_is_the_switch(side, travel, back_off):
    to_max = {"X"} if side < 0 else set()
    bench = Bench(travel={"X": travel}, homes_to_max=to_max, back_off=back_off, switches={"X": 7})
    assert bench.homed().position()["X"] == bench.truth - 7 == side * back_off
    rig = bench.connect(home=True)
    assert (rig.origin, go(rig, side * 12), bench.truth) == ("kept", side * 12, 7 + side * 12)
    with pytest.raises(RigSetupError, match="past the home switch"):
        go(rig, -side)
    assert bench.truth == 7 + side * 12


def test_switch_can_be_passed_without_soft_endstops():
    bench = Bench(travel={"X": (0, 360)})
    bench.board.receive(b"M211 S0\n")
    assert (go(bench.homed(), -90), bench.truth) == (-90, -90)


@pytest.mark.parametrize("extruder", [True, False])
def test_offset_fitted_to_the_firmwares_count_is_not_turned_elsewhere(extruder):
    bench = Bench(travel={"X": (-10, 350)}, extruder=extruder)
    with pytest.raises(RigSetupError, match="count_from"):
        bench.homed((10, 340))
    assert bench.connect(home=True).origin != "kept"
    for count_from, truth in (("firmware", 110), ("switch", 100)):
        assert (go(bench.homed((10, 340), count_from=count_from), 100), bench.truth) == (100, truth)


def test_limits_that_fit_only_the_switch_need_no_key():
    bench = Bench(travel={"X": (0, 360)}, homes_to_max={"X"})
    assert (go(bench.homed((-350, 0)), -100), bench.truth) == (-100, -100)


def test_another_programs_homing_is_not_trusted():
    bench = Bench(travel={"X": (0, 360)}, homes_to_max={"X"})
    bench.board.receive(b"G28 X\n")
    assert bench.connect(home=True).origin == "lost"
