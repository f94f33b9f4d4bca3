"""Transcripts of real firmware making turns, with the true position from its step pulses."""

import re
from typing import NamedTuple

from tests.support.needs import shared


class Line(NamedTuple):
    time_s: float
    place: float
    text: str


def turn_transcript(name):
    found = re.findall(r"(?m)^ *([\d.]+) +(\S+) [<>] (.*)", shared(f"turns/{name}.txt").read_text())
    return [Line(float(time), float(at), text.replace(r"\n", "\n")) for time, at, text in found]
