"""No command destroys a measurement, and a rewritten file stays as private as it was."""

import os
import stat
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile

from hrir.files import replacing
from tests.support import campaigns


@pytest.fixture
def files(hrir, tmp_path):
    campaigns.write(tmp_path, metadata={"subject": "anna"})
    for name in ("a.h5", "other.h5"):
        hrir("measure", "campaign.toml", "-o", name, "--simulate")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["other.h5", "other"])
def test_nothing_but_a_measurement_replaces_one(hrir, files, name):
    before = Path("other.h5").rename(name).read_bytes()
    soundfile.write("in.wav", np.zeros(480), 48000)
    for command in (
        ("report", "a.h5"),
        ("export", "a.h5"),
        ("plot", "a.h5", "itd"),
        ("render", "a.h5", "in.wav"),
        ("init", "arc"),
        ("sweep",),
    ):
        for force in ((), ("--force",)):
            told = hrir(*command, "-o", name, *force, code=2).err
            assert "--force" not in told
            assert command[0] not in ("report", "export") or "holds a measurement" in told
    assert Path(name).read_bytes() == before


@pytest.mark.slow
def test_a_damaged_measurement_is_not_replaced_either(hrir, files):
    Path("other.h5").write_bytes(Path("other.h5").read_bytes()[:5000])
    assert "measurement" in hrir("export", "a.h5", "-o", "other.h5", "--force", code=2).err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes")
def test_a_file_keeps_its_mode_and_read_only_is_respected(hrir, files):
    hrir("export", "a.h5", "-o", "a.sofa")
    commands = {
        ("process", "a.h5", "--gain", 1): "a.h5",
        ("label", "a.h5", "day=2"): "a.h5",
        ("measure", "campaign.toml", "-o", "a.h5", "--simulate", "--redo", "90,0"): "a.h5",
        ("export", "other.h5", "-o", "a.sofa", "--force"): "a.sofa",
    }
    for command, name in commands.items():
        path = Path(name)
        path.chmod(0o400)
        before = path.read_bytes()
        assert "read-only" in hrir(*command, code=2).err
        assert path.read_bytes() == before
        path.chmod(0o640)
        hrir(*command)
        assert stat.S_IMODE(path.stat().st_mode) == 0o640


@pytest.mark.slow
def test_another_subject_is_another_campaign(hrir, files, tmp_path):
    measure, before = (
        ("measure", "campaign.toml", "-o", "a.h5", "--simulate"),
        Path("a.h5").read_bytes(),
    )
    for subject in (None, "ben"):
        campaigns.write(tmp_path, metadata={"subject": subject})
        assert "'anna'" in hrir(*measure, code=2).err
    assert Path("a.h5").read_bytes() == before
    hrir("label", "a.h5", "subject=ben")
    assert "Nothing is left" in hrir(*measure).err


@pytest.mark.slow
def test_a_rehearsal_keeps_its_head(hrir, files):
    hrir("export", "other.h5", "-o", "head.sofa")
    measure = ("measure", "campaign.toml", "--simulate", "--head", "head.sofa", "-o")
    assert "simulation.head" in hrir(*measure, "a.h5", code=2).err
    hrir(*measure, "b.h5")
    hrir(*measure, "b.h5", "--redo", "90,0")
    assert "simulated head" in hrir("merge", "a.h5", "b.h5", "-o", "c.h5", code=2).err


@pytest.mark.slow
def test_a_rehearsal_stays_one_through_export_and_import(hrir, files):
    assert "simulated" in hrir("export", "a.h5", "-o", "a.sofa").out
    Path("db").mkdir()
    hrir("import", "a.sofa", "-o", "db/b.h5")
    assert "b.h5" not in hrir("find", "db", "--where", "simulated=false").out
    assert "b.h5" in hrir("find", "db", "--where", "simulated=true").out
    hrir("export", "db/b.h5", "-o", "b.sofa")
    with h5py.File("b.sofa") as file:
        assert file.attrs["History"].count(b"Simulated") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="cannot open a folder")
def test_content_is_on_disk_before_its_name_is(tmp_path, monkeypatch):
    path, synced = tmp_path / "take", []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, path.exists())))
    with replacing(path) as temporary:
        temporary.write_text("whole")
    assert synced == [(path.stat().st_ino, False), (tmp_path.stat().st_ino, True)]
