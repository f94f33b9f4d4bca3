"""Playing a rendered file to headphones."""

import atexit
import queue
import threading
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import soundfile

from hrir.arrays import Floats
from hrir.audio.devices import Device, find_device, list_devices, load_sounddevice
from hrir.audio.files import open_sound, sound_blocks
from hrir.audio.portaudio import STALL_S
from hrir.errors import AudioError, InputError, warn
from hrir.files import PathLike

_BLOCK = 2048
_ABANDONED: list[object] = []
"""Streams of lost devices, which PortAudio can hang on closing."""


def output_device(name: str | None, channels: int) -> Device:
    """The named output, or the system's default, if it has enough channels."""
    if name is not None:
        device = find_device(name, "output")
    elif (index := load_sounddevice().default.device[1]) >= 0:
        device = list_devices()[index]
    else:
        raise InputError("There is no default output. Name one from `hrir devices` with --device.")
    if device.outputs < channels:
        raise InputError(
            f"{device.label!r} has {device.outputs} outputs, and {channels} are needed. Choose "
            "another --device, or fewer --microphones."
        )
    return device


def play_file(path: PathLike, device: Device, gain: float = 1) -> None:
    """Play on the first outputs, at the device's own rate, and return when the sound is over."""
    sounddevice = load_sounddevice()
    waiting: queue.Queue[Floats | None] = queue.Queue(8)
    over, gaps = threading.Event(), []

    def fill(out: Floats, _: int, __: Any, status: Any) -> None:
        out.fill(0)
        try:
            block = waiting.get_nowait()
        except queue.Empty:
            gaps.append(True)
            return
        if block is None:
            raise sounddevice.CallbackStop
        if status.output_underflow:
            gaps.append(True)
        out[: len(block), : block.shape[1]] = block

    with open_sound(path) as file:
        lost = False
        try:
            stream = sounddevice.OutputStream(
                device=device.index,
                channels=min(max(file.channels, 2), device.outputs),
                samplerate=device.default_rate_hz,
                dtype="float32",
                blocksize=_BLOCK,
                callback=fill,
                finished_callback=over.set,
            )
        except sounddevice.PortAudioError as error:
            raise AudioError(
                f"{device.label!r} could not be opened ({error.args[0]}). Choose another --device."
            ) from error
        try:
            started = False
            for block in chain(_blocks(file, device.default_rate_hz, gain), [None]):
                waiting.put(block, timeout=STALL_S)
                if not started and (waiting.full() or block is None):
                    started = stream.start() is None
            lost = not over.wait(STALL_S + 8 * _BLOCK / device.default_rate_hz)
        except (queue.Full, sounddevice.PortAudioError):
            lost = True
        finally:
            if lost:
                _ABANDONED.append(stream)
                with suppress(AttributeError):
                    atexit.unregister(sounddevice._exit_handler)
            else:
                stream.close()
    if lost:
        raise AudioError(f"{device.label!r} stopped playing. Check its cable, and play again.")
    if gaps:
        warn("Playback had gaps, which are not in the rendering. Close other programs.")


def _blocks(file: soundfile.SoundFile, rate_hz: float, gain: float) -> Iterator[Floats]:
    """(frames, channels) of `_BLOCK` frames each, but for the last."""
    import soxr

    converter = soxr.ResampleStream(file.samplerate, rate_hz, file.channels, quality="VHQ")
    left = np.zeros((0, file.channels), np.float32)
    for block in chain(sound_blocks(file, 8 * _BLOCK), [left]):
        last = not len(block)
        if file.samplerate != rate_hz:
            block = converter.resample_chunk(block, last)
        left = np.concatenate([left, block * np.float32(gain)])
        while len(left) >= (1 if last else _BLOCK):
            yield left[:_BLOCK]
            left = left[_BLOCK:]
