"""Reading a SOFA file of impulse responses or transfer functions as a set."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.diagnosis.laterality import level_votes
from hrir.errors import warn
from hrir.files import PathLike
from hrir.kinds import KINDS
from hrir.sets.delays import with_delays_applied
from hrir.sets.head_or_room import judged_kind
from hrir.sets.response_set import BLOCK_VALUES, Derived, Receiver, ResponseSet, Rows, read_from
from hrir.sofa.extras import read_extras
from hrir.sofa.headphone_convention import HEADPHONES, as_seatings
from hrir.sofa.metadata import ZERO_CELSIUS_K, from_attributes, receiver_names, whole_text
from hrir.sofa.positions import read_points, read_receivers_m
from hrir.sofa.provenance import read_labels, read_provenance
from hrir.sofa.variables import MOST_VALUES, Variables, open_variables

_LONGEST_DELAY_S = 10
_ROOM_CONVENTIONS = ("SingleRoom", "MultiSpeaker")
_WRAPPED_SHARE = 0.01  # a decayed response has less of its energy than this in its last quarter
_MAJORITY = 0.5  # of votes from -1 to 1, so three directions in four must agree


Holder: TypeAlias = Callable[[tuple[int, ...], str], Any]
"""Allocates an array, in memory or on disk, given its shape and the least precise type allowed."""


def read_sofa(path: PathLike) -> ResponseSet:
    """The file's responses in memory, with Data.Delay inside them and one row per emitter.

    Gain and channel order are kept; what looks wrong gives a warning.
    """
    return copy_sofa(path)


def copy_sofa(path: PathLike, hold: Holder | None = None, kind: str | None = None) -> ResponseSet:
    """Read as `read_sofa` does, but into arrays that `hold` allocates, a few megabytes at a time.

    `kind` overrides the kind that the file and its responses suggest.
    """
    with open_variables(path) as file:
        data = _read(file, hold or (lambda shape, _: file.in_memory(shape)))
        if hold is None and not isinstance(data.responses, np.ndarray):
            responses = file.in_memory(data.responses.shape)
            for rows, block in data.blocks():
                responses[rows] = block
            data = replace(data, responses=responses)
    data = read_from(replace(data, kind=kind or _kind(data, file)), path)
    if not all(np.isfinite(block).all() for _, block in data.blocks()):
        warn(f"{path} holds NaN or infinite samples. Leave those positions out before using it.")
    if data.traits.is_headphones:
        return as_seatings(data, path)
    if data.points["distance_m"].min() <= 0:
        warn(f"{path} has sources at no distance from the listener. Check its positions.")
    return _with_ears_checked(data, str(path)) if data.is_binaural else data


def _read(file: Variables, hold: Holder) -> ResponseSet:
    convention = file.attributes.get("SOFAConventions", "")
    data_type = file.attributes.get("DataType", "")
    if data_type in ("FIR", "FIR-E", "FIRE"):
        shape, rate_hz = file.shape("Data.IR", "MERN"), _sample_rate(file)
        samples = _rows(file, "Data.IR", hold, "f4")
    elif data_type in ("TF", "TF-E", "TFE"):
        samples, rate_hz = _from_spectra(file, hold)
        shape = (*file.shape("Data.Real", "MERN")[:3], samples.shape[2])
    else:
        raise file.refusal(
            f"is {convention} with data of type {data_type!r}, which is not supported",
            "Convert it to impulse responses (FIR) or transfer functions (TF).",
        )
    count, emitters, receivers, _ = shape
    names = receiver_names(file.attributes, receivers)
    positions_m = read_receivers_m(file, count, receivers)
    data = ResponseSet(
        responses=samples,
        sample_rate_hz=rate_hz,
        points=read_points(file, count, emitters),
        receivers=tuple(map(Receiver, names, map(tuple, positions_m[0].tolist()))),
        title=whole_text(file.attributes, "Title"),
        metadata=_metadata(file),
        delays_s=_delays_s(file, shape, rate_hz),
        labels=read_labels(file, count * emitters),
        receivers_m=np.repeat(positions_m, emitters, axis=0) if len(positions_m) > 1 else None,
        **read_provenance(file, count, emitters, receivers),
    )
    data = replace(data, metadata={**data.metadata, **read_extras(file, data, emitters)})
    return with_delays_applied(data)


def _rows(file: Variables, name: str, hold: Holder, dtype: str) -> Rows:
    """A copy of a variable as (M x E, R, N), which outlives the file."""
    count, emitters, *rest = shape = file.shape(name, "MERN")
    held = hold(shape, dtype)
    file.copy(name, "MERN", held)
    rows: Rows = held.reshape(count * emitters, *rest)
    return rows


def _kind(data: ResponseSet, file: Variables) -> str:
    if (kind := file.attributes.get("MeasurementKind")) in KINDS:
        return str(kind)
    if file.attributes.get("SOFAConventions") == HEADPHONES and len(data.receivers) == 2:
        return "headphones"
    placed = file.attributes.get("SOFAConventions", "").startswith(_ROOM_CONVENTIONS)
    return judged_kind(data, str(file.path), file.attributes.get("RoomType", ""), placed)


def _sample_rate(file: Variables) -> float:
    rates_hz = np.unique(file.read("Data.SamplingRate", "M"))
    if len(rates_hz) > 1 or not 100 <= rates_hz[0] <= 1e7:
        listed = ", ".join(f"{rate:g}" for rate in rates_hz[:4])
        raise file.refusal(f"has the sample rate {listed} Hz, not one rate from 100 Hz to 10 MHz")
    return float(rates_hz[0])


def _delays_s(file: Variables, shape: tuple[int, ...], rate_hz: float) -> Floats:
    delays = np.broadcast_to(file.fitted("Data.Delay", "MER", shape[:3], (0,)), shape[:3])
    longest = np.abs(delays).max()
    limit = min(_LONGEST_DELAY_S * rate_hz, max(MOST_VALUES // delays.size - shape[3], shape[3]))
    if longest > limit:
        raise file.refusal(f"has a delay of {longest:g} samples, and the limit is {limit:g}")
    return delays.reshape(-1, shape[2]) / rate_hz


def _from_spectra(file: Variables, hold: Holder) -> tuple[Rows, float]:
    """(M x E, R, N) impulse responses and their rate, with the last frequency as Nyquist."""
    shape = file.shape("Data.Real", "MERN")
    if file.shape("Data.Imag", "MERN") != shape:
        raise file.refusal("has Data.Real and Data.Imag of different shapes")
    frequencies_hz = file.fitted("N", "N", shape[3:])
    if lacks_zero := frequencies_hz[0] != 0:
        frequencies_hz = np.append(0, frequencies_hz)
    steps_hz = np.diff(frequencies_hz)
    if not frequencies_hz[-1] > 0 or not np.allclose(steps_hz, steps_hz.mean(), rtol=1e-3):
        raise file.refusal(
            "has frequencies that do not rise evenly from 0 Hz, which is not supported",
            "Interpolate it onto an even grid.",
        )
    real, imaginary = (_rows(file, name, hold, "f8") for name in ("Data.Real", "Data.Imag"))
    length = 2 * (len(frequencies_hz) - 1)

    def transformed(rows: Ints) -> Floats:
        spectra = real[rows] + 1j * imaginary[rows]
        if lacks_zero:
            spectra = np.concatenate([np.abs(spectra[..., :1]), spectra], axis=-1)
        return np.fft.irfft(spectra)

    samples = Derived(transformed, (*real.shape[:2], length))
    step = max(1, BLOCK_VALUES // (shape[2] * length))
    power = np.zeros(length)
    for start in range(0, samples.shape[0], step):
        power += np.nansum(samples[start : start + step] ** 2, axis=(0, 1))
    # Spectra that refer to the head's centre reach the near ear before time zero.
    lead = length // 4
    if lead and power[-lead:].sum() > _WRAPPED_SHARE * power.sum():
        samples = Derived(lambda rows: np.roll(transformed(rows), lead, axis=-1), samples.shape)
        warn(
            f"{file.path} has sound before time zero, so all responses start {lead} samples later."
        )
    return samples, 2 * float(frequencies_hz[-1])


def _metadata(file: Variables) -> dict[str, Any]:
    metadata: dict[str, Any] = dict(from_attributes(file.attributes))
    if file.attributes.get("Simulated") == "true":
        metadata["simulated"] = True
    if file.attribute("RoomTemperature", "Units") == "kelvin":
        kelvin = float(file.read("RoomTemperature", "M").mean())
        if kelvin > 0:  # zero is the standard's default
            metadata["temperature_c"] = round(kelvin - ZERO_CELSIUS_K, 6)
    return metadata


def _with_ears_checked(data: ResponseSet, name: str) -> ResponseSet:
    """Judge the ear order by the sound: many public files list their positions the wrong way."""
    agreement, louder_is_later = level_votes(data)
    if louder_is_later > _MAJORITY:
        warn(
            f"In {name} the louder ear is the later one, as when transfer functions have the "
            "opposite sign of phase. Nothing was changed; ask its author before relying on it."
        )
    first, second = data.receivers
    if agreement < -_MAJORITY:
        warn(
            f"In {name} the first channel is louder for sources on the right: its ears may be "
            "swapped, or its azimuths clockwise. Nothing was changed; check it by listening."
        )
    elif data.traits.by_direction and first.position_m[1] < 0 < second.position_m[1]:
        sure = agreement > _MAJORITY
        ground = "as its levels show" if sure else "as is usual; check by listening"
        warn(
            f"{name} lists the right ear's position first. The first channel is taken as the left "
            f"ear, {ground}."
        )
        ears = (Receiver(first.name, second.position_m), Receiver(second.name, first.position_m))
        places_m = None if data.receivers_m is None else data.receivers_m[:, ::-1]
        return replace(data, receivers=ears, receivers_m=places_m)
    return data
