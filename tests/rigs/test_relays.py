import pytest

from rigs.emulators.relays import LcusEmulator, NumatoEmulator
from rigs.links import EmulatedLink
from rigs.protocols import Context, RigError, RigSetupError, VirtualClock, WallClock
from rigs.registry import find_driver
from tests.support.pty import serve

both = pytest.mark.parametrize("name", ["numato", "lcus"])


class Wire(EmulatedLink):
    """Records what is sent, and lets a test spoil either direction."""

    def __init__(self, *args):
        super().__init__(*args)
        self.sent = []
        self.outward = self.inward = bytes

    def write(self, data):
        self.sent.append(data)
        super().write(self.outward(data))

    def read(self, timeout_s):
        return self.inward(super().read(timeout_s))


def bench(name, channels="123", board=None, inward=bytes, **keys):
    driver, clock = find_driver(name), VirtualClock()
    settings, channels = driver.settings(port="P", **keys), tuple(channels)
    board = board(clock) if board else driver.emulate(settings, Context(channels, clock), {})
    wire = Wire(board, clock)
    wire.inward = inward
    return driver.open(settings, Context(channels, clock, wire)), board, wire, clock


@both
def test_break_before_make_and_only_our_relays(name):
    switch, board, _, clock = bench(name, settle_s=0.3)
    assert board.history == []
    board.closed = {3, 7}  # left by a dead host, and by someone else
    for relay in (1, 2):
        switch.select(str(relay))
        assert board.closed == {relay, 7}
        (opened, _, was), (closed, _, now) = board.history[-2:]
        assert (was, now) == (False, True)
        assert min(closed - opened, clock.now() - closed) == pytest.approx(0.3)
    switch.select(None)
    assert board.closed == {7}


@both
@pytest.mark.parametrize("channel", ["2", None])
def test_selecting_again_is_free(name, channel):
    switch, _, wire, clock = bench(name)
    switch.select(channel)
    before = len(wire.sent), clock.now()
    switch.select(channel)
    assert (len(wire.sent), clock.now()) == before


@both
@pytest.mark.parametrize("channel", ["0", "01", "A", "255", "1\rreset", ""])
def test_bad_relay_number(name, channel):
    with pytest.raises(RigSetupError, match="counted from 1"):
        bench(name, [channel])


@both
def test_foreign_relay_is_refused_before_any_switching(name):
    switch, board, *_ = bench(name)
    with pytest.raises(RigSetupError, match="'4'"):
        switch.select("4")
    assert board.history == []


def test_lcus_frames_gap_and_chatter():
    switch, board, wire, _ = bench(
        "lcus", ["1", "96"], lambda c: LcusEmulator(c, 0.049), lambda _: b"CH1:OFF", settle_s=0
    )
    switch.select("1")
    switch.select(None)
    assert [f.hex() for f in wire.sent] == ["a0600000", "a00101a2", "a00100a1"]
    assert len(board.history) == 3


@pytest.mark.parametrize(
    ("digits", "channel", "word"),
    [(1, "1", b"0"), (1, "11", b"A"), (1, "32", b"V"), (2, "1", b"00"), (3, "11", b"010")],
)
def test_numato_numbering(digits, channel, word):
    switch, board, wire, _ = bench("numato", [channel], digits=digits)
    switch.select(channel)
    assert wire.sent[-2:] == [b"relay on %s\r" % word, b"relay read %s\r" % word]
    assert board.truth(channel) == 1


@pytest.mark.parametrize("keys", [{"channels": "9"}, {"digits": 2}, {"inward": lambda _: b""}])
def test_numato_wrong_board_fails_at_open(keys):
    with pytest.raises(RigSetupError, match="No Numato board on P"):
        bench("numato", board=NumatoEmulator, **keys)


def test_numato_does_not_run_a_dead_hosts_half_line():
    def board(clock):
        emulator = NumatoEmulator(clock)
        emulator.receive(b"relay on 5")
        return emulator

    assert bench("numato", board=board)[1].closed == set()


@pytest.mark.parametrize(
    ("way", "spoil"),
    [
        ("inward", lambda _: b""),
        ("inward", lambda data: data.replace(b"off", b"o\xfff")),
        ("inward", lambda data: data.replace(b"read 0", b"read 1")),
        ("outward", lambda data: data.replace(b"off", b"of")),
    ],
)
def test_numato_closes_nothing_until_the_old_relay_is_confirmed_open(way, spoil):
    switch, board, wire, _ = bench("numato")
    switch.select("1")
    setattr(wire, way, spoil)
    with pytest.raises(RigError, match="did not confirm relay 1 off"):
        switch.select("2")
    assert 2 not in board.closed
    setattr(wire, way, bytes)
    switch.select("1")
    assert board.closed == {1}


@both
def test_through_pyserial(name):
    driver = find_driver(name)
    board = {"numato": NumatoEmulator, "lcus": LcusEmulator}[name](WallClock())
    with serve(board) as port:
        switch = driver.open(driver.settings(port=port, settle_s=0.2), Context(("1", "2")))
        switch.select("2")
        switch.close()
    assert board.closed == {2}
