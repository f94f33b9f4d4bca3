"""Figures of the good takes: clock drift, latency, noise and distortion over the campaign."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hrir.arrays import Floats
from hrir.report.figures import style
from hrir.report.figures.style import View
from hrir.report.inputs import Survey
from hrir.store.records import THD_HZ


def drift(survey: Survey, view: View) -> Figure:
    note = "Positive where the recorder is faster; bars of ±1 σ"
    figure, axes, times = _over_run(survey, view, note, survey.good["drift_ppm"], 1)
    spread = survey.good["drift_uncertainty_ppm"]
    ends = survey.good["drift_ppm"] + [-spread, spread]
    axes.vlines(times, ends[0], ends[1], style.BLUE, alpha=0.3, rasterized=len(times) > 2000)
    axes.set_ylabel("Clock drift (ppm)")
    return figure


def latency(survey: Survey, view: View) -> Figure:
    timed = (survey.good["time_zero"] == b"loopback").all()
    note = "Measured by the loopback" if timed else "Estimated from the geometry, with no loopback"
    figure, axes, _ = _over_run(survey, view, note, 1000 * survey.good["latency_s"], 0.05)
    axes.set_ylabel("Latency (ms)")
    return figure


def snr(survey: Survey, view: View) -> Figure:
    worst_db = np.fmin.reduce(survey.good["snr_db"], axis=1)
    figure, axes, _ = _over_run(
        survey, view, "Peak-to-noise ratio of the worst microphone", worst_db, 6
    )
    axes.set_ylabel("SNR (dB)")
    return figure


def distortion(survey: Survey, view: View) -> Figure:
    levels_db = survey.good["thd_db"]
    known = np.isfinite(levels_db).any(axis=0)
    at_hz = np.array(THD_HZ)[known]
    low, middle, high = np.nanpercentile(levels_db[:, known], [0, 50, 100], axis=0)
    figure, (axes,) = style.panels(view, "Harmonics 2 to 5, with the noise in their windows")
    axes.plot(at_hz, middle, "o-", color=style.BLUE, label="Median")
    axes.fill_between(at_hz, low, high, color=style.BLUE, alpha=0.2, lw=0, label="All takes")
    style.octave_axis(axes, THD_HZ)
    axes.set(xlabel="Fundamental (Hz)", ylabel="THD (dB); −40 dB is 1%")
    axes.set_ylim(style.widened(low.min() - 3, high.max() + 3, 20))
    style.legend(figure)
    return figure


def _over_run(
    survey: Survey, view: View, note: str, values: Floats, least: float
) -> tuple[Figure, Axes, Floats]:
    """A dot for each take. The pauses between runs, which may last days, are cut out."""
    figure, (axes,) = style.panels(view, note)
    resumed = np.append(False, np.diff(survey.good["run"]) != 0)
    steps_s = np.nan_to_num(np.diff(survey.good["time_s"], prepend=np.nan)).clip(0)
    steps_s[resumed] = np.median(steps_s[~resumed])
    times = np.cumsum(steps_s)
    unit, size_s = (
        ("h", 3600) if times[-1] > 10_800 else ("min", 60) if times[-1] > 180 else ("s", 1)
    )
    times /= size_s
    size = 3.5 if len(times) < 500 else 1.5
    axes.plot(times, values, "o", color=style.BLUE, markersize=size, rasterized=len(times) > 2000)
    for time in times[resumed]:
        axes.axvline(time, color=style.GREY, linestyle=":", linewidth=1, label="Resumed")
    low, high = axes.get_ylim()
    if np.nanmax(values) - np.nanmin(values) < least / 2:
        low = high = float(np.nanmedian(values))
    axes.set(xlabel=f"Measuring time ({unit})", ylim=style.widened(low, high, least))
    axes.locator_params(axis="x", nbins=5)
    axes.ticklabel_format(useOffset=False, style="plain")
    style.legend(figure)
    return figure, axes, times
