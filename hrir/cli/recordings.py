"""Commands for a player and a recorder that hrir does not control."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from hrir.cli import console
from hrir.cli.console import Force, Json, Output
from hrir.cli.help import under, variant
from hrir.cli.measuring import conclude
from hrir.errors import InputError, warn

if TYPE_CHECKING:
    from hrir.dsp.sweeps.stimulus import Stimulus

Sweep = Annotated[Path, typer.Option("--sweep", help="The file that was played.")]
Inverse = Annotated[
    Literal["numerical", "reversal", "closed-form"], variant(help="The kind of inverse filter.")
]
played = under("What was played (a file, or --start, --stop and --duration)")
result = under("The responses")


def sweep(
    output: Output,
    rate: Annotated[int, typer.Option(help="Sample rate in Hz.")] = 48000,
    duration: Annotated[float, typer.Option(help="The sweep's length, in seconds.")] = 5.0,
    kind: Annotated[
        Literal["exponential", "linear", "mls", "white", "pink", "impulse"],
        typer.Option("--type", help="The kind of excitation."),
    ] = "exponential",
    start: Annotated[float, typer.Option(help="Lowest frequency in Hz.")] = 20.0,
    stop: Annotated[
        float | None, typer.Option(help="Highest frequency; 21000 Hz if the rate allows.")
    ] = None,
    level: Annotated[float, typer.Option(help="Peak in dBFS.")] = -12.0,
    decay: Annotated[float, typer.Option(help="Seconds until the room is quiet.")] = 2.0,
    repeats: Annotated[int, typer.Option(help="Sweeps to average.")] = 1,
    drift: Annotated[
        Literal["acoustic", "explicit", "none"],
        typer.Option(
            help="Measure clock drift by markers around the sweep, by pulses on a looped-back "
            "channel 2, or not at all."
        ),
    ] = "acoustic",
    inverse_output: Annotated[
        Path | None, typer.Option(help="Also write the inverse filter to this file.")
    ] = None,
    inverse: Inverse = "numerical",
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a sweep or other excitation to play from any device."""
    from hrir.files import check_export
    from hrir.recordings.sweeps import make_sweep, write_inverse, write_sweep

    stimulus = make_sweep(
        kind=kind,
        sample_rate_hz=rate,
        duration_s=duration,
        start_hz=start,
        stop_hz=stop,
        level_dbfs=level,
        decay_s=decay,
        repeats=repeats,
        timing=drift,
    )
    figures: dict[str, Any] = {
        "path": check_export(output, force),
        "duration_s": stimulus.frames() / rate,
    }
    figures["excitation_starts"] = stimulus.starts()
    if inverse_output:
        if inverse_output.resolve() == output.resolve():
            raise InputError(f"The sweep and its inverse cannot both be {output}. Rename one.")
        figures["inverse_lag"] = write_inverse(stimulus, inverse_output, inverse, force=force)
    write_sweep(stimulus, output, force=force)
    text = f"{output}: {figures['duration_s']:.1f} s. Start the recorder first, and stop it last."
    console.result(figures, as_json, text)


def deconvolve(
    recordings: Annotated[list[Path], typer.Argument(metavar="REC...", help="Files or a folder.")],
    output: Output,
    sweep: Annotated[Path | None, played(help="The sound file that was played.")] = None,
    inverse_filter: Annotated[Path | None, played(help="The sweep's inverse filter.")] = None,
    start: Annotated[float | None, played(help="The sweep's first frequency, in Hz.")] = None,
    stop: Annotated[float | None, played(help="The sweep's last frequency, in Hz.")] = None,
    duration: Annotated[float | None, played(help="The sweep's length, in seconds.")] = None,
    kind: Annotated[
        Literal["exponential", "linear"], played("--type", help="The kind of sweep.")
    ] = "exponential",
    length: Annotated[float | None, result(help="Their length, in seconds.")] = None,
    loopback: Annotated[int | None, typer.Option(help="The loopback's channel, from 1.")] = None,
    campaign: Annotated[
        Path | None, result(help="Store them in HDF5, as the positions of this campaign file.")
    ] = None,
    drift_ppm: Annotated[
        float | None, typer.Option(help="Remove this known clock drift, and measure none.")
    ] = None,
    compensation: Annotated[
        Literal["resample", "filter"], variant(help="How clock drift is removed.")
    ] = "resample",
    inverse: Inverse = "numerical",
    extension: Annotated[
        Literal["erb", "bands", "none"], variant(help="The noise that extends a short recording.")
    ] = "erb",
    continue_decay: Annotated[
        bool, result("--continue-decay", help="Continue the decay below the noise floor.")
    ] = False,
    trim: Annotated[bool, result("--trim", help="End where the decay meets the noise.")] = False,
    fade_in: Annotated[float, result(help="Length of the fade-in, in seconds.")] = 0.0,
    fade_out: Annotated[float, result(help="Length of the fade-out, in seconds.")] = 0.0,
    harmonics: Annotated[int, result(help="Write harmonics up to this order, and give THD.")] = 0,
    allow_clipping: Annotated[
        bool, typer.Option("--allow-clipping", help="Accept a clipped recording, with a warning.")
    ] = False,
    seed: Annotated[int, result(help="The random seed of any synthetic noise.")] = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Turn recordings of a sweep into responses."""
    from hrir.audio.files import open_sound
    from hrir.files import check_output, refuse_suffix
    from hrir.recordings.folder import SUFFIXES, sound_files
    from hrir.recordings.outputs import write_responses
    from hrir.recordings.responses import DeconvolveOptions
    from hrir.recordings.sweeps import assume_sweep, read_sweep

    options = DeconvolveOptions(
        length,
        loopback,
        drift_ppm,
        inverse,
        compensation,
        extension,
        continue_decay,
        trim,
        fade_in,
        fade_out,
        harmonics,
        allow_clipping,
        seed,
    )
    known = [path for path in (sweep, inverse_filter) if path]
    given = [value for value in (start, stop, duration) if value is not None]
    if (len(known), len(given)) not in ((1, 0), (0, 3)):
        raise InputError(
            "Say what was played, in one way: --sweep FILE, or --inverse-filter FILE, or all of "
            "--start, --stop and --duration."
        )
    files: list[Path] = []
    for path in recordings:
        files += (
            [f for f in sound_files(path) if f.resolve() not in map(Path.resolve, known)]
            if path.is_dir()
            else [path]
        )
    if not files:
        raise InputError(f"{recordings[0]} holds only the sweep. Put the recordings there.")
    if campaign:
        if options != DeconvolveOptions():
            raise InputError(
                "The campaign sets length, loopback and methods. Leave those options out."
            )
        refuse_suffix(
            output, SUFFIXES, f"With --campaign it is HDF5. Name it like {output.stem}.h5."
        )
    else:
        refuse_suffix(output, (".h5", ".hdf5"), "That needs positions. Add --campaign FILE.")
    if output.resolve() in map(Path.resolve, known):
        check_output(output, force, *known)
    if known:
        stimulus = read_sweep(known[0], inverse=sweep is None)
    else:
        with open_sound(files[0]) as file:
            stimulus = assume_sweep(given[0], given[1], given[2], file.samplerate, kind)
        warn(
            "The sweep is assumed to be a full-scale sine that starts at zero, with no fades. Its "
            "true level, fades and starting phase stay in the response."
        )
    if campaign:
        _ingest(campaign, files, stimulus, output, force, as_json)
    figures = write_responses(files, sweep or stimulus, output, options, force=force)
    text = "\n".join(map(_describe, figures))
    console.result({**figures[0], "responses": figures}, as_json, text)


def mend(
    response: Annotated[Path, typer.Argument(metavar="IR", help="A response smeared by drift.")],
    sweep: Sweep,
    drift_ppm: Annotated[float, typer.Option(help="Positive if the recorder ran faster.")],
    output: Output,
    force: Force = False,
) -> None:
    """Remove a known clock drift from a finished response."""
    from hrir.recordings.outputs import mend_file

    mend_file(response, sweep, drift_ppm, output, force=force)
    console.say(str(output))


def _ingest(
    campaign: Path,
    files: list[Path],
    stimulus: "Stimulus",
    output: Path,
    force: bool,
    as_json: bool,
) -> None:
    from hrir.campaign.loading import load_campaign
    from hrir.campaign.plan import make_plan
    from hrir.cli.progress import SessionDisplay
    from hrir.files import check_output
    from hrir.recordings.folder import ingest

    check_output(output, force, campaign)
    plan = make_plan(load_campaign(campaign))
    done = ingest(plan, files, stimulus, output, force=force, listener=SessionDisplay())
    text = f"{output}: {done.measured} of {done.planned} positions, {done.flagged} flagged."
    conclude(done, as_json, text)


def _describe(each: dict[str, Any]) -> str:
    drift = "drift not measured"
    if each["drift_ppm"] is not None:
        spread = each["drift_uncertainty_ppm"]
        spread = "" if spread is None else f" ± {spread:.2g}"
        drift = f"drift {each['drift_ppm']:.3f}{spread} ppm ({each['drift_method']})"
    snr = ", ".join(f"{value:.0f}" for value in each["snr_db"])
    band = "{:.0f} to {:.0f} Hz".format(*each["band_hz"])
    text = f"{each['path']}: {each['length_s']:.3g} s, {band}, SNR {snr} dB, {drift}"
    if each["thd_db"] is not None:
        rows = [
            [f"{hz:.0f}", *thd.round(1).tolist()]
            for hz, thd in zip(each["thd_hz"], each["thd_db"].T, strict=True)
        ]
        heads = ["Hz", *(f"THD {c + 1} (dB)" for c in range(len(each["thd_db"])))]
        text += "\n" + console.table([heads, *rows])
    return text
