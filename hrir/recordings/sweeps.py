"""Writing sweep files that describe their own layout, and reading those of any program."""

import json
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from hrir import limits
from hrir.audio.files import open_sound, read_sound, write_wav
from hrir.dsp.sweeps.excitation import Kind, default_stop_hz, make_excitation, plain_sweep
from hrir.dsp.sweeps.inverse import Method, inverse_filter
from hrir.dsp.sweeps.stimulus import Stimulus, Timing
from hrir.dsp.third_party.classification import describe, sweep_of_inverse
from hrir.dsp.third_party.segmentation import recognise
from hrir.errors import InputError, require_within
from hrir.files import PathLike, check_export

LEAD_S = 0.5
"""Players often swallow their first moments."""
STEP = 2.0**-23
"""The least significant bit of a 24-bit file."""


def make_sweep(
    *,
    kind: Kind = "exponential",
    sample_rate_hz: int = 48_000,
    duration_s: float = 5.0,
    start_hz: float = 20.0,
    stop_hz: float | None = None,
    level_dbfs: float = -12.0,
    decay_s: float = 2.0,
    repeats: int = 1,
    timing: Timing = "acoustic",
) -> Stimulus:
    """Design a sweep, to be played and recorded with other equipment.

    Parameters
    ----------
    kind
        ``exponential``, ``linear``, ``mls``, ``white``, ``pink`` or ``impulse``.
    sample_rate_hz
        Of the sweep file.
    duration_s
        Of one sweep.
    start_hz, stop_hz
        The band. By default its top follows the sample rate.
    level_dbfs
        The peak level, from -80 to 0.
    decay_s
        The silence after each sound, in which the room becomes quiet.
    repeats
        How many sweeps are played, to be averaged.
    timing
        How clock drift is to be measured: ``acoustic`` adds markers for the speaker,
        ``explicit`` a second channel of pulses for a loopback cable, and ``implicit`` uses a
        loopback of the sweep itself. With ``none`` the file has nothing for it.

    Returns
    -------
    Stimulus
        For `write_sweep`, `write_inverse`, `deconvolve_file` and `ingest`.

    Raises
    ------
    InputError
        If a value is out of range.

    Examples
    --------
    >>> hrir.write_sweep(hrir.make_sweep(duration_s=1, decay_s=0.5), "sweep.wav")
    >>> hrir.read_sweep("sweep.wav").sample_rate_hz
    48000
    """
    require_within("The sample rate", sample_rate_hz, 8000, limits.SAMPLE_RATE_HZ, "Hz")
    require_within("The duration", duration_s, 0.05, limits.SWEEP_S, "s")
    require_within("The level", level_dbfs, -80, 0, "dBFS")
    require_within("The decay", decay_s, 0.01, limits.RESPONSE_S, "s")
    most = int(limits.TAKE_VALUES / 2 / sample_rate_hz / (duration_s + 2 * decay_s))
    require_within("The number of repeats", repeats, 1, min(most, 1000))
    stop_hz = default_stop_hz(sample_rate_hz) if stop_hz is None else stop_hz
    excitation = make_excitation(
        kind, sample_rate_hz, start_hz, stop_hz, duration_s, level_dbfs, decay_s
    )
    # What is inverted must be what the file holds.
    excitation = replace(excitation, signal=np.trunc(excitation.signal / STEP) * STEP)
    decay, lead = round(decay_s * sample_rate_hz), round(LEAD_S * sample_rate_hz)
    return Stimulus(excitation, decay, timing, repeats, lead=lead)


def write_sweep(stimulus: Stimulus, path: PathLike, *, force: bool = False) -> None:
    """Write a sweep as 24-bit WAV, with its layout in the file's comment.

    Parameters
    ----------
    stimulus
        From `make_sweep`. With explicit timing, channel 2 gets the pulses for the loopback.
    path
        The WAV file.
    force
        Replace `path` if it exists.

    Raises
    ------
    InputError
        If `path` exists, or its folder does not.
    """
    channels = [stimulus.speaker_signal()]
    if stimulus.timing == "explicit":
        channels.append(stimulus.loopback_signal())
    about = {"hrir": 1, "samples": len(stimulus.excitation.signal), "layout": stimulus.layout()}
    # As integers, because the library's own conversion scales by another full scale.
    samples = np.trunc(np.stack(channels) / STEP).astype(np.int32) << 8
    write_wav(
        check_export(path, force), samples, stimulus.sample_rate_hz, json.dumps(about), "PCM_24"
    )


def write_inverse(
    stimulus: Stimulus, path: PathLike, method: Method = "numerical", *, force: bool = False
) -> int:
    """Write a sweep's inverse filter as float WAV, for deconvolving in another program.

    Parameters
    ----------
    stimulus
        From `make_sweep` or `read_sweep`.
    path
        The WAV file.
    method
        As ``inverse`` in `DeconvolveOptions`.
    force
        Replace `path` if it exists.

    Returns
    -------
    int
        The lag in samples: where the pulse lies when one sweep is convolved with the filter.

    Raises
    ------
    InputError
        If the method does not suit the sweep, or `path` exists.
    """
    samples, lag = inverse_filter(stimulus.excitation, method)
    write_wav(check_export(path, force), samples[None], stimulus.sample_rate_hz, f"lag {lag}")
    return lag


def assume_sweep(
    start_hz: float,
    stop_hz: float,
    duration_s: float,
    sample_rate_hz: int,
    kind: Literal["exponential", "linear"] = "exponential",
) -> Stimulus:
    """Rebuild a sweep whose file is lost: a full-scale sine that starts at zero, with no fades.

    Parameters
    ----------
    start_hz, stop_hz
        Its first and last frequency.
    duration_s
        Its exact length, without any silence.
    sample_rate_hz
        The rate that the responses are to have.
    kind
        ``exponential``, by Farina's formula, or ``linear``.

    Returns
    -------
    Stimulus
        For `deconvolve_file`, `write_responses` and `ingest`. The true sweep's level and fades
        stay in the responses, and another starting phase turns theirs.

    Raises
    ------
    InputError
        If a value is out of range.
    """
    require_within("The sample rate", sample_rate_hz, 8000, limits.SAMPLE_RATE_HZ, "Hz")
    require_within("The duration", duration_s, 0.05, limits.SWEEP_S, "s")
    require_within("The stop frequency", stop_hz, 20, sample_rate_hz / 2, "Hz")
    require_within("The start frequency", start_hz, 0.1 * (kind != "linear"), stop_hz / 2, "Hz")
    count = round(duration_s * sample_rate_hz)
    signal = plain_sweep(kind, sample_rate_hz, start_hz, stop_hz, count)
    return Stimulus(describe(signal.astype(np.float32), sample_rate_hz), 0)


def read_sweep(path: PathLike, *, inverse: bool = False) -> Stimulus:
    """Read a sweep file, from `write_sweep` or from another program.

    The layout in the file's comment is used if it fits the samples. Otherwise the strongest
    channel is analysed.

    Parameters
    ----------
    path
        A sound file.
    inverse
        The file is the sweep's inverse filter, from which the sweep is rebuilt. The responses
        then have the gain that convolving with the filter gives.

    Returns
    -------
    Stimulus
        For `deconvolve_file`, `ingest` and `write_inverse`.

    Raises
    ------
    InputError
        If the file cannot be read, or holds no usable excitation.
    """
    samples, rate = read_sound(path)
    strongest = samples[np.abs(samples).sum(axis=-1).argmax()]
    if inverse:
        if (sweep := sweep_of_inverse(strongest, rate)) is None:
            raise InputError(
                f"{path} is not a sweep's inverse filter, whose frequency falls. If it is the "
                "sweep itself, give it as --sweep."
            )
        return Stimulus(describe(sweep.astype(np.float32), rate), 0)
    with open_sound(path) as file, suppress(ValueError, KeyError, TypeError, IndexError):
        about = json.loads(file.comment)
        if 0 < about["samples"] <= samples.shape[-1] and 0 < about["layout"]["repeats"] <= 1000:
            stimulus = Stimulus.from_layout(about["layout"], np.ones(about["samples"]))
            start = int(stimulus.starts()[0])
            stimulus = Stimulus.from_layout(
                about["layout"], samples[0, start : start + about["samples"]]
            )
            if (stimulus.sample_rate_hz, stimulus.frames()) == (rate, samples.shape[-1]):
                return stimulus
    return recognise(strongest, rate)
