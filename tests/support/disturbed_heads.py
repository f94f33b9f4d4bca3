"""Changes to a measured head that should not move an interpolated ITD, and how far they do."""

import warnings
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import signal

import hrir
from hrir.geometry.frames import to_spherical
from hrir.interpolation.filters import Filters
from hrir.interpolation.interpolator import Interpolator
from hrir.interpolation.neighbours import Neighbours
from tests.support import needs

HEADS = (
    "sofa/3dti_irc1008_delay",
    "sofa/MIT_KEMAR_normal_pinna",
    "sofa/cipic_124",
    "sofa/listen_1002",
    "sofa/sonicom_smoothed",
    "sofa/thk_ku100_circ360_nf025",
    "heads/sonicom_1",
    "heads/thk_ku100_circ360",
    "heads/thk_ku100_l2702",
)
BLIP = np.array([0.15, 0.1, 0.04])
_LAGS_US = np.arange(-1200, 1201)
_ADVANCES = np.exp(2j * np.pi * np.outer(np.linspace(200, 1500, 66), _LAGS_US / 1e6))


def head(name):
    with warnings.catch_warnings(action="ignore"):
        return hrir.with_delays_applied(hrir.load_set(needs.shared(f"{name}.sofa"))).in_memory()


def itds_us(pairs, rate_hz):
    """(K,) for (K, 2, samples): the peak of the whole responses' correlation from 200 to 1500 Hz.

    It uses no onset and no window, and the same frequencies and lags at every rate and length.
    """
    spectra = signal.zoom_fft(pairs, (200, 1500), 66, fs=rate_hz, endpoint=True)
    return _LAGS_US[(spectra[:, 1] * spectra[:, 0].conj() @ _ADVANCES).real.argmax(axis=1)]


def anywhere(count):
    """(count, 3) seeded positions over the whole sphere, at the set's own distance."""
    places = to_spherical(np.random.default_rng(0).normal(size=(count, 3)))
    return places * (1, 1, np.nan)


def interpolated_itds_us(data, places, rate_hz=None):
    filters, neighbours = Filters(data, rate_hz or data.sample_rate_hz), Neighbours(data.points)
    pairs = Interpolator(filters, neighbours).responses(neighbours.blend(places))
    return itds_us(pairs, filters.sample_rate_hz)


def padded(data, before=0, samples=4097):
    widths = (0, 0), (0, 0), (before, samples - data.samples)
    return replace(data, responses=np.pad(data.to_array(), widths))


def resampled(data, rate_hz):
    """By scipy, after 2 ms of silence that keep the beginning whole."""
    up, down = Fraction(rate_hz, round(data.sample_rate_hz)).as_integer_ratio()
    longer = padded(data, 96, data.samples + 96).responses
    responses = signal.resample_poly(longer, up, down, axis=-1)
    return replace(data, responses=responses, sample_rate_hz=rate_hz)


def noisy(data, level):
    """With white noise whose RMS is 40 dB under `level`, which broadcasts to (M, 2, 1)."""
    noise = np.random.default_rng(1).normal(0, 0.01, data.responses.shape)
    return replace(data, responses=(data.responses + level * noise).astype(np.float32))


def with_blips(data, rows, times=1):
    """With a blip at the first samples of the quieter ear of `rows`, relative to its peak."""
    responses = data.responses.copy()
    peaks = np.abs(responses[rows]).max(axis=-1)
    responses[rows, peaks.argmin(axis=1), :3] -= times * peaks.min(axis=1)[:, None] * BLIP
    return replace(data, responses=responses)


def movements_us(data, places):
    """For each change, the most by which it moves the ITD at any of `places`.

    The noise is 40 dB under the louder ear's RMS, or under each ear's own peak.
    """
    rms = np.sqrt(np.mean(data.responses**2, axis=-1, keepdims=True))
    peaks = np.abs(data.responses).max(axis=-1, keepdims=True)
    changes = {
        "padding": [(padded(data), None), (padded(data, 300, 1024), None)],
        "the audio's rate": [(data, rate) for rate in (44100, 48000, 96000)],
        "the set's rate": [(resampled(data, rate), None) for rate in (44100, 48000, 96000)],
        "gain": [(replace(data, responses=data.responses * x), None) for x in (1e-4, 1e3)],
        "noise under the RMS": [(noisy(data, rms.max(axis=1, keepdims=True)), None)],
        "noise under the peak": [(noisy(data, peaks), None)],
        "blips": [(with_blips(data, np.arange(0, len(data), n)), None) for n in (1, 5)],
    }
    clean = interpolated_itds_us(data, places)
    return {
        name: max(np.abs(interpolated_itds_us(x, places, rate) - clean).max() for x, rate in cases)
        for name, cases in changes.items()
    }
