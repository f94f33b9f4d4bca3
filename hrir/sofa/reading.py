"""Reading a SOFA file of impulse responses or transfer functions as a set."""

from dataclasses import replace
from typing import Any

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.samples import cut
from hrir.dsp.timing import rough_onsets
from hrir.errors import warn
from hrir.files import PathLike
from hrir.geometry.frames import unit_vectors
from hrir.kinds import KINDS
from hrir.sets.delays import with_delays_applied
from hrir.sets.response_set import Receiver, ResponseSet
from hrir.sofa.metadata import ZERO_CELSIUS_K, from_attributes, receiver_names, whole_text
from hrir.sofa.positions import read_points, read_receivers_m
from hrir.sofa.variables import MOST_VALUES, Variables, open_variables

_LONGEST_DELAY_S = 10
_LONGEST_HRIR_S = 0.2  # anything longer holds a room, whatever the file calls itself
_WRAPPED_SHARE = 0.01  # a decayed response has less of its energy than this in its last quarter
_LATERAL = 0.5  # sin 30°: from there on, a source's side is plain from the ears' levels
_MAJORITY = 0.5  # of votes from -1 to 1, so three directions in four must agree


def read_sofa(path: PathLike) -> ResponseSet:
    """The file's responses in memory, with Data.Delay inside them and one row per emitter.

    Gain and channel order are kept; what looks wrong gives a warning.
    """
    with open_variables(path) as file:
        data = _read(file)
    if not np.isfinite(data.responses[:]).all():
        warn(f"{path} holds NaN or infinite samples. Leave those positions out before using it.")
    if data.points["distance_m"].min() <= 0:
        warn(f"{path} has sources at no distance from the listener. Check its positions.")
    return _with_ears_checked(data, str(path)) if data.is_binaural else data


def _read(file: Variables) -> ResponseSet:
    convention = file.attributes.get("SOFAConventions", "")
    data_type = file.attributes.get("DataType", "")
    if data_type in ("FIR", "FIR-E", "FIRE"):
        samples, rate_hz = file.read("Data.IR", "MERN"), _sample_rate(file)
    elif data_type in ("TF", "TF-E", "TFE"):
        samples, rate_hz = _from_spectra(file)
    else:
        raise file.refusal(
            f"is {convention} with data of type {data_type!r}, which is not supported",
            "Convert it to impulse responses (FIR) or transfer functions (TF).",
        )
    count, emitters, receivers, length = samples.shape
    names = receiver_names(file.attributes, receivers)
    positions_m = read_receivers_m(file, count, receivers).tolist()
    data = ResponseSet(
        responses=np.ascontiguousarray(samples).reshape(-1, receivers, length),
        sample_rate_hz=rate_hz,
        points=read_points(file, count, emitters),
        receivers=tuple(map(Receiver, names, map(tuple, positions_m))),
        kind=_kind(file, receivers, length / rate_hz),
        title=whole_text(file.attributes, "Title"),
        metadata=_metadata(file),
        delays_s=_delays_s(file, samples.shape, rate_hz),
    )
    data = with_delays_applied(data)
    return replace(data, responses=data.responses[:])


def _kind(file: Variables, receivers: int, length_s: float) -> str:
    if (kind := file.attributes.get("MeasurementKind")) in KINDS:
        return str(kind)
    room_type = file.attributes.get("RoomType", "").strip().lower()
    if room_type in ("", "free field") and length_s <= _LONGEST_HRIR_S:
        return "hrir"
    return "brir" if receivers == 2 else "room"


def _sample_rate(file: Variables) -> float:
    rates_hz = np.unique(file.read("Data.SamplingRate", "M"))
    if len(rates_hz) > 1 or not 100 <= rates_hz[0] <= 1e7:
        listed = ", ".join(f"{rate:g}" for rate in rates_hz[:4])
        raise file.refusal(f"has the sample rate {listed} Hz, not one rate from 100 Hz to 10 MHz")
    return float(rates_hz[0])


def _delays_s(file: Variables, shape: tuple[int, ...], rate_hz: float) -> Floats:
    delays = np.broadcast_to(file.fitted("Data.Delay", "MER", shape[:3], (0,)), shape[:3])
    longest = np.abs(delays).max()
    limit = min(_LONGEST_DELAY_S * rate_hz, MOST_VALUES // delays.size - shape[3])
    if longest > limit:
        raise file.refusal(f"has a delay of {longest:g} samples, and the limit is {limit:g}")
    return delays.reshape(-1, shape[2]) / rate_hz


def _from_spectra(file: Variables) -> tuple[Floats, float]:
    """(M, E, R, N) impulse responses and their rate, with the last frequency as Nyquist."""
    real = file.read("Data.Real", "MERN")
    spectra = real + 1j * file.fitted("Data.Imag", "MERN", real.shape)
    frequencies_hz = file.fitted("N", "N", real.shape[3:])
    if frequencies_hz[0] != 0:
        frequencies_hz = np.append(0, frequencies_hz)
        spectra = np.concatenate([np.abs(spectra[..., :1]), spectra], axis=-1)
    steps_hz = np.diff(frequencies_hz)
    if not frequencies_hz[-1] > 0 or not np.allclose(steps_hz, steps_hz.mean(), rtol=1e-3):
        raise file.refusal(
            "has frequencies that do not rise evenly from 0 Hz, which is not supported",
            "Interpolate it onto an even grid.",
        )
    samples = np.fft.irfft(spectra)
    # Spectra that refer to the head's centre reach the near ear before time zero.
    lead = samples.shape[-1] // 4
    if lead and np.sum(samples[..., -lead:] ** 2) > _WRAPPED_SHARE * np.sum(samples**2):
        samples = np.roll(samples, lead, axis=-1)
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


def _direct_sound(data: ResponseSet) -> Floats:
    """(M, 2, n) the first 3 ms that reach either ear, without the diffuse reverberation."""
    count, pieces = round(0.003 * data.sample_rate_hz) + 1, []
    for pair in data.responses[:]:
        pieces.append(cut(pair, int(rough_onsets(np.abs(pair).max(axis=0))), count))
    return np.stack(pieces)


def _with_ears_checked(data: ResponseSet, name: str) -> ResponseSet:
    """Judge the ear order by the sound: many public files list their positions the wrong way."""
    side = unit_vectors(data.points)[:, 1]
    lateral = np.abs(side) > _LATERAL
    responses = data.responses[:] if data.traits.by_direction else _direct_sound(data)
    energy = np.einsum("mrn,mrn->mr", responses, responses)
    louder = np.sign(energy[lateral, 0] - energy[lateral, 1])
    peaks = np.abs(responses[lateral]).argmax(axis=-1)
    voters = max(1, len(louder))
    if np.sum(louder * np.sign(peaks[:, 0] - peaks[:, 1])) / voters > _MAJORITY:
        warn(
            f"In {name} the louder ear is the later one, as when transfer functions have the "
            "opposite sign of phase. Nothing was changed; ask its author before relying on it."
        )
    agreement = np.sum(louder * np.sign(side[lateral])) / voters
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
        return replace(data, receivers=ears)
    return data
