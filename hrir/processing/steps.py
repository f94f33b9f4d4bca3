"""Processing steps that need no reference. Each returns the new set and a record of its results."""

from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Ints
from hrir.dsp.minimum_phase import (
    extend_low,
    filtered,
    minimum_phase,
    minimum_phase_spectrum,
    padded_size,
)
from hrir.dsp.onsets import itd_s, onsets
from hrir.dsp.samples import cut, fade
from hrir.errors import InputError, warn
from hrir.geometry.frames import describe, unit_vectors
from hrir.geometry.samplings import area_weights
from hrir.geometry.sphere import speed_in_m_s
from hrir.geometry.tolerances import SPHERE, on_sphere
from hrir.processing.calibration import read_calibration
from hrir.sets import origins
from hrir.sets.arrivals import Arrivals, from_arrival
from hrir.sets.response_set import ResponseSet

Done: TypeAlias = tuple[ResponseSet, dict[str, Any]]

BEFORE_ONSET_S = 0.0008
"""Kept ahead of the earliest onset, for the fade-in and the band limit's pre-ringing."""
NEAR_EAR_S = 0.0004
"""The most by which sound reaches an ear before it would reach the head's centre."""
FADE_IN_S = 0.00025
MOST_CUT = 0.02
"""The share of a response's energy that a window may remove without a warning, as at SONICOM."""
DIFFUSE_RANGE_DB = 20
"""The most that equalisation lifts a band over the median one; more would lift noise."""


def calibrate(data: ResponseSet, files: tuple[Path, ...]) -> Done:
    """Divide by each microphone's stated magnitude, with minimum phase."""
    if len(files) not in (1, len(data.receivers)):
        raise InputError(
            f"There are {len(files)} calibration files for {len(data.receivers)} microphones. "
            "Give one for all, or one each."
        )
    frequency = fft.rfftfreq(padded_size(data.samples), 1 / data.sample_rate_hz)
    curves = [read_calibration(file) for file in files]
    gains_db = np.array([np.interp(frequency, *curve) for curve in curves])
    inverse = minimum_phase_spectrum(10 ** (-gains_db / 20))
    facts = [{"frequency_hz": f.tolist(), "gain_db": g.tolist()} for f, g in curves]
    return data.mapped(lambda _, block: filtered(block, inverse)), {"calibration": facts}


def window(
    data: ResponseSet,
    length_s: float | None,
    fade_in_s: float | None,
    fade_out_s: float | None,
    keep_start: bool,
) -> Done:
    """Shorten all responses alike, so that the times between ears and directions stay.

    Unless `keep_start`, the silence before the earliest arrival goes, and with it the longer
    flight from a greater distance.
    """
    rate = data.sample_rate_hz
    starts, distances = np.zeros(len(data), int), data.points["distance_m"]
    if not data.traits.by_direction:
        fade_in_s = fade_in_s or 0
    if not keep_start or fade_in_s is None:
        arrivals = data.collect(lambda block: onsets(block, rate).min(axis=-1))
    if not keep_start:
        starts = _starts(data, arrivals)
    count = round(length_s * rate) if length_s else data.samples - int(starts.max())
    if fade_in_s is None:
        # A minimum-phase or aligned set has its direct sound where the fade would be.
        room_s = max(float(np.nan_to_num(arrivals - starts).min()), 0) / rate / 2
        fade_in_s = min(FADE_IN_S, room_s)
    rise = round(fade_in_s * rate)
    fall = count // 10 if fade_out_s is None else round(fade_out_s * rate)
    if not rise + fall < count:
        raise InputError(
            f"The fades take {(rise + fall) / rate:g} s of a window of {count / rate:g} s. "
            "Shorten them, or lengthen it."
        )

    if count > data.samples:
        warn(
            f"The window of {count / rate:g} s is longer than the responses, which have "
            f"{data.samples / rate:g} s, so zeros are added. Lengths are in seconds."
        )

    def shorten(rows: Ints, block: Floats) -> Floats:
        pieces = [cut(each, start, count) for each, start in zip(block, starts[rows], strict=True)]
        return fade(np.stack(pieces), rise, fall)

    short = data.mapped(shorten, count)
    before, after = (
        each.collect(lambda block: np.square(block, dtype=float).sum(axis=-1))
        for each in (data, short)
    )
    lost = before - after
    if data.snr_db is not None:  # Noise is no loss.
        peaks = data.collect(lambda block: np.abs(block).max(axis=-1))
        lost -= max(data.samples - count, 0) * peaks**2 * 10 ** (-data.snr_db / 10)
    lost = (lost / np.maximum(before, 1e-300)).max(axis=-1)
    if lost.max() > MOST_CUT:
        warn(
            f"The window of {count / rate:g} s cuts over {MOST_CUT:.0%} of the energy at "
            f"{(lost > MOST_CUT).sum()} positions, and {lost.max():.0%} at "
            f"{describe(data.points[lost.argmax()], data.kind)}. Lengthen it, unless that is "
            "an echo."
        )
    removed = {f"{d:g}": s / rate for d, s in zip(distances.tolist(), starts.tolist(), strict=True)}
    facts = {
        "length_s": count / rate,
        "fade_in_s": rise / rate,
        "fade_out_s": fall / rate,
        "most_energy_cut": max(float(lost.max()), 0),
    }
    return short, facts | ({} if keep_start else {"removed_s_by_distance_m": removed})


def _starts(data: ResponseSet, arrivals: Floats) -> Ints:
    """(M,) the first sample to keep at each position. These differ only by the flight times.

    Cutting at each distance's earliest arrival would depend on which directions were measured
    there. A set that is aligned already, as most published ones are, gets a single start.
    """
    rate, distances_m = data.sample_rate_hz, data.points["distance_m"]
    flights = distances_m * rate / speed_in_m_s(data.metadata)
    in_flight = (arrivals >= flights - NEAR_EAR_S * rate).all()
    explains = np.ptp(arrivals - flights) <= np.ptp(arrivals) + NEAR_EAR_S * rate / 4
    farther = np.round((flights - flights.min()) * (in_flight and explains))
    first = np.floor((arrivals - farther).min() - BEFORE_ONSET_S * rate)
    return np.asarray(max(first, 0) + farther, dtype=int)


def extend_bass(data: ResponseSet, crossover_hz: float) -> Done:
    _require_free_field(data, "Low-frequency extension")
    rate = data.sample_rate_hz
    extended = data.mapped(
        lambda _, block: extend_low(block, onsets(block, rate), crossover_hz / rate)
    )
    return extended, {"low_frequency_hz": crossover_hz}


def diffuse_field(data: ResponseSet, band_hz: tuple[float, float]) -> Done:
    """Equalise the area-weighted average at the farthest distance to flat within `band_hz`.

    All responses get the same minimum-phase filter, so ITDs and ILDs are kept.
    """
    _require_free_field(data, "Diffuse-field equalisation")
    distances_m = data.points["distance_m"]
    far = data.subset(on_sphere(distances_m, distances_m.max(), 2 * SPHERE + 1e-9))
    weights, size = area_weights(unit_vectors(far.points)), padded_size(data.samples)
    power = np.zeros(size // 2 + 1)
    for rows, block in far.blocks():
        power += weights[rows] @ (np.abs(fft.rfft(block, size, workers=2)) ** 2).mean(axis=1)
    # Outside the measured band there is nothing to equalise, so the filter stays level there.
    frequency = fft.rfftfreq(size, 1 / data.sample_rate_hz)
    level = np.sqrt(np.interp(np.clip(frequency, *band_hz), frequency, power))
    usual = np.median(level[(frequency > 200) & (frequency < 12_000)])
    level = np.maximum(level, usual * 10 ** (-DIFFUSE_RANGE_DB / 20))
    inverse = minimum_phase_spectrum(1 / level)
    known_deg = far.points["elevation_deg"][origins.numbers_of(far) != origins.INVENTED]
    if not len(known_deg) or np.ptp(known_deg) < 60:
        apart = ", apart from what was invented" * (len(known_deg) < len(far))
        warn(f"The set spans under 60° of elevation{apart}, so its average is no diffuse field.")
    return data.mapped(lambda _, block: filtered(block, inverse)), {"band_hz": band_hz}


def resample(data: ResponseSet, sample_rate_hz: float) -> Done:
    return data.at_rate(sample_rate_hz), {"from_hz": data.sample_rate_hz}


def to_minimum_phase(data: ResponseSet) -> Done:
    """Minimum-phase responses with their arrivals as delays; two ears' delays keep the ITD."""
    _require_free_field(data, "Minimum phase")
    rate = data.sample_rate_hz
    least = data.mapped(lambda _, block: minimum_phase(block))
    delays_s = np.maximum(Arrivals(data).times_s(np.arange(len(data))), 0)
    if len(data.receivers) == 2:
        arrivals = delays_s * rate
        heard = data.mapped(lambda rows, block: from_arrival(block, arrivals[rows], rate))
        before, after = (each.collect(lambda block: itd_s(block, rate)) for each in (heard, least))
        lagging_s = np.maximum(np.column_stack([after - before, before - after]), 0)
        delays_s = delays_s.min(axis=-1, keepdims=True) + lagging_s
    earlier_s = 0 if data.delays_s is None else data.delays_s
    return replace(least, delays_s=delays_s + earlier_s), {}


def gain(data: ResponseSet, gain_db: float | None, peak_dbfs: float | None) -> Done:
    if gain_db is None:
        peak = data.collect(lambda block: np.abs(block).max(axis=(1, 2))).max()
        gain_db = (peak_dbfs or 0) - 20 * float(np.log10(max(peak, 1e-30)))
    factor = 10 ** (gain_db / 20)
    return data.mapped(lambda _, block: block * factor), {"gain_db": gain_db, "factor": factor}


def _require_free_field(data: ResponseSet, step: str) -> None:
    if data.traits.in_room:
        raise InputError(f"{step} would destroy a {data.kind} set's room sound. Leave it out.")
