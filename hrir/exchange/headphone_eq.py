"""Equalising a set for the headphones in a file, and writing their equaliser."""

from pathlib import Path

import numpy as np

from hrir.audio.files import write_wav
from hrir.errors import InputError, require_within, warn
from hrir.exchange.loading import load_set
from hrir.exchange.preparing import RATES_HZ
from hrir.exchange.sofa_export import Exported
from hrir.files import PathLike, check_export
from hrir.sets.response_set import ResponseSet


def equalised(data: ResponseSet, headphones: PathLike | ResponseSet) -> ResponseSet:
    """Equalise a set for listening through measured headphones.

    Each ear gets a minimum-phase filter that makes the seatings' mean magnitude flat. It lifts no
    narrow notch, nothing outside the measured band, and nothing by more than 12 dB.

    Parameters
    ----------
    data
        A set with two receivers, at any sample rate. The first is heard by the left ear.
    headphones
        An HDF5 or SOFA file of the kind ``headphones``, or its set.

    Returns
    -------
    ResponseSet
        For rendering or export: 43 ms longer, with the step in its `history`. A set that holds
        this equaliser already comes back as it is, with a warning.

    Raises
    ------
    InputError
        If `data` has not two receivers, or `headphones` holds something else.
    """
    from hrir.processing.headphone_equaliser import through_equaliser

    return through_equaliser(data, *_opened(headphones))


def export_equaliser(
    headphones: PathLike | ResponseSet,
    path: PathLike,
    *,
    sample_rate_hz: float | None = None,
    force: bool = False,
) -> Exported:
    """Write the filter of `equalised` as a stereo WAV file of floats, for any convolver.

    Parameters
    ----------
    headphones
        As in `equalised`.
    path
        The WAV file.
    sample_rate_hz
        By default that of the headphones' responses.
    force
        Replace `path` if it exists.

    Returns
    -------
    Exported
        With ``WAV`` as its ``convention``, and (2, taps) as its ``shape``.

    Raises
    ------
    InputError
        If `headphones` holds something else, the rate is out of range, or `path` exists.
    """
    from hrir.processing.headphone_equaliser import equaliser_for

    path = check_export(path, force)
    if path.suffix.lower() != ".wav":
        raise InputError(f"The equaliser {path} would be a WAV file. End its name in .wav.")
    phones, name = _opened(headphones)
    rate_hz = phones.sample_rate_hz if sample_rate_hz is None else sample_rate_hz
    require_within("The sample rate", rate_hz, *RATES_HZ, "Hz")
    taps = equaliser_for(phones, name, round(rate_hz))
    write_wav(path, taps, rate_hz, f"Headphone equaliser for {name}, left and right")
    if (lift_db := 20 * np.log10(np.abs(np.fft.rfft(taps, 8 * taps.shape[1])).max())) > 0.05:
        warn(
            f"The equaliser lifts some frequencies by {lift_db:.1f} dB, so loud sound can clip. "
            f"Set the convolver's gain or preamplifier to {-np.ceil(lift_db):g} dB."
        )
    return Exported(path, "WAV", taps.shape)


def _opened(headphones: PathLike | ResponseSet) -> tuple[ResponseSet, str]:
    if isinstance(headphones, ResponseSet):
        return headphones, headphones.title or "the given set"
    return load_set(headphones), Path(headphones).name
