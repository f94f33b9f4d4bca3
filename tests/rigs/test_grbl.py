"""The GRBL driver against the emulator, judged by where the motors really stand."""

import itertools
import random
import re

import pytest

from rigs.drivers.grbl.dialogue import parse_status
from rigs.drivers.grbl.driver import DRIVER, GrblSettings
from rigs.emulators.grbl import GrblEmulator
from rigs.links import EmulatedLink
from rigs.protocols import Context, RigError, RigSetupError, VirtualClock, WallClock
from tests.support.pty import serve

TABLE = {100: 40, 110: 1800, 120: 60, 101: 40, 111: 1800, 121: 60}
SWITCHES = dict.fromkeys("XYZ", 20.0)


class Bench:
    def __init__(self, flavour, settings=None, **options):
        self.flavour = flavour
        self.clock = VirtualClock()
        options = {"resets_on_open": False, "settings": TABLE | (settings or {}), **options}
        self.board = GrblEmulator(self.clock, flavour, **options)

    def open(self, channels="XY", **keys):
        self.link = EmulatedLink(self.board, self.clock)
        context = Context(tuple(channels), self.clock, self.link)
        return DRIVER.open(GrblSettings(port="bench", **keys), context)

    def at(self, x, called=None):
        """A driver that has moved to x, and perhaps given that place another value."""
        rig = self.open()
        rig.zero({"X": 0, "Y": 0})
        move(rig, X=x)
        if called is not None:
            rig.zero({"X": called})
        return rig

    def rewrite(self, pattern, replacement):
        """Change what the board hears."""
        receive = self.board.receive
        self.board.receive = lambda data: receive(re.sub(pattern, replacement, data))

    def interrupt_read(self, nth):
        """Press Ctrl-C at the nth read from now."""
        read, count = self.link.read, itertools.count()

        def interrupted(timeout_s):
            if next(count) == nth:
                raise KeyboardInterrupt
            return read(timeout_s)

        self.link.read = interrupted

    def settled(self):
        self.clock.sleep(60)
        return self.board.truth("X")


@pytest.fixture(params=["grbl", "grblhal", "fluidnc"])
def bench(request):
    made = []

    def make(*args, **options):
        made.append(Bench(request.param, *args, **options))
        return made[-1]

    yield make
    for each in made:
        assert not re.search(rb"\$\d+=|G10|\$N\d|\$RST", each.board.received)


def move(rig, **targets):
    rig.start_move(targets)
    return rig.finish_move(30)


def test_move_takes_only_its_travel_time(bench):
    b = bench()
    rig = b.at(30)
    began, sent = b.clock.now(), len(b.board.received)
    assert move(rig, X=-14.99) == {"X": -15, "Y": 0}
    assert b.clock.now() - began == pytest.approx(45 / 30 + 30 / 60, abs=0.01)
    assert re.fullmatch(rb"\?G53 G0 X-14.990\nG4 P0\n\?{1,3}", b.board.received[sent:])
    assert move(rig, X=370, Y=5) == {"X": 370, "Y": 5}
    assert (b.board.truth("X"), b.board.truth("Y")) == (370, 5)


def test_feed_and_tolerance(bench):
    b = bench()
    rig = b.open(feed=600, tolerance=0.005)
    began = b.clock.now()
    move(rig, X=50)
    assert b.clock.now() - began == pytest.approx(5 + 10 / 60, abs=0.01)
    with pytest.raises(RigError, match="tolerance"):
        move(rig, X=50.01)


@pytest.mark.parametrize("boot_s", [0, 0.3, 2.5, 5])
@pytest.mark.parametrize("greeting", [None, "", "or help]", "My table"])
def test_reset_on_open_is_never_missed(bench, boot_s, greeting):
    b = bench(greeting=greeting)
    b.at(30, called=100)
    b.board.resets_on_open, b.board.boot_s = True, boot_s
    began = b.clock.now()
    rig = b.open()
    assert b.clock.now() - began < boot_s + 0.7
    heard = boot_s < 5 and greeting in (None, "or help]")
    assert rig.origin == "restarted" if heard else rig.origin in ("restarted", "blank")
    assert (rig.position()["X"], b.settled()) == (0, 30)
    move(rig, X=5)
    b.board.resets_on_open = False
    assert b.open().position()["X"] == 5  # grblHAL's old G92 must not come back


def test_first_boot(bench):
    rig = bench(blank=True, boot_s=1).open()
    assert (rig.origin, move(rig, X=5)["X"]) == ("restarted", 5)


@pytest.mark.parametrize("left", [b"", b"G99\n", b"G53 G0 X9", b"G91 G20\n", b"!"])
def test_reopening_keeps_the_zero(bench, left):
    b = bench()
    b.at(30, called=100)
    b.board.receive(left)
    rig = b.open()
    assert (rig.origin, rig.position()["X"], b.settled()) == ("kept", 100, 30)
    move(rig, X=90)
    assert b.settled() == 20


@pytest.mark.parametrize("mask", [0, 1, 510, 511])
def test_opening_a_moving_board(bench, mask):
    b = bench({10: mask})
    b.at(30, called=100).start_move({"X": 400})
    b.clock.sleep(1)
    rig = b.open()
    assert b.settled() == pytest.approx(60, abs=0.1)
    assert (rig.origin, rig.position()["X"]) == ("kept", pytest.approx(b.settled() + 70))
    assert b.open().position() == rig.position()


@pytest.mark.parametrize("settings", [{}, {10: 0}, {13: 1}, {10: 0, 13: 1}])
def test_stored_offsets_and_report_formats(bench, settings):
    b = bench(settings)
    b.board.receive(b"G10 L20 P1 X-12\n")
    b.board.received.clear()
    b.at(30, called=100)
    assert move(b.open(), X=110)["X"] == pytest.approx(110, abs=0.005)
    assert b.settled() == 40


def test_optional_queries_may_fail(bench):
    b = bench()
    b.rewrite(rb"\$[I$#]", b"$Q")
    rig = b.at(30, called=100)
    assert (move(rig, X=90.01)["X"], b.settled(), rig.can_home) == (90, 20, False)
    assert b.open().origin == "lost"


def test_zero_in_place_sends_only_an_unlock(bench):
    b = bench({22: 1})
    rig = b.open()
    b.board.received.clear()
    rig.zero({"X": 0, "Y": 0})
    assert b.board.received.replace(b"?", b"") == (b"" if b.flavour == "grblhal" else b"$X\n")
    assert rig.origin == "kept"


def test_homing_clears_the_zero(bench):
    b = bench({22: 1}, switches=SWITCHES)
    rig = b.at(5, called=100)
    rig.home(60)
    assert (rig.origin, rig.position()["X"], b.settled()) == ("kept", -1, 19)
    assert b.open().position()["X"] == -1
    assert not b.open(home=False).can_home


@pytest.mark.parametrize(("timeout_s", "text"), [(60, "ALARM:9"), (1, "did not confirm homing")])
def test_failed_homing(bench, timeout_s, text):
    b = bench({22: 1})
    rig = b.open()
    with pytest.raises(RigError, match=text):
        rig.home(timeout_s)
    assert rig.origin == "lost"
    stopped_at = b.board.truth("Z")
    b.clock.sleep(60)
    assert b.board.truth("Z") == stopped_at


def test_grblhal_insists_on_homing():
    rig = Bench("grblhal", {22: 5}, switches=SWITCHES).open()
    with pytest.raises(RigError, match="error:46"):
        rig.zero({"X": 0})
    assert rig.origin == "lost"
    rig.home(60)
    assert move(rig, X=-9)["X"] == -9


@pytest.mark.parametrize(("setting", "alarm"), [(21, "ALARM:1"), (20, "ALARM:2")])
@pytest.mark.parametrize("reopen", [False, True])
def test_limits(bench, setting, alarm, reopen):
    b = bench({22: 1, setting: 1}, switches=SWITCHES)
    rig = b.at(-5)
    with pytest.raises(RigError, match=alarm):
        move(rig, X=50)
    rig = b.open() if reopen else rig
    assert rig.origin == "lost"
    rig.home(60)
    assert (move(rig, X=-10)["X"], b.settled()) == (-10, 10)


@pytest.mark.parametrize("greeting", [None, "My table"])
@pytest.mark.parametrize("moving", [False, True])
def test_power_cut(bench, greeting, moving):
    b = bench(greeting=greeting)
    rig = b.at(30)
    if moving:
        rig.start_move({"X": 90})
        b.clock.sleep(1)
    b.board.power_cycle()
    where = b.settled()
    with pytest.raises(RigError):
        rig.finish_move(30) if moving else rig.start_move({"X": 60})
    with pytest.raises(RigError, match="does not know its position"):
        rig.start_move({"X": 60})
    assert (rig.origin, b.settled()) == ("restarted", where)
    rig.zero({"X": where})
    move(rig, X=10)
    assert b.settled() == pytest.approx(10)


def test_ok_after_a_reset_in_motion_is_no_arrival(bench):
    b = bench()
    rig = b.at(5)
    rig.start_move({"X": 90})
    b.clock.sleep(1)
    b.board.receive(b"\x18")
    with pytest.raises(RigError, match="ALARM:3"):
        rig.finish_move(30)
    with pytest.raises(RigError):
        rig.start_move({"X": 0})
    assert rig.origin == "lost"


@pytest.mark.parametrize("count", [1, 3])
def test_stale_oks_do_not_end_a_move(bench, count):
    b = bench()
    rig = b.at(5)
    rig.start_move({"X": 90})
    b.board.garbage(b"ok\r\n" * count)
    assert (rig.finish_move(30)["X"], b.board.truth("X")) == (90, 90)


def test_refused_move_leaves_no_sticky_error(bench):
    b = bench()
    rig = b.at(5)
    b.rewrite(rb"X77", b"Q77")
    with pytest.raises(RigError, match="refused"):
        move(rig, X=77)
    assert (rig.origin, move(rig, X=9)["X"]) == ("kept", 9)


def test_late_move_is_stopped(bench):
    b = bench()
    rig = b.at(5, called=0)
    rig.start_move({"X": 300})
    with pytest.raises(RigError, match="within 1 s"):
        rig.finish_move(1)
    assert b.settled() == pytest.approx(35, abs=0.1)
    assert (rig.origin, b.open().position()["X"]) == ("kept", pytest.approx(b.settled() - 5))


def test_silence(bench):
    b = bench()
    rig = b.at(5)
    b.board.silent = True
    with pytest.raises(RigError, match="no readable answer"):
        rig.position()
    with pytest.raises(RigSetupError, match=r"No GRBL 1\.1 controller answers on bench"):
        b.open()


def test_garbled_replies(bench):
    b = bench()
    rig = b.at(5)
    b.board.garble(2)
    assert rig.position()["X"] == 5
    rig.start_move({"X": 20})
    b.board.garble()
    with pytest.raises(RigError, match="did not confirm"):
        rig.finish_move(30)
    assert (rig.origin, move(rig, X=9)["X"], b.settled()) == ("kept", 9, 9)


def test_damaged_status_never_gives_another_position():
    rng = random.Random(1)
    good = "<Idle|MPos:-15.025,3.000,0.000|FS:0,0>"
    for _ in range(300):
        at = rng.randrange(len(good))
        status = parse_status(good[:at] + rng.choice("\ufffd#x ") + good[at + 1 :])
        assert status is None or status.place == ["-15.025", "3.000", "0.000"]


def test_stop_after_an_interrupt_at_any_read(bench):
    for nth in itertools.count():
        b = bench()
        rig = b.at(30, called=100)
        b.interrupt_read(nth)
        try:
            move(rig, X=200)
            rig.start_move({"X": 0})
            b.clock.sleep(1)
            rig.stop()
            break
        except KeyboardInterrupt:
            rig.stop()
        assert b.board.truth("X") == b.settled()
        assert (rig.origin, rig.position()["X"]) == ("kept", pytest.approx(b.settled() + 70)), nth
        assert b.open().position() == rig.position(), nth
    assert nth > 5


def test_lower_case_channels(bench):
    b = bench()
    rig = b.open("xY")
    rig.zero({"x": 10})
    assert (move(rig, x=15), b.settled()) == ({"x": 15, "Y": 0}, 5)
    with pytest.raises(RigSetupError, match="same axis"):
        b.open("xX")


def test_fluidnc_switches_all_motors_or_none():
    b = Bench("fluidnc")
    rig = b.at(30)
    with pytest.raises(RigSetupError, match="Y would go limp"):
        rig.power(False, ["X"])
    assert not b.board.disabled
    for on in (False, True):
        rig.power(on, ["X", "Y"])
        assert (b.board.disabled, rig.position()["X"]) == (not on, 30)


@pytest.mark.parametrize("flavour", ["grbl", "grblhal"])
def test_power_is_left_to_the_idle_delay(flavour):
    b = Bench(flavour, {1: 254})
    rig, sent = b.open(), len(b.board.received)
    rig.power(False, ["X"])
    assert len(b.board.received) == sent
    with pytest.raises(RigSetupError, match=r"Set \$1"):
        Bench(flavour, {1: 255}).open().power(True, ["X"])


def test_grblhal_axes_that_stay_powered():
    rig = Bench("grblhal", {37: 2}).open()
    rig.power(False, ["X"])
    with pytest.raises(RigSetupError, match=r"\$37"):
        rig.power(False, ["Y"])


def test_bad_channels_and_targets(bench):
    b = bench()
    for channels in ("A", "a", ["XY"]):
        with pytest.raises(RigSetupError, match="has no axis"):
            b.open(channels)
    for targets in ({"Z": 1}, {"X": float("nan")}):
        with pytest.raises(RigSetupError, match="not a position"):
            b.open().start_move(targets)
    with pytest.raises(RigSetupError, match="Homing is off"):
        b.open().home(9)


@pytest.mark.parametrize("channel", "XZACxa")
@pytest.mark.parametrize("home", [True, "auto"])
def test_emulate(channel, home):
    clock, settings = VirtualClock(), GrblSettings(port="none", home=home)
    board = DRIVER.emulate(settings, Context((channel,), clock), {channel: 20})
    rig = DRIVER.open(settings, Context((channel,), clock, EmulatedLink(board, clock)))
    if rig.can_home:
        rig.home(60)
    began, start = clock.now(), board.truth(channel)
    assert move(rig, **{channel: 40.001})[channel] == 40.001
    assert board.truth(channel) == pytest.approx(40.001)
    assert clock.now() - began == pytest.approx((40 - start) / 20 + 0.1, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("flavour", ["grbl", "grblhal", "fluidnc"])
@pytest.mark.parametrize("resets", [False, True])
def test_over_a_pseudo_terminal(flavour, resets):
    quick = {110: 60000, 120: 20000}
    board = GrblEmulator(WallClock(), flavour, settings=quick, resets_on_open=resets, boot_s=0.1)
    with serve(board) as port:
        rig = DRIVER.open(GrblSettings(port=port), Context(("X",)))
        assert move(rig, X=30) == {"X": 30}
        rig.close()
        rig = DRIVER.open(GrblSettings(port=port), Context(("X",)))
        found = rig.origin, rig.position()["X"]
        rig.close()
    assert found == (("restarted", 0) if resets else ("kept", 30))
    assert board.truth("X") == 30
