"""A free-field reference, matched to the set that is to be divided by it."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp import minimum_phase
from hrir.dsp.delay import delayed
from hrir.dsp.onsets import onsets
from hrir.dsp.samples import audible, cut, fade
from hrir.errors import InputError, warn
from hrir.geometry.frames import LISTENER, SOURCE, SPEAKER, columns, turned, unit_vectors
from hrir.sets.response_set import ResponseSet

MISPLACED_S = 60e-6
"""A larger timing difference gives a warning. It is 2 cm of path, which is more than a tape
measure's error, and audible in an ITD."""
ELSEWHERE_DEG, ELSEWHERE = 5.0, 0.1
"""A speaker whose elevation, or share of its distance, differs by more has not merely been noted
with less care: it stands somewhere else."""
LONGEST_S = 0.03
"""A speaker's response has decayed by this time, and the rest of a reference is its room."""


@dataclass(frozen=True, eq=False)
class FreeField:
    """A reference's responses, for P speaker positions and R microphones, matched to a set of M."""

    responses: Floats
    """(P, R, N)"""
    arrivals: Floats
    """(P, R) in samples."""
    paths_m: Floats
    """(P, R) from the speaker to each microphone."""
    partners: Ints
    """(M,) which of the P responses each of the set's positions is divided by."""
    samples_per_m: float

    @classmethod
    def serving(
        cls,
        data: ResponseSet,
        reference: ResponseSet,
        phase: Literal["full", "minimum"],
        speed_of_sound_m_s: float,
    ) -> Self:
        reference = _matched(data, reference)
        rate, samples_per_m = data.sample_rate_hz, data.sample_rate_hz / speed_of_sound_m_s
        responses = np.asarray(reference.responses[:], dtype=float)
        if not audible(responses).all():
            raise InputError("A response of the reference is silent. Measure it again.")
        arrivals, paths_m = onsets(responses, rate), _paths_m(reference)
        _check_placement(arrivals - paths_m * samples_per_m, rate)
        if phase == "minimum":
            responses = _minimum_phase(responses, arrivals, paths_m * samples_per_m, rate)
        return cls(responses, arrivals, paths_m, _partners(data, reference), samples_per_m)

    def passing(self, distances_m: Floats) -> Floats:
        """(M,) the sample at which sound would pass the centre, from the set's own distances."""
        delays = (self.arrivals - self.paths_m * self.samples_per_m).mean(axis=-1)
        return np.asarray(delays[self.partners] + distances_m * self.samples_per_m)


def require_fit(fits: bool) -> None:
    """Refuse a reference whose timing or length does not suit the set."""
    if not fits:
        raise InputError(
            "The set and the reference do not fit together: their arrivals differ by more than "
            "their distances explain, or less than 1 ms follows them. Check distances and lengths."
        )


def _matched(data: ResponseSet, reference: ResponseSet) -> ResponseSet:
    """The reference at the set's rate, with its microphones in the set's order."""
    if not reference.traits.is_reference:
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
            f"The set's microphones are {ours}, but the reference's {theirs}. "
            "Give them the same names."
        )
    return reference.with_receivers(order).at_rate(data.sample_rate_hz)


def _partners(data: ResponseSet, reference: ResponseSet) -> Ints:
    """(M,) for each position, the reference's row of the same speaker that is nearest to it."""
    if data.traits.is_headphones:  # The speaker that is nearest to the front serves every seating.
        return np.full(len(data), unit_vectors(reference.points)[:, 0].argmax())
    partners = np.empty(len(data), int)
    # SOFA's convention for heads has no speaker numbers, so an import is matched by place alone.
    unnumbered = data.snr_db is None and (data.points["speaker"] == 1).all()
    unnumbered = unnumbered and data.traits.by_direction
    places = np.unique(columns(reference.points, SOURCE[1:]), axis=0)
    if unnumbered and len(places) < len(np.unique(reference.points["speaker"])):
        warn(
            "The set does not say which speaker played, and several of the reference's share an "
            "elevation, so the first of them is used. Process the measured file instead."
        )
    for speaker in np.unique(data.points["speaker"]):
        own = data.points["speaker"] == speaker
        theirs = np.flatnonzero((reference.points["speaker"] == speaker) | unnumbered)
        if not len(theirs):
            raise InputError(
                f"The reference has no good take of speaker {speaker}. Measure it there too."
            )
        ours, others = (
            columns(p, SOURCE[1:]) for p in (data.points[own], reference.points[theirs])
        )
        if data.traits.by_direction:
            _check_place(speaker, ours, others)
        partners[own] = theirs[(np.abs(ours[:, None] - others) @ (0.001, 1)).argmin(axis=1)]
    return partners


def _check_place(speaker: int, ours: Floats, theirs: Floats) -> None:
    """Compare a speaker's (K, 2) elevations and distances in a head's set and in its reference.

    A speaker on an arm or a rail covers a range, anywhere in which the reference may be measured.
    """
    gap = np.maximum(ours.min(axis=0) - theirs.max(axis=0), theirs.min(axis=0) - ours.max(axis=0))
    differs = gap > (ELSEWHERE_DEG, ELSEWHERE * ours[:, 1].min())
    here, there = (
        "elevation {:g}° and {:g} m".format(*np.median(each, axis=0)) for each in (ours, theirs)
    )
    fault = f"Speaker {speaker} is at {here} in the set, but at {there} in the reference"
    remedy = "Measure one on this rig, with the campaign from `hrir init reference --like`."
    if differs.all():
        raise InputError(f"{fault}, which is therefore another rig's. {remedy}")
    if differs.any():
        warn(f"{fault}. Its echoes differ, and it may be another speaker. {remedy}")


def _paths_m(reference: ResponseSet) -> Floats:
    """(M, R) from the speaker to each microphone."""
    points = reference.points
    offsets = turned([r.position_m for r in reference.receivers], points["yaw_deg"][:, None])
    paths = (columns(points, SPEAKER) - columns(points, LISTENER))[:, None] - offsets
    return np.asarray(np.linalg.norm(paths, axis=-1))


def _check_placement(delays: Floats, rate: float) -> None:
    apart_s = float(np.ptp(delays, axis=-1).max()) / rate
    if apart_s > MISPLACED_S:
        warn(
            f"The reference's microphones hear a speaker {apart_s * 1e6:.0f} µs further apart than "
            "their position_m explains. With full phase, that enters every ITD; correct the "
            "positions, or use minimum phase."
        )


def _minimum_phase(free: Floats, arrivals: Floats, flights: Floats, rate: float) -> Floats:
    """(M, R, N) minimum-phase responses, delayed so that microphones differ only by flight time."""
    result, longest = np.empty_like(free), round(LONGEST_S * rate)
    for index in np.ndindex(arrivals.shape):
        direct = fade(free[index][: int(arrivals[index]) + longest], 0, round(0.002 * rate))
        least = minimum_phase.minimum_phase(cut(direct, 0, free.shape[-1]))
        common = float((arrivals - flights)[index[0]].mean())
        result[index] = delayed(least, float(flights[index] + common - onsets(least, rate)))
    return result
