"""Continuous rotation, against a lab that convolves with a head that really moves."""

import shutil
from contextlib import contextmanager

import numpy as np
import pytest

import hrir as api
from hrir.dsp.rotation.circular_harmonics import Ring
from hrir.store.journal import Journal
from tests.support import campaigns, needs
from tests.support.fault_matrix import FAST
from tests.support.stream_faults import SpoiltLab, dropout, slam
from tests.support.turning import KEMAR, Anechoic, errors_db, keys, plan, reported, turned

ARC = {
    "speaker": [
        {"output": n + 5, "elevation_deg": up, "distance_m": 1.4}
        for n, up in enumerate((-20, 0, 40, 90, 150))
    ],
    "sweep": {"duration_s": 0.2, "overlap": True, "level_dbfs": -26},
}


def run(tmp_path, *faults, lab=SpoiltLab, head=None, **changes):
    made = plan(**changes)
    lab = lab(made, *faults, head=head and api.load_set(needs.shared(head)))
    summary = api.measure(made, tmp_path / "a.h5", lab=lab, force=True)
    assert (summary.measured, summary.flagged) == (len(made.points), 0)
    return lab, summary.path


@pytest.mark.parametrize("seed", range(5))
def test_a_ring_with_uneven_angles_gives_back_a_plane_wave(seed):
    random = np.random.default_rng(seed)
    angles, wanted = np.arange(0, 360, 4) + random.uniform(-1, 1, 90), random.uniform(0, 360, 50)
    ka, phase = random.uniform(1, 20), random.uniform(0, 7)

    def wave(degrees):
        return np.cos(ka * np.cos(np.radians(degrees)) + phase)

    ring = Ring(angles, 27)
    waves = np.exp(1j * np.radians(wanted)[:, None] * ring.orders)
    np.testing.assert_allclose((waves @ ring.harmonics(wave(angles))).real, wave(wanted), atol=3e-3)
    assert ring.covers(wanted, 4).mean() > 0.8
    assert Ring(angles[5:], 27).covers(np.array([8.0, 180]), 4).tolist() == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"limits": (-180, 180), "step": 5} | FAST,
        {"limits": (0, 400), "axis": {"scale": -2, "offset": 7}} | FAST,
        {"axis": {"moves": "speaker_azimuth"}} | FAST,
        {"audio": {"loopback": {"output": 1, "input": 3}}} | FAST,
        {"sweep": {"duration_s": 0.3, "type": "linear"}, "simulation": {"distortion": 0}},
        {"simulation": {"drift_ppm": -400, "latency_s": 0.5}} | FAST,
        {"grid": {"azimuth_deg": {"start": -60, "stop": 60, "step": 5}}},
        {"controller": {"table": {"driver": "marlin", "port": "none"}}} | FAST,
        {
            "controller": {"table": {"driver": "lt360", "port": "none", "speed_rpm": 3}},
            "limits": (-180, 180),
        },
        ARC,
    ],
    ids=lambda changes: str(changes)[:60],
)
def test_a_turn_gives_what_still_takes_would(tmp_path, changes):
    lab, path = run(tmp_path, **changes)
    assert errors_db(lab, path).max() < -45
    assert {severity for severity, _ in reported(path)} == {"note"}
    with api.Store(path) as store:
        assert np.bincount(store.takes["take"]).max() > len(store.takes) / 4
    low, high = lab.plan.campaign.axis[0].limits
    assert low <= lab.standing()[lab.plan.campaign.axis[0].moves] <= high


@pytest.mark.slow
@pytest.mark.parametrize("ripple", [0, 0.01, 0.05])
def test_the_reported_error_is_the_true_one(tmp_path, ripple):
    simulation = {"speed_ripple": ripple, "noise_dbfs": -80}
    lab, path = run(tmp_path, head=KEMAR, step=5, simulation=simulation, **FAST)
    ((severity, error_db),) = reported(path)
    true_db = errors_db(lab, path).max()
    assert abs(error_db - true_db) < 6
    assert ripple == 0.01 or severity == ("doubt" if ripple else "note")
    assert ripple or true_db < -40


@pytest.mark.slow
def test_the_ordinary_speaker_and_noise_raise_no_alarm(tmp_path):
    lab, path = run(tmp_path, lab=Anechoic, head=KEMAR, step=5)
    assert len(turned(path)) == 1
    assert errors_db(lab, path).max() < -25


@pytest.mark.slow
def test_a_room_that_rings_on_while_the_head_turns(tmp_path):
    room = {"kind": "brir", "response": {"length_s": 0.25}, "simulation": {"reverberation_s": 0.2}}
    lab, path = run(tmp_path, step=30, **room)
    assert errors_db(lab, path).max() < -40


@pytest.mark.slow
def test_other_axes_step_between_turns(tmp_path):
    table = keys()["axis"][0]
    arm = table | {"channel": "Y", "moves": "speaker_elevation", "limits": [-40, 90]}
    made = campaigns.plan(
        **keys(step=20, **FAST)
        | {"axis": [table, arm]}
        | {"grid": keys(step=20)["grid"] | {"elevation_deg": [0, 30, 90]}}
    )
    lab = api.VirtualLab(made)
    assert api.measure(made, tmp_path / "a.h5", lab=lab).measured == 37
    assert len(turned(tmp_path / "a.h5")) == 2
    assert errors_db(lab, tmp_path / "a.h5").max() < -45
    assert lab.clock.now() == pytest.approx(made.duration_s(), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "changes"),
    [
        (slam(5.0), FAST),
        (slam(15.07, 0.3), {}),
        (slam(12.0), ARC),
        (dropout(5.5), FAST),
        (dropout(5.5, reported=False), FAST),
        (dropout(4.5, 512, reported=False, lost=True), FAST),
        (dropout(17.0, 7000, reported=False, lost=True), {}),
        (dropout(9.0, 1, reported=False, lost=True), ARC),
    ],
)
def test_only_a_spoilt_sector_is_turned_again(tmp_path, fault, changes):
    lab, path = run(tmp_path, fault, head=KEMAR, step=5, **changes)
    assert errors_db(lab, path).max() < -33
    whole, *again = turned(path)
    assert whole > 360 and sum(again) < 150
    with api.Store(path) as store:
        assert len(np.unique(store.takes["take"])) < 20
    assert {severity for severity, _ in reported(path)} == {"note"}


@pytest.mark.slow
def test_too_fast_a_turn_says_how_far_it_holds(hrir, tmp_path):
    campaign = campaigns.write(
        tmp_path,
        **keys(rotation={"continuous": True, "speed_deg_per_s": 30}, sweep={"duration_s": 0.3}),
    )
    # 39.3 repetitions: (39.3 - 6) / 3.25 = 10.25 = k a, for a = 9 cm.
    assert hrir("plan", campaign, "--json").json["rotation"]["holds_hz"] == pytest.approx(
        6216, 0.01
    )
    assert "holds only up to 62" in hrir("measure", campaign, "-o", "a.h5", "--simulate").out


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"audio": {"loopback": None}}, "needs a loopback"),
        ({"sweep": {"type": "mls"}}, "exponential or linear"),
        ({"sweep": {"repeats": 2}}, "repeats = 1"),
        ({"controller": {"table": {"driver": "manual", "port": None}}}, "a motor"),
        ({"kind": "brir", "response": {"length_s": 9}}, "decay need 9.04 s"),
        ({"rotation": {"continuous": True, "speed_deg_per_s": 300}}, "from 1.2 to 146"),
        ({"kind": "room", "grid": {"azimuth_deg": None, "yaw_deg": [0, 90]}}, "only a head"),
    ],
)
def test_what_cannot_turn_is_refused_with_the_reason(changes, words):
    with pytest.raises(api.InputError, match=words):
        plan(**changes)


@pytest.mark.slow
def test_a_kill_costs_only_the_turn_under_way(tmp_path):
    made = plan(speaker=ARC["speaker"][:2], step=20)
    path, copy = tmp_path / "a.h5", tmp_path / "killed.h5"

    class Killed(SpoiltLab):
        @contextmanager
        def repeat(self, signals, period):
            with super().repeat(signals, period) as stream:
                yield stream
                if self.streams == 2:  # What a kill would leave on the disk.
                    shutil.copy(path, copy)
                    shutil.copytree(Journal.beside(path).folder, Journal.beside(copy).folder)

    api.measure(made, path, lab=Killed(made))
    with api.Store(copy) as store:
        assert 18 <= store.counts["measured"] < 24
        assert store.recording(int(np.bincount(store.takes["take"]).argmax())).shape[1] > 1e6
    lab = SpoiltLab(made)
    assert api.measure(made, copy, lab=lab, at_zero=True).measured == 36
    assert lab.streams == 1
    assert errors_db(lab, copy).max() < -45


@pytest.mark.slow
def test_a_stop_in_mid_turn_keeps_that_turn(tmp_path):
    made, control = plan(**FAST), api.Control()

    def listener(event):
        if "Turning" in getattr(event, "text", ""):
            control.stop()

    lab = SpoiltLab(made)
    assert (
        api.measure(made, tmp_path / "a.h5", lab=lab, control=control, listener=listener).missing
        == 0
    )


@pytest.mark.slow
def test_a_redo_turns_through_its_sector(tmp_path):
    lab, path = run(tmp_path, step=5, **FAST)
    api.measure(lab.plan, path, lab=SpoiltLab(lab.plan), redo=["az=60..100"])
    assert 40 < turned(path)[1] < 120
    assert errors_db(lab, path).max() < -45


@pytest.mark.slow
def test_turns_are_derived_again_on_another_grid(hrir, tmp_path):
    lab, path = run(tmp_path, slam(12.0), step=10, **ARC)
    hrir("merge", path, shutil.copy(path, "b.h5"), "-o", "m.h5")
    hrir("process", "m.h5", "--raw")
    again, first = (api.load_set("m.h5", name).to_array() for name in ("processed", "measured"))
    np.testing.assert_allclose(again, first, atol=1e-4)
    hrir("process", "m.h5", "--azimuth-step", 3)
    data = api.load_set("m.h5")
    assert 0.95 * 481 < len(data) <= 481
    assert (data.points["azimuth_deg"][data.points["elevation_deg"] < 90] % 3 == 0).all()
    assert errors_db(lab, "m.h5").max() < -40
    assert "reaches into" in hrir("process", "m.h5", "--raw-length", 0.1, code=2).err
    hrir("export", "m.h5", "-o", "m.sofa")
    hrir("report", "m.h5", "-o", "m.html")
    hrir("measure", campaigns.write(tmp_path), "-o", "steps.h5", "--simulate")
    assert "in steps" in hrir("process", "steps.h5", "--azimuth-step", 3, code=2).err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulation", "code", "words"),
    [
        ({}, 0, "Continuous rotation serves"),
        ({"speed_ripple": 0.2}, 1, "is an uneven speed. Stepping would serve better"),
        ({"motor_noise_dbfs": -25}, 1, "the motor's noise"),
    ],
)
def test_check_says_when_stepping_would_serve_better(hrir, tmp_path, simulation, code, words):
    campaign = campaigns.write(tmp_path, **keys(step=5, simulation=simulation))
    trial = hrir("check", campaign, "--simulate", "--json", code=code).json["rotation"]
    assert words in trial["advice"]
    assert (trial["motor_noise_db"] > 10) == ("motor_noise_dbfs" in simulation)


def test_a_dead_speaker_is_found_by_the_preflight_of_all_together(tmp_path):
    class Dead(SpoiltLab):
        def loudspeaker(self, speaker, frequency_hz):
            return super().loudspeaker(speaker, frequency_hz) * (speaker != 3)

    with pytest.raises(api.AudioError, match="No microphone hears speaker 4"):
        run(tmp_path, lab=Dead, **ARC)
