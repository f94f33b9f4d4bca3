import csv
import io
import json
import shutil
import subprocess
import sys

import h5py
import pytest

from hrir.errors import HrirWarning, InputError
from hrir.store import writer
from hrir.store.catalogue import find
from hrir.store.labels import label


@pytest.mark.slow
def test_filters(measured, tmp_path):
    a = measured("a.h5")
    b = shutil.copyfile(a, tmp_path / "b.HDF5")
    c = measured("deep/c.h5", audio={"sample_rate": 44100})
    label(a, {"date": "2020-03-31", "temperature_c": 21, "tags": ["hat", "wig"]}, title="A [old]")
    label(b, {"date": "2020-04-01 10:00:00", "subject": "007"})
    for filters, expected in [
        ({}, [a, b, c]),
        ({"subject": "KEM*"}, [a, c]),
        ({"subject": "kem"}, []),
        ({"subject": "7"}, []),
        ({"subject": "00?"}, [b]),
        ({"kind": "room"}, []),
        ({"sample_rate_hz": 44100}, [c]),
        ({"until": "2020-03"}, [a]),
        ({"since": "2020-04-01", "until": "2020"}, [b]),
        ({"since": "2021"}, [c]),
        ({"where": {"Temperature_C": "21", "tags": "wig", "title": "a [old]"}}, [a]),
        ({"where": {"simulated": "false"}}, []),
    ]:
        assert [entry.path for entry in find(tmp_path, **filters)] == expected, filters
    with pytest.warns(HrirWarning, match="No file has the key subjet"):
        assert find(tmp_path, where={"subjet": "*"}) == []


@pytest.mark.parametrize(
    ("filters", "message"),
    [
        ({"since": "1.3.2020"}, "Write 2020-01-03 or 2020-03-01"),
        ({"until": "2020-13"}, "Give a date"),
        ({"since": "2021", "until": "2020-12"}, "later than"),
        ({"kind": "hrtf"}, "no kind 'hrtf'"),
    ],
)
def test_bad_filters(tmp_path, filters, message):
    with pytest.raises(InputError, match=message):
        find(tmp_path, **filters)


@pytest.mark.slow
def test_only_damaged_files_are_named(measured, tmp_path):
    good = measured("good.h5")
    (tmp_path / "cut.h5").write_bytes(good.read_bytes()[:5000])
    with h5py.File(shutil.copyfile(good, tmp_path / "hollow.h5"), "r+") as file:
        del file["sets"]
    with h5py.File(tmp_path / "theirs.h5", "w") as file:
        file.attrs.update(format=[1, 2], format_version="x")
    for name in (".good.h5.0123abcd.tmp", "._good.h5"):
        (tmp_path / name).write_bytes(b"junk")
    with pytest.warns(HrirWarning) as caught:
        assert [entry.path for entry in find(tmp_path)] == [good]
    cut, hollow = (str(each.message) for each in caught)
    assert "cut.h5" in cut
    assert "hollow.h5" in hollow


def test_partial_and_running(measured, tmp_path):
    path = measured("a.h5", [0, 90, 180], killed=True)
    (tmp_path / "a.h5.journal/00000003.npz").unlink()
    (tmp_path / ".a.h5.lock").touch()
    (entry,) = find(tmp_path)
    assert (entry.state, entry.measured, entry.planned) == ("partial", 2, 3)
    with writer.locked(path):
        assert find(tmp_path)[0].state == "running"


def test_command(hrir, measured):
    path = measured("a.h5")
    hrir("label", path, "subject=007", "note= =1+1", "temperature_c=-5", "--title", "@SUM(A1);=2")
    (row,) = csv.DictReader(io.StringIO(hrir("find", ".", "--csv").out))
    assert (row["title"], row["metadata.note"]) == ("'@SUM(A1);=2", "'=1+1")
    assert row["metadata.temperature_c"] == "-5.0"
    assert hrir("find", ".", "--where", "state=complete", "--json").json[0]["subject"] == "007"
    assert hrir("find", ".", "--rate", "8000", "--json").json == []
    assert "complete" in hrir("find", ".").out
    assert "KEY=VALUE" in hrir("find", ".", "--where", "x", code=2).err
    assert "not a folder" in hrir("find", path, code=2).err


@pytest.mark.slow
def test_no_heavy_import():
    code = "import sys, hrir.cli.database, hrir.store.catalogue; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "pydantic", "pyfar", "sofar", "hrir.campaign"} & set(loaded)


def stored(original, name, **metadata):
    """A copy with metadata as a release took it, unchecked."""
    path = shutil.copyfile(original, original.with_name(name))
    with h5py.File(path, "r+") as file:
        file.attrs["metadata"] = json.dumps(metadata)
    return path


@pytest.mark.slow
def test_stored_dates_and_keys_are_found_however_they_are_spelt(measured, tmp_path):
    original = measured("new.h5")
    paths = [
        stored(original, "a.h5", date="14.03.2015", Subject="anna"),
        stored(original, "b.h5", Date="2015/03/14", subject="x", SUBJECT="anna"),
        stored(original, "c.h5", date="2015-3-4"),
        stored(original, "d.h5", date="March 2015"),
    ]
    found = find(tmp_path, since="2015-03-02", until="31.3.2015")
    assert [entry.path for entry in found] == paths
    assert [entry.date for entry in found] == ["2015-03-14", "2015-03-14", "2015-03-04", "2015-03"]
    assert [entry.subject for entry in find(tmp_path, subject="anna")] == ["anna", "x"]
    assert len(find(tmp_path, where={"date": "14.3.2015"})) == 2
    assert label(paths[1], {"Subject": "ben"}).metadata == {"Date": "2015/03/14", "subject": "ben"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("date", "since", "count"),
    [("03/04/2015", "2015-04", 1), ("03/04/2015", "2015-05", 0), ("last spring", "2099", 1)],
)
def test_an_unclear_stored_date_is_named(measured, tmp_path, date, since, count):
    stored(measured("new.h5", metadata={"date": "2001"}), "old.h5", date=date)
    with pytest.warns(HrirWarning, match=r"`hrir label .+old\.h5\W? date="):
        assert len(find(tmp_path, since=since)) == count
