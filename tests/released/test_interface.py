import re
from pathlib import Path

import hrir
from tests.released.interface import lines
from tests.support.needs import ROOT


def test_nothing_that_was_released_is_gone():
    released = Path(__file__).with_name("interface-0.1.txt").read_text("utf-8").splitlines()
    assert set(released) - set(lines()) == set()


def test_every_public_name_is_in_the_manual():
    table = (ROOT / "docs/python-api.md").read_text("utf-8").split("## ")[3]
    assert set(re.findall(r"`(\w+)`", table)) - {"listener"} == set(hrir.__all__) - {"__version__"}
