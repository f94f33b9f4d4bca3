"""A doubt is shown everywhere, and stands until its positions are measured again."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hrir import Store, export_sofa, load_set
from hrir.sets.findings import Finding, positions_of
from hrir.store import writer
from hrir.store.journal import Journal
from tests.support import campaigns

pytestmark = pytest.mark.slow

MEASURE = ("measure", "campaign.toml", "-o", "a.h5", "--simulate")
MESSAGE = "The gain <b>rose</b> by 2 dB."


@pytest.fixture
def doubted(hrir, tmp_path):
    """A campaign whose run doubts the takes at 90° and 270°."""
    campaigns.write(tmp_path)
    hrir(*MEASURE)
    add_doubt(Path("a.h5"), [1, 3])


def add_doubt(path, rows):
    with Store(path) as store:
        header = store.header
    doubt = Finding("gain", "doubt", MESSAGE, positions_of(header.points[rows], header.kind))
    run = {**header.runs[0], "findings": [doubt.plain() | {"until_s": time.time()}]}
    Journal.beside(path).write_header(replace(header, runs=(run,)))
    writer.absorb_journal(path)


def in_doubt(hrir, file="a.h5"):
    figures = hrir("info", file, "--json").json
    found = [f for f in figures["findings"] if f["severity"] == "doubt"]
    assert figures["complete"] == (not found)
    return [place["azimuth_deg"] for finding in found for place in finding["positions"]]


def test_a_doubt_is_shown_everywhere(hrir, doubted):
    assert in_doubt(hrir) == [90, 270]
    assert MESSAGE in hrir(*MEASURE, code=3).out
    assert "in doubt" in hrir("info", "a.h5").out
    (entry,) = hrir("find", ".", "--json").json
    assert (entry["state"], entry["findings"]) == ("doubted", "gain")
    assert MESSAGE in hrir("export", "a.h5", "-o", "a.sofa").err
    hrir("report", "a.h5", "-o", "a.html")
    page = Path("a.html").read_text("utf-8")
    assert "In doubt: 4 of 4" in page and "&lt;b&gt;rose" in page


def test_a_doubt_lasts_through_processing_and_merging(hrir, doubted):
    hrir(
        "merge",
        "a.h5",
        Path("b.h5").write_bytes(Path("a.h5").read_bytes()) and "b.h5",
        "-o",
        "c.h5",
    )
    assert in_doubt(hrir, "c.h5") == [90, 270]
    assert MESSAGE in hrir("process", "a.h5", "--mirror").err
    assert len(in_doubt(hrir)) == 2
    hrir(*MEASURE, "--redo", "doubted")
    assert MESSAGE in hrir("export", "a.h5", "-o", "a.sofa", "--set", "processed").err


def test_a_doubt_on_the_reference_is_said_and_kept(hrir, tmp_path):
    campaigns.write(tmp_path)
    hrir(*MEASURE)
    campaigns.write(tmp_path, kind="reference", grid=None, axis=None)
    hrir("measure", "campaign.toml", "-o", "r.h5", "--simulate")
    assert "in doubt" not in hrir("process", "a.h5", "--reference", "r.h5").err
    add_doubt(Path("r.h5"), [0])
    assert MESSAGE in hrir("process", "a.h5", "--reference", "r.h5").err
    assert MESSAGE in hrir("export", "a.h5", "-o", "a.sofa").err


def test_measuring_again_clears_a_doubt_position_by_position(hrir, doubted):
    hrir(*MEASURE, "--redo", "90,0", code=3)
    assert in_doubt(hrir) == [270]
    hrir(*MEASURE, "--redo", "doubted")
    assert in_doubt(hrir) == []
    with Store("a.h5") as store:
        assert store.takes["azimuth_deg"][4:].tolist() == [90, 270]


def test_a_steps_warning_stays_with_its_set(hrir, tmp_path):
    campaigns.write(tmp_path)
    hrir(*MEASURE)
    hrir("process", "a.h5", "--diffuse-field")
    hrir("process", "a.h5", "--from", "processed", "--gain", 1)
    assert "no diffuse field" in hrir("info", "a.h5").out


def test_a_dangerous_level_is_named_wherever_the_set_goes(hrir, tmp_path):
    campaigns.write(tmp_path)
    hrir(*MEASURE)
    data = load_set("a.h5")
    export_sofa(replace(data, responses=28000 * data.responses), "loud.sofa")
    soundfile.write("in.wav", np.zeros(480), 48000)
    hrir("report", "loud.sofa", "-o", "a.html")
    told = [
        hrir("info", "loud.sofa").out,
        hrir("import", "loud.sofa", "-o", "b.h5").err,
        hrir("export", "b.h5", "-o", "b.sofa").err,
        hrir("render", "loud.sofa", "in.wav", "-o", "a.wav").err,
        hrir("render", "b.h5", "in.wav", "-o", "b.wav").err,
        Path("a.html").read_text("utf-8"),
    ]
    assert ["dangerously loud" in text for text in told] == [True] * 6
    hrir("process", "b.h5", "--peak", -1)
    assert "loud" not in hrir("export", "b.h5", "-o", "c.sofa").err
