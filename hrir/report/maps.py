"""Maps of the positions and their quality: directions around the listener, or a floor plan."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hrir.arrays import Floats, Table
from hrir.geometry.frames import LISTENER, SPEAKER, columns, wrap
from hrir.report import style
from hrir.report.style import View
from hrir.report.survey import Survey

_MOST_NUMBERED = 12
_MOST_ARROWS = 200


def directions(points: Table) -> Floats:
    """(M, 2) places on the coverage map."""
    return np.stack([-wrap(-points["azimuth_deg"]), points["elevation_deg"]], axis=-1)


def places(points: Table) -> Floats:
    """(M, 2) places on the floor plan, whose top is ahead and whose left is left."""
    return columns(points, LISTENER)[:, [1, 0]]


def coverage(survey: Survey, view: View) -> Figure:
    figure, axes = _map(survey, view, directions, "Seen by the listener", 4.1)
    style.azimuth_axis(axes)
    axes.set(xlim=(190, -190), ylim=(-99, 99), yticks=range(-90, 91, 30), ylabel="Elevation (°)")
    style.legend(figure)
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
    both = np.concatenate([spots, poses[:, :2]])
    margin_m = max(0.12 * np.ptp(both, axis=0).max(), 0.25)
    axes.update_datalim([both.min(axis=0) - margin_m, both.max(axis=0) + margin_m])
    axes.set_aspect("equal", "datalim")
    axes.invert_xaxis()
    axes.set(xlabel="y, to the left (m)", ylabel="x, ahead (m)")
    style.legend(figure, 4)
    return figure


def _map(
    survey: Survey, view: View, project: Callable[[Table], Floats], note: str, height_in: float
) -> tuple[Figure, Axes]:
    """Measured, missing and flagged positions. The figure's first axes are the map."""
    spots = project(survey.data.points)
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
    size = float(np.clip(14_000 / max(len(shown) + len(missing), 1), 2.5, 60))
    if len(missing):
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": style.GREY, "linewidths": 0.6}
        axes.scatter(
            missing[:, 0], missing[:, 1], 1.5 * size, label="Not measured", zorder=2.5, **ring
        )
    known = shown[np.isfinite(values[shown])]
    if len(known):
        known = known[np.argsort(-values[known])]  # In a crowd, the bad ones stay in sight.
        low, high = style.widened(values[known].min(), values[known].max(), 6)
        x, y = spots[known].T
        dots = axes.scatter(x, y, size, values[known], cmap="viridis", linewidths=0)
        dots.set(clim=(low, high), rasterized=len(known) > 2000, zorder=2)
        bar = figure.colorbar(dots, ax=axes, location="bottom", aspect=35, pad=0.03)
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
