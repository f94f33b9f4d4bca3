import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.spatial.transform import Rotation

from hrir.exchange.loading import load_set
from hrir.exchange.wav.writing import export_wav
from hrir.geometry.frames import SOURCE, SPEAKER, columns, make_points, to_cartesian
from tests.hrir.exchange.wav.test_writing import DATA, index

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")

TABLE = "file,azimuth,elevation,distance\na.wav,0,0,1.5\nb.wav,-90,10,1.5\n"


def folder(table=TABLE, name="positions.csv"):
    Path("irs").mkdir()
    wavfile.write("irs/a.wav", 44100, np.array([[16384, 0], [0, -8192]], "i2"))
    wavfile.write("irs/b.wav", 44100, np.array([[0, 2], [1, 0], [0.5, 0]], "f4"))
    Path("irs", name).write_text(table, "utf-8")


@pytest.mark.parametrize("kind", ["hrir", "brir", "room", "reference"])
def test_an_export_comes_back(hrir, kind):
    points = make_points([(0, -22.5, 1.4), (10, 0, 1.234), (20, 0, 3)], (1, 2, 1e-5), 33, [1, 2, 1])
    data = replace(DATA, kind=kind, points=points, metadata={"license": "=1", "simulated": True})
    export_wav(replace(data, recipe={"steps": ["gate"]}), "out")
    hrir("import", "out", "-o", "a.h5")
    back = load_set("a.h5")
    assert np.array_equal(back.responses, data.responses)
    assert np.array_equal(back.points, points)
    assert (back.kind, back.title, back.receivers) == (kind, data.title, data.receivers)
    assert back.metadata.items() >= {**data.metadata, "sofa_History": "hrir: gate"}.items()


def test_delays_kept_apart_go_back_into_the_responses(hrir):
    export_wav(replace(DATA, delays_s=np.tile([0, 3 / 44100], (3, 1))), "out", keep_delays=True)
    hrir("import", "out", "-o", "a.h5")
    assert np.array_equal(load_set("a.h5").responses[:, 1, 3:], DATA.responses[:, 1])


@pytest.mark.parametrize(
    "labels",
    [
        ("=SUM(A1)/../x", "Parkett Süd, Reihe 2", ""),
        ('a "b"; =1+1', "row # 3 \n 50 % wet", "座" * 300),
        ("12", "'-1", "CON:\\*?\0"),
    ],
)
def test_labels_are_harmless_and_come_back(hrir, labels):
    export_wav(replace(DATA, labels=labels), "out")
    for row in index(Path("out")):
        assert re.fullmatch(r"\d_[\w.-]+\.wav", row["file"])
        assert len(row["file"].encode()) < 100
        assert not row["label"].startswith(("=", "+", "-", "@"))
    hrir("import", "out", "-o", "a.h5")
    assert load_set("a.h5").labels == tuple(label.replace("\0", "") for label in labels)


def test_a_label_that_is_edited_in_the_table_wins(hrir):
    export_wav(replace(DATA, labels=("Seat A1", "B", "C")), "out")
    table = Path("out/index.csv")
    assert index(table.parent)[0]["file"] == "1_Seat-A1_az0_el-22.5_1.4m.wav"
    table.write_text(table.read_text("utf-8").replace('"B"', "'-B"), "utf-8")
    hrir("import", "out", "-o", "a.h5")
    assert load_set("a.h5").labels == ("Seat A1", "-B", "C")


@pytest.mark.parametrize(
    "table", [TABLE, "Az (deg);El;Distance (cm);File name\n0;0;150;a\n270;10,0;150;.\\b.wav\n"]
)
def test_a_folder_with_a_table(hrir, table):
    folder(table)
    assert hrir("import", "irs", "-o", "a.h5", "--json").json["kind"] == "hrir"
    data = load_set("a.h5")
    assert data.responses.tolist() == [[[0.5, 0, 0], [0, -0.25, 0]], [[0, 1, 0.5], [2, 0, 0]]]
    assert columns(data.points, SOURCE).tolist() == [[0, 0, 1.5], [270, 10, 1.5]]
    assert [each.name for each in data.receivers] == ["left", "right"]


def test_places_in_a_room(hrir):
    folder(
        "file,seat,x,y,yaw,pitch,roll,source_x,source_y,source_z\n"
        "a.wav,A1,0,0,90,0,0,2,0,0\nb.wav,A2,1,-1,40,20,-30,2,3,1\n"
    )
    hrir("import", "irs/positions.csv", "-o", "a.h5")
    data = load_set("a.h5")
    assert (data.kind, data.labels) == ("brir", ("A1", "A2"))
    assert columns(data.points, SOURCE)[0].tolist() == [270, 0, 2]
    seen = Rotation.from_euler("ZYX", [40, -20, -30], degrees=True).inv().apply([1, 4, 1])
    assert np.allclose(to_cartesian(columns(data.points, SOURCE))[1], seen)
    assert columns(data.points, SPEAKER)[1].tolist() == [2, 3, 1]


@pytest.mark.parametrize(
    ("table", "message", "code"),
    [
        (TABLE.replace("b.wav", "c.wav"), "'c.wav' in row 2", 2),
        (TABLE.replace("b.wav", "slow.flac"), "2 channels at 8000 Hz", 2),
        (TABLE.replace(",10,", ",100,"), "elevation 100", 2),
        ("azimuth,distance\n0,1\n", "column named file", 2),
        ("file,x,y\na.wav,1,2\n", "where the source is", 2),
        ("file,azimuth,delay_1_s\na.wav,1,0\n", "one for each channel", 2),
        ("file,azimuth\na.wav,0\nb.wav,30\n", "taken as 1 m", 0),
        (TABLE.replace("b.wav", "a.wav"), "such as b.wav", 0),
        (TABLE.replace("-90,10", "0,0"), "repeat a position", 0),
        ("file,azimuth,source_x\na.wav,0,1\nb.wav,30,1\n", "from row 2", 0),
    ],
)
def test_faults_are_named(hrir, table, message, code):
    folder(table)
    wavfile.write("irs/slow.flac", 8000, np.ones((4, 2), "f4"))
    assert message in " ".join(hrir("import", "irs", "-o", "a.h5", code=code).err.split())
    assert Path("a.h5").exists() == (code == 0)


def test_a_folder_needs_one_table(hrir):
    folder(name="positions.doc")
    assert "no table" in hrir("import", "irs", "-o", "a.h5", code=2).err
    assert "Give its folder" in hrir("import", "irs/a.wav", "-o", "a.h5", code=2).err
    for name in "ab":
        Path(f"irs/{name}.csv").write_text(TABLE)
    assert "2 tables" in hrir("import", "irs", "-o", "a.h5", code=2).err
