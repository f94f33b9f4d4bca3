import sys

import numpy as np
import pytest

from hrir.audio.files import read_sound, write_wav


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has names that are not Unicode")
def test_sound_is_written_and_read_in_a_folder_with_a_latin_1_name(tmp_path):
    (folder := tmp_path / "caf\udce9").mkdir()
    write_wav(folder / "a.wav", np.array([[0.5, -0.25]]), 48000)
    samples, rate_hz = read_sound(folder / "a.wav")
    assert (samples.tolist(), rate_hz) == ([[0.5, -0.25]], 48000)
