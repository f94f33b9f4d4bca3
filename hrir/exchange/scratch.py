"""A temporary HDF5 file that holds the samples during an import, to keep memory use low."""

import math
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from hrir.arrays import Floats, Ints
from hrir.errors import HrirError
from hrir.files import hdf5_for_writing, lack_of_space
from hrir.sets.response_set import Derived, Rows
from hrir.sofa.chunks import Box
from hrir.sofa.reading import Holder
from hrir.store.writer import require_space


@dataclass(frozen=True)
class _ScratchArray:
    """An array on disk that is assigned to as (M, E, R, N), and stored as (M x E, R, N)."""

    dataset: h5py.Dataset
    emitters: int
    output: Path

    def __setitem__(self, box: Box, values: Floats) -> None:
        measurements, emitters, *rest = box
        first, end = measurements.start * self.emitters, measurements.stop * self.emitters
        try:
            for at, emitter in enumerate(range(emitters.start, emitters.stop)):
                rows = slice(first + emitter, end, self.emitters)
                self.dataset[(rows, *rest)] = values[:, at].astype(self.dataset.dtype, order="C")
        except OSError as error:  # The SOFA file's reader would take it for damage.
            raise lack_of_space(error, self.output) or HrirError(
                f"{self.output} could not be written ({error}). Check the disk."
            ) from error

    def reshape(self, *_: int) -> Rows:
        return Derived(self._fetch, self.dataset.shape)

    def _fetch(self, rows: Ints) -> Floats:
        if (np.diff(rows) == 1).all():
            return np.asarray(self.dataset[rows[0] : rows[-1] + 1])
        return np.stack([self.dataset[row] for row in rows])


@contextmanager
def scratch_beside(output: Path) -> Iterator[Holder]:
    """Yield a function that allocates arrays in a temporary file next to `output`.

    The system's temporary folder is avoided because it is often in memory. The caller holds the
    lock of `output`. If the process is killed, the next writer removes the file.
    """
    target = output.resolve()
    path = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")

    def hold(shape: tuple[int, ...], dtype: str) -> _ScratchArray:
        count, emitters, *rest = shape
        size = np.dtype(dtype).itemsize * math.prod(shape)
        require_space(output, 2 * size, "The import")  # this copy, and the result
        dataset = file.create_dataset(str(len(file)), (count * emitters, *rest), dtype)
        return _ScratchArray(dataset, emitters, output)

    try:
        path.touch(0o600)
        file = hdf5_for_writing(path)
        try:
            yield hold
        finally:
            with suppress(OSError, RuntimeError):  # Nothing in it is needed any more.
                file.close()
    finally:
        path.unlink(missing_ok=True)
