"""Turns on firmware that speeds up gently, and so ends late at the right speed."""

import numpy as np
import pytest

from hrir import InputError, VirtualLab, jog, measure
from hrir.capture.modes.turn_recording import TurnRecording, require_pace
from hrir.capture.motion.controllers import open_rig
from hrir.capture.recorder import Recorder
from rigs.emulators.grbl import GrblEmulator
from tests.support import campaigns, turning
from tests.support.transcripts import turn_transcript

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hrir.HrirWarning")]
GENTLE = {"grbl": b"$120=2\n", "marlin": b"M204 T3\n"}


def gentle(driver, lab=VirtualLab, **changes):
    table = {"driver": driver, "port": "x", "speed_rpm": 3 if driver == "lt360" else None}
    lab = lab(turning.plan(controller={"table": table}, **changes))
    lab.emulators["table"].receive(GENTLE.get(driver, b""))
    return lab


def paced(lab):
    with open_rig(lab.plan.campaign, lab) as rig:
        return require_pace(lab.plan, rig, Recorder(lab.plan, lab, rig))


def timed(began_s, ended_s, speed, acceleration, readings=()):
    readings = np.reshape(readings, (-1, 2))
    return TurnRecording(None, None, readings, began_s, ended_s, speed, None, 0, acceleration)


def test_real_marlins_late_turn_is_at_the_speed_that_was_asked():
    lines = turn_transcript("campaign-marlin-T3")
    first = next(n for n, line in enumerate(lines) if "F768.675" in line.text)
    start, end = lines[first], next(line for line in lines[first:] if "X:184.62" in line.text)
    passed = next(line for line in lines[first:] if line.place > start.place)
    speed, zero = timed(start.time_s, end.time_s, 1025 / 80, 3).line(start.place, end.place)
    assert speed == 1025 / 80
    # That reading is 0.4 s into the ramp down. Marlin also starts 0.1 s late, half of which shows.
    ahead = 3 * 0.4**2 / 2 + speed * 0.05
    assert zero + speed * passed.time_s == pytest.approx(passed.place + ahead, abs=0.2)


def test_a_turn_that_is_later_than_its_ramps_explain_was_slower():
    speed, zero = timed(0, 400 / 8 + 8 / 2, 12, 2).line(0, 400)
    assert speed == pytest.approx(8, rel=0.03) and zero + speed * 27 == pytest.approx(200)


def test_readings_on_the_ramps_are_left_out_of_the_line():
    t = np.arange(0, 16, 0.1)  # 120 degrees at 12 a second, with 36 in each ramp.
    angles = np.minimum(t, 6) ** 2 + 12 * np.maximum(t - 6, 0) - np.maximum(t - 10, 0) ** 2
    assert timed(0, 16, 12, 2, np.c_[t, angles]).line(0, 120) == pytest.approx((12, -36))


@pytest.mark.parametrize(
    ("driver", "axis", "planned"),
    [
        ("grbl", {}, 2),
        ("grbl", {"acceleration_per_s2": 50}, 2),
        ("marlin", {"scale": -0.5}, 6),
        ("marlin", {"acceleration_per_s2": 1}, 1),
        ("lt360", {}, None),
    ],
)
def test_the_plan_gets_the_gentler_ramp(driver, axis, planned):
    lab = gentle(driver, axis=axis)
    plan = paced(lab)
    assert plan.turns.axis.acceleration_per_s2 == planned
    assert (plan is lab.plan) == (planned == axis.get("acceleration_per_s2"))


def test_a_speed_below_fluidncs_slowest_is_refused():
    lab = gentle("grbl")
    lab.emulators["table"] = GrblEmulator(lab.clock, "fluidnc", settings={100: 1.5, 110: 6000})
    with pytest.raises(InputError, match=r"Its slowest, 25\.4,"):
        paced(lab)


@pytest.mark.parametrize("driver", GENTLE)
def test_a_long_move_is_given_time_for_its_ramps(driver):
    lab = VirtualLab(campaigns.plan(controller={"table": {"driver": driver, "port": "x"}}))
    lab.emulators["table"].receive(GENTLE[driver])
    assert jog(lab.plan.campaign, to=180, lab=lab) == {"listener_yaw": 180}
    assert lab.clock.now() > 14


@pytest.mark.parametrize(("driver", "limit"), [("grbl", 260), ("marlin", 200)])
def test_a_whole_campaign_comes_out_right_in_one_turn(tmp_path, driver, limit):
    lab = gentle(driver, turning.Anechoic, limits=(-limit, limit))
    summary = measure(lab.plan, tmp_path / "a.h5", lab=lab)
    errors_db = turning.errors_db(lab, tmp_path / "a.h5")
    assert len(errors_db) == 36 and errors_db.max() < -35
    assert not [each for each in summary.findings if each.severity == "doubt"]
    assert lab.streams == 1
