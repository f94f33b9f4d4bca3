import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import typer
from typer.testing import CliRunner

from hrir.analysis import compare, cues
from hrir.cli import analysis
from hrir.errors import HrirWarning, InputError
from hrir.exchange.sofa_export import export_sofa
from hrir.geometry.frames import make_points
from hrir.sets.response_set import Receiver, ResponseSet
from tests.support import decays, needs

SOURCES = [(azimuth, 0, 1.5) for azimuth in (0, 90, 180, 270)]
EARS = (Receiver("left", (0, 0.09, 0)), Receiver("right", (0, -0.09, 0)))


def head(samples=256):
    responses = np.zeros((4, 2, samples))
    responses[:, 0, 100] = 1
    responses[range(4), 1, [100, 124, 100, 76]] = [1, 0.5, 1, 2]
    return ResponseSet(responses, 48000, make_points(SOURCES), EARS)


def run(*arguments):
    app = typer.Typer()
    app.command()(analysis.analyze)
    app.command()(analysis.compare)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.mark.filterwarnings("error")
def test_cues_include_delays_and_skip_silence():
    data = replace(head(), delays_s=np.tile([1e-3, 1.1e-3], (4, 1)))
    data.responses[2, 1] = 0
    found = cues(data)
    np.testing.assert_allclose(found.itd_s, [1e-4, 6e-4, np.nan, -4e-4], atol=1e-7)
    np.testing.assert_allclose(found.ild_db, [0, 6.02, np.nan, -6.02], atol=0.01)
    assert found.onset_s[:, 0] == pytest.approx(1e-3 + 100 / 48000, abs=1 / 48000)
    assert cues(data.with_receivers([0])).itd_s is None


def test_order_rate_length_and_gain_are_no_spectral_difference():
    other = head(700).mapped(lambda _, block: block / 2).at_rate(44100).subset(np.array([3, 0, 1]))
    found = compare(head(), other)
    assert found.common == 3
    assert found.level_db == pytest.approx(-6.02, abs=0.01)
    assert found.worst_db.max() < 0.02
    assert found.itd_worst_s < 1e-6


def test_a_filter_and_a_delay_are_found_where_they_are():
    other = replace(head(), delays_s=np.zeros((4, 2)))
    other.responses[2, 1, 101] = 1
    other.delays_s[1, 0] = 5e-5
    found = compare(head(), other)
    gain_db = 20 * np.log10(2 * np.cos(np.pi * found.bands_hz / 48000))
    assert found.worst_db == pytest.approx(gain_db, abs=0.15)
    assert found.mean_db == pytest.approx(gain_db / 8, abs=0.02)
    assert set(found.worst_at) == {"azimuth 180°, elevation 0°, 1.5 m, right"}
    assert found.itd_worst_s == pytest.approx(5e-5)
    assert found.itd_worst_at.startswith("azimuth 90°")


def test_sets_that_cannot_be_compared():
    room = replace(head(), kind="room")
    with pytest.raises(InputError, match="no position in common"):
        compare(room, replace(room, points=make_points(SOURCES, (1, 0, 0))))
    with pytest.raises(InputError, match="2 and 1 receivers"):
        compare(room, room.with_receivers([0]))
    room.responses[1, 0, 0] = np.nan
    with pytest.warns(HrirWarning, match="1 of 4"):
        assert compare(head(), room).common == 3


def test_analyze_a_wav_as_text_json_and_csv(tmp_path):
    path = tmp_path / "room.wav"
    soundfile.write(path, np.outer(decays.tones(0.5, 16000), [0.1, 0]), 16000, "FLOAT")
    rows = json.loads(run("analyze", path, "--json"))["rows"]
    assert rows[4]["t30_s"] == pytest.approx(0.5, rel=0.02)
    assert (rows[-1]["t30_s"], rows[-1]["flags"]) == (None, "no_signal")
    cells = list(csv.DictReader(run("analyze", path, "--csv").splitlines()))
    assert (float(cells[4]["t30_s"]), cells[-1]["t30_s"]) == (rows[4]["t30_s"], "")
    assert "no_signal 1/2" in run("analyze", path)


@pytest.mark.slow
def test_commands_on_kemar():
    path = needs.shared("sofa/MIT_KEMAR_normal_pinna.sofa")
    rows = json.loads(run("analyze", path, "--json"))["rows"]
    left = next(row for row in rows if (row["azimuth_deg"], row["elevation_deg"]) == (90, 0))
    assert left["itd_s"] == pytest.approx(0.0875 * (np.pi / 2 + 1) / 343, rel=0.15)  # Woodworth
    assert "710 in common" in run("compare", path, path)


@pytest.fixture
def seats(tmp_path):
    responses = np.array([np.tile(decays.tones(t, 24000)[:14400], (2, 1)) / 10 for t in (0.4, 0.6)])
    points = make_points([(0, 0, 2)] * 2, [(1, 2, 0), (3, 2, 0)], 90)
    data = ResponseSet(responses, 24000, points, EARS, "room", labels=("=A1", 'B, "2"'))
    export_sofa(data, tmp_path / "seats.sofa")
    return tmp_path / "seats.sofa"


@pytest.mark.slow
def test_rows_have_their_label_and_place_and_the_old_columns_stay_first(seats):
    found = json.loads(run("analyze", seats, "--json"))
    first, last = found["rows"][0], found["rows"][-1]
    assert [first[f"microphone_{axis}_m"] for axis in "xyz"] == pytest.approx([0.91, 2, 0])
    assert (first["label"], last["microphone_x_m"]) == ("=A1", pytest.approx(3.09))
    assert (first["strength_db"], first["iacc_early"]) == (None, None)
    assert first["sti"] > last["sti"] > 0.5
    over = found["single_numbers"]["t30_s"]
    assert (over["mean"], over["deviation"]) == pytest.approx((0.5, 0.2 / 3**0.5), rel=0.02)
    assert (over["count"], over["bands_hz"]) == (4, [500, 1000])

    text = run("analyze", seats, "--csv", "--bands", "third")
    assert "onset_s,band_hz,edt_s,t20_s,t30_s,c50_db,c80_db,drr_db,flags,d50,ts_s," in text
    cells = list(csv.DictReader(text.splitlines()))
    assert (cells[0]["label"], cells[-1]["label"]) == ("'=A1", 'B, "2"')
    assert [each["band_hz"] for each in cells[:4]] == ["50", "63", "80", "100"]
    assert re.search(r"T30 s +0.50 +0.12 +0.40 +0.60 +500-1000 +4/4", run("analyze", seats))


def test_the_bar_is_for_a_terminal_only(seats, capsys, monkeypatch):
    analysis.analyze(seats)
    assert not capsys.readouterr().err
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    analysis.analyze(seats, as_json=True)
    printed = capsys.readouterr()
    assert "4/4" in printed.err
    assert len(json.loads(printed.out)["rows"]) == 32


def test_a_rooms_options_are_refused_for_a_head(tmp_path):
    export_sofa(head(), tmp_path / "head.sofa")
    with pytest.raises(InputError, match="are for rooms"):
        run("analyze", tmp_path / "head.sofa", "--bands", "third")
