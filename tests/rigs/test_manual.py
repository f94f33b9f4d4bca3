import pytest

from hrir import load_set
from rigs.drivers.manual import DRIVER
from rigs.protocols import Context, RigSetupError
from tests.support import campaigns

UNITS = {"x": "m", "y": "cm"}


def opened(channels, ask, **more):
    return DRIVER.open(DRIVER.settings(), Context(tuple(channels), ask=ask, units=UNITS, **more))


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
        "Set x to 0 m, y to 0 cm and z to 0 on its scale.",
        "Set x to 1.25 m and y to 0.5 cm.",
        "Set z to 0.3 on its scale.",
    ]
    assert DRIVER.attended and rig.origin == "kept"


def test_a_resumed_run_confirms_its_place():
    asked = []
    move(opened("xy", asked.append, last={"x": 100, "y": 2}), x=100)
    assert asked == ["Set x to 100 m and y to 2 cm."]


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
    assert asked[2:] == ["Set x to 1 m."]


def test_no_terminal():
    with pytest.raises(RigSetupError, match="no terminal"):
        opened("x", None)


@pytest.mark.slow
def test_a_rehearsal_shows_every_request_and_the_head_turns(hrir, tmp_path):
    path = campaigns.write(
        tmp_path, controller={"table": {"driver": "manual"}}, grid={"azimuth_deg": [90, 270]}
    )
    shown = hrir("measure", path, "-o", "a.h5", "--simulate").err
    assert "Set X to 90 deg." in shown and "Set X to -90 deg." in shown
    data = load_set("a.h5")
    louder = (data.to_array() ** 2).sum(axis=-1).argmax(axis=1)
    assert dict(zip(data.points["azimuth_deg"], louder, strict=True)) == {90: 0, 270: 1}


@pytest.mark.parametrize(
    ("scale", "said"),
    [(1, "0.5 m"), (-100, "-50 cm"), (39.37, "19.685 inches"), (7, "3.5 on its scale")],
)
def test_the_unit_follows_the_scale(hrir, tmp_path, scale, said):
    axis = campaigns.TABLE | {"moves": "listener_x", "limits": [0, 1], "scale": scale}
    path = campaigns.write(
        tmp_path,
        kind="room",
        controller={"table": {"driver": "manual"}},
        axis=[axis],
        grid={"azimuth_deg": None, "x_m": 0.5},
    )
    assert f"Set X to {said}." in hrir("jog", path, "--to", 0.5, "--simulate").err
