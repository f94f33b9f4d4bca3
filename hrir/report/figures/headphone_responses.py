"""The figure of headphones: every seating, the mean, and the mean after equalisation."""

import numpy as np
from matplotlib.figure import Figure

from hrir.arrays import Floats, Table
from hrir.diagnosis.seatings import leaky
from hrir.dsp.equalisation import headphones
from hrir.dsp.samples import audible
from hrir.processing.headphone_equaliser import band_hz
from hrir.report.figures import smoothing, style
from hrir.report.figures.style import View
from hrir.report.inputs import Survey

_MOST_NUMBERED = 20


def seatings(survey: Survey, view: View) -> Figure:
    data, rate_hz = survey.data, survey.data.sample_rate_hz
    note = "Each seating, and the mean of those without a leak"
    figure, panels = style.panels(view, note, 2, 5.8, shared=True)
    responses = data.responses[:]
    heard = audible(responses).all(axis=1) if len(data) else np.zeros(0, bool)
    if not heard.any() or len(data.receivers) != 2 or rate_hz < 8000:
        for axes in panels:
            style.say_empty(axes, "No seating to show")
        return figure
    responses, leaks = responses[heard], leaky(data)[heard]
    sealed = responses if leaks.all() else responses[~leaks]
    at_hz = np.geomspace(20, min(20_000, rate_hz / 2), 240)
    each_db = smoothing.spectra_db(responses, rate_hz, at_hz)
    mean_db = headphones.mean_db(sealed, rate_hz, at_hz)
    designed_hz, gain_db = headphones.equaliser_db(sealed, rate_hz, band_hz(data))
    for side, axes in enumerate(panels):
        for level_db, leak in zip(each_db[:, side], leaks, strict=True):
            colour, label = (style.RED, "Leaky") if leak else ("#aaaaaa", "Seatings")
            axes.semilogx(at_hz, level_db, color=colour, linewidth=0.6, label=label)
        flat_db = mean_db[side] + np.interp(at_hz, designed_hz, gain_db[side])
        axes.semilogx(at_hz, mean_db[side], color=style.BLUE, label="Mean")
        axes.semilogx(at_hz, flat_db, "--", color=style.COLOURS[2], label="Equalised")
        top_db = mean_db.max()
        axes.set(xlim=at_hz[[0, -1]], ylim=(top_db - 40, top_db + 5), ylabel="Magnitude (dB)")
        style.frequency_ticks(axes.xaxis)
        style.microphone_title(axes, data, side)
    style.legend(figure, 4)
    return figure


def dial(points: Table) -> tuple[Floats, list[tuple[float, float, str]]]:
    """Lay out seatings clockwise on a circle for the live page: (P, 2) points and their labels."""
    turn = 2 * np.pi * np.arange(len(points)) / len(points)
    spots = np.column_stack([np.sin(turn), np.cos(turn)])
    named = [(x, y, str(n)) for (x, y), n in zip(spots.tolist(), points["speaker"], strict=True)]
    return spots, named[:: -(-len(points) // _MOST_NUMBERED)]
