"""A SOFA file's attributes and variables, read by dimension name and with sizes checked."""

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hrir import limits
from hrir.arrays import Floats
from hrir.errors import HrirError, InputError
from hrir.files import PathLike, hdf5_for_reading, require_file
from hrir.sofa.chunks import pieces

MOST_VALUES = 1 << 29  # 4 GiB as float64
_BEST_DEFLATE_RATIO = 1032
_UNWRITTEN = 9.969209968386869e36  # netCDF's fill value
_OF_NETCDF = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST")


class Variables:
    """Checked access to the attributes and variables of a SOFA file that h5py has opened."""

    def __init__(self, file: Any, path: Path) -> None:
        self._file = file
        self.path = path
        self.attributes = {name: _text(file.attrs[name]) for name in file.attrs if name[0] != "_"}

    def __contains__(self, name: str) -> bool:
        return name in self._file

    def refusal(
        self, fault: str, step: str = "Fetch it again, or ask its author for a corrected file."
    ) -> InputError:
        return InputError(f"{self.path} {fault}. {step}")

    def attribute(self, variable: str, name: str) -> str:
        """An attribute of a variable in lower case; empty if either is absent."""
        found = self._file[variable].attrs.get(name, "") if variable in self else ""
        return _text(found).strip().lower()

    def names(self) -> list[str]:
        """List the variables and groups, without the datasets that netCDF uses for dimensions."""
        return [name for name in self._file if "not a netCDF variable" not in self._role(name)]

    def notes(self, name: str) -> dict[str, str]:
        """Return the attributes of a variable that are not empty and not netCDF's own."""
        stored = self._file[name].attrs if self._is_here(name) else {}
        own = [key for key in stored if key[0] != "_" and key not in _OF_NETCDF]
        return {key: text for key in own if (text := _text(stored[key]))}

    def texts(self, name: str) -> list[str] | None:
        """A string variable's entries, the last axis fastest; None for any other variable."""
        import h5py

        dataset = self._file[name] if self._is_here(name) else None
        if not isinstance(dataset, h5py.Dataset) or not h5py.check_string_dtype(dataset.dtype):
            return None
        if dataset.external or dataset.is_virtual or (dataset.nbytes or 0) > limits.TEXT_BYTES:
            return None
        if not dataset.size:
            return []
        values = np.atleast_1d(dataset[()])
        if values.dtype == "S1":  # a character to a cell, along S
            axes = [_axis_name(axis) for axis in dataset.dims]
            values = np.moveaxis(values, axes.index("S") if "S" in axes else -1, -1)
            return [_text(row.tobytes()) for row in values.reshape(-1, values.shape[-1])]
        return [_text(value) for value in values.ravel()]

    def shape(self, name: str, axes: str) -> tuple[int, ...]:
        """Return the shape that `read` would give, without reading the values."""
        dataset = self._dataset(name)
        stored = self._axes(name, dataset, axes)
        return tuple(dataset.shape[stored.index(axis)] if axis in stored else 1 for axis in axes)

    def copy(self, name: str, axes: str, target: Any) -> None:
        """Fill `target`, which has the variable's `shape`, a few megabytes at a time."""
        dataset = self._dataset(name)
        stored = self._axes(name, dataset, axes)
        order = [stored.index(axis) for axis in axes if axis in stored]
        order += [index for index in range(dataset.ndim) if index not in order]
        for box, values in pieces(dataset):
            if (values == _UNWRITTEN).any():
                raise self.refusal(f"is incomplete: part of {name} was never written")
            place = [box[stored.index(axis)] if axis in stored else slice(0, 1) for axis in axes]
            shape = [side.stop - side.start for side in place]
            target[tuple(place)] = np.transpose(values, order).reshape(shape)

    def in_memory(self, shape: tuple[int, ...]) -> Floats:
        """Allocate an array for `copy` to fill, refusing one that is too large for memory."""
        if math.prod(shape) > MOST_VALUES:
            raise self.refusal(
                f"has {' x '.join(map(str, shape))} values, and the limit in memory is "
                f"{MOST_VALUES}",
                "Run `hrir import` on it, and use the file that it makes.",
            )
        return np.empty(shape)

    def read(self, name: str, axes: str, default: tuple[float, ...] | None = None) -> Floats:
        """A variable with its axes in the order `axes`; those it lacks have length 1.

        A `default` stands in for an absent variable, along the last axis.
        """
        if name not in self and default is not None:
            return np.array(default, dtype=float, ndmin=len(axes))
        values = self.in_memory(self.shape(name, axes))
        self.copy(name, axes, values)
        return values

    def fitted(
        self, name: str, axes: str, shape: tuple[int, ...], default: tuple[float, ...] | None = None
    ) -> Floats:
        """As `read`, but finite, and with each axis either of length 1 or as in `shape`."""
        return self.checked(name, axes, shape, self.read(name, axes, default))

    def checked(self, name: str, axes: str, shape: tuple[int, ...], values: Floats) -> Floats:
        """Return `values` after checking that they are finite and can be broadcast to `shape`."""
        for axis, size, wanted in zip(axes, values.shape, shape, strict=True):
            if size != wanted and (size != 1 or axis in "CN"):
                raise self.refusal(f"has {size} entries of {name} along {axis}, not {wanted}")
        if not np.isfinite(values).all():
            raise self.refusal(f"has NaN or infinity in {name}")
        return values

    def _is_here(self, name: str) -> bool:
        import h5py

        return isinstance(self._file.get(name, getlink=True), h5py.HardLink)

    def _role(self, name: str) -> str:
        return _text(self._file[name].attrs.get("NAME", "")) if self._is_here(name) else ""

    def _dataset(self, name: str) -> Any:
        import h5py

        if name not in self:
            raise self.refusal(f"lacks the variable {name}")
        if not self._is_here(name):
            raise self.refusal(f"has a link in place of {name}")
        dataset = self._file[name]
        if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "fiu":
            raise self.refusal(f"has no numbers in {name}")
        if dataset.external or dataset.is_virtual:
            raise self.refusal(f"keeps {name} in another file")
        count, shape = math.prod(dataset.shape), " x ".join(map(str, dataset.shape))
        if count == 0:
            raise self.refusal(f"has an empty {name} ({shape})")
        if count * dataset.dtype.itemsize > _BEST_DEFLATE_RATIO * self.path.stat().st_size:
            raise self.refusal(f"declares {shape} values of {name}, more than the file can hold")
        return dataset

    def _axes(self, name: str, dataset: Any, axes: str) -> list[str]:
        if dataset.name == "/N":
            stored = ["N"] * dataset.ndim
        else:
            stored = [_axis_name(axis) for axis in dataset.dims]
        long = [axis for axis, size in zip(stored, dataset.shape, strict=True) if size > 1]
        if len(set(long)) < len(long) or not set(long) <= set(axes):
            raise self.refusal(
                f"has {name} along ({', '.join(stored)}), and SOFA allows ({', '.join(axes)})"
            )
        return stored


def _axis_name(axis: Any) -> str:
    return str(axis[0].name.lstrip("/")) if len(axis) else "?"


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return " ".join(_text(item) for item in value.ravel())
    if isinstance(value, str):
        value = value.encode(errors="surrogateescape")
    if isinstance(value, bytes):
        try:
            return value.decode().rstrip("\0")
        except UnicodeDecodeError:
            return value.decode("latin-1").rstrip("\0")  # as older Matlab wrote it
    return str(value) if isinstance(value, np.number) else ""


@contextmanager
def open_variables(path: PathLike) -> Iterator[Variables]:
    """Open a SOFA file. Errors from a damaged file within the block become an `InputError`."""
    path = require_file(path)
    try:
        with hdf5_for_reading(path) as opened:
            file = Variables(opened, path)
            if file.attributes.get("Conventions") != "SOFA":
                raise file.refusal("is an HDF5 file, but not a SOFA file", "Give a .sofa file.")
            yield file
    except HrirError:
        raise
    except MemoryError as error:
        raise InputError(f"{path} does not fit into memory. Run `hrir import` on it.") from error
    # h5py raises any of these for a damaged structure.
    except (
        OSError,
        RuntimeError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path} is damaged, or not a SOFA file ({error}). Check the name, or fetch it again."
        ) from error
