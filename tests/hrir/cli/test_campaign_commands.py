import re

import h5py
import pytest

from hrir.campaign.templates import templates
from tests.support import campaigns, needs
from tests.support.jack_lab import kemar
from tests.support.truth import aligned_error_db


@pytest.mark.slow
@pytest.mark.parametrize("name", templates())
def test_every_template_runs_in_the_virtual_lab(hrir, name):
    hrir("init", name)
    planned = len(hrir("plan", "campaign.toml", "--json").json["positions"])
    done = hrir("measure", "campaign.toml", "-o", "a.h5", "--simulate", "--json").json
    assert done["measured"] == planned
    hrir("init", name, code=2)


@pytest.mark.slow
def test_any_sofa_file_can_be_the_head(hrir, tmp_path):
    head = needs.shared("sofa/MIT_KEMAR_normal_pinna.sofa")
    hrir("measure", campaigns.write(tmp_path), "-o", "a.h5", "--simulate", "--head", head)
    with h5py.File("a.h5") as file:
        left = file["sets/measured/responses"][1]
    assert aligned_error_db(left, kemar(48000, 1 / 1.4)(90), 48000) < -65


def test_devices_answers_in_json(hrir):
    assert set(hrir("devices", "--json").json) == {"audio", "serial"}


def test_what_is_not_our_file_is_left_alone(hrir, tmp_path):
    (tmp_path / "a.h5").write_text("notes")
    campaign = campaigns.write(tmp_path)
    assert "not a readable" in hrir("measure", campaign, "-o", "a.h5", "--simulate", code=2).err
    assert "also an input" in hrir("measure", campaign, "-o", campaign, "--force", code=2).err
    assert "does not exist" in hrir("info", "b.h5", code=2).err
    assert (tmp_path / "a.h5").read_text() == "notes"


@pytest.mark.slow
def test_export_says_when_a_new_take_has_outdated_the_processed_set(hrir, tmp_path):
    measure = ("measure", campaigns.write(tmp_path), "-o", "a.h5", "--simulate")
    export = ("export", "a.h5", "-o", "a.sofa", "--force")
    hrir(*measure)
    hrir("process", "a.h5", "--gain", 3)
    outdated = re.compile("unprocessed set|older than")
    assert not outdated.search(hrir(*export).err)
    hrir(*measure, "--redo", "90,0")
    assert "unprocessed set" in hrir(*export).err
    assert "unprocessed set" in hrir("plot", "a.h5", "snr", "-o", "a.png").err
    assert "older than the latest takes" in hrir(*export, "--set", "processed").err
    assert not outdated.search(hrir(*export, "--set", "measured").err)


@pytest.mark.slow
def test_a_name_or_file_of_the_wrong_kind_is_refused(hrir, tmp_path):
    campaign = campaigns.write(tmp_path)
    hrir("measure", campaign, "-o", "a.h5", "--simulate")
    hrir("export", "a.h5", "-o", "a.sofa")
    for words, *command in [
        (".h5", "measure", campaign, "--simulate", "-o", "b.sofa"),
        (".h5", "import", "a.sofa", "-o", "b.sofa"),
        ("--wav", "export", "a.h5", "-o", "b.wav"),
        (".html", "report", "a.h5", "-o", "b.pdf"),
        ("order", "info", campaign),
        ("order", "measure", "a.h5", "-o", "b.h5"),
    ]:
        assert words in hrir(*command, code=2).err
    assert not list(tmp_path.glob("b.*"))
