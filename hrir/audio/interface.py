"""What the session controller needs from an audio interface."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from hrir.arrays import Floats


@dataclass(frozen=True)
class Recording:
    samples: Floats
    """(inputs, frames) float32, in the order in which the inputs were opened."""
    flags: tuple[str, ...] = ()
    """The dropouts that the driver reported, such as ``input_overflow``."""


class AudioInterface(Protocol):
    """An open interface. Channels count from 1, and outputs are silent between takes."""

    @property
    def shared_clock(self) -> bool:
        """Whether one stream plays and records, so that latency is the same in every take."""

    @property
    def description(self) -> Mapping[str, str]:
        """Device names, host API and library version, for the record of a run."""

    def play_record(self, signals: Mapping[int, Floats], frames: int) -> Recording:
        """Play one mono signal per output, all starting together, and record `frames` frames.

        The recording starts no later than the playback, so the sound appears in it after the
        interface's latency. No signal is longer than `frames`. Raises `AudioError` when the
        device stops delivering.
        """

    def close(self) -> None:
        """Silence the outputs and release the device. May be called twice."""


class Stream(Protocol):
    """Playback and recording with no gap. It holds at least 30 s that have not been read."""

    def read(self, frames: int) -> Recording:
        """Wait for the next `frames` of the recording. Its flags are those raised within them.

        The first frame is no later than the first that is played. Raises `AudioError` when the
        device stops delivering.
        """

    def finish(self) -> None:
        """Begin no further period. Those begun are played to their end, and silence follows."""


@runtime_checkable
class Streaming(Protocol):
    """An `AudioInterface` that can also repeat its signals, as continuous rotation needs."""

    def repeat(self, signals: Mapping[int, Floats], period: int) -> AbstractContextManager[Stream]:
        """Start one mono signal per output anew every `period` samples, and record meanwhile.

        A signal may be longer than the period, and then adds to the next. Leaving the block
        silences the outputs, and `play_record` can be used again.
        """
