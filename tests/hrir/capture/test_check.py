import numpy as np
import pytest

from hrir.capture.check import check
from hrir.capture.session import measure
from hrir.errors import AudioError, HrirWarning
from hrir.simulation.lab import VirtualLab
from hrir.store.reader import Store
from tests.support import campaigns


class Miswired(VirtualLab):
    turn, gain, order = 1, 1, (0, 1)

    def standing(self):
        return {motion: self.turn * value for motion, value in super().standing().items()}

    def responses(self, speaker):
        return self.gain * super().responses(speaker)[list(self.order)]

    def play_record(self, signals, frames):
        self.peaks = [*getattr(self, "peaks", []), max(np.abs(s).max() for s in signals.values())]
        return super().play_record(signals, frames)


def miswired(plan, **wrong):
    lab = Miswired(plan)
    vars(lab).update(wrong)
    return lab


@pytest.mark.parametrize(
    ("azimuth", "wrong", "words"),
    [
        (0, {"turn": -1}, "other way"),
        (0, {"order": (1, 0)}, "swapped"),
        (0, {"turn": 0}, "that it turns"),
        (40, {"turn": -1}, "axis is reversed"),
        (40, {"order": (1, 0)}, "Mirrored: the ears are swapped. Exchange"),
    ],
)
def test_check_and_measure_find_a_mirrored_set_up(tmp_path, azimuth, wrong, words):
    plan = campaigns.plan(speaker=[{"output": 1, "distance_m": 1.4, "azimuth_deg": azimuth}])
    lab = miswired(plan, **wrong)
    assert words in check(plan, lab=lab).problems[0]
    assert lab.emulators["table"].truth("X") == 0
    with pytest.warns(HrirWarning, match="ITD contradicts"):
        measure(plan, tmp_path / "a.h5", lab=miswired(plan, **wrong))


def test_check_gives_the_labs_own_figures(hrir, tmp_path):
    lab = {"latency_s": 0.1, "drift_ppm": -20, "noise_dbfs": -55, "distortion": 0.01}
    campaign = campaigns.write(tmp_path, simulation=lab, sweep={"duration_s": 1})
    figures = hrir("check", campaign, "--simulate", "--json").json
    path = figures["paths"][0]
    assert (path["latency_s"], path["drift_ppm"]) == pytest.approx((0.1, -20), rel=0.05)
    assert path["noise_dbfs"] == pytest.approx(-55, abs=1.5)
    assert path["thd_db"] == pytest.approx(-39, abs=3)
    hrir("measure", campaign, "-o", "a.h5", "--simulate")
    with Store("a.h5") as store:
        front = store.takes[store.takes["azimuth_deg"] == 0][0]
    assert path["snr_db"] == pytest.approx(front["snr_db"][0], abs=1.5)
    assert path["peak_dbfs"] == pytest.approx(front["peak_dbfs"][0], abs=1)
    gained = figures["advised_level_dbfs"] + 18 + 10 * np.log10(figures["advised_duration_s"])
    assert 69 <= path["snr_db"] + gained < 75
    assert "Ready to measure" in hrir("check", campaign, "--simulate").out


def test_a_level_that_would_clip_is_never_played(tmp_path):
    plan = campaigns.plan()
    lab = miswired(plan, gain=40)
    checked = check(plan, lab=lab)
    assert "Clipping" in checked.problems[0]
    assert checked.advised_level_dbfs <= -18 - 20
    with pytest.raises(AudioError, match="Clipping"):
        measure(plan, tmp_path / "a.h5", lab=lab)
    assert max(lab.peaks) <= 10 ** (-38 / 20)
