"""A sound card and a room made of a private JACK server and a client. Nothing here uses hrir.

    with jack_server(48000) as server, Lab(server, responses, loopback=(4, 3)) as lab:
        subprocess.run([..., "lab"], env=server.env)

PortAudio lists devices once, so the program under test must start after the lab.
"""

import collections
import contextlib
import functools
import os
import shutil
import subprocess
import time
import uuid
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft

from tests.support import needs

HALF, PHASES = 48, 1024
SPEED_OF_SOUND = 343.0


@dataclass(frozen=True)
class Server:
    name: str
    rate: int
    period: int
    env: dict
    process: subprocess.Popen


@contextlib.contextmanager
def jack_server(rate=48000, period=1024):
    """A dummy-driver server that waits for slow clients. A test may kill its `process`."""
    needs.unix("a JACK server")
    needs.library("portaudio")
    name = f"hrir-{uuid.uuid4().hex[:12]}"
    env = os.environ | {
        "JACK_DEFAULT_SERVER": name,
        "JACK_NO_START_SERVER": "1",
        "JACK_NO_AUDIO_RESERVATION": "1",
    }
    command = [needs.program("jackd"), "-n", name, "--no-realtime", "-S", "-t", "2000"]
    command += ["-d", "dummy", "-r", str(rate), "-p", str(period)]
    if shutil.which("setpriv"):  # So that a killed test run leaves no server behind.
        command = ["setpriv", "--pdeathsig", "TERM", *command]
    quiet = {"env": env, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}

    def start():
        process = subprocess.Popen(command, **quiet)
        probe = [needs.program("jack_lsp"), "-s", name]
        deadline = time.monotonic() + 20
        while subprocess.run(probe, **quiet, timeout=20).returncode:
            if process.poll() is not None or time.monotonic() > deadline:
                stop(process)
                raise RuntimeError(f"jackd did not start (it allows 8 servers): {command}")
            time.sleep(0.03)
        return process

    def stop(process):
        process.terminate()
        try:
            return process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
            return process.wait()

    process = start()
    try:
        yield Server(name, rate, period, env, process)
    finally:
        # A killed server keeps one of JACK's 8 slots until another of its name ends properly.
        if stop(process):
            stop(start())
        for leftover in Path("/dev/shm").glob(f"jack*{name}*"):
            leftover.unlink(missing_ok=True)


@functools.cache
def _kernels():
    """(PHASES + 1, 2 HALF): a Kaiser-windowed sinc for each fraction of a sample."""
    fine = np.arange(-HALF * PHASES, HALF * PHASES + 1)
    pulse = np.sinc(fine / PHASES) * np.kaiser(len(fine), 12)
    return pulse[PHASES * np.arange(1, 2 * HALF + 1) - np.arange(PHASES + 1)[:, None]]


def interpolate(x, times):
    """(channels, samples) at fractional `times`, which must lie HALF samples from both ends."""
    whole, fraction = np.divmod(times, 1)
    row, share = np.divmod(fraction * PHASES, 1)
    below, above = _kernels()[row.astype(int)], _kernels()[row.astype(int) + 1]
    windows = np.lib.stride_tricks.sliding_window_view(x, 2 * HALF, axis=-1)
    spans = (channel[whole.astype(int) - HALF + 1] for channel in windows)
    return np.array(
        [np.vecdot(s, below) * (1 - share) + np.vecdot(s, above) * share for s in spans]
    )


def kemar(rate, gain=1.0):
    """A function of (azimuth_deg, elevation_deg, distance_m) that gives (2, taps), left first.

    The data are Gardner and Martin's (MIT Media Lab, 1994), measured at 1.4 m. The nearest
    measured direction is used, delayed by distance / 343 m/s and scaled by 1.4 m / distance.
    """
    import h5py

    with h5py.File(needs.shared("sofa/MIT_KEMAR_normal_pinna.sofa")) as file:
        measured, positions = file["Data.IR"][:], file["SourcePosition"][:]
        own_rate = float(file["Data.SamplingRate"][0])
    azimuths, elevations = np.radians(positions[:, :2].T)

    @functools.cache
    def resampled(index, distance_m):
        flight, taps = distance_m / SPEED_OF_SOUND * own_rate, measured.shape[-1]
        times = np.arange(0, flight + taps + HALF, own_rate / rate) - flight
        margin = int(flight) + 2 * HALF + 1
        padded = np.pad(measured[index], ((0, 0), (margin, margin)))
        return interpolate(padded, times + margin) * (gain * own_rate / rate * 1.4 / distance_m)

    def response(azimuth_deg, elevation_deg=0.0, distance_m=1.4):
        azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
        closeness = np.sin(elevations) * np.sin(elevation)
        closeness += np.cos(elevations) * np.cos(elevation) * np.cos(azimuths - azimuth)
        return resampled(int(closeness.argmax()), float(distance_m))

    return response


class Lab:
    """A JACK device whose inputs hear what its outputs play. Channels count from 1.

    `responses(output)` gives (mics, taps) for inputs 1 to mics, or None for no speaker. It is
    asked in every period in which that output sounds. `loopback` is (output, input).
    `loudspeaker` distorts the samples on their way to a speaker.

    The round trip is one period, plus `latency_s`, plus the drift since the lab started.
    `drift_ppm` is positive when the recorder is the faster; a negative one uses up the latency,
    which is an error on leaving the block. `noise_dbfs` is RMS. Inputs clip at full scale.

    The device is "lab", or with `split` "lab-in" and "lab-out". While it runs, `peaks[output]`
    is the largest magnitude played, `frames` counts time, `loopback` may be set to None, and
    `drop` loses samples.

    The dummy driver reports a dropout whenever the machine is late, though no sample is lost.
    So the lab frees the server from that timer and keeps real time itself, unless `own_clock`
    is false.
    """

    def __init__(
        self,
        server,
        responses,
        *,
        inputs=4,
        outputs=4,
        loopback=None,
        latency_s=0.01,
        drift_ppm=0.0,
        noise_dbfs=None,
        seed=0,
        split=False,
        own_clock=True,
        loudspeaker=None,
    ):
        self.server, self.responses, self.loopback = server, responses, loopback
        self.input_device, self.output_device = ("lab-in", "lab-out") if split else ("lab", "lab")
        self.loudspeaker = loudspeaker or (lambda block: block)
        self.peaks = dict.fromkeys(range(1, outputs + 1), 0.0)
        self._latency, self._ratio = latency_s * server.rate, 1 + drift_ppm * 1e-6
        self._noise = 0 if noise_dbfs is None else 10 ** (noise_dbfs / 20)
        self._random = np.random.default_rng(seed)
        # A ring of the sound at each input, on the playback clock: cleared up to `_cleared`.
        self._air = np.zeros((inputs, int(self._latency) + 8 * server.rate))
        self._cleared = self.frames = self._skipped = 0
        self._spectra, self._drop, self._error = {}, None, None
        self._own_clock, self._due = own_clock, 0.0
        self._exit = contextlib.ExitStack()
        _kernels()

    def drop(self, samples, after_s=0.0):
        """Lose `samples` on all inputs, once and unreported, after `after_s` of further sound."""
        self._drop = (samples, after_s * self.server.rate)

    def step(self, played):
        """One period: (outputs, frames) played to (inputs, frames) recorded."""
        frames = played.shape[1]
        for output, block in enumerate(played, 1):
            if block.any():
                self.peaks[output] = float(np.maximum(self.peaks[output], np.abs(block).max()))
                self._radiate(output, block.astype(float))
        count = self.frames + self._skipped + np.arange(frames)
        if self._drop and played.any():
            samples, wait = self._drop
            self._drop = (samples, wait - frames) if wait >= frames else None
            if not self._drop:
                count[int(wait) :] += samples
                self._skipped += samples
        self.frames += frames
        heard = self._listen((count - self._latency) / self._ratio)
        if self._noise:
            heard += self._noise * self._random.standard_normal(heard.shape)
        return np.clip(heard, -1, 1)

    def _radiate(self, output, block):
        loopback = self.loopback
        if loopback and output == loopback[0]:
            self._air[loopback[1] - 1, self._span(self.frames, self.frames + len(block))] += block
            return
        response = self.responses(output)
        if response is None:
            return
        block = self.loudspeaker(block)
        length = len(block) + response.shape[1] - 1
        size = fft.next_fast_len(length, real=True)
        known = self._spectra.get(output)
        if known is None or not np.array_equal(known[0], response):
            known = self._spectra[output] = (response.copy(), fft.rfft(response, size))
        sound = fft.irfft(known[1] * fft.rfft(block, size), size)[:, :length]
        self._air[: len(sound), self._span(self.frames, self.frames + length)] += sound

    def _listen(self, times):
        first, last = int(np.floor(times[0])) - HALF, int(np.floor(times[-1])) + HALF + 1
        if last > self.frames:
            raise RuntimeError("The lab has used up its latency; raise latency_s.")
        self._air[:, self._span(self._cleared, first)] = 0
        self._cleared = first
        sound = self._air[:, self._span(first, last)]
        heard, live = np.zeros((len(sound), len(times))), sound.any(axis=1)
        if live.any():
            heard[live] = interpolate(sound[live], times - first)
        return heard

    def _span(self, start, stop):
        if stop - self._cleared > self._air.shape[1]:
            raise RuntimeError("The lab holds 8 s of sound; shorten the responses.")
        return np.arange(start, stop) % self._air.shape[1]

    def _keep_time(self, frames):
        period = frames / self.server.rate
        self._due = max(self._due + period, time.monotonic() - 4 * period)
        time.sleep(max(0, self._due - time.monotonic()))

    def __enter__(self):
        import jack

        jack.set_error_function(lambda message: None)
        with contextlib.ExitStack() as stack:
            clients = {}
            for name in dict.fromkeys((self.input_device, self.output_device)):
                clients[name] = jack.Client(name, no_start_server=True, servername=self.server.name)
                stack.callback(clients[name].close)
            recorder, player = clients[self.input_device], clients[self.output_device]
            mics = [recorder.outports.register(f"mic_{n + 1}") for n in range(len(self._air))]
            speakers = [player.inports.register(f"speaker_{n}") for n in self.peaks]
            queue = collections.deque()

            def play(frames):
                queue.append(np.array([port.get_array() for port in speakers]))

            def record(frames):
                if recorder is player:
                    play(frames)
                played = queue.popleft() if queue else np.zeros((len(speakers), frames))
                try:
                    heard = self.step(played)
                except Exception as error:
                    self._error = self._error or error
                    heard = np.zeros((len(mics), frames))
                for port, row in zip(mics, heard, strict=True):
                    port.get_array()[:] = row
                if self._own_clock:
                    self._keep_time(frames)

            # The recorder starts first, so that the queue never holds more than one period.
            for client in clients.values():
                client.set_process_callback(record if client is recorder else play)
                client.activate()
            if self._own_clock:
                recorder.set_freewheel(True)
                stack.callback(self._return_clock, recorder)
            self._exit = stack.pop_all()
        return self

    def _return_clock(self, client):
        if self.server.process.poll() is None:
            client.set_freewheel(False)

    def __exit__(self, *exception):
        self._exit.close()
        if self._error:
            raise self._error
