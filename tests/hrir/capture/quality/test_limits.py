import h5py
import numpy as np
import pytest

from hrir.capture.session import measure
from hrir.errors import HrirError
from hrir.simulation.error import errors_db
from hrir.simulation.lab import VirtualLab
from hrir.store.reader import Store
from tests.support import alarms, campaigns, faults
from tests.support.faults import FaultyLab

pytestmark = pytest.mark.slow

SWEEP = {"duration_s": 0.6}
GRID = {"azimuth_deg": [0, 90, 180]}
NO_CABLE = {"audio": {"loopback": None}, "simulation": {"drift_ppm": 0}}
CASES = {
    "clipping": (faults.clipping, "clipping", {}),
    "clipping below full scale": (faults.early_clipping, "clipping", {}),
    "hiss": (faults.hiss, "low SNR", {}),
    "dead channel": (faults.dead, "dead channel", {}),
    "driver's flag": (faults.flagged, "dropout", {}),
    "NaN": (faults.not_a_number, "dropout", {}),
    "latency jump": (faults.latency_jump, "dropout", {}),
    "wild drift": (faults.drifting(1500), "implausible drift", {}),
    "drift jump": (faults.drifting(-40), "implausible drift", {}),
    "late arrival": (faults.late, "implausible arrival", {}),
    "late arrival, no cable": (faults.late, "implausible arrival", NO_CABLE),
    "slip, no cable": (faults.slip(), "dropout", NO_CABLE),
    "bang in MLS": (
        faults.bang(),
        "transient",
        {"sweep": SWEEP | {"type": "mls"}, "simulation": {"distortion": 0}},
    ),
    "bang in a repeat": (faults.bang(1.5), "transient", {"sweep": SWEEP | {"repeats": 2}}),
}
for share in (0.1, 0.35, 0.6, 0.8, 0.95):
    CASES |= {
        f"slip at {share}": (faults.slip(share), "dropout", {}),
        f"slip in one ear at {share}": (faults.slip(share, slice(1, 2)), "dropout", {}),
        f"gap at {share}": (faults.gap(share), "dropout", {}),
        f"faint click at {share}": (faults.bang(share, 0.002), "transient", {}),
        f"door at {share}": (faults.bang(share, 0.05, 400), "noise", {}),
        f"swell at {share}": (faults.bang(share - 0.05, 0.01, swell=True), "noise", {}),
    }


@pytest.mark.parametrize("case", CASES)
def test_a_fault_is_caught_kept_and_measured_again(tmp_path, case):
    fault, words, changes = CASES[case]
    plan = campaigns.plan(**{"sweep": SWEEP, "grid": GRID} | changes)
    lab = FaultyLab(plan, fault)
    assert measure(plan, tmp_path / "a.h5", lab=lab).measured == 3
    with Store(tmp_path / "a.h5") as store:
        assert store.takes["status"].tolist() == [b"good", b"rejected", b"good", b"good"]
        assert words in store.takes["reason"][1].decode()
        assert store.takes["azimuth_deg"][1] == store.takes["azimuth_deg"][2]
        assert store.recording(2) is not None
        if plan.campaign.audio.loopback:
            assert errors_db(store.responses(), lab.head).max() <= -65


def test_a_first_take_that_is_late_does_not_become_the_norm(tmp_path):
    plan = campaigns.plan(sweep=SWEEP, grid=GRID)
    lab = FaultyLab(plan, faults.late, takes=[1])
    measure(plan, tmp_path / "a.h5", lab=lab)
    with Store(tmp_path / "a.h5") as store:
        assert errors_db(store.responses(), lab.head).max() <= -65


@pytest.mark.filterwarnings("error::hrir.HrirWarning")
@pytest.mark.parametrize("condition", alarms.CONDITIONS)
def test_clean_takes_raise_no_alarm(tmp_path, condition):
    assert alarms.false_alarms(tmp_path, condition, 24) == []


def test_a_position_that_stays_bad_is_flagged_left_out_and_redone(hrir, tmp_path, monkeypatch):
    command = ("measure", campaigns.write(tmp_path, sweep=SWEEP), "-o", "a.h5", "--simulate")
    with monkeypatch.context() as patch:
        patch.setattr(
            "hrir.simulation.lab.VirtualLab",
            lambda plan, _: FaultyLab(plan, faults.dead, [2, 3, 4]),
        )
        assert "Flagged azimuth" in hrir(*command, code=3).err
    (flagged,) = hrir("info", "a.h5", "--json").json["flagged_positions"]
    assert "dead channel" in flagged["reason"]
    assert (
        f"flagged: 1 of 4 positions ({flagged['position']})"
        in hrir("export", "a.h5", "-o", "a.sofa").err
    )
    with h5py.File("a.sofa") as file:
        assert set(file["SourcePosition"][:, 0]) == {0, 90, 180, 270} - {flagged["azimuth_deg"]}

    hrir(*command, code=3)
    hrir(*command, "--redo", "flagged")
    hrir(*command, "--redo", "az=-100..10")
    hrir(*command, "--redo", "az=33", code=2)
    with Store("a.h5") as store:
        assert sorted(store.takes["azimuth_deg"][7:]) == [0, 270]
        assert store.counts == {"planned": 4, "measured": 4, "flagged": 0, "missing": 0}
        assert np.isfinite(store.take_responses(np.arange(9)).responses[:]).all()


def test_a_run_of_failures_stops_and_is_measured_again_on_resuming(tmp_path):
    plan = campaigns.plan(sweep=SWEEP, quality={"attempts": 2, "stop_after": 2})
    lab = FaultyLab(plan, faults.dead, range(2, 99))
    with pytest.raises(HrirError, match="2 positions in a row"):
        measure(plan, tmp_path / "a.h5", lab=lab)
    assert lab.count == 5
    assert measure(plan, tmp_path / "a.h5", lab=VirtualLab(plan)).measured == 4
