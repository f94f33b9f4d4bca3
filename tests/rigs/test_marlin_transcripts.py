"""The Marlin emulator, held to what the real firmware said."""

import ast
import re

import pytest

from rigs.emulators.marlin import MarlinEmulator
from rigs.protocols import VirtualClock
from tests.support.needs import shared

TELLING = re.compile(r"ok|X:|Resend|Error|echo:(Unknown|endstops|Homing|M112)|  M211|  Min")


def gist(text):
    """The lines that a host acts on. Z is left out, since this build raises it to home X."""
    lines = filter(TELLING.match, text.splitlines())
    return [re.sub(r" Z:\S+", "", line) for line in lines]


def replay(name):
    """What the firmware and the emulator said to the same lines, and where each put the motor."""
    clock = VirtualClock()
    # Marlin for Linux runs slower than its feed, most of all in homing.
    board = MarlinEmulator(clock, {"X": 60, "Y": 60, "Z": 60}, steps=80)
    board.travel = {"X": (0, 210), "Y": (0, 210), "Z": (0, 220)}
    board.switches["X"], board.start_delay_s = -20, 0.1
    real, emulated, places, pulses = "", b"", [], []
    for line in shared(f"marlin/marlin-{name}.txt").read_text().splitlines():
        if found := re.match(r"# step pulses .* motor at (\S+)", line):
            pulses.append(float(found[1]))
        elif found := re.match(r" *([\d.]+) ([<>]) (.*)", line):
            while clock.now() < float(found[1]):
                clock.sleep(0.002)
                emulated += board.poll()
            if pulses:  # counted just before this line
                places.append((pulses.pop(), board.truth("X") + 20))
            if found[2] == ">":
                board.receive(ast.literal_eval(found[3]).encode())
            else:
                real += ast.literal_eval(found[3])
    return gist(real), gist((emulated + board.poll()).decode()), places


@pytest.mark.parametrize("name", ["boot", "errors", "home", "homestop", "move"])
def test_same_replies_and_places(name):
    real, emulated, places = replay(name)
    assert emulated == real
    for pulses, truth in places:
        assert truth == pytest.approx(pulses, abs=1.1 / 80)


def test_quick_stop_acts_at_once_and_keeps_the_count():
    real, emulated, (before, after) = replay("stop")
    assert [line[:2] for line in emulated] == [line[:2] for line in real]
    assert after[1] - before[1] < 0.1
    for lines, place in zip((real, emulated), after, strict=True):
        assert float(lines[-2].split()[0][2:]) == pytest.approx(place - 20, abs=0.01)


def test_auto_reports_give_the_target_in_mid_move():
    real, emulated, _ = replay("autoreport")
    assert set(emulated) == set(real)
    assert emulated.count("ok") == real.count("ok")
    for lines in (real, emulated):
        first = lines.index("X:170.00 Y:0.00 E:0.00 Count X:13600 Y:0")
        assert lines[first : first + 8] == [lines[first]] * 8
