"""Maps of a room parameter, or of the pressure at one frequency, over the floor plan."""

from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.transforms import AffineDeltaTransform

from hrir.arrays import Floats, Ints
from hrir.report.figures import style
from hrir.report.figures.style import View
from hrir.report.inputs import Survey
from hrir.report.maps import layers, positions, quantities
from hrir.report.maps.cells import spacing
from hrir.report.maps.label_placement import write_labels
from hrir.report.maps.layers import Layer
from hrir.report.maps.markers import Dots, dots_of
from hrir.sets.response_set import ResponseSet

COLOURS = "viridis"
_LEAST_SHARE = 0.35
"""The map zooms in on crowded positions that span less than this share of the floor plan."""


def field_map(survey: Survey, view: View) -> Figure:
    """Draw a map. Its first axes hold a collection whose offsets are the positions."""
    data, wanted = survey.data, view.map
    layer = layers.choose(
        data, wanted.microphones, wanted.speaker, wanted.height_m, wanted.yaw_deg, wanted.row
    )
    shown = quantities.chosen(survey, layer, wanted)
    walls_m = positions.walls(data)
    frame = frame_of(layer, walls_m)
    width_m, depth_m = np.ptp(frame, axis=0)
    alone = loose(layer)
    dots = dots_of(layer.spots[alone], max(width_m, depth_m)) if len(alone) else None
    note = ". ".join([caption(data, layer, frame, dots), *shown.remarks])
    height_in = 2.1 + 3.9 * float(np.clip(depth_m / width_m, 0.4, 1.2))
    figure, (axes,) = style.panels(view, note, height_in=height_in)
    scale = Normalize(*shown.scale)
    look: dict[str, Any]
    if layer.surface is not None:
        owners = layer.surface.triangles.ravel()
        outlines = list(layer.surface.patches(layer.spots) - layer.spots[owners, None])
        look = {
            "antialiased": False,
            "snap": False,
            "linewidths": 0,
            "rasterized": True,
            "zorder": 1.6,
        }
        _paint(axes, layer.spots[owners], outlines, shown.values[owners], scale, **look)
    if dots is not None:
        look = {"edgecolors": "#333333", "linewidths": 0.4, "zorder": 2}
        _paint(axes, layer.spots[alone], dots.outlines(), shown.values[alone], scale, **look)
    if withheld := np.count_nonzero(np.isnan(shown.values)):
        label = f"Withheld: {withheld:,} of {len(shown.values):,}"
        axes.fill([], [], facecolor="white", edgecolor=style.GREY, hatch="//////", label=label)
    if withheld < len(shown.values):
        painted = next(each for each in axes.collections if each.get_array() is not None)
        beyond = "min" if np.nanmin(shown.values) < shown.scale[0] else "neither"
        side = "right" if figure.get_figwidth() > 1.5 * figure.get_figheight() else "bottom"
        bar = figure.colorbar(painted, location=side, aspect=35, pad=0.03, extend=beyond)
        bar.ax.locator_params(nbins=6)
        bar.set_label(shown.title)
    else:
        axes.set_title(f"{shown.title}\nWithheld everywhere; `hrir analyze` says why.", fontsize=10)
    if _in_frame(layer, frame):
        look = {"marker": "s", "edgecolors": "white", "label": "Speaker", "zorder": 3}
        axes.scatter(layer.speaker_m[1], layer.speaker_m[0], 55, "black", **look)
    axes.set(xlim=frame[:, 0], ylim=frame[:, 1], aspect="equal")
    in_sight = walls_m is not None and ((walls_m - frame) * [[1], [-1]] > 0).any()
    positions.as_plan(axes, walls_m if in_sight else None)
    style.legend(figure)
    if dots is not None and layer.surface is None:
        write_labels(axes, *name_spots(data, layer, dots.radii_m - 0.02 * width_m))
    return figure


def frame_of(layer: Layer, walls_m: Floats | None) -> Floats:
    """(2, 2) the low and high corner of the plan, which is never a narrow strip."""
    frame = positions.frame(np.vstack([layer.spots, layer.speaker_m[[1, 0]]]), walls_m)
    side_m = np.ptp(layer.spots, axis=0).max()
    whole_m = np.ptp(frame, axis=0).max()
    crowded = (
        len(np.unique(layer.rows)) > 1 and side_m > 0.1 and spacing(layer.spots) < whole_m / 30
    )
    if (crowded or layer.surface is not None) and side_m < _LEAST_SHARE * whole_m:
        frame = np.stack([layer.spots.min(0) - 0.1 * side_m, layer.spots.max(0) + 0.1 * side_m])
    sides_m = np.ptp(frame, axis=0)
    return np.asarray(frame + np.outer([-0.5, 0.5], np.maximum(0.4 * sides_m.max() - sides_m, 0)))


def loose(layer: Layer) -> Ints:
    """List the responses that are not part of a dense grid, and so are drawn as dots."""
    joined = () if layer.surface is None else layer.surface.triangles
    return np.setdiff1d(np.arange(len(layer.rows)), joined)


def caption(data: ResponseSet, layer: Layer, frame: Floats, dots: Dots | None) -> str:
    """Say which speaker, orientation, height and microphones a map shows."""
    text = f"{layer.source.capitalize()}, {layer.about}{microphones_note(data, layer)}"
    if not _in_frame(layer, frame):
        x_m, y_m = layer.speaker_m[:2].round(2) + 0.0
        text += f". The speaker is off the map, at x {x_m:g}, y {y_m:g} m"
    if dots is not None and dots.shared:
        text += ". Close microphones share a dot"
    return text


def microphones_note(data: ResponseSet, layer: Layer) -> str:
    used, count = np.unique(layer.microphones), len(data.receivers)
    if len(used) == count:
        return ""
    return (
        f", microphone {used[0] + 1}" if len(used) == 1 else f", {len(used)} of {count} microphones"
    )


def name_spots(data: ResponseSet, layer: Layer, below_m: Floats) -> tuple[Floats, list[str]]:
    """(P, 2) a spot under each position's microphones, and its label or else its number."""
    rows = np.unique(layer.rows).tolist()
    each = ((layer.spots - np.outer(below_m, (0, 1)))[layer.rows == row] for row in rows)
    spots = np.array([(own[:, 0].mean(), own[:, 1].min()) for own in each])
    return spots, [data.labels[row] or str(row + 1) for row in rows]


def _in_frame(layer: Layer, frame: Floats) -> bool:
    spot = layer.speaker_m[[1, 0]]
    return bool(((frame[0] <= spot) & (spot <= frame[1])).all())


def _paint(
    axes: Axes, spots: Floats, outlines: list[Floats], values: Floats, scale: Normalize, **look: Any
) -> None:
    """Outlines in metres around their (K, 2) spots: coloured, or hatched if they have no value."""
    known = np.isfinite(values)
    coloured = look | {"array": values[known], "cmap": COLOURS, "norm": scale}
    hatched = look | {"facecolors": "white", "edgecolors": style.GREY, "hatch": "//////"}
    for kept, paint in ((known, coloured), (~known, hatched)):
        if kept.any():
            shapes = PolyCollection(
                [outlines[at] for at in np.flatnonzero(kept)],
                offsets=spots[kept],
                offset_transform=axes.transData,
                transform=AffineDeltaTransform(cast(Any, axes.transData)),
                **paint,
            )
            axes.add_collection(shapes, autolim=False)
