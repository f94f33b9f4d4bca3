import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import hrir
from tests.support import needs, pipewire
from tests.support.sides import assert_on_its_side, real, sphere

pytestmark = pytest.mark.filterwarnings("ignore::hrir.HrirWarning")

CHANNELS = {"FL": 30, "FR": 330, "FC": 0, "LFE": 0, "RL": 150, "RR": 210, "SL": 90, "SR": 270}


@pytest.mark.slow
def test_pipewire_plays_each_channel_from_its_direction(tmp_path):
    needs.unix("PipeWire, and quotes in a folder's name")
    title = 'Zoë\'s "head" } ] # \\ $HOME = {'
    head = replace(real("heads/thk_ku100_circ360.sofa"), title=f"{title}\n")
    folder = tmp_path / 'Müller\'s "ears" } # \\n'
    folder.mkdir()
    done = hrir.export_for(head, folder / "head", "pipewire")

    gap, clicks = 4800, np.zeros((48000 * 4, 8))
    clicks[48000 * 3 + gap * np.arange(8), np.arange(8)] = 1
    with pipewire.running(done.files[0]) as daemon:
        assert daemon.node("hrir.head")["node.description"] == f"{title} (7.1 on headphones)"
        heard = daemon.play("hrir.head", clicks, list(CHANNELS)).T

    wanted = [head.nearest(a).responses[0] * 10 ** (done.gain_db / 20) for a in CHANNELS.values()]
    first = np.argmax(np.abs(heard[0]) > 0.99 * np.abs(wanted[0][0]).max())
    start = first - np.abs(wanted[0][0]).argmax()
    for number, azimuth in enumerate(CHANNELS.values()):
        pair = heard[:, start + gap * number :][:, : head.samples]
        assert_on_its_side(pair, 48000, azimuth)
        np.testing.assert_allclose(pair, wanted[number], atol=1e-5)


def test_a_conf_name_puts_the_wav_file_beside_it(tmp_path):
    conf, wav = hrir.export_for(
        sphere(), tmp_path / "head.conf", "pipewire", sample_rate_hz=96000
    ).files
    assert (wav, soundfile.info(wav).samplerate) == (tmp_path / "head.wav", 96000)
    assert f'"filename": {json.dumps(str(wav), ensure_ascii=False)}' in conf.read_text("utf-8")


def test_a_folder_keeps_what_else_it_holds(tmp_path):
    (tmp_path / "pw").mkdir()
    (tmp_path / "pw" / "notes").touch()
    hrir.export_for(sphere(), tmp_path / "pw", "pipewire")
    with pytest.raises(hrir.InputError, match="--force"):
        hrir.export_for(sphere(), tmp_path / "pw", "pipewire")
    hrir.export_for(sphere(), tmp_path / "pw", "pipewire", force=True)
    assert sorted(p.name for p in (tmp_path / "pw").iterdir()) == ["notes", "pw.conf", "pw.wav"]


def test_a_path_that_no_configuration_can_name_is_refused(tmp_path):
    with pytest.raises(hrir.InputError, match="printable"):
        hrir.export_for(sphere(), tmp_path / "two\nlines", "pipewire")
    assert not list(tmp_path.iterdir())
