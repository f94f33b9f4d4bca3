"""Speakers and microphones from a table."""

import json

import jsonschema
import numpy as np
import pytest
import tomlkit

from hrir.campaign.loading import load_campaign, parse_campaign
from hrir.campaign.reference import reference_text
from hrir.errors import InputError
from hrir.text.settings import parse_toml
from tests.support import campaigns, needs

FILE = {"file": "t.csv"}
STILL = {"axis": None, "controller": None, "grid": None}


def text(**changes):
    """The base campaign, with any list that a dict replaces written as a [table]."""
    tables = {k: v for k in ("speaker", "microphone") if isinstance(v := changes.get(k), dict)}
    return campaigns.text(**changes | dict.fromkeys(tables)) + tomlkit.dumps(tables)


@pytest.fixture
def load(tmp_path):
    def run(table, encoding="utf-8", **changes):
        (tmp_path / "t.csv").write_text(table, encoding)
        (tmp_path / "campaign.toml").write_text(text(**changes), "utf-8")
        return load_campaign(tmp_path / "campaign.toml")

    return run


def test_sixty_four_speakers_are_those_that_one_would_type(load):
    rng = np.random.default_rng(1)
    rows = np.column_stack([rng.uniform(-80, 80, (64, 2)).round(1), rng.permutation(64) + 5])
    lines = "".join(f"S{n};{el};{az};{out:g}\n" for n, (el, az, out) in enumerate(rows.tolist()))
    table = "Dome\nName;Elevation (°);Azimuth (°);Channel\n" + lines.replace(".", ",")
    read = load(table, "utf-16", speaker=FILE | {"distance_m": 2}, **STILL)
    typed = [
        {"output": int(out), "azimuth_deg": az, "elevation_deg": el, "distance_m": 2}
        for el, az, out in rows.tolist()
    ]
    assert read.speaker == parse_campaign(campaigns.text(speaker=typed, **STILL)).speaker
    assert parse_campaign(reference_text(read)).speaker == read.speaker


def test_a_table_stands_in_its_place_among_typed_speakers(load):
    typed = {"output": 9, "distance_m": 1}
    read = load("out,x (cm),y (cm)\n1,200,50\n2,200,-50\n", speaker=[typed, FILE], **STILL)
    assert [(s.output, s.position_m) for s in read.speaker] == [
        (9, None),
        (1, (2, 0.5, 0)),
        (2, (2, -0.5, 0)),
    ]


def test_relays_are_numbered_in_the_table(load):
    shared = {"output": 1, "distance_m": 1.2, "relay": {"controller": "board"}}
    board = {"board": {"driver": "lcus", "port": "none"}}
    read = load("relay,el\n2,0\n1,30\n", speaker=FILE | shared, controller=board)
    assert [(s.relay.channel, s.elevation_deg) for s in read.speaker] == [("2", 0), ("1", 30)]


def test_microphones_on_a_sphere(load):
    table = "Capsule,Input,Azimuth,Elevation\nleft,5,90,0\ntop,6,0,90\n,7,180,-30\n"
    read = load(table, kind="room", microphone=FILE | {"distance_m": 0.04})
    assert [(m.name, m.input) for m in read.microphone] == [("left", 5), ("top", 6), (None, 7)]
    places = [(0, 0.04, 0), (0, 0, 0.04), (-0.02 * 3**0.5, 0, -0.02)]
    assert np.array([m.position_m for m in read.microphone]) == pytest.approx(np.array(places))


@pytest.mark.parametrize(
    ("kind", "table", "beside", "message"),
    [
        ("speaker", "Nr,az,r\n1,0,2\n", {}, "Add a column named output"),
        ("speaker", "output,az\n1,0\n", {}, "gives no distance"),
        ("speaker", "output,az,r\n1,0,2\n0,30,2\n", {}, r"(?s)t.csv, row 2.*output = 0"),
        ("speaker", "output,az,r\n1.5,0,2\n", {}, r"(?s)row 1.*output = 1.5"),
        ("speaker", "output,az,r\n1,0,2\n1,30,2\n", {}, "Output 1 feeds several"),
        ("speaker", "output,az,r,x\n1,0,2,2\n", {}, "two kinds of position"),
        ("speaker", "output,r\n1,2\n", {"distance_m": 1}, "distance_m is given both"),
        ("speaker", "outptu,r\n1,2\n", {}, "name it output. If not"),
        ("speaker", "output,r\n1a,2\n", {}, "output has 'a' where only a number"),
        ("speaker", "output,theta,r\n1,0,2\n", {}, "ambiguous"),
        ("speaker", "relay,r\n1,2\n", {"output": 1}, "give only their controller"),
        ("speaker", "output,r\n1,2\n", {"file": 3}, "speaker.file is 3"),
        ("speaker", "output,r\n1,2\n", {"file": "gone.csv"}, "gone.csv"),
        ("microphone", "input,az\n1,90\n", {}, "gives no distance"),
        ("microphone", "input,az\n1,90\n", {"distance_m": "far"}, "Give one number"),
        ("microphone", "input,el,r\n1,120,0.1\n", {}, "row 1 has elevation 120°"),
        ("microphone", "name,input\na,1\na,2\n", {}, "Two microphones are named 'a'"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(load, kind, table, beside, message):
    with pytest.raises(InputError, match=message):
        load(table, **{kind: FILE | beside})


def test_a_bare_file_name_is_shown_its_form(load):
    with pytest.raises(InputError, match=r"speaker = \{ file = 't.csv' \}"):
        load("", speaker="t.csv")


def test_a_changed_table_does_not_resume(hrir, load, tmp_path):
    load("output,az,r\n1,0,1.4\n", speaker=FILE, **STILL)
    command = "measure", tmp_path / "campaign.toml", "--simulate", "-o", tmp_path / "a.h5"
    hrir(*command)
    load("output,az,r\n2,0,1.4\n", speaker=FILE, **STILL)
    assert "speaker[1].output was 1, and is now 2" in hrir(*command, code=2).err


def test_editors_accept_a_table():
    schema = json.loads((needs.ROOT / "schemas/campaign.schema.json").read_text("utf-8"))
    check = jsonschema.Draft202012Validator(schema).is_valid
    assert check(parse_toml(text(speaker=FILE, microphone=[FILE]), "text"))
    assert not check(parse_toml(text(speaker={"output": 1}), "text"))
