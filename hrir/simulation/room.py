"""A shoebox room for the virtual lab: mirror images first, then a diffuse tail."""

import zlib
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from hrir.arrays import Floats
from hrir.geometry.frames import to_spherical
from hrir.simulation.heads import PULSE_REACH, Head, render_arrivals

MARGINS_M = np.array([[1.3, 1.7, 1.2], [2.1, 1.4, 1.6]])
"""From everything in the room to its low and its high walls."""
FAR_M = 5.0
MIXING_S = 0.02


@dataclass(frozen=True, eq=False)
class Room:
    """Every path loses 60 dB in `reverberation_s`, so that is the true reverberation time."""

    corners_m: Floats
    """(2, 3) the low and the high corner."""
    reverberation_s: float
    sample_rate_hz: int
    speed_of_sound_m_s: float

    @staticmethod
    def corners_around(places_m: Floats) -> Floats:
        return np.stack([places_m.min(axis=0) - MARGINS_M[0], places_m.max(axis=0) + MARGINS_M[1]])

    def reflections(self, head: Head, source: Floats, listener: Floats, facing: Rotation) -> Floats:
        """(R, N) all but the direct sound, until it has decayed by 100 dB."""
        rate, speed = self.sample_rate_hz, self.speed_of_sound_m_s
        time = np.arange(round((100 / 60 * self.reverberation_s + 0.05) * rate)) / rate
        random = np.random.default_rng(
            zlib.crc32(
                repr(
                    (
                        source.round(3) + 0.0,
                        listener.round(3) + 0.0,
                        facing.as_quat().round(4) + 0.0,
                    )
                ).encode()
            )
        )
        # Images are 1 / V apart and fall as 1 / r^2, which sums to 4 pi c / V a second.
        power = 4 * np.pi * speed / np.prod(np.diff(self.corners_m, axis=0)) / rate
        since_s = np.maximum(time - np.linalg.norm(source - listener) / speed - 0.003, 0)
        envelope = np.sqrt(-power * np.expm1(-((since_s / MIXING_S) ** 2))) * self._loss(time)
        size = fft.next_fast_len(len(time) + 2 * PULSE_REACH, real=True)
        pulse = fft.rfft(render_arrivals(PULSE_REACH / rate, 1, rate), size)
        noise = fft.rfft(envelope * random.standard_normal((head.ears, len(time))), size)
        total = fft.irfft(noise * pulse, size)[:, : len(time)]

        for image in self._images(source):
            azimuth, elevation, distance = to_spherical(facing.inv().apply(image - listener))
            near = min(FAR_M, np.floor(distance)) or distance  # A head caches few distances.
            delay = round((distance - near) / speed * rate)
            echo = head.responses((azimuth, elevation, near))[:, : max(len(time) - delay, 0)]
            total[:, delay : delay + echo.shape[1]] += (
                echo * near / distance * self._loss(distance / speed)
            )
        return np.asarray(total)

    def _loss(self, time_s: Floats) -> Floats:
        return np.asarray(10 ** (-3 * time_s / self.reverberation_s))

    def _images(self, source: Floats) -> list[Floats]:
        """The mirror images in one wall, and in two walls that meet."""
        places = np.stack([source, *(2 * self.corners_m - source)])
        return [
            places[walls, (0, 1, 2)]
            for walls in product(range(3), repeat=3)
            if 0 < np.count_nonzero(walls) < 3
        ]
