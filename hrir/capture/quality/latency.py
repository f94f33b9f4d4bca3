"""Each live take's clock and time zero, from the loopback or else from the geometry."""

from collections import defaultdict, deque
from dataclasses import dataclass, replace

import numpy as np

from hrir.arrays import Floats, Table
from hrir.campaign.model import Campaign
from hrir.campaign.plan import Plan
from hrir.dsp.clock.sample_clock import SampleClock
from hrir.dsp.sweeps.chain import Chain
from hrir.errors import warn
from hrir.geometry.frames import SOURCE, columns, to_cartesian

LOOPBACK, PER_RUN, PER_TAKE = "loopback", "geometry per run", "geometry per take"
AFTER_JUMP = "geometry after jump"

STRAY_S = (0.0002, 0.00015)
"""How much the arrival at a head may differ between two directions, beyond the flight times: a
constant, and a part per unit of chord between them. It allows for a head 3 cm off the axis."""
STRAY_IN_ROOM_S = 0.0025
"""The same limit for a listener who moves about a room, where positions are far less exact."""
BUFFER_STEP = 16
"""Audio buffers are multiples of this many samples, and so are most jumps of the latency."""
USUAL_STRAY_S = 0.00003
"""The 90th percentile of that difference for measured heads, both constant and per unit of
chord."""
STEPS_TO_TRUST = 3
"""After this many jumps by whole buffer steps, arrivals may be twice as far from a whole step and
still be rounded to it."""
KEPT_ARRIVALS = 400
"""How many arrivals are kept for each speaker: more than a full ring in steps of one degree."""


@dataclass(frozen=True, eq=False)
class _Arrival:
    """When one speaker was heard in one take."""

    speaker: int
    direction: Floats
    """(3,) a unit vector, as the listener sees it."""
    late: Floats
    """(R,) samples after the flight to each microphone; NaN where it was not heard."""
    first: float
    """The same for the first arrival on any of them."""

    def shifted(self, samples: float) -> "_Arrival":
        return replace(self, late=self.late + samples, first=self.first + samples)


@dataclass(frozen=True)
class _Change:
    """The change of latency since the last good take."""

    jump: int = 0
    """In samples; 0 where a head could explain the difference."""
    in_steps: bool = True
    """Whether the difference is a whole number of buffer steps, and so known to the sample."""


class Timekeeper:
    """Finds the clocks of one run's takes, in order.

    With no loopback, a take's arrivals are compared with those of the same speakers at the nearest
    direction so far. What a head and a speaker add to the flight time then cancels.
    """

    def __init__(self, plan: Plan, chain: Chain, shared_clock: bool) -> None:
        self._plan, self._chain, self._rate = plan, chain, chain.stimulus.sample_rate_hz
        self._method = (
            LOOPBACK if plan.campaign.audio.loopback else PER_RUN if shared_clock else PER_TAKE
        )
        self.time_zero = self._method
        """The method by which the last take's time zero was found."""
        self._offset: float | None = None
        self._known: dict[int, deque[_Arrival]] = defaultdict(lambda: deque(maxlen=KEPT_ARRIVALS))
        self._last: tuple[list[_Arrival], _Change] = [], _Change()
        self._jumps, self._jumps_in_steps, self._doubted = 0, 0, False
        self._in_steps: deque[bool] = deque(maxlen=8)

    def find(self, rows: Table, samples: Floats) -> SampleClock:
        """The clock of (inputs, frames) that hold the (slots,) rows. Raises `TimingError`."""
        if self._method == LOOPBACK:
            return self._chain.loopback_clock(samples[-1], len(rows))
        self.time_zero = self._method
        flights = self._plan.flights_s(rows) * self._rate
        rough = self._chain.rough_clock(samples, len(rows))
        # Where playback sample 0 would lie, by each microphone and by the first of them.
        heard = rough.offset + self._chain.arrivals(samples, rough, len(rows))
        firsts = np.nanmin(heard, axis=1) - flights.min(axis=1)
        directions = to_cartesian(columns(rows, SOURCE) * [1, 1, 0] + [0, 0, 1])
        speakers = rows["speaker"].tolist()
        arrivals = list(map(_Arrival, speakers, directions, heard - flights, firsts.tolist()))
        change = _Change()
        if self._method == PER_TAKE or self._offset is None:
            offset = self._estimate(arrivals)
        else:
            change = self._change(arrivals, self._offset)
            room = samples.shape[-1] - rough.ratio * self._chain.stimulus.frames(len(rows))
            if change.jump and not self._believes(change.jump, room - self._offset):
                change = _Change()
            offset = self._offset + change.jump
            self.time_zero = AFTER_JUMP if change.jump else self._method
        self._last = [arrival.shifted(-offset) for arrival in arrivals], change
        return replace(rough, offset=offset)

    def accept(self, clock: SampleClock) -> None:
        """Take note that the take with this clock, the last that was found, was good."""
        arrivals, change = self._last
        for arrival in arrivals:
            # Estimates must not build on estimates, or their errors would add up.
            if (self._method != PER_TAKE and change.in_steps) or not self._known[arrival.speaker]:
                self._known[arrival.speaker].append(arrival)
        self._offset, self._doubted = clock.offset, False
        self._jumps += bool(change.jump)
        self._jumps_in_steps += bool(change.jump) and change.in_steps
        self._in_steps.append(change.in_steps)
        if not change.jump:
            return
        # If the latency jumps by arbitrary amounts, it also makes jumps too small to detect, so
        # time zero is then estimated in every take.
        restless = self._jumps > 1 and self._in_steps.count(False) > 1
        self._method = PER_TAKE if restless else AFTER_JUMP
        if self._jumps == 1:
            apart = len(self._plan.campaign.speaker) > len(self._plan.stimulus.schedule)
            doubt = "Delays between speakers are in doubt, as they play in turn. " * apart
            warn(
                f"The latency jumped by {change.jump:+d} samples "
                f"({1000 * change.jump / self._rate:+.2f} ms) between takes, as after an "
                "underrun. From here on, time zero is found again from the sound whenever it "
                f"jumps, and each take's time_zero says so. {doubt}A loopback cable avoids this."
            )

    def _estimate(self, arrivals: list[_Arrival]) -> float:
        """Time zero from this take alone, less what each speaker is known to add."""
        offsets = [
            arrival.first - np.median([each.first for each in known])
            for arrival in arrivals
            if (known := self._known[arrival.speaker])
        ]
        return float(np.median(offsets)) if offsets else arrivals[0].first

    def _change(self, arrivals: list[_Arrival], offset: float) -> _Change:
        """How far the latency has moved from `offset`. A speaker's first take gives no evidence."""
        changes = []
        for arrival in arrivals:
            if known := self._known[arrival.speaker]:
                directions = np.array([each.direction for each in known])
                chords = np.linalg.norm(directions - arrival.direction, axis=1)
                nearest = known[int(chords.argmin())]
                change = arrival.first - offset - nearest.first
                # A latency moves every microphone; an onset that is misread moves one.
                least = (np.sign(change) * (arrival.late - offset - nearest.late)).tolist()
                changes.append((change, np.nanmin([*least, abs(change)]), chords.min()))
        if not changes:
            return _Change()
        change, least, chord = np.median(changes, axis=0).tolist()
        moves = {"listener_x", "listener_y", "listener_z"} & set(self._plan.geometry.limits)
        if moves or self._plan.campaign.traits.is_array:
            stray_s, usual = STRAY_IN_ROOM_S, 0.0
        else:
            stray_s = STRAY_S[0] + STRAY_S[1] * chord
            usual = USUAL_STRAY_S * (1 + chord) * self._rate
            usual *= 2 if self._jumps_in_steps >= STEPS_TO_TRUST else 1
        jumped = abs(change) > stray_s * self._rate and least > abs(change) / 3
        # Jumps by twice the step are more common, so they are accepted from twice as far.
        for step, reach in ((2 * BUFFER_STEP, 2 * usual), (BUFFER_STEP, usual)):
            if abs(change - (whole := step * round(change / step))) <= min(reach, step / 4):
                return _Change(whole * jumped, in_steps=jumped or not whole)
        return _Change(round(change) * jumped, in_steps=not (jumped or usual))

    def _believes(self, jump: int, room: float) -> bool:
        """Whether to accept a jump. A run's first large one must appear in two takes.

        An obstacle in the sound's path looks the same. A jump that is not accepted has the take
        repeated as an implausible arrival. One beyond `room`, the samples that the recording has to
        spare, is accepted, and the take is repeated because its recording ended too early.
        """
        campaign = self._plan.campaign
        if self._jumps or self._doubted or campaign.quality.attempts < 3:
            return True
        self._doubted = jump > 2 * arrival_tolerance_s(campaign) * self._rate
        return not self._doubted or jump > room + 1


def arrival_tolerance_s(campaign: Campaign) -> float:
    """How far from its usual time a sound may arrive in a good take."""
    return campaign.quality.arrival_tolerance_s or (0.005 if campaign.in_room else 0.001)
