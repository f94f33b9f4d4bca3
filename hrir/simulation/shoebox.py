"""The virtual lab's room where its walls are known: mirror images, modes and a diffuse tail.

The walls are rigid, and all sound decays alike. The sum of all images (Allen and Berkley, "Image
method for efficiently simulating small-room acoustics", JASA 65(4), 1979) then equals the sum of
all modes. Images give the early part, the lowest modes give the late bass, and noise gives the
rest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from hrir.arrays import Floats
from hrir.simulation.heads import Head, OpenArray, render_arrivals
from hrir.simulation.room import Room

IMAGES = (20, 60)
"""The counts of images between which they are cross-faded to noise. Images of the first and second
order always keep their full gain."""
MODES, HIGHEST_MODE_HZ = 500, 300.0
"""Limits on the modes' count and frequency. In their top octave they are cross-faded to noise."""
ONSET_S = 0.002
"""The modes fade in after the direct sound, since cutting off their band makes them ring early."""
AT_ZERO_M = 0.001


def _rise(values: Floats, low: float, high: float) -> Floats:
    """A raised-cosine ramp from 0 at `low` to 1 at `high`."""
    return np.asarray(np.sin(np.pi / 2 * np.clip((values - low) / (high - low), 0, 1)) ** 2)


def _lattice(*sides: Floats) -> Floats:
    return np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, 3)


@dataclass(frozen=True, eq=False)
class Shoebox(Room):
    """A `Room` whose early reflections and low modes are those of its walls."""

    receivers_m: Floats
    """(R, 3) from the listener's centre. In the modes' band a head is no obstacle."""
    parked: Room | None = None
    """The room that is simulated at the rig's zero, if that lies too near a wall to measure at."""

    def reflections(self, head: Head, source: Floats, listener: Floats, facing: Rotation) -> Floats:
        """The (R, N) response without the direct sound, down to a decay of 100 dB."""
        if self.parked and np.abs(listener).max() < AT_ZERO_M:
            return self.parked.reflections(head, source, listener, facing)
        rate, speed, time_s = self.sample_rate_hz, self.speed_of_sound_m_s, self._time_s
        microphones = listener + facing.apply(np.array(self.receivers_m))
        direct_m = np.linalg.norm(source - listener)
        near_m, far_m = np.cbrt(direct_m**3 + np.multiply(IMAGES, 3 * self.volume_m3 / 4 / np.pi))
        images, gains = self._first_images(source, listener, near_m, far_m)

        left = 1 - (1 - _rise(time_s * speed, near_m, far_m)) ** 2
        envelope = np.sqrt(self._power * left) * self._decay
        noise = self._diffuse(head, envelope, source, listener, facing)
        size = fft.next_fast_len(len(time_s) + rate // 10, real=True)
        above = np.sqrt(1 - self._modal_share(fft.rfftfreq(size, 1 / rate)) ** 2)
        total = fft.irfft(fft.rfft(noise, size) * above, size)[:, : len(time_s)]

        paths_m = np.linalg.norm(np.vstack([source, images]) - microphones[:, None], axis=-1)
        low = self._low_rest(source, microphones, paths_m, np.append(1, gains))
        total += low * self._decay
        total *= _rise(time_s - paths_m[:, :1] / speed, 0, ONSET_S)

        if isinstance(head, OpenArray):  # Each microphone's own paths, to a fraction of a sample.
            for response, own_m in zip(total, paths_m[:, 1:], strict=True):
                sizes = gains * self._loss(own_m / speed) / own_m
                response += render_arrivals(own_m / speed, sizes, rate, len(response))
        else:
            paths = facing.inv().apply(images - listener)
            losses = self._loss(np.linalg.norm(paths, axis=1) / speed)
            self._add_echoes(total, head, paths, gains * losses)
        return np.asarray(total)

    @property
    def _sides_m(self) -> Floats:
        return np.asarray(self.corners_m[1] - self.corners_m[0])

    @property
    def highest_mode_hz(self) -> float:
        wavenumber = np.cbrt(3 * MODES / (4 * np.pi * self.volume_m3))
        return float(min(HIGHEST_MODE_HZ, wavenumber * self.speed_of_sound_m_s))

    def _modal_share(self, frequency_hz: Floats) -> Floats:
        return 1 - _rise(frequency_hz, self.highest_mode_hz / 2, self.highest_mode_hz)

    def _first_images(
        self, source: Floats, listener: Floats, near_m: float, far_m: float
    ) -> tuple[Floats, Floats]:
        """(K, 3) image positions and (K,) gains, which fade so that no image appears abruptly."""
        most = np.maximum(np.ceil(far_m / self._sides_m), 2)
        cells = _lattice(*(np.arange(-count, count + 1) for count in most))
        inside = source - self.corners_m[0]
        images = cells * self._sides_m + np.where(cells % 2, self._sides_m - inside, inside)
        images += self.corners_m[0]
        orders = np.abs(cells).sum(axis=1)
        gains = 1 - _rise(np.linalg.norm(images - listener, axis=1), near_m, far_m) * (orders > 2)
        kept = (orders > 0) & (gains > 0)
        return images[kept], gains[kept]

    @cached_property
    def _modes(self) -> tuple[Floats, Floats, int]:
        """(K, 3) wave vectors, the modes' (K, n) decimated responses, and the decimation factor."""
        speed, rate, top_hz = self.speed_of_sound_m_s, self.sample_rate_hz, self.highest_mode_hz
        numbers = _lattice(*(np.arange(2 * top_hz * side / speed) for side in self._sides_m))
        frequency_hz = speed / 2 * np.linalg.norm(numbers / self._sides_m, axis=1)
        numbers, frequency_hz = numbers[frequency_hz < top_hz], frequency_hz[frequency_hz < top_hz]
        step = 2 ** int(np.log2(rate / (3 * top_hz)))
        count = fft.next_fast_len(len(self._time_s) // step + 64, real=True)
        time_s = np.arange(count) * step / rate
        weights = 2.0 ** np.count_nonzero(numbers, axis=1) * self._modal_share(frequency_hz)
        weights *= 4 * np.pi * speed**2 / self.volume_m3 / rate
        swings = weights[:, None] * time_s * np.sinc(2 * frequency_hz[:, None] * time_s)
        # Fade out, so that nothing wraps around in the FFT of `_low_rest`.
        swings *= 1 - _rise(np.arange(count, dtype=float), count - 64, count - 1)
        return np.pi * numbers / self._sides_m, swings, step

    def _low_rest(
        self, source: Floats, microphones: Floats, paths_m: Floats, gains: Floats
    ) -> Floats:
        """The (R, N) undamped modal response, minus what the (R, K) image paths already give."""
        vectors, swings, step = self._modes
        places = np.vstack([source, microphones]) - self.corners_m[0]
        shapes = np.cos(places[:, None] * vectors).prod(axis=-1)
        spectrum = fft.rfft((shapes[0] * shapes[1:]) @ swings) * step
        size = swings.shape[1] * step
        frequency_hz = np.arange(spectrum.shape[1]) * self.sample_rate_hz / size
        for own, own_m in zip(spectrum, paths_m, strict=True):
            heard = own_m / self.speed_of_sound_m_s < self._time_s[-1]
            turns = np.outer(own_m[heard] / self.speed_of_sound_m_s, frequency_hz)
            arrivals = (gains / own_m)[heard] @ np.exp(-2j * np.pi * turns)
            own -= arrivals * self._modal_share(frequency_hz)
        return np.asarray(fft.irfft(spectrum, size)[:, : len(self._time_s)])
