import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile

from hrir.errors import HrirWarning, InputError
from hrir.exchange.sofa_export import export_sofa
from hrir.render.layouts import Speaker, layout_of
from hrir.render.paths import Position
from hrir.render.tracks import read_track
from tests.support import campaigns, listening, needs, truth
from tests.support.jack_lab import Lab, jack_server
from tests.support.listening import RATE, open_pair

RENDER = ("render", "set.sofa", "in.wav", "-o", "out.wav", "--force")


@pytest.fixture
def files(tmp_path):
    export_sofa(listening.open_set(range(0, 360, 5), (-30, 0, 30)), tmp_path / "set.sofa")

    def write(samples, rate=RATE):
        soundfile.write(tmp_path / "in.wav", np.transpose(samples), rate, "FLOAT")

    write([0.5])
    return write


def heard():
    return soundfile.read("out.wav")[0].T


def test_a_long_file_is_convolved_with_its_tail(hrir, files):
    sound = np.random.default_rng(0).normal(0, 0.1, 300_000)
    files(sound)
    done = hrir(*RENDER, "--azimuth", -90, "--elevation", 30, "--gain", -20, "--json")
    true = truth.through(sound, open_pair(270, 30, 1.5)) / 10
    np.testing.assert_allclose(heard(), true, atol=1e-5 * true.max())
    assert done.json["peak_dbfs"] == pytest.approx(20 * np.log10(np.abs(true).max()), abs=1e-3)
    assert done.err == ""


def test_another_rate_keeps_the_timing(hrir, files):
    files(np.eye(1, 2000, 1000)[0], 96000)
    hrir(*RENDER, "--azimuth", 90)
    assert soundfile.info("out.wav").samplerate == 96000
    assert heard().argmax(axis=1).tolist() == [1000 + round(r / 343 * 96000) for r in (1.41, 1.59)]


def test_a_peak_over_full_scale_is_kept_and_named(hrir, files):
    files([4.0])
    assert "--gain -6" in hrir(*RENDER).err
    assert heard().max() == pytest.approx(4 * open_pair(0, 0, 1.5).max())


@pytest.mark.parametrize(
    ("options", "places"),
    [
        ((), [(30, 0), (-30, 0)]),
        (("--azimuth", 90), [(120, 0), (60, 0)]),
        (("--speakers", "10,−100:30°"), [(10, 0), (-100, 30)]),
        ((), [(azimuth, 0) for azimuth in (30, -30, 0, 0, 110, -110)]),
    ],
)
def test_channels_play_from_their_speakers(hrir, files, options, places):
    files(np.kron(np.eye(len(places)), np.eye(1, 512)))
    hrir(*RENDER, *options)
    true = np.hstack([open_pair(*place, 1.5) for place in places])
    np.testing.assert_allclose(heard()[:, :-511], true, atol=1e-5)


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg"])
@pytest.mark.parametrize(
    ("layout", "azimuths"),
    [("5.1", [30, -30, 0, 0, 110, -110]), ("7.1", [30, -30, 0, 0, 135, -135, 90, -90])],
)
def test_surround_files_from_ffmpeg(tmp_path, suffix, layout, azimuths):
    """Channel n of ffmpeg's own order holds a tone of 20 (n + 2) Hz, low enough for the LFE."""
    tones = "|".join(f"0.3*sin(2*PI*{20 * (n + 2)}*t)" for n in range(len(azimuths)))
    path = tmp_path / f"a.{suffix}"
    source = f"aevalsrc={tones}:c={layout}:d=1"
    subprocess.run(
        [needs.program("ffmpeg"), "-v", "error", "-f", "lavfi", "-i", source, path], check=True
    )
    with soundfile.SoundFile(path) as file:
        found = layout_of(file)
        tones_hz = np.abs(np.fft.rfft(file.read(44100), axis=0)).argmax(axis=0)
    assert [each.azimuth_deg for each in found] == [azimuths[hz // 20 - 2] for hz in tones_hz]


@pytest.mark.parametrize("suffix", ["wav", "flac"])
def test_a_file_s_own_layout_wins(tmp_path, suffix):
    path, source = tmp_path / f"a.{suffix}", "anullsrc=cl=4.0:d=0.1"
    subprocess.run(
        [needs.program("ffmpeg"), "-v", "error", "-f", "lavfi", "-i", source, path], check=True
    )
    with soundfile.SoundFile(path) as file:
        assert [each.azimuth_deg for each in layout_of(file)] == [30, -30, 0, 180]


def test_a_layout_is_raised_with_its_front():
    front, behind, left = (
        Speaker(Position(90, 30), Position(azimuth)).at(np.zeros(1))[0, :2]
        for azimuth in (0, 180, 90)
    )
    np.testing.assert_allclose([front, behind, left], [(90, 30), (270, -30), (180, 0)], atol=1e-7)


def test_a_track_is_followed(hrir, files, tmp_path):
    (tmp_path / "t.csv").write_text("Time (ms);Az\n0;90,0\n400;90\n400;-90\n", "utf-16")
    files(np.eye(1, RATE, 5000)[0] + np.eye(1, RATE, 40_000)[0])
    hrir(*RENDER, "--track", "t.csv")
    for start, azimuth in ((5000, 90), (40_000, -90)):
        np.testing.assert_allclose(
            heard()[:, start:][:, :512], open_pair(azimuth, 0, 1.5), atol=1e-5
        )


@pytest.mark.parametrize(
    ("text", "halfway"),
    [
        ("t,az\n0,350\n2,30", (370, 0, np.nan)),
        ("t,az\n0,0\n2,-360", (-180, 0, np.nan)),
        ("t,az,el,r\n0,0,0,1\n2,180,40,2", (90, 20, 1.5)),
        ("t,x,y\n0,2,1\n2,-2,1", (90, 0, 1)),
    ],
)
def test_how_a_track_moves_between_rows(tmp_path, text, halfway):
    (tmp_path / "t.csv").write_text(text)
    np.testing.assert_allclose(read_track(tmp_path / "t.csv").at(np.ones(1))[0], halfway)


def test_doubtful_tracks(tmp_path):
    path = tmp_path / "t.csv"
    for text, words in [
        ("t,az\n1,0\n0,5", "back from 1 s to 0 s"),
        ("t,az,el\n0,0,120", "elevation of the track is 120"),
        ("t,az,r\n0,0,0", "distance of the track is 0"),
        ("t,az,x,y\n0,0,1,1", "or with x, y and z"),
        ("az\n0", "no column time_s"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=words):
            read_track(path)
    path.write_text("t,az\n0,0\n1,270")
    with pytest.warns(HrirWarning, match="shorter way from 0° to 270°"):
        assert read_track(path).at(np.ones(1))[0, 0] == -90


@pytest.mark.slow
def test_a_place_in_a_room_is_chosen(hrir, files, tmp_path):
    axis = campaigns.TABLE | {"moves": "listener_x", "limits": [-1, 1], "scale": 1000}
    campaigns.write(tmp_path, kind="room", axis=[axis], grid={"azimuth_deg": None, "x_m": [0, 0.5]})
    hrir("measure", "campaign.toml", "-o", "room.h5", "--simulate")
    render = ("render", "room.h5", *RENDER[2:])
    assert "--select" in hrir(*render).err
    assert hrir(*render, "--select", "x=0.5", "--microphones", "right").err == ""
    assert heard().argmax() == pytest.approx(np.hypot(0.9, 0.09) / 343 * RATE, abs=1)


@pytest.mark.slow
def test_bad_input_writes_nothing(hrir, files, tmp_path):
    (tmp_path / "out.wav").write_text("earlier")
    soundfile.write("empty.wav", np.zeros(0), RATE)
    soundfile.write("nan.wav", np.append(np.zeros(200_000), np.nan), RATE, "FLOAT")
    soundfile.write("many.wav", np.zeros((9, 9)), RATE)
    for audio, options, words in [
        ("empty.wav", (), "no sound"),
        ("nan.wav", (), "not numbers"),
        ("many.wav", (), "--speakers"),
        ("set.sofa", (), "cannot be read as sound"),
        ("in.wav", ("--speakers", "0,30"), "1 channels and there are 2 speakers"),
        ("in.wav", ("--speakers", "left"), "not angles"),
        ("in.wav", ("--azimuth", "nan"), "azimuth"),
        ("in.wav", ("--orbit", 0), "period"),
        ("in.wav", ("--distance", -1), "distance is -1"),
        ("in.wav", ("--track", "t.csv", "--orbit", 2), "whole movement"),
        ("in.wav", ("--microphones", "3"), "no microphone 3"),
    ]:
        assert words in hrir("render", "set.sofa", audio, *RENDER[3:], *options, code=2).err
    assert "--play" in hrir(*RENDER[:3], code=2).err
    assert (tmp_path / "out.wav").read_text() == "earlier"
    assert not list(tmp_path.glob(".*"))


def start_playing(server, folder):
    command = [sys.executable, "-m", "hrir", *RENDER[:3], "--azimuth", "90", "--device", "lab"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=folder, env=server.env, text=True, **pipes)


@pytest.mark.slow
@pytest.mark.parametrize(("amplitude", "peak"), [(0.5, 0.5 / 1.41), (3, 10 ** (-1 / 20))])
def test_playing_reaches_the_end_and_does_not_clip(files, tmp_path, amplitude, peak):
    # The tone swells, so its peak shows that the end was played.
    swell = np.append(np.linspace(0, 1, 40_000), np.hanning(2000)[1000:])
    files(amplitude * swell * np.sin(0.15 * np.arange(len(swell))), 44100)
    with jack_server() as server, Lab(server, lambda output: None) as lab:
        process = start_playing(server, tmp_path)
        notes = process.communicate(timeout=60)[1]
        peaks = [lab.peaks[output] for output in (1, 2, 3)]
    assert process.returncode == 0, notes
    np.testing.assert_allclose(peaks, [peak, peak * 1.41 / 1.59, 0], rtol=0.005)
    assert ("lower so that it does not clip" in notes) == (amplitude > 1)


@pytest.mark.slow
def test_a_lost_device_ends_playing(files, tmp_path):
    files(np.full(60 * RATE, 0.1))
    with jack_server() as server, Lab(server, lambda output: None) as lab:
        process, deadline = start_playing(server, tmp_path), time.monotonic() + 60
        while not lab.peaks[1] and time.monotonic() < deadline:
            time.sleep(0.05)
        server.process.kill()
        notes = process.communicate(timeout=30)[1]
    assert process.returncode == 1
    assert "stopped playing" in notes
