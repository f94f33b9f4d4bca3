import pytest

from rigs.drivers.manual import DRIVER
from rigs.protocols import Context, RigSetupError


def opened(channels, ask, **more):
    return DRIVER.open(DRIVER.settings(), Context(tuple(channels), ask=ask, **more))


def move(rig, **targets):
    rig.start_move(targets)
    return rig.finish_move(0)


def test_first_move_names_all_and_later_ones_what_changes():
    asked = []
    rig = opened("xyz", asked.append)
    move(rig, x=-0.0, y=0)
    move(rig, x=1.25, y=0.5, z=0)
    move(rig, x=1.25, y=0.5)
    assert move(rig, z=0.1 + 0.2) == pytest.approx({"x": 1.25, "y": 0.5, "z": 0.3})
    assert asked == [
        "Set x to 0, y to 0 and z to 0.",
        "Set x to 1.25 and y to 0.5.",
        "Set z to 0.3.",
    ]
    assert DRIVER.attended and rig.origin == "kept"


def test_a_resumed_run_confirms_its_place():
    asked = []
    move(opened("xy", asked.append, last={"x": 100, "y": 2}), x=100)
    assert asked == ["Set x to 100 and y to 2."]


def test_an_interrupted_request_may_be_half_done():
    asked = []

    def ask(text):
        asked.append(text)
        if len(asked) == 2:
            raise KeyboardInterrupt

    rig = opened("xy", ask)
    move(rig, x=1, y=1)
    with pytest.raises(KeyboardInterrupt):
        move(rig, x=2)
    move(rig, x=1, y=1)
    assert asked[2:] == ["Set x to 1."]


def test_no_terminal():
    with pytest.raises(RigSetupError, match="no terminal"):
        opened("x", None)
