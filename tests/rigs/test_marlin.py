"""The Marlin driver against the emulator, judged by where the motors really stand."""

import itertools

import pytest

from rigs.drivers.marlin.dialogue import parse_report
from rigs.drivers.marlin.driver import DRIVER, MarlinSettings
from rigs.emulators.marlin import MarlinEmulator
from rigs.links import EmulatedLink
from rigs.protocols import Context, RigError, RigSetupError, VirtualClock, WallClock
from tests.support.pty import serve


@pytest.fixture
def clock():
    return VirtualClock()


@pytest.fixture
def board(clock):
    return DRIVER.emulate(MarlinSettings(port="bench"), Context(("X", "a"), clock), {"a": 30})


@pytest.fixture
def connect(clock, board):
    return lambda channels="Xa", **keys: DRIVER.open(
        MarlinSettings(port="bench", **keys),
        Context(tuple(channels), clock, EmulatedLink(board, clock)),
    )


@pytest.fixture
def rig(connect):
    rig = connect()
    rig.zero({"X": 0, "a": 0})
    go(rig, X=30)
    return rig


def go(rig, **targets):
    rig.start_move(targets)
    return rig.finish_move(60)


def test_report_is_read_up_to_count():
    line = "X:0.00 Y:127.00 Z:145.00 E:0.00 Count X: 0 Y:10160 Z:116000"
    assert parse_report(line).place == {"X": 0, "Y": 127, "Z": 145, "E": 0}
    assert parse_report(line.replace("127", "1?7")) is None


def test_arrival_is_real_and_prompt(rig, board, clock):
    began = clock.now()
    assert go(rig, X=330, a=-400) == {"X": 330, "a": -400}
    assert (board.truth("X"), board.truth("a")) == (330, -400)
    assert clock.now() - began == pytest.approx(500 / 20, abs=0.1)


def test_origin_and_zero_across_runs(connect, board):
    assert connect().origin == "blank"
    go(connect(), X=30)
    connect().zero({"X": 100})
    rig = connect()
    assert (rig.origin, go(rig, X=105)["X"], board.truth("X")) == ("kept", 105, 35)
    board.resets_on_open, board.boot_s = True, 2.5
    rig = connect()
    assert (rig.origin, rig.position()["X"]) == ("restarted", 0)


def test_dead_hosts_move_is_outwaited(rig, connect, board):
    rig.start_move({"X": 600})
    board.receive(b"M400\nM114\n")
    assert (connect().position()["X"], board.truth("X")) == (600, 600)


@pytest.mark.parametrize("heard", [True, False])
@pytest.mark.parametrize("moving", [True, False])
def test_restart(rig, board, heard, moving):
    if not heard:
        board.tamper = lambda line: line.replace(b"start\n", b"")
    if moving:
        rig.start_move({"X": 90})
    board.power_cycle()
    with pytest.raises(RigError):
        rig.finish_move(60)
    assert rig.origin != "kept"
    with pytest.raises(RigError, match="does not know"):
        go(rig, X=1)
    rig.zero({"X": 30})
    assert (go(rig, X=40)["X"], board.truth("X")) == (40, 40)


def test_clipped_move(rig, board):
    board.soft_limits["X"] = (0, 50)
    with pytest.raises(RigError, match=r"reports X50\.000"):
        go(rig, X=60)
    assert (rig.origin, rig.position()["X"]) == ("kept", 50)


def test_move_skipped_until_homed(rig, connect, board):
    board.must_home = True
    with pytest.raises(RigError, match="not homed"):
        go(rig, X=60)
    with pytest.raises(RigSetupError, match="Homing is off"):
        rig.home(60)
    rig = connect(home=True)
    rig.home(60)
    assert (rig.origin, board.truth("X"), go(rig, X=5)["X"]) == ("kept", 0, 5)


def test_stopped_and_halted(rig, board):
    board.fail(halt=False)
    with pytest.raises(RigError, match="Printer stopped"):
        go(rig, X=60)
    rig.zero({"X": 30})
    assert go(rig, X=60)["X"] == 60
    board.fail(halt=True)
    with pytest.raises(RigError, match="Printer halted"):
        rig.position()
    assert rig.origin == "lost"


@pytest.mark.parametrize("emergency_parser", [True, False])
def test_timeout_stops_and_loses_the_origin(rig, connect, board, clock, emergency_parser):
    rig.stop()
    assert rig.origin == "kept"
    board.emergency_parser = emergency_parser
    rig.start_move({"X": 400})
    with pytest.raises(RigError, match="told to stop"):
        rig.finish_move(1)
    stood = board.truth("X")
    clock.sleep(60)
    assert board.truth("X") == stood == pytest.approx(50, abs=1)
    assert (rig.origin, connect().origin) == ("lost", "lost")


def test_power(rig, board, clock):
    rig.power(True, ["X", "a"])
    clock.sleep(1000)
    rig.power(False, [])
    assert board.powered() == {"X", "A"}
    rig.power(False, ["a"])
    assert (board.powered(), rig.position()["X"]) == ({"X"}, 30)
    board.lacks = {"M17"}
    with pytest.raises(RigSetupError, match="Unknown command"):
        rig.power(True, ["a"])


def test_report_without_a_wait_is_no_arrival(rig, board):
    rig.start_move({"X": 90})
    board.lacks = {"M400"}
    with pytest.raises(RigError, match="did not confirm"):
        rig.finish_move(60)


@pytest.mark.parametrize("nth", range(15))
@pytest.mark.parametrize(
    "spoil", [lambda _: b"", lambda x: b"\xff" + x[1:], lambda x: x.replace(b"0.", b"1.")]
)
def test_any_one_garbled_line_is_survived(rig, board, nth, spoil):
    count = itertools.count()
    board.tamper = lambda line: spoil(line) if next(count) == nth else line
    assert (go(rig, X=50), board.truth("X")) == ({"X": 50, "a": 0}, 50)
    assert next(count) > nth


def test_silence_and_wrong_axes(rig, connect, board):
    for channels in ("B", "E"):
        with pytest.raises(RigSetupError, match="has no axis"):
            connect(channels)
    board.tamper = lambda _: b""
    with pytest.raises(RigError, match="no readable answer"):
        rig.position()
    with pytest.raises(RigSetupError, match="No Marlin controller"):
        connect()


@pytest.mark.slow
def test_over_a_pseudo_terminal():
    board = MarlinEmulator(WallClock(), {"X": 1000})
    with serve(board) as port:
        rig = DRIVER.open(MarlinSettings(port=port, baud=115200, feed=60000), Context(("X",)))
        assert go(rig, X=30) == {"X": 30}
        rig.close()
    assert board.truth("X") == 30
