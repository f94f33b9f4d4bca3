"""A shoebox room for the virtual lab: mirror images first, then a diffuse tail."""

import zlib
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.spatial.transform import Rotation

from hrir.arrays import Floats, Spectrum
from hrir.geometry.frames import to_spherical
from hrir.simulation.caching import cached
from hrir.simulation.heads import PULSE_REACH, Head, render_arrivals, stacked

MARGINS_M = np.array([[1.3, 1.7, 1.2], [2.1, 1.4, 1.6]])
"""The clearance along x, y and z from all positions to the low walls, and to the high walls."""
FAR_M = 5.0
"""Beyond this, a head's response changes with distance only in delay and gain."""
GAP_S, MIXING_S = 0.003, 0.02
"""How long after the direct sound the diffuse tail starts, and how long it takes to build up."""
WALL = 0.25
"""A `LiveRoom`'s wall reflection factor. It is low, since the speaker is aimed at the head."""
REVERBERANT = 10**-0.6 / 1.4**2
"""A `LiveRoom`'s reflected energy, relative to that of the direct sound at 1 m."""
_MIRRORS = np.array([w for w in product(range(3), repeat=3) if 0 < np.count_nonzero(w) < 3])
"""(18, 3) for each image and axis: 0 if not mirrored, 1 in the low wall, 2 in the high wall."""
_TAIL_DIRECTIONS = Rotation.from_rotvec([0.5, 0.6, 0.3]).apply([*np.eye(3), *-np.eye(3)])


def _seeded(place: object) -> np.random.Generator:
    """A generator that gives the same noise whenever the same position is measured."""
    return np.random.default_rng(zlib.crc32(repr(place).encode()))


@cached
def _tail_spectra(place: Floats, envelope: Floats, size: int) -> Spectrum:
    """(6, F) spectra on `size` points of a source position's noises, with an (N,) envelope."""
    noises = _seeded(place).standard_normal((len(_TAIL_DIRECTIONS), len(envelope)))
    return np.asarray(fft.rfft((envelope * noises).astype(np.float32), size))


def resized(corners_m: Floats, places_m: Floats, volume_m3: float) -> Floats:
    """Scale the margins of a box around (K, 3) positions until it has the given volume.

    If the positions alone span more than that, a hundredth of each margin is kept.
    """
    from scipy.optimize import brentq

    inner = np.stack([places_m.min(axis=0), places_m.max(axis=0)])

    def excess(scale: float) -> float:
        return float(np.prod(np.diff(inner + scale * (corners_m - inner), axis=0))) - volume_m3

    scale = 0.01 if excess(0.01) > 0 else brentq(excess, 0.01, 1000)
    return np.asarray(inner + scale * (corners_m - inner))


@dataclass(frozen=True, eq=False)
class Room:
    """A room in which every path decays by 60 dB in `reverberation_s`, its exact T60."""

    corners_m: Floats
    """(2, 3) the low and the high corner."""
    reverberation_s: float
    sample_rate_hz: int
    speed_of_sound_m_s: float
    turning: tuple[str, ...] = field(default=(), kw_only=True)
    """The axes that may turn during a sound. The room then changes smoothly with their angles."""

    @staticmethod
    def corners_around(places_m: Floats) -> Floats:
        return np.stack([places_m.min(axis=0) - MARGINS_M[0], places_m.max(axis=0) + MARGINS_M[1]])

    def reflections(self, head: Head, source: Floats, listener: Floats, facing: Rotation) -> Floats:
        """The (R, N) response without the direct sound, down to a decay of 100 dB."""
        envelope = self._envelope(source - listener, self._power)
        total = self._diffuse(head, envelope, source, listener, facing)
        paths = self._images(source) - listener
        losses = self._loss(np.linalg.norm(paths, axis=1) / self.speed_of_sound_m_s)
        self._add_echoes(total, head, facing.inv().apply(paths), losses)
        return total

    @property
    def volume_m3(self) -> float:
        return float(np.prod(np.diff(self.corners_m, axis=0)))

    @cached_property
    def _time_s(self) -> Floats:
        rate = self.sample_rate_hz
        return np.arange(round((100 / 60 * self.reverberation_s + 0.05) * rate)) / rate

    @cached_property
    def _decay(self) -> Floats:
        return self._loss(self._time_s)

    @property
    def _power(self) -> float:
        """Diffuse energy per sample: one image per volume V, at 1 / r², gives 4πc / V a second."""
        return 4 * np.pi * self.speed_of_sound_m_s / self.volume_m3 / self.sample_rate_hz

    def _diffuse(
        self, head: Head, envelope: Floats, source: Floats, listener: Floats, facing: Rotation
    ) -> Floats:
        """(R, N) noise with an (N,) envelope."""
        if self.turning:
            return self._tail(head, envelope / np.sqrt(6), source, facing)
        rate, length = self.sample_rate_hz, len(envelope)
        pose = source.round(3) + 0.0, listener.round(3) + 0.0, facing.as_quat().round(4) + 0.0
        size = fft.next_fast_len(length + 2 * PULSE_REACH, real=True)
        pulse = fft.rfft(render_arrivals(PULSE_REACH / rate, 1, rate), size)
        noise = envelope * _seeded(pose).standard_normal((head.ears, length))
        return np.asarray(fft.irfft(fft.rfft(noise, size) * pulse, size)[:, :length])

    def _add_echoes(self, total: Floats, head: Head, images: Floats, gains: Floats) -> None:
        """Add image sources at (K, 3) positions in the head's frame to the (R, N) `total`."""
        travels = "speaker_azimuth" in self.turning
        for (azimuth, elevation, distance), gain in zip(to_spherical(images), gains, strict=True):
            # A head caches few distances, and an image that travels must not jump between them.
            near = min(1 if travels else FAR_M, np.floor(distance)) or distance
            exact = (distance - near) / self.speed_of_sound_m_s * self.sample_rate_hz
            delay, echo = round(exact), head.responses((azimuth, elevation, near))
            if travels:
                size = fft.next_fast_len(echo.shape[1] + 2 * PULSE_REACH, real=True)
                fraction = np.exp(-2j * np.pi * fft.rfftfreq(size) * (exact - delay))
                echo = fft.irfft(fft.rfft(echo, size) * fraction, size)
            echo = echo[:, : max(total.shape[1] - delay, 0)]
            total[:, delay : delay + echo.shape[1]] += echo * (near / distance * gain)

    def _tail(self, head: Head, envelope: Floats, source: Floats, facing: Rotation) -> Floats:
        """(R, N) noise with an (N,) envelope from each of six directions, through the head."""
        rate, length = self.sample_rate_hz, len(envelope)
        # Each direction is a source 1 m away, whose flight is part of the delay.
        envelope = envelope[round(rate / self.speed_of_sound_m_s) :]
        if "speaker_azimuth" in self.turning:  # One noise serves the whole of its circle.
            source = np.array([np.hypot(*source[:2]), 0, source[2]])
        size = fft.next_fast_len(length + rate // 20, real=True)
        noises = _tail_spectra(source.round(3) + 0.0, envelope.astype(np.float32), size)
        ears = stacked([*map(head.responses, to_spherical(facing.inv().apply(_TAIL_DIRECTIONS)))])
        tail = (fft.rfft(ears, size) * noises[:, None]).sum(axis=0)
        return np.asarray(fft.irfft(tail, size)[:, :length], float)

    def _envelope(self, path_m: Floats, power: float) -> Floats:
        """The diffuse tail's amplitude: it builds up after the direct sound, then decays."""
        start_s = np.linalg.norm(path_m) / self.speed_of_sound_m_s + GAP_S
        since = np.clip((self._time_s - start_s) / MIXING_S, 0, 7)  # exp(-7²) is below rounding.
        rise: Floats = np.sqrt(-power * np.expm1(-(since**2)))
        return rise * self._decay

    def _loss(self, time_s: ArrayLike) -> Floats:
        return np.asarray(10 ** (-3 * np.asarray(time_s) / self.reverberation_s))

    def _images(self, source: Floats) -> Floats:
        """(18, 3) the mirror images in one wall, and in two walls that meet."""
        return np.stack([source, *(2 * self.corners_m - source)])[_MIRRORS, (0, 1, 2)]


@dataclass(frozen=True, eq=False)
class LiveRoom(Room):
    """The room around a head campaign: a floor, walls, and reverberation from six directions.

    All of it stands still in the room and reaches the ears through the head, so that a head and
    its reference share the room as they would a real one. With no reverberation time there is
    only the floor.
    """

    floor: float = 0.0
    """The floor's reflection factor."""

    @staticmethod
    def corners_around(places_m: Floats) -> Floats:
        reach = float(np.linalg.norm(places_m, axis=1).max())
        low, high = places_m[:, 2].min(), places_m[:, 2].max()
        return np.array(
            [
                [-reach - 0.6, -reach - 0.4, min(-1.2, low - 0.6)],
                [reach + 1.1, reach + 0.9, max(1.5, high + 0.9)],
            ]
        )

    @cached_property
    def _time_s(self) -> Floats:
        rate = self.sample_rate_hz
        return np.arange(round((1.5 * self.reverberation_s + 0.05) * rate)) / rate

    def reflections(self, head: Head, source: Floats, listener: Floats, facing: Rotation) -> Floats:
        """The (R, N) response without the direct sound, down to a decay of 90 dB."""
        total, images = np.zeros((head.ears, len(self._time_s))), self._images(source)
        walls, on_floor = np.count_nonzero(images != source, axis=1), images[:, 2] < source[2]
        gains = np.where(on_floor, self.floor, WALL) * WALL ** (walls - 1)
        heard = (gains != 0) & (bool(self.reverberation_s) | (on_floor & (walls == 1)))
        paths, gains = images[heard] - listener, gains[heard]
        self._add_echoes(total, head, facing.inv().apply(paths), gains)
        if not self.reverberation_s:
            return total

        left = max(REVERBERANT - np.sum(gains**2 / np.square(paths).sum(axis=1)), REVERBERANT / 4)
        envelope = self._envelope(source - listener, 1)
        gain = np.sqrt(left / 6 / np.square(envelope).sum())
        total += gain * self._tail(head, envelope, source, facing)
        return total
