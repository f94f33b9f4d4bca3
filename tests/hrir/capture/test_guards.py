"""Guards that other checks would otherwise stand in for."""

import numpy as np
import pytest

from hrir import Store, VirtualLab, measure
from hrir.audio.interface import Recording
from hrir.capture.quality.limits import recording_fault
from tests.support import campaigns
from tests.support.faults import FaultyLab


@pytest.mark.parametrize("channel", [0, 2])
def test_one_sample_at_full_scale_is_clipping(channel):
    samples = np.random.default_rng(0).normal(0, 0.1, (3, 9000)).astype("f4")
    samples[channel, 4000] = -1
    assert f"input {channel + 1} reaches" in recording_fault(campaigns.plan(), Recording(samples))


@pytest.mark.slow
def test_a_far_ear_that_is_too_late_is_implausible(tmp_path):
    def late_ear(samples, lab):
        samples[1] = np.roll(samples[1], 150)
        return samples

    plan = campaigns.plan(sweep={"duration_s": 0.3})
    measure(plan, tmp_path / "a.h5", lab=FaultyLab(plan, late_ear, [1]))
    with Store(tmp_path / "a.h5") as store:
        assert b"implausible arrival" in store.takes["reason"][0]


@pytest.mark.slow
def test_one_device_that_drifts_is_timed_take_by_take(tmp_path):
    plan = campaigns.plan(audio={"loopback": None}, simulation={"drift_ppm": 35})
    measure(plan, tmp_path / "a.h5", lab=VirtualLab(plan))
    with Store(tmp_path / "a.h5") as store:
        assert set(store.takes["time_zero"]) == {b"geometry per take"}


@pytest.mark.slow
def test_an_imported_file_is_not_measured_into(hrir, tmp_path):
    command = ("measure", campaigns.write(tmp_path), "--simulate", "-o")
    hrir(*command, "a.h5")
    hrir("export", "a.h5", "-o", "a.sofa")
    hrir("import", "a.sofa", "-o", "b.h5")
    assert "not measured from a campaign" in hrir(*command, "b.h5", code=2).err


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hrir.HrirWarning")
def test_a_dead_motor_is_found_with_a_flat_speaker(tmp_path):
    plan = campaigns.plan(grid={"azimuth_deg": list(range(0, 360, 30))})
    lab = VirtualLab(plan)
    lab.standing = lambda: {"listener_yaw": 0}
    assert measure(plan, tmp_path / "a.h5", lab=lab).findings[0].kind == "not turning"
