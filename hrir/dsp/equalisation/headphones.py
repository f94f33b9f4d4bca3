"""Detecting leaks in a headphone's seal, and designing its equaliser from several seatings."""

import numpy as np
from scipy import fft

from hrir.arrays import Floats
from hrir.dsp.bands import band_sums, power_spectrum
from hrir.dsp.minimum_phase import minimum_phase_spectrum

BASS_HZ, MIDDLE_HZ = (50.0, 200.0), (500.0, 2000.0)
"""A leak is detected by comparing these bands, since it weakens only the bass."""
LEAK_DB = 5.0
"""A greater loss of bass is a leak. Twenty published seatings of two headphones lose up to 3.5 dB.
"""
SIDES_DB = 3.0
"""The extra allowance when comparing with the other side, which has another driver and ear."""

WIDEST_HZ = (30.0, 18_000.0)
"""No frequency outside this band is boosted, whatever was measured."""
LEVEL_HZ = (200.0, 4000.0)
"""Over this band and both ears, an equaliser's mean gain is 0 dB."""
MOST_BOOST_DB = 12.0
UNHEARD_DB = -25.0
"""The headphone's band ends where its response last exceeds this level."""
FILTER_S = 2048 / 48000
NOTCH_OCTAVES = 1 / 4
"""Narrower notches are not filled: they move with each seating, so a boost would ring."""
MADE_UP_DB = 1.0
"""The power that such a notch takes from its third octave is restored by up to this much."""
_PER_OCTAVE = 48
_SMOOTHING_OCTAVES = 1 / 12


def bass_db(responses: Floats, rate_hz: float) -> Floats:
    """(...,) the power in `BASS_HZ` over that in `MIDDLE_HZ`, of (..., samples) responses."""
    levels = _band_levels_db(responses, rate_hz)
    return np.asarray(levels[..., 0] - levels[..., 1])


def middle_db(responses: Floats, rate_hz: float) -> Floats:
    """(...,) the mean power in `MIDDLE_HZ` of (..., samples) responses."""
    return _band_levels_db(responses, rate_hz)[..., 1]


def _band_levels_db(responses: Floats, rate_hz: float) -> Floats:
    power, bins_per_hz = _power(responses, rate_hz)
    low, high = np.transpose([BASS_HZ, MIDDLE_HZ]) * bins_per_hz
    return np.asarray(10 * np.log10(band_sums(power, low, high) / (high - low) + 1e-30))


def leaks_db(bass: Floats, limit_db: float = LEAK_DB) -> Floats:
    """(M, 2) the bass that each side of each seating lacks where it leaks, and otherwise 0.

    `bass` is their (M, 2) `bass_db`. A side is held against the upper quartile of its own
    seatings, since a leak only ever takes bass away, and against the other side.
    """
    own = np.percentile(bass, 75, axis=0, method="higher") - bass
    across = bass[:, ::-1] - bass
    return np.where(own > limit_db, own, np.where(across > limit_db + SIDES_DB, across, 0.0))


def mean_db(responses: Floats, rate_hz: float, at_hz: Floats) -> Floats:
    """(R, F) the mean magnitude of (M, R, samples) seatings, smoothed over 1/12 octave.

    A complex mean would dig notches wherever the seatings differ in phase.
    """
    power, bins_per_hz = _power(responses, rate_hz)
    low, high = (at_hz * bins_per_hz * 2 ** (sign * _SMOOTHING_OCTAVES / 2) for sign in (-1, 1))
    mean = np.sqrt(power).mean(axis=0) ** 2
    return np.asarray(10 * np.log10(band_sums(mean, low, high) / (high - low) + 1e-30))


def equaliser_db(
    responses: Floats, rate_hz: float, band_hz: tuple[float, float] = WIDEST_HZ
) -> tuple[Floats, Floats]:
    """(F,) frequencies, and the (R, F) gains that make (M, R, samples) seatings flat.

    The inverse is regularised three times. A morphological closing on the logarithmic frequency
    axis bridges the narrow dips, and leaves peaks and slopes. The boost is limited. And the limit
    falls to none over the last octave at each end of `band_hz`, or of what the responses hold.
    """
    from scipy.ndimage import grey_closing, uniform_filter1d

    low_hz, high_hz = max(band_hz[0], WIDEST_HZ[0]), min(band_hz[1], WIDEST_HZ[1], 0.45 * rate_hz)
    at_hz = np.geomspace(low_hz, high_hz, round(_PER_OCTAVE * np.log2(high_hz / low_hz)) + 1)
    mean = mean_db(responses, rate_hz, at_hz)
    level = grey_closing(mean, size=(1, round(NOTCH_OCTAVES * _PER_OCTAVE) + 1), mode="nearest")
    kept = uniform_filter1d(10 ** ((mean - level) / 10), _PER_OCTAVE // 3 + 1)
    level += np.maximum(10 * np.log10(kept), -MADE_UP_DB)
    level -= level[:, (at_hz >= LEVEL_HZ[0]) & (at_hz <= LEVEL_HZ[1])].mean()
    heard_hz = at_hz[level.max(axis=0) > UNHEARD_DB]
    inside = np.log2([at_hz / heard_hz[0], heard_hz[-1] / at_hz]).min(axis=0)
    most_db = MOST_BOOST_DB * np.sin(np.pi / 2 * np.clip(inside, 0, 1)) ** 2
    return at_hz, np.minimum(-level, most_db)


def minimum_phase_filter(at_hz: Floats, gain_db: Floats, rate_hz: float) -> Floats:
    """(R, taps) of `FILTER_S`, with (R, F) gains, which are held beyond the ends of `at_hz`."""
    taps = round(FILTER_S * rate_hz)
    bins_hz = fft.rfftfreq(2 * fft.next_fast_len(8 * taps), 1 / rate_hz)
    magnitude = np.stack([10 ** (np.interp(bins_hz, at_hz, each) / 20) for each in gain_db])
    window = np.sin(np.pi / 2 * np.minimum(np.linspace(4, 0, taps), 1)) ** 2
    return np.asarray(fft.irfft(minimum_phase_spectrum(magnitude))[:, :taps] * window)


def _power(responses: Floats, rate_hz: float) -> tuple[Floats, float]:
    """Power spectra with bins about 1 Hz apart, or closer; and the bins in a hertz."""
    size = fft.next_fast_len(max(responses.shape[-1], round(rate_hz)), real=True)
    return power_spectrum(np.asarray(responses, float), size), size / rate_hz
