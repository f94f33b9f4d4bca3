"""Bringing a SOFA file into the database."""

from dataclasses import dataclass
from pathlib import Path

from hrir.diagnosis.record import warn_of
from hrir.files import PathLike, check_output
from hrir.sofa.metadata import other_attributes
from hrir.sofa.reading import read_sofa
from hrir.sofa.variables import open_variables
from hrir.store import writer
from hrir.store.reader import Store
from hrir.store.records import Header


@dataclass(frozen=True)
class Imported:
    """The result of `import_sofa`: the new file, and what it holds."""

    path: Path
    convention: str
    """Of the SOFA file."""
    kind: str
    shape: tuple[int, ...]
    """Positions, receivers and samples."""
    sample_rate_hz: float


def import_sofa(path: PathLike, output: PathLike, *, force: bool = False) -> Imported:
    """Copy a SOFA file into a new HDF5 file, as its ``measured`` set.

    Samples are stored as float32, unscaled. Subject, licence and the like become metadata; every
    other global attribute is kept there too, with ``sofa_`` before its name.

    Parameters
    ----------
    path
        A SOFA file of impulse responses.
    output
        The new HDF5 file.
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
    output = check_output(output, force, path)
    writer.check_name(output)
    data = read_sofa(path)
    with open_variables(path) as file:
        attributes = file.attributes
    metadata = {**data.metadata, "imported_from": Path(path).name, **other_attributes(attributes)}
    header = Header(
        data.kind, data.sample_rate_hz, data.receivers, data.points, data.title, metadata
    )
    count, receivers, samples = shape = data.responses.shape
    with writer.locked(output):
        check_output(output, force, path)
        writer.check_journal(output)
        writer.require_space(output, 4 * count * receivers * samples, "The import")
        writer.create(output, header, data)
    with Store(output) as store:
        warn_of(store.findings())
    convention = attributes.get("SOFAConventions", "")
    return Imported(output, convention, data.kind, shape, data.sample_rate_hz)
