"""Maps of the positions and their quality: directions around the listener, or a floor plan."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from hrir.arrays import Floats, Table
from hrir.geometry.frames import LISTENER, SPEAKER, columns, wrap
from hrir.report.figures import style
from hrir.report.figures.style import View
from hrir.report.inputs import Survey
from hrir.report.maps.label_placement import write_labels
from hrir.report.maps.polar import ring_of
from hrir.sets import origins
from hrir.sets.response_set import ResponseSet
from hrir.sets.room import room_of

SNR_SCALE_DB = (30, 90)
"""The SNR colour scale is fixed, so that a colour means the same quality in every report."""
SNR_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.78, 200)))
"""Viridis without its yellow end, which hardly shows on white."""
_MOST_NUMBERED = 12
_RING_PT = 560
"""The approximate circumference of a drawn ring, in points."""
_MOST_ARROWS = 200


def directions(points: Table) -> Floats:
    """(M, 2) places on the coverage map."""
    return np.stack([-wrap(-points["azimuth_deg"]), points["elevation_deg"]], axis=-1)


def places(points: Table) -> Floats:
    """Return (M, 2) floor plan coordinates, which are the listener's y and x."""
    return columns(points, LISTENER)[:, [1, 0]]


def on_coverage(survey: Survey) -> Floats:
    """(M, 2) where `coverage` draws the set's positions."""
    ring = ring_of(survey.all_points)
    return (ring.project if ring else directions)(survey.data.points)


def on_floor_plan(survey: Survey) -> Floats:
    """Return the (M, 2) coordinates at which `floor_plan` draws the set's positions."""
    return places(survey.data.points)


def coverage(survey: Survey, view: View) -> Figure:
    if ring := ring_of(survey.all_points):
        x, y = np.unique(ring.project(survey.all_points).round(3) + 0.0, axis=0).T
        step = np.median(np.diff(np.sort(np.arctan2(y, x)))) / (2 * np.pi) if len(x) > 1 else 1
        size = float(np.clip((0.85 * step * _RING_PT) ** 2, 12, 60))
        figure, axes = _map(survey, view, ring.project, ring.note, 4.8, size)
        ring.draw(axes)
    else:
        figure, axes = _map(survey, view, directions, "Seen by the listener", 4.1)
        style.azimuth_axis(axes)
        axes.set(xlim=(190, -190), ylim=(-99, 99), yticks=range(-90, 91, 30))
        axes.set_ylabel("Elevation (°)")
    style.legend(figure)
    spots = (ring.project if ring else directions)(survey.all_points)
    write_labels(axes, spots, survey.all_labels, inwards=ring is not None)
    return figure


def floor_plan(survey: Survey, view: View) -> Figure:
    figure, axes = _map(survey, view, places, "Seen from above", 5.0)
    points = survey.data.points if survey.store is None else survey.store.header.points
    keys = columns(points, (SPEAKER[1], SPEAKER[0], "speaker")).round(3)
    speakers = np.unique(keys, axis=0)
    axes.scatter(speakers[:, 0], speakers[:, 1], 45, "black", marker="s", label="Speaker")
    spots = np.unique(speakers[:, :2], axis=0)
    for spot in spots if len(speakers) <= _MOST_NUMBERED else ():
        numbers = speakers[(speakers[:, :2] == spot).all(axis=1), 2]
        text = ", ".join(f"{number:g}" for number in numbers)
        axes.annotate(text, spot, (0, 7), textcoords="offset points", ha="center")
    poses = np.unique(np.column_stack([places(points), points["yaw_deg"]]).round(3), axis=0)
    if poses[:, 2].any() and len(poses) <= _MOST_ARROWS:
        yaw = np.radians(poses[:, 2])
        arrows: dict[str, Any] = {"scale": 4, "scale_units": "inches", "width": 0.004}
        axes.quiver(*poses[:, :2].T, -np.sin(yaw), np.cos(yaw), color=style.GREY, **arrows)
        axes.plot([], [], color=style.GREY, linewidth=1, label="Facing")
    walls_m = walls(survey.data)
    axes.update_datalim(frame(np.concatenate([spots, poses[:, :2]]), walls_m))
    axes.set_aspect("equal", "datalim")
    as_plan(axes, walls_m)
    style.legend(figure, 4 if walls_m is None else 3)
    write_labels(axes, places(survey.all_points), survey.all_labels)
    return figure


def walls(data: ResponseSet) -> Floats | None:
    """(2, 2) the room's low and high corner on the floor plan, if they are known."""
    room = room_of(data)
    return None if room is None or room.corners_m is None else room.corners_m[:, [1, 0]]


def frame(spots: Floats, walls_m: Floats | None) -> Floats:
    """(2, 2) the low and high corner of a plan that shows (K, 2) spots, and the walls."""
    if walls_m is None:
        margin_m = max(0.12 * np.ptp(spots, axis=0).max(), 0.25)
    else:
        spots, margin_m = np.vstack([spots, walls_m]), 0.04 * np.ptp(walls_m, axis=0).max()
    return np.stack([spots.min(axis=0) - margin_m, spots.max(axis=0) + margin_m])


def as_plan(axes: Axes, walls_m: Floats | None) -> None:
    """Orient and label the axes as a floor plan, with +y to the left, and draw the walls."""
    axes.invert_xaxis()
    axes.set(xlabel="y, to the left (m)", ylabel="x, ahead (m)")
    if walls_m is not None:
        across, up = walls_m[[0, 1, 1, 0, 0], 0], walls_m[[0, 0, 1, 1, 0], 1]
        axes.plot(across, up, color="#333333", linewidth=2, label="Walls", zorder=1.8)


def _map(
    survey: Survey,
    view: View,
    project: Callable[[Table], Floats],
    note: str,
    height_in: float,
    size: float | None = None,
) -> tuple[Figure, Axes]:
    """Measured, missing and flagged positions. The figure's first axes are the map."""
    spots = project(survey.data.points)
    origin = origins.numbers_of(survey.data)
    if survey.snr_db is None:
        values = survey.levels_db[:, view.microphones[0]]
        label = f"Level (dB), {style.microphone_label(survey.data, view.microphones[0])}"
    else:
        values, label = survey.snr_db, "SNR of the worst microphone (dB)"
    worst_first = np.argsort(np.nan_to_num(values, nan=-np.inf), kind="stable")
    shown = worst_first[np.unique(spots[worst_first].round(3), axis=0, return_index=True)[1]]
    if len(shown) < len(spots):
        note += "; the lowest at each spot"
    figure, (axes,) = style.panels(view, note, height_in=height_in)
    missing = np.unique(project(survey.missing).round(3), axis=0)
    size = size or float(np.clip(14_000 / max(len(shown) + len(missing), 1), 2.5, 60))
    if len(missing):
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": style.GREY, "linewidths": 0.6}
        axes.scatter(
            missing[:, 0], missing[:, 1], 1.5 * size, label="Not measured", zorder=2.5, **ring
        )
    for number, marker, colour in (
        (origins.INTERPOLATED, ".", style.GREY),
        (origins.INVENTED, "x", style.COLOURS[1]),
    ):
        if len(made := spots[shown[origin[shown] == number]]):
            label_as: dict[str, Any] = {"label": origins.NAMES[number].capitalize(), "lw": 0.6}
            marks = axes.scatter(
                made[:, 0], made[:, 1], 0.4 * size, colour, marker=marker, **label_as
            )
            marks.set_rasterized(len(made) > 2000)
    known = shown[np.isfinite(values[shown]) & (origin[shown] == origins.MEASURED)]
    if len(known):
        known = known[np.argsort(-values[known])]  # In a crowd, the bad ones stay in sight.
        low, high = style.widened(values[known].min(), values[known].max(), 6)
        low, high = (low, high) if survey.snr_db is None else SNR_SCALE_DB
        x, y = spots[known].T
        size = max(size, 12) if origin.any() and len(known) < 1000 else size
        dots = axes.scatter(x, y, size, values[known], cmap=SNR_COLOURS, linewidths=0)
        dots.set(clim=(low, high), rasterized=len(known) > 2000, zorder=2)
        ends = "neither" if survey.snr_db is None else "both"
        bar = figure.colorbar(dots, ax=axes, location="bottom", aspect=35, pad=0.03, extend=ends)
        bar.ax.locator_params(nbins=6)
        bar.set_label(label, parse_math=False, usetex=False)
    for marked, marker, name in (
        (spots[np.isnan(survey.levels_db).any(axis=1)], "P", "Silent or NaN"),
        (project(survey.flagged), "X", "Flagged"),
    ):
        if len(marked):
            look: dict[str, Any] = {"edgecolors": "white", "linewidths": 0.6, "zorder": 3}
            axes.scatter(
                marked[:, 0], marked[:, 1], 80, style.RED, marker=marker, label=name, **look
            )
    return figure, axes
