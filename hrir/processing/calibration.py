"""Microphone calibration files: frequency, gain in dB and perhaps phase, as makers write them."""

import numpy as np

from hrir.arrays import Floats
from hrir.errors import InputError
from hrir.files import PathLike
from hrir.text.tables import DECIBELS, DEGREES, HERTZ, Column, read_table

_COLUMNS = {
    "frequency": Column(("frequency", "freq", "f", "hz"), HERTZ),
    "gain": Column(("gain", "db", "spl", "magnitude", "mag", "level", "response"), DECIBELS),
    "phase": Column(("phase",), DEGREES),
}
MOST_DB = 40


def read_calibration(path: PathLike) -> tuple[Floats, Floats]:
    """Rising frequencies in Hz, and the microphone's gain at each in dB.

    The phase and any sensitivity in the preamble are not used.
    """
    table = read_table(path, _COLUMNS, ("frequency", "gain"), tuple(_COLUMNS))
    frequency, gain = table["frequency"], table["gain"]
    if (
        len(frequency) < 2
        or (np.diff(frequency) < 0).any()
        or frequency[0] < 0
        or frequency[-1] < 100
    ):
        raise InputError(
            f"The frequencies in {path} go from {frequency[0]:g} to {frequency[-1]:g}. They must "
            "rise, and be in Hz. Check the order of the columns and rows."
        )
    if np.abs(gain).max() > MOST_DB:
        raise InputError(
            f"{path} has a gain of {gain[np.abs(gain).argmax()]:g} dB; the limit is ±{MOST_DB}. "
            "Give the deviation from flat, not a sound level."
        )
    return frequency, gain
