import random

import pytest
from pydantic import ValidationError

from rigs.common.patterns import Pattern
from rigs.drivers.text.driver import DRIVER
from rigs.links import EmulatedLink
from rigs.protocols import Context, RigError, RigSetupError, VirtualClock, WallClock
from tests.support.pty import serve

ECHO = {"move": "{position:d}", "done": "{position}"}
PLAIN = {"move": "GOTO {position:.1f}", "done": "OK", "error": "ERR"}
QUERY = PLAIN | {"query": "POS?", "reply": "POS {position}"}
FULL = {
    "move": "GO {channel} {position:.2f}",
    "done": "OK",
    "query": "{channel}?",
    "reply": "{channel}={position:.2f}",
    "home": "HOME",
    "zero": "SET {channel} {position}",
    "stop": "STOP",
    "greeting": "ready",
    "line_ending": "\r",
}


class Script:
    """A link that gives one fixed answer to each write, and then silence."""

    def __init__(self, clock, answers):
        self.clock, self.answers, self.sent, self.pending = clock, list(answers), [], b""

    def write(self, data):
        self.sent.append(data)
        self.pending += self.answers.pop(0) if self.answers else b""

    def read(self, timeout_s):
        data, self.pending = self.pending, b""
        self.clock.sleep(0 if data else timeout_s)
        return data

    def close(self):
        self.write = None


def scripted(keys, *answers, **more):
    clock = VirtualClock()
    link = Script(clock, answers)
    settings = DRIVER.settings(port="P", **keys)
    return DRIVER.open(settings, Context(("a",), clock, link, **more)), link


def emulated(keys, channels="a"):
    settings, clock = DRIVER.settings(port="P", **keys), VirtualClock()
    table = DRIVER.emulate(settings, Context(tuple(channels), clock), dict.fromkeys(channels, 10))
    context = Context(tuple(channels), clock, EmulatedLink(table, clock))
    return DRIVER.open(settings, context), table, clock


def move(rig, **targets):
    rig.start_move(targets)
    return rig.finish_move(20)


def test_integer_echo_reports_the_rounded_target():
    rig, link = scripted(ECHO, b"turning\r\n13\r\n", b"0\n")
    assert rig.origin == "blank"
    assert move(rig, a=12.7) == rig.position() == {"a": 13}
    move(rig, a=-0.2)
    assert link.sent == [b"13\n", b"0\n"]


@pytest.mark.parametrize("answer", [b"", b"3", b"3\n", b"3\xff0\n", b"nan\n", b"300\n"])
def test_silence_or_a_wrong_echo_loses_the_position(answer):
    rig, link = scripted(ECHO, answer)
    with pytest.raises(RigError, match="did not answer '30'"):
        move(rig, a=30)
    assert rig.origin == "lost"
    with pytest.raises(RigError, match="unknown place"):
        rig.zero({"a": 0})
    with pytest.raises(RigError, match="lost"):
        move(rig, a=30)
    assert link.sent == [b"30\n"]


def test_stale_ok_does_not_end_a_move():
    rig, _ = scripted(PLAIN, b"OK\nOK\n")
    move(rig, a=1)
    with pytest.raises(RigError, match="did not answer"):
        move(rig, a=2)


def test_error_line_is_quoted():
    with pytest.raises(RigError, match="'ERR 5 jam'"):
        move(scripted(PLAIN, b"ERR 5 jam\nOK\n")[0], a=1)


def test_ok_is_not_arrival_and_garbled_readings_are_repeated():
    readings = [b"POS %s\n" % text for text in (b"0", b"4", b"9\xff", b"9", b"9")]
    rig, link = scripted(QUERY, b"POS 0\n", b"POS 0\n", b"OK\n", *readings)
    assert move(rig, a=9) == {"a": 9}
    assert link.sent == [b"POS?\n"] * 2 + [b"GOTO 9.0\n"] + [b"POS?\n"] * 5


def test_clipped_move_fails():
    rig, _ = scripted(QUERY, b"POS 0\n", b"POS 0\n", b"OK\n", *[b"POS 5\n"] * 300)
    with pytest.raises(RigError, match=r"a = 5.*a = 9"):
        move(rig, a=9)


def test_unannounced_reset_shows_in_the_reading():
    rig, _ = scripted(QUERY, *[b"POS 7\n"] * 2, *[b"POS 0\n"] * 2)
    assert rig.origin == "kept"
    with pytest.raises(RigError, match="has reset"):
        rig.position()
    assert rig.origin == "lost"


def test_silent_query_fails_at_open():
    with pytest.raises(RigError, match="no whole line"):
        scripted(QUERY)


def test_resume_needs_a_count_that_is_known_to_be_zero():
    with pytest.raises(RigError, match="boot_s"):
        scripted(ECHO, last={"a": 90})[0].zero({"a": 0})
    for keys in ({"boot_s": 2}, {"zero": "Z"}):
        rig, _ = scripted(ECHO | keys, last={"a": 90})
        assert rig.origin == "blank"
        rig.zero({"a": 0})
        assert rig.origin == "kept"


@pytest.mark.parametrize("keys", [ECHO | {"boot_s": 2}, PLAIN, QUERY | {"done": None}, FULL])
def test_emulated_table_has_arrived(keys):
    rig, table, _ = emulated(keys)
    for target in (30, -45, -45):
        assert move(rig, a=target) == {"a": target}
        assert table.truth("a") == target


def test_two_channels_stop_zero_restart_and_home():
    rig, table, clock = emulated(FULL, "ab")
    rig.zero({"a": 0, "b": 0})
    assert move(rig, a=10, b=-5) == {"a": 10, "b": -5}
    rig.start_move({"a": 100})
    clock.sleep(1)
    rig.stop()
    assert rig.origin == "kept"
    assert rig.position()["a"] == pytest.approx(table.truth("a")) == 20
    rig.zero({"b": 3})
    assert rig.position()["b"] == 3
    rig.start_move({"a": 100})
    table.restart()
    with pytest.raises(RigError, match="restarted"):
        rig.finish_move(20)
    assert rig.origin == "lost"
    rig.home(20)
    assert (rig.origin, table.truth("a"), table.truth("b")) == ("kept", 0, 0)


def test_two_channels_need_their_name_in_the_commands():
    with pytest.raises(RigSetupError, match="channel"):
        emulated(PLAIN, "ab")


@pytest.mark.parametrize(
    "keys",
    [
        *({"move": "{position}" + text} for text in ("{", "{}", "{0}", "{x}", "\nGO", "°")),
        *({"move": f"{{position{text}}}"} for text in (".real", "[0]", "!r", ":e", ":{channel}")),
        {"move": "GO"},
        {"done": None},
        {"query": "POS?"},
        {"query": "POS?", "reply": "POS"},
        {"stop": "S {position}"},
    ],
)
def test_bad_description(keys):
    with pytest.raises(ValidationError):
        DRIVER.settings(port="P", **PLAIN | keys)


def test_patterns_agree_with_printf():
    draw = random.Random(1)
    for _ in range(200):
        value, spec = draw.uniform(1, 720) * draw.choice([1, -1]), draw.choice([".0f", "+07.2f"])
        number = f"%{spec}" % value
        pattern = Pattern(f"{{{{({{channel}}* {{position:{spec}}}")
        assert pattern.fill("a.", value) == f"{{(a.* {number}"
        assert pattern.match(f"{{(a.* {number}", "a.") == [float(number)]
        assert pattern.match(f"{{(ab* {number}", "a.") is None


def test_through_pyserial():
    table = DRIVER.emulate(DRIVER.settings(port="P", **QUERY), Context(("a",), WallClock()), {})
    with serve(table) as port:
        rig = DRIVER.open(DRIVER.settings(port=port, **QUERY), Context(("a",)))
        assert move(rig, a=2.54) == {"a": 2.5}
        rig.close()
    assert table.truth("a") == 2.5
