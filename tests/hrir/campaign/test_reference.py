from pathlib import Path

import pytest

from hrir import load_campaign, make_plan
from hrir.campaign.templates import templates
from tests.support import campaigns


@pytest.mark.parametrize("name", sorted(set(templates()) - {"reference", "headphones"}))
def test_every_template_has_a_reference_with_its_speakers_and_wiring(hrir, name):
    hrir("init", name, "-o", "head.toml")
    hrir("init", "reference", "--like", "head.toml")
    head, free = (make_plan(load_campaign(file)) for file in ("head.toml", "reference.toml"))
    assert free.campaign.kind == "reference"
    assert (free.campaign.audio, free.campaign.speaker) == (
        head.campaign.audio,
        head.campaign.speaker,
    )
    assert [(m.name, m.input) for m in free.microphones] == [
        (m.name, m.input) for m in head.microphones
    ]
    assert free.receivers_m.any() == (head.campaign.kind == "room")
    assert free.stimulus.level_dbfs == head.stimulus.level_dbfs
    assert (free.stimulus.repeats, free.stimulus.schedule) == (4, (0,))
    assert set(free.points["speaker"]) == set(head.points["speaker"])
    assert not any(axis.moves.startswith("listener") for axis in free.campaign.axis)
    if name == "arm":
        assert set(free.points["distance_m"]) == {0.4, 1.0}
        assert set(free.points["elevation_deg"].round(3)) == set(
            head.points["elevation_deg"].round(3)
        )


def test_ears_keep_their_inputs_and_text_stays_text(hrir, tmp_path):
    ears = [{"name": "right", "input": 1}, {"name": "left", "input": 2}]
    path = campaigns.write(tmp_path, microphone=ears, title='Köpfe "2"\nkind = \\')
    hrir("init", "reference", "--like", path, "-o", "free.toml")
    free = load_campaign("free.toml")
    assert [(m.name, m.input) for m in free.microphone] == [("left", 2), ("right", 1)]
    assert free.title.endswith('Köpfe "2"\nkind = \\')


def test_like_is_refused_where_it_means_nothing(hrir, tmp_path):
    path = campaigns.write(tmp_path)
    assert "init reference" in hrir("init", "arc", "--like", path, code=2).err
    assert (
        "also an input"
        in hrir("init", "reference", "--like", path, "-o", path, "--force", code=2).err
    )
    hrir("init", "reference", "--like", path)
    assert (
        "already"
        in hrir("init", "reference", "--like", "reference.toml", "-o", "b.toml", code=2).err
    )
    assert not Path("b.toml").exists()
