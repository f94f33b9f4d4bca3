"""Dividing noisy responses by a reference, no further than the noise allows.

Responses and reference share one time base. Spectra of noise are powers a sample, on the
`padded_size` grid, so white noise has its variance at every frequency.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, ndimage

from hrir.arrays import Floats
from hrir.dsp.minimum_phase import padded_size
from hrir.dsp.samples import cut

LONGEST_FITTED = 4096
"""The most samples for a time-domain fit. Its cost is cubic, and longer responses gain little."""
PRECISION = 1e-8
"""The least noise that is assumed, as a share of the reference's greatest power."""
ROUGH = 1e-3
"""The same for a first fit, which only has to explain what comes before the arrival."""
HEAD_S = 0.001
LATE = 2e-4
"""A head's power is expected to hold for `HEAD_S`, then fall at that pace to this share."""
QUIET_S = (0.0005, 0.005)
"""The least and the most time before the arrival from which the noise is judged."""
NOISE_KNOTS_HZ = (40, 80, 160, 320, 640, 2560, 10240)
"""A few milliseconds resolve no more. They are densest where rumble and ringing lie."""
CLEAR = 100
"""The valid band is where the reference has this many times the noise's power."""


@dataclass(frozen=True, eq=False)
class Division:
    divide: Callable[[Floats], Floats]
    """Divides (K, n) responses by the reference."""
    lowest_hz: float
    """Below this, noise or the limit on the boost prevails."""
    highest_hz: float
    """Above this, noise or the limit on the boost prevails."""


def fitted(
    examples: Floats, reference: Floats, arrival: int, lead: int, most_boost_db: float, rate: float
) -> Division:
    """Design the division that recovers h from reference * h, with h's time 0 at sample `lead`.

    A loudspeaker rings on after a response has ended, so dividing two cut-off spectra is wrong in
    the bass. Instead h is the linear least-mean-square estimate from just the samples that are
    known: h = P C' (C P C' + N)^-1 y. C convolves with the (n,) reference, whose sound comes at
    `arrival`; P is the power expected of a head at each lag; N is the covariance of the noise in
    the (K, n) `examples`. Where noise prevails, h is thus the shortest that fits, rather than 0.
    The result has n - arrival samples.
    """
    known, count = len(reference) - lead, len(reference) - arrival
    since_s = (np.arange(count) - lead) / rate
    expected = np.exp(-np.maximum(since_s / HEAD_S - 1, 0)) + LATE
    # Echoes are expected too, where the reference's treble shows them.
    slope = np.square(np.diff(cut(reference, arrival - lead, count + 1)))
    slope = ndimage.uniform_filter1d(slope, round(2 * HEAD_S * rate))
    expected = np.maximum(expected, slope / slope.max())
    # The power of one of the head's first samples, which is the unit of P and N.
    gain = max(float(np.square(examples).mean() / np.square(reference).mean()), 1e-30)
    unit = gain / expected.sum()
    if known > LONGEST_FITTED:
        noise = noise_spectrum(examples[:, : max(arrival - lead, 0)], len(reference), rate)
        return spectral(reference, noise / unit, lead, count, most_boost_db, rate)
    convolution = linalg.toeplitz(reference[lead:], cut(reference[lead::-1], 0, count))
    weighted = convolution * expected
    sound = weighted @ convolution.T
    magnitude = np.abs(fft.rfft(reference, padded_size(len(reference))))
    limit = _boost_limit(magnitude, most_boost_db)

    def covariance(noise: Floats) -> tuple[Floats, bool]:
        total = sound + linalg.toeplitz(fft.irfft(noise)[:known])
        return linalg.cholesky(total), False

    # A linear-phase speaker sounds before its arrival, and that is no noise.
    examples, rough = examples[:, :known], covariance(limit + ROUGH * magnitude.max() ** 2)
    unexplained = examples - linalg.cho_solve(rough, examples.T).T @ sound
    noise = noise_spectrum(unexplained[:, : max(arrival - lead, 0)], len(reference), rate)
    noise = limit + noise / unit
    solver = linalg.cho_solve(covariance(noise), weighted).astype(np.float32)
    return Division(lambda block: block[:, :known] @ solver, *_range_hz(magnitude, noise, rate))


def spectral(
    reference: Floats,
    noise: Floats,
    lead: int,
    count: int,
    most_boost_db: float,
    rate: float,
    known_from_hz: float = 0,
) -> Division:
    """Design a Wiener filter that divides long responses, giving `count` samples from -`lead`.

    Below `known_from_hz` the reference is not trusted. The gain and the delay at that frequency
    are continued down to 0 Hz instead.
    """
    size = padded_size(len(reference))
    spectrum = fft.rfft(reference, size)
    magnitude = np.abs(spectrum)
    noise = noise + _boost_limit(magnitude, most_boost_db)
    inverse = spectrum.conj() / (magnitude**2 + noise)
    if edge := round(known_from_hz * size / rate):
        peak = int(np.abs(reference).argmax())
        advance = np.sign(reference[peak]) * np.exp(2j * np.pi * np.arange(edge + 1) * peak / size)
        rest = np.angle(inverse[edge] / advance[edge]) * np.arange(edge) / edge
        inverse[:edge] = np.abs(inverse[edge]) * advance[:edge] * np.exp(1j * rest)

    def divide(responses: Floats) -> Floats:
        quotient = fft.irfft(fft.rfft(responses, size, workers=2) * inverse, size, workers=2)
        return np.asarray(np.roll(quotient, lead, axis=-1)[..., :count])

    return Division(divide, *_range_hz(magnitude, noise, rate))


def noise_spectrum(quiet: Floats, samples: int, rate: float) -> Floats:
    """The spectrum of the noise in (K, n) stretches, on the grid for responses of `samples`.

    A transform of so short a stretch cannot tell 50 Hz from 250 Hz. The most likely sum of a few
    smooth bands can, and is found by multiplicative updates. Too short a stretch gives 0.
    """
    frequency = fft.rfftfreq(padded_size(samples), 1 / rate)
    quiet = quiet[:, -round(QUIET_S[1] * rate) :].astype(float)
    count = quiet.shape[-1]
    if count < QUIET_S[0] * rate or not quiet.any():
        return np.zeros(len(frequency))
    octaves, knots = np.log2(np.maximum(frequency, 1)), np.log2(NOISE_KNOTS_HZ)
    bands = np.array([np.interp(octaves, knots, one) for one in np.eye(len(knots))])
    shapes = np.array([linalg.toeplitz(lags[:count]) for lags in fft.irfft(bands)])
    seen, power = quiet.T @ quiet / len(quiet), np.square(quiet).mean()
    levels = power / shapes[:, 0, 0] / len(knots)
    for _ in range(25):
        inverse = linalg.inv(np.tensordot(levels, shapes, 1) + PRECISION * power * np.eye(count))
        ratio = np.tensordot(shapes, inverse @ seen @ inverse) / np.tensordot(shapes, inverse)
        levels *= np.maximum(ratio, 0) ** 0.8
    return np.asarray(levels @ bands)


def _boost_limit(magnitude: Floats, most_boost_db: float) -> Floats:
    """The regularisation that limits the inverse's gain, and leaves smaller gains unchanged."""
    weakest = magnitude.max() * 10 ** (-most_boost_db / 20)
    floor = PRECISION * magnitude.max() ** 2
    return np.asarray(np.maximum(magnitude * (weakest - magnitude), 0) + floor)


def _range_hz(magnitude: Floats, noise: Floats, rate: float) -> tuple[float, float]:
    margin = magnitude**2 / noise
    clear, bin_hz = margin >= min(CLEAR, margin.max()), rate / 2 / (len(magnitude) - 1)
    return float(clear.argmax() * bin_hz), float(rate / 2 - clear[::-1].argmax() * bin_hz)
