"""Exporting a set as a folder of WAV files with an index, for tools that read no SOFA."""

import json
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from hrir.audio.files import write_wav
from hrir.errors import HrirError, InputError, NoSpaceError
from hrir.exchange.preparing import prepared, require_whole_rate, written_blocks
from hrir.exchange.sofa_export import Exported, origins_in
from hrir.exchange.wav.index import INDEX, write_index
from hrir.files import PathLike, copy_permissions, replacing, require_writable, when_free
from hrir.geometry.frames import POINT
from hrir.sets.response_set import ResponseSet
from hrir.system import sync_folder

ABOUT, FORMAT = "about.json", "hrir WAV export"
PLACES = ("receivers_m", "uncertainty_m")
"""The per-position arrays of a set that about.json stores, with one row for each WAV file."""
_LABEL_BYTES = 60  # in a file name


def export_wav(
    data: ResponseSet,
    folder: PathLike,
    *,
    distance_m: float | None = None,
    sample_rate_hz: float | None = None,
    length_s: float | None = None,
    keep_delays: bool = False,
    force: bool = False,
) -> Exported:
    """Write a set as a folder with a float WAV per position, and a channel per receiver.

    index.csv has each file's position, label and any origin, and about.json the names, metadata,
    recipe and history. A label's letters and digits are also in its file's name. `import_wav` reads
    it back.

    Parameters
    ----------
    data
        The set, for instance from `open_set`.
    folder
        A new or empty folder.
    distance_m, sample_rate_hz, length_s
        As in `export_sofa`.
    keep_delays
        Write the set's `delays_s` to index.csv. By default they move into the responses.
    force
        Replace an earlier export. A folder that holds anything else is never replaced.

    Returns
    -------
    Exported
        With the folder as ``path``, the ``shape`` (positions, receivers, samples), and ``origins``.

    Raises
    ------
    InputError
        If the set is empty or not finite, the rate is no whole number, or the folder is in use.
    HrirError
        If writing fails. An earlier export is then left whole.
    """
    folder = Path(folder)
    _check_folder(folder, force)
    data = prepared(data, distance_m, sample_rate_hz, length_s, keep_delays)
    require_whole_rate(data.sample_rate_hz)
    names = _file_names(data)
    try:
        with _replacing_folder(folder, force) as temporary:
            for name, samples in zip(names, chain.from_iterable(written_blocks(data)), strict=True):
                write_wav(temporary / name, samples, data.sample_rate_hz)
            write_index(temporary / INDEX, data, names)
            _write_about(temporary / ABOUT, data, names)
    except NoSpaceError:
        raise
    except OSError as error:
        raise HrirError(
            f"{folder} could not be written ({error}). Check the permissions and free space."
        ) from error
    return Exported(folder, "WAV", data.responses.shape, origins=origins_in(data))


def _file_names(data: ResponseSet) -> list[str]:
    pattern = (
        "az{azimuth_deg:g}_el{elevation_deg:g}_{distance_m:g}m"
        if data.traits.by_direction
        else "speaker{speaker}_x{x_m:g}_y{y_m:g}_z{z_m:g}_yaw{yaw_deg:g}"
    )
    pattern = "seating{speaker}" if data.traits.is_headphones else pattern
    digits = len(str(len(data)))
    return [
        f"{number:0{digits}}_{_in_a_name(label)}"
        + pattern.format_map({name: round(point[name], 3) + 0 for name in POINT.names or ()})
        + ".wav"
        for number, (point, label) in enumerate(zip(data.points, data.labels, strict=True), 1)
    ]


def _in_a_name(label: str) -> str:
    """Reduce a label to letters and digits for a file name, followed by an underscore."""
    words = re.sub(r"[\W_]+", "-", label).encode()[:_LABEL_BYTES].decode(errors="ignore").strip("-")
    return f"{words}_" if words else ""


def _write_about(path: Path, data: ResponseSet, names: list[str]) -> None:
    about = {
        "format": FORMAT,
        "title": data.title,
        "kind": data.kind,
        "set": data.name,
        "sample_rate_hz": data.sample_rate_hz,
        "channels": [vars(receiver) for receiver in data.receivers],
        "metadata": dict(data.metadata),
        "recipe": dict(data.recipe),
        "history": data.history.plain(data.points, data.kind),
        "files": names,
        **({"labels": data.labels} if any(data.labels) else {}),
        **{key: rows.tolist() for key in PLACES if (rows := getattr(data, key)) is not None},
    }
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(about, indent=2, default=str) + "\n", encoding="utf-8")


def _check_folder(folder: Path, force: bool) -> None:
    """Allow a new or empty folder, and with `force` one that holds an export and nothing else."""
    if not folder.parent.is_dir():
        raise InputError(f"The folder {folder.parent} does not exist. Create it first.")
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"The output {folder} is a file. Give the name of a new folder.")
    if folder.samefile("."):
        raise InputError("The output is the current folder. Give the name of a new folder.")
    entries, own = sorted(folder.iterdir()), _exported_names(folder)
    for entry in entries:
        if entry.name not in own or not entry.is_file():
            raise InputError(
                f"{folder} holds {entry.name}, which is not part of a WAV export, so not even "
                "--force replaces it. Give the name of a new folder."
            )
    for each in (folder, *entries):
        require_writable(each)
    if entries and not force:
        raise InputError(f"{folder} exists. Choose another name, or replace it with --force.")


def _exported_names(folder: Path) -> set[str]:
    """List the files of an earlier export in `folder`, or none if it holds no export."""
    try:
        about = json.loads((folder / ABOUT).read_bytes())
        return {INDEX, ABOUT, *about["files"]} if about["format"] == FORMAT else set()
    except (OSError, ValueError, LookupError, TypeError):
        return set()


@contextmanager
def _replacing_folder(folder: Path, force: bool) -> Iterator[Path]:
    """Yield a temporary folder, which is renamed to `folder` if the block succeeds."""
    folder = folder.resolve()
    new = folder.with_name(f".{folder.name}.{secrets.token_hex(4)}.tmp")
    old = new.with_suffix(".old")
    new.mkdir()
    try:
        yield new
        _check_folder(folder, force)  # It may have changed while the files were written.
        try:
            if folder.exists():
                copy_permissions(folder, new)
                when_free(folder, lambda: folder.rename(old))
            when_free(folder, lambda: new.rename(folder))
        finally:
            if old.exists() and not folder.exists():
                old.rename(folder)
        sync_folder(folder.parent)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(new, ignore_errors=True)
