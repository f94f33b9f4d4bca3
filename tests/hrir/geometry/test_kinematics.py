import numpy as np
import pyfar
import pytest
from scipy.spatial.transform import Rotation

from hrir.errors import InputError
from hrir.geometry.frames import canonical, to_cartesian, to_spherical
from hrir.geometry.kinematics import Geometry, solve_sources


def random_sources(seed, count=200):
    return np.random.default_rng(seed).uniform([-720, -90, 0.5], [720, 90, 2], (count, 3))


def test_frame_is_pyfars():
    sources = random_sources(0)
    theirs = pyfar.Coordinates.from_spherical_elevation(*np.radians(sources.T[:2]), sources[:, 2])
    np.testing.assert_allclose(to_cartesian(sources), theirs.cartesian, atol=1e-12)
    np.testing.assert_allclose(to_spherical(theirs.cartesian), canonical(sources), atol=1e-7)


def test_each_position_has_one_spelling():
    spelt = canonical([[360, 0, 1], [-90, 10, 1], [45, 90, 1], [30, 120, 1], [5, 270, 1]])
    assert spelt.tolist() == [[0, 0, 1], [270, 10, 1], [0, 90, 1], [210, 60, 1], [0, -90, 1]]


def test_a_head_turned_right_has_the_speaker_on_its_left():
    table = Geometry(((0, 0, 1),), {"listener_yaw": (-180, 180)})
    assert solve_sources(table, np.array([[90.0, 0, 1]])) == [(0, {"listener_yaw": -90})]


@pytest.mark.parametrize(
    "limits",
    [
        {"listener_yaw": (-180, 180), "speaker_elevation": (-100, 80)},
        {"listener_yaw": (0, 360), "speaker_elevation": (-100, 80)},
        {"listener_yaw": (-90, 90), "speaker_elevation": (-100, 260)},
        {
            "listener_yaw": (-60, 60),
            "speaker_azimuth": (-120, 120),
            "speaker_elevation": (-100, 80),
        },
        {"speaker_azimuth": (-400, 0), "speaker_elevation": (-100, 80)},
    ],
)
def test_solutions_put_the_speaker_where_it_is_wanted(limits):
    limits = limits | {"speaker_distance": (-0.5, 1)}
    sources = canonical(random_sources(1))
    solutions = solve_sources(Geometry(((20, 10, 1),), limits), sources)
    for source, (_, values) in zip(sources, solutions, strict=True):
        assert all(limits[m][0] <= value <= limits[m][1] for m, value in values.items())
        arm = [20 + values.get("speaker_azimuth", 0), -10 - values["speaker_elevation"]]
        speaker = Rotation.from_euler("ZY", arm, degrees=True).apply(
            [1 + values["speaker_distance"], 0, 0]
        )
        head = Rotation.from_euler("Z", values.get("listener_yaw", 0), degrees=True)
        np.testing.assert_allclose(head.inv().apply(speaker), to_cartesian(source), atol=1e-7)


def test_an_arc_says_what_it_can_reach():
    arc = Geometry(((0, -30, 1.2), (0, 0, 1.2), (0, 30, 1.2)), {"listener_yaw": (-180, 180)})
    with pytest.raises(
        InputError, match=r"elevation 15 deg.*every azimuth at elevations -30, 0, 30"
    ):
        solve_sources(arc, np.array([[0, 0, 1.2], [10, 15, 1.2]]))
