"""Distinguishing clock wander from lost samples, in the timing marks of a loopback."""

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.clock.sample_clock import Bend, DropoutError, WanderError

STEADY = 0.002
"""A clock is steady if its marks lie within this RMS, in samples, of a line: -50 dB at 16 kHz."""
LARGEST_STEP = 0.3
"""A larger jump between two pulses, in samples, is a dropout. One lost sample gives at least 0.5.
"""
ROUGHEST = 0.15
"""The largest RMS leave-one-out error of the wander's curve, in samples: 0.3 rad at 16 kHz."""
KNOT_S = 0.06
"""The knot spacing of the spline fitted to a looped-back sweep. It resolves wander up to 4 Hz."""
UNSTEADY_PHASE = 6e-5
"""Radians, as an RMS, that a steady clock and a converter's filters may leave unexplained."""
CLOSE_PHASE = 2e-4
"""The RMS phase error, in radians, that the penalised fit assumes."""
USUAL_CHANGE_PPM_PER_S = 200
"""The expected rate of change of the drift: twice that of a resampler varying 30 ppm at 0.5 Hz."""
USUAL_FILTER_PHASE = 0.1
"""Radians that each term of the converters' filters adds at an end of the band."""


def wander_error(what: str) -> WanderError:
    return WanderError(
        f"the clock wanders, {what}. A resampler, Bluetooth or a USB microphone does that: play "
        "and record on one wired device, or add a loopback on an output of its own"
    )


def through_pulses(played: Floats, off_line: Floats) -> Bend | None:
    """Fit the wander to the pulses' (marks,) residuals from a line; None if they are only noise.

    Raises `DropoutError` for a step that stands alone, and `WanderError` if no curve fits.
    """
    from scipy.ndimage import median_filter

    steps = np.diff(off_line)
    jump = np.abs(steps - median_filter(steps, 5, mode="mirror")).max()
    if jump > max(LARGEST_STEP, 6 * np.median(np.abs(np.diff(steps)))):
        raise DropoutError(f"the loopback's timing jumps by {jump:.1f} samples")
    # A sixth of the fourth difference is how far a cubic through its neighbours misses a mark.
    missed = float(np.sqrt(np.mean(np.diff(off_line, 4) ** 2))) / 6
    if missed > ROUGHEST:
        raise WanderError(
            f"the clock wanders by {missed:.1f} samples between timing pulses, too fast to follow. "
            "A resampler, Bluetooth or a USB microphone does that: play and record on one wired "
            "device"
        )
    return Bend(played, off_line) if off_line.std() > max(STEADY, 2 * missed) else None


def through_sweep(
    played: Floats, omega: Floats, phase: Floats, rate_hz: int
) -> tuple[Bend | None, float]:
    """Fit the wander to a looped-back sweep's phase; give it or None, and the worst misfit.

    `played` and `phase` are (repeats, bins): when each of the (bins,) frequencies `omega` sounded,
    and its phase under a straight clock. A sample's delay is -omega radians, so the phase reads
    the clock. The converters' filters add odd powers of omega, which within one sweep look much
    like wander; a penalised fit shares the phase out by the sizes that each is likely to have.
    """
    from scipy.interpolate import BSpline
    from scipy.linalg import block_diag
    from scipy.ndimage import uniform_filter1d

    repeats, span = len(played), played[0] - played[0, 0]
    low, high = omega[0] / omega, omega / omega[-1]
    terms = np.column_stack([low**3, low, *(high**k for k in range(3, 12, 2))])
    filters = np.tile(terms, (repeats, 1))
    slope = -np.tile(omega, repeats)
    # Every moment of the sweep counts alike, however many bins it has.
    weight = np.tile(np.sqrt(np.gradient(span).clip(0) / span[-1] / repeats), repeats)
    phase = phase.ravel()

    straight = np.column_stack([filters, slope, slope * played.ravel() / played.max()])
    left = phase - straight @ np.linalg.lstsq(straight * weight[:, None], phase * weight)[0]
    # The top of a sweep passes too quickly for wander: its ripple is noise, or crosstalk.
    top = left[len(omega) // 4 : len(omega)]
    ripple = (top - uniform_filter1d(top, len(top) // 16 + 1, mode="nearest")).std()
    if np.linalg.norm(left * weight) < max(UNSTEADY_PHASE, 3 * ripple):
        return None, float(np.abs(left).max())

    pieces = int(np.clip(span[-1] / (KNOT_S * rate_hz), 4, 60))
    knots = np.arange(-3, pieces + 4) / pieces
    curves = BSpline.design_matrix(span / span[-1], knots, 3).toarray()
    bent = np.column_stack([filters, block_diag(*[-omega[:, None] * curves] * repeats)])
    usual_turn = USUAL_CHANGE_PPM_PER_S * 1e-6 * (span[-1] / pieces) ** 2 / rate_hz
    turns = np.diff(np.eye(pieces + 3), 2, axis=0) / usual_turn
    penalty = block_diag(np.eye(filters.shape[1]) / USUAL_FILTER_PHASE, *[turns] * repeats)
    rows = np.vstack([bent * weight[:, None], penalty * CLOSE_PHASE])
    fit = np.linalg.lstsq(rows, np.r_[phase * weight, np.zeros(len(penalty))])[0]
    misfit = phase - bent @ fit
    late = fit[filters.shape[1] :].reshape(repeats, -1) @ curves.T
    marks = np.unique(np.searchsorted(span, np.linspace(0, span[-1], 4 * pieces), "right") - 1)
    return Bend(played[:, marks].ravel(), late[:, marks].ravel()), float(np.abs(misfit).max())
