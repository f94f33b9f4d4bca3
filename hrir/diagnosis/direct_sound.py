"""The few figures of each response's direct sound that all tests work from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Ints, Mask, Table
from hrir.diagnosis.level import gains
from hrir.dsp.bands import band_means, power_spectrum
from hrir.dsp.timing import onsets
from hrir.geometry.sphere import TEMPERATURES_C, speed_of_sound_m_s
from hrir.sets.response_set import ResponseSet

LEAD_S, DIRECT_S = 0.001, 0.003
"""Kept before and after the first arrival. A floor's echo comes later, or meets the fade."""
BAND_EDGES_HZ = 1000 * 2 ** (np.arange(13) / 3)
"""Third octaves to 16 kHz. Below 1 kHz so short a piece holds more of the room than the head."""
_PHASE_HZ = np.array([300.0, 400.0, 500.0])  # an error of 0.3 ms in the ITD keeps the sign


@dataclass(frozen=True, eq=False)
class DirectSound:
    """Figures of the K positions at which every microphone has sound."""

    points: Table
    speed_m_s: float
    arrivals_s: Floats
    """(K, R), with any delays that the set holds apart."""
    bands_db: Floats
    """(K, R, bands) between those of `BAND_EDGES_HZ` that the sample rate allows."""
    in_phase: Floats
    """(K,) 1 where the first and last microphone move together in the bass, -1 where opposed."""
    signs: Floats
    """(K, R) of the first strong swing."""

    def __len__(self) -> int:
        return len(self.points)

    @property
    def itd_s(self) -> Floats:
        """(K,) positive when the first ear leads. From onsets, so polarity cannot upset it."""
        return np.asarray(self.arrivals_s[:, -1] - self.arrivals_s[:, 0])

    def subset(self, rows: Ints | Mask) -> Self:
        names = ("points", "arrivals_s", "bands_db", "in_phase", "signs")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


def listen(data: ResponseSet) -> tuple[DirectSound, Floats]:
    """The direct sound of a set that is not empty, and its (M, R) `gains`, in one reading."""
    all_gains, parts = [], []
    for _, block in data.blocks():
        all_gains.append(gains(block))
        heard = all_gains[-1].all(axis=1)
        parts.append(_figures(block, heard, all_gains[-1], data.sample_rate_hz))
    found = np.concatenate(all_gains)
    arrivals_s, *others = (np.concatenate(each) for each in zip(*parts, strict=True))
    if data.delays_s is not None:
        arrivals_s = arrivals_s + data.delays_s
    sound = DirectSound(data.points, _speed_m_s(data), arrivals_s, *others)
    usable = found.all(axis=1) & np.isfinite(arrivals_s).all(axis=1)
    for name in data.points.dtype.names or ():
        usable &= np.isfinite(data.points[name])
    return sound.subset(usable), found


def _speed_m_s(data: ResponseSet) -> float:
    degrees = data.metadata.get("temperature_c")
    usable = isinstance(degrees, int | float) and TEMPERATURES_C[0] <= degrees <= TEMPERATURES_C[1]
    return speed_of_sound_m_s(degrees if usable else None)


def _figures(block: Floats, heard: Mask, gain: Floats, rate_hz: float) -> tuple[Floats, ...]:
    """`DirectSound`'s arrays for a block. Rows that are not `heard` give meaningless numbers."""
    scale = np.where(heard[:, None], gain, 1)[..., None]
    block = (np.where(heard[:, None, None], block, 1) / scale).astype(np.float32)
    arrivals = onsets(block, rate_hz)
    lead, after = round(LEAD_S * rate_hz), max(round(DIRECT_S * rate_hz), 4)
    starts = np.round(arrivals).astype(int) - lead
    index = starts[..., None] + np.arange(lead + after)
    pieces = np.take_along_axis(block, np.clip(index, 0, block.shape[-1] - 1), axis=-1)
    pieces *= (index >= 0) & (index < block.shape[-1])
    pieces *= np.clip(np.linspace(4, 0, lead + after), 0, 1)

    size = fft.next_fast_len(lead + after, real=True)
    edges_hz = BAND_EDGES_HZ[BAND_EDGES_HZ <= max(0.42 * rate_hz, BAND_EDGES_HZ[1])]
    power = band_means(power_spectrum(pieces, size), edges_hz * size / rate_hz)
    bands_db = 10 * np.log10(np.maximum(power, 1e-12)) + 20 * np.log10(scale)

    bass = pieces @ np.exp(-2j * np.pi * np.outer(np.arange(lead + after), _PHASE_HZ) / rate_hz)
    in_phase = np.cos(np.angle((bass[:, 0] * bass[:, -1].conj()).sum(axis=-1)))
    size_of = np.abs(pieces)
    first = (size_of >= 0.5 * size_of.max(axis=-1, keepdims=True)).argmax(axis=-1)
    signs = np.sign(np.take_along_axis(pieces, first[..., None], axis=-1)[..., 0])
    return arrivals / rate_hz, bands_db, in_phase, signs
