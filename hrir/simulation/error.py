"""How far a simulated campaign's responses are from the virtual lab's truth."""

import numpy as np

from hrir.arrays import Floats
from hrir.geometry.frames import SOURCE, columns
from hrir.simulation.heads import Head
from hrir.store.sets import ResponseSet

BAND_HZ = (200, 16_000)


def errors_db(data: ResponseSet, head: Head) -> Floats:
    """(M, R) energy of the complex difference over the truth's in the band, with no alignment."""
    errors = []
    for row, source in enumerate(columns(data.points, SOURCE)):
        measured, true = data.responses[row], head.responses(source)
        size = 2 * max(measured.shape[-1], true.shape[-1])
        frequency = np.fft.rfftfreq(size, 1 / data.sample_rate_hz)
        band = (frequency >= BAND_HZ[0]) & (frequency <= BAND_HZ[1])
        ours, truth = (np.fft.rfft(x.astype(float), size)[:, band] for x in (measured, true))
        errors.append(np.linalg.norm(ours - truth, axis=-1) / np.linalg.norm(truth, axis=-1))
    return np.asarray(20 * np.log10(errors))
