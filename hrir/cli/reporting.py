"""Commands that show a set."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hrir.cli import console
from hrir.cli.console import Force, Output, SetName

File = Annotated[Path, typer.Argument(metavar="FILE", help="An HDF5 or SOFA file.")]
Bands = Annotated[Literal["octave", "third"], typer.Option(help="Of a room's parameters.")]
Reference = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A free-field reference, for a room's strength.")
]


def report(
    file: File,
    output: Output,
    name: SetName = None,
    force: Force = False,
    bands: Bands = "octave",
    reference: Reference = None,
) -> None:
    """Write the verdict and all figures as one HTML file that works offline."""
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
    file: File,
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
        typer.Option(help="A name or number; repeat for more. Else 1 and 2; in a map, all."),
    ] = None,
    distance: Annotated[
        float | None, typer.Option(help="The sphere nearest to this, in m.")
    ] = None,
    azimuth: Annotated[
        float | None, typer.Option(help="For response: degrees; 90 is left.")
    ] = None,
    elevation: Annotated[float | None, typer.Option(help="For response: degrees up.")] = None,
    position: Annotated[
        int | None, typer.Option(help="For response or map: its number, from 1.")
    ] = None,
    parameter: Annotated[
        str | None, typer.Option(help="For map: such as t30, c80 or sti. Else the level.")
    ] = None,
    band: Annotated[
        float | None, typer.Option(help="For map: in Hz. Else the single number.")
    ] = None,
    frequency: Annotated[
        float | None, typer.Option(help="For map: the pressure at this frequency, in Hz.")
    ] = None,
    speaker: Annotated[int | None, typer.Option(help="For map: its number.")] = None,
    height: Annotated[float | None, typer.Option(help="For map: the microphones' z, in m.")] = None,
    yaw: Annotated[float | None, typer.Option(help="For map: degrees to the left.")] = None,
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
