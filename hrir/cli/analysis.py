"""Commands that put figures on responses."""

import csv
import io
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from hrir.cli import console
from hrir.cli.console import Json, SetName
from hrir.errors import InputError

_HEADINGS = {
    "edt_s": "EDT s",
    "t20_s": "T20 s",
    "t30_s": "T30 s",
    "c50_db": "C50 dB",
    "c80_db": "C80 dB",
    "drr_db": "DRR dB",
}


def analyze(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An HDF5, SOFA or WAV file.")],
    name: SetName = None,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print every figure as CSV.")] = False,
) -> None:
    """Onsets, ITD and ILD of a head; decay times and clarity of a room."""
    from hrir.analysis.table import figure_rows, open_responses

    if as_json and as_csv:
        raise InputError("--json and --csv were both given. Choose one.")
    with open_responses(file, name) as data:
        rows = figure_rows(data)
    if as_csv:
        console.say(_csv(rows))
        return
    about = {"kind": data.kind, "set": data.name, "sample_rate_hz": data.sample_rate_hz}
    heading = "{}, set {}: {}, {} x {} x {}".format(
        file, data.name, data.kind, *data.responses.shape
    )
    console.result(about | {"rows": rows}, as_json, f"{heading}\n{_summary(rows)}")


def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help="An HDF5 or SOFA file.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="Another, or the same.")],
    set_a: Annotated[str | None, typer.Option(help="A's set; the newest if absent.")] = None,
    set_b: Annotated[str | None, typer.Option(help="B's set; the newest if absent.")] = None,
    as_json: Json = False,
) -> None:
    """How B differs from A in level, spectrum and ITD, at the positions they share."""
    from hrir import analysis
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
    bands = [
        [f"{hz:g}", f"{mean:.2f}", f"{worst:.2f}", at]
        for hz, mean, worst, at in zip(
            found.bands_hz, found.mean_db, found.worst_db, found.worst_at, strict=True
        )
    ]
    table = console.table([["Hz", "Mean dB", "Worst dB", "Worst at"], *bands])
    console.result(asdict(found), as_json, f"{console.fields(lines)}\n{table}")


def _csv(rows: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().rstrip("\n")


def _summary(rows: list[dict[str, Any]]) -> str:
    from statistics import median

    def known(key: str, among: list[dict[str, Any]]) -> list[float]:
        return [row[key] for row in among if row.get(key) is not None]

    spreads = {
        label: f"{min(values) * scale:.{digits}f} to {max(values) * scale:.{digits}f} {unit}"
        for label, key, scale, digits, unit in (
            ("Onset", "onset_s", 1e3, 2, "ms"),
            ("ITD", "itd_s", 1e6, 0, "µs"),
            ("ILD", "ild_db", 1, 1, "dB"),
        )
        if (values := known(key, rows))
    }
    empty = {(row["position"], row["receiver"]) for row in rows if row["onset_s"] is None}
    text = console.fields(spreads | {"Silent or not a number": len(empty) or None})
    if "band_hz" not in rows[0]:
        return text
    table = [["Hz", *_HEADINGS.values(), "Flags"]]
    for band in sorted(set(known("band_hz", rows))):
        among = [row for row in rows if row["band_hz"] == band]
        columns = (known(key, among) for key in _HEADINGS)
        flags = Counter(flag for row in among for flag in row["flags"].split())
        counts = ", ".join(f"{flag} {count}/{len(among)}" for flag, count in flags.items())
        table.append([f"{band:g}", *(f"{median(c):.2f}" if c else "-" for c in columns), counts])
    return f"{text}\nMedians of the responses that give a figure:\n{console.table(table)}"
