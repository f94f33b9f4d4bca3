"""Measuring how long the room rings, and fitting a campaign's waits to it."""

import math

from hrir.campaign.plan import LISTEN_S, Plan
from hrir.capture.preflight.probe import Probe, probe
from hrir.capture.recorder import Recorder
from hrir.dsp.quality.decay_length import ring_time_s

LONGER = 2.5
"""The factor by which the silence grows while the room outlasts it."""
LONGEST_S = 20.0
"""The longest silence that is recorded, which is more than a cathedral needs."""
SLACK = 1.2
"""The measured decay may exceed the planned wait by this factor: the tail still falls by over 40
dB."""


def measure_decay(plan: Plan, recorder: Recorder, speaker: int) -> tuple[float, Probe]:
    """The seconds until the room is quiet after a speaker (from 1), and the last probe of it.

    Two sweeps are played at the campaign's level, and again with a longer silence for as long as
    the room outlasts that. The time is 0 if nothing is heard.
    """
    level_dbfs = plan.campaign.sweep.level_dbfs
    listen_s = max(LISTEN_S, 3 * float(plan.flights_s(plan.points).max()))
    while True:
        first, second = (probe(plan, recorder, speaker, level_dbfs, listen_s) for _ in range(2))
        if first.done is None or second.done is None:
            return 0.0, second
        decay_s = ring_time_s(first.done, second.done)
        if decay_s is not None or listen_s * LONGER > LONGEST_S:
            return listen_s if decay_s is None else decay_s, second
        listen_s *= LONGER


def fitted(plan: Plan, decay_s: float) -> tuple[Plan, str | None]:
    """The plan for a room that rings for `decay_s`, and a message if its file asks for less."""
    if decay_s <= SLACK * plan.campaign.decay_s:
        return plan, None
    step = 10 ** (math.floor(math.log10(decay_s)) - 1)
    decay_s = round(math.ceil(decay_s / step) * step, 6)
    asked = plan.campaign.response.decay_s
    if asked is None or asked == "auto":
        return plan.for_decay(decay_s), None
    return plan.for_decay(decay_s), (
        f"The room rings for longer than response.decay_s = {asked:g} allows, so its measured "
        f'decay is used. Set the key to "auto", or to at least {decay_s:g}.'
    )
