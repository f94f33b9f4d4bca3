"""`hrir check --save`, with private texts planted wherever they can come from."""

import getpass
import io
import json
import socket
import sys
import tomllib
import zipfile
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from hrir.report.bugs import traffic
from hrir.report.bugs.redaction import Redactor
from hrir.simulation.lab import VirtualLab
from rigs.emulators.grbl import GrblEmulator
from rigs.links import LineReader, SerialLink, tapped
from rigs.protocols import WallClock
from tests.support import campaigns, pty

PLANTED = (
    "Zoë", "Quist", "Ottoline", "Nightjar", "Wexford", "Kestrel", "Marzipan", "Gudrun", "Vellum",
    "hildegard", "tarragon", "A50285BI", "23771904", "Ingeborg", "Perpetua", "Larkspur", "4417290",
    "192.168.7.31", "Sorrel",
)  # fmt: skip
PORT = "/dev/cu.usbserial-A50285BI"
PRIVATE = {
    "title": "Nightjar study",
    "metadata": {"subject": "Zoë Quist", "author": "Ottoline", "Wexford": 4417290},
    "microphone": [{"name": "Kestrel left", "input": 1}, {"name": "right", "input": 2}],
    "controller": {"table": None, "Marzipan": {"driver": "grbl", "port": PORT}},
    "axis": [campaigns.BASE["axis"][0] | {"controller": "Marzipan"}],
    "audio": {"device": "Fireface UCX (23771904)"},
    "grid": {"azimuth_deg": None, "file": "Vellum.csv"},
}


@pytest.fixture
def campaign(tmp_path, monkeypatch):
    """Writes a campaign full of private texts, on a computer that has more of them."""
    card = {"hostapi": 0, "max_input_channels": 2, "max_output_channels": 8}
    names = ("Fireface UCX (23771904)", "UCX von Ingeborg", "Perpetua's Fireface UCX")
    sounddevice = SimpleNamespace(
        query_hostapis=lambda: [{"name": "Core Audio"}],
        query_devices=lambda: [card | {"name": n, "default_samplerate": 48000} for n in names],
    )
    monkeypatch.setitem(sys.modules, "sounddevice", sounddevice)
    port = ListPortInfo(PORT, skip_link_detection=True)
    vars(port).update(description="Sorrel board", serial_number="A50285BI", vid=0x403, pid=0x6001)
    monkeypatch.setattr(list_ports, "comports", lambda: [port])
    monkeypatch.setattr(getpass, "getuser", lambda: "hildegard")
    monkeypatch.setattr(socket, "gethostname", lambda: "tarragon.example")
    (folder := tmp_path / "of Gudrun").mkdir()
    (folder / "Vellum.csv").write_text("azimuth,elevation,distance\n0,0,1.4\n90,0,1.4\n")
    return lambda **changes: campaigns.write(folder, **PRIVATE | changes)


def unpacked(path="bug.zip"):
    """The zip's files by name, once every byte of them has been searched."""
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    everything = b"".join([Path(path).read_bytes()[-2000:], *files.values()]).lower()
    secrets = (*PLANTED, Path.cwd().name, "site-packages", ".py")
    texts = b"".join(data for name, data in files.items() if not name.endswith(".wav")).lower()
    assert [s for s in secrets if s.lower().encode() in (everything if len(s) > 5 else texts)] == []
    return {n: json.loads(data) if n.endswith(".json") else data for n, data in files.items()}


@pytest.mark.slow
def test_a_good_check_is_saved_whole_and_can_be_run_again(hrir, campaign, monkeypatch):
    heard, play_record, receive = [], VirtualLab.play_record, GrblEmulator.receive
    sent, greeting = [], [b"[MSG:Mode=STA:SSID=Lark", b"spur:IP=192.168.7.31]\r\n"]
    poll = GrblEmulator.poll
    monkeypatch.setattr(GrblEmulator, "poll", lambda e: greeting.pop(0) if greeting else poll(e))
    monkeypatch.setattr(GrblEmulator, "receive", lambda e, d: (sent.append(d), receive(e, d)))
    monkeypatch.setattr(
        VirtualLab, "play_record", lambda *a: (heard.append(play_record(*a)), heard[-1])[1]
    )
    ran = hrir("check", campaign(), "--simulate", "--json", "--save", "bug.zip")
    files = unpacked()
    result = files["result.json"]
    assert result["ok"] and result["check"]["paths"][1] == ran.json["paths"][1]
    assert len(result["recordings"]) == len(heard) > 5
    for entry, recording in zip(result["recordings"], heard, strict=True):
        samples, rate = soundfile.read(io.BytesIO(files[entry["file"]]), dtype="float32")
        assert rate == 48000 and np.array_equal(samples.T, recording.samples)
    lines = [line.split(maxsplit=3)[2:] for line in files["serial.txt"].decode().splitlines()]
    assert [way for way, _ in lines].count(">") >= len(sent)
    assert [">", r"'$$\n'"] in lines and ["<", r"'ok\r\n'"] in lines
    assert files["versions.json"]["numpy"] == np.__version__
    assert files["devices.json"]["audio"][0]["name"].startswith("Fireface UCX (<removed")
    assert files["devices.json"]["serial"][0]["usb_id"] == "0403:6001"
    keys = tomllib.loads(text := files["campaign.toml"].decode())
    assert keys["sweep"] == campaigns.BASE["sweep"]
    Path("again.toml").write_text(text.replace(f'file = "{keys["grid"]["file"]}"', ""), "utf-8")
    hrir("plan", "again.toml")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "no input 3"),
        ({"audio": {"device": "Scarlett"}}, "No input device matches"),
        ({"sweep": {"level_dbfs": "Larkspur"}, "subject": 4417290}, "level_dbfs"),
        ({"metadata": "Zoë Quist"}, "metadata"),
        ({"grid": {"azimuth_deg": None, "file": "../Larkspur/Sorrel list.csv"}}, "not exist"),
        ({"controller": {"Marzipan": {"driver": "command", "move": ["Larkspur"]}}}, ""),
    ],
)
def test_a_refusal_is_saved(hrir, campaign, changes, words):
    assert "Saved bug.zip" in hrir("check", campaign(**changes), "--save", "bug.zip", code=2).err
    files = unpacked()
    assert not files["result.json"]["ok"] and words in files["result.json"]["error"]["message"]
    assert tomllib.loads(files["campaign.toml"].decode())["speaker"] == campaigns.BASE["speaker"]


def test_a_missing_port_is_saved_without_the_names_of_ports(hrir, campaign, monkeypatch):
    monkeypatch.setattr("hrir.capture.hardware.Hardware.open_audio", lambda _, p: VirtualLab(p))
    assert "Sorrel" in hrir("check", campaign(), "--save", "bug.zip", code=2).err
    files = unpacked()
    assert "Serial port <removed" in files["result.json"]["error"]["message"]
    assert files["devices.json"]["opened"]["device"] == "virtual lab"


def test_the_dialogue_of_a_real_port_is_kept():
    answers, kept = [], traffic.Traffic()
    board = SimpleNamespace(
        connect=lambda: None,
        receive=lambda data: answers.extend([b"o", b"k\n"]),
        poll=lambda: answers.pop(0) if answers else b"",
    )
    with pty.serve(board) as port, tapped(kept.new_tap), closing(SerialLink(port, 9600)) as link:
        link.write(b"G0 X1\n")
        assert LineReader(link, WallClock()).read(WallClock().now() + 20) == "ok"
    assert [(line.sent, line.data) for line in kept.lines] == [(True, b"G0 X1\n"), (False, b"ok\n")]


@pytest.mark.parametrize("line", ["subject = Zoë Quist", r'file = "C:\Users\Ottoline\t.csv"'])
def test_a_file_that_is_not_toml_is_not_quoted(hrir, campaign, line):
    (path := campaign()).write_text(line, "utf-8")
    hrir("check", path, "--save", "bug.zip", code=2)
    assert "line 1" in unpacked()["result.json"]["error"]["message"]


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_a_crash_keeps_what_came_before_it(hrir, campaign, monkeypatch, kind):
    def crash(*_):
        raise kind(r"hildegard on TARRAGON, 'D:\Larkspur lab\a', /srv/Larkspur/b for quist")

    monkeypatch.setattr("hrir.capture.preflight.short.overload", crash)
    try:
        hrir("check", campaign(), "--simulate", "--save", "bug.zip", code=130)
    except ZeroDivisionError:
        assert kind is ZeroDivisionError
    files = unpacked()
    error = files["result.json"]["error"]
    assert error["type"] == kind.__name__ and error["traceback"][-2].endswith("in try_speaker")
    assert "recordings/001.wav" in files and b"[VER:1.1" in files["serial.txt"]


def test_a_file_is_replaced_only_with_force(hrir, campaign):
    Path("bug.zip").write_bytes(b"earlier")
    assert "--force" in hrir("check", campaign(), "--save", "bug.zip", code=2).err
    assert Path("bug.zip").read_bytes() == b"earlier"
    assert ".zip" in hrir("check", campaign(), "--save", campaign(), "--force", code=2).err
    hrir("check", campaign(), "--save", "bug.zip", "--force", code=2)
    assert unpacked()["result.json"]["error"]["type"] == "InputError"


@pytest.mark.slow
def test_a_trial_turn_is_kept_when_older_recordings_must_go(hrir, tmp_path, monkeypatch):
    monkeypatch.setattr(traffic, "RECORDING_BYTES", 1)
    grid = {"azimuth_deg": {"start": 0, "stop": 355, "step": 5}}
    path = campaigns.write(tmp_path, rotation={"continuous": True}, grid=grid)
    assert "Trial turn" in hrir("check", path, "--simulate", "--save", "bug.zip").out
    first, *between, last = (each["file"] for each in unpacked()["result.json"]["recordings"])
    assert first and last and between and not any(between)


@pytest.mark.parametrize(
    ("line", "kept"),
    [
        ("[VER:1.1h.20190825:Quist lab]", "[VER:1.1h.20190825:<removed>"),
        ("$75=4417290", "$75=<removed>"),
        ("$Sta/SSID=Larkspur", "$Sta/SSID=<removed>"),
        ("Marlin 2.1 MACHINE_TYPE:Quist UUID:ce", "Marlin 2.1 MACHINE_TYPE:<removed>"),
        ("[VER:1.1h.20190825:]", None),
        ("$110=500.000", None),
        ("$J=G90 X10 F500", None),
        ("<Idle|MPos:0.000,0.000,0.000|FS:0,0>", None),
    ],
)
def test_firmware_lines_lose_only_what_is_private(line, kept):
    redactor = Redactor()
    assert redactor.text(redactor.hide_in_dialogue(line)) == (kept or line)
