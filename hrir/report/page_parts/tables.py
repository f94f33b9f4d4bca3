"""The report's tables: key figures, room parameters, set-up and processing history."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hrir.analysis.figures import FIGURES, single_number, spread
from hrir.arrays import Floats
from hrir.dsp.room.parameters import Flag
from hrir.report.figures import room_decay
from hrir.report.inputs import Survey
from hrir.report.maps import quantities
from hrir.sets import origins
from hrir.sets.room import room_of

_FLAGS = {
    Flag.NO_SIGNAL: "no signal",
    Flag.NOISE: "too noisy",
    Flag.CUT_SHORT: "cut short",
    Flag.TOO_FAST: "too fast",
    Flag.UNEVEN: "uneven",
    Flag.PRE_DELAY: "late start",
    Flag.REFERENCE: "no reference",
}
Pairs = list[tuple[str, str]]


def key_figures(survey: Survey) -> Pairs:
    data = survey.data
    length_ms = 1000 * data.samples / data.sample_rate_hz
    figures = {
        "Reverberation time": _reverberation(survey) if data.traits.in_room and len(data) else "",
        "Room": str(room_of(data) or "") if data.traits.in_room else "",
        "SNR, worst microphone": _range(survey.snr_db, "dB", 0),
        "Drift": _range(survey.values("drift_ppm"), "ppm", 2),
        "Latency": _range(1000 * survey.values("latency_s"), "ms", 3),
        "Directions": "" if data.origins is None else origins.in_words(data),
        "Distance": "" if data.traits.is_headphones else _range(data.points["distance_m"], "m", 2),
        "Microphones": str(len(data.receivers)),
        "Responses": f"{length_ms:,.1f} ms at {data.sample_rate_hz / 1000:g} kHz",
    }
    return [(name, text) for name, text in figures.items() if text]


def room_table(survey: Survey) -> list[list[str]]:
    """A heading, then each band's medians and how many responses have each flag."""
    applying = quantities.applying(survey.room, survey.data)
    names = [name for name, each in FIGURES.items() if name in applying and each.octaves_hz]
    medians = {name: room_decay.band_spread(survey, name)[1] for name in names}
    table = [["Band (Hz)", *map(quantities.title, names), "Doubts"]]
    for band, hz in enumerate(survey.room.bands_hz):
        cells = [_cell(name, each[band]) for name, each in medians.items()]
        flags = survey.room.flags[..., band]
        counts = {words: np.count_nonzero(flags & flag.value) for flag, words in _FLAGS.items()}
        doubts = ", ".join(f"{count} {words}" for words, count in counts.items() if count)
        table.append([f"{hz:g}", *cells, doubts])
    return table


def single_numbers(survey: Survey) -> list[list[str]]:
    """A heading, then each figure's single number and its spread over the responses."""
    table = [["Figure", "Mean", "SD", "Least", "Most", "Withheld", "Bands"]]
    for name in quantities.applying(survey.room, survey.data):
        found = spread(single_number(survey.room, name))
        cells = [
            _cell(name, each) for each in (found.mean, found.deviation, found.least, found.most)
        ]
        bands = quantities.band_words(name, None, survey.bands).removeprefix("mean of ")
        table.append([quantities.title(name), *cells, f"{found.withheld:,}", bands])
    return table


def set_up(survey: Survey) -> dict[str, Pairs]:
    """Build the tables of metadata, microphones, history, recipe, settings and runs, if any."""
    data, store, place = survey.data, survey.store, "x {:g}, y {:g}, z {:g} m"
    tables = {
        "Description": list(_flat(data.metadata)),
        "Microphones": [
            (f"{number}: {each.name}", place.format(*np.round(each.position_m, 4) + 0.0))
            for number, each in enumerate(data.receivers, 1)
        ],
        "History": [("In the responses", data.history.in_words())],
        "Recipe": list(_flat(data.recipe)),
    }
    if store is not None:
        told = ("title", "kind", "metadata", "text", "grid")
        settings = {key: value for key, value in store.header.settings.items() if key not in told}
        runs = [
            {key: value for key, value in run.items() if key != "rig"} for run in store.header.runs
        ]
        tables |= {"Settings": list(_flat(settings)), "Runs": list(_flat(runs, "run"))}
    return {heading: pairs for heading, pairs in tables.items() if pairs}


def _cell(name: str, value: float) -> str:
    return "–" if np.isnan(value) else f"{value:z.{FIGURES[name].digits}f}".replace("-", "−")


def _reverberation(survey: Survey) -> str:
    """The mean of the 500 Hz and 1 kHz octaves, as in ISO 3382-1: its median over the responses.

    T20 stands in where fewer than half as many responses give T30.
    """
    numbers = {name: single_number(survey.room, name) for name in ("t30_s", "t20_s")}
    found = {name: times_s[np.isfinite(times_s)] for name, times_s in numbers.items()}
    if not any(map(len, found.values())):
        return "Not measurable at 500 Hz and 1 kHz"
    name = "t30_s" if 2 * len(found["t30_s"]) >= len(found["t20_s"]) else "t20_s"
    return f"{np.median(found[name]):.2f} s ({room_decay.TIMES[name]}, 500 Hz and 1 kHz)"


def _range(values: Floats | None, unit: str, digits: int) -> str:
    if values is None or not np.isfinite(values).any():
        return ""
    low, high = (f"{end:z.{digits}f}" for end in (np.nanmin(values), np.nanmax(values)))
    return (f"{low} {unit}" if low == high else f"{low} to {high} {unit}").replace("-", "−")


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Flatten nested tables to pairs of dotted key and text, omitting empty values."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}" if key else str(name))
    elif isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
        for number, item in enumerate(value, 1):
            yield from _flat(item, f"{key} {number}")
    elif text := _text(value):
        yield key, text


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        more = f", … ({len(value):,} in all)" if len(value) > 32 else ""
        return ", ".join(map(_text, value[:32])) + more
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{value:.8g}" if isinstance(value, float) else str(value)
