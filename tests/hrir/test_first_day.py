"""From the template to the processed head, in each of the ordinary labs."""

from pathlib import Path

import numpy as np
import pytest

from hrir import VirtualLab, load_campaign, load_set, make_plan
from hrir.simulation.error import band_errors_db, itd_errors_s
from tests.support import needs, rough
from tests.support.coloured import itd_us, thirds_db

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hrir.HrirWarning")]

KU100 = "heads/thk_ku100_l2702.sofa"
LIMITS_DB = {"real speaker in a living room": 0.7, "all together": 0.7}
TOO_EARLY = "the living room from all sides"


@pytest.mark.parametrize("row", [row for row in rough.ROWS if row != TOO_EARLY])
def test_a_usable_lab_gives_a_right_head(tmp_path, row):
    day = rough.first_day(tmp_path, row, head=KU100, seed=len(row))
    assert day["flagged"] == 0
    assert day["band_db"] <= LIMITS_DB.get(row, 0.5)
    assert day["itd_us"] <= 10


@pytest.mark.parametrize(("row", "head"), [(TOO_EARLY, KU100), ("ordinary", rough.KEMAR)])
def test_echoes_that_overlap_the_heads_own_sound_are_on_record(tmp_path, row, head):
    day = rough.first_day(tmp_path, row, head=head)
    assert day["flagged"] == 0
    assert "may be off by" in day["facts"]["doubt"]


def test_reverberation_that_the_reference_underrates_is_still_cut(tmp_path, monkeypatch):
    class Diffuse(rough.Ringing):
        """A tail of its own at each ear and pose, and far louder for the head."""

        def responses(self, speaker):
            direct, time = super().responses(speaker), np.arange(9600) / rough.RATE
            tail = self.random.standard_normal((2, 9600)) * 10 ** (-10 * time) * (time > 0.009)
            tail *= (0.02 if self.plan.campaign.axis else 0.004) * np.hanning(19200)[9600:]
            tail[:, : direct.shape[1]] += direct
            return tail

    monkeypatch.setitem(rough.ROWS, "diffuse", (Diffuse, {"sweep": {"level_dbfs": -24}}))
    assert rough.first_day(tmp_path, "diffuse", head=KU100)["band_db"] <= 0.5


def test_the_commands_of_the_first_day(hrir):
    lab = ("--simulate", "--head", needs.shared(KU100))
    hrir("init", "turntable", "-o", "head.toml")
    text = Path("head.toml").read_text("utf-8").replace("step = 5 ", "step = 71 ")
    Path("head.toml").write_text(text + '[simulation]\nconditions = "ordinary"\n', "utf-8")
    assert "Ready to measure" in hrir("check", "head.toml", *lab).out
    hrir("measure", "head.toml", "-o", "head.h5", *lab)
    hrir("init", "reference", "--like", "head.toml")
    hrir("measure", "reference.toml", "-o", "free.h5", "--simulate")
    hrir("process", "head.h5", "--reference", "free.h5")
    hrir("export", "head.h5", "-o", "head.sofa")

    head = VirtualLab(make_plan(load_campaign("head.toml")), load_set(lab[2])).head
    data = load_set("head.sofa")
    true = [1.4 * head.responses((azimuth, 0, 1.4)) for azimuth in data.points["azimuth_deg"]]
    pairs = list(zip(data.responses[:], true, strict=True))
    bands_db = [np.abs(thirds_db(a) - thirds_db(b)).max() for a, b in pairs]
    itds_us = [abs(itd_us(a) - itd_us(b)) for a, b in pairs]
    assert (len(pairs), max(bands_db) <= 0.5, max(itds_us) <= 10) == (6, True, True)
    # The demo's own measures say the same.
    stored = load_set("head.h5")
    assert band_errors_db(stored, head).max(axis=1) == pytest.approx(bands_db, abs=0.05)
    assert 1e6 * itd_errors_s(stored, head) == pytest.approx(itds_us, abs=1.5)
