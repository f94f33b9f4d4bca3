"""The acceleration that drivers read, and the emulators' ramps against real firmware's pulses."""

import ast
import math
import re

import pytest

from rigs.drivers.grbl.driver import DRIVER, GrblSettings
from rigs.emulators.grbl import GrblEmulator
from rigs.emulators.marlin import MarlinEmulator
from rigs.links import EmulatedLink
from rigs.protocols import Context, Ramped, VirtualClock
from tests.rigs.test_marlin_turns import Bench
from tests.support.needs import shared
from tests.support.transcripts import turn_transcript


@pytest.mark.parametrize("flavour", ["grbl", "grblhal", "fluidnc"])
def test_the_grbl_family_tells_each_axis(flavour):
    clock = VirtualClock()
    board = GrblEmulator(clock, flavour, settings={120: 2, 121: 45.5})
    rig = DRIVER.open(
        GrblSettings(port="x"), Context(("x", "Y"), clock, EmulatedLink(board, clock))
    )
    assert isinstance(rig, Ramped)
    assert [rig.acceleration("x"), rig.acceleration("Y")] == [2, 45.5]


@pytest.mark.parametrize(
    ("told", "lacks", "ramp"),
    [
        ("M204 T3", "", 3),
        ("M201 X2.5\nM204 T3", "", 2.5),
        ("M201 Y1\nM204 P1 R1", "", 150),
        ("M204 T3", "M201 M204", 3),
        ("M204 T3", "M201 M204 M503", math.inf),
    ],
)
def test_marlin_tells_the_lesser_of_its_two_limits(told, lacks, ramp):
    b = Bench()
    b.board.receive(f"{told}\n".encode())
    b.board.lacks = set(lacks.split())
    assert b.open().acceleration("x") == ramp


def test_the_ramp_is_found_in_real_marlins_list_of_settings():
    said = re.findall(r"< ('echo:.*')", shared("marlin/marlin-boot.txt").read_text())
    listed = "".join(map(ast.literal_eval, said)).encode()
    b = Bench()
    b.board.lacks = {"M201", "M203", "M204"}
    b.board.tamper = lambda line: listed * (b"M203" in line) if b"echo:  M20" in line else line
    assert b.open().acceleration("x") == 500


def test_marlins_emulator_follows_the_pulses_of_a_gentle_turn():
    lines = turn_transcript("campaign-marlin-T3")
    first = next(n for n, line in enumerate(lines) if "F768.675" in line.text)
    clock = VirtualClock()
    board = MarlinEmulator(clock, {"X": 500, "Y": 500, "Z": 5}, steps=80)
    board.start_delay_s = 0.1
    board.receive(f"{lines[0].text}G92 X{lines[first].place}\n{lines[first].text}".encode())
    during = [line for line in lines[first:] if line.time_s < 71.5]
    assert sum(100 < line.place < 184 for line in during) == 2  # Both are on the way down the ramp.
    for line in during:
        clock.sleep(line.time_s - lines[first].time_s - clock.now())
        assert board.truth("X") == pytest.approx(line.place - lines[first].place, abs=0.7)


def test_grbls_emulator_follows_the_pulses_of_a_turn():
    lines = turn_transcript("grbl-turn-stock")
    first = next(n for n, line in enumerate(lines) if "G1 X400" in line.text)
    clock = VirtualClock()
    board = GrblEmulator(clock)
    board.receive(lines[first].text.encode())
    for line in lines[first:]:
        clock.sleep(line.time_s - lines[first].time_s - clock.now())
        # The firmware rounds its step period up, which the emulator does not: 0.1% at the most.
        assert board.truth("X") == pytest.approx(line.place, abs=0.05 + line.place / 1000)
