"""Commands on a folder of files: searching it, correcting labels, and joining campaigns."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from hrir.cli import console
from hrir.cli.console import Force, Json, Output
from hrir.errors import InputError

_SHOWN = ("path", "subject", "kind", "date", "sample_rate_hz", "state", "measured", "planned")


def find(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to search.")],
    subject: Annotated[str | None, typer.Option(help="A name; * and ? are wildcards.")] = None,
    kind: Annotated[
        str | None, typer.Option(help="hrir, reference, brir, room or headphones.")
    ] = None,
    since: Annotated[str | None, typer.Option(help="The first year, month or day.")] = None,
    until: Annotated[str | None, typer.Option(help="The last, such as 2025-03-31.")] = None,
    rate: Annotated[float | None, typer.Option(help="The sample rate, in hertz.")] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Match metadata, title or state; may be repeated."),
    ] = None,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the result as CSV.")] = False,
) -> None:
    """Search a folder tree for campaigns that match all filters."""
    from hrir.store import catalogue

    if as_json and as_csv:
        raise InputError("--json and --csv are both given. Choose one.")
    entries = catalogue.find(
        folder,
        subject=subject,
        kind=kind,
        since=since,
        until=until,
        sample_rate_hz=rate,
        where=_pairs(where),
    )
    rows = [asdict(entry) for entry in entries]
    if not rows:
        console.note(f"No campaign in {folder} matches.")
    if as_csv:
        console.say(_csv(rows, catalogue.COLUMNS))
    elif rows or as_json:
        shown = (*_SHOWN, *["findings"] * any(row["findings"] for row in rows), "title")
        table = console.table([shown, *([row[key] for key in shown] for row in rows)])
        console.result(rows, as_json, table)


def label(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A campaign's HDF5 file.")],
    changes: Annotated[
        list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", help="The metadata to set.")
    ] = None,
    remove: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="Remove a key; may be repeated.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="A new title.")] = None,
    as_json: Json = False,
) -> None:
    """Correct a file's metadata or title, and show them."""
    from hrir.store import labels

    done = labels.label(file, _pairs(changes), remove or (), title)
    lines = {"Title": done.title} | {f"metadata.{k}": v for k, v in done.metadata.items()}
    console.result(asdict(done), as_json, console.fields(lines))


def merge(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Two or more files.")],
    output: Output,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Join partial campaigns of one subject.

    Each position gets its latest good take.
    """
    from hrir.store import merging

    done = merging.merge(files, output, force=force)
    text = f"{output}: {done.measured} of {done.planned} positions measured, {done.flagged} flagged"
    console.result(asdict(done), as_json, text)


def _pairs(texts: Iterable[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError(f"{text!r} is not KEY=VALUE. Write it like subject=kemar.")
        if key in pairs:
            raise InputError(f"{key} is given twice. Give it once.")
        pairs[key] = value
    return pairs


def _csv(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> str:
    from hrir.text.cells import inert

    keys = sorted({key for row in rows for key in row["metadata"]} - {"subject"})
    text = io.StringIO()
    # Quotes keep a semicolon or tab from starting a new cell where that is the separator.
    table = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    table.writerow([*columns, *(f"metadata.{key}" for key in keys)])
    for row in rows:
        values = [*(row[key] for key in columns), *map(row["metadata"].get, keys)]
        table.writerow(map(inert, values))
    return text.getvalue().removesuffix("\n")
