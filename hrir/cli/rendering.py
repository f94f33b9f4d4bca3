"""The render command."""

from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hrir.cli import console
from hrir.cli.console import Force, Json, SetName
from hrir.cli.help import under
from hrir.errors import InputError

if TYPE_CHECKING:
    from hrir.render.paths import Source

HEADROOM_DB = 1
"""Playback stays this far below full scale, since resampling by the device can raise a peak."""
place = under("Position of the source")
sound = under("Output")


def render(
    file: Annotated[Path, typer.Argument(metavar="SET", help="An HDF5 or SOFA file.")],
    audio: Annotated[Path, typer.Argument(metavar="AUDIO", help="A sound file of any layout.")],
    output: Annotated[Path | None, sound("--output", "-o", help="The WAV file to write.")] = None,
    azimuth: Annotated[float | None, place(help="In degrees; 0 is ahead, 90 is left.")] = None,
    elevation: Annotated[float | None, place(help="In degrees; 90 is above.")] = None,
    distance: Annotated[float | None, place(help="In metres; by default the farthest.")] = None,
    orbit: Annotated[
        float | None, place(help="Circle once in this many seconds; negative is clockwise.")
    ] = None,
    track: Annotated[Path | None, place(help="Follow this table of times and positions.")] = None,
    speakers: Annotated[
        str | None, place(help="Each channel's azimuth[:elevation], as in 30,-30,0:45.")
    ] = None,
    select: Annotated[
        str | None, place(help="Use only these positions, as in speaker=1,x=0.5.")
    ] = None,
    microphones: Annotated[
        str | None, sound(help="Use only these microphones, by name or number, as in 1,2.")
    ] = None,
    headphones: Annotated[Path | None, sound(metavar="FILE", help=console.PHONES_HELP)] = None,
    gain: Annotated[float, sound(help="Apply this gain, in dB.")] = 0,
    play: Annotated[bool, sound("--play", help="Play the result.")] = False,
    device: Annotated[str | None, sound(help="Play to this audio device, given by name.")] = None,
    name: SetName = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Convolve audio with a set, for a still or moving source."""
    import tempfile

    from hrir.exchange.loading import open_set
    from hrir.files import check_export
    from hrir.render.files import render_file
    from hrir.render.layouts import parse_layout
    from hrir.sets.selection import parse_microphones, parse_selector

    play = play or device is not None
    if output is None and not play:
        raise InputError("No output was chosen. Give --output, --play or both.")
    if output is not None:
        check_export(output, force, file, audio, *filter(None, [headphones]))
    source = _source(azimuth, elevation, distance, orbit, track)
    layout = None if speakers is None else parse_layout(speakers)
    with ExitStack() as stack:
        data = stack.enter_context(open_set(file, name))
        wanted = {} if select is None else parse_selector(select)
        heard = parse_microphones(microphones, [each.name for each in data.receivers])
        data = data.select(microphones=heard, min_snr_db=None, **wanted)
        if headphones:
            from hrir.exchange.headphone_eq import equalised

            data = equalised(data, headphones)
        if play:
            from hrir.audio.playback import output_device, play_file

            player = output_device(device, len(data.receivers))
        path = output or Path(stack.enter_context(tempfile.TemporaryDirectory())) / "render.wav"
        done = render_file(data, audio, path, source, layout, gain_db=gain, force=force)
        text = f"{done.channels} channels, {done.duration_s:.2f} s, peak {done.peak_dbfs:.1f} dBFS"
        figures = asdict(done) | {"path": output}
        console.result(figures, as_json, f"{output}: {text}" if output else text)
        if play:
            lower_db = max(done.peak_dbfs + HEADROOM_DB, 0)
            lowered = f", {lower_db:.1f} dB lower so that it does not clip" if lower_db else ""
            console.note(f"Playing to {player.label}{lowered}.")
            play_file(path, player, 10 ** (-lower_db / 20))


def _source(
    azimuth: float | None,
    elevation: float | None,
    distance: float | None,
    orbit: float | None,
    track: Path | None,
) -> "Source | None":
    from hrir.render.paths import Orbit, Position

    if (azimuth, elevation, distance, orbit) == (None,) * 4:
        if track is None:
            return None
        from hrir.render.tracks import read_track

        return read_track(track)
    if track is not None:
        raise InputError(
            "--track gives the whole movement. Leave out --azimuth, --elevation, --distance and "
            "--orbit."
        )
    start = Position(azimuth or 0, elevation or 0, distance)
    return start if orbit is None else Orbit(orbit, start)
