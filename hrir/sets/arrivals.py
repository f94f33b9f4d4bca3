"""When the direct sound reaches each receiver of a set, within what a head allows.

One response alone cannot tell its direct sound from a blip before it, or from a stronger echo after
it. A pair of ears can, because three things bound the lag between them:

- It is no more than a large sphere gives for that direction.
- An ear in the head's shadow does not lead.
- The lag changes only so fast with the direction, so the neighbouring directions bound it.

None of these assumes which ear is which, or a common time zero. The bounds only choose among the
sounds that are there, so a pair whose ears truly lie far apart keeps its own times.
"""

import math

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.onsets import RISE_LEVELS, RISE_REACH_S, SURE, onsets, rise_times, smoothed_sizes
from hrir.dsp.samples import audible
from hrir.geometry.frames import unit_vectors
from hrir.sets.response_set import ResponseSet

MOST_LAG_S = 0.0009
"""Woodworth's greatest ITD for a sphere of radius 12 cm, which is larger than any head."""
LAG_S_PER_RAD = 0.0007
"""The fastest change of that sphere's ITD with the direction: its diameter over sound's speed."""
SLACK_S = 0.00015
"""Added to each bound, because the shape of a response moves its arrival by about this much."""
SHADOW = 0.5
"""An ear whose peak is under this share of the other's is in the head's shadow."""
_ASKEW_RAD = np.radians(15)  # How far a head may be turned from where the set says it is.
_NEIGHBOURS = 6  # The ring around a direction in a triangular grid.
_LEAST_VOTES = 3  # Fewer neighbours cannot outvote a wrong one among them.
_TAIL_S = 0.002  # Enough after the peak for a rise to be timed, and its energy summed.
_BODY_S = 0.001  # Most of a direct sound's energy comes within this time.
_LEAST_BODY = 0.25  # What follows a blip has at least this share of the blip's energy.
_VALUES_AT_ONCE = 1 << 20


class Arrivals:
    """The arrivals of a set's direct sounds, timed by `rise_times` within the bounds above.

    Only the rows that are asked for and their neighbours are read. A set that is not a pair of ears
    has no bounds. The times count from the responses' first sample, without any `delays_s`.
    """

    def __init__(self, data: ResponseSet) -> None:
        self._data, self._directions = data, unit_vectors(data.points)
        self._is_head = data.is_binaural and data.traits.has_head
        self._found_s = np.full(data.responses.shape[:2], np.nan)
        self._alone_s = self._found_s.copy()
        """(M, R) each row's arrivals before its neighbours bound them. NaN until it is read."""
        self._lags_s = np.full(len(data), np.nan)
        """(M,) the second ear's arrival less the first's. NaN where that is no head's lag."""
        self._apart_s = np.zeros(len(data))
        """(M,) the part of each lag that the set holds in `delays_s`."""
        if self._is_head and data.delays_s is not None:
            self._apart_s = data.delays_s[:, 1] - data.delays_s[:, 0]

    def times_s(self, rows: Ints) -> Floats:
        """(K, R) seconds for (K,) rows. A response that is silent or not finite has no true one."""
        for part in self._missing(rows, self._found_s):
            self._found_s[part] = self._among_neighbours(part) if self._is_head else self._own(part)
        return self._found_s[rows]

    def _missing(self, rows: Ints, known_s: Floats) -> list[Ints]:
        """The `rows` that (M, R) `known_s` lacks, in parts that are small enough to read."""
        new = np.unique(rows[np.isnan(known_s[rows, 0])])
        step = max(_VALUES_AT_ONCE // max(known_s.shape[1] * self._data.samples, len(known_s)), 1)
        return [new[start : start + step] for start in range(0, len(new), step)]

    def _own(self, rows: Ints) -> Floats:
        """(K, R) seconds, bounded by the head's geometry alone."""
        for part in self._missing(rows, self._alone_s):
            block = np.asarray(self._data.responses[part])
            self._alone_s[part] = times_s = self._timed(block, part)
            lags_s = times_s[:, -1] - times_s[:, 0] + self._apart_s[part]
            usable = audible(block).all(axis=1) & (np.abs(lags_s) <= MOST_LAG_S + SLACK_S)
            self._lags_s[part] = np.where(usable, lags_s, np.nan)
        return self._alone_s[rows]

    def _among_neighbours(self, rows: Ints) -> Floats:
        """(K, 2) seconds. A pair is timed again if most of its neighbours rule out its lag."""
        if len(self._data) <= _LEAST_VOTES:
            return self._own(rows)
        cosines = self._directions[rows] @ self._directions.T
        cosines[np.arange(len(rows)), rows] = -2  # A row is not its own neighbour.
        count = min(_NEIGHBOURS, len(self._data) - 1)
        near = np.argpartition(-cosines, count - 1)[:, :count]
        times_s = self._own(np.append(rows, near))[: len(rows)]

        apart_rad = np.arccos(np.take_along_axis(cosines, near, 1).clip(-1, 1))
        reach_s, theirs_s = LAG_S_PER_RAD * apart_rad + SLACK_S, self._lags_s[near]
        votes = np.isfinite(theirs_s).sum(axis=1)
        each, middle = np.arange(len(rows)), (votes - 1) // 2
        least_s = np.sort(theirs_s - reach_s)[each, middle]  # NaN is sorted to the end.
        most_s = np.sort(theirs_s + reach_s)[each, votes - 1 - middle]
        lags_s = times_s[:, 1] - times_s[:, 0] + self._apart_s[rows]
        if (odd := ((lags_s < least_s) | (lags_s > most_s)) & (votes >= _LEAST_VOTES)).any():
            block = np.asarray(self._data.responses[rows[odd]])
            times_s[odd] = self._timed(block, rows[odd], np.column_stack([least_s, most_s])[odd])
        return times_s

    def _timed(self, block: Floats, rows: Ints, neighbours_s: Floats | None = None) -> Floats:
        """(K, R) seconds for the (K, R, samples) of `rows`, within any (K, 2) bounds on the lag."""
        rate_hz, apart_s = self._data.sample_rate_hz, self._apart_s[rows, None]
        block = np.where(audible(block)[..., None], block, 0)
        # No direct sound begins after the peak, so most of a long response can be left out.
        block = block[..., : np.abs(block).argmax(axis=-1).max() + math.ceil(_TAIL_S * rate_hz)]
        sizes = smoothed_sizes(block, rate_hz)
        if self._data.traits.in_room:  # A reflection may be far stronger than the direct sound.
            starts = onsets(block, rate_hz).astype(int).clip(0)
        else:
            starts = _first_strong(sizes)
        if self._is_head:
            bounds = (_heads_bounds_s(sizes, self._directions[rows]) - apart_s) * rate_hz
            for pair, start, size, lags in zip(block, starts, sizes, bounds, strict=True):
                _bound(pair, start, size, lags, rate_hz)
        if neighbours_s is not None:
            bounds = (neighbours_s - apart_s) * rate_hz
            for pair, start, size, lags in zip(block, starts, sizes, bounds, strict=True):
                if _bound(pair, start, size, lags, rate_hz):
                    # A blip just before the direct sound would still count as its rise.
                    pair[0, : max(int(start[1] - lags[1]), 0)] = 0
                    pair[1, : max(int(start[0] + lags[0]), 0)] = 0
        return rise_times(block, rate_hz, starts) / rate_hz


def from_arrival(responses: Floats, arrivals: Floats, sample_rate_hz: float) -> Floats:
    """(..., samples) with silence in place of what is too early to belong to (...,) `arrivals`.

    The arrivals are in samples. The estimators that see one response at a time are safe on this.
    """
    ahead = (arrivals[..., None] - np.arange(responses.shape[-1])) / (RISE_REACH_S * sample_rate_hz)
    return np.asarray(responses * np.clip(3 - 2 * ahead, 0, 1), responses.dtype)


def _first_strong(sizes: Floats) -> Ints:
    """(...,) the first sample at which (..., samples) reaches half of its peak."""
    return np.asarray((sizes >= SURE * sizes.max(axis=-1, keepdims=True)).argmax(axis=-1))


def _heads_bounds_s(sizes: Floats, directions: Floats) -> Floats:
    """(K, 2) the least and the most lag of any head, for (K, 2, samples) and (K, 3) directions."""
    lateral_rad = np.arcsin(np.minimum(np.abs(directions[:, 1:2]), 1))
    most_s = np.minimum(LAG_S_PER_RAD * (lateral_rad + _ASKEW_RAD), MOST_LAG_S)
    peaks = sizes.max(axis=-1)
    may_lead = peaks[:, ::-1] >= SHADOW * peaks  # The second ear, then the first.
    return np.asarray((most_s * may_lead + SLACK_S) * (-1, 1))


def _bound(pair: Floats, starts: Ints, sizes: Floats, lags: Floats, rate_hz: float) -> bool:
    """Move one of a pair's (2,) `starts`, in place, to a sound that puts their lag within `lags`.

    If the late ear has sound in time with the early one, it had been timed on an echo. Otherwise
    only one ear heard the early sound, which was therefore a blip, and is silenced in the
    (2, samples) `pair`. `sizes` are the pair's `smoothed_sizes`, and all times are in samples.
    Returns whether the lag is now within the bounds.
    """
    lag = starts[1] - starts[0]
    if lags[0] <= lag <= lags[1]:
        return True
    late, early = (1, 0) if lag > lags[1] else (0, 1)
    behind = np.round(lags if late else -lags[::-1]).astype(int)

    first, last = np.maximum(starts[early] + behind, 0)
    if (allowed := sizes[late, first:last]).max(initial=0) > RISE_LEVELS[0] * sizes[late].max():
        starts[late] = first + _first_strong(allowed)
        return True
    first, last = np.maximum(starts[late] - behind[::-1], 0)
    if (allowed := sizes[early, first:last]).any():
        start, body = first + _first_strong(allowed), round(_BODY_S * rate_hz)
        blip, sound = (np.square(sizes[early, at:][:body]).sum() for at in (starts[early], start))
        edge = round(SLACK_S * rate_hz)
        pause = sizes[early, max(starts[early] + edge, start - 3 * edge) : max(start - edge, 0)]
        # The tail of a true arrival is faint, or follows it with no pause.
        if sound > _LEAST_BODY * blip and (pause < SURE * allowed.max()).all():
            if pause.size:
                pair[early, : min(first, start - edge)] = 0
            starts[early] = start
            return True
    return False
