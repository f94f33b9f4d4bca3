import re

import numpy as np
import pyfar
import pyrato
import pytest

from hrir.campaign.loading import parse_campaign
from hrir.campaign.plan import make_plan
from hrir.campaign.templates import template_text
from hrir.capture.motion.jog import jog
from hrir.capture.session import measure
from hrir.errors import AudioError, HrirWarning, InputError
from hrir.simulation.error import errors_db
from hrir.simulation.lab import VirtualLab
from hrir.store.reader import Store
from tests.support import campaigns, faults, needs
from tests.support.campaigns import TABLE
from tests.support.faults import FaultyLab

ARC = {
    "speaker": [
        {"output": 5 + n, "elevation_deg": 10 * n - 40, "distance_m": 1.2} for n in range(10)
    ],
    "sweep": {"overlap": True, "duration_s": 0.5, "level_dbfs": -28},
    "grid": {"azimuth_deg": [0, 90, 200]},
}
ARM = TABLE | {"channel": "Y", "moves": "speaker_elevation", "limits": [-90, 90]}


def run(tmp_path, plan, lab=None):
    lab = lab or VirtualLab(plan)
    assert measure(plan, tmp_path / "a.h5", lab=lab).measured == len(plan.points)
    with Store(tmp_path / "a.h5") as store:
        return lab, store.takes, errors_db(store.responses(), lab.head).max()


@pytest.mark.slow
@pytest.mark.filterwarnings("error::hrir.HrirWarning")
@pytest.mark.parametrize(
    ("name", "limit_db"),
    [("arc", -55), ("sphere", -55), ("arm", -65), ("relays", -65), ("reference", -65)],
)
def test_templates_give_the_truth_in_the_predicted_time(tmp_path, name, limit_db):
    plan = make_plan(parse_campaign(template_text(name)))
    lab, takes, error_db = run(tmp_path, plan)
    assert error_db <= limit_db
    assert len(takes) == len(plan.points)
    if name != "relays":  # The emulated LT360 has a speed of its own.
        assert plan.duration_s() == pytest.approx(lab.clock.now(), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [faults.bang(1.0), faults.slip(1.5), faults.gap(1.2)])
def test_overlapped_takes_are_checked_too(tmp_path, fault):
    plan = campaigns.plan(**ARC)
    _, takes, error_db = run(tmp_path, plan, FaultyLab(plan, fault))
    assert np.unique(takes["take"][takes["status"] != b"good"]).tolist() == [2]
    assert error_db <= -55


@pytest.mark.slow
def test_only_the_speaker_that_failed_is_measured_again(tmp_path):
    class LooseCable(VirtualLab):
        failed = False

        def play_record(self, signals, frames):
            if len(signals) > 2 and not self.failed:
                self.failed, signals = True, signals | {8: 0 * signals[8]}
            return super().play_record(signals, frames)

    plan = campaigns.plan(**ARC, simulation={"distortion": 0})
    _, takes, error_db = run(tmp_path, plan, LooseCable(plan))
    assert takes["speaker"][takes["take"] == 2].tolist() == [4]
    assert error_db <= -65


@pytest.mark.slow
def test_overlapped_speakers_that_would_clip_together_are_refused(tmp_path):
    plan = campaigns.plan(**ARC | {"sweep": ARC["sweep"] | {"level_dbfs": -12}})
    with pytest.raises(AudioError, match="together, 10 overlapped"):
        measure(plan, tmp_path / "a.h5", lab=VirtualLab(plan))


@pytest.mark.slow
def test_a_room_that_outlasts_the_schedule_is_reported(tmp_path):
    plan = campaigns.plan(
        **ARC | {"grid": {"azimuth_deg": 0}},
        response={"decay_s": 0.02},
        simulation={"reverberation_s": 0.06},
        quality={"min_snr_db": 20},
    )
    with pytest.warns(HrirWarning, match="rings for longer") as caught:
        measure(plan, tmp_path / "a.h5", lab=VirtualLab(plan))
    assert 0.03 < float(re.search(r"at least ([\d.]+\d)", str(caught[0].message))[1]) < 0.07
    with Store(tmp_path / "a.h5") as store:
        assert np.diff(store.header.stimulus.schedule).min() > 0.03 * 48000


@pytest.mark.slow
def test_the_virtual_room_has_its_reverberation_time_and_flight_times(tmp_path):
    text = template_text("room").replace("y_m = [0, 0.75, 1.5]", "y_m = 0.75")
    plan = make_plan(parse_campaign(text))
    measure(plan, tmp_path / "a.h5", lab=VirtualLab(plan))
    with Store(tmp_path / "a.h5") as store:
        responses, arrivals = (
            store.responses().responses[:],
            store.takes[np.argsort(store.takes["x_m"])]["arrival_s"],
        )
    curves = pyrato.edc.schroeder_integration(pyfar.Signal(responses, 48000))
    times = pyrato.parameters.reverberation_time_linear_regression(
        pyfar.dsp.normalize(curves, domain="time"), "T30"
    )
    assert times.mean() == pytest.approx(0.4, rel=0.03)
    front = np.hypot(3.5 - 0.1 - np.arange(4) / 2, np.hypot(0.25, 0.1))
    np.testing.assert_allclose(arrivals[:, 0], front / 343.2, atol=3e-5)


@pytest.mark.slow
def test_by_hand_a_retake_asks_for_no_move_and_only_the_control_take_goes_back(tmp_path):
    plan = campaigns.plan(controller={"table": {"driver": "manual"}}, sweep={"duration_s": 0.3})
    lab, asked = FaultyLab(plan, faults.dead), []
    hand = lab.emulators["table"]
    start = hand.start_move
    hand.start_move = lambda targets: (asked.append(targets["X"]), start(targets))
    _, takes, _ = run(tmp_path, plan, lab)
    assert (len(takes), sorted(asked[:-1]), asked[-1]) == (5, [-180, -90, 0, 90], asked[0])


@pytest.mark.slow
def test_backlash_is_taken_up_within_the_limits(tmp_path):
    axes = [TABLE | {"backlash": 2}, ARM | {"backlash": -3}]
    grid = {"azimuth_deg": [0, 90, 179], "elevation_deg": [0, 30, 89]}
    lab, takes, _ = run(tmp_path, campaigns.plan(axis=axes, grid=grid))
    sent = lab.emulators["table"].received.decode("latin-1")
    for letter, sign, column in (("X", 1, 0), ("Y", -1, 1)):
        targets = np.array([float(v) for v in re.findall(rf"G53 .*{letter}(\S+)", sent)])
        assert np.abs(targets).max() <= (180, 90)[column]
        arriving = np.isin(targets[1:], takes["axes_wanted"][:, column]) & (np.diff(targets) != 0)
        assert arriving.sum() >= 3
        assert (sign * np.diff(targets)[arriving] > 0).all()


def test_axes_of_two_controllers_move_together(tmp_path):
    controllers = {"arm": {"driver": "marlin", "port": "x"}}
    axes = [TABLE | {"speed_per_s": 3}, ARM | {"controller": "arm", "speed_per_s": 3}]
    plan = campaigns.plan(
        controller=controllers, axis=axes, grid={"azimuth_deg": 60, "elevation_deg": 60}
    )
    lab, _, error_db = run(tmp_path, plan)
    assert error_db <= -65
    assert 40 < lab.clock.now() < 50  # There and back; in turn it would take 80 s.


@pytest.mark.slow
def test_motors_are_off_in_takes_unless_they_carry_weight(tmp_path):
    marlin = {"table": {"driver": "marlin", "port": "x"}}
    plan, last = (
        campaigns.plan(
            controller=marlin, axis=[TABLE | {"motor_off": True}], sweep={"duration_s": 0.3}
        ),
        [],
    )

    def listen(samples, lab):
        last.append(re.findall("M1[78] X", "\n".join(lab.emulators["table"].received))[-1])
        return samples

    assert run(tmp_path, plan, FaultyLab(plan, listen, range(9)))[2] <= -65
    assert last == ["M18 X"] * 5  # The last is the control take.
    with pytest.raises(InputError, match="could drop"):
        campaigns.plan(axis=[TABLE, ARM | {"motor_off": True}])


@pytest.mark.slow
def test_relays_end_open(tmp_path):
    lab, _, _ = run(
        tmp_path,
        make_plan(parse_campaign(template_text("relays").replace("step = 30", "step = 330"))),
    )
    assert not any(lab.emulators["relays"].truth(channel) for channel in "1234")


def test_jog_moves_zeroes_and_keeps_the_limits(hrir, tmp_path):
    plan = campaigns.plan(axis=[TABLE | {"scale": -2}, ARM])
    lab = VirtualLab(plan)
    assert jog(plan.campaign, "yaw", to=30, lab=lab) == {"listener_yaw": 30, "speaker_elevation": 0}
    assert jog(plan.campaign, "X", by=5, lab=lab)["listener_yaw"] == 35
    assert jog(plan.campaign, "listener_yaw", zero=True, lab=lab)["listener_yaw"] == 0
    jog(plan.campaign, "yaw", to=-10, lab=lab)
    for bad in ({"axis": "yaw", "by": -175}, {"to": 1}, {"axis": "yaw", "home": True}):
        with pytest.raises(InputError):
            jog(plan.campaign, lab=lab, **bad)
    assert lab.emulators["table"].truth("X") == -50
    campaign = campaigns.write(
        tmp_path, controller={"table": {"driver": "grbl", "port": "x", "home": True}}
    )
    assert hrir("jog", campaign, "--home", "--simulate", "--json").json == {
        "listener_yaw": -1
    }  # The pull-off.


@pytest.mark.parametrize(
    ("grid", "count"),
    [
        ({"sampling": "equiangular", "step_deg": 30}, 5 * 12 + 2),
        ({"sampling": "equal-area", "step_deg": 90}, 6),
        ({"sampling": "gauss", "order": 3, "distance_m": [1.4]}, 32),
        ({"sampling": "lebedev", "count": 26, "min_elevation_deg": 0}, 17),
        ({"sampling": "fibonacci", "count": 99}, 99),
    ],
)
def test_named_samplings(grid, count):
    assert len(campaigns.plan(axis=[TABLE, ARM], grid={"azimuth_deg": None} | grid).points) == count


def test_the_grid_of_a_sofa_file_at_another_distance():
    grid = {
        "azimuth_deg": None,
        "file": str(needs.shared("sofa/MIT_KEMAR_normal_pinna.sofa")),
        "distance_m": 1,
    }
    plan = campaigns.plan(axis=[TABLE, ARM], grid=grid, speaker=[{"output": 1, "distance_m": 1}])
    assert len(plan.points) == 710
    assert set(plan.points["elevation_deg"]) == set(range(-40, 91, 10))


@pytest.mark.slow
def test_64_channels_at_96_khz(tmp_path):
    ring = [{"output": n + 1, "azimuth_deg": n * 5, "distance_m": 1} for n in range(0, 63, 31)]
    plan = campaigns.plan(
        kind="room",
        audio={"sample_rate": 96000, "loopback": {"output": 64, "input": 64}},
        sweep={"overlap": True, "duration_s": 0.1},
        response={"length_s": 0.006},
        microphone=[{"input": n + 1, "position_m": [0, 0, n / 200]} for n in range(63)],
        speaker=ring,
        axis=None,
        grid=None,
        simulation={"reverberation_s": 0, "distortion": 0},
    )
    assert run(tmp_path, plan)[2] <= -55
