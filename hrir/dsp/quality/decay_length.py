"""Measuring how long a room rings, and a response's SNR, octave by octave."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.dsp.sweeps.deconvolution import Deconvolved
from hrir.dsp.sweeps.excitation import Excitation

OCTAVES_HZ = np.array([63.0, 125, 250, 500, 1000, 2000, 4000, 8000, 16_000])
WIDTH = 0.3
"""Each band is a Gaussian whose deviation is this share of its centre, so that it hardly rings."""
LOWEST_HZ = 250
"""Below this a band's own filter outlasts the response of an anechoic room."""
WINDOW_S = 0.02
"""The window over which a tail's energy is summed, which is the usual length of an HRIR."""
QUIET_DB = 50
"""A tail this far below a response changes it by under 0.03 dB."""
ABOVE_NOISE = 4
"""A window counts as reverberation if it has this many times the noise's power."""
ALIKE = 0.7
"""Two measurements that correlate more than this hold the same sound, and not noise."""


def ring_time_s(first: Deconvolved, second: Deconvolved) -> float | None:
    """Seconds from time 0 until every octave of a response has fallen by `QUIET_DB`.

    The arguments are two measurements of one response: the room is what they have in common,
    and noise is what they do not. A decay that meets the noise first is extrapolated. None if
    the room still rings at the end of the stimulus's decay, which must then be made longer.
    """
    stimulus = first.stimulus
    rate, count = stimulus.sample_rate_hz, stimulus.decay
    window = round(WINDOW_S * rate)
    centres = _centres_hz(stimulus.excitation, LOWEST_HZ)
    ends, unfinished = [0.0], 0
    for hz, a, b in zip(centres, _bands(first, centres), _bands(second, centres), strict=True):
        a, b = a[:, :count], b[:, :count]
        one, other, both = (_windowed((x * y).sum(0), window) for x, y in ((a, a), (b, b), (a, b)))
        energy, total = np.minimum(one, other), min(np.square(a).sum(), np.square(b).sum())
        quiet, last = total * 10 ** (-QUIET_DB / 10), slice(-len(energy) // 4, None)
        floor = float(np.median(energy[last]))
        unfinished += floor > quiet and both[last].sum() > ALIKE * energy[last].sum()

        limit = max(quiet, ABOVE_NOISE * floor, 1e-30)
        end = int((energy <= limit).argmax())
        # A late echo follows a quiet stretch. Speech is alike by chance in narrow bands.
        echoes = np.flatnonzero((energy > limit) & (both > ALIKE * np.sqrt(one * other)))
        if hz >= 1000:
            end = max(end, int(echoes.max(initial=0)))
        fallen_db = 10 * np.log10(max(total / limit, 2))
        ends.append(end / rate * min(QUIET_DB / float(fallen_db), 1.5))
    # A steady tone is alike in both too, but only in its own band.
    return None if unfinished >= max(len(centres) / 2, 1) else max(ends)


def octave_snr_db(done: Deconvolved, length: int) -> tuple[Floats, Floats]:
    """The (B,) octaves that were excited, and (channels, B) signal-to-noise ratios in dB.

    The ratio is that of the energies within a response of `length` samples. Noise is the median
    over the lags at which the room is quiet, so neither reverberation nor harmonics count.
    """
    centres, stimulus = _centres_hz(done.stimulus.excitation), done.stimulus
    ratios = []
    for band in _bands(done, centres):
        spare = np.array_split(band[:, stimulus.decay :] ** 2, 8, axis=-1)
        noise = length * np.median([part.mean(axis=-1) for part in spare], axis=0) + 1e-30
        ratios.append(np.maximum(np.square(band[:, :length]).sum(axis=-1) / noise - 1, 0.1))
    return centres, 10 * np.log10(ratios).T


def treble(done: Deconvolved, count: int) -> Floats:
    """(channels, count) of the responses around 4 kHz, or in the highest octave below that."""
    centres = _centres_hz(done.stimulus.excitation)
    return next(_bands(done, centres[[np.abs(centres - 4000).argmin()]]))[:, :count]


def _centres_hz(excitation: Excitation, lowest_hz: float = 0) -> Floats:
    low_hz, high_hz = excitation.start_hz, excitation.stop_hz
    centres = OCTAVES_HZ[(max(low_hz, lowest_hz) <= OCTAVES_HZ) & (0.9 * high_hz >= OCTAVES_HZ)]
    return centres if len(centres) else np.array([np.sqrt(low_hz * high_hz)])


def _bands(done: Deconvolved, centres_hz: Floats) -> Iterator[Floats]:
    """Yield the (channels, size) deconvolved recording, filtered by each band in turn."""
    size = done.circle.shape[-1]
    spectrum = fft.rfft(done.circle.astype(float))
    frequency = fft.rfftfreq(size, 1 / done.stimulus.sample_rate_hz)
    for centre_hz in centres_hz:
        yield fft.irfft(spectrum * np.exp(-(((frequency / centre_hz - 1) / WIDTH) ** 2) / 2), size)


def _windowed(power: Floats, count: int) -> Floats:
    """For each start, the sum over `count` samples. Summed from the end, to keep small values."""
    left = power[::-1].cumsum()[::-1]
    return np.asarray(left[:-count] - left[count:])
