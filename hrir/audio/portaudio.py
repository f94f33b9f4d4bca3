"""Play and record through PortAudio, on streams that stay open from the first take to the last."""

import atexit
import math
import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from hrir.arrays import Floats
from hrir.audio.buffers import DROPOUTS, OVERRUN, LoopBuffer, TakeBuffer
from hrir.audio.devices import (
    WASAPI,
    Device,
    Direction,
    are_one_interface,
    find_device,
    load_sounddevice,
    more_channels_advice,
)
from hrir.audio.interface import AudioInterface, Recording, Stream
from hrir.errors import AudioError, InputError, warn

STALL_S = 3.0
"""A device that stays quiet for this long is taken to be gone.

The driver's own latency figure plays no part: over JACK it can be off by hours.
"""

WASAPI_BUFFER_S = 0.05
"""WASAPI's larger suggestion is one period of 10 ms, which a busy Python callback can miss, and
WASAPI reports no dropouts."""

_ABANDONED: list[object] = []
"""Streams that could not be closed. They are silent, and are kept because PortAudio may still call
them."""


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

    WASAPI lists an interface as two devices, which count as one if the same name finds both.
    Channels count from 1. `ceiling` is the largest magnitude that may be played, where 1.0 is
    full scale. `buffer_s` is a hint to the driver; by default its larger suggestion is taken,
    or `WASAPI_BUFFER_S`.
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
    one_name, one_interface = input_device == output_device, are_one_interface(recorder, player)
    duplex = recorder == player or (one_name and one_interface)
    if not duplex and (one_name or one_interface):
        _warn_of_two_streams(recorder, player, "They are listed as two devices")
    interface = _PortAudio(source, sink, sample_rate_hz, ceiling, duplex)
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
                f"1 to {limit}. Choose one of those, or another device. "
                f"{more_channels_advice([device], direction, max(used))}".rstrip()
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
    if device.host_api == WASAPI:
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


def _warn_of_two_streams(recorder: Device, player: Device, why: str) -> None:
    advice = "Choose an entry that both plays and records"
    if are_one_interface(recorder, player):
        advice = "Choose the interface's ASIO entry"
    warn(
        f"{recorder.name!r} and {player.name!r} are treated as having two clocks. {why}. The "
        "latency then changes from take to take, and without a loopback each take's time zero is "
        f"estimated from the distance. {advice} to avoid that."
    )


class _PortAudio:
    def __init__(
        self, source: _Side, sink: _Side, rate_hz: int, ceiling: float, duplex: bool
    ) -> None:
        self._sounddevice = load_sounddevice()
        self._source, self._sink, self._rate_hz, self._ceiling = source, sink, rate_hz, ceiling
        self.shared_clock = duplex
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
        self._take: TakeBuffer | LoopBuffer | None = None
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
            try:
                self._open("Stream", self._source.device, both, self._process, buffer_s)
            except AudioError:
                if self._source.device == self._sink.device:
                    raise
                self._release()
                self.shared_clock = False
                why = "They could not be opened as one stream"
                _warn_of_two_streams(self._source.device, self._sink.device, why)
        if not self.shared_clock:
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
                latency=buffer_s or (WASAPI_BUFFER_S if device.host_api == WASAPI else "high"),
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
            self._seen["input"] = time.perf_counter()
        if out is not None:
            self._seen["output"] = time.perf_counter()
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
        if frames < 1:
            raise InputError(f"A take of {frames} frames is empty. Ask for at least 1.")
        self._check_signals(signals, frames)
        take = TakeBuffer(signals, self._source.used, frames)
        self._check_peaks(take)
        try:
            self._take, began = take, time.perf_counter()
            # The event ends the wait at once; the timeout lets Windows deliver Ctrl-C.
            while not take.done.wait(0.05):
                self.check_running(began, began, frames)
        finally:
            self._take = None
        _raise_error(take)
        return Recording(take.samples, tuple(name for name in DROPOUTS if take.flags[name]))

    @contextmanager
    def repeat(self, signals: Mapping[int, Floats], period: int) -> Iterator[Stream]:
        if period < 1:
            raise InputError(f"A period of {period} frames is empty. Ask for at least 1.")
        self._check_signals(signals)
        loop = LoopBuffer(signals, self._source.used, period, self._rate_hz)
        self._check_peaks(loop)
        try:
            self._take = loop
            yield _Reader(self, loop, len(self._source.used))
        finally:
            self._silence()

    def _check_signals(self, signals: Mapping[int, Floats], frames: int | None = None) -> None:
        if self._failure or self._closed:
            raise AudioError(self._failure or "The audio interface is closed. Open it again.")
        if self._take is not None:
            raise AudioError("The audio interface is already playing. Let that end first.")
        for output, signal in signals.items():
            if output not in self._sink.used:
                raise InputError(
                    f"Output {output} is not open. Use one of {list(self._sink.used)}."
                )
            if np.ndim(signal) != 1 or (frames is not None and len(signal) > frames):
                raise InputError(
                    f"The signal for output {output} has shape {np.shape(signal)}. Give one "
                    f"channel{f' of at most {frames} frames' if frames else ''}."
                )

    def _check_peaks(self, take: TakeBuffer | LoopBuffer) -> None:
        """Refuse signals above the ceiling. It checks the copy, as the original may change."""
        for output, peak in take.peaks.items():
            if not peak <= np.float32(self._ceiling):  # NaN fails this too.
                where = " with its repeats added" if isinstance(take, LoopBuffer) else ""
                raise InputError(
                    f"The signal for output {output} peaks at {peak:.7g}{where}; it must be finite "
                    f"and at most {self._ceiling:.7g}. Nothing was played; lower its level."
                )

    def check_running(self, began: float, asked: float, frames: int) -> None:
        """Raise if a device has stalled since `began`, or is late with frames `asked` for.

        Both times are those of `time.perf_counter`.
        """
        if self._closed:
            raise AudioError("The audio interface was closed during a take. Open it again.")
        now, duration_s = time.perf_counter(), frames / self._rate_hz
        stalled = now - max(began, min(self._seen.values()))
        if max(stalled, now - asked - 2 * duration_s) > STALL_S:
            side = self._sink if self._seen["output"] < self._seen["input"] else self._source
            self._failure = (
                f"{side.device.label!r} stopped keeping time, {now - began:.1f} s into a take. "
                "Check the device's cable and power, then run the command again."
            )
            self._silence()
        if self._failure:
            raise AudioError(self._failure)

    def _silence(self) -> None:
        """End what is playing, a loop by a fade if the device still asks for sound."""
        take = self._take
        try:
            if isinstance(take, LoopBuffer):
                take.fading = True
                take.done.wait(STALL_S / 10 if self._failure else STALL_S)
        finally:
            self._take = None

    def close(self) -> None:
        self._silence()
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
        deadline = time.perf_counter() + (STALL_S / 10 if self._failure else STALL_S)
        for _ in range(2):
            seen = self._seen[direction]
            while self._seen[direction] == seen:
                if time.perf_counter() > deadline:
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


class _Reader:
    """The `Stream` of a loop."""

    def __init__(self, interface: _PortAudio, loop: LoopBuffer, inputs: int) -> None:
        self._interface, self._loop, self._inputs = interface, loop, inputs
        self._began, self._position = time.perf_counter(), 0

    def read(self, frames: int) -> Recording:
        if frames < 0:
            raise InputError(f"{frames} frames cannot be read. Ask for 0 or more.")
        loop, asked = self._loop, time.perf_counter()
        samples = np.empty((self._inputs, frames), np.float32)
        flags: set[str] = set()
        filled = 0
        while True:
            _raise_error(loop)
            # Also when the frames are there, or the loss of a separate output would go unseen.
            self._interface.check_running(self._began, asked, frames)
            if loop.fading:
                raise AudioError("The stream has ended. Read it inside its `with` block.")
            # Fetched as it comes, so that one read may be longer than the ring.
            ready = min(frames, loop.recorded - self._position)
            flags |= loop.fetch(self._position + filled, samples[:, filled:ready])
            filled = ready
            if filled == frames:
                self._position += frames
                return Recording(samples, tuple(n for n in (*DROPOUTS, OVERRUN) if n in flags))
            time.sleep(0.005)

    def finish(self) -> None:
        self._loop.finishing = True


def _raise_error(take: TakeBuffer | LoopBuffer) -> None:
    if take.error is not None:
        raise AudioError(f"The take failed ({take.error!r}). Try it again.") from take.error
