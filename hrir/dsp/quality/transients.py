"""Finding a sudden noise, or the click of a dropout, in what was recorded during an excitation."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hrir.arrays import Floats
from hrir.dsp.bands import power_spectrum
from hrir.dsp.samples import block_energies, cut
from hrir.dsp.sweeps.deconvolution import Deconvolved
from hrir.dsp.sweeps.excitation import GUARD, Excitation

RISE = 10**1.3
"""The factor by which a band's power must exceed everything that could explain it."""
HARMLESS = 1e-7
"""A burst under this share of the sweep's own power at a frequency cannot spoil the response."""
UNMISTAKABLE = 1e-4
"""Above this share of the sweep's power, no echo or distortion explains a jump in the residual."""
DISTORTION = 10**-2.5
"""The relative power allowed for harmonics 2 and 3. For higher ones it falls by 12 dB an octave."""
FEWEST_BINS = 6
"""At least this many bins must rise together. Fewer may be one tone in the window's main lobe."""
BANDS_HZ = (0, 1500, 6000, 24_000)
LOOK_BACK = (2, 10)
"""How many frames back the power is compared: to find a click, and a noise that swells."""
RUMBLE_HZ = 1000
"""Below this frequency bursts are weighted down, or a room's rumble would hide every click."""
TAIL_S = 0.1
"""For this long after a sweep starts, the tail of the previous sound is allowed for."""
WINDOW = 0.258
"""The mean square of the spectrogram's window."""


@dataclass(frozen=True)
class Burst:
    """The loudest moment that the excitation does not explain. Powers are mean squares."""

    channel: int
    """From 0."""
    time_s: float
    """Into the excitation."""
    power: float
    steady: float
    """The channel's power at a typical moment, apart from the excitation."""
    sudden: bool
    """Whether it has the shape of a knock or a click."""


def find_bursts(done: Deconvolved, arrival: int) -> list[Burst]:
    """The worst burst in the spectrogram (of a lone sweep), and in the residual.

    `arrival` is the latest first arrival on any channel, in samples.
    """
    excitation = done.stimulus.excitation
    if excitation.kind in ("impulse", "unknown"):
        return []
    if not excitation.is_sweep or done.slots > 1:
        return [_in_residual(done, HARMLESS)]
    beside = [
        _beside_sweep(samples, channel, excitation, arrival)
        for piece in done.pieces
        for channel, samples in enumerate(piece)
    ]
    return [max(beside, key=lambda b: (b.sudden, b.power)), _in_residual(done, UNMISTAKABLE)]


def _beside_sweep(samples: Floats, channel: int, sweep: Excitation, arrival: int) -> Burst:
    """The worst burst in one channel's spectrogram.

    A sweep and its harmonics are thin lines there, and a room only lets them fade. So when most
    bins of a wide band rise at once, away from those lines, something else happened.
    """
    size, rate = _frame_size(sweep), sweep.sample_rate_hz
    hop = size // 2
    power = _spectrogram(samples, size)
    if len(power) <= max(LOOK_BACK) + 3:
        return Burst(channel, 0.0, 0.0, 0.0, False)
    own = power.max(axis=0)
    own = np.maximum(own, 0.01 * np.median(own))
    floor = 4 * np.partition(power, len(power) // 4, axis=0)[len(power) // 4] + 1e-30
    edges = [min(round(hz * size / rate), power.shape[1]) for hz in BANDS_HZ]
    tests = [(gap, True, list(pairwise(edges)), 0.5) for gap in LOOK_BACK]
    if len(sweep.signal) > 40 * size:
        # Near its end folded harmonics could be anywhere, but those of a slow sweep not everywhere.
        tests.append((LOOK_BACK[0], False, [(0, edges[-1])], 0.85))
    hits, unexplained = np.zeros(len(power), bool), np.zeros(power.shape, bool)
    for gap, folded, bands, most in tests:
        allowed = _explained(sweep, len(power), arrival // hop + gap + 4, folded)
        # What sounds from the first frame on is the tail of a marker or of the last repeat.
        earlier = np.pad(power, ((gap + 2, 0), (0, 0)), "edge")[: len(power) + 2]
        expected = np.maximum(np.maximum(earlier[:-2], earlier[1:-1]), earlier[2:])
        risen = power > RISE * np.maximum(np.maximum(expected, floor), allowed * own)
        unexplained |= risen
        for visible in (allowed < 10 * HARMLESS, allowed < 10 * DISTORTION):
            seen = risen & visible
            for low, high in bands:
                count = seen[:, low:high].sum(axis=1)
                hits |= (count >= FEWEST_BINS) & (count > most * visible[:, low:high].sum(axis=1))
    weight = np.clip(fft.rfftfreq(size, 1 / rate) / RUMBLE_HZ, 0, 1) ** 2 * 2 / (WINDOW * size**2)
    loudness = (power * unexplained) @ weight.astype(np.float32)
    frame = int((loudness * hits if hits.any() else loudness).argmax())
    time_s, steady = max(frame * hop - GUARD, 0) / rate, float(floor @ weight)
    return Burst(channel, time_s, float(loudness[frame]), steady, bool(hits.any()))


@lru_cache(maxsize=16)
def _explained(sweep: Excitation, frames: int, linger: int, folded: bool) -> Floats:
    """(frames, bins) the share of a bin's peak that the sweep explains for `linger` frames."""
    size, rate = _frame_size(sweep), sweep.sample_rate_hz
    hop = size // 2
    played = _spectrogram(cut(sweep.signal, -GUARD, (frames - 1) * hop + 1), size)
    peaks = played.max(axis=0)
    share = played / np.maximum(peaks, 0.01 * np.median(peaks))

    centres = np.arange(frames) * hop - GUARD
    sounding = (centres > -hop) & (centres < len(sweep.signal) + hop)
    times_s = np.add.outer([-hop, hop], centres)[..., None] / rate
    low, high = sweep.frequency_hz(times_s) * size / rate
    bins = np.arange(share.shape[1])
    for order in range(2, 25):
        # Digital clipping folds harmonics back below the Nyquist frequency.
        folds = (size - bins, size + bins, 2 * size - bins) if folded and order <= 5 else ()
        for image in (bins, *folds):
            on_line = (image > order * low - 4) & (image < order * high + 4) & sounding[:, None]
            share = np.maximum(share, on_line * np.float32(DISTORTION * min(1, (3 / order) ** 4)))
    lasting = sliding_window_view(np.pad(share, ((linger, 1), (0, 0))), linger + 2, axis=0)
    return np.asarray(np.maximum(lasting.max(axis=-1), HARMLESS), dtype=np.float32)


def _in_residual(done: Deconvolved, least: float) -> Burst:
    """The worst burst in the residual: the recording less what the responses explain.

    A room's late echoes and a speaker's distortion spread evenly over that; a bang does not.
    """
    stimulus, size = done.stimulus, done.circle.shape[-1]
    excitation = stimulus.excitation
    rest = done.circle.copy()
    # Early reverberation is loud where an ear resonates, and is not waited for.
    # Overlapped speakers have few lags between them, and a bang shows only there.
    explained = min(max(stimulus.decay, size // 8 * (done.slots == 1)), size // 2)
    for start in stimulus.schedule[: done.slots]:
        rest[:, np.arange(start - GUARD // 4, start + explained) % size] = 0
    frequency = fft.rfftfreq(size, 1 / excitation.sample_rate_hz)
    # Low frequencies outlast any window, and the band's upper edge rings.
    weight = np.clip(frequency / RUMBLE_HZ, 0, 1) ** 3
    weight *= np.clip(9 - 10 * frequency / excitation.stop_hz, 0, 1)
    spectrum = fft.rfft(excitation.measured, size) * weight.astype(np.float32)
    residual = fft.irfft(fft.rfft(rest, workers=2) * spectrum, size, workers=2)
    hop = _frame_size(excitation) // 2
    power = block_energies(residual, hop) / hop
    if excitation.is_sweep:
        # A marker or the last repeat may still ring as a sweep begins. That is no sudden noise.
        early = np.arange(-2, min(round(TAIL_S * excitation.sample_rate_hz / hop), power.shape[1]))
        tail = 4 * power[:, early[:4]].max(axis=-1, keepdims=True)
        power[:, early] *= power[:, early] > tail
    steady = 1.5 * np.percentile(power, 80, axis=-1)
    usual = steady + least * np.ptp(done.pieces[0], axis=-1) ** 2 / 8
    excess = power / (usual[:, None] + 1e-30)
    sudden = bool(excess.max() > RISE)
    channel, frame = np.unravel_index((excess if sudden else power).argmax(), excess.shape)
    time_s = int(frame) * hop / excitation.sample_rate_hz
    return Burst(int(channel), time_s, float(power[channel, frame]), float(steady[channel]), sudden)


def _frame_size(excitation: Excitation) -> int:
    return int(2 ** round(np.log2(excitation.sample_rate_hz / 94)))


def _spectrogram(samples: Floats, size: int) -> Floats:
    """(frames, bins) power; frame t is centred on sample t * size / 2.

    The ends repeat their neighbours, as a frame that reached past them would hold a click.
    """
    phase = 2 * np.pi * np.arange(size) / size
    terms = (0.35875, -0.48829, 0.14128, -0.01168)  # Blackman-Harris: side lobes at -92 dB.
    window = np.sum([a * np.cos(k * phase) for k, a in enumerate(terms)], axis=0).astype(np.float32)
    if len(samples) < size:
        samples = cut(samples, 0, size)
    power = power_spectrum(sliding_window_view(samples, size)[:: size // 2] * window, size)
    return np.pad(power, ((1, (len(samples) - 1) // (size // 2) - len(power)), (0, 0)), "edge")
