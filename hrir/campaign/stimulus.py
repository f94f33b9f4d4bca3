"""What a campaign plays, and the receivers that record it."""

import math
from functools import partial

import numpy as np

from hrir import limits
from hrir.arrays import Floats
from hrir.campaign.model import Campaign, Microphone
from hrir.dsp.sweeps.excitation import GUARD, default_stop_hz, make_excitation
from hrir.dsp.sweeps.mesm_schedule import Overlap, grouped, quickest
from hrir.dsp.sweeps.stimulus import Stimulus, Timing
from hrir.errors import InputError, require_within
from hrir.geometry.sphere import EAR_OFFSET_M


def make_stimulus(campaign: Campaign, ring_s: float = 0.0) -> Stimulus:
    """What one take plays, in a room that was measured to ring for `ring_s`, if that is known."""
    sweep, rate, timing = campaign.sweep, campaign.audio.sample_rate, _timing(campaign)
    decay_s, duration_s = max(campaign.decay_s, ring_s), sweep.duration_s
    _check_size((duration_s + decay_s) * sweep.repeats * rate * (len(campaign.microphone) + 1))
    stop_hz = sweep.stop_hz or default_stop_hz(rate)
    if sweep.type in ("mls", "white", "pink") and ring_s:
        # One period must be longer than the room's decay, even after an MLS rounds it down to a
        # power of two.
        duration_s = max(duration_s, 1.5 * ring_s + 2 * GUARD / rate)
    lasting = partial(make_excitation, sweep.type, rate, sweep.start_hz, stop_hz)
    excitation = lasting(duration_s, sweep.level_dbfs, decay_s)
    starts_s: Floats = np.zeros(1)
    if sweep.overlap and len(campaign.speaker) > 1:
        _check_overlap(campaign)
        harmonic_s = campaign.response.harmonic_decay_s or decay_s
        need = Overlap(len(campaign.speaker), decay_s, harmonic_s, sweep.harmonics)
        if sweep.group_size:
            log_range = math.log(stop_hz / sweep.start_hz)
            duration_s, starts_s = grouped(need, sweep.group_size, log_range, duration_s)
            require_within("The sweep that group_size needs", duration_s, 0, limits.SWEEP_S, "s")
            excitation = lasting(duration_s, sweep.level_dbfs, decay_s)
        else:
            starts_s = quickest(need, excitation.e_fold_s)
    schedule = tuple(round(start * rate) for start in starts_s)
    # The next sweep reaches each frequency a whole sweep later, so that time counts as waiting.
    # A marker holds all its frequencies at once, and has to wait in full.
    waited_s = duration_s if excitation.is_sweep and timing != "acoustic" else 0
    silence = round(max(campaign.decay_s, decay_s - waited_s) * rate)
    stimulus = Stimulus(
        excitation, silence, timing, sweep.repeats, schedule, ring=round(ring_s * rate)
    )
    _check_size(stimulus.frames(len(schedule)) * max(len(campaign.microphone) + 1, len(schedule)))
    return stimulus


def _check_size(values: float) -> None:
    if values > limits.TAKE_VALUES:
        raise InputError(
            f"One take would hold {values:,.0f} samples; the limit is {limits.TAKE_VALUES:,}. "
            "Use a shorter sweep, fewer repeats or fewer channels."
        )


def _check_overlap(campaign: Campaign) -> None:
    relayed = any(speaker.relay for speaker in campaign.speaker)
    needs = {
        "an exponential sweep": campaign.sweep.type == "exponential",
        "speakers on outputs of their own, not on relays": not relayed,
        "a loopback or markers": bool(campaign.audio.loopback) or campaign.audio.drift != "none",
    }
    for need, met in needs.items():
        if not met:
            raise InputError(f"sweep.overlap needs {need}. Change that, or set overlap = false.")


def ordered_microphones(campaign: Campaign) -> tuple[Microphone, ...]:
    """The microphones with names and positions filled in; of two ears, the left first."""
    microphones = list(campaign.microphone)
    if not campaign.traits.is_array and len(microphones) == 2:
        sides = [_side(microphone) for microphone in microphones]
        if sides[0] == sides[1] != 0 and not campaign.traits.is_reference:
            raise InputError(
                f"Both microphones are on the {'left' if sides[0] > 0 else 'right'}. Give the "
                "left ear a positive y in position_m, and the right ear a negative one."
            )
        first, second = (microphone.position_m for microphone in microphones)
        if first and second and not campaign.traits.is_reference:
            apart_m = [abs(a - b) for a, b in zip(first, second, strict=True)]
            if apart_m[1] < max(apart_m):
                raise InputError(
                    f"The ears at {list(first)} and {list(second)} are not side by side. x is "
                    "ahead and y is left, so give them as [0, 0.09, 0] and [0, -0.09, 0]."
                )
        if sides[0] < sides[1]:
            microphones.reverse()
        ear_m = 0.0 if campaign.traits.is_reference else EAR_OFFSET_M
        defaults = [("left", (0.0, ear_m, 0.0)), ("right", (0.0, -ear_m, 0.0))]
    else:
        defaults = [(f"input {m.input}", (0.0, 0.0, 0.0)) for m in microphones]
    return tuple(
        m.model_copy(update={"name": m.name or name, "position_m": m.position_m or position})
        for m, (name, position) in zip(microphones, defaults, strict=True)
    )


def _side(microphone: Microphone) -> int:
    """1 for left, -1 for right, 0 where neither name nor position says."""
    name = (microphone.name or "").lower()
    named = (name == "l" or "left" in name) - (name == "r" or "right" in name)
    y = microphone.position_m[1] if microphone.position_m else 0
    if named * y < 0:
        raise InputError(
            f"The microphone {microphone.name!r} has y = {y:g} m, but positive y is to the left. "
            "Correct its name or its position_m."
        )
    return named or (y > 0) - (y < 0)


def _timing(campaign: Campaign) -> Timing:
    loopback, asked = campaign.audio.loopback, campaign.audio.drift
    outputs = {speaker.output for speaker in campaign.speaker}
    split = loopback is not None and loopback.output in outputs
    if loopback and split and len(outputs) > 1:
        raise InputError(
            f"The loopback shares output {loopback.output} with one of several speakers, so it "
            "would be silent in the others' takes. Give it an output of its own."
        )
    possible: list[Timing] = ["acoustic"]
    if loopback and campaign.sweep.type in ("exponential", "linear"):
        possible.insert(0, "implicit")
    if loopback and not split:
        possible.insert(0, "explicit")
    if asked == "auto":
        return possible[0]
    if asked not in (*possible, "none"):
        raise InputError(
            f'audio.drift = "{asked}" does not fit this set-up: explicit needs a loopback on an '
            f"output of its own, implicit a loopback and a sweep. Use {' or '.join(possible)}."
        )
    return asked
