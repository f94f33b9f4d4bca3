"""Choosing how to time one play of a sweep file, and reporting what is wrong with its timing."""

import numpy as np

from hrir.dsp.clock.loopback import from_sweep
from hrir.dsp.clock.repeats import from_repeats
from hrir.dsp.clock.sample_clock import DropoutError, SampleClock, TimingError, WanderError
from hrir.dsp.samples import decibels, loudest
from hrir.dsp.sweeps.chain import Chain
from hrir.dsp.sweeps.matched_filter import find_excitations
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.errors import InputError, warn
from hrir.recordings.locating import Play
from hrir.recordings.mismatch import dropout

HARMLESS_DB = -50
"""An expected error below this level gets no warning."""


def clock_of(
    play: Play, chain: Chain, loopback: bool, flight: float, drift_ppm: float | None = None
) -> tuple[SampleClock, str]:
    """The best clock that the play allows, and the name of the drift method.

    With no loopback, the first arrival is put at sample `flight`. Raises `TimingError`.
    """
    stimulus, samples = chain.stimulus, play.samples
    if drift_ppm is None:
        if loopback and (play.has_markers or stimulus.timing == "explicit"):
            return chain.loopback_clock(samples[-1]), stimulus.timing
        if loopback and stimulus.excitation.is_sweep:
            return from_sweep(samples[-1], stimulus), "implicit"
        if play.has_markers:
            rough = chain.rough_clock(samples, near=play.near)
            return chain.on_arrival(samples, rough, flight), "acoustic"
        if stimulus.repeats > 1 and not loopback and stimulus.excitation.is_sweep:
            rough = from_repeats(samples, stimulus, play.near)
            return chain.on_arrival(samples, rough, flight), "repeats"

    start = int(stimulus.starts()[0])
    found = find_excitations(samples[-1:], stimulus.excitation) if loopback else []
    if loopback and not found:
        raise TimingError("the loopback input does not carry the sweep")
    if not loopback and play.has_markers:  # Its place is then a marker's, not the sweep's.
        found = find_excitations(samples, stimulus.excitation)
    found = sorted(found, key=lambda at: abs(at - start - play.near))
    # A drifting sweep matches best near its end, where most of its bandwidth lies.
    gained = (drift_ppm or 0) * 1e-6 * (start + 0.9 * len(stimulus.excitation.signal))
    rough = SampleClock((found[0] - start if found else play.near) - gained, drift_ppm or 0.0)
    clock = (
        chain.on_peak(samples[-1], rough) if loopback else chain.on_arrival(samples, rough, flight)
    )
    return clock, "none" if drift_ppm is None else "given"


def explain(error: TimingError, path: str) -> InputError:
    """Turn a timing error into a message that names the file and the next step."""
    if isinstance(error, DropoutError):
        return InputError(
            f"{path} has a dropout: {error}. Record it again, or give the drift with --drift-ppm "
            "to use it as it is."
        )
    if isinstance(error, WanderError):
        return InputError(f"In {path}, {error}. To use this recording anyway, give --drift-ppm.")
    return InputError(f"In {path}, {error}. Check the channel numbers and the cables.")


def warn_of_timing(name: str, play: Play, stimulus: Stimulus, clock: SampleClock, how: str) -> None:
    """Warn of a break in a play that has no timing marks, or of a drift that was not followed.

    Raises `DropoutError` where samples were surely lost.
    """
    sweep, start = stimulus.excitation, play.near + int(stimulus.starts()[0])
    if how == "none" and (lost := dropout(loudest(play.samples, 1)[0], sweep, start)):
        if lost[1]:
            raise DropoutError(lost[0])
        warn(f"{name} may have a dropout: {lost[0]}. The response is in doubt from there on up.")
    if how != "acoustic":
        return
    first, second, last = stimulus.markers().tolist()
    # The second marker's distance from the line of the outer two shows a change of drift.
    noise = 6e-6 * clock.uncertainty_ppm * (last - first)
    change_ppm = 1e6 * clock.residual * (last - first) / ((second - first) * (last - second))
    change_ppm = max(2 * clock.wander_ppm, 2 * change_ppm * (clock.residual > noise))
    # This error remains after correction: three markers cannot tell a ramp from a step.
    error_db = _smear_db(stimulus, change_ppm / 2)
    if error_db > HARMLESS_DB:
        warn(
            f"The clock drift in {name} changes by about {change_ppm:.2g} ppm within the play. "
            f"Expect an error of up to about {error_db:.0f} dB, which the SNR hides. A "
            "loopback with `hrir sweep --drift explicit` lets hrir follow it."
        )


def _smear_db(stimulus: Stimulus, drift_ppm: float) -> float:
    """The error up to 16 kHz, after the best delay, that an uncorrected drift leaves."""
    sweep = stimulus.excitation
    hertz = np.linspace(sweep.start_hz, min(sweep.stop_hz, 16_000), 200)
    spread = np.resize(np.linspace(0, len(sweep.measured), 20), len(hertz))
    late = np.asarray(sweep.sample_at(hertz) if sweep.is_sweep else spread) * drift_ppm * 1e-6
    phase = 2 * np.pi * hertz / sweep.sample_rate_hz * (late - np.average(late, weights=hertz**2))
    return min(float(decibels(float(np.sqrt(np.mean(phase**2))))), 0.0)
