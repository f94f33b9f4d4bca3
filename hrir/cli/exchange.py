"""Commands that take sets out of the database and bring them in."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from hrir.cli import console
from hrir.cli.console import Force, Json, Output, SetFile
from hrir.cli.help import under
from hrir.errors import InputError

form = under("Format")
content = under("Content")


def export(
    file: SetFile,
    output: Annotated[
        Path, form("--output", "-o", help="The file to write; with --wav, the folder.")
    ],
    target: Annotated[
        str | None,
        form("--for", help="Prepare the set for hesuvi, pipewire, openal, ffmpeg or steam-audio."),
    ] = None,
    convention: Annotated[
        str | None,
        form(
            help="The SOFA convention: SimpleFreeFieldHRIR, SingleRoomSRIR, SingleRoomMIMOSRIR, "
            "SimpleHeadphoneIR or GeneralFIR. By default it follows from the set's kind."
        ),
    ] = None,
    head_relative: Annotated[
        bool, form("--head-relative", help="Index BRIRs by direction, as HRIR renderers expect.")
    ] = False,
    keep_delays: Annotated[
        bool, form("--keep-delays", help="Store a minimum-phase set's delays separately.")
    ] = False,
    wav: Annotated[bool, form("--wav", help="Write WAV files and a CSV index, not SOFA.")] = False,
    equaliser: Annotated[
        bool, form("--equaliser", help="Write measured headphones' equaliser as a WAV file.")
    ] = False,
    name: Annotated[str | None, content("--set", help=console.SET_HELP)] = None,
    distance: Annotated[float | None, content(help="Keep only this distance, in metres.")] = None,
    rate: Annotated[int | None, content(help="Resample to this many Hz.")] = None,
    length: Annotated[float | None, content(help="Fade out and cut at this many seconds.")] = None,
    headphones: Annotated[Path | None, content(metavar="FILE", help=console.PHONES_HELP)] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a set as SOFA, as WAV files, or for a renderer."""
    from hrir.exchange.headphone_eq import equalised, export_equaliser
    from hrir.exchange.loading import open_set
    from hrir.exchange.sofa_export import export_sofa
    from hrir.files import check_export

    inputs = [file, headphones] if headphones else [file]
    if equaliser:
        if any([target, convention, head_relative, distance, length, keep_delays, headphones]):
            raise InputError(
                f"--equaliser writes the filter of the headphones in {file}, and takes only --rate "
                "and --set. Leave out the rest."
            )
        check_export(output, force, file)
        with open_set(file, name) as data:
            phones = replace(data, title=file.name)  # Messages name a set by its title.
            done = export_equaliser(phones, output, sample_rate_hz=rate, force=force)
        text = f"{output}: equaliser, left and right, {done.shape[1]} taps"
        console.result(asdict(done), as_json, text)
        return
    if target is not None:
        from hrir.exchange.targets.export import export_for

        if convention or keep_delays or wav:
            flag = "--convention" if convention else "--wav" if wav else "--keep-delays"
            raise InputError(f"--for chooses the file's format itself. Leave out {flag}.")
        if not output.is_dir():
            check_export(output, force, *inputs)
        with open_set(file, name) as data:
            made = export_for(
                data,
                output,
                target,
                distance_m=distance,
                sample_rate_hz=rate,
                length_s=length,
                headphones=headphones,
                force=force,
            )
        simulated = data.metadata.get("simulated") is True
        text = f"{', '.join(map(str, made.files))}: for {made.target}, set {data.name}"
        lines = [text + ", simulated" * simulated, *made.steps, f"Next: {made.next_step}"]
        console.result(asdict(made) | {"simulated": simulated}, as_json, "\n".join(lines))
        return
    if wav:
        from hrir.exchange.wav.writing import export_wav

        if convention or head_relative:
            raise InputError("--convention and --head-relative are for SOFA. Leave them out.")
        write = partial(export_wav)
    else:
        check_export(output, force, *inputs)
        write = partial(export_sofa, convention=convention, head_relative=head_relative)
    with open_set(file, name) as data:
        done = write(
            equalised(data, headphones) if headphones else data,
            output,
            distance_m=distance,
            sample_rate_hz=rate,
            length_s=length,
            keep_delays=keep_delays,
            force=force,
        )
    shape = " x ".join(map(str, done.shape))
    simulated = data.metadata.get("simulated") is True
    text = f"{output}: {done.convention}, {shape}, set {data.name}"
    text += f", equalised for {headphones}" if headphones else ""
    text += ", simulated" * simulated
    if done.origins:
        text += f"\nDirections: {', '.join(f'{n} {name}' for name, n in done.origins.items())}."
    console.result(asdict(done) | {"simulated": simulated}, as_json, text)


def import_(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="SOURCE",
            help="A SOFA or HeSuVi file, a folder of WAV files, or their table of positions.",
        ),
    ],
    output: Output,
    kind: Annotated[
        str | None,
        typer.Option(help="hrir, reference, brir, room or headphones; inferred if absent."),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Bring SOFA, HeSuVi or WAV files into the database."""
    from hrir.exchange.importing import import_sofa, import_wav
    from hrir.exchange.wav.index import names_wav_folder

    read = import_wav if names_wav_folder(file) else import_sofa
    done = read(file, output, kind=kind, force=force)
    shape = " x ".join(map(str, done.shape))
    text = f"{output}: {done.kind}, {shape} at {done.sample_rate_hz:g} Hz, from {done.convention}"
    console.result(asdict(done), as_json, text)
