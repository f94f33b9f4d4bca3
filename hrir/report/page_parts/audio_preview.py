"""A sound that circles the head, for checking a set by ear."""

import io
from dataclasses import dataclass

import numpy as np
import soundfile
from scipy import fft

from hrir.arrays import Floats
from hrir.render.arrays import render_array
from hrir.render.paths import Orbit, Position
from hrir.report.figures import planes
from hrir.report.inputs import Survey, collected_warnings, spread
from hrir.sets.delays import with_delays_applied

PERIOD_S = 6.0
PEAK_DBFS = -18
RATE_HZ = 44_100
_LEAST_DIRECTIONS = 6
_MOST_VALUES = 1 << 23  # of the responses that are rendered, so that a large set is not read whole
_BURST_S = 0.25
_LONGEST_TAIL_S = 1.0


@dataclass(frozen=True)
class Sound:
    wav: bytes
    """16-bit PCM, which every browser plays and which keeps the ears' phases."""
    remarks: list[str]


def orbit(survey: Survey) -> Sound | None:
    """Render noise bursts that circle the head once, from the front towards the left.

    Returns None unless the set has two ears and a ring of directions.
    """
    data = survey.data
    cut = planes.horizontal(data) if survey.has_ears else None
    if cut is None:
        return None
    rows = cut.rows
    if not cut.exact:  # Scattered points: the renderer needs neighbours on both sides of the plane.
        rows = planes.one_sphere(data)[0]
        off_deg = np.abs(data.points["elevation_deg"])
        rows = rows[off_deg[rows] <= 3 * off_deg[cut.rows].max()]
    rows = rows[np.isfinite(survey.levels_db[rows]).all(axis=1)]
    if min(len(rows), len(cut.rows)) < _LEAST_DIRECTIONS:
        return None
    rows = rows[spread(len(rows), max(_MOST_VALUES // (2 * data.samples), 12))]
    height_deg = float(np.median(data.points["elevation_deg"][cut.rows])) if cut.exact else 0
    path = Orbit(PERIOD_S, Position(0, height_deg))
    with collected_warnings(pass_on=False):  # A shift of the whole set cannot be heard.
        ring = with_delays_applied(data.subset(rows))
    with collected_warnings(pass_on=False) as remarks:
        heard = render_array(ring, _bursts(), RATE_HZ, path)
    heard = heard[:, : round((PERIOD_S + _LONGEST_TAIL_S) * RATE_HZ)]
    heard = heard * np.minimum(np.arange(heard.shape[1])[::-1] / (0.02 * RATE_HZ), 1)
    heard *= 10 ** (PEAK_DBFS / 20) / max(np.abs(heard).max(), 1e-30)
    file = io.BytesIO()
    soundfile.write(file, heard.T, RATE_HZ, "PCM_16", format="WAV")
    return Sound(file.getvalue(), remarks)


def _bursts() -> Floats:
    """Pink noise in bursts: onsets and a wide band are what make a direction easy to hear."""
    count = round(PERIOD_S * RATE_HZ)
    hz = fft.rfftfreq(count, 1 / RATE_HZ)
    white = fft.rfft(np.random.default_rng(0).standard_normal(count))
    pink = fft.irfft(white * ((hz > 100) & (hz < 16_000)) / np.sqrt(hz.clip(100)), count)
    phase_s = np.arange(count) / RATE_HZ % _BURST_S
    gate = np.clip(np.minimum(phase_s, 0.7 * _BURST_S - phase_s) / 0.005, 0, 1)
    return np.asarray(0.1 * gate * pink / np.abs(pink).max(), np.float32)
