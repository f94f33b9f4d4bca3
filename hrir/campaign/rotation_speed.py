"""How fast a continuous campaign turns, and how its sweeps repeat meanwhile."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from hrir.campaign.model import Campaign
from hrir.dsp.sweeps.excitation import GUARD
from hrir.dsp.sweeps.mesm_schedule import Overlap, cyclic_gap_s
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.errors import InputError
from hrir.geometry.sphere import EAR_OFFSET_M
from rigs.registry import find_driver

TOP_HZ = 16_000
"""The default speed avoids spatial aliasing up to this frequency."""
PER_ORDER, SPARE = 3.25, 6
"""A revolution needs 3.25 k a + 6 sweeps, for wave number k and ear radius a. With a factor of 2.6,
KEMAR's far ear is 2 dB off at 16 kHz."""
FASTEST_DEG_PER_S = 15.0
"""The highest default speed. A home-made table is loud above it, and the still takes dominate the
time anyway."""
REPETITIONS = 12, 1500
LONGEST_TURN_S = 600
"""The longest turn at the default speed. A room that needs more is measured as quickly, and better,
in steps."""
HEAD_DIRECT_SOUND_S, HARMONIC_S = 0.008, 0.003
"""How long a head's direct sound lasts, and the strong part of a harmonic's."""
QUIET_ENOUGH = 0.8
"""The share of the measured decay to wait, so that a speaker is 40 dB down when the next
arrives."""
STEPPING = "Or remove rotation.continuous, and measure in steps."


@dataclass(frozen=True)
class Pace:
    """The speed of a continuous turn, and the timing of its sweeps."""

    axis: int
    """Which of the campaign's axes turns."""
    period: int
    """Samples from one sweep of a speaker to its next."""
    gap: int
    """Samples from one speaker to the next."""
    speed_deg_per_s: float
    period_s: float
    order_per_hz: float
    """k a at 1 Hz, for the microphone that is furthest from the axis."""
    longest_deg: float
    """The most that the controller can turn in one move."""

    @property
    def step_deg(self) -> float:
        return self.speed_deg_per_s * self.period_s

    @property
    def holds_hz(self) -> float:
        """The frequency up to which the sweeps are dense enough to avoid spatial aliasing."""
        return (360 / self.step_deg - SPARE) / PER_ORDER / self.order_per_hz

    @property
    def order(self) -> float:
        """The order of circular harmonics with which the responses are interpolated."""
        return max(self.order_per_hz * min(1.2 * self.holds_hz, 1.06 * TOP_HZ), 2)


def pace_of(campaign: Campaign, stimulus: Stimulus, flight_s: float) -> Pace:
    """Choose the speed and the sweep period. Raises `InputError` if no turn is possible.

    `flight_s` is the shortest flight time from a speaker to a microphone.
    """
    number, rate = _turning_axis(campaign), stimulus.sample_rate_hz
    axis, slots = campaign.axis[number], len(stimulus.schedule)
    sweep = len(stimulus.excitation.signal) + GUARD
    # With a period that is a multiple of the gap, the harmonics of the next repetition also miss
    # the responses.
    if slots > 1:
        gap = math.ceil(_gap_s(campaign, stimulus, flight_s) * rate)
        period = max(slots, math.ceil(sweep / gap)) * gap
    else:
        harmonics = stimulus.excitation.kind == "exponential"
        ahead = harmonics * stimulus.excitation.e_fold_s * rate * math.log(campaign.sweep.harmonics)
        gap = period = max(sweep, max(stimulus.decay, stimulus.ring) + round(ahead) + GUARD)
    radius_m = max(math.hypot(*(m.position_m or (0, 0))[:2]) for m in campaign.microphone)
    order_per_hz = 2 * np.pi * max(radius_m, EAR_OFFSET_M) / campaign.speed_of_sound_m_s
    needed = PER_ORDER * order_per_hz * min(stimulus.excitation.stop_hz, TOP_HZ) + SPARE
    dense = 360 * rate / period / math.ceil(needed)
    asked = campaign.rotation.speed_deg_per_s
    speed = asked or min(dense, FASTEST_DEG_PER_S, axis.speed_per_s or math.inf)
    why = f"The sweeps and the room's decay need {period / rate:.3g} s for each repetition"
    if not asked and 360 / dense > LONGEST_TURN_S:
        raise InputError(
            f"{why}, so a turn would take {6 / dense:.0f} minutes; the limit is "
            f"{LONGEST_TURN_S // 60}. Shorten them, or use fewer speakers at a time. {STEPPING}"
        )
    fastest, slowest = (360 * rate / period / count for count in REPETITIONS)
    if not slowest <= speed <= fastest:
        raise InputError(
            f"{why}, so {speed:g} deg/s gives {360 * rate / period / speed:.0f} repetitions in a "
            f"turn. Give rotation.speed_deg_per_s from {slowest:.2g} to {fastest:.3g}. {STEPPING}"
        )
    driver = find_driver(campaign.controller[axis.controller].driver)
    longest = driver.longest_turn / abs(axis.scale)
    return Pace(number, period, gap, float(speed), period / rate, float(order_per_hz), longest)


def _gap_s(campaign: Campaign, stimulus: Stimulus, flight_s: float) -> float:
    """The time between the sweeps of two speakers.

    For a free-field head, only the direct sound is kept clear of harmonics. Protecting the whole
    response would make the turn several times as long.
    """
    ring_s, harmonic_s = stimulus.ring / stimulus.sample_rate_hz, campaign.response.harmonic_decay_s
    need = partial(Overlap, len(stimulus.schedule), harmonics=campaign.sweep.harmonics)
    if campaign.in_room or harmonic_s:
        decay_s = max(campaign.decay_s, ring_s)
        return cyclic_gap_s(
            need(decay_s, harmonic_s or decay_s), stimulus.excitation.e_fold_s, decay_s
        )
    decay_s = max(campaign.decay_s, QUIET_ENOUGH * (ring_s - flight_s))
    return cyclic_gap_s(
        need(decay_s, HARMONIC_S), stimulus.excitation.e_fold_s, min(HEAD_DIRECT_SOUND_S, decay_s)
    )


def _turning_axis(campaign: Campaign) -> int:
    motions = [axis.moves for axis in campaign.axis]
    turning = [motions.index(m) for m in ("listener_yaw", "speaker_azimuth") if m in motions]
    drivers = [campaign.controller[campaign.axis[each].controller].driver for each in turning]
    needs = {
        'kind = "hrir" or "brir", since only a head can be interpolated round a ring': (
            campaign.traits.has_head
        ),
        "an axis that moves listener_yaw or speaker_azimuth": bool(turning),
        "a listener who turns, since a room sounds different from each place of a speaker": (
            "listener_yaw" in motions or not campaign.in_room
        ),
        "a motor on that axis": not any(find_driver(name).attended for name in drivers[:1]),
        "a loopback, to follow the clock while the head turns": (
            campaign.audio.loopback is not None
        ),
        "an exponential or linear sweep": campaign.sweep.type in ("exponential", "linear"),
        "sweep.repeats = 1; a slower turn averages instead": campaign.sweep.repeats == 1,
        "no sweep.group_size, as the speakers follow each other evenly": (
            not campaign.sweep.group_size
        ),
    }
    for need, met in needs.items():
        if not met:
            raise InputError(f"Continuous rotation needs {need}. Change that. {STEPPING}")
    return turning[0]
