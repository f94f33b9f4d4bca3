"""The three distances of the Listener Acoustic Personalisation challenge of 2024, task 2."""

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.dsp.onsets import ild_db
from hrir.sets.delays import with_delays_applied
from hrir.sets.response_set import ResponseSet

LSD_LIMIT_DB, ITD_LIMIT_S, ILD_LIMIT_DB = 7.4, 100e-6, 4.4
_BAND_HZ = 20, 20_000
_LOW_PASS_HZ = 3000


def distances(a: ResponseSet, b: ResponseSet) -> tuple[float, float, float]:
    """LSD in dB, ITD in seconds and ILD in dB: unweighted means over two heads' paired rows.

    The challenge's sets have one rate and length. Others go to the lower rate and greater length.
    """
    rate_hz = min(a.sample_rate_hz, b.sample_rate_hz)
    a, b = (with_delays_applied(each).at_rate(rate_hz) for each in (a, b))
    size = max(a.samples, b.samples)
    hz = fft.rfftfreq(size, 1 / rate_hz)
    band = (hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1])
    found = []
    for rows, block in a.blocks():
        ours, theirs = block.astype(float), b.responses[rows].astype(float)
        sizes = [np.abs(fft.rfft(each, size))[..., band] + 1e-30 for each in (ours, theirs)]
        lsd_db = np.sqrt(np.mean((20 * np.log10(sizes[0] / sizes[1])) ** 2, axis=-1)).mean(axis=1)
        itd_s = _envelope_itd_s(ours, rate_hz) - _envelope_itd_s(theirs, rate_hz)
        found.append(np.abs([lsd_db, itd_s, ild_db(ours) - ild_db(theirs)]))
    lsd, itd, ild = np.hstack(found).mean(axis=1).tolist()
    return lsd, itd, ild


def _envelope_itd_s(pairs: Floats, rate_hz: float) -> Floats:
    """(K,) the whole-sample lag at which the low-passed envelopes of (K, 2, N) agree best."""
    from scipy import signal

    low_pass = signal.butter(10, min(_LOW_PASS_HZ, 0.45 * rate_hz), fs=rate_hz, output="sos")
    left, right = np.abs(signal.hilbert(signal.sosfilt(low_pass, pairs))).swapaxes(0, 1)
    lags = signal.fftconvolve(right, left[:, ::-1], axes=-1).argmax(axis=-1) - pairs.shape[-1] + 1
    return np.asarray(lags / rate_hz)
