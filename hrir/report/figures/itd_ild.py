"""Differences between the ears in the horizontal plane, beside those of a rigid sphere."""

import numpy as np
from matplotlib.figure import Figure

from hrir.analysis.metrics import cues
from hrir.arrays import Floats
from hrir.diagnosis.laterality import far_ear_leads
from hrir.dsp.onsets import ild_db, itd_s
from hrir.geometry.frames import SOURCE, columns
from hrir.geometry.sphere import HEAD_RADIUS_M, speed_in_m_s
from hrir.report.figures import planes, style
from hrir.report.figures.style import View
from hrir.report.inputs import Survey
from hrir.sets.response_set import ResponseSet
from hrir.simulation.heads import SphereHead

_AZIMUTHS_DEG = np.arange(-180, 181, 2.5)


def itd(survey: Survey, view: View) -> Figure:
    return _compared(survey, view, "itd_s", 1e6, "ITD (µs); left leads above 0")


def ild(survey: Survey, view: View) -> Figure:
    return _compared(survey, view, "ild_db", 1, "ILD (dB); left louder above 0")


def is_mirrored(survey: Survey) -> bool:
    """Whether the far ear leads for most sources at the sides."""
    cut = planes.horizontal(survey.data) if survey.has_ears else None
    if cut is None:
        return False
    itds_s = np.asarray(cues(survey.data.subset(cut.rows)).itd_s)
    return far_ear_leads(itds_s, np.sin(np.radians(cut.angles_deg)))


def _sphere(data: ResponseSet) -> tuple[float, dict[str, Floats]]:
    """A sphere's radius, and its cues at `_AZIMUTHS_DEG`, estimated as the set's own are."""
    radius_m = abs(data.receivers[0].position_m[1] - data.receivers[1].position_m[1]) / 2
    if not 0.03 <= radius_m <= 0.15:  # Some files give no positions, or not in metres.
        radius_m = HEAD_RADIUS_M
    _, elevation_deg, distance_m = np.median(columns(data.points, SOURCE), axis=0)
    distance_m = min(distance_m, 10) if distance_m > 1.1 * radius_m else 10
    rate_hz = float(np.clip(data.sample_rate_hz, 8000, 48000))
    speed_m_s = speed_in_m_s(data.metadata)
    head = SphereHead([(0, radius_m, 0), (0, -radius_m, 0)], rate_hz, speed_m_s)
    responses = np.stack([head.responses((az, elevation_deg, distance_m)) for az in _AZIMUTHS_DEG])
    return radius_m, {"itd_s": itd_s(responses, rate_hz), "ild_db": ild_db(responses)}


def _compared(survey: Survey, view: View, cue: str, scale: float, label: str) -> Figure:
    cut = planes.horizontal(survey.data, view.distance_m)
    assert cut is not None  # The figure is offered only where there is one.
    data = survey.data.subset(cut.rows)
    measured, (radius_m, model) = scale * np.asarray(getattr(cues(data), cue)), _sphere(data)
    figure, (axes,) = style.panels(view, cut.note, height_in=3.7)
    size = 4 if len(measured) <= 90 else 2
    axes.plot(cut.angles_deg, measured, "o", color=style.BLUE, markersize=size, label="This set")
    name = f"Sphere, radius {100 * radius_m:.3g} cm"
    axes.plot(_AZIMUTHS_DEG, scale * model[cue], color=style.GREY, lw=1, zorder=1, label=name)
    style.azimuth_axis(axes)
    axes.set(xlim=(186, -186), ylabel=label)
    style.legend(figure)
    return figure
