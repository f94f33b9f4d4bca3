"""Commands that analyse and compare sets."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hrir.cli import console
from hrir.cli.console import Bands, Json, Reference, SetName
from hrir.errors import InputError


def analyze(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An HDF5, SOFA or WAV file.")],
    name: SetName = None,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print every figure as CSV.")] = False,
    bands: Bands = "octave",
    reference: Reference = None,
) -> None:
    """Compute a head's ITD and ILD, or a room's parameters."""
    from hrir.analysis.figures import advice
    from hrir.analysis.metrics import Cues, cues, room_figures
    from hrir.analysis.table import figure_rows, single_numbers
    from hrir.cli import figures
    from hrir.cli.progress import counting
    from hrir.exchange.loading import open_reference, open_responses

    if as_json and as_csv:
        raise InputError("--json and --csv were both given. Choose one.")
    with open_responses(file, name) as data:
        if data.traits.is_headphones:
            raise InputError(
                f"{file} holds headphones, which have neither a head's cues nor a room's figures. "
                "See them with `hrir report`, or `hrir plot` and the figure seatings."
            )
        room = None
        if data.traits.in_room:
            with open_reference(reference) as free, counting("responses") as progress:
                room = room_figures(data, bands=bands, reference=free, progress=progress)
        elif reference or bands != "octave":
            raise InputError(
                f"--reference and --bands are for rooms, and {file} is of kind {data.kind}. "
                "Leave them out."
            )
        found = Cues(room.onset_s, None, None) if room and not data.is_binaural else cues(data)
    rows = figure_rows(data, found, room)
    if as_csv:
        figures.say_csv(rows)
    elif as_json:
        about = {"kind": data.kind, "set": data.name, "sample_rate_hz": data.sample_rate_hz}
        overall = {"single_numbers": single_numbers(room), "advice": advice(room)} if room else {}
        figures.say_json(about | overall, rows)
    else:
        heading = "{}, set {}: {}, {} x {} x {}".format(
            file, data.name, data.kind, *data.responses.shape
        )
        console.result(None, False, f"{heading}\n{figures.summary(found, room)}")


def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help="An HDF5 or SOFA file.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="A second file, or the same one.")],
    set_a: Annotated[str | None, typer.Option(help="A's set; the newest if absent.")] = None,
    set_b: Annotated[str | None, typer.Option(help="B's set; the newest if absent.")] = None,
    as_json: Json = False,
) -> None:
    """Compare two sets in level, spectrum and ITD.

    Differences are B minus A, at the positions that both have.
    """
    from hrir import analysis
    from hrir.analysis import lap
    from hrir.exchange.loading import open_set

    with open_set(a, set_a) as first, open_set(b, set_b) as second:
        found = analysis.compare(first, second)
    lines = {
        "Positions": f"{found.common} in common, of {len(first)} and {len(second)}",
        "Level, B minus A": f"{found.level_db:+.2f} dB, left out of the bands below",
    }
    if found.itd_mean_s is not None and found.itd_worst_s is not None:
        lines["ITD difference"] = (
            f"mean {found.itd_mean_s * 1e6:.1f} µs, worst {found.itd_worst_s * 1e6:.1f} µs "
            f"at {found.itd_worst_at}"
        )
    if found.lsd_db is not None and found.lap_itd_s is not None:
        lines["LAP challenge"] = (
            f"LSD {found.lsd_db:.2f} dB, ITD {found.lap_itd_s * 1e6:.0f} µs, ILD "
            f"{found.lap_ild_db:.2f} dB; its limits are {lap.LSD_LIMIT_DB} dB, "
            f"{lap.ITD_LIMIT_S * 1e6:.0f} µs and {lap.ILD_LIMIT_DB} dB"
        )
    bands = [
        [f"{hz:g}", f"{mean:.2f}", f"{worst:.2f}", at]
        for hz, mean, worst, at in zip(
            found.bands_hz, found.mean_db, found.worst_db, found.worst_at, strict=True
        )
    ]
    table = console.table([["Hz", "Mean dB", "Worst dB", "Worst at"], *bands])
    console.result(asdict(found), as_json, f"{console.fields(lines)}\n{table}")
