"""Everything that one take plays, and when: excitations, timing markers and loopback pulses."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.samples import fade
from hrir.dsp.sweeps.excitation import GUARD, Excitation, at_level

Timing: TypeAlias = Literal["explicit", "implicit", "acoustic", "none"]

PULSE_SAMPLES = 256
MARKER_S = 0.1


@dataclass(frozen=True, eq=False)
class Stimulus:
    """The layout of a take. All times are samples of the playback clock.

    With ``acoustic`` timing two markers precede the excitations and a third follows them; with
    ``explicit`` timing a pulse train runs beside them on the loopback output.
    """

    excitation: Excitation
    decay: int
    """The silence after each excitation and marker, which keeps tails out of the next response."""
    timing: Timing = "none"
    repeats: int = 1
    schedule: tuple[int, ...] = (0,)
    """When each of several overlapped speakers starts, after the first."""
    lead: int = 0
    """Silence before the first sound."""
    ring: int = 0
    """The room's measured decay length, which may exceed `decay`; 0 if it is not known."""
    whole: Floats | None = None
    """The whole of a third-party file, with its dither and chirps. It is not in the `layout`."""

    @property
    def sample_rate_hz(self) -> int:
        return self.excitation.sample_rate_hz

    @cached_property
    def level_dbfs(self) -> float:
        return float(20 * np.log10(float(np.abs(self.excitation.signal).max())))

    @cached_property
    def marker(self) -> Floats:
        """A short falling chirp, which no rising sweep resembles, inside the excitation's band."""
        high = min(self.excitation.stop_hz, max(10_000, 2 * self.excitation.start_hz))
        low = max(self.excitation.start_hz, min(400, high / 4))
        time = np.arange(round(MARKER_S * self.sample_rate_hz)) / self.sample_rate_hz
        chirp = np.sin(2 * np.pi * (high * time - (high - low) * time**2 / (2 * MARKER_S)))
        return at_level(fade(chirp, len(time) // 10, len(time) // 10), self.level_dbfs)

    @cached_property
    def pulse(self) -> Floats:
        """An impulse through 20 first-order allpasses with coefficient 0.4 (Bryan et al. 2010).

        It is kept below 0.4 of the sample rate, where converters neither alias nor disperse.
        """
        frequency = np.fft.rfftfreq(PULSE_SAMPLES)
        delay = np.exp(-2j * np.pi * frequency)
        band = np.cos(np.pi / 2 * np.clip((frequency - 0.2) / 0.2, 0, 1)) ** 2
        spectrum = ((0.4 + delay) / (1 + 0.4 * delay)) ** 20 * band * delay**100
        return at_level(fade(np.fft.irfft(spectrum), 64, 64), self.level_dbfs)

    def span(self, slots: int = 1) -> int:
        """From the start of one repeat to the end of its decay."""
        return self.schedule[slots - 1] + len(self.excitation.signal) + self.decay

    def starts(self, slots: int = 1) -> Ints:
        """(repeats,) when the first speaker starts."""
        first = self.lead + (2 * self._marker_step if self.timing == "acoustic" else 0)
        return first + (self.span(slots) + GUARD) * np.arange(self.repeats)

    def markers(self, slots: int = 1) -> Ints:
        """(3,) when each acoustic marker starts."""
        last = self.starts(slots)[-1] + self.span(slots) + GUARD
        return np.array([self.lead, self.lead + self._marker_step, last])

    def pulses(self, slots: int = 1) -> Ints:
        """When the loopback's pulses start: evenly, about 40 a second, and from 8 to 200 in all."""
        room = self.frames(slots) - self.lead - PULSE_SAMPLES
        count = int(np.clip(room * 40 // self.sample_rate_hz, 8, 200))
        return self.lead + room // (count - 1) * np.arange(count)

    def frames(self, slots: int = 1) -> int:
        """The length of the take, to the end of the last decay."""
        if self.timing == "acoustic":
            return int(self.markers(slots)[-1]) + self._marker_step
        return max(int(self.starts(slots)[-1]) + self.span(slots), self.lead + 16 * PULSE_SAMPLES)

    def speaker_signal(self, slot: int = 0, slots: int = 1) -> Floats:
        """(frames,) what one of `slots` speakers plays. The first also plays the markers."""
        signal = np.zeros(self.frames(slots), np.float32)
        _place(signal, self.excitation.signal, self.starts(slots) + self.schedule[slot])
        if self.timing == "acoustic" and slot == 0:
            _place(signal, self.marker, self.markers(slots))
        return signal

    def loopback_signal(self, slots: int = 1) -> Floats:
        """(frames,) what a loopback output of its own plays."""
        if self.timing != "explicit":
            return self.speaker_signal(0, slots)
        signal = np.zeros(self.frames(slots), np.float32)
        _place(signal, self.pulse, self.pulses(slots))
        return signal

    def layout(self) -> dict[str, Any]:
        """All but the excitation's samples, as plain data for `from_layout`."""
        keys = {key.name: getattr(self.excitation, key.name) for key in fields(Excitation)[1:]}
        excitation = {k: v for k, v in keys.items() if v is not None or k == "flat_hz"}
        own = {k: getattr(self, k) for k in ("decay", "timing", "repeats", "lead", "ring")}
        return {"excitation": excitation, "schedule": list(self.schedule), **own}

    @classmethod
    def from_layout(cls, layout: dict[str, Any], signal: Floats) -> "Stimulus":
        keys: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in layout["excitation"].items()
        }
        excitation = Excitation(signal, **keys)
        return cls(**{**layout, "excitation": excitation, "schedule": tuple(layout["schedule"])})

    @property
    def _marker_step(self) -> int:
        return len(self.marker) + self.decay + 2 * GUARD


def _place(signal: Floats, piece: Floats, starts: Ints) -> None:
    for start in starts:
        signal[start : start + len(piece)] = piece
