"""Differences between the ears in the horizontal plane, beside those of a rigid sphere."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from hrir.analysis.metrics import cues
from hrir.arrays import Floats
from hrir.dsp.timing import ild_db, itd_s
from hrir.geometry.frames import SOURCE, columns
from hrir.geometry.sphere import speed_of_sound_m_s
from hrir.report import planes, style
from hrir.report.planes import Cut
from hrir.report.style import View
from hrir.report.survey import Survey
from hrir.sets.response_set import ResponseSet
from hrir.simulation.heads import SphereHead

USUAL_RADIUS_M = 0.0875
_AZIMUTHS_DEG = np.arange(-180, 181, 2.5)


@dataclass(frozen=True, eq=False)
class _Sphere:
    """Figures at `_AZIMUTHS_DEG`."""

    radius_m: float
    itd_s: Floats
    ild_db: Floats


def itd(survey: Survey, view: View) -> Figure:
    cut, data = _ring(survey, view)
    measured, sphere = np.asarray(cues(data).itd_s), _sphere(data)
    label = "ITD (µs); left leads above 0"
    return _compared(view, cut, 1e6 * measured, 1e6 * sphere.itd_s, sphere.radius_m, label)


def ild(survey: Survey, view: View) -> Figure:
    cut, data = _ring(survey, view)
    measured, sphere = np.asarray(cues(data).ild_db), _sphere(data)
    label = "ILD (dB); left louder above 0"
    return _compared(view, cut, measured, sphere.ild_db, sphere.radius_m, label)


def is_mirrored(survey: Survey) -> bool:
    """Whether the far ear leads for most sources at the sides."""
    cut = planes.horizontal(survey.data) if survey.has_ears else None
    if cut is None:
        return False
    side = np.sin(np.radians(cut.angles_deg))
    lead_s = (np.asarray(cues(survey.data.subset(cut.rows)).itd_s) * np.sign(side))[abs(side) > 0.5]
    return bool(np.sum(lead_s < -1e-4) > len(lead_s) / 2)


def _ring(survey: Survey, view: View) -> tuple[Cut, ResponseSet]:
    cut = planes.horizontal(survey.data, view.distance_m)
    assert cut is not None  # The figure is offered only where there is one.
    return cut, survey.data.subset(cut.rows)


def _sphere(data: ResponseSet) -> _Sphere:
    """At the ring's distance and elevation, and by the same estimators as the measurement."""
    radius_m = abs(data.receivers[0].position_m[1] - data.receivers[1].position_m[1]) / 2
    if not 0.03 <= radius_m <= 0.15:  # Some files give no positions, or not in metres.
        radius_m = USUAL_RADIUS_M
    _, elevation_deg, distance_m = np.median(columns(data.points, SOURCE), axis=0)
    distance_m = min(distance_m, 10) if distance_m > 1.1 * radius_m else 10
    temperature_c = data.metadata.get("temperature_c")
    usable = isinstance(temperature_c, int | float) and -50 <= temperature_c <= 60
    rate_hz = float(np.clip(data.sample_rate_hz, 8000, 48000))
    head = SphereHead(
        [(0, radius_m, 0), (0, -radius_m, 0)],
        rate_hz,
        speed_of_sound_m_s(temperature_c if usable else None),
    )
    responses = np.stack([head.responses((az, elevation_deg, distance_m)) for az in _AZIMUTHS_DEG])
    return _Sphere(radius_m, itd_s(responses, rate_hz), ild_db(responses))


def _compared(
    view: View, cut: Cut, measured: Floats, model: Floats, radius_m: float, label: str
) -> Figure:
    figure, (axes,) = style.panels(view, cut.note, height_in=3.7)
    size = 4 if len(measured) <= 90 else 2
    axes.plot(cut.angles_deg, measured, "o", color=style.BLUE, markersize=size, label="This set")
    name = f"Sphere, radius {100 * radius_m:.3g} cm"
    axes.plot(_AZIMUTHS_DEG, model, color=style.GREY, linewidth=1, zorder=1, label=name)
    style.azimuth_axis(axes)
    axes.set(xlim=(186, -186), ylabel=label)
    style.legend(figure)
    return figure
