"""Convolution with responses that change as an axis turns. It shares no code with `hrir.dsp`.

The sound is convolved with the static responses at finely spaced angles, and every sample is a
cubic Lagrange blend of the four nearest. A listener's angle counts when the sound arrives, so the
blend follows the convolution. A speaker's counts when the sound leaves, so it comes before.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, lru_cache

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Spectrum
from hrir.simulation.heads import stacked

Pose = tuple[tuple[str, float], ...]
"""Each axis's name and position."""

STEPS_DEG = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
TOLERANCE = 10 ** (-60 / 10)
"""The largest ratio of interpolation error to response energy at which a step is accepted."""
_PROBES_DEG = (17, 101, 163, 242, 298)
_SPARE_TAPS = 128


class MovingConvolution:
    """What R microphones hear of several speakers, in successive blocks of at most `block`.

    `responses` gives the (R, N) static responses from one of `speakers`, given the axes. Axes
    other than the one that turns are held still for the length of a block.
    """

    def __init__(
        self,
        responses: Callable[[int, Mapping[str, float]], Floats],
        speakers: Sequence[int],
        ears: int,
        block: int,
    ) -> None:
        self._responses, self._speakers, self._block = responses, speakers, block
        self._taps, self._size = 0, block
        self._past: Floats = np.zeros((len(speakers), 0), np.float32)
        """The speakers' recent output while they were at rest."""
        self._ringing: Floats = np.zeros((ears, block))
        """The overlap-add tail of their output while they moved."""
        self._stood: dict[str, float] = {}
        self._steps: dict[str, float] = {}
        self._spectra = lru_cache(maxsize=8)(self._spectra_at)

    def __call__(self, sounds: Floats, axes: Mapping[str, Floats]) -> Floats:
        """(R, n) from the next (speakers, n) sounds and the (n,) positions of each axis."""
        count = sounds.shape[1]
        held = {name: float(places[count // 2]) for name, places in axes.items()}
        if "speaker_azimuth" in axes and np.ptp(axes["speaker_azimuth"]):
            for pose, weights in self._blend(held, "speaker_azimuth", axes):
                paths = self._spectra(pose)
                self._ringing += self._through(paths, fft.rfft(sounds * weights, self._size))
            sounds = np.zeros_like(sounds)
            held |= self._stood
        elif "speaker_azimuth" in axes:
            self._stood = {"speaker_azimuth": held["speaker_azimuth"]}
        heard = self._ringing[:, :count].copy()
        self._ringing = np.pad(self._ringing[:, count:], ((0, 0), (0, count)))

        if sounds.any() or self._past.any():
            sent = cache(lambda taps: fft.rfft(np.hstack([self._past, sounds]), self._size))
            for pose, weights in self._blend(held, "listener_yaw", axes):
                paths = self._spectra(pose)  # This may lengthen the taps.
                heard += (
                    weights * self._through(paths, sent(self._taps))[:, self._taps :][:, :count]
                )
            self._past = np.hstack([self._past, sounds])[:, count:]
        return heard

    def _through(self, paths: Spectrum, sounds: Spectrum) -> Floats:
        total = np.zeros(paths.shape[1:], np.complex64)
        for path, sound in zip(paths, sounds, strict=True):
            total += path * sound
        return np.asarray(fft.irfft(total, self._size))

    def _blend(
        self, held: dict[str, float], name: str, axes: Mapping[str, Floats]
    ) -> Iterator[tuple[Pose, Floats]]:
        """Yield static poses along one axis's movement, each with its (n,) weights."""
        if name not in axes or not np.ptp(axes[name]):
            yield tuple(held.items()), np.ones(1, np.float32)
            return
        if name not in self._steps:
            self._steps[name] = self._step(held, name)
        step = self._steps[name]
        places = axes[name] / step
        nodes = range(int(np.floor(places.min())) - 1, int(np.ceil(places.max())) + 2)
        # In the order of travel, so that the last ones are still cached for the next block.
        for node in nodes if places[-1] > places[0] else reversed(nodes):
            yield tuple((held | {name: node * step}).items()), _lagrange(places - node)

    def _step(self, held: dict[str, float], name: str) -> float:
        """The widest angular step at which interpolation is accurate midway between nodes."""
        offsets = np.array([0, -1.5, -0.5, 0.5, 1.5])

        def close(step: float, probe: int) -> bool:
            speaker = self._speakers[probe * len(self._speakers) // len(_PROBES_DEG)]
            angles = _PROBES_DEG[probe] + step * (offsets + 0.5)
            true, *around = stacked([self._responses(speaker, held | {name: a}) for a in angles])
            error = np.tensordot(_lagrange(offsets[1:]), around, 1) - true
            return bool(np.all((error**2).sum(-1) <= TOLERANCE * (true**2).sum(-1)))

        good = (s for s in STEPS_DEG if all(close(s, p) for p in range(len(_PROBES_DEG))))
        return next(good, STEPS_DEG[-1])

    def _spectra_at(self, pose: Pose) -> Spectrum:
        """(speakers, R, F) spectra of static responses. The buffers grow to fit the longest."""
        paths = stacked([self._responses(speaker, dict(pose)) for speaker in self._speakers])
        if paths.shape[-1] > self._taps:
            self._taps = paths.shape[-1] + _SPARE_TAPS
            self._size = fft.next_fast_len(self._taps + self._block, real=True)
            self._past = np.pad(self._past, ((0, 0), (self._taps - self._past.shape[1], 0)))
            self._ringing = np.pad(
                self._ringing, ((0, 0), (0, self._size - self._ringing.shape[1]))
            )
            self._spectra.cache_clear()
        return np.asarray(fft.rfft(paths, self._size))


def _lagrange(steps: Floats) -> Floats:
    """The weight, in four-point interpolation, of a node that is so many steps away."""
    x = np.minimum(np.abs(steps), 2).astype(np.float32)
    return np.asarray((x - 1) * (x - 2) * np.where(x < 1, (x + 1) / 2, (3 - x) / 6))
