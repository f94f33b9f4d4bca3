"""Designing an equaliser from measured headphones, and applying it to a set."""

import hashlib
from dataclasses import replace

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Ints, Mask
from hrir.diagnosis.seatings import leaky
from hrir.dsp.equalisation import headphones
from hrir.dsp.samples import audible
from hrir.errors import InputError, warn
from hrir.sets.findings import naming_file
from hrir.sets.history import divisor_facts
from hrir.sets.response_set import ResponseSet
from hrir.system import quoted
from hrir.version import __version__

STEP = "headphones"
"""The step's name in a set's recipe, and so in an export's History."""
FEWEST_SEATINGS = 3
UNBALANCED_DB = 4.0
"""Published headphones differ by up to 2 dB between the ears, microphones included."""


def equaliser_for(phones: ResponseSet, name: str, rate_hz: float) -> Floats:
    """(2, taps) minimum-phase filters at `rate_hz` for `phones`, which messages call `name`."""
    _require_headphones(phones, name)
    if _is_right_first(phones):
        phones = phones.with_receivers([1, 0])
    responses = np.asarray(phones.responses[:], float)
    usable = np.asarray(audible(responses).all(axis=1))
    if not usable.any():
        raise InputError(f"{name} has no seating with sound on both sides. Measure it again.")
    if not usable.all():
        warn(f"Left out of the equaliser, as silent or not a number: {_listed(phones, ~usable)}.")
    if (leaks := leaky(phones)).any() and (usable & ~leaks).any():
        warn(f"Left out of the equaliser, as leaky: {_listed(phones, leaks)}.")
        usable &= ~leaks
    elif leaks.any():
        warn(f"Every seating of {name} leaks, so the equaliser lifts the bass too much.")
    if usable.sum() < FEWEST_SEATINGS:
        warn(
            f"The equaliser rests on only {usable.sum()} of the {FEWEST_SEATINGS} seatings that "
            "are needed to average out how the fit changes the treble. Measure more."
        )
    at_hz, gain_db = headphones.equaliser_db(
        responses[usable], phones.sample_rate_hz, band_hz(phones)
    )
    middle = (at_hz >= headphones.LEVEL_HZ[0]) & (at_hz <= headphones.LEVEL_HZ[1])
    if abs(apart_db := np.subtract(*gain_db[:, middle].mean(axis=1))) > UNBALANCED_DB:
        warn(
            f"In {name} the {'right' if apart_db > 0 else 'left'} side is {abs(apart_db):.0f} dB "
            "louder, which the equaliser undoes. If the microphones' gains are the cause, the "
            "sound will lean to one side: match them, and measure again."
        )
    return headphones.minimum_phase_filter(at_hz, gain_db, rate_hz)


def through_equaliser(data: ResponseSet, phones: ResponseSet, name: str) -> ResponseSet:
    """`data` convolved lazily with the equaliser of `phones`, with the step added to its recipe."""
    if len(data.receivers) != 2:
        raise InputError(
            f"Headphones have two sides, and this set has {len(data.receivers)} receivers. "
            "Choose two microphones, or leave out --headphones."
        )
    identity = hashlib.sha256(np.asarray(phones.responses[:], "<f4").tobytes()).hexdigest()[:16]
    if identity in (each.id for each in data.history.equalisers):
        warn(
            f"This set is equalised for {name} already. It is left as it is, and not equalised "
            "twice. Leave out --headphones."
        )
        return data
    taps = equaliser_for(phones, name, data.sample_rate_hz)
    if _is_right_first(data):
        warn(
            f"The first receiver, {data.receivers[0].name!r}, is on the right, but is played to "
            "the left ear and gets its equaliser. List the left microphone first."
        )
    if earlier := data.history.equalisers:
        warn(
            f"This set is equalised for {earlier[-1].name} already, and is now equalised twice. "
            "Start from the set as it was, or leave out --headphones."
        )
    else:
        _warn_of_microphones(data, phones, name)
    if phones.metadata.get("simulated") and not data.metadata.get("simulated"):
        warn(f"{name} is a rehearsal, so its equaliser fits no real headphones.")
    samples = data.samples + taps.shape[1] - 1
    size = fft.next_fast_len(samples, real=True)
    spectra = fft.rfft(taps, size).astype(np.complex64)

    def convolved(_: Ints, block: Floats) -> Floats:
        return np.asarray(fft.irfft(fft.rfft(block, size) * spectra, size)[..., :samples])

    facts = {"title": phones.title, "taps": taps.shape[1]} | divisor_facts(phones.history, identity)
    recipe = {
        "keys": {STEP: name},
        "steps": {STEP: facts},
        "software": f"hrir {__version__}",
    }
    source = {"source": dict(data.recipe)} if data.recipe else {}
    return replace(data.mapped(convolved, samples), recipe=recipe | source)


def _warn_of_microphones(data: ResponseSet, phones: ResponseSet, name: str) -> None:
    """The microphones cancel only if they are in both the set and the headphones, or in neither."""
    history, in_phones = data.history, phones.history.microphones
    if history.microphones == 1 and in_phones == 0:
        warn(
            f"The microphones have been removed from {name} but not from this set, so their "
            "response stays in the sound. Process the set with the same --reference or "
            "--calibration."
        )
    if history.microphones != 0 or in_phones == 0:
        return
    unless = ", unless its author took them out" * (in_phones is None)
    remedy = "Run `hrir process FILE --calibration MICROPHONE.txt` with their calibration files."
    if reference := history.last("reference"):
        beside = data.path and data.path.with_name(reference.name or "REFERENCE")
        file = quoted(beside if beside and beside.exists() else str(reference.name))
        remedy = (
            f"Run `hrir process FILE --reference {file}` first, which leaves the loudspeaker's "
            "response in the sound. With the microphones' --calibration files, nothing is left."
        )
    if "diffuse_field" in history.steps:
        remedy = "Use a set without --diffuse-field, which also removes the ears' own resonance."
    warn(
        f"The microphones are removed twice: from this set, and again by the equaliser of {name}"
        f"{unless}. A peak in their response becomes a dip. {naming_file(remedy, phones.path)}"
    )


def band_hz(phones: ResponseSet) -> tuple[float, float]:
    """The swept band if the metadata records a usable one, and otherwise the widest band."""
    band = phones.metadata.get("sweep_start_hz"), phones.metadata.get("sweep_stop_hz")
    try:
        low, high = (float(str(end)) for end in band)
    except ValueError:
        return headphones.WIDEST_HZ
    covers_middle = low < headphones.MIDDLE_HZ[0] and headphones.MIDDLE_HZ[1] < high
    return (low, high) if covers_middle else headphones.WIDEST_HZ


def _require_headphones(phones: ResponseSet, name: str) -> None:
    if not phones.traits.is_headphones or len(phones.receivers) != 2:
        raise InputError(
            f"{name} is a {phones.kind} set with {len(phones.receivers)} receivers, and not the "
            'two sides of headphones. Give a campaign of kind = "headphones" or a '
            "SimpleHeadphoneIR file; or import this one with --kind headphones, if it is one."
        )
    if phones.sample_rate_hz < 8000:
        raise InputError(
            f"{name} has the sample rate {phones.sample_rate_hz:g} Hz, and an equaliser needs "
            "8000 Hz or more. Measure the headphones again."
        )


def _is_right_first(data: ResponseSet) -> bool:
    first, second = data.receivers
    return first.position_m[1] < 0 < second.position_m[1]


def _listed(phones: ResponseSet, rows: Mask) -> str:
    return "seating " + ", ".join(map(str, phones.points["speaker"][rows].tolist()))
