import pytest

from hrir.errors import InputError
from tests.support import campaigns
from tests.support.campaigns import TABLE

ARM = TABLE | {"channel": "Y", "moves": "speaker_elevation", "limits": [-40, 90]}


def test_a_pole_is_measured_once_and_360_is_0():
    grid = {"azimuth_deg": {"start": 0, "stop": 360, "step": 90}, "elevation_deg": [0, 90]}
    points = campaigns.plan(axis=[TABLE, ARM], grid=grid).points
    assert points[["azimuth_deg", "elevation_deg"]].tolist() == [
        (0, 0),
        (90, 0),
        (180, 0),
        (270, 0),
        (0, 90),
    ]


def test_a_range_keeps_its_end_despite_rounding():
    grid = {"azimuth_deg": {"start": 0, "stop": 0.3, "step": 0.1}}
    assert campaigns.plan(grid=grid).points["azimuth_deg"].tolist() == [0, 0.1, 0.2, 0.3]


def test_the_left_ear_is_first_however_it_is_listed():
    ears = [{"input": 1, "position_m": [0, -0.08, 0]}, {"input": 2, "position_m": [0, 0.08, 0]}]
    assert campaigns.plan(microphone=ears).inputs == [2, 1, 3]
    named = [{"input": 1, "name": "Right ear"}, {"input": 2, "name": "Left ear"}]
    assert campaigns.plan(microphone=named).inputs == [2, 1, 3]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sweep": {"level_dbfs": 3}}, "sweep.level_dbfs = 3"),
        ({"sweep": {"length_s": 3}}, "belongs in another table"),
        ({"titel": "x"}, "Did you mean title"),
        ({"controller": {"table": {"driver": "grbl", "prot": "x"}}}, "controller.table.prot"),
        ({"controller": {"table": {"driver": "gerbil"}}}, "grbl"),
        ({"controller": None}, r"Add \[controller.table\]"),
        ({"microphone": [{"input": 0}]}, r"microphone\[1\].input = 0"),
        ({"microphone": [{"input": 3}]}, "Input 3 is used twice"),
        (
            {"microphone": [{"input": 1, "name": "left", "position_m": [0, -1, 0]}, {"input": 2}]},
            "positive y",
        ),
        ({"speaker": [{"output": 1}]}, "distance_m"),
        ({"axis": [TABLE | {"scale": 0}]}, "scale is 0"),
        ({"axis": [TABLE | {"limits": [-45, 45]}]}, "azimuth 90 deg.*-45 to 45"),
        ({"grid": {"azimuth_deg": {"start": 0, "stop": 10, "step": 0}}}, "never gets"),
        ({"grid": {"azimuth_deg": {"start": 0, "stop": 10}}}, "grid.azimuth_deg.step is missing"),
        ({"grid": {"distance_m": 2}}, "distances 1.4 m"),
        ({"response": {"length_s": 0.003}}, "takes 0.0043"),
    ],
)
def test_faults_are_named(changes, words):
    with pytest.raises(InputError, match=words):
        campaigns.plan(**changes)


def test_an_axis_key_under_a_controller_is_sent_to_the_axis():
    table = {"driver": "grbl", "port": "COM3", "tolerance": 0.1}
    campaigns.plan(controller={"table": table})
    with pytest.raises(InputError, match=r"controller\.table\.scale .* under \[\[axis\]\]"):
        campaigns.plan(controller={"table": table | {"scale": -1}})


def test_ears_on_the_x_axis_are_refused():
    ears = [{"input": 1, "position_m": [0.09, 0, 0]}, {"input": 2, "position_m": [-0.09, 0, 0]}]
    with pytest.raises(InputError, match="not side by side"):
        campaigns.plan(microphone=ears)
