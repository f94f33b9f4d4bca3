"""The arrival time, ITD, spectrum and polarity of each direct sound, for the diagnosis."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Ints, Mask, Spectrum, Table
from hrir.diagnosis.level import gains
from hrir.dsp.bands import band_means
from hrir.dsp.minimum_phase import folded_cepstrum
from hrir.dsp.onsets import itd_s, onsets
from hrir.geometry.sphere import speed_in_m_s
from hrir.sets.response_set import ResponseSet

LEAD_S, AFTER_ONSET_S = 0.001, 0.003
"""The window around the first arrival. A floor reflection comes later, or falls in the fade-out."""
BAND_EDGES_HZ = 1000 * 2 ** (np.arange(13) / 3)
"""Third-octave bands up to 16 kHz. Below 1 kHz so short a window does not resolve the head."""
_TIMING_HZ = (1000.0, 10_000.0)  # above the room, and below where the far ear is lost in noise
_PHASE_HZ = np.array([300.0, 400.0, 500.0])  # an error of 0.3 ms in the ITD keeps the sign


@dataclass(frozen=True, eq=False)
class DirectSound:
    """Figures of the K positions at which every microphone has sound."""

    points: Table
    rows: Ints
    """(K,) their row numbers in the set."""
    speed_m_s: float
    arrivals_s: Floats
    """(K, R) arrival times, including any delays that the set holds separately."""
    itd_s: Floats
    """(K,) positive when the first of two ears leads, even if one is inverted; 0 without two
    ears."""
    bands_db: Floats
    """(K, R, bands) levels in those bands of `BAND_EDGES_HZ` that the sample rate allows."""
    in_phase: Floats
    """(K,) 1 if the first and last microphone are in phase at 300 to 500 Hz, and -1 if opposed."""
    signs: Floats
    """(K, R) the polarity of each response, 1 or -1, judged from 200 to 800 Hz."""

    def __len__(self) -> int:
        return len(self.points)

    def subset(self, rows: Ints | Mask) -> Self:
        names = ("points", "rows", "arrivals_s", "itd_s", "bands_db", "in_phase", "signs")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


def has_direct_sound(data: ResponseSet) -> bool:
    """Whether there are responses, and their rate and length allow one to be timed."""
    return all(data.responses.shape) and data.sample_rate_hz >= 4000 and data.samples >= 16


def listen(data: ResponseSet) -> tuple[DirectSound, Floats]:
    """Analyse the direct sound of a set that `has_direct_sound`, reading its responses once.

    Also gives the set's (M, R) `gains`.
    """
    all_gains, parts = [], []
    for _, block in data.blocks():
        all_gains.append(gains(block))
        heard = np.asarray(all_gains[-1].all(axis=1))
        parts.append(_figures(block, heard, all_gains[-1], data.sample_rate_hz))
    found = np.concatenate(all_gains)
    arrivals_s, itds_s, *others = (np.concatenate(each) for each in zip(*parts, strict=True))
    if data.delays_s is not None:
        arrivals_s = arrivals_s + data.delays_s
        itds_s = itds_s + data.delays_s[:, -1] - data.delays_s[:, 0]
    rows, speed_m_s = np.arange(len(data)), speed_in_m_s(data.metadata)
    sound = DirectSound(data.points, rows, speed_m_s, arrivals_s, itds_s, *others)
    usable = found.all(axis=1) & np.isfinite(arrivals_s).all(axis=1)
    for name in data.points.dtype.names or ():
        usable &= np.isfinite(data.points[name])
    return sound.subset(usable), found


def _figures(block: Floats, heard: Mask, gain: Floats, rate_hz: float) -> tuple[Floats, ...]:
    """`DirectSound`'s arrays for a block. Rows that are not `heard` give meaningless numbers."""
    scale = np.where(heard[:, None], gain, 1)[..., None]
    block = (np.where(heard[:, None, None], block, 1) / scale).astype(np.float32)
    arrivals = onsets(block, rate_hz)
    lead, after = round(LEAD_S * rate_hz), max(round(AFTER_ONSET_S * rate_hz), 4)
    starts = np.round(arrivals).astype(int) - lead
    index = starts[..., None] + np.arange(lead + after)
    pieces = np.take_along_axis(block, np.clip(index, 0, block.shape[-1] - 1), axis=-1)
    pieces *= (index >= 0) & (index < block.shape[-1])
    pieces *= np.clip(np.linspace(4, 0, lead + after), 0, 1)

    size = 2 * fft.next_fast_len(lead + after, real=True)
    spectra = fft.rfft(pieces, size)
    edges_hz = BAND_EDGES_HZ[max(0.42 * rate_hz, BAND_EDGES_HZ[1]) >= BAND_EDGES_HZ]
    power = band_means(np.abs(spectra) ** 2, edges_hz * size / rate_hz)
    bands_db = 10 * np.log10(np.maximum(power, 1e-12)) + 20 * np.log10(scale)

    bass = pieces @ np.exp(-2j * np.pi * np.outer(np.arange(lead + after), _PHASE_HZ) / rate_hz)
    in_phase = np.cos(np.angle((bass[:, 0] * bass[:, -1].conj()).sum(axis=-1)))
    delays, signs = _excess_delays(spectra, lead, rate_hz)
    itds_s: Floats = np.zeros(len(block))
    if block.shape[1] == 2:
        block[:, 1] *= -1 if in_phase[heard].sum() < 0 else 1
        itds_s = itd_s(block, rate_hz)
    return (starts + delays) / rate_hz, itds_s, bands_db, in_phase, signs


def _excess_delays(spectra: Spectrum, lead: int, rate_hz: float) -> tuple[Floats, Floats]:
    """The (...,) delays in samples and the polarities of (..., bins) spectra.

    Delays from 0.4 to 1.6 times `lead` are searched.

    Each response is divided by its minimum-phase version, and the delay is the peak of the envelope
    of this excess-phase part. A threshold onset would jump between the lobes of a crossover's
    response as the head changes the spectrum; here the speaker adds the same delay to every
    direction.
    """
    size = 2 * (spectra.shape[-1] - 1)
    magnitude = np.abs(spectra)
    magnitude = np.maximum(magnitude, 1e-4 * magnitude.max(axis=-1, keepdims=True) + 1e-20)
    top_hz = min(_TIMING_HZ[1], 0.45 * rate_hz)
    hz = fft.rfftfreq(size, 1 / rate_hz)
    hz = hz[hz <= top_hz]
    phase = -fft.rfft(folded_cepstrum(magnitude, deepest=0), size)[..., : len(hz)].imag
    excess = (spectra / magnitude)[..., : len(hz)] * (np.cos(phase) + 1j * np.sin(phase))
    low_hz = min(_TIMING_HZ[0], top_hz / 4)
    weights = np.sin(np.pi * np.clip((hz - low_hz) / (top_hz - low_hz), 0, 1))
    lags = np.linspace(0.4 * lead, 1.6 * lead, 61)
    ramps = np.exp(2j * np.pi * np.outer(hz / rate_hz, lags))
    envelope = np.abs(excess @ (ramps * weights[:, None]).astype(np.complex64))
    top = np.clip(envelope.argmax(axis=-1), 1, len(lags) - 2)[..., None]
    before, at, after = (np.take_along_axis(envelope, top + k, -1)[..., 0] for k in (-1, 0, 1))
    shift = np.clip((after - before) / np.maximum(2 * (2 * at - before - after), 1e-9), -1, 1)
    bass = (hz > 200) & (hz < 800)
    signs = np.sign((excess[..., bass] * ramps[bass].T[top[..., 0]]).real.sum(axis=-1))
    return lags[top[..., 0]] + shift * (lags[1] - lags[0]), signs
