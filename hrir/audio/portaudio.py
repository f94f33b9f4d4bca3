"""Play and record through PortAudio, on streams that stay open from the first take to the last."""

import atexit
import math
import os
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hrir.arrays import Floats
from hrir.audio.devices import Device, Direction, find_device, load_sounddevice
from hrir.audio.interface import AudioInterface, Recording
from hrir.errors import AudioError, InputError, warn

STALL_S = 3.0
"""A device that stays quiet for this long is taken to be gone.

The driver's own latency figure plays no part: over JACK it can be off by hours.
"""

_DROPOUTS = ("input_underflow", "input_overflow", "output_underflow", "output_overflow")
_ABANDONED: list[object] = []
"""What could not be closed. It stays silent, and is kept because PortAudio may still call it."""


def open_interface(
    *,
    input_device: str,
    output_device: str,
    sample_rate_hz: int,
    inputs: Sequence[int],
    outputs: Sequence[int],
    ceiling: float,
    buffer_s: float | None = None,
) -> AudioInterface:
    """Start one duplex stream if both names mean one device, and otherwise two streams.

    Channels count from 1. `ceiling` is the largest magnitude that may be played, where 1.0 is
    full scale. `buffer_s` is a hint to the driver; by default its larger suggestion is taken.
    """
    if not 0 < ceiling <= 1:
        raise InputError(f"The output ceiling is {ceiling}. Give one above 0 and at most 1.")
    if buffer_s is not None and not 0 < buffer_s <= 1:
        raise InputError(f"The audio buffer is {buffer_s} s. Give one above 0 and at most 1 s.")
    recorder, player = find_device(input_device, "input"), find_device(output_device, "output")
    if recorder != player and recorder.host_api == player.host_api == "ASIO":
        raise InputError(
            f"ASIO runs one device at a time, not both {recorder.name!r} and {player.name!r}. "
            "Choose the WASAPI entry for one of them."
        )
    source = _probe(recorder, "input", inputs, sample_rate_hz)
    sink = _probe(player, "output", outputs, sample_rate_hz)
    for device in dict.fromkeys((recorder, player)):
        _warn_of_conversion(device)
    interface = _PortAudio(source, sink, sample_rate_hz, ceiling)
    try:
        interface.start(buffer_s)
    except BaseException:
        interface.close()
        raise
    return interface


@dataclass(frozen=True)
class _Side:
    """One direction of a device: the channels in use, and sounddevice's arguments to open them."""

    device: Device
    used: tuple[int, ...]
    options: dict[str, Any]


def _probe(device: Device, direction: Direction, used: Sequence[int], rate_hz: int) -> _Side:
    sounddevice = load_sounddevice()
    limit = device.channels(direction)
    if not used:
        raise InputError(f"No {direction} is in use. Choose at least one from 1 to {limit}.")
    for channel in used:
        if not 1 <= channel <= limit:
            raise InputError(
                f"There is no {direction} {channel} on {device.label!r}, which has {direction}s "
                f"1 to {limit}. Choose one of those, or another device."
            )
    check = getattr(sounddevice, f"check_{direction}_settings")
    options = {"device": device.index, "extra_settings": _host_settings(device)}
    # Some host APIs spread a mono stream over two sockets; some take only the full channel count.
    for count in dict.fromkeys((min(max(*used, 2), limit), limit)):
        try:
            check(**options, channels=count, dtype="float32", samplerate=rate_hz)
        except sounddevice.PortAudioError as error:
            refusal = error.args[0]
        else:
            return _Side(device, tuple(used), options | {"channels": count})
    raise InputError(
        f"{device.label!r} refuses {direction} at {rate_hz} Hz ({refusal}); its own rate is "
        f"{device.default_rate_hz:g} Hz. Use that rate or change it in the device's settings, "
        "and close other programs that use the device."
    )


def _host_settings(device: Device) -> Any:
    """Settings that keep the system's mixer and resampler out of the signal."""
    if device.host_api == "Windows WASAPI":
        return load_sounddevice().WasapiSettings(exclusive=True)
    if device.host_api == "Core Audio":
        return load_sounddevice().CoreAudioSettings(
            change_device_parameters=True, fail_if_conversion_required=True
        )
    return None


def _warn_of_conversion(device: Device) -> None:
    if device.host_api in ("MME", "Windows DirectSound"):
        advice = "Choose its WASAPI or ASIO entry"
    elif device.host_api == "PulseAudio":
        advice = "Choose its ALSA entry with hw: in its name, or JACK,"
    elif device.host_api == "ALSA" and "(hw:" not in device.name:
        advice = "Choose an entry with hw: in its name"
    elif device.host_api == "ALSA" and os.environ.get("PA_ALSA_PLUGHW", "0") not in ("", "0"):
        advice = "Unset PA_ALSA_PLUGHW"
    else:
        return
    warn(f"The system may resample or mix the sound of {device.label!r}. {advice} to avoid that.")


class _Take:
    """The buffers of one take, made beforehand so that a callback only copies."""

    def __init__(self, signals: Mapping[int, Floats], inputs: Sequence[int], frames: int) -> None:
        self.columns = np.array([output - 1 for output in signals], np.intp)
        length = max(map(len, signals.values()), default=0)
        self.sound = np.zeros((len(signals), length), np.float32)
        with np.errstate(over="ignore"):
            for row, signal in zip(self.sound, signals.values(), strict=True):
                row[: len(signal)] = signal
        # Filling maps the pages now, which np.zeros would leave to the callback.
        self.samples = np.full((len(inputs), frames), 0, np.float32)
        # Neighbouring inputs are copied as one slice: (rows of the take, columns of the stream).
        starts = [i for i in range(len(inputs)) if i == 0 or inputs[i] != inputs[i - 1] + 1]
        self.runs = [
            (slice(start, stop), slice(inputs[start] - 1, inputs[stop - 1]))
            for start, stop in zip(starts, [*starts[1:], len(inputs)], strict=True)
        ]
        self.played = self.recorded = 0
        self.flags = dict.fromkeys(_DROPOUTS, False)
        self.error: Exception | None = None
        self.done = threading.Event()

    def advance(self, heard: Floats | None, out: Floats | None, status: Any) -> None:
        """Take in and fill one block each of (frames, channels); a one-way stream gives None."""
        frames, length = self.samples.shape[1], self.sound.shape[1]
        if status:
            for name in _DROPOUTS:
                if getattr(status, name):
                    self.flags[name] = True
        if heard is not None:
            at, count = self.recorded, min(len(heard), frames - self.recorded)
            for rows, columns in self.runs:
                self.samples[rows, at : at + count] = heard[:count, columns].T
            self.recorded += count
        # A separate output stream holds back until the recording has begun.
        if out is not None and self.recorded:
            at, count = self.played, min(len(out), length - self.played)
            out[:count, self.columns] = self.sound[:, at : at + count].T
            self.played += count
        if self.recorded == frames and self.played == length:
            self.done.set()


class _PortAudio:
    def __init__(self, source: _Side, sink: _Side, rate_hz: int, ceiling: float) -> None:
        self._sounddevice = load_sounddevice()
        self._source, self._sink, self._rate_hz, self._ceiling = source, sink, rate_hz, ceiling
        self.shared_clock = source.device == sink.device
        self.description = {
            "input_device": source.device.name,
            "input_host_api": source.device.host_api,
            "output_device": sink.device.name,
            "output_host_api": sink.device.host_api,
            "portaudio": self._sounddevice.get_portaudio_version()[1],
            "sounddevice": self._sounddevice.__version__,
        }
        self._running: list[tuple[Any, Direction]] = []
        self._streams: list[Any] = []  # Those that are safe to close.
        self._closed = False
        self._take: _Take | None = None
        self._seen = {"input": -math.inf, "output": -math.inf}
        self._failure: str | None = None
        self._closing, self._released = threading.Event(), threading.Event()
        # Started now, because no thread can be started while the interpreter exits.
        self._closer = threading.Thread(target=self._release_when_closing, daemon=True)
        self._closer.start()
        atexit.register(self.close)

    def start(self, buffer_s: float | None) -> None:
        source, sink = self._source.options, self._sink.options
        if self.shared_clock:
            both = {key: (source[key], sink[key]) for key in source}
            self._open("Stream", self._source.device, both, self._process, buffer_s)
        else:
            self._open("InputStream", self._source.device, source, self._record, buffer_s)
            self._open("OutputStream", self._sink.device, sink, self._play, buffer_s)

    def _open(
        self,
        kind: str,
        device: Device,
        options: dict[str, Any],
        callback: Any,
        buffer_s: float | None,
    ) -> None:
        try:
            stream = getattr(self._sounddevice, kind)(
                **options,
                samplerate=self._rate_hz,
                dtype="float32",
                blocksize=0,
                latency=buffer_s or "high",
                dither_off=True,
                callback=callback,
            )
            self._streams.append(stream)
            # A thousandth is more than any clock's drift, and less than the gap between rates.
            if not math.isclose(stream.samplerate, self._rate_hz, rel_tol=1e-3):
                raise InputError(
                    f"{device.label!r} runs at {stream.samplerate:g} Hz, not {self._rate_hz} Hz. "
                    "Use that rate, or change it in the device's settings."
                )
            stream.start()
            direction: Direction = "input" if kind == "InputStream" else "output"
            self._running.append((self._streams.pop(), direction))
        except self._sounddevice.PortAudioError as error:
            raise AudioError(
                f"{device.label!r} could not be opened ({error.args[0]}). Check its connection, "
                "and close other programs that use it."
            ) from error

    def _record(self, heard: Floats, *context: Any) -> None:
        self._process(heard, None, *context)

    def _play(self, out: Floats, *context: Any) -> None:
        self._process(None, out, *context)

    def _process(self, heard: Floats | None, out: Floats | None, *context: Any) -> None:
        """The stream callback; `context` is sounddevice's frames, time and status."""
        if heard is not None:
            self._seen["input"] = time.monotonic()
        if out is not None:
            self._seen["output"] = time.monotonic()
            out.fill(0)
        take = self._take
        if take is None or take.done.is_set():
            return
        try:
            take.advance(heard, out, context[-1])
        except Exception as error:  # sounddevice would print it and tell nobody.
            if out is not None:
                out.fill(0)
            take.error = error
            take.done.set()

    def play_record(self, signals: Mapping[int, Floats], frames: int) -> Recording:
        if self._failure or self._closed:
            raise AudioError(self._failure or "The audio interface is closed. Open it again.")
        take = self._prepare(signals, frames)
        try:
            self._take = take
            self._wait(take, frames / self._rate_hz)
        finally:
            self._take = None
        if take.error is not None:
            raise AudioError(f"The take failed ({take.error!r}). Try it again.") from take.error
        return Recording(take.samples, tuple(name for name in _DROPOUTS if take.flags[name]))

    def _prepare(self, signals: Mapping[int, Floats], frames: int) -> _Take:
        if frames < 1:
            raise InputError(f"A take of {frames} frames is empty. Ask for at least 1.")
        for output, signal in signals.items():
            if output not in self._sink.used:
                raise InputError(
                    f"Output {output} is not open. Use one of {list(self._sink.used)}."
                )
            if np.ndim(signal) != 1 or len(signal) > frames:
                raise InputError(
                    f"The signal for output {output} has shape {np.shape(signal)}. Give one "
                    f"channel of at most {frames} frames."
                )
        take = _Take(signals, self._source.used, frames)
        # The copy is checked, since the caller could still change the original.
        for output, row in zip(signals, take.sound, strict=True):
            peak = np.abs(row).max(initial=0)
            if not peak <= np.float32(self._ceiling):  # NaN fails this too.
                raise InputError(
                    f"The signal for output {output} peaks at {peak:.7g}; it must be finite and "
                    f"at most {self._ceiling:.7g}. Nothing was played; lower its level."
                )
        return take

    def _wait(self, take: _Take, duration_s: float) -> None:
        began = time.monotonic()
        # The event ends the wait at once; the timeout lets Windows deliver Ctrl-C.
        while not take.done.wait(0.05):
            if self._closed:
                raise AudioError("The audio interface was closed during a take. Open it again.")
            now = time.monotonic()
            stalled = now - max(began, min(self._seen.values()))
            if max(stalled, now - began - 2 * duration_s) > STALL_S:
                side = self._sink if self._seen["output"] < self._seen["input"] else self._source
                self._failure = (
                    f"{side.device.label!r} stopped keeping time: a take of {duration_s:.2f} s "
                    f"was not done after {now - began:.1f} s. Check the device's cable and "
                    "power, then run the command again."
                )
                raise AudioError(self._failure)

    def close(self) -> None:
        self._take = None
        if self._closed:
            return
        self._closed = True
        try:
            # PortAudio can hang, or abort the process, when it closes a lost device.
            for stream, direction in self._running:
                (self._streams if self._alive(direction) else _ABANDONED).append(stream)
            # ASIO drivers expect to be closed by the thread that opened them.
            if "ASIO" in (self._source.device.host_api, self._sink.device.host_api):
                self._release()
            self._closing.set()
            self._closer.join(STALL_S)
        finally:
            atexit.unregister(self.close)
            if _ABANDONED or not self._released.is_set():
                # The same goes for sounddevice's ending of PortAudio at exit.
                _ABANDONED.append(self)
                atexit.unregister(getattr(self._sounddevice, "_exit_handler", self.close))

    def _alive(self, direction: Direction) -> bool:
        """Whether two more blocks come; the first may have been under way."""
        deadline = time.monotonic() + (STALL_S / 10 if self._failure else STALL_S)
        for _ in range(2):
            seen = self._seen[direction]
            while self._seen[direction] == seen:
                if time.monotonic() > deadline:
                    return False
                time.sleep(0.002)
        return True

    def _release_when_closing(self) -> None:
        """Runs in its own thread, in case the device is lost while it is being closed."""
        self._closing.wait()
        self._release()
        self._released.set()

    def _release(self) -> None:
        while self._streams:
            self._streams[-1].close()  # This discards what is still queued.
            self._streams.pop()
