from pathlib import Path

import numpy as np
import pytest

from hrir import HrirWarning, Receiver, ResponseSet, make_points
from hrir.processing import steps
from hrir.processing.reference.free_field import FreeField
from hrir.simulation.heads import OpenArray, SphereHead
from tests.support import campaigns

RATE = 48000
EARS = (Receiver("left", (0, 0.09, 0)), Receiver("right", (0, -0.09, 0)))
CENTRE = (Receiver("left", (0, 0, 0)), Receiver("right", (0, 0, 0)))


def sphere(sources, flight=True):
    head = SphereHead([ear.position_m for ear in EARS], RATE, 343.2)
    heard = [np.pad(head.responses(source), ((0, 0), (0, 960))) for source in sources]
    starts = [0 if flight else round(source[2] / 343.2 * RATE) - 60 for source in sources]
    responses = np.array([h[:, at : at + 960] for h, at in zip(heard, starts, strict=True)], "f4")
    return ResponseSet(responses, RATE, make_points(sources), EARS)


@pytest.mark.parametrize(("far_m", "flight"), [(1.41, True), (2.5, True), (2.5, False)])
def test_the_window_removes_flight_time_by_geometry(far_m, flight):
    data = sphere([(90, 0, 1.4), (0, 0, 1.4), (0, 90, far_m)], flight)
    short, facts = steps.window(data, 0.005, None, None, keep_start=False)
    near_s, far_s = facts["removed_s_by_distance_m"].values()
    assert far_s - near_s == pytest.approx(flight * (far_m - 1.4) / 343.2, abs=0.5 / RATE)
    ahead, above = np.abs(short.responses[1:][:, 0]).argmax(axis=-1)
    assert abs(ahead - above) <= 1


@pytest.mark.slow
def test_the_microphones_are_removed_only_once(hrir, tmp_path):
    hrir("measure", campaigns.write(tmp_path), "-o", "a.h5", "--simulate")
    hrir("init", "reference", "--like", "campaign.toml")
    hrir("measure", "reference.toml", "-o", "free.h5", "--simulate")
    Path("mic.txt").write_text("20 0\n1000 1\n20000 3\n")
    ways = {"c": ("--calibration", "mic.txt"), "r": ("--reference", "free.h5")}
    for name, step in (ways | {"d": ("--diffuse-field",)}).items():
        hrir("process", "a.h5", *step, "--name", name)
        hrir("process", "a.h5", "--from", name, "--gain", 1, "--name", name * 2)
        for again in ways.values():
            assert "twice" in hrir("process", "a.h5", "--from", name * 2, *again, code=2).err


def test_a_turned_reference_has_its_microphones_where_the_turn_puts_them():
    """Turned to the left, the left microphone is behind and the right one ahead."""
    heard = OpenArray([(-0.09, 0, 0), (0.09, 0, 0)], RATE).responses((0, 0, 1.4))
    points = make_points([(-90, 0, 1.4)], yaw_deg=90)
    reference = ResponseSet(heard[None].astype("f4"), RATE, points, EARS, "reference")
    free = FreeField.serving(sphere([(0, 0, 1.4)]), reference, "full", 343)
    assert free.paths_m[0] == pytest.approx([1.49, 1.31])


def test_the_diffuse_field_weighs_each_direction_by_its_area():
    """Forty directions crowd the top, which has a sixth of the sphere however many there are."""
    faces = [(0, 0, 1), (90, 0, 1), (180, 0, 1), (270, 0, 1), (0, -90, 1)]
    crowd = [(azimuth, 89, 1) for azimuth in range(0, 360, 9)]
    responses = np.zeros((45, 2, 64), "f4")
    responses[:5, :, 0], responses[5:, :, 0] = 1, 4
    data = ResponseSet(responses, RATE, make_points(faces + crowd), EARS)
    equalised, _ = steps.diffuse_field(data, (150, 20000))
    assert equalised.responses[0][0, 0] == pytest.approx(np.sqrt(6 / (5 + 16)), rel=0.02)


def free_field(distances_m, receivers=CENTRE, gains=(1, 1), late=(0, 0)):
    responses = np.zeros((len(distances_m), 2, 960), "f4")
    for row, distance_m in enumerate(distances_m):
        responses[row, (0, 1), round(distance_m / 343 * RATE) + np.array(late)] = gains
    points = make_points([(0, 0, distance_m) for distance_m in distances_m])
    return ResponseSet(responses, RATE, points, receivers, "reference")


def test_a_references_microphones_are_matched_by_name():
    reference = free_field([1.4], CENTRE[::-1], gains=(0.5, 1))
    free = FreeField.serving(sphere([(0, 0, 1.4)]), reference, "full", 343)
    assert free.responses[0].max(axis=-1).tolist() == [1, 0.5]


def test_each_position_gets_the_nearest_reference():
    data = sphere([(0, 0, 1.3), (0, 0, 0.6)])
    assert FreeField.serving(data, free_field([0.5, 1.4]), "full", 343).partners.tolist() == [1, 0]


def test_a_misplaced_reference_microphone_is_named():
    with pytest.warns(HrirWarning, match="104 µs further apart"):
        FreeField.serving(sphere([(0, 0, 1.4)]), free_field([1.4], late=(0, 5)), "full", 343)


def test_minimum_phase_twice_keeps_the_delays():
    once = steps.to_minimum_phase(sphere([(60, 0, 1.4)]))[0]
    assert steps.to_minimum_phase(once)[0].delays_s == pytest.approx(once.delays_s, abs=3e-5)
