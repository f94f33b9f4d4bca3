"""The emulator against recordings of the real firmware."""

import ast
import re

import pytest

from rigs.emulators.grbl import GrblEmulator
from rigs.protocols import VirtualClock
from tests.support.needs import shared

COMMON = ["boot", "errors", "move", "nohome", "offsets", "stop"]
NAMES = [f"grbl-{n}" for n in [*COMMON, "home", "homeaxis"]] + [f"grblhal-{n}" for n in COMMON]
# The recorded firmware ran slower than the wall clock that stamped its lines.
PACE = 0.75


def timeless(line, name):
    """The line without the numbers that depend on when it was asked for."""
    if line.startswith(("<Run", "<Jog", "<Hold")) or name.endswith("stop"):
        return re.sub(r"(MPos|FS):[-\d.]+", r"\1:_", line)
    return line


@pytest.mark.parametrize("name", NAMES)
def test_replay(name):
    clock = VirtualClock()
    switches = dict.fromkeys("XYZ", 2.0) if name == "grbl-home" else None
    board = GrblEmulator(clock, name.split("-")[0], blank=True, switches=switches)
    heard, wanted, before = "", [], 0.0
    for row in shared(f"grbl/{name}.txt").read_text().splitlines()[2:]:
        stamp, kind, text = row.split(maxsplit=2)
        clock.sleep(PACE * (float(stamp) - before))
        before = float(stamp)
        heard += board.poll().decode()
        if kind == "<":
            wanted.append(timeless(ast.literal_eval(text), name))
            for _ in range(1000):
                if heard.count("\n") < len(wanted):
                    clock.sleep(0.01)
                    heard += board.poll().decode()
            continue
        assert [timeless(line, name) for line in heard.splitlines(True)] == wanted, row
        if kind == ">":
            board.receive(ast.literal_eval(text).encode("latin-1"))
        elif text.startswith("hardware reset ("):
            board.power_cycle()
        elif (pins := re.match(r"pins: steps=(\S+)", text)) and not name.endswith("stop"):
            steps = [round(board.truth(a) * board.settings[100 + i]) for i, a in enumerate("XYZ")]
            assert steps == [int(count) for count in pins[1].split(",")], row
    assert [timeless(line, name) for line in heard.splitlines(True)] == wanted


# The configuration file of the recorded FluidNC, which its `$$` shows.
FLUIDNC = {100: 40, 110: 6000, 120: 1000, 130: 360}
FLUIDNC |= {
    base + i: v for base, v in {100: 80, 110: 1000, 120: 25, 130: 1000}.items() for i in (1, 2)
}
CONFIGURATION_LOG = re.compile(r"\[MSG:INFO: (Local|Conf|Machine|Board|Stepping|Axis|Kinematic| )")


def lasting(lines):
    """Device lines without the start-up log and the report fields that come and go."""
    lines = (line for line in lines if not CONFIGURATION_LOG.match(line))
    lines = (re.sub(r"\|(WCO|Ov|A|H|TLR):[^|>]*", "", line) for line in lines)
    return [re.sub(r"<(Run|Hold:1|Hold:0\|MPos:130)\b.*", "<stopping>", line) for line in lines]


@pytest.mark.parametrize("name", ["fluidnc-session", "fluidnc-critical", "grblhal-critical"])
def test_replay_of_a_driver_session(name):
    """Reports overtake replies in these recordings, so each kind is compared in its own order."""
    clock, flavour = VirtualClock(), name.split("-")[0]
    settings = FLUIDNC if flavour == "fluidnc" else {}
    board = GrblEmulator(clock, flavour, settings=settings, blank=flavour == "grblhal")
    if name == "fluidnc-critical":  # stored by the session before it
        board.receive(b"G10 L2 P1 X7\nG10 L2 P2 X-3\n")
        board.poll()
        board.power_cycle()
    heard, wanted, before = "", [], 0.0
    for row in shared(f"grbl/{name}.txt").read_text().splitlines()[2:]:
        if row == "# board reset":
            board.power_cycle()
        if row.startswith("#"):
            continue
        stamp, kind, text = row.split(maxsplit=2)
        clock.sleep(float(stamp) - before)
        before, text = float(stamp), ast.literal_eval(text)
        if kind == "<":
            wanted.append(text)
            if text == "ok\n" and heard.count(text) < wanted.count(text):
                clock.sleep(0.1)  # the recorded moves end a little early
        else:
            if stamp == "9.575" and text == "!":  # the recorded hold took effect this much later
                clock.sleep((125 - board.truth("X")) / 100)
            board.receive(text.encode("latin-1"))
        heard += board.poll().decode()
    for reports in (False, True):
        ours, theirs = (
            [line for line in lasting(lines) if line.startswith("<") == reports]
            for lines in (heard.splitlines(True), wanted)
        )
        assert ours == theirs
