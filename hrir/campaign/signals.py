"""What a campaign plays, and the receivers that record it."""

from hrir import limits
from hrir.campaign.model import Campaign, Microphone
from hrir.dsp.excitation import default_stop_hz, make_excitation
from hrir.dsp.stimulus import Stimulus, Timing
from hrir.errors import InputError

EAR_M = 0.09


def make_stimulus(campaign: Campaign) -> Stimulus:
    sweep, rate = campaign.sweep, campaign.audio.sample_rate
    channels = len(campaign.microphone) + 1
    values = (sweep.duration_s + campaign.decay_s) * sweep.repeats * rate * channels
    if values > limits.TAKE_VALUES:
        raise InputError(
            f"One take would hold {values:,.0f} samples; the limit is {limits.TAKE_VALUES:,}. "
            "Use a shorter sweep or fewer repeats."
        )
    stop_hz = sweep.stop_hz or default_stop_hz(rate)
    excitation = make_excitation(
        sweep.type,
        rate,
        sweep.start_hz,
        stop_hz,
        sweep.duration_s,
        sweep.level_dbfs,
        campaign.decay_s,
    )
    return Stimulus(excitation, round(campaign.decay_s * rate), _timing(campaign), sweep.repeats)


def ordered_microphones(campaign: Campaign) -> tuple[Microphone, ...]:
    """The microphones with names and positions filled in; of two ears, the left first."""
    microphones = list(campaign.microphone)
    if campaign.kind != "room" and len(microphones) == 2:
        sides = [_side(microphone) for microphone in microphones]
        if sides[0] == sides[1] != 0 and campaign.kind != "reference":
            raise InputError(
                f"Both microphones are on the {'left' if sides[0] > 0 else 'right'}. Give the "
                "left ear a positive y in position_m, and the right ear a negative one."
            )
        if sides[0] < sides[1]:
            microphones.reverse()
        ear_m = 0.0 if campaign.kind == "reference" else EAR_M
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
