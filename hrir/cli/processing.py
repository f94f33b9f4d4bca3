"""The process command."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from hrir.cli import console
from hrir.cli.console import Json

Number = float | None


def process(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="One or more subjects.")],
    recipe: Annotated[Path | None, typer.Option(help="A TOML recipe; options override it.")] = None,
    name: Annotated[str | None, typer.Option(help="Of the new set.")] = None,
    source: Annotated[str | None, typer.Option("--from", help="The set to start from.")] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Start from the raw recordings.")] = False,
    raw_length: Annotated[Number, typer.Option(help="Seconds to derive from them.")] = None,
    azimuth_step: Annotated[
        Number, typer.Option(metavar="DEG", help="Derive continuous turns on this grid.")
    ] = None,
    inverse: Annotated[
        Literal["numerical", "reversal", "closed-form"] | None, typer.Option(help="For --raw.")
    ] = None,
    compensation: Annotated[
        Literal["resample", "filter"] | None, typer.Option(help="For --raw.")
    ] = None,
    reference: Annotated[Path | None, typer.Option(help="A free-field measurement.")] = None,
    reference_phase: Annotated[Literal["full", "minimum"] | None, typer.Option()] = None,
    calibration: Annotated[
        list[Path] | None, typer.Option(help="A microphone's file; once, or once for each.")
    ] = None,
    invert: Annotated[
        list[str] | None, typer.Option(metavar="MIC", help="Reverse this microphone's polarity.")
    ] = None,
    tracked: Annotated[bool, typer.Option("--tracked", help="Use the tracked directions.")] = False,
    places: Annotated[
        bool, typer.Option("--places", help="Find a room's microphones from the sound.")
    ] = False,
    swap_ears: Annotated[bool, typer.Option("--swap-ears", help="Exchange the channels.")] = False,
    mirror: Annotated[bool, typer.Option("--mirror", help="Negate every azimuth.")] = False,
    rotate: Annotated[Number, typer.Option(metavar="DEG", help="Add to every azimuth.")] = None,
    distance: Annotated[Number, typer.Option(help="The true distance, in metres.")] = None,
    centre: Annotated[bool, typer.Option("--centre", help="Put the head on the axis.")] = False,
    length: Annotated[Number, typer.Option(help="Keep this many seconds, echoes and all.")] = None,
    fade_in: Annotated[Number, typer.Option(help="Seconds.")] = None,
    fade_out: Annotated[Number, typer.Option(help="Seconds.")] = None,
    low_frequency: Annotated[Number, typer.Option(help="Flat below this many Hz; 0: off.")] = None,
    diffuse_field: Annotated[
        bool, typer.Option("--diffuse-field", help="Equalise the average to flat.")
    ] = False,
    grid: Annotated[
        str | None, typer.Option(help="Onto a file's directions, or such as equiangular:5.")
    ] = None,
    rate: Annotated[int | None, typer.Option(help="Resample to this many Hz.")] = None,
    minimum_phase: Annotated[
        bool, typer.Option("--minimum-phase", help="With the delays held apart.")
    ] = False,
    gain: Annotated[Number, typer.Option(help="One gain for the set, in dB.")] = None,
    peak: Annotated[Number, typer.Option(help="Or: scale the set to this peak, in dBFS.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a set of that name.")] = False,
    as_json: Json = False,
) -> None:
    """Add a processed set. The measurement is never changed."""
    from hrir.files import require_file
    from hrir.processing import pipeline
    from hrir.processing.recipe import load_recipe
    from hrir.processing.reference import gate_record
    from hrir.processing.self_calibration import in_words
    from hrir.sets import origins
    from hrir.sets.findings import WARNING
    from hrir.store.reader import Store

    again = _given(length_s=raw_length, inverse=inverse, compensation=compensation)
    again |= _given(azimuth_step_deg=azimuth_step)
    keys = _given(
        name=name,
        source=source,
        raw=again if raw or again else None,
        reference=reference,
        reference_phase=reference_phase,
        calibration=calibration or None,
        invert=invert or None,
        tracked=tracked or None,
        places=places or None,
        swap_ears=swap_ears or None,
        mirror=mirror or None,
        rotate_deg=rotate,
        distance_m=distance,
        centre=centre or None,
        length_s=length,
        fade_in_s=fade_in,
        fade_out_s=fade_out,
        low_frequency_hz=low_frequency,
        diffuse_field=diffuse_field or None,
        grid=grid,
        sample_rate_hz=rate,
        minimum_phase=minimum_phase or None,
        gain_db=gain,
        peak_dbfs=peak,
    )
    steps, results, lines = load_recipe(recipe, **keys), [], []
    for file in [require_file(file) for file in files]:
        if len(files) > 1:
            console.note(f"Processing {file}.")
        added = pipeline.process(file, steps, force=force)
        with Store(file) as store:
            data = store.responses(added)
            shape = data.responses.shape
        results.append({"path": file, "set": added, "shape": shape, "recipe": data.recipe})
        done = ", ".join(data.recipe["steps"]).replace("_", " ")
        size = " x ".join(map(str, shape))
        lines.append(f"{file}: added the set {added}, {size}, from {steps.source} ({done})")
        lines += gate_record.in_words(data.recipe["steps"].get("reference", {}))
        lines += in_words(data.recipe["steps"].get("places", {}))
        lines += [f"Directions: {origins.in_words(data)}."] * (data.origins is not None)
        lines += [f.text for f in data.findings or () if f.severity == "note" and f.kind != WARNING]
    console.result(results, as_json, "\n".join(lines))


def _given(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}
