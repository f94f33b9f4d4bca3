"""The backend against real PortAudio over JACK, and against a fake sounddevice for the rest."""

import functools
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest

from hrir.audio import buffers, portaudio
from hrir.audio.interface import Streaming
from hrir.errors import AudioError, HrirWarning, InputError
from tests.support.jack_lab import Lab, jack_server, kemar

pytestmark = pytest.mark.slow

PRELUDE = """
import sys, time
import numpy as np
from hrir.audio import portaudio
from hrir.errors import HrirError

def start(**changes):
    return portaudio.open_interface(**dict(
        input_device=sys.argv[1], output_device=sys.argv[2], sample_rate_hz=48000,
        inputs=[3, 1, 2], outputs=[1, 4], ceiling=0.1) | changes)
"""


def launch(lab, script, *arguments):
    command = [sys.executable, "-uc", PRELUDE + script, lab.input_device, lab.output_device]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([*command, *arguments], env=lab.server.env, text=True, **pipes)


def finish(process):
    try:
        output = process.communicate("\n", timeout=40)[0]
    finally:
        process.kill()
    assert process.returncode == 0
    return output


def until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("split", [False, True])
def test_takes_over_jack_are_the_scene_sample_for_sample(tmp_path, split):
    ears = kemar(48000)(90)
    sound = np.random.default_rng(1).uniform(-0.05, 0.05, 9000).astype("f4")
    np.save(tmp_path / "sound.npy", sound)
    script = """
sound = np.load(sys.argv[3] + "/sound.npy")
audio = start()
takes = [audio.play_record({1: sound, 4: sound[:5000]}, 15001) for _ in range(3)]
np.save(sys.argv[3] + "/takes.npy", [take.samples for take in takes])
print(audio.shared_clock, [take.flags for take in takes], audio.description["input_host_api"])
audio.close()
audio.close()
"""
    with jack_server() as server, Lab(server, lambda _: ears, loopback=(4, 3), split=split) as lab:
        assert finish(launch(lab, script, tmp_path)).startswith(f"{not split} [(), (), ()] JACK")
    for take in np.load(tmp_path / "takes.npy"):
        delay = np.flatnonzero(np.abs(take[0]) > 1e-6)[0]
        assert delay in ((1504, 2528) if split else (1504,))
        expected = np.zeros((3, 15001))
        expected[0, delay : delay + 5000] = sound[:5000]
        for row, ear in zip(expected[1:], ears, strict=True):
            row[delay : delay + 8999 + len(ear)] = np.convolve(sound, ear)
        np.testing.assert_allclose(take, expected, atol=1e-7)
    assert lab.peaks == {1: np.abs(sound).max(), 2: 0, 3: 0, 4: np.abs(sound[:5000]).max()}


@pytest.mark.parametrize("split", [False, True])
def test_a_stream_over_jack_has_no_gap_as_its_ring_wraps(tmp_path, split):
    sound = np.random.default_rng(2).uniform(-0.03, 0.03, 7000).astype("f4")
    np.save(tmp_path / "sound.npy", sound)
    script = """
from hrir.audio import buffers
buffers.RING_S = 1
sound = np.load(sys.argv[3] + "/sound.npy")
audio = start(outputs=range(1, 58))
with audio.repeat({n: sound * (n / 57) for n in range(1, 58)}, 3001) as stream:
    parts = [stream.read(frames) for frames in (1, 777, 60000, 0, 40000)]
    stream.finish()
    parts.append(stream.read(70000))
np.save(sys.argv[3] + "/heard.npy", np.hstack([part.samples for part in parts]))
print({part.flags for part in parts}, np.abs(audio.play_record({}, 4800).samples).max())
"""
    options = {"outputs": 57, "loopback": (57, 3), "split": split}
    with jack_server() as server, Lab(server, lambda _: None, **options) as lab:
        assert finish(launch(lab, script, tmp_path)) == "{()} 0.0\n"
    heard = np.load(tmp_path / "heard.npy")[0]
    first, last = np.flatnonzero(np.abs(heard) > 1e-7)[[0, -1]]
    assert first in ((1504, 2528) if split else (1504,)) and 100778 < last < len(heard) - 3001
    expected = np.zeros(len(heard))
    for at in range(first, last - 6998, 3001):
        expected[at : at + 7000] += sound
    np.testing.assert_allclose(heard, expected, atol=1e-7)
    np.testing.assert_allclose(
        list(lab.peaks.values()), np.arange(1, 58) / 57 * lab.peaks[57], 1e-5
    )


def test_jack_refusals_name_the_value_and_the_limit():
    script = """
for change in [dict(inputs=[5]), dict(outputs=[0]), dict(sample_rate_hz=44100)]:
    try:
        start(**change)
    except HrirError as error:
        print(type(error).__name__, error)
"""
    with jack_server() as server, Lab(server, lambda _: None) as lab:
        lines = finish(launch(lab, script)).splitlines()
    facts = [("input 5", "1 to 4"), ("output 0", "1 to 4"), ("44100 Hz", "48000 Hz")]
    for line, (value, limit) in zip(lines, facts, strict=True):
        assert line.startswith("InputError") and value in line and limit in line


def test_ctrl_c_silences_a_stream_that_stays_open():
    script = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
audio = start()
try:
    audio.play_record({4: np.full(960000, 0.1)}, 960000)
except KeyboardInterrupt:
    print("caught")
    input()
    print(np.abs(audio.play_record({}, 4800).samples).max())
"""
    with jack_server() as server, Lab(server, lambda _: None, loopback=(4, 3)) as lab:
        process = launch(lab, script)
        until(lambda: lab.peaks[4])
        process.send_signal(signal.SIGINT)
        assert process.stdout.readline() == "caught\n"
        caught = lab.frames
        until(lambda: lab.frames > caught + 4 * server.period)
        assert finish(process) == "0.0\n"


@pytest.mark.parametrize(
    "after",
    [
        "audio.play_record({}, 4800000)",
        "with audio.repeat({}, 100) as stream: stream.read(4800000)",
        "audio.close(); print('stopped')",
        "print('stopped')",
    ],
    ids=["take", "stream", "close", "exit"],
)
def test_a_vanished_device_hangs_nothing(after):
    script = f"""
portaudio.STALL_S = 0.5
audio = start()
print("open")
input()
try:
    {after}
except HrirError as error:
    print(error)
"""
    with jack_server() as server, Lab(server, lambda _: None) as lab:
        process = launch(lab, script)
        assert process.stdout.readline() == "open\n"
        server.process.kill()
        server.process.wait()
        assert "stopped" in finish(process)


@pytest.mark.parametrize(("rate", "ppm"), [(44100, 500), (48000, -60)])
def test_the_lab_matches_a_drifting_tone_in_closed_form(rate, ppm):
    hertz = np.array([[100], [20000]])
    lab = Lab(
        SimpleNamespace(rate=rate),
        lambda _: np.array([[0, 0, -1.0]]),
        inputs=2,
        outputs=2,
        loopback=(2, 2),
        latency_s=0.0123,
        drift_ppm=ppm,
    )
    count = np.arange(9 * rate // 1024 * 1024)  # Longer than the lab's ring.
    tones = 0.5 * np.sin(2 * np.pi * hertz * count / rate)
    lab.drop(7, after_s=2000 / rate)
    heard = np.hstack([lab.step(block) for block in np.split(tones, len(count) // 1024, axis=1)])
    sent = (count + 7 * (count >= 2000) - 0.0123 * rate) / (1 + ppm * 1e-6) - [[2], [0]]
    expected = [[-0.5], [0.5]] * np.sin(2 * np.pi * hertz * sent / rate)
    assert np.abs(heard - expected)[:, 1000:].max() < 0.5 * 10 ** (-100 / 20)


def test_the_labs_kemar_has_its_sides_and_flight_time():
    head = kemar(48000)
    (left, right), far = np.abs(head(90, 0, 1.715)), np.abs(head(90, 0, 3.43))
    assert left.argmax() < right.argmax() and left.max() > 2 * right.max()
    np.testing.assert_allclose(2 * far[0, 240:900], left[:660], atol=1e-9)


class PortAudioError(Exception):
    pass


class FakeStream:
    """Calls back with blocks of random length; input n carries the value n."""

    samplerate = 48000

    def __init__(self, driver, kind, **options):
        self.driver, self.kind, self.options = driver, kind, options
        self.played, self.status, self.running, self.broken = [], None, True, False
        driver.streams.append(self)

    def start(self):
        threading.Thread(target=self.run, daemon=True).start()

    def run(self):
        random, counts = np.random.default_rng(0), np.broadcast_to(self.options["channels"], 2)
        while self.running:
            frames = random.integers(1, 300)
            heard = np.tile(np.arange(1, counts[0] + 1, dtype="f4"), (frames, 1))
            heard = heard[:, 0] if self.broken else heard
            out = np.full((frames, counts[1]), np.nan, "f4")
            blocks = {"Stream": (heard, out), "InputStream": (heard,), "OutputStream": (out,)}
            self.options["callback"](*blocks[self.kind], frames, None, self.status)
            self.played.append(out)
            time.sleep(0.0005)

    def close(self):
        self.running, self.closed_by = False, threading.current_thread()


@pytest.fixture
def driver(monkeypatch):
    driver = SimpleNamespace(
        __version__="0",
        PortAudioError=PortAudioError,
        WasapiSettings=dict,
        CoreAudioSettings=dict,
        get_portaudio_version=lambda: (0, "fake"),
        query_hostapis=lambda: [{"name": driver.host_api}],
        host_api="Core Audio",
        streams=[],
        probes=[],
    )
    card = {"hostapi": 0, "max_input_channels": 64, "max_output_channels": 64}
    driver.query_devices = lambda: [
        card | {"name": name, "default_samplerate": 48000} for name in ("first", "second")
    ]
    driver.check_input_settings = driver.check_output_settings = lambda **k: driver.probes.append(k)
    for kind in ("Stream", "InputStream", "OutputStream"):
        setattr(driver, kind, functools.partial(FakeStream, driver, kind))
    monkeypatch.setattr(portaudio, "_ABANDONED", [])
    opened = []

    def start(**changes):
        options = {"input_device": "first", "output_device": "first", "sample_rate_hz": 48000}
        options |= {"inputs": [1], "outputs": [1], "ceiling": 0.1}
        opened.append(portaudio.open_interface(**options | changes))
        return opened[-1]

    driver.start = start
    monkeypatch.setitem(sys.modules, "sounddevice", driver)
    yield driver
    for interface in opened:
        interface.close()
    for stream in driver.streams:
        stream.close()


def test_channels_are_routed_over_blocks_of_any_length(driver):
    inputs, ramp = [64, 2, 3, 4, 9, 1], np.linspace(0.01, 0.1, 2000, dtype="f4")
    take = driver.start(inputs=inputs, outputs=[64, 5]).play_record({64: ramp, 5: -ramp[:7]}, 3000)
    np.testing.assert_array_equal(take.samples, np.repeat([inputs], 3000, axis=0).T)
    played = np.vstack(driver.streams[0].played)
    expected, at = np.zeros_like(played), played[:, 63].nonzero()[0][0]
    expected[at : at + 2000, 63], expected[at : at + 7, 4] = ramp, -ramp[:7]
    np.testing.assert_array_equal(played, expected)


@pytest.mark.parametrize(
    "signals",
    [{1: [0, bad]} for bad in (-0.10001, np.nan, np.inf, 1e300)]
    + [{2: [0.1]}, {1: [0.1] * 11}, {1: [[0.1]]}],
)
def test_a_bad_signal_is_never_played(driver, signals):
    audio = driver.start()
    with pytest.raises(InputError, match=r"[Oo]utput [12]"):
        audio.play_record(signals, 10)
    audio.play_record({}, 1000)
    assert not np.vstack(driver.streams[0].played).any()


def test_flags_belong_to_their_take(driver):
    audio = driver.start()
    driver.streams[0].status = SimpleNamespace(
        input_underflow=False, input_overflow=True, output_underflow=True, output_overflow=False
    )
    assert audio.play_record({}, 1000).flags == ("input_overflow", "output_underflow")
    driver.streams[0].status = None
    audio.play_record({}, 1000)
    assert audio.play_record({}, 1000).flags == ()


def test_a_callback_error_reaches_the_caller(driver):
    audio = driver.start()
    driver.streams[0].broken = True
    with pytest.raises(AudioError, match="IndexError"):
        audio.play_record({}, 1000)


@pytest.mark.parametrize(("lost", "name"), [(0, "first"), (1, "second")])
def test_losing_one_of_two_devices_fails_and_plays_nothing(driver, monkeypatch, lost, name):
    monkeypatch.setattr(portaudio, "STALL_S", 0.3)
    audio = driver.start(output_device="second")
    stream = driver.streams[lost]
    stream.options["callback"] = lambda block, *context: block.fill(0)
    seen = len(stream.played)
    until(lambda: len(stream.played) > seen + 1)
    for _ in range(2):
        with pytest.raises(AudioError, match=name):
            audio.play_record({1: np.full(500, 0.1)}, 1000)
    assert not np.vstack(driver.streams[1].played).any()


@pytest.mark.parametrize(
    ("host_api", "settings"),
    [
        ("Windows WASAPI", {"exclusive": True}),
        ("Core Audio", {"change_device_parameters": True, "fail_if_conversion_required": True}),
        ("ASIO", None),
    ],
)
def test_host_settings_reach_probe_and_stream(driver, host_api, settings):
    driver.host_api = host_api
    audio = driver.start()
    (stream,) = driver.streams
    assert [probe["extra_settings"] for probe in driver.probes] == [settings] * 2
    assert stream.options["extra_settings"] == (settings, settings)
    assert stream.options["channels"] == (2, 2) and stream.options["dither_off"]
    audio.play_record({}, 1)
    audio.close()
    assert (stream.closed_by is threading.current_thread()) == (host_api == "ASIO")
    with pytest.raises(AudioError, match="closed"):
        audio.play_record({}, 1)


@pytest.fixture
def windows(driver):
    """An interface as Windows lists it, and the output of a second one of the same model."""
    rows = [
        ("Analogue 1 + 2 (Focusrite(R) USB)", 0, 2, 0),
        ("Speakers (Focusrite(R) USB)", 0, 0, 2),
        ("Phones (2- Focusrite(R) USB)", 0, 0, 2),
        ("Scarlett", 1, 4, 4),
    ]
    keys = ("name", "hostapi", "max_input_channels", "max_output_channels", "default_samplerate")
    driver.query_hostapis = lambda: [{"name": "Windows WASAPI"}, {"name": "ASIO"}]
    driver.query_devices = lambda: [dict(zip(keys, (*row, 48000), strict=True)) for row in rows]
    driver.named = lambda name, **k: driver.start(input_device=name, output_device=name, **k)
    driver.rows = rows
    return driver


@pytest.mark.parametrize(("asked", "given"), [(None, 0.05), (0.2, 0.2)])
def test_an_interface_that_wasapi_lists_twice_gets_one_stream(windows, asked, given):
    assert windows.named("(Focusrite(R) USB)", buffer_s=asked).shared_clock
    (stream,) = windows.streams
    assert (stream.options["device"], stream.options["latency"]) == ((0, 1), given)


def test_two_streams_on_what_looks_like_one_interface_are_announced(windows):
    def refuse(**_):
        raise PortAudioError("Unanticipated host error")

    with pytest.warns(HrirWarning, match="two clocks.*ASIO"):
        assert not windows.start(input_device="Analogue", output_device="Speakers").shared_clock
    windows.Stream = refuse
    with pytest.warns(HrirWarning, match="could not be opened as one stream"):
        audio = windows.named("(Focusrite(R) USB)")
    assert not audio.shared_clock and audio.play_record({}, 500).samples.all()


def test_two_interfaces_of_one_model_keep_their_two_clocks(windows):
    del windows.rows[1]
    with pytest.warns(HrirWarning, match="two clocks"):
        assert not windows.named("Focusrite").shared_clock


def test_a_third_input_on_wasapi_names_asio_and_the_wiring_for_two(windows):
    with pytest.raises(InputError, match=r"no input 3.*'Scarlett, ASIO'.*remove audio\.loopback"):
        windows.named("(Focusrite(R) USB)", inputs=[1, 2, 3])


def test_two_asio_devices_are_refused(driver):
    driver.host_api = "ASIO"
    with pytest.raises(InputError, match="one device at a time"):
        driver.start(output_device="second")


@pytest.mark.parametrize("host_api", ["MME", "ALSA", "PulseAudio"])
def test_a_mixing_path_is_warned_of(driver, host_api):
    driver.host_api = host_api
    with pytest.warns(HrirWarning, match="resample"):
        driver.start()


def test_a_stream_at_another_rate_is_refused_and_released(driver):
    with pytest.raises(InputError, match="48000 Hz, not 44100 Hz"):
        driver.start(sample_rate_hz=44100)
    assert not driver.streams[0].running


@pytest.mark.parametrize(
    "signal",
    [[0.06, 0, 0.06], [-0.09, 0, 0.09, 0, 0.09], [0, np.nan], [np.inf, 0, -np.inf], [[0.1]]],
    ids=["steady", "only at the end", "nan", "infinite", "shape"],
)
def test_repeats_that_add_up_to_too_much_are_never_played(driver, signal):
    audio = driver.start()
    with pytest.raises(InputError, match="output 1"), audio.repeat({1: signal}, 2):
        pass
    audio.play_record({}, 1000)
    assert not np.vstack(driver.streams[0].played).any()


@pytest.mark.parametrize("way_out", ["end", "interrupt", "close"])
@pytest.mark.parametrize("output_device", ["first", "second"])
def test_every_way_out_of_a_stream_fades(driver, way_out, output_device):
    audio = driver.start(output_device=output_device)
    assert isinstance(audio, Streaming)
    player = driver.streams[-1]
    with suppress(KeyboardInterrupt), audio.repeat({1: np.full(100, 0.1)}, 100) as stream:
        until(lambda: player.played and player.played[-1].any())
        with pytest.raises(AudioError, match="already playing"):
            audio.play_record({}, 1)
        if way_out == "interrupt":
            raise KeyboardInterrupt
        if way_out == "close":
            audio.close()
    with pytest.raises(AudioError, match=r"ended|closed"):
        stream.read(1)
    if way_out != "close":
        audio.play_record({}, 3000)
    until(lambda: not player.played[-1].any())
    sound = np.vstack(player.played)[:, 0]
    assert sound.max() == np.float32(0.1) and np.diff(sound).min() > -0.001


def test_a_stream_gives_the_drivers_flags_and_its_own(driver, monkeypatch):
    monkeypatch.setattr(buffers, "RING_S", 0.5)
    audio, (device,) = driver.start(), driver.streams
    with audio.repeat({}, 100) as stream:
        seen = len(device.played)
        until(lambda: sum(map(len, device.played[seen:])) > 25000)
        device.status = SimpleNamespace(**dict.fromkeys(buffers.DROPOUTS, True))
        assert stream.read(100).flags == ("reader_overrun",)
        assert stream.read(2 * sum(map(len, device.played))).flags[:4] == buffers.DROPOUTS
        device.broken = True
        with pytest.raises(AudioError, match="IndexError"):
            stream.read(480000)


@pytest.mark.parametrize(("lost", "name"), [(0, "first"), (1, "second")])
def test_short_reads_notice_the_loss_of_either_device(driver, monkeypatch, lost, name):
    monkeypatch.setattr(portaudio, "STALL_S", 0.3)
    audio = driver.start(output_device="second")
    with audio.repeat({1: np.full(100, 0.1)}, 100) as stream:
        stream.read(1000)
        driver.streams[lost].options["callback"] = lambda block, *context: block.fill(0)
        with pytest.raises(AudioError, match=name):
            until(lambda: not stream.read(500))
        until(lambda: not driver.streams[1].played[-1].any())
