"""Figures of the responses themselves: over angle, and at one position."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import fft

from hrir.analysis.metrics import cues
from hrir.arrays import Floats
from hrir.dsp.samples import decibels
from hrir.geometry.frames import wrap
from hrir.report.figures import planes, smoothing, style
from hrir.report.figures.planes import Cut
from hrir.report.figures.style import View
from hrir.report.inputs import Survey, position_names
from hrir.sets.response_set import ResponseSet

RANGE_DB = 50
_TIME_STEPS = 600
_ANGLE_STEP_DEG = 0.5


@dataclass(frozen=True)
class _Plane:
    cut: Callable[[ResponseSet, float | None], Cut | None]
    first_deg: float
    label: Callable[[Axes], None]


_HORIZONTAL = _Plane(planes.horizontal, -180, style.azimuth_axis)
_MEDIAN = _Plane(planes.median, -90, style.polar_axis)


def horizontal(survey: Survey, view: View) -> Figure:
    return _magnitudes(survey.data, view, _HORIZONTAL)


def median(survey: Survey, view: View) -> Figure:
    return _magnitudes(survey.data, view, _MEDIAN)


def over_time(survey: Survey, view: View) -> Figure:
    """The envelopes around the first arrival, in the horizontal plane or else the median one."""
    plane = _HORIZONTAL if planes.horizontal(survey.data, view.distance_m) else _MEDIAN
    cut, data = _chosen(survey.data, view, plane)
    rate_hz, starts_s = data.sample_rate_hz, smoothing.delays_s(data)
    onsets_s = cues(data).onset_s
    onsets_s = onsets_s[np.isfinite(onsets_s)] if np.isfinite(onsets_s).any() else np.zeros(1)
    first_s = max(onsets_s.min() - 0.0005, starts_s.min())
    last_s = onsets_s.max() + (0.02 if data.traits.in_room else 0.003)
    last_s = max(min(last_s, starts_s.max() + data.samples / rate_hz), first_s + 1 / rate_hz)
    times_s = np.linspace(first_s, last_s, _TIME_STEPS)
    samples = min(data.samples, round((last_s - starts_s.min() + 0.01) * rate_hz))
    levels_db = np.empty((*starts_s.shape, _TIME_STEPS))
    for rows, block in data.blocks():
        for at in np.ndindex(block.shape[:2]):
            envelope = _envelope(smoothing.finite(block[at])[:samples])
            wanted = (times_s - starts_s[rows][at]) * rate_hz * 2
            steps = np.arange(len(envelope))
            levels_db[rows][at] = decibels(np.interp(wanted, steps, envelope, left=0, right=0))
    figure, all_axes = _images(survey.data, view, plane, cut, 1000 * times_s, levels_db, "Envelope")
    for axes in all_axes:
        axes.set_ylabel("Time (ms)")
    return figure


def one_position(survey: Survey, view: View) -> Figure:
    data, row, starts_s = survey.data, view.row, smoothing.delays_s(survey.data)[view.row]
    note = position_names(data)[row]
    label = style.drawable(data.labels[row], 48)
    note = f"{label}: {note}" if label else note[0].upper() + note[1:]
    figure, (time, spectrum) = style.panels(view, note, 2, 5.4)
    responses, at_hz = smoothing.finite(data.responses[row]), smoothing.frequencies_hz(data)
    step = -(-data.samples // _TIME_STEPS) if smoothing.is_long(data) else 1
    shown = smoothing.peaks_db(responses, step) if smoothing.is_long(data) else responses
    spectra_db = smoothing.spectra_db(responses, data.sample_rate_hz, at_hz)
    for place, index in enumerate(view.microphones):
        times_s = starts_s[index] + np.arange(0, data.samples, step) / data.sample_rate_hz
        colour, dashes = style.COLOURS[place % len(style.COLOURS)], "--" if place % 2 else "-"
        time.plot(1000 * times_s, shown[index], color=colour, linestyle=dashes, linewidth=1)
        label = style.microphone_label(data, index)
        spectrum.semilogx(at_hz, spectra_db[index], color=colour, linestyle=dashes, label=label)
    time.set(xlabel="Time (ms)", ylabel="Amplitude (full scale = 1)", xmargin=0)
    chosen = list(view.microphones)
    if smoothing.is_long(data):
        top_db = shown[chosen].max()
        time.set(ylabel="Peak level (dB)", ylim=(top_db - 100, top_db + 5))
    top_db = spectra_db[chosen].max()
    spectrum.set(xlim=at_hz[[0, -1]], ylim=(top_db - RANGE_DB, top_db + 5), ylabel="Magnitude (dB)")
    style.frequency_ticks(spectrum.xaxis)
    style.legend(figure, 2)
    return figure


def _chosen(data: ResponseSet, view: View, plane: _Plane) -> tuple[Cut, ResponseSet]:
    cut = plane.cut(data, view.distance_m)
    assert cut is not None  # The figure is offered only where there is one.
    return cut, data.subset(cut.rows).with_receivers(view.microphones)


def _magnitudes(whole: ResponseSet, view: View, plane: _Plane) -> Figure:
    cut, data = _chosen(whole, view, plane)
    at_hz = smoothing.frequencies_hz(data)
    levels_db = data.collect(lambda block: smoothing.spectra_db(block, data.sample_rate_hz, at_hz))
    figure, all_axes = _images(whole, view, plane, cut, at_hz, levels_db, "Magnitude")
    for axes in all_axes:
        axes.set(yscale="log", ylim=at_hz[[0, -1]])
        style.frequency_ticks(axes.yaxis)
    return figure


def _envelope(response: Floats) -> Floats:
    """(2N,) the analytic signal's magnitude, at twice the rate."""
    count = len(response)
    return np.asarray(4 * np.abs(fft.ifft(fft.rfft(response, 2 * count), 4 * count))[: 2 * count])


def _images(
    data: ResponseSet, view: View, plane: _Plane, cut: Cut, ys: Floats, levels_db: Floats, name: str
) -> tuple[Figure, list[Axes]]:
    """Draw (K, microphones, Y) levels over angle, one panel per microphone, on one colour scale.

    Angles that are far from any measured point stay blank.
    """
    count = len(view.microphones)
    figure, all_axes = style.panels(view, cut.note, count, 0.6 + 2.5 * count, shared=True)
    angles = plane.first_deg + np.arange(_ANGLE_STEP_DEG / 2, 360, _ANGLE_STEP_DEG)
    misses = np.abs(wrap(angles[:, None] - cut.angles_deg))
    reach_deg = np.median(np.diff(cut.angles_deg)) * (0.6 if cut.exact else 1.2)
    blank = misses.min(axis=1) > reach_deg + _ANGLE_STEP_DEG / 2
    # Neighbouring angles that show the same point share one column, which is far quicker to draw.
    shown = np.where(blank, -1, misses.argmin(axis=1))
    starts = np.flatnonzero(np.diff(shown, prepend=-2))
    x_edges = plane.first_deg + _ANGLE_STEP_DEG * np.append(starts, len(angles))
    padded = np.pad(ys, 1, "reflect", reflect_type="odd")
    y_edges, top_db = (padded[1:] + padded[:-1]) / 2, np.ceil(levels_db.max())
    for place, (axes, index) in enumerate(zip(all_axes, view.microphones, strict=True)):
        image = np.where(blank[starts], np.nan, levels_db[shown[starts], place].T)
        axes.grid(False)
        mesh = axes.pcolormesh(x_edges, y_edges, image, cmap="magma", rasterized=True)
        mesh.set_clim(top_db - RANGE_DB, top_db)
        axes.set_facecolor("#dddddd")
        plane.label(axes)
        style.microphone_title(axes, data, index)
    figure.colorbar(mesh, ax=all_axes, label=f"{name} (dB)", aspect=30, pad=0.03, extend="min")
    return figure, all_axes
