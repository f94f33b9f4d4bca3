import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import wavfile

from hrir.errors import InputError
from hrir.exchange.sofa_export import export_sofa
from hrir.exchange.wav.writing import export_wav
from hrir.geometry.frames import make_points
from hrir.sets.response_set import Receiver, ResponseSet

TEXT = "=SUM(A1)/../x"
DATA = ResponseSet(
    3 * np.random.default_rng(0).standard_normal((3, 2, 16), np.float32),
    44100,
    make_points([(0, -22.5, 1.4), (10, 0, 1.4), (20, 0, 1.4)]),
    (Receiver(TEXT, (0, 0.09, 0)), Receiver("right", (0, -0.09, 0))),
    name=TEXT,
    title=TEXT,
    metadata={"license": TEXT},
)


def index(folder):
    return list(csv.DictReader((folder / "index.csv").read_text("utf-8").splitlines()))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_the_index_leads_to_the_same_samples(hrir, tmp_path):
    export_sofa(DATA, "a.sofa")
    hrir("export", "a.sofa", "-o", "out", "--wav")
    rows = index(tmp_path / "out")
    assert rows[0]["file"] == "1_az0_el-22.5_1.4m.wav"
    assert [float(row["azimuth_deg"]) for row in rows] == [0, 10, 20]
    for row, wanted in zip(rows, DATA.responses, strict=True):
        rate, samples = wavfile.read(tmp_path / "out" / row["file"])
        assert rate == 44100
        assert np.array_equal(samples.T, wanted)
    assert "SUM" not in str(rows)
    assert (
        json.loads((tmp_path / "out/about.json").read_text("utf-8"))["metadata"]["license"] == TEXT
    )


def test_delays_kept_apart_are_in_the_index(tmp_path):
    data = replace(DATA, kind="brir", delays_s=np.tile([0.001, 0.002], (3, 1)))
    assert export_wav(data, tmp_path / "out", keep_delays=True).shape == (3, 2, 16)
    row = index(tmp_path / "out")[2]
    assert (row["file"], row["delay_2_s"]) == ("3_speaker1_x0_y0_z0_yaw0.wav", "0.002")


def test_force_replaces_an_export_whole_or_not_at_all(tmp_path):
    export_wav(DATA, tmp_path / "out")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="--force"):
        export_wav(DATA, tmp_path / "out")
    with pytest.raises(InputError, match="NaN"):
        export_wav(replace(DATA, responses=DATA.responses * np.nan), tmp_path / "out", force=True)
    assert contents(tmp_path) == before
    export_wav(DATA.subset(np.array([2])), tmp_path / "out", force=True)
    names = sorted(path.name for path in contents(tmp_path))
    assert names == ["1_az20_el0_1.4m.wav", "about.json", "index.csv", "out"]


@pytest.mark.parametrize(
    ("exported", "name"), [(True, "mine.wav"), (False, "index.csv"), (False, "about.json")]
)
def test_force_spares_any_other_folder(tmp_path, exported, name):
    (tmp_path / "out").mkdir()
    if exported:
        export_wav(DATA, tmp_path / "out")
    (tmp_path / "out" / name).write_text("[]")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"holds {name}"):
        export_wav(DATA, tmp_path / "out", force=True)
    assert contents(tmp_path) == before
