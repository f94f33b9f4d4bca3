"""Start times for overlapped exponential sweeps (the multiple exponential sweep method).

After deconvolution, a speaker that starts at s has its response in [s, s + decay], and its
harmonic k in [s - L ln k, s - L ln k + harmonic decay], where L is the time in which the sweep's
frequency grows by the factor e. A schedule keeps every response clear of all the others.
"""

import math
from dataclasses import dataclass

import numpy as np

from hrir.arrays import Floats

_SLACK_S = 1e-9


@dataclass(frozen=True)
class Overlap:
    """What a schedule of overlapped sweeps has to keep apart."""

    speakers: int
    decay_s: float
    harmonic_decay_s: float
    harmonics: int
    """The highest harmonic that must stay out of the responses."""


def grouped(need: Overlap, group: int, log_range: float, shortest_s: float) -> tuple[float, Floats]:
    """The sweep's duration and (speakers,) starts by Majdak, Balazs and Laback (2007).

    The sweep is lengthened until `group` responses fit between a response and its second
    harmonic. `log_range` is ln(stop / start).
    """
    between_s = (group - 1) * need.decay_s + need.harmonic_decay_s
    duration_s = max(shortest_s, between_s * log_range / math.log(2))
    index = np.arange(need.speakers)
    last_harmonic_s = duration_s * math.log(need.harmonics) / log_range
    return duration_s, need.decay_s * index + index // group * last_harmonic_s


def quickest(need: Overlap, e_fold_s: float) -> Floats:
    """(speakers,) starts for a given sweep: the shorter of two ways to fit between harmonics."""
    ahead = e_fold_s * np.log(np.arange(2, need.harmonics + 1))
    # How long after another speaker one must not start: open intervals.
    harmonics = np.column_stack([ahead - need.harmonic_decay_s, ahead + need.decay_s])
    barred = np.vstack([(-np.inf, need.decay_s), harmonics])
    return min(_packed(need.speakers, barred), _uniform(need.speakers, barred), key=lambda s: s[-1])


def cyclic_gap_s(need: Overlap, e_fold_s: float, kept_clear_s: float) -> float:
    """The smallest constant gap between speakers that also works when they repeat endlessly.

    Harmonics stay out of the first `kept_clear_s` after each arrival. If that is less than the
    decay, they fall between the direct sounds, as in Dietrich, Masiero and Vorländer (2013).
    """
    ahead = e_fold_s * np.log(np.arange(2, need.harmonics + 1))
    harmonics = np.column_stack([ahead - need.harmonic_decay_s, ahead + kept_clear_s])
    barred = np.vstack([(-np.inf, need.decay_s), harmonics])
    endless = int(barred[:, 1].max() / need.decay_s) + 3
    return float(_uniform(endless, barred)[1])


def _is_clear(differences: Floats, barred: Floats) -> Floats:
    apart = differences[..., None]
    inside = (apart > barred[:, 0] + _SLACK_S) & (apart < barred[:, 1] - _SLACK_S)
    return np.asarray(~inside.any(axis=(-1, -2)))


def _packed(count: int, barred: Floats) -> Floats:
    """Each speaker as early as those before it allow, which is at the end of some interval."""
    starts = np.zeros(1)
    for _ in range(count - 1):
        recent = starts[starts >= starts[-1] - barred[:, 1].max()]
        options = np.sort((recent[:, None] + barred[:, 1]).ravel())
        starts = np.append(starts, options[_is_clear(options[:, None] - recent, barred).argmax()])
    return starts


def _uniform(count: int, barred: Floats) -> Floats:
    """The smallest even gap whose multiples are all clear, as in the ITA-Toolbox."""
    multiples = np.arange(1, max(min(count, int(barred[:, 1].max() / barred[0, 1]) + 2), 2))
    gaps = np.sort((barred[:, 1] / multiples[:, None]).ravel())
    gap = gaps[_is_clear(gaps[:, None] * multiples, barred).argmax()]
    return np.asarray(np.arange(count) * gap)
