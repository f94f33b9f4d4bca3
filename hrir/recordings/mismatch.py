"""Diagnosing why a recording does not hold the expected sweep."""

from dataclasses import replace

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.quality.dropouts import EDGE_S, find_break
from hrir.dsp.samples import decibels, resample
from hrir.dsp.sweeps.excitation import Excitation
from hrir.dsp.sweeps.matched_filter import excitation_matches
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.dsp.third_party.classification import describe
from hrir.dsp.third_party.segmentation import recognise
from hrir.dsp.third_party.verification import band_arrivals
from hrir.errors import InputError

SILENT = 3e-4
"""A peak of -70 dBFS, which an input with nothing plugged in stays below."""
NOISE_CREST = 7
"""Gaussian noise does not reach this many standard deviations, even in hours."""
RATES_HZ = (44_100, 48_000, 88_200, 96_000)
FAR_APART = 10
"""Another sweep is named as the cause if its match has this many times the given one's power."""
GENERATED_DB, CLEANER_DB = -70, 20
"""Sweep files have an `_impurity_db` of -80 to -120 dB, and real recordings of -55 dB or more."""
_FRAME, _NEAR_BINS = 1024, 24


def refuse_exchanged(name: str, comment: str, channel: Floats, stimulus: Stimulus) -> None:
    """Refuse a sweep file that was given as the recording, with its recording as the sweep.

    The two match either way round. But playing a sweep only adds noise, distortion and
    reverberation, so no recording is far cleaner than what was played. `channel` is as in
    `refusal`, and `comment` is the supposed recording's, which in our own sweep files is a layout.
    """
    given = stimulus.excitation
    exchanged = comment.startswith('{"hrir"') and stimulus.whole is not None
    cleanest_db = min(GENERATED_DB, _impurity_db(given.signal) - CLEANER_DB)
    if not exchanged and _impurity_db(channel) < cleanest_db:
        # A woofer's recording can be as clean, since it lacks most of the band.
        held = recognise(channel, given.sample_rate_hz).excitation
        exchanged = held.is_sweep and held.stop_hz > given.stop_hz / 2
    if exchanged:
        raise InputError(
            f"{name} is a generated signal, and what was given as the sweep looks like a "
            "recording. Exchange the two: the recording comes first, and the file that was played "
            "follows --sweep."
        )


def _impurity_db(signal: Floats) -> float:
    """The share of its power that a typical loud frame of (samples,) has away from its peak."""
    frames = signal[: len(signal) // _FRAME * _FRAME].reshape(-1, _FRAME)
    energies = frames.var(axis=1)
    loud = frames[energies > 1e-3 * energies.max(initial=0)]
    if not len(loud):
        return 0.0
    power = np.abs(np.fft.rfft(loud[:: len(loud) // 200 + 1] * np.kaiser(_FRAME, 14))) ** 2
    far = np.abs(np.arange(power.shape[1]) - power.argmax(axis=1)[:, None]) > _NEAR_BINS
    return float(decibels(float(np.median((power * far).sum(axis=1) / power.sum(axis=1))))) / 2


def refusal(name: str, channel: Floats, excitation: Excitation) -> InputError:
    """The error that says why no sweep was found.

    `channel` is the (frames,) loudest part of the recording, at the sweep's rate.
    """
    rate, peak = excitation.sample_rate_hz, float(np.ptp(channel)) / 2
    near, power = _best(channel, excitation)
    backwards = describe(excitation.signal[::-1], rate)
    if not excitation.is_sweep and backwards.is_sweep and _fits(channel, backwards, power):
        return InputError(
            f"The sweep file falls, but the sweep in {name} rises: the file is an inverse filter. "
            "Give the sweep that was played, or this file as --inverse-filter."
        )
    for played_hz in (each for each in RATES_HZ if each != rate):
        signal, speed = resample(excitation.signal, played_hz, rate), played_hz / rate
        stop_hz = min(excitation.stop_hz * speed, rate / 2)
        other = Excitation(signal, rate, excitation.start_hz * speed, stop_hz)
        if _fits(channel, replace(other, period=round(excitation.period / speed)), power):
            return InputError(
                f"{name} holds this sweep at {speed:.3f} times its speed, as if its {rate} Hz had "
                f"been played at {played_hz} Hz. Set the player's and the recorder's sample rate "
                "to their files', and record it again."
            )
    if near is not None and (lost := dropout(channel, excitation, near)) and lost[1]:
        return InputError(f"{name} has a dropout: {lost[0]}. Record it again.")
    if peak < SILENT or (near is None and peak < NOISE_CREST * channel.std()):
        return InputError(
            f"{name} is silent or holds only noise: its peak is {decibels(peak):.0f} dBFS, and "
            "no sweep is in it. Check the recorder's input, and that it is the right sweep."
        )
    return InputError(
        f"{name} does not match the sweep: it was made with another one. Give the exact file "
        "that was played."
    )


def dropout(channel: Floats, sweep: Excitation, near: int) -> tuple[str, bool] | None:
    """Describe any break in the sweep near sample `near`, and say if samples are surely lost.

    The loss is certain if the bands above the break arrive together, but apart from those below.
    """
    if not sweep.is_sweep:
        return None
    rate, bands = sweep.sample_rate_hz, band_arrivals(channel, sweep, near)
    if len(bands.times_s) >= 5:
        jumps = np.abs(np.diff(bands.times_s))
        at = int(jumps.argmax()) + 1
        sides = bands.times_s[:at], bands.times_s[at:]
        # One band alone may be a room's doing. The band with the break lies on either side.
        alone = min(map(len, sides)) < 2
        step_s = float(np.median(sides[1]) - np.median(sides[0]))
        if not alone and abs(step_s) > max(bands.allowed_s, 5 * max(map(np.ptp, sides))):
            what = "lost" if step_s < 0 else "inserted"
            where = f"near {bands.edges_hz[at, 0]:.0f} Hz of the sweep"
            if not bands.together or _break_hz(channel, sweep, near):
                return f"about {abs(step_s) * rate:.0f} samples were {what} {where}", True
    at_hz = _break_hz(channel, sweep, near)
    if at_hz is None:
        return None
    shifted = abs(bands.step_s(at_hz)) > bands.allowed_s and bands.together
    return f"the sweep breaks off near {at_hz:.0f} Hz", shifted


def _break_hz(channel: Floats, sweep: Excitation, near: int) -> float | None:
    rate, (first, last) = sweep.sample_rate_hz, sweep.sounding
    start, end = max(near + first, 0), near + last - round(4 * EDGE_S * rate)
    found = find_break(channel[None, start : max(end, 0)])
    if found is None or not found.lasting or find_break(sweep.signal[None, first : end - near]):
        return None
    return float(sweep.frequency_hz(np.array((start + found.sample - near) / rate)))


def _best(channel: Floats, excitation: Excitation) -> tuple[int | None, float]:
    matches = excitation_matches(channel[None], excitation)
    return max(matches.items(), key=lambda match: match[1], default=(None, 0.0))


def _fits(channel: Floats, other: Excitation, than: float) -> bool:
    near, power = _best(channel, other)
    better = power > FAR_APART * than
    return near is not None and better and band_arrivals(channel, other, near).together
