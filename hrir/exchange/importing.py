"""Bringing a SOFA file, a folder of WAV files or a HeSuVi file into the database."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from hrir.diagnosis.record import warn_of
from hrir.exchange.scratch import scratch_beside
from hrir.exchange.targets import hesuvi
from hrir.exchange.wav.index import find_table
from hrir.exchange.wav.reading import read_wav_folder
from hrir.files import PathLike
from hrir.sets.head_or_room import named_kind
from hrir.sets.response_set import ResponseSet
from hrir.sofa.extras import NOT_KEPT, warn_of_lost
from hrir.sofa.metadata import other_attributes
from hrir.sofa.reading import copy_sofa
from hrir.sofa.variables import open_variables
from hrir.store import writer
from hrir.store.reader import Store
from hrir.store.records import Header


@dataclass(frozen=True)
class Imported:
    """The result of `import_sofa` or `import_wav`: the new file, and what it holds."""

    path: Path
    convention: str
    """Of the SOFA file, or ``WAV`` or ``HeSuVi``."""
    kind: str
    shape: tuple[int, ...]
    """Positions, receivers and samples."""
    sample_rate_hz: float


def import_sofa(
    path: PathLike, output: PathLike, *, kind: str | None = None, force: bool = False
) -> Imported:
    """Copy a SOFA file into a new HDF5 file, as its ``measured`` set.

    Samples are stored as float32, unscaled, and pass through memory a few megabytes at a time.
    Subject, licence and the like become metadata. Every other global attribute, and every variable
    that is the same for all measurements, is kept there too, with ``sofa_`` before its name. A
    warning names the rest.

    Parameters
    ----------
    path
        A SOFA file of impulse responses.
    output
        The new HDF5 file.
    kind
        ``hrir``, ``reference``, ``brir`` or ``room``. By default the responses decide.
    force
        Replace `output` if it exists.

    Returns
    -------
    Imported
        The new ``path``, the SOFA file's ``convention``, and the set's ``kind``, ``shape``
        (positions, receivers, samples) and ``sample_rate_hz``.

    Raises
    ------
    InputError
        If the SOFA file is damaged or holds no impulse responses, or `output` exists.
    HrirError
        If another process is writing `output`, or the disk lacks space.
    """
    kind = named_kind(kind)
    with writer.creating(output, force, path) as output, scratch_beside(output) as hold:
        data = copy_sofa(path, hold, kind)
        with open_variables(path) as file:
            attributes = file.attributes
        metadata = {**data.metadata, **other_attributes(attributes)}
        lost = metadata.pop(NOT_KEPT, [])
        convention = attributes.get("SOFAConventions", "")
        done = _stored(replace(data, metadata=metadata), Path(path), output, convention)
    warn_of_lost(lost, path, output)
    return done


def import_wav(
    path: PathLike, output: PathLike, *, kind: str | None = None, force: bool = False
) -> Imported:
    """Copy a folder of WAV files, or a HeSuVi file, into a new HDF5 file as its ``measured`` set.

    Each file of a folder is one position's response, with a channel for each receiver. A table
    gives the files' names and positions, as `export_wav` writes it. Samples are stored unscaled.

    Parameters
    ----------
    path
        The table; or its folder, if it is called index.csv or is the only one there. Or a WAV
        file with HeSuVi's 14 or 7 channels, which gives seven directions.
    output, force
        As in `import_sofa`.
    kind
        As in `import_sofa`. An export keeps its own by default.

    Returns
    -------
    Imported
        As from `import_sofa`, with ``WAV`` or ``HeSuVi`` as the ``convention``.

    Raises
    ------
    InputError
        If the table cannot be read, a file is missing or differs in rate or channels, or `output`
        exists.
    HrirError
        If another process is writing `output`, or the disk lacks space.
    """
    kind, path = named_kind(kind), Path(path)
    if hesuvi.is_hesuvi(path):
        with writer.creating(output, force, path) as output:
            return _stored(hesuvi.read_hesuvi(path, kind), path, output, hesuvi.NAME)
    table = find_table(path)
    with writer.creating(output, force, table) as output:
        return _stored(read_wav_folder(table, kind), path, output, "WAV")


def _stored(data: ResponseSet, source: Path, output: Path, convention: str) -> Imported:
    metadata = {**data.metadata, "imported_from": source.absolute().name}
    header = Header(
        data.kind,
        data.sample_rate_hz,
        data.receivers,
        data.points,
        data.title,
        metadata,
        labels=data.labels,
    )
    writer.require_space(output, 4 * math.prod(data.responses.shape), "The import")
    writer.create(output, header, replace(data, findings=data.inherited.doubts or data.findings))
    with Store(output) as store:
        warn_of(store.findings())
    return Imported(output, convention, data.kind, data.responses.shape, data.sample_rate_hz)
