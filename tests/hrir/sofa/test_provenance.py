"""`origins` and `uncertainty_m` through SOFA, WAV and the store."""

import csv
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from hrir import HrirWarning, export_sofa, export_wav, import_sofa, import_wav, load_set
from hrir.errors import InputError
from hrir.sofa.conventions import GENERAL, HRIR, MIMO, SRIR
from tests.hrir.sofa.test_conventions import brirs
from tests.hrir.sofa.test_tables import RING
from tests.support import mysofa

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")
ORIGINS = ["measured", "invented", "interpolated", "interpolated", "measured", "interpolated"]
HEAD = brirs(kind="hrir", points=RING, origins=np.array(ORIGINS))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("convention", [HRIR, SRIR, MIMO, GENERAL])
def test_origins_go_through_sofa_and_the_store(convention, recwarn):
    data = HEAD if convention == HRIR else brirs(origins=HEAD.origins)
    export_sofa(data, "a.sofa", convention=convention)
    with netCDF4.Dataset("a.sofa") as file:
        assert file["ResponseOrigin"][:].ravel().tolist() == [0, 2, 1, 1, 0, 1]
        assert not file["ResponseOrigin"].ncattrs()
        assert "2 measured, 3 interpolated, 1 invented" in file.ResponseOriginLegend
    import_sofa("a.sofa", "a.h5")
    assert load_set("a.sofa").origins.tolist() == load_set("a.h5").origins.tolist() == ORIGINS
    export_sofa(load_set("a.h5").subset(np.arange(2)), "b.sofa", convention=convention)
    with netCDF4.Dataset("b.sofa") as file:
        assert "1 measured, 0 interpolated, 1 invented" in file.ResponseOriginLegend
    assert not [each for each in recwarn if "Left out" in str(each.message)]


@pytest.mark.parametrize("flags", [(), ("--wav",)])
def test_the_command_counts_what_it_wrote(hrir, flags):
    points = HEAD.points.copy()
    points["distance_m"][3:] = 1
    export_sofa(replace(HEAD, points=points), "a.sofa")
    command = ("export", "a.sofa", "-o", "out", "--force", *flags)
    assert "Directions: 2 measured, 3 interpolated, 1 invented." in hrir(*command).out
    counts = hrir(*command, "--distance", "1", "--json").json["origins"]
    assert counts == {"measured": 1, "interpolated": 2, "invented": 0}


def test_a_set_as_measured_gets_none():
    export_sofa(brirs(), "a.sofa")
    export_wav(brirs(), "a")
    import_wav("a", "a.h5")
    assert load_set("a.sofa").origins is load_set("a.h5").origins is None


@pytest.mark.parametrize("convention", [HRIR, SRIR, GENERAL])
def test_libmysofa_loads_a_file_with_all_additions(convention):
    metadata = {f"sofa_Own{n}": {"value": n, "Units": "metre", "Note": "x"} for n in range(4)}
    metadata |= {"temperature_c": 20, "room_corners_m": [[-3, -3, -1], [3, 3, 2]]}
    data = replace(HEAD, metadata=metadata, labels=("a",) * 6, uncertainty_m=np.ones((6, 2, 3)))
    export_sofa(replace(data, kind="brir"), "a.sofa", convention=convention)
    assert np.array_equal(mysofa.load("a.sofa", check=convention == HRIR).samples, HEAD.responses)


@pytest.mark.parametrize("value", [3, -1, 0.5, np.nan])
def test_damaged_origins_are_told(value):
    export_sofa(HEAD, "a.sofa")
    with netCDF4.Dataset("a.sofa", "a") as file:
        file["ResponseOrigin"][2] = value
    with pytest.warns(HrirWarning, match="ResponseOrigin that is not 0, 1 or 2"):
        assert load_set("a.sofa").origins is None


def test_origins_follow_their_wav_files():
    export_wav(replace(HEAD, labels=tuple("abcdef")), "a")
    index = Path("a/index.csv")
    heading, *rows = index.read_text().splitlines()
    assert [row["origin"] for row in csv.DictReader([heading, *rows])] == ORIGINS
    edited = [rows[2].replace("interpolated", ""), rows[1].replace("invented", "Invented")]
    index.write_text("\n".join([heading, *edited]))
    import_wav("a", "a.h5")
    assert load_set("a.h5").origins.tolist() == ["measured", "invented"]
    index.write_text("\n".join([heading, rows[0], rows[1].replace("invented", "inventd")]))
    with pytest.raises(InputError, match="'inventd' in row 2"):
        import_wav("a", "b.h5")
    index.write_text("\n".join([heading, rows[0].replace("measured", "Lab 2")]))
    import_wav("a", "b.h5")
    assert load_set("b.h5").origins is None


@pytest.mark.parametrize("convention", [SRIR, MIMO, GENERAL])
def test_uncertainty_goes_through_sofa(convention, recwarn):
    by_pose = np.random.default_rng(0).uniform(0, 0.01, (3, 2, 3))
    by_pose[1, 0] = np.nan
    data = brirs(kind="room", uncertainty_m=by_pose.repeat(2, axis=0))
    export_sofa(data, "a.sofa", convention=convention)
    with netCDF4.Dataset("a.sofa") as file:
        assert file["ReceiverUncertainty"][1, :, -1].tolist() == by_pose[2, 1].tolist()
    import_sofa("a.sofa", "a.h5")
    assert np.array_equal(load_set("a.h5").uncertainty_m, data.uncertainty_m, equal_nan=True)
    assert not [each for each in recwarn if "Left out" in str(each.message)]


def test_nominal_ears_have_no_uncertainty():
    with pytest.warns(HrirWarning, match="nominal ears"):
        export_sofa(replace(HEAD, uncertainty_m=np.ones((6, 2, 3))), "a.sofa")
