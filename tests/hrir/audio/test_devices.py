import builtins
import sys
from types import SimpleNamespace

import pytest

from hrir.audio.devices import Device, find_device, list_devices
from hrir.errors import AudioError, InputError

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


def test_windows_is_told_how_to_get_asio(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(InputError, match="SD_ENABLE_ASIO=1"):
        patch.setattr(sys, "platform", "win32")
        find_device("ASIO", "output")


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
