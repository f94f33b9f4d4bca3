import builtins
import os
import sys
from types import SimpleNamespace

import pytest

from hrir.audio.devices import Device, find_device, list_devices, load_sounddevice
from hrir.errors import AudioError, InputError
from tests.support import campaigns

KEYS = ("name", "hostapi", "max_input_channels", "max_output_channels", "default_samplerate")
ROWS = [
    ("Fireface UCX (1+2)", 0, 2, 2, 44100.0),
    ("Fireface UCX (1+2)", 1, 2, 2, 48000.0),
    ("UMIK", 1, 1, 0, 48000.0),
    ("UMIK-2", 1, 2, 0, 96000.0),
]


@pytest.fixture(autouse=True)
def sounddevice(monkeypatch):
    module = SimpleNamespace(
        query_hostapis=lambda: [{"name": "MME"}, {"name": "Windows WASAPI"}],
        query_devices=lambda: [dict(zip(KEYS, row, strict=True)) for row in ROWS],
    )
    monkeypatch.setitem(sys.modules, "sounddevice", module)
    return module


def test_listing():
    assert list_devices()[3] == Device("UMIK-2", "Windows WASAPI", 2, 0, 96000.0, 3)


@pytest.mark.parametrize(
    ("name", "index"),
    [("fire wasapi", 1), ("(1+2) MME", 0), ("umik", 2), ("UMIK, Windows WASAPI", 2), ("k-2", 3)],
)
def test_fragments(name, index):
    assert find_device(name, "input").index == index


@pytest.mark.parametrize("name", ["Fireface", "UMIK", "wasapi fire", "", ".*"])
def test_none_or_several_lists_the_candidates(name):
    with pytest.raises(InputError, match=r"(?s)\(1\+2\), MME.*\(1\+2\), Windows WASAPI"):
        find_device(name, "output")


def test_a_missing_asio_entry_names_its_driver():
    with pytest.raises(InputError, match="maker's ASIO driver"):
        find_device("Fireface ASIO", "output")


@pytest.mark.parametrize(("given", "seen"), [(None, True), ("1", True), ("0", False)])
def test_asio_is_loaded_unless_it_is_switched_off(monkeypatch, tmp_path, given, seen):
    (tmp_path / "sounddevice.py").write_text("import os\nasio = 'SD_ENABLE_ASIO' in os.environ\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(os, "environ", {"SD_ENABLE_ASIO": given} if given else {})
    for _ in range(2):
        del sys.modules["sounddevice"]
        assert load_sounddevice().asio is seen


def test_devices_are_held_against_a_campaign(hrir, tmp_path, sounddevice):
    def fits(**changes):
        ran = hrir("devices", campaigns.write(tmp_path, **changes), "--json")
        return [row["fits"] for row in ran.json["audio"]]

    assert fits(audio={"loopback": None}) == ["both", "both", "no", "input"]
    assert fits(audio={"loopback": {"output": 2, "input": 3}}) == ["output", "output", "no", "no"]
    text = hrir("devices", "campaign.toml").out
    assert "No entry has input 3" in text and "ASIO" in text and "remove audio.loopback" in text
    assert "fits" not in hrir("devices").out


def test_the_tutorials_campaign_fits_two_inputs_and_two_outputs(hrir):
    hrir("init", "turntable")
    hrir("init", "reference", "--like", "campaign.toml")
    for name in ("campaign.toml", "reference.toml"):
        assert hrir("devices", name, "--json").json["audio"][1]["fits"] == "both"


def test_no_devices(sounddevice):
    sounddevice.query_devices = list
    with pytest.raises(InputError, match="none at all"):
        find_device("UMIK", "input")


@pytest.mark.parametrize(
    ("error", "advice"), [(OSError("not found"), "libportaudio2"), (Exception(), "sound service")]
)
def test_no_portaudio(monkeypatch, error, advice):
    def refuse(*arguments):
        raise error

    with pytest.raises(AudioError, match=advice), monkeypatch.context() as patch:
        patch.setattr(builtins, "__import__", refuse)
        list_devices()
