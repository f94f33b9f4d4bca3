"""The process command."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from hrir.cli import console
from hrir.cli.console import Json
from hrir.cli.help import under, variant

Number = float | None
Text = str | None
start = under("Starting point")
equalise = under("Equalisation")
mend = under("Corrections to the set-up")
window = under("Time window")
final = under("The new set")


def process(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="HDF5 files to process.")],
    recipe: Annotated[Path | None, start(help="A TOML file of steps; options override it.")] = None,
    source: Annotated[Text, start("--from", help="Start from this set, not from measured.")] = None,
    raw: Annotated[bool, start("--raw", help="Deconvolve the raw recordings again.")] = False,
    raw_length: Annotated[Number, start(help="Deconvolve again, to this many seconds.")] = None,
    azimuth_step: Annotated[
        Number, start(metavar="DEG", help="Derive a continuous turn's responses at this spacing.")
    ] = None,
    inverse: Annotated[
        Literal["numerical", "reversal", "closed-form"] | None,
        variant(help="Deconvolve again, with this kind of inverse filter."),
    ] = None,
    compensation: Annotated[
        Literal["resample", "filter"] | None,
        variant(help="Deconvolve again, and remove clock drift by this method."),
    ] = None,
    reference: Annotated[
        Path | None, equalise(help="Divide out the speakers and microphones of this measurement.")
    ] = None,
    reference_phase: Annotated[
        Literal["full", "minimum"] | None,
        variant(help="Divide by the reference itself (the default) or its minimum-phase part."),
    ] = None,
    calibration: Annotated[
        list[Path] | None, equalise(help="A microphone calibration file: one for all, or one each.")
    ] = None,
    low_frequency: Annotated[
        Number, equalise(help="Make the responses flat below this many Hz; 0 switches that off.")
    ] = None,
    diffuse_field: Annotated[
        bool, equalise("--diffuse-field", help="Make the average over all directions flat.")
    ] = False,
    invert: Annotated[
        list[str] | None, mend(metavar="MIC", help="Reverse this microphone's polarity.")
    ] = None,
    tracked: Annotated[bool, mend("--tracked", help="Use the head tracker's directions.")] = False,
    places: Annotated[
        bool, mend("--places", help="Locate a room's microphones from their arrival times.")
    ] = False,
    swap_ears: Annotated[bool, mend("--swap-ears", help="Exchange the ears' channels.")] = False,
    mirror: Annotated[bool, mend("--mirror", help="Negate every azimuth.")] = False,
    rotate: Annotated[Number, mend(metavar="DEG", help="Add this to every azimuth.")] = None,
    distance: Annotated[Number, mend(help="The nearest source's true distance, in metres.")] = None,
    centre: Annotated[bool, mend("--centre", help="Correct for a head off the axis.")] = False,
    length: Annotated[Number, window(help="Keep this many seconds, reflections included.")] = None,
    fade_in: Annotated[Number, window(help="Length of the fade-in, in seconds.")] = None,
    fade_out: Annotated[Number, window(help="Length of the fade-out, in seconds.")] = None,
    name: Annotated[Text, final(help="Its name; by default processed, processed-2, etc.")] = None,
    grid: Annotated[
        Text, final(help="Interpolate to a file's directions, or a grid such as equiangular:5.")
    ] = None,
    rate: Annotated[int | None, final(help="Resample to this many Hz.")] = None,
    minimum_phase: Annotated[
        bool, final("--minimum-phase", help="Store minimum-phase responses and separate delays.")
    ] = False,
    gain: Annotated[Number, final(help="Apply this gain to the whole set, in dB.")] = None,
    peak: Annotated[Number, final(help="Scale the whole set to this peak, in dBFS.")] = None,
    force: Annotated[bool, final("--force", help="Replace a set of the same name.")] = False,
    as_json: Json = False,
) -> None:
    """Add a processed set to a file, and keep the measurement."""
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
