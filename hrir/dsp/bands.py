"""Power in frequency bands."""

import numpy as np
from scipy import fft

from hrir.arrays import Floats


def power_spectrum(samples: Floats, size: int) -> Floats:
    """(..., size // 2 + 1) squared magnitudes of (..., samples), padded to `size`."""
    spectra = fft.rfft(samples, size)
    return np.asarray(spectra.real**2 + spectra.imag**2)


def band_sums(power: Floats, low: Floats, high: Floats) -> Floats:
    """(..., bands) sums of (..., bins) `power` between (bands,) edges, counted in bins.

    Bin k reaches from k - 0.5 to k + 0.5. An edge inside it takes its share, so that the rate and
    the transform's size do not move a band.
    """
    edges = np.clip(np.column_stack([low, high]).ravel() + 0.5, 0, power.shape[-1])
    bins = np.minimum(edges.astype(int), power.shape[-1] - 1)
    whole = np.add.reduceat(power, bins, axis=-1)[..., ::2] * (bins[1::2] > bins[::2])
    parts = power[..., bins] * (edges - bins)
    return np.asarray(whole + parts[..., 1::2] - parts[..., ::2])


def band_means(power: Floats, edges: Floats) -> Floats:
    """(..., bands) means of (..., bins) `power` between (bands + 1,) rising edges, in bins."""
    return np.asarray(band_sums(power, edges[:-1], edges[1:]) / np.diff(edges))
