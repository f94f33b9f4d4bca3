"""The ``[room]`` table: what it refuses, and how it reaches a file and changes there."""

import json
from itertools import product

import numpy as np
import pytest

from hrir import InputError, label, load_set
from hrir.campaign.reference import reference_text
from hrir.sets.room import room_of
from tests.support import campaigns, walled

EIGHT = [list(corner) for corner in product(*zip(*walled.CORNERS_M, strict=True))]
LARGER_M = [[-2.0, -1.6, -0.3], [4.0, 2.0, 2.0]]
MEASURE = ("measure", "campaign.toml", "-o", "a.h5", "--simulate")


def test_corners_may_be_any_opposite_two_or_all_eight():
    shuffled = np.random.default_rng(0).permutation(EIGHT).tolist()
    for corners in (shuffled, *([EIGHT[n], EIGHT[7 - n]] for n in range(8))):
        room = walled.plan(room={"corners_m": corners}).campaign.room.known
        assert room.corners_m.tolist() == walled.CORNERS_M
        assert room.volume_m3 == pytest.approx(walled.VOLUME_M3)


@pytest.mark.parametrize(
    ("room", "words"),
    [
        ({"corners_m": EIGHT[:4]}, "two opposite corners"),
        ({"corners_m": []}, "two opposite corners"),
        ({"corners_m": [[0, 0, 0], [5, 4, 0]]}, "0 m long in z"),
        ({"corners_m": [[0, 0, 0], [5200, 3900, 2800]]}, "5200 m long in x.* to 1000 m"),
        ({"corners_m": [*EIGHT[:7], [4, 2, 1]]}, "not those of a box"),
        ({"corners_m": [*EIGHT[:7], EIGHT[0]]}, "not those of a box"),
        ({"corners_m": walled.CORNERS_M, "volume_m3": 60}, "is 60.* only 56.78 m³"),
        ({"volume_m3": 0}, "more than 0"),
        ("Studio 3", r"under \[metadata\]"),
    ],
)
def test_an_impossible_room_is_refused(room, words):
    with pytest.raises(InputError, match=words):
        walled.plan(room=room)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"grid": {"x_m": [0, 4.5]}}, r"pose .*\(4.5, 0, 0\), 0.3 m beyond the wall at x = 4.2"),
        ({"grid": {"x_m": 4.15}}, r"'front' is at \(4.25, 0, 0\), 0.05 m beyond"),
        ({"grid": {"x_m": -0.95, "yaw_deg": [0, 90]}}, r"yaw 90, the microphone 'left' .* x = -1"),
        ({"room": {"corners_m": [[-1, -2, -1], [4, 2, 0.5]]}}, "Speaker 2 .*ceiling at z = 0.5"),
    ],
)
def test_a_place_beyond_the_walls_is_refused(changes, words):
    with pytest.raises(InputError, match=f"{words}.*Correct that place, or room.corners_m"):
        walled.plan(**changes)


def test_a_microphone_may_lie_on_a_wall():
    assert len(walled.plan(grid={"x_m": [4.1, -0.9], "yaw_deg": [0, 180]}).points) == 8


def test_a_heads_reference_shares_its_room():
    assert "volume_m3 = 50" in reference_text(campaigns.plan(room={"volume_m3": 50}).campaign)


@pytest.mark.slow
def test_a_room_is_added_and_corrected_between_runs(hrir, tmp_path):
    named = {"metadata": {"room": "Studio 3"}}
    walled.write(tmp_path, room=None, **named)
    hrir(*MEASURE)
    assert room_of(load_set("a.h5")) is None

    room = {"corners_m": walled.CORNERS_M, "volume_m3": 50}
    walled.write(tmp_path, room=room, grid={"x_m": [0, 1, 2]}, **named)
    words = "5.2 × 3.9 × 2.8 m from (-1, -1.5, -1.2) to (4.2, 2.4, 1.6), 50 m³"
    assert words in hrir("plan", "campaign.toml").out
    hrir(*MEASURE)
    assert words in hrir("info", "a.h5").out

    # The floor comes so near that a control take would notice, in this run and in the next.
    for places_m in ([0, 1, 2, 3], [0, 1, 2, 3, -0.5]):
        walled.write(tmp_path, room={"corners_m": LARGER_M}, grid={"x_m": places_m}, **named)
        hrir(*MEASURE)
    facts = json.loads(hrir("info", "a.h5", "--json").out)
    assert facts["room"] == {"corners_m": LARGER_M, "volume_m3": pytest.approx(6 * 3.6 * 2.3)}
    assert (facts["measured"], facts["complete"]) == (10, True)
    assert facts["metadata"]["room"] == "Studio 3"


@pytest.mark.slow
def test_a_finished_file_is_given_its_room(hrir, tmp_path):
    walled.write(tmp_path, room=None)
    hrir(*MEASURE)
    hrir("label", "a.h5", "room_corners_m=[4.2, −1.5, 1.6], [-1, 2.4, -1.2]", "room_volume_m3=50")
    hrir(*MEASURE)
    room = room_of(load_set("a.h5"))
    assert (room.corners_m.tolist(), room.volume_m3) == (walled.CORNERS_M, 50)

    for change, words in (
        ("room_corners_m=[[0, -2, -2], [3, 3, 3]]", "Speaker 1 is at (3.5, 0.5, 0.3), 0.5 m"),
        ("room_corners_m=5 x 4 x 3", "two opposite corners"),
        ("room_volume_m3=80", "holds only 56.78"),
        ("room_volume_m3=large", "cubic metres"),
    ):
        assert words in hrir("label", "a.h5", change, code=2).err
    label("a.h5", {"room_corners_m": np.array(LARGER_M)}, ["room_volume_m3"])
    assert room_of(load_set("a.h5")).corners_m.tolist() == LARGER_M

    walled.write(tmp_path, room={"volume_m3": 70})
    hrir(*MEASURE)
    assert room_of(load_set("a.h5")).plain() == {"corners_m": None, "volume_m3": 70}
