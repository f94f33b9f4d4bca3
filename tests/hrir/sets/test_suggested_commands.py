"""A suggested command names the real file wherever it is shown, and is stored without it."""

import json
import shlex
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest

import hrir
from hrir.report.inputs import Survey
from hrir.report.status import judge
from hrir.sets.findings import naming_file, remedied_from
from hrir.store.summary import summarise

STORED = "Run `hrir process FILE --mirror`, or `hrir process FILE --swap-ears`."


def warnings_of(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments)
    return " ".join(str(each.message) for each in caught)


@pytest.fixture
def loud(tmp_path, monkeypatch):
    """What importing a set at +40 dB warned of."""
    monkeypatch.chdir(tmp_path)
    Path("lab").mkdir()
    omni, points = hrir.Receiver("omni", (0, 0, 0)), hrir.make_points([(0, 0, 1)])
    data = hrir.ResponseSet(100 * np.eye(1, 64, 9)[:, None], 48000, points, (omni,), kind="room")
    warnings_of(hrir.export_sofa, data, "a.sofa")
    return warnings_of(hrir.import_sofa, "a.sofa", "lab/a.h5")


@pytest.mark.parametrize("name", ["a.h5", "it's a `b`.h5", "-a.h5", "a\\1.h5", "my head.sofa"])
def test_naming_can_be_undone(name):
    named = naming_file(STORED, Path(name))
    assert "FILE" not in named
    assert naming_file(named, Path(name)) == named
    assert naming_file(named, None) == STORED


def test_an_imported_copy_has_no_other_set_to_start_from():
    assert "--from" not in naming_file(remedied_from("short", STORED), Path("a.sofa"))


def test_a_renamed_file_is_called_by_its_new_name(loud):
    assert f"{Path('lab/a.h5')}" in loud and "FILE" not in loud
    Path("lab/a.h5").rename("lab/b.h5")
    with hrir.Store("lab/b.h5") as store:
        shown = store.findings()[0].message, json.dumps(summarise(store)["findings"])
        page = " ".join(judge(Survey(store.responses(), store.path, store)).notes)
    shown += (warnings_of(hrir.export_sofa, hrir.load_set("lab/b.h5"), "b.sofa"),)
    assert all("b.h5" in each and "FILE" not in each for each in shown)
    assert "b.h5" in page and "lab" not in page


def test_the_file_stores_no_path(loud):
    warnings_of(hrir.process, "lab/a.h5", hrir.Recipe(name="less", gain_db=-1))
    with h5py.File("lab/a.h5") as file:
        assert b"`hrir process FILE --from less --gain -39`" in file["sets/less/findings"][()]


def test_a_sofa_file_is_imported_first(loud):
    told = warnings_of(hrir.export_sofa, hrir.load_set("a.sofa"), "b.sofa")
    assert [shlex.split(command) for command in told.split("`")[1::2]] == [
        ["hrir", "import", "a.sofa", "-o", "a-imported.h5"],
        ["hrir", "process", "a-imported.h5", "--gain", "-40"],
    ]
