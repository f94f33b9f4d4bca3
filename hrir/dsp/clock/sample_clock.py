"""The relation between the recorder's clock and the player's, and resampling between them."""

from dataclasses import dataclass

import numpy as np

from hrir.arrays import Floats, Spectrum
from hrir.dsp.delay import phase_ramp
from hrir.dsp.samples import cut, fade, resample
from hrir.dsp.sweeps.excitation import GUARD
from hrir.errors import InputError

LONGEST_LATENCY_S = 1.1
"""The longest latency that is allowed for before it is measured. Bluetooth has up to half of it."""


class TimingError(InputError):
    """A recording gives no trustworthy clock."""


class DropoutError(TimingError):
    """The timing signal is there, but samples were lost or inserted."""


class WanderError(TimingError):
    """No sample is missing, but the clock wanders harmfully between the timing marks."""


@dataclass(frozen=True, eq=False)
class Bend:
    """A wandering clock's departure from a constant drift: a cubic spline through timing marks."""

    played: Floats
    """(marks,) playback samples, rising."""
    late: Floats
    """(marks,) how many samples after the line each was recorded."""

    def at(self, played: Floats) -> Floats:
        """Samples late at any playback samples. Outside the marks, the end values hold."""
        from scipy.interpolate import CubicSpline

        inside = np.clip(played, self.played[0], self.played[-1])
        return np.asarray(CubicSpline(self.played, self.late)(inside))

    @property
    def wander_ppm(self) -> float:
        return float(np.abs(np.diff(self.late) / np.diff(self.played)).max() * 1e6)


@dataclass(frozen=True)
class SampleClock:
    """Playback sample n is recorded at ``offset + n * (1 + drift_ppm / 1e6)``, plus any `bend`."""

    offset: float
    drift_ppm: float = 0.0
    uncertainty_ppm: float = 0.0
    """One standard deviation."""
    residual: float = 0.0
    """Root mean square of the timing marks' distances from the fit, in samples."""
    wander_ppm: float = 0.0
    """How far the drift strays from its mean within the take; 0 for a steady clock."""
    bend: Bend | None = None
    """The wander, where the timing marks let it be followed."""

    @property
    def ratio(self) -> float:
        """The rate ratio that is corrected. It is 1 if the drift is within its own uncertainty."""
        significant = abs(self.drift_ppm) > max(3 * self.uncertainty_ppm, 1e-4)
        return 1 + self.drift_ppm * 1e-6 if significant or self.bend else 1.0

    def recorded(self, played: float) -> float:
        """The recorded sample for a playback sample, ignoring any `bend`."""
        return self.offset + played * self.ratio


def retime(samples: Floats, clock: SampleClock, start: int, count: int) -> tuple[Floats, float]:
    """(channels, count) of a recording on the playback clock, from playback sample `start`.

    Also gives the fraction of a sample by which the piece is still late. Deconvolution removes
    that for free, as a phase ramp.
    """
    if clock.bend:
        played = np.arange(start, start + count, dtype=float)
        return _read_at(samples, clock.offset + played * clock.ratio + clock.bend.at(played)), 0.0
    place = clock.recorded(start)
    whole = int(np.floor(place))
    if clock.ratio == 1:
        return cut(samples, whole, count), place - whole
    piece = cut(samples, whole - GUARD, round(count * clock.ratio) + 2 * GUARD)
    late = (place - whole + GUARD) / clock.ratio - GUARD
    return cut(resample(piece, clock.ratio, 1.0), GUARD, count), late


def _read_at(samples: Floats, places: Floats) -> Floats:
    """Interpolate a recording at fractional sample positions, giving (channels, len(places)).

    A quintic spline at three times the rate errs by under -90 dB up to 0.44 of the sample rate.
    """
    from scipy import fft
    from scipy.ndimage import map_coordinates

    first = int(places[0]) - GUARD
    size = fft.next_fast_len(int(places[-1]) + GUARD - first, real=True)
    piece = fade(cut(samples, first, size), GUARD // 2, GUARD // 2)
    fine = fft.irfft(fft.rfft(piece), 3 * size) * 3
    where = 3 * (places[None] - first)
    return np.stack([map_coordinates(row, where, order=5, mode="nearest") for row in fine])


def correlation_peak(cross: Spectrum, size: int, near: Floats) -> tuple[Floats, Floats]:
    """The lag of the band-limited correlation's maximum, and its standard deviation, in samples.

    `cross` is (..., size // 2 + 1) cross-spectra and `near` (...,) a lag on the same lobe.
    Newton's method finds the exact maximum; a parabola through three samples is biased.
    """
    omega = 2 * np.pi * np.fft.rfftfreq(size)
    lag = np.array(near, dtype=float)
    for _ in range(6):
        turned = cross * phase_ramp(-lag, size)
        curvature = np.maximum(turned.real @ omega**2, 1e-300)
        step = np.clip(turned.imag @ omega / curvature, -0.5, 0.5)
        lag -= step
        if np.all(np.abs(step) < 1e-7):
            break
    return lag, np.sqrt(turned.imag**2 @ omega**2) / curvature
