"""Removing loudspeakers and microphones with a free-field measurement."""

from typing import Literal

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Ints
from hrir.dsp import equalise
from hrir.dsp.clock import cut
from hrir.dsp.excitation import fade
from hrir.dsp.timing import onsets
from hrir.errors import InputError, warn
from hrir.geometry.frames import LISTENER, SPEAKER, columns, turned
from hrir.processing.steps import BEFORE_ONSET_S, Done
from hrir.store.sets import ResponseSet

ECHO = 1e-2
"""The weakest echo that ends the usable part of a reference, relative to its direct sound."""
ECHO_MARGIN_S = 0.0007
"""An ear is off the centre, so it may hear an echo this much sooner."""
LONGEST_S = 0.03


def compensate(
    data: ResponseSet,
    reference: ResponseSet,
    phase: Literal["full", "minimum"],
    most_boost_db: float,
    speed_of_sound_m_s: float,
) -> Done:
    """Divide each response by its own speaker's and microphone's.

    A head's responses become relative to the free field at its centre: flight time and spreading
    go, all start alike a millisecond early, and they end before the chamber's first echo. A
    room's keep their time base, and are scaled so that the direct sound has the gain 1 / r.
    """
    reference = _matched(data, reference)
    rate, samples_per_m = data.sample_rate_hz, data.sample_rate_hz / speed_of_sound_m_s
    free = np.asarray(reference.responses[:], dtype=float)
    arrivals, paths_m = onsets(free, rate), _paths_m(reference)
    _check_placement(arrivals - paths_m * samples_per_m, rate)
    clear = min(_until_echo(f, int(a.min()), rate) for f, a in zip(free, arrivals, strict=True))
    if phase == "minimum":
        free = _minimum_phase(free, arrivals, paths_m * samples_per_m, clear, rate)

    partners, distances_m = _partners(data, reference), data.points["distance_m"]
    before = round(BEFORE_ONSET_S * rate)
    # When the sound would pass the centre of the reference, and of each position.
    centres = (arrivals - (paths_m - reference.points["distance_m"][:, None]) * samples_per_m).mean(
        -1
    )
    farther = (distances_m - reference.points["distance_m"][partners]) * samples_per_m
    in_room = data.kind in ("brir", "room")
    if in_room:
        lead, count = before, data.samples
    else:
        early = centres[partners] + farther - data.collect(lambda b: onsets(b, rate).min(axis=-1))
        lead = max(round(0.001 * rate), int(early.max()) + before)
        count = lead + min(clear, int(data.samples - (centres[partners] + farther).max()))
    if count - lead < 0.001 * rate or (not in_room and lead > 0.005 * rate):
        raise InputError(
            "The set and the reference do not fit together: their arrivals differ by more than "
            "their distances explain, or less than 1 ms follows them. Check distances and lengths."
        )

    def divide(rows: Ints, block: Floats) -> Floats:
        out = np.empty((*block.shape[:2], count), np.float32)
        groups = np.column_stack(
            [partners[rows], np.zeros(len(rows)) if in_room else distances_m[rows]]
        )
        for partner, distance_m in np.unique(groups, axis=0).tolist():
            own, chosen = int(partner), (groups == (partner, distance_m)).all(axis=1)
            for m, path_m in enumerate(paths_m[own]):
                if in_room:
                    # Only the direct sound is the transducers'; it is moved to just after time 0.
                    end = int(arrivals[own, m]) + clear
                    direct = fade(free[own, m, :end], 0, clear // 4) * path_m
                    direct = cut(
                        equalise.delayed(cut(direct, 0, end + lead), lead - path_m * samples_per_m),
                        0,
                        max(count, equalise.LONGEST_SOLVED) + 2 * lead,
                    )
                    out[chosen, m] = equalise.divided(
                        block[chosen, m], direct, lead, count, most_boost_db
                    )
                    continue
                # The reference as it would be at the head's centre, at this distance.
                moved = cut(free[own, m], 0, max(data.samples, free.shape[-1]) + lead) * (
                    path_m / distance_m
                )
                moved = equalise.delayed(moved, (distance_m - path_m) * samples_per_m)
                first = int(centres[own] + farther[rows[chosen][0]]) - lead - before
                span = count + lead + before
                out[chosen, m] = equalise.divided(
                    cut(block[chosen, m], first, span),
                    cut(moved, first, span),
                    lead,
                    count,
                    most_boost_db,
                )
        return out

    facts = {
        "title": reference.title,
        "date": reference.metadata.get("date"),
        "echo_free_s": clear / rate,
    }
    return data.mapped(divide, count), facts | {"lead_s": 0 if in_room else lead / rate}


def _matched(data: ResponseSet, reference: ResponseSet) -> ResponseSet:
    """The reference at the set's rate, with its microphones in the set's order."""
    if reference.kind != "reference":
        raise InputError(
            f'The reference is of kind "{reference.kind}". Measure one with kind = "reference": '
            "the same speakers and microphones, and no head."
        )
    ours, theirs = ([r.name for r in each.receivers] for each in (data, reference))
    if set(ours) <= set(theirs):
        order = [theirs.index(name) for name in ours]
    elif len(theirs) == 1:
        warn("The reference has one microphone, so differences between the set's are not removed.")
        order = [0] * len(ours)
    elif len(theirs) == len(ours) and not set(ours) & set(theirs):
        warn(f"The microphones {ours} are matched by order with the reference's {theirs}.")
        order = list(range(len(ours)))
    else:
        raise InputError(
            f"The set's microphones are {ours}, but the reference's {theirs}. Name them alike."
        )
    return reference.with_receivers(order).at_rate(data.sample_rate_hz)


def _partners(data: ResponseSet, reference: ResponseSet) -> Ints:
    """(M,) for each position, the reference's row of the same speaker that is nearest to it."""
    partners = np.empty(len(data), int)
    for speaker in np.unique(data.points["speaker"]):
        own, theirs = (
            data.points["speaker"] == speaker,
            np.flatnonzero(reference.points["speaker"] == speaker),
        )
        if not len(theirs):
            raise InputError(
                f"The reference has no good take of speaker {speaker}. Measure it there too."
            )
        places = [
            columns(p, ("elevation_deg", "distance_m")) * (0.001, 1)
            for p in (data.points[own], reference.points[theirs])
        ]
        partners[own] = theirs[np.abs(places[0][:, None] - places[1]).sum(axis=-1).argmin(axis=1)]
    return partners


def _paths_m(reference: ResponseSet) -> Floats:
    """(M, R) from the speaker to each microphone."""
    points = reference.points
    offsets = turned([r.position_m for r in reference.receivers], points["yaw_deg"][:, None])
    paths = (columns(points, SPEAKER) - columns(points, LISTENER))[:, None] - offsets
    return np.asarray(np.linalg.norm(paths, axis=-1))


def _check_placement(delays: Floats, rate: float) -> None:
    apart_s = float(np.ptp(delays, axis=-1).max()) / rate
    if apart_s > 60e-6:
        warn(
            f"The reference's microphones hear a speaker {apart_s * 1e6:.0f} µs further apart than "
            "their position_m explains. With full phase, that enters every ITD; correct the "
            "positions, or use minimum phase."
        )


def _until_echo(free: Floats, arrival: int, rate: float) -> int:
    """Samples from the arrival in (R, N) to the first echo: a rise of 12 dB in the treble."""
    from scipy.ndimage import maximum_filter1d

    step = round(0.0005 * rate)
    size = equalise.padded_size(free.shape[-1])
    frequency = fft.rfftfreq(size, 1 / rate)
    band = np.sin(np.pi * np.clip(frequency / min(16_000, 0.4 * rate), 0, 1)) ** 2
    treble = np.abs(fft.irfft(fft.rfft(free, size) * band)[:, arrival : free.shape[-1]]).max(axis=0)
    level = maximum_filter1d(treble, 2 * step, origin=step - 1)
    rises = (level[3 * step :] > 4 * level[2 * step : -step]) & (
        level[3 * step :] > ECHO * treble.max()
    )
    end = (
        3 * step + int(rises.argmax()) - round(ECHO_MARGIN_S * rate) if rises.any() else len(treble)
    )
    return min(end, round(LONGEST_S * rate))


def _minimum_phase(
    free: Floats, arrivals: Floats, flights: Floats, clear: int, rate: float
) -> Floats:
    """(M, R, N) with the direct sounds' magnitudes, and no delay between microphones but flight."""
    result = np.empty_like(free)
    for index in np.ndindex(arrivals.shape):
        direct = fade(free[index][: int(arrivals[index]) + clear], 0, clear // 8)
        least = equalise.minimum_phase(cut(direct, 0, free.shape[-1]))
        common = float((arrivals - flights)[index[0]].mean())
        result[index] = equalise.delayed(
            least, float(flights[index] + common - onsets(least, rate))
        )
    return result
