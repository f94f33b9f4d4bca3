"""How much of a kept response is noise, band by band, judged from the lags on either side.

A sweep reaches frequency f at time t(f), so what is recorded at time t lands at lag t - t(f).
Whatever spoils one band of a response therefore also shows ahead of time 0 in a higher band, and
behind the response in a lower one. Harmonics lie only ahead and reverberation only behind, so
the lesser of the two is the disturbance.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Ints
from hrir.dsp.deconvolution import Deconvolved
from hrir.dsp.excitation import Excitation
from hrir.dsp.inverse import TAPER

BLOCK_S = 0.02
"""The stretch of lags that is judged: the direct sound, and all that is kept of a head."""
LOWEST_HZ = 100
"""Both the first band's lower edge and the narrowest band: a block resolves no less."""
WEAK = 10**-1.5
"""A band under this share of its response's median counts as that strong. The speaker has no
output there, or the ear has a notch, and an error is heard against the bands around it."""


@dataclass(frozen=True, eq=False)
class BandErrors:
    """Mean powers per frequency bin, in third octaves."""

    centres_hz: Floats
    """(bands,)."""
    response: Floats
    """(slots, channels, bands)."""
    noise: Floats
    """(slots, channels, bands) what the response holds of any disturbance."""
    steady: Floats
    """(channels, bands) what it would hold at a typical moment of this take."""


def band_errors(done: Deconvolved, responses: Floats) -> BandErrors | None:
    """For (slots, channels, length) responses; None where the excitation does not allow it."""
    excitation = done.stimulus.excitation
    rate, size = excitation.sample_rate_hz, done.circle.shape[-1]
    block, length = round(BLOCK_S * rate), responses.shape[-1]
    edges_hz = _edges_hz(excitation)
    if not (excitation.is_sweep or excitation.period) or len(edges_hz) < 2 or size < 2 * block:
        return None
    centres_hz = np.sqrt(edges_hz[:-1] * edges_hz[1:])
    # A window's power is made up for, and scaled to what a shorter response keeps.
    window = np.hanning(block).astype(np.float32) * (min(length / block, 1) / 0.375) ** 0.5

    def power(lags: Floats) -> Floats:
        return _in_bands(lags * window, edges_hz / rate)

    response = _in_bands(responses, edges_hz / rate)
    response = np.maximum(response, WEAK * np.median(response, axis=-1, keepdims=True)) + 1e-30
    blocks = done.circle[:, : size // block * block].reshape(len(done.circle), -1, block)
    steady = np.median(power(blocks), axis=1)
    if excitation.period:  # Noise and MLS spread any disturbance evenly over all lags.
        return BandErrors(centres_hz, response, np.broadcast_to(steady, response.shape), steady)

    starts = np.array(done.stimulus.schedule[: done.slots])
    ahead, behind = _clear_lag(done, block), int(starts[-1]) + length
    passed, dwell = _passing(excitation, centres_hz)
    before, after = (power(done.window(lag, block)) * dwell for lag in (ahead, behind))
    times = passed + starts[:, None]
    noise = np.minimum(
        [np.interp(times, passed + ahead, row) for row in before],
        [np.interp(times, passed + behind, row, left=np.inf) for row in _widened(after)],
    )
    return BandErrors(centres_hz, response, noise.swapaxes(0, 1) / dwell, steady)


@lru_cache(maxsize=4)
def _edges_hz(excitation: Excitation) -> Floats:
    low_hz, high_hz = excitation.flat_hz or (2 * excitation.start_hz, np.inf)
    edges = [max(low_hz, LOWEST_HZ)]
    while (edge := max(edges[-1] * 2 ** (1 / 3), edges[-1] + LOWEST_HZ)) <= min(
        high_hz, TAPER * excitation.stop_hz
    ):
        edges.append(edge)
    return np.array(edges)


def _in_bands(samples: Floats, edges: Floats) -> Floats:
    """(..., bands) mean power of (..., samples) between edges given in cycles per sample."""
    size = fft.next_fast_len(max(samples.shape[-1], int(1 / np.diff(edges).min()) + 1), real=True)
    bins: Ints = np.ceil(edges * size).astype(int)
    spectra = fft.rfft(samples, size)[..., : bins[-1]]
    power = spectra.real**2 + spectra.imag**2
    return np.asarray(np.add.reduceat(power, bins[:-1], axis=-1) / np.diff(bins))


def _passing(sweep: Excitation, frequency_hz: Floats) -> tuple[Floats, Floats]:
    """The sample at which a sweep passes each frequency, and its relative power there."""
    samples = np.linspace(0, len(sweep.signal), 256)
    passed = np.interp(frequency_hz, sweep.frequency_hz(samples / sweep.sample_rate_hz), samples)
    return passed, 1 / frequency_hz if sweep.kind == "exponential" else np.ones(len(passed))


def _clear_lag(done: Deconvolved, block: int) -> int:
    """The start of the last block ahead of time 0 in which no second or third harmonic begins."""
    sweep, lag = done.stimulus.excitation, -block
    if sweep.kind == "exponential":
        ahead = sweep.e_fold_s * sweep.sample_rate_hz * np.log([[2], [3]])
        harmonics = np.round(done.stimulus.schedule[: done.slots] - ahead).astype(int)
        for start in sorted(harmonics.ravel().tolist(), reverse=True):
            if abs(start - lag) < block:
                lag = start - block
    return lag


def _widened(power: Floats) -> Floats:
    """(channels, bands) the greatest of each band and its neighbours."""
    padded = np.pad(power, ((0, 0), (1, 1)), "edge")
    return np.asarray(np.maximum(np.maximum(padded[:, :-2], padded[:, 2:]), power))
