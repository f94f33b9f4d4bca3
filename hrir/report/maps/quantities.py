"""What a map can show: each quantity's names, its values and its colour scale."""

from dataclasses import dataclass

import numpy as np

from hrir.analysis.figures import FIGURES, in_band, single_number
from hrir.arrays import Floats
from hrir.dsp.filter_bank import filter_bank
from hrir.dsp.room.parameters import RoomParameters
from hrir.errors import InputError
from hrir.report.figures import style
from hrir.report.figures.style import MapView
from hrir.report.inputs import Survey
from hrir.report.maps import pressure
from hrir.report.maps.layers import Layer
from hrir.sets.response_set import ResponseSet

PRESSURE, LEVEL = "pressure", "level_db"
NAMES = (LEVEL, *(name for name in FIGURES if name != LEVEL), PRESSURE)
_LEAST_SPANS = {"d50": 0.3, "ts_s": 0.06, "sti": 0.2, "iacc_early": 0.45, "iacc_late": 0.45}
"""The least range of a colour scale, which is about six just noticeable differences. For levels it
is 6 dB, and for decay times 30% of the median.
"""
_PRESSURE_SPANS_DB = (12, 40)


@dataclass(frozen=True, eq=False)
class Shown:
    """The title, values and colour scale of one map."""

    title: str
    values: Floats
    """(K,) for a layer's responses; NaN where withheld."""
    scale: tuple[float, float]
    remarks: tuple[str, ...] = ()


def short(name: str) -> str:
    """Return a parameter's name as the user types it, without its unit."""
    return name.removesuffix("_s").removesuffix("_db").replace("_", "-")


def title(name: str) -> str:
    if name == PRESSURE:
        return "Pressure (dB)"
    figure = FIGURES[name]
    return f"{figure.title} ({figure.unit})" if figure.unit else figure.title


def band_words(name: str, band_hz: float | None, bands: str) -> str:
    """Describe a band for a caption, or with None the bands that the single number averages."""
    if band_hz is not None:
        return f"{_hertz(band_hz)} {'octave' if bands == 'octave' else 'third octave'}"
    octaves_hz = FIGURES[name].octaves_hz
    if not octaves_hz:
        return "all bands"
    low_hz, high_hz = octaves_hz[0], octaves_hz[-1]
    if bands != "octave":
        low_hz, high_hz = round(0.8 * low_hz), round(1.25 * high_hz)
    return f"mean of {_hertz(low_hz)} to {_hertz(high_hz)}"


def scale(name: str, values: Floats) -> tuple[float, float]:
    """Choose a colour range that covers the values, but does not magnify inaudible differences."""
    known = values[np.isfinite(values)]
    if not known.size:
        return 0, 1
    low, high = float(known.min()), float(known.max())
    if name == PRESSURE:
        return high - float(np.clip(high - low, *_PRESSURE_SPANS_DB)), high
    if FIGURES[name].unit == "dB":
        return style.widened(low, high, 6)
    low, high = style.widened(low, high, _LEAST_SPANS.get(name, 0.3 * float(np.median(known))))
    shift = max(-low, 0) if FIGURES[name].unit else max(-low, 0) - max(high - 1, 0)
    return low + shift, high + shift


def applying(room: RoomParameters, data: ResponseSet) -> list[str]:
    """List the room parameters that a set has: IACC needs two ears, and strength a reference."""
    return [
        name
        for name in NAMES[:-1]
        if (data.is_binaural or not name.startswith("iacc"))
        and (name != "strength_db" or np.isfinite(room.strength_db).any())
    ]


def of_room(room: RoomParameters, data: ResponseSet) -> dict[str, dict[float | None, Floats]]:
    """Collect each parameter's (M, R) values by band, with its single number first under None."""
    return {
        name: {None: single_number(room, name)}
        | {hz: in_band(room, name, hz) for hz in room.bands_hz.tolist() if FIGURES[name].octaves_hz}
        for name in applying(room, data)
    }


def chosen(survey: Survey, layer: Layer, wanted: MapView) -> Shown:
    """Compute the quantity that the user chose, reading only the positions in `layer`."""
    name = _name(wanted)
    rows, within = np.unique(layer.rows, return_inverse=True)
    used, channels = np.unique(layer.microphones, return_inverse=True)
    if name == PRESSURE:
        hz = _frequency_hz(survey, wanted)
        data = survey.data.subset(rows).with_receivers(used.tolist())
        values = pressure.levels_db(data, np.array([hz]))[within, channels, 0]
        most_hz = pressure.resolved_hz(layer.surface.step_m) if layer.surface else np.inf
        coarse = f"Above {most_hz:.0f} Hz, this grid is too coarse to show the pattern"
        words = f"{title(name)}, {hz:g} Hz"
        return Shown(words, values, scale(name, values), (coarse,) * (hz > most_hz))
    band_hz = _band_hz(survey, name, wanted.band_hz)
    if name.startswith("iacc") and not survey.data.is_binaural:
        raise InputError("IACC needs the two ears of a head. Choose another parameter.")
    room = survey.room_at(rows)
    if name not in applying(room, survey.data) and survey.reference is None:
        raise InputError(
            "Strength needs a free-field reference. Give one with --reference, or map the level."
        )
    found = single_number(room, name) if band_hz is None else in_band(room, name, band_hz)
    values = found[within, layer.microphones]
    words = f"{title(name)}, {band_words(name, band_hz, survey.bands)}"
    return Shown(words, values, scale(name, values))


def _name(wanted: MapView) -> str:
    if wanted.parameter is None:
        return LEVEL if wanted.frequency_hz is None else PRESSURE
    for name in NAMES:
        if short(str(wanted.parameter).lower()) == short(name):
            if name != PRESSURE and wanted.frequency_hz is not None:
                raise InputError(
                    f"Only the pressure has a single frequency. For {short(name)}, choose a band."
                )
            return name
    known = ", ".join(map(short, NAMES))
    raise InputError(f"There is no parameter {wanted.parameter!r}. Choose from: {known}.")


def _frequency_hz(survey: Survey, wanted: MapView) -> float:
    if wanted.frequency_hz is None or wanted.band_hz is not None:
        raise InputError(
            "A pressure map shows one frequency. Give --frequency, and leave out --band."
        )
    pressure.require_measured(survey, wanted.frequency_hz)
    return wanted.frequency_hz


def _band_hz(survey: Survey, name: str, band_hz: float | None) -> float | None:
    if band_hz is None:
        return None
    if not FIGURES[name].octaves_hz:
        raise InputError(f"{FIGURES[name].title} has no bands. Leave out the band.")
    bands_hz = filter_bank(survey.data.sample_rate_hz, survey.bands).bands_hz.tolist()
    if band_hz not in bands_hz:
        known = ", ".join(f"{hz:g}" for hz in bands_hz)
        thirds = "; --bands third adds the third octaves" * (survey.bands == "octave")
        raise InputError(f"There is no band at {band_hz:g} Hz. Choose from: {known}{thirds}.")
    return band_hz


def _hertz(hz: float) -> str:
    return f"{hz / 1000:g} kHz" if hz >= 1000 else f"{hz:g} Hz"
