"""Importing scipy takes as long as minutes of rendering, and scipy.signal three times that."""

import subprocess
import sys

import numpy as np
import pytest
import soundfile

from hrir import Receiver, ResponseSet, export_sofa, make_points

pytestmark = pytest.mark.slow


def loaded_by(folder, line):
    command = [sys.executable, "-X", "importtime", "-m", "hrir", *line.split()]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    names = (row.rpartition("|")[2].strip().split(".") for row in done.stderr.splitlines())
    return {".".join(name[:depth]) for name in names for depth in (1, 2)}


def test_commands_load_only_the_parts_of_scipy_that_they_use(hrir, tmp_path):
    ears = Receiver("left", (0, 0.09, 0)), Receiver("right", (0, -0.09, 0))
    impulses = np.zeros((2, 2, 64))
    impulses[..., 8] = [[1, 0.25], [0.25, 1]]
    data = ResponseSet(impulses, 48000, make_points([(90, 0, 1.5), (270, 0, 1.5)]), ears)
    export_sofa(data, tmp_path / "a.sofa")
    soundfile.write(tmp_path / "in.wav", np.full(1000, 0.1), 48000)
    loaded = loaded_by(tmp_path, "render a.sofa in.wav -o out.wav --azimuth 90")
    assert "h5py" in loaded
    assert not loaded & {"scipy", "matplotlib", "hrir.campaign", "hrir.store"}

    hrir("import", "a.sofa", "-o", "a.h5")
    hrir("sweep", "-o", "sweep.wav", "--duration", 0.5, "--decay", 0.2)
    for line in ("process a.h5 --gain 1", "deconvolve sweep.wav --sweep sweep.wav -o ir.wav"):
        loaded = loaded_by(tmp_path, line)
        assert "scipy.fft" in loaded
        assert "scipy.signal" not in loaded
