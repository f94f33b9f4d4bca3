"""Each live take's clock and time zero, from the loopback or else from the geometry."""

from dataclasses import replace

from hrir.arrays import Floats, Table
from hrir.campaign.plan import Plan
from hrir.dsp.chain import Chain
from hrir.dsp.clock import Clock

LOOPBACK, PER_RUN, PER_TAKE = "loopback", "geometry per run", "geometry per take"


class Timekeeper:
    """Finds the clocks of one run's takes, in order."""

    def __init__(self, plan: Plan, chain: Chain, shared_clock: bool) -> None:
        self._plan, self._chain = plan, chain
        self._run_offset: float | None = None
        self.time_zero = (
            LOOPBACK if plan.campaign.audio.loopback else PER_RUN if shared_clock else PER_TAKE
        )
        """What the last take's time zero rests on."""

    def find(self, rows: Table, samples: Floats) -> Clock:
        """The clock of (inputs, frames) that hold the (slots,) rows. Raises `TimingError`."""
        if self.time_zero == LOOPBACK:
            return self._chain.loopback_clock(samples[-1], len(rows))
        clock = self._chain.rough_clock(samples, len(rows))
        if self._run_offset is not None:
            return replace(clock, offset=self._run_offset)
        flight = float(self._plan.flights_s(rows[:1]).min()) * self._chain.stimulus.sample_rate_hz
        return self._chain.on_arrival(samples, clock, flight, len(rows))

    def accept(self, clock: Clock) -> None:
        """Take note that the take with this clock was good."""
        if self.time_zero == PER_RUN and self._run_offset is None:
            self._run_offset = clock.offset
