"""Faults for the virtual lab's streams: `SpoiltLab(plan, slam(12.0), dropout(20.0))`.

A fault's time is in seconds from the start of one stream; the streams count from 1.
"""

from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from hrir.audio.interface import Recording
from hrir.simulation.lab import VirtualLab


@dataclass(frozen=True)
class Fault:
    at_s: float
    stream: int
    sound: tuple = ()
    """Added at the microphones."""
    silenced: int = 0
    lost: int = 0
    flags: tuple = ()


def slam(at_s, size=0.05, stream=1):
    """A burst of noise that dies away within 4800 frames."""
    noise = np.random.default_rng(7).standard_normal(4800)
    return Fault(at_s, stream, sound=tuple(size * noise * np.exp(-np.arange(4800) / 600)))


def dropout(at_s, frames=256, stream=1, reported=True, lost=False):
    """Frames of every input are zero, or else `lost`, so that all that follows comes early."""
    flags = ("input_overflow",) if reported else ()
    return Fault(at_s, stream, (), 0 if lost else frames, frames if lost else 0, flags)


class SpoiltLab(VirtualLab):
    def __init__(self, plan, *faults, head=None):
        super().__init__(plan, head)
        self.faults, self.streams = faults, 0

    @contextmanager
    def repeat(self, signals, period):
        self.streams += 1
        faults = [fault for fault in self.faults if fault.stream == self.streams]
        with super().repeat(signals, period) as stream:
            yield _Spoilt(stream, sorted(faults, key=lambda fault: fault.at_s), self.plan)


class _Spoilt:
    def __init__(self, stream, faults, plan):
        self._stream, self._faults, self._plan, self._read = stream, faults, plan, 0
        self.finish = stream.finish

    def read(self, frames):
        samples, flags = self._stream.read(frames).samples, ()
        for fault in self._faults:
            at = round(fault.at_s * self._plan.campaign.audio.sample_rate) - self._read
            if 0 <= at < frames:
                flags += fault.flags
                samples = np.hstack([samples, self._stream.read(fault.lost).samples])
                samples = np.delete(samples, slice(at, at + fault.lost), axis=1)
            since = np.arange(frames) - at
            samples[:, (since >= 0) & (since < fault.silenced)] = 0
            within = (since >= 0) & (since < len(fault.sound))
            samples[: len(self._plan.microphones), within] += np.array(fault.sound)[since[within]]
        self._read += frames
        return Recording(samples, flags)
