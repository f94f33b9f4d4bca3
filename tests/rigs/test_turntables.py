"""The LT360 and Outline drivers against their emulators, judged by where the table stands."""

import itertools
import random
import select
import socket
import threading
from contextlib import ExitStack

import pytest
from pydantic import ValidationError

from rigs.drivers import lt360, outline
from rigs.emulators.turntables import Lt360Emulator, OutlineEmulator
from rigs.links import EmulatedLink
from rigs.protocols import Context, RigError, RigSetupError, VirtualClock, WallClock
from tests.support.pty import serve

LOOPBACK = "127.0.0.1"


class Bench:
    def __init__(self, module, **keys):
        keys |= {"port": "bench"} if module is lt360 else {"host": LOOPBACK}
        self.driver, self.clock = module.DRIVER, VirtualClock()
        self.settings = self.driver.settings(**keys)
        self.table = self.driver.emulate(self.settings, Context(("yaw",), self.clock), {"yaw": 18})

    def open(self, channels=("yaw",), **known):
        link = EmulatedLink(self.table, self.clock)
        return self.driver.open(self.settings, Context(channels, self.clock, link, **known))

    def at(self, angle):
        rig = self.open()
        rig.zero({"yaw": 0})
        turn(rig, angle)
        return rig

    def settled(self):
        self.clock.sleep(100)
        return self.table.truth("yaw")


@pytest.fixture(params=[lt360, outline], ids=["lt360", "outline"])
def b(request, monkeypatch):
    monkeypatch.delattr(socket, "socket")  # an emulated table needs none
    return Bench(request.param)


def turn(rig, angle, timeout_s=200):
    rig.start_move({"yaw": angle})
    return rig.finish_move(timeout_s)["yaw"]


def test_never_the_shortest_way(b):
    rig, draw = b.at(0), random.Random(1)
    fixed = [180, -180, 359.5, 360, 0, 0, 720, -0.5]
    for angle in fixed + [draw.randint(-1600, 1600) / 2 for _ in range(20)]:
        assert (turn(rig, angle), b.table.truth("yaw")) == (angle, pytest.approx(angle))


def test_rounding_does_not_add_up(b):
    rig = b.at(0)
    for n in range(200):
        turn(rig, n * 0.2)
        assert abs(b.table.truth("yaw") - n * 0.2) <= 0.25


@pytest.mark.parametrize(
    ("last", "limits", "expected"),
    [
        (None, None, (-90, "kept")),
        (None, (0, 720), (270, "kept")),
        (None, (-720, 720), (-90, "kept")),
        (None, (0, 90), (-90, "kept")),
        (631, (-720, 720), (630, "kept")),
        (170, (-180, 180), (-90, "kept")),
        (700, (-720, 720), (630, "lost")),
    ],
)
def test_turn_at_open(b, last, limits, expected):
    b.at(270)
    rig = b.open(last={"yaw": last} if last else {}, limits={"yaw": limits} if limits else {})
    assert (rig.position()["yaw"], rig.origin) == expected
    assert b.settled() == 270


def test_dead_hosts_move_is_stopped(b):
    b.at(0).start_move({"yaw": 300})
    b.clock.sleep(2)
    assert b.open(last={"yaw": 300}).origin == "lost"
    assert b.settled() < 40


@pytest.mark.parametrize("seconds", [0.5, 12, 25])
def test_stop_keeps_the_turn(b, seconds):
    rig = b.at(10)
    with pytest.raises(RigError, match="told to stop"):
        turn(rig, -650, seconds)
    assert b.settled() == pytest.approx(10 - 18 * seconds, abs=10)
    assert (rig.origin, rig.position()["yaw"]) == ("kept", pytest.approx(b.settled()))
    assert (turn(rig, 0), b.settled()) == pytest.approx((0, 0), abs=0.25)


def test_zero(b):
    rig = b.at(400)
    with pytest.raises(RigSetupError, match="but not 7"):
        rig.zero({"yaw": 7})
    rig.zero({"yaw": 0})
    assert b.open().origin == "blank"
    assert (turn(rig, -5), b.settled(), b.open().position()) == (-5, 395, {"yaw": -5})


@pytest.mark.parametrize("target", [None, 90, -90])
def test_power_cycle(b, target):
    rig = b.at(30)
    if target:
        rig.start_move({"yaw": target})
    b.table.power_cycle()
    with pytest.raises(RigError):
        rig.finish_move(60)
    assert rig.origin == "restarted"
    with pytest.raises(RigError, match="does not know"):
        turn(rig, 5)


def test_turned_by_someone_else(b):
    rig = b.at(30)
    b.table.turn(20)
    b.settled()
    with pytest.raises(RigError, match="been turned"):
        rig.position()
    assert rig.origin == "lost"


@pytest.mark.parametrize(
    "spoil",
    [lambda _: b"", lambda x: x[:-1], lambda x: x[:1] + bytes([x[1] ^ 1]) + x[2:]],
)
def test_one_bad_reply_is_survived_and_no_move_resent(b, spoil):
    rig = b.at(30)
    for nth in range(25):
        count, sent = itertools.count(), len(b.table.received)
        b.table.tamper = lambda x, count=count, nth=nth: spoil(x) if next(count) == nth else x
        assert turn(rig, 35 + 5 * nth) == b.settled() == 35 + 5 * nth
        assert sum(c.startswith((b"GoTo", b"\1", b"\2")) for c in b.table.received[sent:]) == 1


def test_silence(b):
    rig = b.at(30)
    rig.start_move({"yaw": 300})
    b.table.tamper = lambda _: b""
    with pytest.raises(RigError, match="no readable answer"):
        rig.finish_move(60)
    assert b.settled() < 100
    assert rig.origin == "lost"
    with pytest.raises(RigSetupError, match="no readable answer"):
        b.open()


def test_lost_move_is_an_error(b):
    rig, receive = b.at(30), b.table.receive
    b.table.receive = lambda data: data.startswith((b"GoTo", b"\1")) or receive(data)
    with pytest.raises(RigError, match=r"at 30 deg instead of 30\.5"):
        turn(rig, 30.5)
    assert rig.origin == "kept"


def test_bad_requests(b):
    with pytest.raises(RigSetupError, match="one axis"):
        b.open(("X", "Y"))
    with pytest.raises(RigSetupError, match="not a position"):
        turn(b.open(), float("nan"))
    with pytest.raises(RigSetupError, match="cannot home"):
        b.open().home(9)


def test_lt360_commands():
    b = Bench(lt360, speed_rpm=1.5)
    turn(b.at(30), -30)
    wanted = {b"Set Velocity 1.50", b"GoTo CCW 30.0", b"GoTo CW 330.0"}
    assert wanted <= set(b.table.received)
    assert b.clock.now() == pytest.approx(90 / 9, abs=0.5)


def test_lt360_over_a_pseudo_terminal():
    table = Lt360Emulator(WallClock(), 2000)
    with serve(table) as port:
        rig = lt360.DRIVER.open(lt360.Lt360Settings(port=port), Context(("yaw",)))
        assert turn(rig, -400) == -400
        rig.close()
    assert table.truth() == -400


def test_outline_frames():
    b = Bench(outline)
    rig = b.at(5)
    turn(rig, -85)
    turn(rig, -85.2)
    rig.zero({"yaw": 0})
    commands = [c.hex() for c in b.table.received if c.hex() != "04000004"]
    assert commands == ["01003233", "02038485", "05000005"]
    assert outline.parse_position(bytes.fromhex("0400000e0f0104")) == (359.9, True)
    assert outline.parse_position(bytes.fromhex("0500000e10011a")) is None


def test_outline_refusal_and_hang():
    b = Bench(outline)
    rig = b.at(5)
    b.table.tamper = lambda reply: reply.replace(b"\x33\x00", b"\x66\x00")
    with pytest.raises(RigError, match="refused"):
        turn(rig, 50)
    b.table.hung = True
    with pytest.raises(RigError, match="switch it off and on"):
        rig.position()


def test_outline_has_no_default_address():
    with pytest.raises(ValidationError, match="host"):
        outline.OutlineSettings()


def test_outline_over_udp():
    table, done, heard = OutlineEmulator(WallClock(), 2000), threading.Event(), set()

    def run():
        while not done.is_set():
            for port in select.select([commands, positions], [], [], 0.01)[0]:
                data, client = port.recvfrom(99)
                heard.add((data[0], port))
                stranger.sendto(bytes.fromhex("05000000640160"), client)  # stopped at 10 degrees
                table.receive(data)
                port.sendto(table.poll(), client)

    with ExitStack() as stack:
        commands, positions, stranger = ports = [
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(3)
        ]
        for port in ports:
            port.bind((LOOPBACK, 0))
        first, second, taken = (port.getsockname()[1] for port in ports)
        keys = {"host": LOOPBACK, "command_port": first, "position_port": second}
        with pytest.raises(RigSetupError, match="local_port"):
            outline.UdpLink(outline.OutlineSettings(**keys, local_port=taken))
        thread = threading.Thread(target=run)
        thread.start()
        stack.callback(thread.join)
        stack.callback(done.set)
        rig = outline.DRIVER.open(outline.OutlineSettings(**keys, local_port=0), Context(("yaw",)))
        stack.callback(rig.close)
        assert turn(rig, 400) == table.truth() == 400
    assert heard == {(1, commands), (4, positions)}
