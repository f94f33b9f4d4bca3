"""The report's figures, one at a time, for papers and notebooks."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from hrir.dsp.filter_bank import Bands
from hrir.errors import InputError, require_within
from hrir.files import PathLike, check_export, replacing
from hrir.report.figures import registry
from hrir.report.figures.style import MapView, View
from hrir.report.inputs import Progress, Survey, analysing, open_survey
from hrir.sets.response_set import ResponseSet
from hrir.sets.selection import microphone_rows, nearest_row

FORMATS = ("png", "svg", "pdf")
_MOST_MICROPHONES = 6
_PLANES = ("horizontal", "median", "time")
_USED_BY = {
    "microphones": ("response", "map", *_PLANES),
    "distance": ("response", *_PLANES, "itd", "ild"),
    "azimuth": ("response",),
    "elevation": ("response",),
    "position": ("response", "map"),
    **dict.fromkeys(("parameter", "band", "frequency", "speaker", "height", "yaw"), ("map",)),
    "bands": ("map", "decay", "reverberation", "clarity"),
    "reference": ("map",),
}


def figure_names(source: PathLike | ResponseSet, *, name: str | None = None) -> list[str]:
    """List the figures that `plot` can draw of a source.

    Parameters
    ----------
    source
        An HDF5 file, a SOFA file or a set.
    name
        The set in an HDF5 file. By default the newest.

    Returns
    -------
    list of str
        Names for `plot`. They depend on the set's kind and positions.

    Raises
    ------
    InputError
        If the source or its set cannot be read.
    """
    with open_survey(source, name) as survey:
        return registry.available(survey)


def plot(
    source: PathLike | ResponseSet,
    figure: str,
    *,
    name: str | None = None,
    microphones: str | int | Sequence[str | int] | None = None,
    distance_m: float | None = None,
    azimuth_deg: float | None = None,
    elevation_deg: float | None = None,
    position: int | None = None,
    size_in: tuple[float, float] | None = None,
    parameter: str | None = None,
    band_hz: float | None = None,
    frequency_hz: float | None = None,
    speaker: int | None = None,
    height_m: float | None = None,
    yaw_deg: float | None = None,
    bands: Bands = "octave",
    reference: PathLike | ResponseSet | None = None,
    progress: Progress | None = None,
) -> Figure:
    """Draw one of the report's figures.

    Parameters
    ----------
    source
        An HDF5 file, a SOFA file or a set.
    figure
        One of `figure_names`.
    name
        The set in an HDF5 file. By default the newest.
    microphones
        Up to six names, or numbers from 1. By default the first two. A ``map`` takes any number,
        and by default all.
    distance_m
        Use the measured sphere nearest to this radius.
    azimuth_deg, elevation_deg
        For ``response``: show the position nearest to this direction.
    position
        For ``response``, instead of a direction: the position's number, from 1. For ``map``: the
        position whose speaker, at its place, and yaw are wanted.
    size_in
        Width and height in inches. A wide figure has its panels side by side.
    parameter
        For ``map``: a figure of `room_figures`, such as ``t30`` or ``c80``. By default the level.
    band_hz
        The parameter's band. By default its single number, which is a mean over middle bands.
    frequency_hz
        For ``map``, instead of a parameter: the pressure at this frequency.
    speaker, height_m, yaw_deg
        For ``map``, where several were measured. By default the first speaker, the height with
        the most places, and the yaw nearest to 0.
    bands, reference, progress
        For a room's parameters, as in `room_figures`. The reference may be its file.

    Returns
    -------
    matplotlib.figure.Figure :: Not registered with pyplot; save it with its ``savefig``.

    Raises
    ------
    InputError
        If the source has no such figure, or a choice is out of range or has no effect on it.

    Examples
    --------
    >>> omni = hrir.Receiver("omni", (0, 0, 0))
    >>> points = hrir.make_points([(90, 0, 1)])
    >>> data = hrir.ResponseSet(np.eye(1, 256, 140)[:, None], 48000, points, (omni,))
    >>> hrir.plot(data, "response").savefig("response.png")
    """
    if distance_m is not None:
        require_within("The distance", distance_m, 0, 1e6, "m")
    for inches in size_in or ():
        require_within("The figure's width or height", inches, 2.5, 30, "inches")
    of_map = (parameter, band_hz, frequency_hz, speaker, height_m, yaw_deg)
    given = (microphones, distance_m, azimuth_deg, elevation_deg, position, *of_map)
    of_room = (None if bands == "octave" else bands, reference)
    with open_survey(source, name) as survey:
        _require_figure(survey, figure, distance_m)
        for (choice, users), value in zip(_USED_BY.items(), given + of_room, strict=True):
            if value is not None and figure not in users:
                raise InputError(
                    f"A choice of {choice} has no effect on {figure!r}, only on "
                    f"{', '.join(users)}. Leave it out."
                )
        row = _row(survey, position, azimuth_deg, elevation_deg, distance_m)
        if figure == "map":
            some = None if microphones is None else _microphone_rows(survey, microphones)
            wanted = MapView(*of_map, None if position is None else row, some)
            view = View(size_in=size_in, map=wanted)
        else:
            view = View(_microphones(survey, microphones), distance_m, row, size_in)
        with analysing(survey, bands, reference, progress) as ready:
            return registry.FIGURES[figure].draw(ready, view)


def check_picture(output: PathLike, dpi: float, force: bool, *sources: PathLike) -> Path:
    """Refuse what `save_figure` would, before any time goes into drawing."""
    path = check_export(output, force, *sources)
    if path.suffix.lower()[1:] not in FORMATS:
        raise InputError(f"{path} has no known suffix. End it in .png, .svg or .pdf.")
    require_within("The resolution", dpi, 30, 600, "dpi")
    return path


def save_figure(figure: Figure, output: PathLike, *, dpi: float = 200, force: bool = False) -> Path:
    """Write PNG, SVG or PDF, by the suffix. In the last two, `dpi` is for the colour images."""
    path = check_picture(output, dpi, force)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix.lower()[1:], dpi=dpi)
    return path


def _require_figure(survey: Survey, figure: str, distance_m: float | None) -> None:
    names = registry.available(survey, distance_m)
    if figure not in names:
        entry = registry.FIGURES.get(figure)
        why = (
            f"The figure {figure!r} needs {entry.needs}"
            if entry
            else f"There is no figure {figure!r}"
        )
        raise InputError(f"{why}. {survey.path or 'This set'} has: {', '.join(names) or 'none'}.")


def _microphones(survey: Survey, wanted: str | int | Sequence[str | int] | None) -> tuple[int, ...]:
    if wanted is None:
        return registry.first_microphones(survey)
    rows = _microphone_rows(survey, wanted)
    require_within("The number of microphones in one figure", len(rows), 1, _MOST_MICROPHONES)
    return rows


def _microphone_rows(survey: Survey, wanted: str | int | Sequence[str | int]) -> tuple[int, ...]:
    return tuple(microphone_rows([receiver.name for receiver in survey.data.receivers], wanted))


def _row(
    survey: Survey,
    position: int | None,
    azimuth_deg: float | None,
    elevation_deg: float | None,
    distance_m: float | None,
) -> int:
    aimed = (azimuth_deg, elevation_deg, distance_m) != (None, None, None)
    if position is not None:
        if aimed:
            raise InputError("Both a position's number and a place were given. Choose one.")
        require_within("The position", position, 1, len(survey.data))
        return position - 1
    if aimed:
        return nearest_row(survey.data.points, azimuth_deg or 0, elevation_deg or 0, distance_m)
    return registry.first_row(survey)
