"""What each figure of a room is called, and its single number after ISO 3382-1.

`FIGURES` is keyed by the attributes of `RoomParameters`, which are also the keys of `analyze`::

    room = room_figures(data)
    FIGURES["c80_db"].heading             # "C80 dB"
    in_band(room, "c80_db", 1000)         # (M, R) in one band
    values = single_number(room, "c80_db")  # (M, R) the mean of its bands
    spread(values).deviation              # over all places
"""

from dataclasses import dataclass

import numpy as np

from hrir.arrays import Floats, Mask
from hrir.dsp.room.flags import Flag, flag_names
from hrir.dsp.room.parameters import RoomParameters

_MIDDLE_HZ = (500, 1000)
_SPACIOUS_HZ = (500, 1000, 2000)
_ADVICE = {
    Flag.CUT_SHORT: (
        "Some figures are withheld because a response ends while the room still sounds. These are "
        "{length_s:.2f} s long: raise response.length_s to at least the reverberation time and "
        "measure again, or analyse a copy that was not shortened."
    ),
    Flag.NOISE: (
        "Some figures are withheld because noise hides the decay. Measure again with a longer or "
        "louder sweep."
    ),
}


@dataclass(frozen=True)
class Figure:
    title: str
    unit: str
    """Of the values as they are held; empty for a ratio."""
    digits: int
    """The decimals worth showing."""
    octaves_hz: tuple[int, ...] = _MIDDLE_HZ
    """Its single number is the mean of these, or of their thirds. Empty if it has no bands."""

    @property
    def heading(self) -> str:
        return f"{self.title} {self.unit}".strip()


FIGURES = {
    "edt_s": Figure("EDT", "s", 2),
    "t20_s": Figure("T20", "s", 2),
    "t30_s": Figure("T30", "s", 2),
    "c50_db": Figure("C50", "dB", 1),
    "c80_db": Figure("C80", "dB", 1),
    "drr_db": Figure("DRR", "dB", 1),
    "d50": Figure("D50", "", 2),
    "ts_s": Figure("Ts", "s", 3),
    "level_db": Figure("Level", "dB", 1),
    "strength_db": Figure("G", "dB", 1),
    "iacc_early": Figure("IACC early", "", 2, _SPACIOUS_HZ),
    "iacc_late": Figure("IACC late", "", 2, _SPACIOUS_HZ),
    "sti": Figure("STI", "", 2, ()),
}
"""ISO 3382-1 names no single number for DRR, level and IACC; theirs follow custom."""


@dataclass(frozen=True)
class Spread:
    """Statistics of a parameter over the positions that have it; NaN if there are none."""

    mean: float
    deviation: float
    """The sample's standard deviation; NaN for one place."""
    least: float
    most: float
    count: int
    withheld: int


def single_bands(bands_hz: Floats, name: str) -> Mask:
    """(B,) which of the octaves or thirds make up a figure's single number."""
    apart = np.abs(np.log2(bands_hz[:, None] / np.array(FIGURES[name].octaves_hz)))
    return np.asarray((apart < 0.5).any(axis=-1))


def single_number(room: RoomParameters, name: str) -> Floats:
    """(M, R) the arithmetic mean over a figure's bands. NaN if one is withheld or missing."""
    values: Floats = getattr(room, name)
    octaves_hz = FIGURES[name].octaves_hz
    if not octaves_hz:
        return values
    per_octave = round(1 / np.log2(room.bands_hz[1] / room.bands_hz[0]))
    wanted = single_bands(room.bands_hz, name)
    if wanted.sum() < per_octave * len(octaves_hz):
        return np.full(values.shape[:-1], np.nan)
    return np.asarray(values[..., wanted].mean(axis=-1))


def in_band(room: RoomParameters, name: str, band_hz: float) -> Floats:
    """(M, R) a figure in one of the room's `bands_hz`. STI is the same in all."""
    values: Floats = getattr(room, name)
    return (
        values[..., room.bands_hz.tolist().index(band_hz)] if FIGURES[name].octaves_hz else values
    )


def advice(room: RoomParameters) -> dict[str, str]:
    """The cause and the next step for each flag that another measurement would mend, by name."""
    return {
        flag_names(flag)[0]: words.format(length_s=room.curve_times_s[-1])
        for flag, words in _ADVICE.items()
        if (room.flags & flag.value).any() or (room.sti_flags & flag.value).any()
    }


def spread(values: Floats) -> Spread:
    """Summarise values of any shape, ignoring NaN. Each microphone or ear counts as a position."""
    known = values[np.isfinite(values)]
    if not known.size:
        return Spread(np.nan, np.nan, np.nan, np.nan, 0, values.size)
    deviation = float(known.std(ddof=1)) if known.size > 1 else np.nan
    mean, least, most = float(known.mean()), float(known.min()), float(known.max())
    return Spread(mean, deviation, least, most, known.size, values.size - known.size)
