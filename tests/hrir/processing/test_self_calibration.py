"""Places from the sound, in rooms that pyroomacoustics simulates."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import hrir as api
from hrir.diagnosis.examination import examine
from hrir.geometry.frames import describe
from hrir.sets.microphone_positions import microphones_m
from tests.support import campaigns
from tests.support.shoebox import ARRAY_M, SPEAKERS_M, as_given, heard, places

STANDS_M = np.array([(x, y, 1.2) for x in (2, 3, 4) for y in (1.6, 2.4, 3.2)])
TRUE_M = places(STANDS_M)


@pytest.fixture(scope="module")
def responses():
    return heard(TRUE_M, speed=346)


def off_by(size_m, count, seed=0):
    directions = np.random.default_rng(seed).normal(size=(count, 3))
    return size_m * directions / np.linalg.norm(directions, axis=1, keepdims=True)


def stored(tmp_path, data):
    with warnings.catch_warnings(action="ignore"):
        api.export_sofa(data, tmp_path / "a.sofa")
        api.import_sofa(tmp_path / "a.sofa", tmp_path / "a.h5")
    return tmp_path / "a.h5"


def refined(tmp_path, data):
    path = stored(tmp_path, data)
    return api.load_set(path, api.process(path, api.Recipe(places=True)))


def errors_m(data, true_m=TRUE_M):
    return np.linalg.norm(microphones_m(data)[::4] - true_m, axis=-1)


def kinds(data):
    return [each.kind for each in examine(data)]


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "yaw"), [(48000, 0), (16000, 60)])
def test_places_that_are_5_cm_wrong_come_within_5_mm(tmp_path, rate, yaw):
    true_m = places(STANDS_M, yaw_deg=yaw)
    array_m = ARRAY_M + off_by(0.01, 4)
    stands_m = STANDS_M + off_by(0.05, 9)
    given = as_given(
        heard(true_m, rate=rate, speed=346), stands_m, SPEAKERS_M[:4], array_m, rate, yaw
    )
    data = refined(tmp_path, given)
    assert errors_m(given, true_m).min() > 0.04 and errors_m(data, true_m).max() < 0.005
    assert (np.abs(microphones_m(data)[::4] - true_m) < 4 * data.uncertainty_m[::4]).all()
    assert data.uncertainty_m.max() < 0.005 and data.findings == ()
    assert api.flatten(data).speed_of_sound_m_s == pytest.approx(346, abs=0.3)
    np.testing.assert_array_equal(data.to_array(), given.to_array())


@pytest.mark.slow
def test_the_places_survive_an_export(tmp_path, responses):
    data = refined(tmp_path, as_given(responses, STANDS_M + off_by(0.05, 9)))
    api.export_sofa(data, tmp_path / "b.sofa")
    again = microphones_m(api.load_set(tmp_path / "b.sofa"))
    apart_m = np.linalg.norm(again.reshape(-1, 1, 3) - TRUE_M.reshape(-1, 3), axis=-1)
    assert apart_m.min(axis=1).max() < 0.005


@pytest.mark.slow
def test_speakers_that_are_off_too_show_in_the_uncertainty(tmp_path, responses):
    speakers_m = SPEAKERS_M[:4] + off_by(0.05, 4, 1)
    data = refined(tmp_path, as_given(responses, STANDS_M + off_by(0.05, 9), speakers_m))
    assert (np.abs(microphones_m(data)[::4] - TRUE_M) < 4 * data.uncertainty_m[::4]).all()
    assert data.uncertainty_m.min() > 0.003


@pytest.mark.slow
def test_speakers_at_the_microphones_height_tell_no_height(tmp_path):
    level_m = SPEAKERS_M[:4] * (1, 1, 0) + (0, 0, 1.2)
    given = as_given(heard(TRUE_M, level_m), STANDS_M + off_by(0.05, 9), level_m)
    with pytest.warns(api.HrirWarning, match="z is poorly constrained"):
        data = refined(tmp_path, given)
    wrong_m = np.abs(microphones_m(data)[::4] - TRUE_M)
    assert wrong_m[..., :2].max() < 0.005 and (wrong_m < 5 * data.uncertainty_m[::4]).all()


@pytest.mark.slow
def test_a_place_with_a_hidden_speaker_stays_as_given(tmp_path, responses):
    late = responses.copy()
    late[16, 2] = np.roll(late[16, 2], 20)
    given = as_given(late, STANDS_M + off_by(0.03, 9))
    with pytest.warns(api.HrirWarning, match="agree on 1 of 36 places, such as microphone 3"):
        data = refined(tmp_path, given)
    assert np.isnan(data.uncertainty_m[16:20, 2]).all() and (errors_m(data) > 0.005).sum() == 1
    np.testing.assert_allclose(microphones_m(data)[16, 2], microphones_m(given)[16, 2], atol=1e-8)


@pytest.mark.slow
def test_a_detour_that_the_other_paths_cannot_see_shows_in_the_uncertainty(tmp_path, responses):
    late = responses.copy()
    late[5, 2] = np.roll(late[5, 2], 20)
    with pytest.warns(api.HrirWarning, match="1 of 36 places, such as microphone 3"):
        data = refined(tmp_path, as_given(late, STANDS_M + off_by(0.03, 9)))
    assert 0.1 < errors_m(data)[1, 2] < 3 * np.linalg.norm(data.uncertainty_m[5, 2])


@pytest.mark.slow
@pytest.mark.parametrize("order", [[0, 2, 1, 3], [1, 3, 2, 0]])
def test_swapped_channels_are_a_doubt_that_the_step_mends(tmp_path, responses, order):
    given = as_given(responses[:, order], STANDS_M + off_by(0.03, 9))
    for data in (given, given.select(speaker=2)):
        (found,) = examine(data)
        assert (found.kind, found.severity) == ("swapped channels", "doubt")
        assert f"2 at {order[1] + 1}'s place" in found.message
    with warnings.catch_warnings(action="ignore"):
        data = refined(tmp_path, given)
    assert errors_m(data, TRUE_M[:, order]).max() < 0.005
    assert [each for each in data.findings if each.severity == "doubt"] == []


@pytest.mark.parametrize(("by_m", "kind"), [(0.12, "misplaced stand"), (0.5, "arrival")])
def test_a_misplaced_stand_is_named(responses, by_m, kind):
    stands_m = STANDS_M + off_by(0.015, 9)
    stands_m[4, 0] += by_m
    (found,) = examine(as_given(responses, stands_m))
    assert found.kind == kind and "--places" in found.message
    assert {each["x_m"] for each in found.positions} == {stands_m[4, 0]}


def test_a_wrong_entry_for_one_microphone_is_named(responses):
    (found,) = examine(as_given(responses, STANDS_M, array_m=ARRAY_M * [[1], [1], [3], [1]]))
    assert found.kind == "misplaced microphone" and found.message.startswith("Microphone 3:")


@pytest.mark.parametrize("seed", range(10))
def test_a_tape_measures_errors_are_no_finding(responses, seed):
    array_m = ARRAY_M + off_by(0.02, 4, seed)
    data = as_given(responses, STANDS_M + off_by(0.03, 9, seed), array_m=array_m)
    assert kinds(data) == kinds(data.select(speaker=1)) == kinds(data.subset([0])) == []


def test_fewer_speakers_check_the_distances(hrir, tmp_path, responses):
    stands_m = STANDS_M.copy()
    stands_m[2] += (
        0.04 * (STANDS_M[2] - SPEAKERS_M[0]) / np.linalg.norm(STANDS_M[2] - SPEAKERS_M[0])
    )
    given = as_given(responses, stands_m).select(speaker=[1, 2, 3])
    path = stored(tmp_path, given)
    assert "nothing was moved" in hrir("process", path, "--places").out
    data = api.load_set(path)
    assert data.recipe["steps"]["places"]["worst_distance_error_m"] == pytest.approx(
        0.04, abs=0.006
    )
    np.testing.assert_allclose(microphones_m(data), microphones_m(given), atol=1e-8)


def test_sets_without_flight_times_are_refused(tmp_path, responses):
    firsts = np.abs(responses).max(axis=1).argmax(axis=-1)
    cut = np.stack([np.roll(each, 60 - at, -1) for each, at in zip(responses, firsts, strict=True)])
    with pytest.raises(api.InputError, match=r"no flight times|fit no places"):
        refined(tmp_path, as_given(cut, STANDS_M))


def test_a_head_is_refused(tmp_path, responses):
    with pytest.raises(api.InputError, match="bare microphones"):
        refined(
            tmp_path, replace(as_given(responses, STANDS_M).with_receivers([1, 3]), kind="brir")
        )


@pytest.mark.slow
@pytest.mark.parametrize("loopback", [True, False])
def test_a_campaign_in_the_ordinary_lab(tmp_path, loopback):
    def plan(scale):
        return campaigns.plan(
            kind="room",
            audio={"loopback": {"output": 5, "input": 5} if loopback else None},
            microphone=[{"input": n + 1, "position_m": list(at)} for n, at in enumerate(ARRAY_M)],
            speaker=[
                {"output": n + 1, "position_m": list(at - STANDS_M[1])}
                for n, at in enumerate(SPEAKERS_M[:4])
            ],
            response={"length_s": 0.03},
            axis=[campaigns.TABLE | {"moves": "listener_x", "limits": [0, 2], "scale": scale}],
            grid={"azimuth_deg": None, "x_m": [0, 0.7, 1.4] if loopback else [0]},
            simulation={"conditions": "ordinary"},
        )

    told, true = plan(100), plan(96)
    api.measure(told, tmp_path / "a.h5", lab=api.VirtualLab(true))
    if not loopback:
        with pytest.raises(api.InputError, match="no loopback"):
            api.process(tmp_path / "a.h5", api.Recipe(places=True))
        return
    api.process(tmp_path / "a.h5", api.Recipe(places=True))
    given, found = (api.load_set(tmp_path / "a.h5", name) for name in ("measured", None))
    true_m = microphones_m(given) + np.outer(given.points["x_m"] * 4 / 96, (1, 0, 0))[:, None]
    wrong_m = microphones_m(found) - true_m
    # Each of this lab's speakers has its own delay, which looks like a shift of the whole grid.
    assert np.linalg.norm(wrong_m - wrong_m.mean(axis=(0, 1)), axis=-1).max() < 0.005
    assert (np.abs(wrong_m) < 4 * found.uncertainty_m).all()


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "y"), [({"mirror": True}, -1), ({"rotate_deg": 20}, 1)])
def test_places_are_found_after_the_corrections(tmp_path, responses, keys, y):
    path = stored(tmp_path, as_given(responses, STANDS_M + off_by(0.03, 9)))
    with warnings.catch_warnings(action="ignore"):
        api.process(path, api.Recipe(name="both", places=True, **keys))
    assert errors_m(api.load_set(path, "both"), TRUE_M * (1, y, 1)).max() < 0.005
    with pytest.raises(api.InputError, match="Add --places"):
        api.process(path, api.Recipe(source="both", **keys))


@pytest.mark.slow
def test_a_later_step_keeps_the_speed_that_was_found(tmp_path, responses):
    refined(tmp_path, as_given(responses, STANDS_M))
    api.process(tmp_path / "a.h5", api.Recipe(source="processed", gain_db=-3))
    flat = api.flatten(api.load_set(tmp_path / "a.h5"))
    assert flat.speed_of_sound_m_s == pytest.approx(346, abs=0.3)


def test_a_place_just_below_zero_is_told_without_a_sign():
    (point,) = api.make_points([(0, -1e-5, 2)], listener_m=(-1e-5, 1, 0))
    assert "-0" not in describe(point, "room") + describe(point, "hrir")
