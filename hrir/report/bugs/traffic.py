"""Keeping what passes to and from the controllers and the audio interface during a check."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hrir.arrays import Floats
from hrir.audio.interface import AudioInterface, Recording, Stream, Streaming
from hrir.dsp.samples import decibels
from rigs.links import Tap

RECORDING_BYTES = 24_000_000
"""The recordings that are kept: GitHub takes an attachment of up to 25 MB."""


@dataclass
class Line:
    """A line that was sent or received, or the bytes of one write that have no line ending."""

    time_s: float
    link: int
    """Counted from 1, in the order of opening."""
    sent: bool
    data: bytes


@dataclass
class Traffic:
    """The serial dialogue and the test recordings so far."""

    lines: list[Line] = field(default_factory=list)
    interface: dict[str, Any] = field(default_factory=dict)
    """The description of the audio interface, once it is open."""
    takes: list[dict[str, Any]] = field(default_factory=list)
    """For each recording: when it began, what was played, and the driver's flags."""
    samples: dict[int, list[Floats]] = field(default_factory=dict)
    """By index into `takes`, blocks of (inputs, frames): of the first take, and the newest."""
    _began: float = field(default_factory=time.perf_counter)
    _links: int = 0

    def new_tap(self) -> Tap:
        """A tap for one more link. It joins received pieces, so that lines are redacted whole."""
        self._links += 1
        link, unfinished = self._links, list[Line]()

        def tap(sent: bool, data: bytes) -> None:
            for piece in data.splitlines(keepends=True):
                if not sent and unfinished:
                    line = unfinished.pop()
                    line.data += piece
                else:
                    self.lines.append(line := Line(self._now_s(), link, sent, piece))
                if not sent and not piece.endswith((b"\r", b"\n")):
                    unfinished.append(line)

        return tap

    def listening_to(self, audio: AudioInterface) -> AudioInterface:
        """The same interface, with its recordings kept here."""
        self.interface = {**audio.description, "shared_clock": audio.shared_clock}
        return (_KeptStreaming if isinstance(audio, Streaming) else _Kept)(audio, self)

    def begin_take(self, signals: Mapping[int, Floats]) -> None:
        peaks = {
            str(output): round(float(decibels(np.abs(signal).max(initial=0))), 1)
            for output, signal in signals.items()
        }
        self.takes.append({"time_s": self._now_s(), "output_peak_dbfs": peaks, "flags": []})

    def keep(self, recording: Recording) -> Recording:
        """Add a recording to the newest take, and drop older takes but the first to make room."""
        newest = len(self.takes) - 1
        self.takes[newest]["flags"] = sorted({*self.takes[newest]["flags"], *recording.flags})
        self.samples.setdefault(newest, []).append(recording.samples.copy())
        for older in list(self.samples)[1:-1]:
            if sum(b.nbytes for blocks in self.samples.values() for b in blocks) > RECORDING_BYTES:
                del self.samples[older]
        return recording

    def _now_s(self) -> float:
        return round(time.perf_counter() - self._began, 3)


class _Kept:
    def __init__(self, audio: Any, traffic: Traffic) -> None:
        self._audio, self._traffic = audio, traffic
        self.shared_clock, self.description = audio.shared_clock, audio.description

    def play_record(self, signals: Mapping[int, Floats], frames: int) -> Recording:
        self._traffic.begin_take(signals)
        return self._traffic.keep(self._audio.play_record(signals, frames))

    def close(self) -> None:
        self._audio.close()


class _KeptStreaming(_Kept):
    @contextmanager
    def repeat(self, signals: Mapping[int, Floats], period: int) -> Iterator[Stream]:
        self._traffic.begin_take(signals)
        with self._audio.repeat(signals, period) as stream:
            yield _KeptStream(stream, self._traffic)


@dataclass
class _KeptStream:
    stream: Stream
    traffic: Traffic

    def read(self, frames: int) -> Recording:
        return self.traffic.keep(self.stream.read(frames))

    def finish(self) -> None:
        self.stream.finish()
