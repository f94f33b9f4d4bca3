"""Writing any SOFA convention from a plain description, in a layout that libmysofa can parse.

libmysofa has its own partial HDF5 reader. It needs the key attributes first, text as plain bytes,
all headers ahead of the samples, and those as shuffled and deflated float64 in a few chunks.
"""

import io
import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hrir.arrays import Floats
from hrir.errors import FileInUseError, HrirError, NoSpaceError
from hrir.files import replacing
from hrir.system import netcdf_dataset

CARTESIAN = {"Type": "cartesian", "Units": "metre"}

_SAMPLES = "Data.IR"
_KEY_ATTRIBUTES = ("Conventions", "SOFAConventions", "DataType", "RoomType")

# Limits of libmysofa up to 1.3.2.
_MOST_CHUNKS = 64
_MOST_CONTINUATIONS = 24
MOST_CHUNK_VALUES = (1 << 20) - 1
MOST_BYTES = 256 << 20


@dataclass(frozen=True, eq=False)
class Variable:
    dimensions: str
    """One letter per axis, such as ``"MC"``."""
    values: ArrayLike
    """Numbers, or byte strings if the last dimension is S, which their characters then fill."""
    attributes: Mapping[str, str] = field(default_factory=dict)

    @property
    def stored(self) -> Any:
        """The values as a flat array of the type that the file stores."""
        if self.dimensions.endswith("S"):
            return np.ravel(self.values).view("S1")
        return np.ravel(np.asarray(self.values, dtype=float))


@dataclass(frozen=True, eq=False)
class Description:
    """A SOFA file's attributes, dimensions and variables, except the samples of Data.IR."""

    attributes: Mapping[str, str]
    dimensions: Mapping[str, int]
    variables: Mapping[str, Variable]
    sample_dimensions: str = "MRN"
    """The axes of Data.IR; M is the first."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.dimensions[name] for name in self.sample_dimensions)


def write_sofa(path: Path, description: Description, blocks: Iterable[Floats]) -> None:
    """Write a SOFA file whose Data.IR comes from `blocks` of whole measurements.

    The file is written under a temporary name, and renamed only after it has been verified.
    """
    rows = _chunk_rows(description.shape)
    try:
        with replacing(path) as temporary:
            _write_header(temporary, description, rows)
            _join_headers(temporary, description.attributes)
            checksum = _write_samples(temporary, blocks, rows)
            _read_back(temporary, description, checksum, rows)
    except (NoSpaceError, FileInUseError):
        raise
    except (OSError, RuntimeError) as error:
        raise HrirError(
            f"{path} could not be written ({error}). Check the folder's permissions and free space."
        ) from error


def _chunk_rows(shape: tuple[int, ...]) -> int:
    """Choose the measurements per chunk: few for quick access, but within libmysofa's limits."""
    count, values = shape[0], math.prod(shape[1:])
    wanted = max(math.ceil(count / _MOST_CHUNKS), (1 << 16) // values)
    return max(1, min(count, wanted, MOST_CHUNK_VALUES // values))


def _write_header(path: Path, description: Description, rows: int) -> None:
    with netcdf_dataset(path, "w") as file:
        _annotate(file, description.attributes)
        for name, size in description.dimensions.items():
            file.createDimension(name, size)
        for name, variable in description.variables.items():
            created = file.createVariable(name, variable.stored.dtype, tuple(variable.dimensions))
            _annotate(created, variable.attributes)
        file.createVariable(
            _SAMPLES,
            "f8",
            tuple(description.sample_dimensions),
            compression="zlib",
            complevel=1,
            shuffle=True,
            chunksizes=(rows, *description.shape[1:]),
        )
        for name, variable in description.variables.items():
            file[name][:] = variable.stored.reshape(file[name].shape)


def _annotate(target: Any, attributes: Mapping[str, str]) -> None:
    for name in sorted(attributes, key=lambda name: name not in _KEY_ATTRIBUTES):
        target.setncattr(name, attributes[name].encode())


def _join_headers(path: Path, attributes: Mapping[str, str]) -> None:
    """Rewrite the file if it has more HDF5 header continuations than libmysofa follows.

    netCDF gives each variable's header a continuation. HDF5 writes a copied variable's header in
    one piece, but the copy's references to its dimensions must be restored.
    """
    import h5py

    with h5py.File(io.BytesIO(path.read_bytes())) as old:
        pieces = (h5py.h5o.get_info(each.id).hdr.nchunks for each in (old, *old.values()))
        if sum(count - 1 for count in pieces) <= _MOST_CONTINUATIONS:
            return
        with netcdf_dataset(path, "w") as file:
            _annotate(file, attributes)
        with h5py.File(path, "r+", libver=("v108", "v108")) as new:
            for name in old:
                old.copy(name, new)
            for name, variable in old.items():
                if (scales := variable.attrs.get("DIMENSION_LIST")) is not None:
                    for axis in scales:
                        axis[0] = new[old[axis[0]].name].ref
                    new[name].attrs.get_id("DIMENSION_LIST").write(scales)
                if (users := variable.attrs.get("REFERENCE_LIST")) is not None:
                    users["dataset"] = [new[old[each].name].ref for each in users["dataset"]]
                    new[name].attrs.modify("REFERENCE_LIST", users)


def _write_samples(path: Path, blocks: Iterable[Floats], rows: int) -> int:
    """Fill Data.IR, and return the CRC-32 of the samples written."""
    import h5py

    checksum = 0
    with h5py.File(path, "r+") as file:
        # makemhr 1.24 aborts on this note of netCDF's, which a variable of one axis does not need.
        if (rate := file.get("Data.SamplingRate")) and "_Netcdf4Coordinates" in rate.attrs:
            del rate.attrs["_Netcdf4Coordinates"]
        for number, chunk in enumerate(_regrouped(blocks, rows)):
            checksum = zlib.crc32(chunk.data, checksum)
            corner = (number * rows,) + (0,) * (chunk.ndim - 1)
            file[_SAMPLES].id.write_direct_chunk(corner, _packed(chunk, rows))
    return checksum


def _regrouped(blocks: Iterable[Floats], rows: int) -> Iterator[Floats]:
    pending: list[Floats] = []
    for block in blocks:
        joined = np.ascontiguousarray(np.concatenate([*pending, block], dtype="<f8"))
        whole = len(joined) - len(joined) % rows
        yield from (joined[start : start + rows] for start in range(0, whole, rows))
        pending = [joined[whole:]] if whole < len(joined) else []
    yield from pending


def _packed(chunk: Floats, rows: int) -> bytes:
    """Apply HDF5's shuffle and deflate filters to a chunk.

    Deflate is limited to run-length coding: its search for repeats is slow and gains little here.
    """
    planes = np.zeros((8, rows * chunk[0].size), np.uint8)
    planes[:, : chunk.size] = chunk.view(np.uint8).reshape(-1, 8).T
    deflater = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return deflater.compress(planes.data) + deflater.flush()


def _read_back(path: Path, description: Description, checksum: int, rows: int) -> None:
    with netcdf_dataset(path, "r") as file:
        file.set_auto_mask(False)
        _verify(_described(file))
        found = 0
        for start in range(0, description.shape[0], rows):
            block = np.ascontiguousarray(file[_SAMPLES][start : start + rows], dtype="<f8")
            found = zlib.crc32(block.data, found)
        if found != checksum or not all(
            file[name][:].tobytes() == variable.stored.tobytes()  # also where it holds NaN
            for name, variable in description.variables.items()
        ):
            raise HrirError(
                "The SOFA file did not read back as written, and was discarded. Check the disk."
            )


def is_valid(description: Description) -> bool:
    """Whether the file would pass sofar's rules."""
    try:
        _verify(description)
    except HrirError:
        return False
    return True


def _described(file: Any) -> Description:
    def attributes(owner: Any) -> dict[str, str]:
        return {name: owner.getncattr(name) for name in owner.ncattrs()}

    return Description(
        attributes(file),
        {name: len(dimension) for name, dimension in file.dimensions.items()},
        {
            name: Variable("".join(variable.dimensions), variable[:], attributes(variable))
            for name, variable in file.variables.items()
            if name != _SAMPLES
        },
        "".join(file[_SAMPLES].dimensions),
    )


def _verify(file: Description) -> None:
    """Check a description with sofar.

    sofar's own reader is bypassed because it requires the suffix .sofa and loads every sample.
    """
    import sofar

    convention, version = (file.attributes[f"SOFAConventions{end}"] for end in ("", "Version"))
    sofa = sofar.Sofa(convention, mandatory=True, version=version, verify=False)
    unseen = {name for name in vars(sofa) if not name.startswith("_")}

    def enter(name: str, value: Any, dimensions: str = "") -> None:
        unseen.discard(name)
        if hasattr(sofa, name):
            vars(sofa)[name] = value  # also those that sofar keeps read-only
        elif dimensions:
            sofa.add_variable(
                name, value, "string" if dimensions.endswith("S") else "double", dimensions
            )
        else:
            sofa.add_attribute(name, value)

    try:
        for name, text in file.attributes.items():
            enter(f"GLOBAL_{name}", text)
        enter("Data_IR", np.broadcast_to(0.0, file.shape), file.sample_dimensions)
        for name, variable in file.variables.items():
            values = variable.stored.reshape(
                [file.dimensions[axis] for axis in variable.dimensions]
            )
            if variable.dimensions.endswith("S"):
                values = values.view(f"S{values.shape[-1]}").astype(str)
            entry = name.replace(".", "_")
            enter(entry, values, variable.dimensions)
            for attribute, text in variable.attributes.items():
                enter(f"{entry}_{attribute}", text)
        if unseen:
            raise ValueError(f"It lacks {', '.join(sorted(unseen))}.")
        sofa.verify(mode="write")
    except ValueError as error:
        raise HrirError(
            f"The file is not valid {convention}, and was discarded. {error}"
        ) from error
