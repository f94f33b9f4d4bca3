"""The buffers of the audio callback. They are allocated in advance, so that it only copies."""

import threading
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hrir.arrays import Floats

RING_S = 32.0
"""The length of the ring buffer, and so the most of a stream that can wait to be read."""

FADE_S = 0.01

DROPOUTS = ("input_underflow", "input_overflow", "output_underflow", "output_overflow")
OVERRUN = "reader_overrun"
"""The flag on frames that were overwritten before they were read, and are given as zeros."""


def _runs(channels: Sequence[int]) -> list[tuple[slice, slice]]:
    """Neighbouring channels are copied as one slice: (places in `channels`, stream's columns)."""
    starts = [i for i in range(len(channels)) if i == 0 or channels[i] != channels[i - 1] + 1]
    return [
        (slice(start, stop), slice(channels[start] - 1, channels[stop - 1]))
        for start, stop in zip(starts, [*starts[1:], len(channels)], strict=False)
    ]


def _mapped(shape: tuple[int, ...], dtype: type = np.float32) -> Any:
    """Zeros whose pages are mapped now, which np.zeros would leave to the callback."""
    return np.full(shape, 0, dtype)


class TakeBuffer:
    """Signals that are played once, and a recording of a fixed length."""

    def __init__(self, signals: Mapping[int, Floats], inputs: Sequence[int], frames: int) -> None:
        self.columns = np.array([output - 1 for output in signals], np.intp)
        length = max(map(len, signals.values()), default=0)
        self.sound = np.zeros((len(signals), length), np.float32)
        with np.errstate(over="ignore"):
            for row, signal in zip(self.sound, signals.values(), strict=True):
                row[: len(signal)] = signal
        self.peaks = {
            output: np.abs(row).max(initial=0)
            for output, row in zip(signals, self.sound, strict=True)
        }
        self.samples = _mapped((len(inputs), frames))
        self.runs = _runs(inputs)
        self.played = self.recorded = 0
        self.flags = dict.fromkeys(DROPOUTS, False)
        self.error: Exception | None = None
        self.done = threading.Event()

    def advance(self, heard: Floats | None, out: Floats | None, status: Any) -> None:
        """Record and fill one (frames, channels) block. A one-way stream gives None for one."""
        frames, length = self.samples.shape[1], self.sound.shape[1]
        if status:
            for name in DROPOUTS:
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


class LoopBuffer:
    """Signals that start anew in every period, and a ring that holds the latest recording.

    Each signal is cut into pieces of one period. What sounds at any time is the sum of some
    neighbouring pieces, and so the difference of two running sums. `peaks` is the largest such
    difference, which covers the start, the steady state and an end after any number of periods.

    No lock is taken: each counter has one thread that writes it.
    """

    def __init__(
        self, signals: Mapping[int, Floats], inputs: Sequence[int], period: int, rate_hz: int
    ) -> None:
        outputs = sorted(signals)
        pieces = max(1, -(-max(map(len, signals.values()), default=0) // period))
        self._sums = np.empty((pieces, period, len(outputs)), np.float32)
        self.peaks = {}
        with np.errstate(over="ignore", invalid="ignore"):
            for place, output in enumerate(outputs):
                padded = np.zeros(pieces * period, np.float32)
                padded[: len(signals[output])] = signals[output]
                sums = self._sums[..., place] = padded.reshape(pieces, period).cumsum(axis=0)
                self.peaks[output] = (sums.max(0, initial=0) - sums.min(0, initial=0)).max()
        self._outputs, self._inputs = _runs(outputs), _runs(inputs)
        steps = np.linspace(0, np.pi / 2, round(FADE_S * rate_hz) + 2, dtype=np.float32)
        self._fade = np.cos(steps[1:-1, None]) ** 2
        self._ring = _mapped((len(inputs), round(RING_S * rate_hz)))
        self._marks = _mapped(self._ring.shape[1:], np.uint8)  # One bit for each of DROPOUTS.
        self._raised: deque[int] = deque(maxlen=1024)
        self._periods: int | None = None
        self._faded = self._overwriting = 0
        self.played = self.recorded = 0
        self.finishing = self.fading = False
        self.error: Exception | None = None
        self.done = threading.Event()
        """Set once it has faded out."""

    def advance(self, heard: Floats | None, out: Floats | None, status: Any) -> None:
        """Like `TakeBuffer.advance`. A flag is attached to this recorded block or the next."""
        if status:
            self._raised.append(sum(getattr(status, n) << bit for bit, n in enumerate(DROPOUTS)))
        if heard is not None and len(heard):
            self._record(heard)
        if out is None:
            return
        if self.recorded:
            self._play(out)
        if self.fading:
            gains = self._fade[self._faded : self._faded + len(out)]
            out[: len(gains)] *= gains
            out[len(gains) :] = 0
            self._faded += len(gains)
            if self._faded == len(self._fade):
                self.done.set()

    def _record(self, heard: Floats) -> None:
        mark = 0
        while self._raised:
            mark |= self._raised.popleft()
        self._overwriting = self.recorded + len(heard)
        for ring, block in self._spans(self.recorded, len(heard)):
            self._marks[ring] = mark
            for rows, columns in self._inputs:
                self._ring[rows, ring] = heard[block, columns].T
        self.recorded = self._overwriting

    def _play(self, out: Floats) -> None:
        pieces, period, _ = self._sums.shape
        if self.finishing and self._periods is None:
            self._periods = -(-self.played // period)
        while len(out):
            number, at = divmod(self.played, period)
            count = min(len(out), period - at)
            first = 0 if self._periods is None else max(0, number + 1 - self._periods)
            last = min(number, pieces - 1)
            if first <= last:
                sums = self._sums[:, at : at + count]
                for places, columns in self._outputs:
                    out[:count, columns] = sums[last, :, places]
                    if first:
                        out[:count, columns] -= sums[first - 1, :, places]
            out = out[count:]
            self.played += count

    def _spans(self, start: int, count: int) -> list[tuple[slice, slice]]:
        """Frames as (part of the ring, part of those frames), split where the ring wraps."""
        at = start % len(self._marks)
        fits = min(count, len(self._marks) - at)
        spans = [(slice(at, at + fits), slice(0, fits))]
        return spans if fits == count else [*spans, (slice(0, count - fits), slice(fits, count))]

    def fetch(self, start: int, samples: Floats) -> set[str]:
        """Fill (inputs, frames) with what was recorded from frame `start`, and give its flags."""
        marks = np.zeros(samples.shape[1], np.uint8)
        gone = self._lost(start, len(marks))
        for ring, part in self._spans(start + gone, len(marks) - gone):
            samples[:, gone:][:, part] = self._ring[:, ring]
            marks[gone:][part] = self._marks[ring]
        gone = self._lost(start, len(marks))  # The callback may have passed during the copy.
        samples[:, :gone] = 0
        mark = np.bitwise_or.reduce(marks[gone:])
        flags = {name for bit, name in enumerate(DROPOUTS) if mark >> bit & 1}
        return flags | {OVERRUN} if gone else flags

    def _lost(self, start: int, count: int) -> int:
        return min(max(self._overwriting - len(self._marks) - start, 0), count)
