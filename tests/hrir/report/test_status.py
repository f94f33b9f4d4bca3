import shlex
from dataclasses import replace

import h5py
import numpy as np
import pytest

from hrir.errors import AudioError
from hrir.report.inputs import open_survey, position_names
from hrir.report.page import write_report
from hrir.report.status import judge
from hrir.store import writer
from tests.support import faults, needs

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")


def verdict_on(source):
    with open_survey(source) as survey:
        return judge(survey)


@pytest.mark.slow
def test_the_command_in_the_verdict_completes_the_campaign(hrir, campaign, monkeypatch):
    monkeypatch.setenv("MSYSTEM", "MINGW64")  # On Windows too, quote as shlex reads.
    path = campaign("-it's $HOME; a.h5", takes=(2, 3, 4))
    verdict = verdict_on(path)
    assert verdict.headline == "Incomplete: 3 of 4 positions measured, 1 flagged"
    assert verdict.tone == "bad" and "clipping" in verdict.flagged[0][1]
    hrir(*shlex.split(verdict.command)[1:])
    after = verdict_on(path)
    assert (after.tone, after.command) == ("good", None)
    assert after.headline == "Complete: 4 of 4 positions measured"


@pytest.mark.slow
@pytest.mark.parametrize(("take", "headline"), [(1, "No good take yet: 0"), (3, "Partial: 2")])
def test_an_unfinished_campaign_gets_its_report(campaign, tmp_path, take, headline):
    with pytest.raises(AudioError):
        campaign(fault=faults.unplugged, takes=(take,))
    path = tmp_path / "run.h5"
    page = write_report(path, tmp_path / "a.html").read_text("utf-8")
    assert f"{headline} of 4 positions" in page and "The interface is gone" in page
    assert "hrir measure campaign.toml -o run.h5 --simulate<" in page
    (tmp_path / "campaign.toml").unlink()
    assert "CAMPAIGN.toml" in verdict_on(path).command
    with writer.locked(path):
        running = verdict_on(path)
    assert running.headline.startswith("Still running") and running.command is None


@pytest.mark.slow
def test_estimated_time_and_unmeasured_drift_are_said(campaign):
    assert len(verdict_on(campaign()).notes) == 1
    notes = " ".join(verdict_on(campaign("b.h5", audio={"loopback": None, "drift": "none"})).notes)
    assert "Time zero is estimated" in notes and "drift was not measured" in notes


@pytest.mark.slow
def test_a_synthetic_tail_is_said(campaign):
    path = campaign()
    with writer.editing(path) as file:
        file["takes/synthetic_from_s"][1] = 0.015
    assert "synthetic noise at 1 position, from 0.015 s" in " ".join(verdict_on(path).notes)


def test_swapped_ears_and_broken_responses_are_problems(head):
    assert verdict_on(head).problems == []
    assert "mirrored" in verdict_on(replace(head, responses=head.responses[:, ::-1])).problems[0]
    broken = head.responses.copy()
    broken[30, 0, 7], broken[31, 1] = np.nan, 0
    verdict = verdict_on(replace(head, responses=broken))
    assert verdict.tone == "bad" and "2 positions, first at azimuth 90°" in verdict.problems[0]


def test_published_brirs_whose_first_channel_leads_on_the_right_are_called_mirrored():
    path = needs.shared("sofa/UniS_Room_A_BRIR_16k.sofa")
    with h5py.File(path) as file:
        assert file["SourcePosition"][0, 0] == 270
        first, second = np.abs(file["Data.IR"][0]).argmax(axis=-1)
    assert first < second and "mirrored" in verdict_on(path).problems[0]
    with open_survey(path) as survey:
        assert len(set(position_names(survey.data))) == 37
