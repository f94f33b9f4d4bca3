"""Trackers that freeze, are coarse or send the inverse rotation, and a stop that meets a wait."""

import re
import struct
import tomllib
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hrir as api
from hrir.campaign.model import Tracker
from hrir.capture.control import Stopped
from hrir.capture.preflight.full import open_devices
from hrir.capture.preflight.tracker_signs import check_tracker
from hrir.capture.tracking.pose_buffer import PoseBuffer
from hrir.capture.tracking.subject import tracking
from rigs.common.tracking import Inbox
from rigs.drivers import opentrack
from rigs.drivers.osc import OscParser
from rigs.protocols import Pose
from tests.hrir.capture.tracking.test_subject import between, keys
from tests.rigs.test_trackers import message
from tests.support import campaigns, turning
from tests.support.turning import errors_db


class Wire:
    """A tracker of the poses that `send` gives at each tick of a lab's clock."""

    source = "the test"

    def __init__(self, clock, send):
        inbox = Inbox(clock)
        self.poses, self.close = inbox.poses, lambda: None
        clock.tracker = lambda: [inbox.add(pose) for pose in send(clock.now())]


def head(lab):
    posed = lab.subject.posed(lab.standing(), lab.clock.now())
    return np.array([posed[f"listener_{name}"] for name in ("yaw", "pitch", "roll")])


def turn(angles):
    return Rotation.from_euler("ZYX", np.multiply(angles, [1, -1, 1]), degrees=True)


def angles_of(rotation):
    return rotation.as_euler("ZYX", degrees=True) * [1, -1, 1]


def from_opentrack(angles, time_s, inverse=False):
    datagram = struct.pack("<6d", 0, 0, 0, *np.multiply(angles, [-1, 1, -1]))
    return opentrack.parse(datagram, time_s, inverse)


def camera(lost, glide_s=0.0, fps=30, seed=0):
    """Angles with noise that hold while `lost`, behind a low-pass filter of that time constant."""
    random, state = np.random.default_rng(seed), {"raw": np.zeros(3), "out": np.zeros(3), "at": -1}

    def sense(angles, time_s):
        if not lost(time_s) and int(time_s * fps) != state["at"]:
            state["raw"], state["at"] = random.normal(angles, 0.03), int(time_s * fps)
        state["out"] = state["out"] + (state["raw"] - state["out"]) * 0.01 / (0.01 + glide_s)
        return state["out"].astype(np.float32) if glide_s else state["raw"]

    return sense


def lab_with(sense, **changes):
    plan = campaigns.plan(**keys(**changes))
    lab = api.VirtualLab(plan)
    lab.subject.tracker = lambda _: Wire(
        lab.clock, lambda time_s: from_opentrack(sense(head(lab), time_s), time_s)
    )
    return plan, lab


def measure(tmp_path, plan, lab, **options):
    notes = []
    summary = api.measure(
        plan,
        tmp_path / "a.h5",
        lab=lab,
        listener=lambda event: notes.append(getattr(event, "text", "")),
        **options,
    )
    return summary, " ".join(notes)


@contextmanager
def seated(plan, lab):
    notes = []
    with (
        open_devices(plan, lab, notes.append) as (rig, recorder),
        tracking(plan, lab, rig, recorder, api.Control(), notes.append) as subject,
    ):
        subject.control.state = "moving"
        subject.begin = lambda: subject.straight_ahead(lambda: rig.homing.reference(True))
        yield subject


def lost_times_s(sense, truth, seconds):
    arrived = []
    tracker = type("Fed", (), {"source": "", "poses": lambda _: [arrived.pop()] if arrived else []})
    follower, lost = PoseBuffer(tracker(), Tracker(driver="opentrack")), []
    for time_s in np.arange(0, seconds, 0.01):
        arrived.append(Pose(time_s, *sense(truth(time_s), time_s)))
        lost += [time_s] * bool(follower.lost(time_s))
    return lost


@pytest.mark.parametrize("fps", [15, 30, 100])
@pytest.mark.parametrize("glide_s", [0, 0.05, 0.3, 1])
def test_a_freeze_is_seen_within_a_second_and_for_as_long_as_it_lasts(glide_s, fps):
    sense = camera(lambda time_s: 10 < time_s < 30, glide_s, fps)
    lost = lost_times_s(sense, lambda time_s: (3 * np.clip(time_s - 9.8, 0, 0.2), 0, 0), 35)
    assert 10 < lost[0] < 11 and 29.9 < lost[-1] < 30.4
    assert np.diff(lost).max() < 0.011


def test_a_flicker_in_the_last_digit_is_no_sign_of_life():
    sense = camera(lambda time_s: time_s > 2)
    lost = lost_times_s(
        lambda angles, time_s: sense(angles, time_s) + 1e-6 * (round(time_s * 100) % 2),
        lambda _: (0, 0, 0),
        6,
    )
    assert lost[0] < 2.6 and lost[-1] > 5.9


@pytest.mark.parametrize("noise", [0, 0.1, 0.3, 1])
@pytest.mark.parametrize("step_deg", [0.028, 0.1, 1])
@pytest.mark.parametrize("quaternion", [False, True])
def test_a_coarse_sensor_may_rest_between_turns(quaternion, step_deg, noise):
    random = np.random.default_rng(1)

    def sense(angles, _):
        angles = random.normal(angles, noise * step_deg)
        if not quaternion:
            return np.round(angles / step_deg) * step_deg
        return angles_of(Rotation.from_quat(np.round(turn(angles).as_quat() * 115 / step_deg)))

    def truth(time_s):
        return 10.3 * (time_s // 3 + np.clip(time_s % 3 - 2, 0, 1)), 4.2, -3.1

    assert lost_times_s(sense, truth, 12) == []


@pytest.mark.slow
@pytest.mark.parametrize(("first_s", "glide_s"), [(9, 0), (9.4, 0.05)])
def test_no_take_is_kept_of_a_head_that_strays_behind_a_frozen_pose(tmp_path, first_s, glide_s):
    plan = campaigns.plan(**keys({"on_table": True}))
    lab, control, shown = api.VirtualLab(plan), api.Control(), set()
    lab.subject.offset = between(first_s + 0.9, 19, (10, 0, 0))
    sense = camera(lambda time_s: first_s < time_s < 20, glide_s)

    def send(time_s):
        if 13 < time_s < 19:
            shown.add((control.state, control.guidance.state, control.guidance.hint))
        return from_opentrack(sense(lab.subject.offset(time_s), time_s), time_s)

    lab.subject.tracker = lambda _: Wire(lab.clock, send)
    summary, notes = measure(tmp_path, plan, lab, control=control)
    assert summary.measured == 12 and "frozen, so it may have lost the face" in notes
    assert shown == {("paused", "silent", "The pose is frozen: the face may be lost")}
    assert errors_db(lab, summary.path).max() < -35


def test_a_freeze_in_mid_take_has_it_repeated():
    with seated(*lab_with(camera(lambda time_s: 20.5 < time_s < 21.5))) as subject:
        subject.begin()
        subject.clock.sleep(20 - subject.clock.now())
        assert subject.during(18) is not None
        subject.clock.sleep(2)
        assert subject.during(20) is None


@pytest.mark.slow
def test_a_freeze_in_a_continuous_turn_costs_a_sector(tmp_path):
    plan = turning.plan(step=5, tracker={"driver": "opentrack", "on_table": True})
    lab = api.VirtualLab(plan)
    lab.subject.offset = between(24, 26, (10, 0, 0))
    lab.subject.frozen = lambda time_s: 23.9 < time_s < 26.1
    summary, notes = measure(tmp_path, plan, lab)
    assert summary.measured == 72 and "frozen" in notes
    assert errors_db(lab, summary.path).max() < -45


@pytest.mark.parametrize(
    "sense", [lambda *_: (0, 0, 0), lambda _, time_s: (3.7 + np.exp(-time_s), 1.1, 0.3)]
)
@pytest.mark.parametrize("on_table", [False, True])
def test_a_tracker_that_is_frozen_from_the_start_measures_nothing(tmp_path, on_table, sense):
    with pytest.raises(api.HrirError, match=r"frozen.*Nothing was measured"):
        measure(tmp_path, *lab_with(sense, tracker={"on_table": on_table}))


def test_straight_ahead_is_not_taken_from_a_frozen_pose():
    sense = camera(lambda time_s: time_s < 7)
    with seated(*lab_with(lambda angles, time_s: sense(angles + 9, time_s))) as subject:
        subject.begin()
        assert subject.buffer.zero[:3] == pytest.approx(9, abs=0.1)


@pytest.mark.slow
def test_a_coarse_sensor_on_a_still_head_measures_everything(tmp_path):
    plan, lab = lab_with(lambda angles, _: np.round(angles))
    summary, notes = measure(tmp_path, plan, lab)
    assert summary.measured == 12 and "frozen" not in notes and "Repeating" not in notes


@pytest.mark.parametrize("first_s", [2, 4, 8, 11.5])
def test_check_names_a_freeze(first_s):
    with seated(*(pair := lab_with(camera(lambda time_s: time_s > began_s + first_s)))) as subject:
        began_s = subject.clock.now()
        subject.begin()
        assert "frozen" in check_tracker(subject, pair[1])[1]


def checked(tracker, sent, heading_deg):
    """The fault that the check finds, and the pose then read of a head that looks up behind."""
    plan = campaigns.plan(**keys(tracker))
    lab, random = api.VirtualLab(plan), np.random.default_rng(0)
    frame, mount = turn([heading_deg, 0, 0]), turn([0, 8, -5])

    def opened(settings):
        def send(time_s):
            rotation = sent(frame * turn(random.normal(head(lab), 0.01)) * mount)
            if tracker["driver"] == "opentrack":
                return from_opentrack(angles_of(rotation), time_s, settings.inverse)
            datagram = message("/quaternion", *rotation.as_quat(scalar_first=True))
            return OscParser(settings)(datagram, time_s)

        return Wire(lab.clock, send)

    lab.subject.tracker = opened
    with seated(plan, lab) as subject:
        subject.begin()
        fault = check_tracker(subject, lab)[1]
        lab.subject.offset = lambda _: (170, 15, 7)
        lab.clock.sleep(1)
        return fault, subject.buffer.since(lab.clock.now())[1][-1, :3]


@pytest.mark.slow
def test_check_passes_a_sender_that_gives_no_roll():
    assert checked({"driver": "opentrack"}, signed(1, 1, 0), 0)[0] is None


def signed(*signs):
    return lambda rotation: turn(angles_of(rotation) * signs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tracker", "sent", "heading_deg"),
    [
        ({"driver": "osc"}, Rotation.inv, 0),
        ({"driver": "osc"}, Rotation.inv, 90),
        ({"driver": "osc", "invert": ["yaw"]}, Rotation.inv, 180),
        ({"driver": "osc", "invert": ["yaw", "pitch"]}, Rotation.inv, 0),
        ({"driver": "osc", "inverse": True}, signed(1, 1, 1), 37),
        ({"driver": "osc", "inverse": True}, signed(-1, -1, -1), 0),
        ({"driver": "osc"}, signed(-1, -1, 1), 0),
        ({"driver": "opentrack"}, signed(1, 1, -1), 37),
        ({"driver": "opentrack"}, Rotation.inv, -120),
    ],
)
def test_the_advice_of_check_makes_a_tracker_right_behind(tracker, sent, heading_deg):
    fault, _ = checked(tracker, sent, heading_deg)
    advice = tomllib.loads("\n".join(re.findall(r"tracker\.(\w+ = (?:\[.*?]|\w+))", fault)))
    fault, behind = checked(tracker | advice, sent, heading_deg)
    assert fault is None and behind == pytest.approx((170, 15, 7), abs=0.2)


@pytest.mark.parametrize(
    "sent",
    [
        lambda rotation: turn(angles_of(rotation)[[0, 2, 1]]),
        lambda rotation: signed(1, -1, 1)(rotation.inv()),
    ],
)
def test_check_advises_no_signs_where_none_are_right(sent):
    assert "No choice of signs fits" in checked({"driver": "osc"}, sent, 0)[0]


def test_opentrack_can_undo_a_rotation_and_outlives_infinity():
    (pose,) = from_opentrack(angles_of(turn([140, 20, -10]).inv()), 0, inverse=True)
    assert (pose.yaw_deg, pose.pitch_deg, pose.roll_deg) == pytest.approx((140, 20, -10))
    assert from_opentrack([np.inf, 0, 0], 0, inverse=True) == [
        replace(pose, yaw_deg=np.inf, pitch_deg=0, roll_deg=0)
    ]


def test_a_stop_ends_the_wait_for_straight_ahead():
    lab = api.VirtualLab(plan := campaigns.plan(**keys()))
    with seated(plan, lab) as subject:

        def restless(time_s):
            assert time_s < 21
            if time_s > 20:
                subject.control.stop()
            return 10 * np.sin(9 * time_s), 0, 0

        lab.subject.offset = restless
        with pytest.raises(Stopped):
            subject.begin()


@pytest.mark.parametrize(("yaw_deg", "silent"), [(0, False), (10, False), (0, True)])
def test_a_deferred_stop_waits_for_no_head(yaw_deg, silent):
    lab = api.VirtualLab(plan := campaigns.plan(**keys()))
    with seated(plan, lab) as subject:
        subject.begin()
        began_s = lab.clock.now() + 1
        lab.subject.offset = between(0, began_s + 5, (yaw_deg, 0, 0))
        lab.subject.silent = lambda time_s: silent and time_s < began_s + 5
        lab.clock.sleep(1)
        subject.control.stop()
        with subject.control.held():
            assert subject.ready(subject.rig.values(), lambda: None) == (not yaw_deg and not silent)
        assert lab.clock.now() - began_s < 0.5
