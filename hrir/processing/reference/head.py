"""Making a head's responses relative to the free field at its centre."""

from functools import lru_cache
from typing import Any

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.delay import delayed
from hrir.dsp.equalisation import reference_inverse
from hrir.dsp.equalisation.gating import Gate
from hrir.dsp.equalisation.reflections import Cells, echo_power, first_echo_s, with_repeats
from hrir.dsp.onsets import onsets
from hrir.dsp.samples import cut
from hrir.processing.reference import gate_record
from hrir.processing.reference.free_field import FreeField, require_fit
from hrir.processing.steps import BEFORE_ONSET_S, Done
from hrir.sets.response_set import ResponseSet

PUBLISHED_S = 0.012
FOLLOWING_S = 0.016
"""The length that is divided. What exceeds `PUBLISHED_S` shows how much echo remains."""
LEAD_S = (0.001, 0.005)
"""The least and the most by which the result starts before sound passes the centre."""
ECHO = 1e-4
"""The weakest echo that is reported, as a share of the direct sound's power."""
EXAMPLES = 128
"""How many positions, spread over the set, its noise and echoes are estimated from."""


def compensate(
    data: ResponseSet, free: FreeField, most_boost_db: float, length_s: float | None
) -> Done:
    """Divide a head by its reference, which removes the flight time and the spherical spreading.

    All results start about a millisecond before sound passes the head's centre. Echoes are gated
    unless `length_s` says how much to keep.
    """
    rate = data.sample_rate_hz
    divider = _Divider(data, free, most_boost_db, length_s)
    divided = data.mapped(divider.divide, divider.count)
    cells = Cells(divider.count, divider.centre, rate)
    echoes = np.zeros((*free.arrivals.shape, len(cells.frequency_hz), len(cells.time_s)))
    for index in np.ndindex(free.arrivals.shape):
        if index[0] in free.partners:
            power = echo_power(free.responses[index], int(free.arrivals[index]), cells)
            echoes[index] = with_repeats(power, cells)
    known_s = float(divider.counts.min() - divider.centre) / rate
    kept_s = min((length_s or PUBLISHED_S) - divider.centre / rate, known_s)
    echo_s = first_echo_s(echoes, cells, ECHO)

    def flat(rows: Ints, block: Floats) -> tuple[Floats, Floats]:
        heard = echoes[free.partners[rows]]
        return block.reshape(-1, cells.samples), heard.reshape(-1, *heard.shape[2:])

    rows = _spread(np.arange(len(data)))
    examples = flat(rows, divided.responses[rows])
    facts: dict[str, Any] = {"echo_free_s": echo_s or known_s, "lead_s": divider.lead / rate}
    lowest_hz = max(divider.lowest_hz, 1 / max(kept_s, 0.001))
    if echo_s is None:
        return divided, facts | gate_record.untouched(lowest_hz)
    gate = Gate.learn(*examples, cells, known_s)
    gated = gate.apply(*examples)
    if length_s:
        facts |= gate_record.overridden(examples[0], gated, cells, kept_s, lowest_hz)
    else:
        facts |= gate_record.cut(gated, cells, kept_s, lowest_hz)
    # Echoes after the window are cut here, or the window would report them as lost energy.
    count = min(divider.count, divider.centre + round(max(kept_s, echo_s) * rate))

    def without_echoes(rows: Ints, block: Floats) -> Floats:
        if facts["gate"] == "cut":
            block = gate.apply(*flat(rows, block)).responses.reshape(block.shape)
        return block[..., :count].astype(np.float32)

    return divided.mapped(without_echoes, count), facts


class _Divider:
    """Divides each position by its own speaker's reference, moved to its distance."""

    def __init__(
        self, data: ResponseSet, free: FreeField, most_boost_db: float, length_s: float | None
    ) -> None:
        self._data, self._free, self._most_boost_db = data, free, most_boost_db
        rate, self._distances_m = data.sample_rate_hz, data.points["distance_m"]
        self._passing = free.passing(self._distances_m).astype(int)
        early = self._passing - data.collect(lambda block: onsets(block, rate).min(axis=-1))
        self.lead = max(round(LEAD_S[0] * rate), int(early.max() + BEFORE_ONSET_S * rate))
        """The result's sample for the instant at which the reference's sound passes the centre."""
        # With no loopback, the two campaigns need not have found the same time zero.
        late = -float(np.median(early))
        self.centre = self.lead + round(late) * (abs(late) > 0.0005 * rate)
        """The same instant for the set's own sound."""

        wanted = round((length_s or 0) * rate) + self.lead
        in_reference = free.responses.shape[-1] - free.arrivals.max(axis=-1).astype(int)
        usual = np.minimum(in_reference[free.partners] + self.lead, round(FOLLOWING_S * rate))
        recorded = data.samples - self._passing + self.lead
        self.counts = np.minimum(np.maximum(usual, wanted), recorded)
        """(M,) how many of the result's samples each position's measurement determines."""
        self.count = int(self.counts.max())
        following = self.counts.min() - self.centre
        require_fit(following >= 0.001 * rate and self.lead <= LEAD_S[1] * rate)
        self.lowest_hz = 0.0
        """The lowest frequency at which every division so far is above the noise."""
        places = np.column_stack([free.partners, self._distances_m])
        self._groups = np.unique(places, axis=0, return_inverse=True)[1].ravel()
        self._division = lru_cache(maxsize=64)(self._fit)

    def divide(self, rows: Ints, block: Floats) -> Floats:
        out = np.empty((*block.shape[:2], self.count), np.float32)
        for group in np.unique(self._groups[rows]).tolist():
            own = self._groups[rows] == group
            responses = cut(block[own], *self._span(int(rows[own][0])))
            for microphone in range(block.shape[1]):
                quotient = self._division(group, microphone).divide(responses[:, microphone])
                out[own, microphone] = cut(quotient, 0, self.count)
        return out

    def _span(self, row: int) -> tuple[int, int]:
        """The first sample that is used of a position, and how many."""
        before = round(reference_inverse.QUIET_S[1] * self._data.sample_rate_hz) + self.lead
        first = max(int(self._passing[row]) - before, 0)
        return first, int(self._passing[row] + self.counts[row]) - first

    def _fit(self, group: int, microphone: int) -> reference_inverse.Division:
        free, rows = self._free, np.flatnonzero(self._groups == group)
        index, distance_m = (free.partners[rows[0]], microphone), self._distances_m[rows[0]]
        (first, span), path_m = self._span(int(rows[0])), free.paths_m[index]
        # The lead needs samples past the reference's end, where only the woofer still rings.
        last = round(0.0005 * self._data.sample_rate_hz)
        held = np.pad(free.responses[index], (0, self.lead), "mean", stat_length=last)
        farther = (distance_m - path_m) * free.samples_per_m
        moved = delayed(cut(held, 0, max(first + span, len(held))), farther)
        fit = reference_inverse.fitted(
            cut(self._data.responses[_spread(rows)][:, microphone], first, span),
            cut(moved, first, span) * (path_m / distance_m),
            int(self._passing[rows[0]]) - first,
            self.lead,
            self._most_boost_db,
            self._data.sample_rate_hz,
        )
        self.lowest_hz = max(self.lowest_hz, fit.lowest_hz)
        return fit


def _spread(rows: Ints) -> Ints:
    """Up to `EXAMPLES` rows, picked at random so as not to fall in step with a grid."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:EXAMPLES])
