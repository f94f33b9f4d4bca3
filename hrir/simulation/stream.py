"""The virtual lab's gapless playback and recording, which is computed as it is read."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.audio.interface import Recording
from hrir.errors import AudioError
from hrir.simulation.motion import AxisHistory
from hrir.simulation.time_varying_convolution import MovingConvolution
from hrir.simulation.transducers import sampled
from rigs.protocols import Clock

BLOCK_S = 0.125
_MARGIN = 256  # samples that fade on each side of a block, for the recorder to interpolate in
_NOISE_S, _NOISE_FADE_S = 4.0, 0.25


class EndlessNoise:
    """Pieces of (channels, frames) noise from `make`, joined by fades that keep their power."""

    def __init__(self, make: Callable[[int], Floats], rate_hz: int) -> None:
        self._make, self._piece = make, round(_NOISE_S * rate_hz)
        self._rise = np.sin(np.linspace(0, np.pi / 2, round(_NOISE_FADE_S * rate_hz)))
        self._ready = make(self._piece)

    def read(self, frames: int) -> Floats:
        fade = len(self._rise)
        while self._ready.shape[1] < frames + fade:
            piece = self._make(self._piece)
            joint = self._ready[:, -fade:] * self._rise[::-1] + piece[:, :fade] * self._rise
            self._ready = np.hstack([self._ready[:, :-fade], joint, piece[:, fade:]])
        noise, self._ready = np.split(self._ready, [frames], axis=1)
        return noise


class VirtualStream:
    """A `Stream` that starts at the clock's present. The clock is the player's.

    Parameters
    ----------
    sounds
        One period's output of each speaker, and last of the loopback, including its decay.
    air, track
        The acoustic paths from those speakers to the microphones, and the history of the axes.
    connected
        Whether each speaker's relay is closed now.
    noise, motor
        The noise of every input, and the motors' noise at the microphones while an axis runs.
    latencies_s
        The output latency and the input latency.
    """

    def __init__(
        self,
        *,
        sounds: Sequence[Floats],
        period: int,
        air: MovingConvolution | None,
        track: AxisHistory,
        connected: Callable[[], Sequence[bool]],
        noise: EndlessNoise,
        motor: EndlessNoise | None,
        microphones: int,
        clock: Clock,
        rate_hz: int,
        latencies_s: tuple[float, float],
        drift_ppm: float,
    ) -> None:
        self._sounds, self._period, self._air, self._track = sounds, period, air, track
        self._connected, self._noise, self._motor = connected, noise, motor
        self._microphones, self._clock, self._rate_hz = microphones, clock, rate_hz
        self._began_s = clock.now()
        self._audible_s = self._began_s + latencies_s[0]
        self._latency = sum(latencies_s) * rate_hz
        self._drift_ppm, self._ratio = drift_ppm, 1 + drift_ppm * 1e-6
        self._block = round(BLOCK_S * rate_hz)
        self._periods: float = math.inf
        self._read = self._made = 0
        """The recorder's frames read so far, and the player's samples simulated so far."""
        self._inputs = len(noise.read(0))
        self._heard: Floats = np.zeros((self._inputs, math.ceil(self._latency * 1.1) + 2 * _MARGIN))
        """What reached the inputs up to sample `_made`. It starts as the silence before."""
        self._closed = False

    def read(self, frames: int) -> Recording:
        """Advance the clock until the next `frames` are recorded, and return them."""
        if self._closed:
            raise AudioError("The virtual lab's stream has ended. Start another with `repeat`.")
        samples = np.empty((self._inputs, frames), np.float32)
        for start in range(0, frames, self._block):
            part = samples[:, start : start + self._block]
            part[:] = self._record(part.shape[1])
        return Recording(np.clip(samples, -1, 1, out=samples))

    def finish(self) -> None:
        """Let the current period end, and start no other."""
        played = (self._clock.now() - self._began_s) * self._rate_hz
        self._periods = min(self._periods, played // self._period + 1)

    def close(self) -> None:
        self._closed = True

    def _record(self, frames: int) -> Floats:
        """The next (inputs, frames) samples, with the recorder's latency and clock drift."""
        places = (self._read + np.arange(frames) - self._latency) / self._ratio
        first, end = math.floor(places[0]) - _MARGIN, math.ceil(places[-1]) + _MARGIN
        recorded_s = self._began_s + (self._read + frames) / self._ratio / self._rate_hz
        self._clock.sleep(max(recorded_s, self._time_s(end)) - self._clock.now())
        while self._made < end:
            self._hear(min(end - self._made, self._block))
        self._heard = self._heard[:, first - self._made :]
        self._track.forget(self._time_s(first))

        sound = self._heard[:, : end - first].copy()
        rise = np.sin(np.linspace(0, np.pi / 2, _MARGIN)) ** 2
        sound[:, :_MARGIN] *= rise
        sound[:, -_MARGIN:] *= rise[::-1]
        size = fft.next_fast_len(end - first, real=True)
        start, late = divmod(self._latency + first * self._ratio, 1)
        skip = self._read - int(start)
        recorded = self._noise.read(frames).copy()
        for row, spectrum in zip(recorded, fft.rfft(sound, size), strict=True):
            row += sampled(spectrum, size, skip + frames, late, self._drift_ppm)[skip:]
        if self._motor:
            _, running = self._track.at(self._time_s(places))
            recorded[: self._microphones] += running * self._motor.read(frames)
        self._read += frames
        return recorded

    def _time_s(self, sample: Any) -> Any:
        """The time at which a sample of the player leaves the speakers."""
        return self._audible_s + sample / self._rate_hz

    def _hear(self, count: int) -> None:
        """Add the next `count` samples to what reached the inputs."""
        start, end = self._made, self._made + count
        played = np.zeros((len(self._sounds), count), np.float32)
        for row, sound, on in zip(played, self._sounds, [*self._connected(), True], strict=True):
            earliest = max((start - len(sound)) // self._period + 1, 0)
            begun = int(min((end - 1) // self._period + 1, self._periods)) if on else 0
            for at in range(earliest * self._period, begun * self._period, self._period):
                part = sound[max(start - at, 0) : end - at]
                row[max(at - start, 0) :][: len(part)] += part
        heard = np.zeros((self._inputs, count))
        heard[self._microphones :] = played[-1]
        if self._air:
            axes, _ = self._track.at(self._time_s(np.arange(start, end)))
            heard[: self._microphones] = self._air(played[:-1], axes)
        self._heard, self._made = np.hstack([self._heard, heard]), end
