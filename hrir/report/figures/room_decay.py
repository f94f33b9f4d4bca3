"""Figures of a room: decay curves and parameters per band."""

import warnings

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from hrir.arrays import Floats
from hrir.report.figures import style
from hrir.report.figures.style import View
from hrir.report.inputs import Survey

TIMES = {"edt_s": "EDT", "t20_s": "T20", "t30_s": "T30"}
RATIOS = {"c50_db": "C50", "c80_db": "C80", "drr_db": "DRR"}
_NOTHING = "No band could be evaluated.\n`hrir analyze` says why."


def sample_note(survey: Survey) -> str:
    """Say how many responses the room parameters come from, for a caption."""
    count = survey.room.onset_s.size
    return f"all {count:,} responses" if count > 1 else "one response"


def band_spread(survey: Survey, name: str) -> Floats:
    """(3, B) a parameter's least, median and greatest; NaN where no response gives it."""
    values = getattr(survey.room, name).reshape(-1, len(survey.room.bands_hz))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(np.nanpercentile(values, [0, 50, 100], axis=0))


def decay(survey: Survey, view: View) -> Figure:
    room = survey.room
    note = f"Median of {sample_note(survey)}" + ", every third band" * (survey.bands != "octave")
    figure, (axes,) = style.panels(view, note, height_in=4.1)
    curves_db = room.curves_db.reshape(-1, *room.curves_db.shape[2:])
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(room.bands_hz)))
    for band, hz in _one_an_octave(survey):
        found = curves_db[np.isfinite(curves_db[:, band, 0]), band]
        if len(found):
            # A curve that has reached the noise counts as lower than all that have not.
            middle_db = np.median(np.nan_to_num(found, nan=-np.inf), axis=0)
            dashes, label = (
                ("-", "--", ":")[len(axes.lines) % 3],
                f"{style.hertz(hz)} Hz".replace("k ", " k"),
            )
            axes.plot(room.curve_times_s, middle_db, color=colours[band], ls=dashes, label=label)
    if not axes.lines:
        style.say_empty(axes, _NOTHING)
    axes.set(xlabel="Time from the first arrival (s)", ylabel="Remaining energy (dB)")
    axes.set(xlim=(0, None), ylim=(-70, 2))
    style.legend(figure, 4)
    return figure


def reverberation(survey: Survey, view: View) -> Figure:
    figure = _per_band(survey, view, TIMES, "Decay time (s)")
    figure.axes[0].set_ylim(0, 1.1 * figure.axes[0].get_ylim()[1])
    return figure


def clarity(survey: Survey, view: View) -> Figure:
    return _per_band(survey, view, RATIOS, "Early over late energy (dB)")


def _per_band(survey: Survey, view: View, names: dict[str, str], label: str) -> Figure:
    note = f"Median and range of {sample_note(survey)}"
    figure, (axes,) = style.panels(view, note, height_in=3.7)
    bands_hz, apart = survey.room.bands_hz, 1.1 if survey.bands == "octave" else 1.05
    for place, (name, short) in enumerate(names.items()):
        low, middle, high = band_spread(survey, name)
        if np.isfinite(middle).any():
            at_hz, colour = bands_hz * apart ** (place - 1), style.COLOURS[place]
            axes.plot(at_hz, middle, marker="os^"[place], ms=5, lw=1, color=colour, label=short)
            axes.vlines(at_hz, low, high, colour, alpha=0.5)
    if not axes.lines:
        style.say_empty(axes, _NOTHING)
    style.octave_axis(axes, [hz for _, hz in _one_an_octave(survey)])
    width = "Octave" if survey.bands == "octave" else "Third-octave"
    axes.set(xlabel=f"{width} band (Hz)", ylabel=label)
    style.legend(figure)
    return figure


def _one_an_octave(survey: Survey) -> list[tuple[int, float]]:
    """List the index and frequency of each band that lies at an octave's centre."""
    bands = list(enumerate(survey.room.bands_hz.tolist()))
    return bands if survey.bands == "octave" else bands[1::3]
