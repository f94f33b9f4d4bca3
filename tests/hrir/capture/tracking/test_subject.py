"""A tracked subject, who strays, twitches, vanishes or is tracked with a wrong sign."""

import numpy as np
import pytest

import hrir as api
from hrir.capture.tracking.guidance import HIGH_HZ, LOW_HZ
from hrir.geometry.orientation import seen_from, since_zero
from tests.support import campaigns, turning
from tests.support.turning import errors_db

GRID = {"azimuth_deg": {"start": 0, "stop": 330, "step": 30}}
TABLE = campaigns.TABLE | {"settle_s": 0.2, "speed_per_s": 60}
SWIVEL = {"controller": {"table": {"driver": "manual", "port": None}}}


def keys(tracker=None, **changes):
    return {
        "tracker": {"driver": "opentrack"} | (tracker or {}),
        "grid": GRID,
        "axis": [TABLE],
    } | changes


def run(tmp_path, offset=None, silent=None, sees=None, control=None, **changes):
    """`sees` is the tracker's table in truth, where the campaign has another."""
    plan, notes = campaigns.plan(**keys(**changes)), []
    lab = api.VirtualLab(
        plan if sees is None else campaigns.plan(**keys(**changes | {"tracker": sees}))
    )
    if offset:
        lab.subject.offset = offset
    if silent:
        lab.subject.silent = silent

    def listener(event):
        notes.append(getattr(event, "text", ""))

    summary = api.measure(
        plan, tmp_path / "a.h5", lab=lab, listener=listener, force=True, control=control
    )
    return lab, summary, " ".join(notes)


def between(first_s, last_s, offset):
    return lambda time_s: offset if first_s < time_s < last_s else (0, 0, 0)


def matrix(yaw, pitch, roll):
    """By hand: columns are the nose, the left ear and the crown."""
    (cy, cp, cr), (sy, sp, sr) = (f(np.radians([yaw, pitch, roll])) for f in (np.cos, np.sin))
    nose, level_left = np.array([cy * cp, sy * cp, sp]), np.array([-sy, cy, 0])
    left = cr * level_left + sr * np.cross(nose, level_left)
    return np.column_stack([nose, left, np.cross(nose, left)])


@pytest.mark.parametrize("seed", range(10))
def test_poses_are_counted_from_a_crooked_sensor_in_a_turned_frame(seed):
    random = np.random.default_rng(seed)
    zero, head = random.uniform(-1, 1, (2, 3)) * [180, 30, 30]
    sensor = matrix(zero[0], 0, 0) @ matrix(*head) @ matrix(0, *zero[1:])
    read = np.degrees(
        [
            np.arctan2(sensor[1, 0], sensor[0, 0]),
            np.arcsin(sensor[2, 0]),
            np.arctan2(*sensor[2, 1:]),
        ]
    )
    np.testing.assert_allclose(since_zero(read[None], zero)[0], head, atol=1e-6)


def test_a_head_that_looks_left_and_up_has_its_source_to_the_right_and_below():
    poses = np.array(
        [[5, 0, 0, *[np.nan] * 3], [0, 3, 0, 0, 0, 0], [0, 0, 4, 0, 0, 0], [0, 0, 0, 0, 0.1, 0]]
    )
    sources = np.array([[0, 0, 2], [0, 0, 2], [90, 0, 2], [0, 0, 2.0]])
    expected = [[355, 0, 2], [0, -3, 2], [90, -4, 2], [360 - 2.8624, 0, 2]]
    np.testing.assert_allclose(seen_from(sources, poses), expected, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("on_table", [False, True])
def test_a_still_subject_costs_no_time(tmp_path, on_table):
    lab, summary, notes = run(tmp_path, tracker={"on_table": on_table})
    plain = campaigns.plan(grid=GRID, axis=[TABLE])
    api.measure(plain, tmp_path / "b.h5", lab=(dummy := api.VirtualLab(plain)))
    assert summary.measured == 12 and "Repeating" not in notes
    assert lab.clock.now() < 1.03 * dummy.clock.now()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("offset", "words"),
    [
        (between(9, 13, (10, 0, 0)), "turn right"),
        (between(9, 13, (0, -6, 0)), "chin up"),
        (between(9, 13, (0, 0, 9)), "tilt your head left"),
        (lambda time_s: (2 * (8 < time_s < 14 and time_s % 0.45 < 0.1), 0, 0), "moved by 2.0"),
        (lambda time_s: (10 * np.exp(9 - time_s) * (time_s > 9), 0, 0), "turn right"),
    ],
)
def test_no_take_of_a_straying_head_is_kept(tmp_path, offset, words):
    lab, summary, notes = run(tmp_path, offset)
    assert summary.measured == 12 and words in notes
    with api.Store(summary.path) as store:
        assert np.abs(store.takes["head_pose"][:, :3]).max() < 0.15
    assert errors_db(lab, summary.path).max() < -35


@pytest.mark.slow
def test_a_swaying_subject_raises_no_doubt_and_gets_true_directions(hrir, tmp_path):
    def sway(time_s):
        return np.clip(time_s - 2, 0, 1) * 2.2 * np.sin(time_s * np.array([0.21, 0.13, 0.17]))

    lab, summary, _ = run(tmp_path, sway, grid={"azimuth_deg": GRID["azimuth_deg"] | {"step": 10}})
    assert summary.measured == 34 and {f.severity for f in summary.findings} <= {"note"}
    hrir("process", summary.path, "--tracked")
    planned, tracked = (api.load_set(summary.path, name) for name in ("measured", "processed"))
    errors = [
        np.median(
            [turning.error_db(ours, lab.head.responses(place), 48000) for ours, place in pairs]
        )
        for pairs in (
            zip(
                data.to_array(),
                np.array(data.points[["azimuth_deg", "elevation_deg", "distance_m"]].tolist()),
                strict=True,
            )
            for data in (planned, tracked)
        )
    ]
    assert errors[0] > -25 and errors[1] < -50


@pytest.mark.slow
def test_a_moved_ring_does_not_get_the_poses_of_other_takes(hrir, tmp_path):
    path = run(tmp_path, grid={"azimuth_deg": [0, 90, 180, 270]})[1].path
    for step in (["--mirror"], ["--rotate", "90"]):
        hrir("process", path, *step, "--name", "moved", "--force")
        assert "one command" in hrir("process", path, "--from", "moved", "--tracked", code=2).err


@pytest.mark.slow
@pytest.mark.parametrize("step", [["--tracked"], ["--grid", "equiangular:90"]])
def test_a_room_whose_speakers_share_no_pose_is_exported_whole(hrir, tmp_path, step):
    speakers = [
        {"output": n, "azimuth_deg": side, "distance_m": 2} for n, side in [(1, 30), (2, -30)]
    ]
    path = run(
        tmp_path,
        lambda time_s: np.clip(time_s - 2, 0, 1) * np.array([1.5, 2, -2]),
        kind="brir",
        speaker=speakers,
        grid={"azimuth_deg": None, "yaw_deg": [-30, 30]},
        response={"length_s": 0.15},
        simulation={"reverberation_s": 0.1},
    )[1].path
    hrir("process", path, *step)
    assert hrir("export", path, "-o", "a.sofa", "--json").json["convention"] == "SingleRoomSRIR"
    data = api.load_set("a.sofa")
    assert len(data) == len(api.load_set(path))
    if "--tracked" in step:
        assert data.points["pitch_deg"].max() == pytest.approx(2, abs=0.2)
        assert data.points["source_z_m"] == pytest.approx(0, abs=0.002)
        assert np.abs(data.points["source_y_m"]) == pytest.approx(1, abs=0.002)


@pytest.mark.slow
def test_an_untracked_set_has_no_measured_directions(hrir, tmp_path):
    hrir("measure", campaigns.write(tmp_path), "-o", "a.h5", "--simulate")
    assert "no tracker" in hrir("process", "a.h5", "--tracked", code=2).err


@pytest.mark.slow
def test_a_silent_tracker_pauses_the_run(tmp_path):
    control, states = api.Control(), set()

    def silent(time_s):
        if 12 < time_s < 19:
            states.add((control.state, control.guidance.state))
        return 9 < time_s < 20

    _, summary, notes = run(tmp_path, silent=silent, control=control)
    assert "is silent" in notes and "is back" in notes
    assert states == {("paused", "silent")} and summary.measured == 12
    with pytest.raises(api.HrirError, match="No pose has come"):
        run(tmp_path, silent=lambda _: True)


@pytest.mark.slow
def test_a_run_can_be_stopped_while_it_waits(tmp_path):
    control = api.Control()

    def away(time_s):
        if time_s > 30:
            control.stop()
        return 20 * (time_s > 10), 0, 0

    assert 0 < run(tmp_path, away, control=control)[1].missing < 12


@pytest.mark.slow
def test_tones_guide_the_subject_but_never_during_a_take(tmp_path, monkeypatch):
    played, play_record = [], api.VirtualLab.play_record

    def spy(lab, signals, frames):
        played.append(signals)
        return play_record(lab, signals, frames)

    monkeypatch.setattr(api.VirtualLab, "play_record", spy)
    for yaw_deg, hertz in ((10, HIGH_HZ), (-10, LOW_HZ)):
        played.clear()
        run(tmp_path, between(9, 13, (yaw_deg, 0, 0)), tracker={"guide_output": 6})
        tones = [signals for signals in played if 6 in signals]
        assert len(tones) > 3 and all(len(signals) == 1 for signals in tones)
        assert np.abs(np.fft.rfft(tones[0][6], 48000)).argmax() == pytest.approx(hertz, abs=5)
        assert np.abs(tones[0][6]).max() <= 10 ** (-38 / 20)


@pytest.mark.slow
def test_a_swivel_chair_needs_no_key_press(hrir, tmp_path):
    plan = campaigns.plan(**keys(**SWIVEL))
    lab = api.VirtualLab(plan)
    lab.ask = pytest.fail
    assert api.measure(plan, tmp_path / "a.h5", lab=lab).measured == 12
    assert errors_db(lab, tmp_path / "a.h5").max() < -65
    hrir("check", campaigns.write(tmp_path, **keys(**SWIVEL)), "--simulate")
    with pytest.raises(api.InputError, match="cannot see it turn"):
        campaigns.plan(**keys({"on_table": True}, **SWIVEL))


WRONG = [
    ({"invert": ["yaw"]}, {}, "turned the other way", '"yaw" has the wrong sign'),
    ({}, {"on_table": True}, "rides on the table", "rides on the table"),
    ({"on_table": True}, {}, "fixed in the room", "fixed in the room"),
    ({"invert": ["pitch"]}, {}, None, '"pitch" has the wrong sign'),
]


@pytest.mark.slow
@pytest.mark.parametrize(("told", "true", "in_run", "in_check"), WRONG)
def test_a_tracker_that_disagrees_is_caught(tmp_path, told, true, in_run, in_check):
    lab = api.VirtualLab(campaigns.plan(**keys(true)))
    assert in_check in " ".join(api.check(campaigns.plan(**keys(told)), lab=lab).problems)
    if in_run:
        with pytest.raises(api.HrirError, match=in_run):
            run(tmp_path, tracker=told, sees=true)


@pytest.mark.slow
def test_a_subject_who_strays_in_a_continuous_turn_costs_a_sector(tmp_path):
    plan = turning.plan(step=5, tracker={"driver": "opentrack"})
    lab = api.VirtualLab(plan)
    lab.subject.offset = between(24, 26, (10, 0, 0))
    assert api.measure(plan, tmp_path / "a.h5", lab=lab).measured == 72
    assert 0 < turning.turned(tmp_path / "a.h5")[1] < 180
    assert errors_db(lab, tmp_path / "a.h5").max() < -45


@pytest.mark.slow
def test_the_operator_can_have_a_position_measured_again(tmp_path):
    plan, control, saved = campaigns.plan(), api.Control(), []

    def listener(event):
        if isinstance(event, api.Saved) and not saved.append(event) and len(saved) in (2, 5):
            control.repeat(plan.steps()[0].rows[0])

    summary = api.measure(
        plan, tmp_path / "a.h5", lab=api.VirtualLab(plan), control=control, listener=listener
    )
    assert summary.measured == 4
    assert [event.position for event in saved].count(saved[0].position) == 3
