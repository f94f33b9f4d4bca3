"""Commands that show a set."""

from pathlib import Path
from typing import Annotated

import typer

from hrir.cli import console
from hrir.cli.console import Bands, Force, Output, Reference, SetFile, SetName
from hrir.cli.help import under

shown = under("What to show")
on_map = under("For the figure map")


def report(
    file: SetFile,
    output: Output,
    name: SetName = None,
    force: Force = False,
    bands: Bands = "octave",
    reference: Reference = None,
) -> None:
    """Write the verdict and all figures as one offline HTML page."""
    from hrir.cli.progress import counting
    from hrir.report.page import write_report

    with counting("responses") as progress:
        path = write_report(
            file,
            output,
            name=name,
            force=force,
            bands=bands,
            reference=reference,
            progress=progress,
        )
    console.say(str(path))


def plot(
    file: SetFile,
    figure: Annotated[
        str | None,
        typer.Argument(metavar="[FIGURE]", help="Such as horizontal or map. Leave out for a list."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .png, .svg or .pdf file.")
    ] = None,
    name: SetName = None,
    microphone: Annotated[
        list[str] | None,
        shown(help="A name or number; may be repeated. By default 1 and 2, or all in a map."),
    ] = None,
    distance: Annotated[float | None, shown(help="Use the distance nearest to this, in m.")] = None,
    azimuth: Annotated[
        float | None, shown(help="A response's azimuth; 90 degrees is left.")
    ] = None,
    elevation: Annotated[float | None, shown(help="A response's elevation, in degrees.")] = None,
    position: Annotated[int | None, shown(help="A response's or map's position, from 1.")] = None,
    parameter: Annotated[str | None, on_map(help="E.g. t30, c80 or sti; by default level.")] = None,
    band: Annotated[float | None, on_map(help="In Hz; by default the single-number value.")] = None,
    frequency: Annotated[float | None, on_map(help="Show the pressure at this many Hz.")] = None,
    speaker: Annotated[int | None, on_map(help="The speaker's number.")] = None,
    height: Annotated[float | None, on_map(help="The microphones' height, in metres.")] = None,
    yaw: Annotated[float | None, on_map(help="The listener's yaw, in degrees to the left.")] = None,
    bands: Bands = "octave",
    reference: Reference = None,
    size: Annotated[
        tuple[float, float] | None, typer.Option(metavar="WIDTH HEIGHT", help="In inches.")
    ] = None,
    dpi: Annotated[float, typer.Option(help="Dots per inch.")] = 200,
    force: Force = False,
) -> None:
    """Save one figure of the report as PNG, SVG or PDF."""
    from hrir.cli.progress import counting
    from hrir.errors import InputError
    from hrir.report import plots
    from hrir.report.figures.registry import FIGURES

    if figure is None:
        names = plots.figure_names(file, name=name)
        if output is not None:
            raise InputError(f"No figure was named. {file} has: {', '.join(names)}.")
        console.say(console.table([each, FIGURES[each].title] for each in names))
        return
    if output is not None:
        plots.check_picture(output, dpi, force, file, *([reference] if reference else []))
    elif figure in FIGURES:  # Now, and not after a large room's analysis.
        raise InputError(f"No output was named. Add -o {figure}.png, or .svg or .pdf.")
    with counting("responses") as progress:
        drawn = plots.plot(
            file,
            figure,
            name=name,
            microphones=[int(m) if m.isdecimal() else m for m in microphone]
            if microphone
            else None,
            distance_m=distance,
            azimuth_deg=azimuth,
            elevation_deg=elevation,
            position=position,
            size_in=size,
            parameter=parameter,
            band_hz=band,
            frequency_hz=frequency,
            speaker=speaker,
            height_m=height,
            yaw_deg=yaw,
            bands=bands,
            reference=reference,
            progress=progress,
        )
    assert output is not None  # An unknown figure was refused.
    console.say(str(plots.save_figure(drawn, output, dpi=dpi, force=force)))
