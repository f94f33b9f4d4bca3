"""Every map and wavefront of a set, packed small enough for a page to hold. field.js draws them."""

import base64
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from hrir.analysis.figures import FIGURES
from hrir.arrays import Floats, Ints
from hrir.report.inputs import Survey
from hrir.report.maps import positions, pressure, quantities, sound_field
from hrir.report.maps.label_placement import MOST_SPOTS
from hrir.report.maps.layers import Layer, layers_of
from hrir.report.maps.markers import dots_of
from hrir.sets.response_set import ResponseSet

FIGURES_BYTES, PRESSURE_BYTES, WAVE_BYTES = 3_000_000, 1_200_000, 1_000_000
_PLACE_BYTES, _LAYER_BYTES = 60, 600
_TOP_HZ = 300  # above it, an ordinary room's modes overlap
_MOST_FRAMES, _FEWEST_FRAMES = 200, 40
_ALONE = 8  # up to this many microphones are each tried for a grid of their own


def pack(survey: Survey) -> dict[str, Any]:
    """Pack the maps as JSON data, leaving out layers that exceed the page's size budget.

    The values are for K responses, which each layer's ``members`` index. A figure's ``codes`` are
    (bands, K) uint16 and the pressure's (F, K) uint8. They count steps from the low end of the
    colour scale to its high end, and the type's largest number means no value. A wavefront is
    (frames, members) int8, with 127 at the end of the scale and -128 for no value.
    """
    data, figures = survey.data, quantities.of_room(survey.room, survey.data)
    everything = list(_layers(data))
    each_bytes = _PLACE_BYTES + 2 * sum(map(len, figures.values()))
    # Each speaker's first layer comes before any speaker's second.
    rank = [0] * len(everything)
    for at in range(1, len(everything)):
        rank[at] = (rank[at - 1] + 1) * (everything[at].speaker == everything[at - 1].speaker)
    order = np.argsort(rank, kind="stable")
    sizes = np.array([_LAYER_BYTES + each_bytes * len(everything[at].rows) for at in order])
    layers = [everything[at] for at in np.sort(order[sizes.cumsum() <= FIGURES_BYTES])]
    if not layers:
        return {}
    flat = [each.rows * len(data.receivers) + each.microphones for each in layers]
    kept = np.unique(np.concatenate(flat))
    rows, microphones = np.divmod(kept, len(data.receivers))
    waves = _waves(survey, layers)
    return {
        "layers": [
            _layer(data, layer)
            | {"members": _text(np.searchsorted(kept, own), "<u4"), "wave": wave}
            for layer, own, wave in zip(layers, flat, waves, strict=True)
        ],
        "left_out": len(everything) - len(layers),
        "walls": None if (walls_m := positions.walls(data)) is None else walls_m.tolist(),
        "rows": _text(rows, "<u4"),
        "channels": _text(microphones, "<u2"),
        "microphones": [receiver.name for receiver in data.receivers],
        "labels": {row: data.labels[row] for row in rows.tolist() if data.labels[row]},
        "figures": [
            _figure(name, survey.bands, {hz: each[rows, microphones] for hz, each in bands.items()})
            for name, bands in figures.items()
        ],
        "pressure": _pressure(survey, rows, microphones),
        "colours": _colours(sound_field.COLOURS),
        "wave_colours": _colours("RdBu_r"),
    }


def _layers(data: ResponseSet) -> Iterator[Layer]:
    """Yield each layer, and any microphone that forms a dense grid where its array does not."""
    for layer in layers_of(data):
        yield layer
        used = np.unique(layer.microphones)
        if layer.surface is None and 1 < len(used) <= _ALONE:
            parts = (layer.part(np.flatnonzero(layer.microphones == each)) for each in used)
            yield from (part for part in parts if part.surface is not None)


def _layer(data: ResponseSet, layer: Layer) -> dict[str, Any]:
    frame, alone = sound_field.frame_of(layer, positions.walls(data)), sound_field.loose(layer)
    dots = dots_of(layer.spots[alone], np.ptp(frame, axis=0).max()) if len(alone) else None
    packed: dict[str, Any] = {
        "source": layer.source.capitalize(),
        "about": layer.about + sound_field.microphones_note(data, layer),
        "caption": sound_field.caption(data, layer, frame, dots),
        "frame": frame.round(4).tolist(),
        "speaker": layer.speaker_m[[1, 0]].round(4).tolist(),
        "places": _text(layer.places_m[:, [1, 0, 2]], "<f4"),
    }
    if layer.surface is not None:
        packed["triangles"] = _text(layer.surface.triangles, "<u2")
        packed["centres"] = _text(layer.surface.centres, "<f4")
        packed["resolved_hz"] = round(pressure.resolved_hz(layer.surface.step_m))
    if dots is not None:
        packed["dots"] = _text(np.column_stack([alone, dots.slices, dots.radii_m]), "<f4")
        if layer.surface is None and len(np.unique(layer.rows)) <= MOST_SPOTS:
            spots, names = sound_field.name_spots(data, layer, dots.radii_m)
            packed["names"] = list(zip(*spots.round(4).T.tolist(), names, strict=True))
    return packed


def _figure(name: str, width: str, bands: dict[float | None, Floats]) -> dict[str, Any]:
    scales = np.array([quantities.scale(name, values) for values in bands.values()])
    return {
        "name": quantities.short(name),
        "title": quantities.title(name),
        "digits": FIGURES[name].digits,
        "bands": [quantities.band_words(name, band, width) for band in bands],
        "scales": scales.tolist(),
        "codes": _text(_codes(np.array(list(bands.values())), scales, 65535), "<u2"),
    }


def _pressure(survey: Survey, rows: Ints, microphones: Ints) -> dict[str, Any] | None:
    """Pack pressure maps in steps of 1 Hz, or in logarithmic steps if the set is too large."""
    low_hz, high_hz = pressure.band_hz(survey)
    low_hz, high_hz = max(low_hz, 15), np.floor(min(high_hz, _TOP_HZ))
    if low_hz >= high_hz:
        return None
    at_hz, most = np.arange(low_hz, high_hz + 1), PRESSURE_BYTES // len(rows)
    if len(at_hz) > most:
        at_hz = np.unique(np.geomspace(low_hz, high_hz, most).round())
    distinct, within = np.unique(rows, return_inverse=True)
    levels_db = pressure.levels_db(survey.data.subset(distinct), at_hz)[within, microphones].T
    scales = np.array([quantities.scale(quantities.PRESSURE, each) for each in levels_db])
    return {
        "name": quantities.PRESSURE,
        "title": quantities.title(quantities.PRESSURE),
        "digits": 0,
        "hz": at_hz.tolist(),
        "scales": scales.round(3).tolist(),
        "codes": _text(_codes(levels_db, scales, 255), "u1"),
    }


def _waves(survey: Survey, layers: list[Layer]) -> Iterator[dict[str, Any] | None]:
    """Yield each layer's wavefront animation, or None if the layer is not a dense grid.

    The layers share one size budget, so the more there are, the fewer frames each gets.
    """
    dense = sum(len(each.rows) for each in layers if each.surface is not None)
    most = int(np.clip(WAVE_BYTES // max(dense, 1), _FEWEST_FRAMES, _MOST_FRAMES))
    for layer in layers:
        onsets_s = survey.room.onset_s[layer.rows, layer.microphones]
        if layer.surface is None or np.isnan(onsets_s).all():
            yield None
            continue
        times_s = pressure.frame_times_s(layer, onsets_s, most)
        frames = pressure.wavefront(survey.data, layer, times_s)
        # Above most places' peak, but far below that of a place beside the speaker.
        full = np.nanpercentile(np.abs(frames).max(axis=0), 75) or 1
        codes = np.nan_to_num(np.clip(127 * frames / full, -127, 127).round(), nan=-128)
        yield {"times_ms": (1000 * times_s).round(3).tolist(), "codes": _text(codes, "i1")}


def _codes(values: Floats, scales: Floats, none: int) -> Floats:
    shares = (values - scales[:, :1]) / np.diff(scales)
    return np.where(np.isnan(shares), none, (shares.clip(0, 1) * (none - 1)).round())


def _colours(name: str) -> list[str]:
    return [to_hex(colormaps[name](share)) for share in np.linspace(0, 1, 129)]


def _text(values: Any, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()
