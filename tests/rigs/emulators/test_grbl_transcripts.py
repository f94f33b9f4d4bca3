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
