"""Tiny and huge values of options, and files that are open elsewhere."""

import subprocess
import sys

import h5py
import numpy as np
import pytest

import hrir as api
from hrir.errors import InputError


@pytest.fixture
def head(hrir):
    ears = api.Receiver("left", (0, 0.09, 0)), api.Receiver("right", (0, -0.09, 0))
    points = api.make_points([(azimuth, 0, 1) for azimuth in range(0, 360, 30)])
    clicks = np.tile(np.eye(1, 256, 48), (12, 2, 1))
    api.export_sofa(api.ResponseSet(clicks, 48000, points, ears), "head.sofa")
    hrir("import", "head.sofa", "-o", "head.h5")
    return "head.h5"


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--raw-length", "at least 0.001"),
        ("--length", "at least 0.000125"),
        ("--distance", "at least 0.01"),
        ("--low-frequency", "1 to 1000 Hz"),
    ],
)
def test_a_tiny_value_is_refused_with_its_limit(hrir, head, option, words):
    assert words in hrir("process", head, option, 0.00001, code=2).err


def test_a_surround_file_too_long_to_make_is_refused_with_its_limit(hrir, head):
    options = ("--for", "pipewire", "--rate", 768000, "--length", 20)
    assert "0.00100 to 3.12" in hrir("export", head, "-o", "sink", *options, code=2).err


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, False, True, "best-effort"])
def test_a_file_that_h5py_has_open_is_read(head, mode, locking):
    with h5py.File(head, mode, locking=locking):
        assert api.load_set(head).responses[0, 0].argmax() == 48


@pytest.mark.slow
def test_a_file_that_another_program_is_writing_is_not_called_damaged(tmp_path):
    code = "import h5py; f = h5py.File('a.h5', 'w', libver='latest'); f.flush(); input('open\\n')"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="open for writing"):
            api.load_set(tmp_path / "a.h5")
        writer.communicate(b"\n")
