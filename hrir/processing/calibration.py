"""Microphone calibration files: frequency, gain in dB and perhaps phase, as makers write them."""

import numpy as np

from hrir.arrays import Floats
from hrir.errors import InputError, warn
from hrir.files import PathLike
from hrir.text.tables import DECIBELS, DEGREES, HERTZ, Column, read_table

_GAIN = (
    *("gain", "db", "dbspl", "spl", "level", "response", "deviation", "dev", "sensitivity", "sens"),
    *("magnitude", "magn", "mag", "amplitude", "ampl", "amp"),
)
_COLUMNS = {
    "frequency": Column(("frequency", "freq", "f", "hz"), HERTZ),
    "gain": Column(_GAIN, DECIBELS),
    "phase": Column(("phase", "deg", "degrees"), DEGREES),
}
_AMBIGUOUS = {
    "correction": "it may be the microphone's gain, or the opposite that is to be added. Name it "
    "gain, with the signs such that a frequency which the microphone favours is positive."
}
MOST_DB = 40


def read_calibration(path: PathLike) -> tuple[Floats, Floats]:
    """Rising frequencies in Hz, and the microphone's gain at each in dB.

    The phase and any sensitivity in the preamble are not used.
    """
    table = read_table(path, _COLUMNS, ("frequency", "gain"), tuple(_COLUMNS), _AMBIGUOUS)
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
    if gain.min() > 0 and gain.max() > gain.min() and np.interp(1000, frequency, gain) == 1:
        warn(f"{path} is read as dB, but is 1 at 1 kHz and never 0. If it holds ratios, give dB.")
    return frequency, gain
