"""Reading an HDF5 dataset once through, in pieces of bounded size, whatever its chunks are.

HDF5 unpacks a compressed chunk whole, and the SOFA Toolbox makes one of all a receiver's samples.
Such a chunk is inflated here as a stream.
"""

import copy
import itertools
import math
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, Self, TypeAlias

import numpy as np

from hrir.arrays import Floats

Box: TypeAlias = tuple[slice, ...]

PIECE_VALUES = 1 << 21
_MOST_CHUNKS = 1024  # in one read: HDF5 takes some kilobytes for each
_READ_BYTES = 1 << 16
_DEFLATE, _SHUFFLE, _FLETCHER = 1, 2, 3  # HDF5's numbers for its filters


def pieces(dataset: Any) -> Iterator[tuple[Box, Floats]]:
    """Yield slices that cover an h5py dataset, with their values. Each chunk is read only once."""
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(n)[0] for n in range(properties.get_nfilters())]
    chunk = dataset.chunks or (1,) * dataset.ndim
    if math.prod(chunk) <= PIECE_VALUES:
        most = min(
            PIECE_VALUES, _MOST_CHUNKS * math.prod(chunk) if dataset.chunks else PIECE_VALUES
        )
        size = _grown(chunk, dataset.shape, most)
    elif not filters:
        size = _grown((1,) * dataset.ndim, chunk, PIECE_VALUES)
    else:
        size = chunk
    streamed = (
        math.prod(size) > PIECE_VALUES
        and [each for each in filters if each != _FLETCHER] in ([_DEFLATE], [_SHUFFLE, _DEFLATE])
        and not dataset.file.userblock_size
    )
    for box in _boxes(dataset.shape, size):
        corner = tuple(side.start for side in box)
        place = dataset.id.get_chunk_info_by_coord(corner) if streamed else None
        if place and place.size and not place.filter_mask:
            yield from _inflated(dataset, box, place.byte_offset, filters)
        else:
            yield box, dataset[box]


def _grown(unit: Sequence[int], shape: Sequence[int], most: int) -> list[int]:
    """Grow a box by whole `unit`s to at most `most` values, from the last axis to the first."""
    size = list(unit)
    for axis in reversed(range(len(size))):
        size[axis] *= max(1, min(math.ceil(shape[axis] / unit[axis]), most // math.prod(size)))
    return size


def _boxes(shape: Sequence[int], size: Sequence[int]) -> Iterator[Box]:
    return itertools.product(
        *(
            [slice(start, min(start + step, length)) for start in range(0, length, step)]
            for length, step in zip(shape, size, strict=True)
        )
    )


def _inflated(
    dataset: Any, box: Box, offset: int, filters: list[int]
) -> Iterator[tuple[Box, Floats]]:
    """Decompress one chunk in pieces.

    HDF5's shuffle filter stores all first bytes, then all second bytes and so on, so each byte
    plane is read through a stream of its own.
    """
    chunk, width = dataset.chunks, dataset.dtype.itemsize
    planes = width if _SHUFFLE in filters else 1
    checksum_bytes = 4 * (filters[0] == _FLETCHER)  # netCDF adds it before it shuffles
    with open(dataset.file.filename, "rb") as file:  # noqa: PTH123
        streams = [_Stream(file, offset)]
        while len(streams) < planes:
            streams.append(streams[-1].after((math.prod(chunk) * width + checksum_bytes) // planes))
        for part in _boxes(chunk, _grown((1,) * len(chunk), chunk, PIECE_VALUES)):
            shape = [side.stop - side.start for side in part]
            raw = np.empty((math.prod(shape) * width // planes, planes), np.uint8)
            for plane, stream in enumerate(streams):
                raw[:, plane] = np.frombuffer(stream.read(len(raw)), np.uint8)
            # A chunk at the dataset's edge is stored at full size.
            inside = tuple(
                slice(outer.start + side.start, min(outer.start + side.stop, outer.stop))
                for outer, side in zip(box, part, strict=True)
            )
            if all(side.stop > side.start for side in inside):
                values = raw.ravel().view(dataset.dtype).reshape(shape)
                yield inside, values[tuple(slice(side.stop - side.start) for side in inside)]
        streams[-1].finish()


class _Stream:
    """A read position in a file's zlib stream. Damaged data raises `zlib.error`."""

    def __init__(self, file: BinaryIO, offset: int) -> None:
        self._file, self._offset, self._inflater = file, offset, zlib.decompressobj()

    def read(self, count: int) -> bytearray:
        found = bytearray()
        while len(found) < count:
            found += self._next(count - len(found))
        return found

    def after(self, count: int) -> Self:
        """A second stream, `count` bytes further on."""
        other = copy.copy(self)
        other._inflater = self._inflater.copy()
        while count:
            count -= len(other._next(min(count, PIECE_VALUES)))
        return other

    def finish(self) -> None:
        """Read to the end, where zlib tests its checksum of the whole."""
        while not self._inflater.eof:
            self._next(_READ_BYTES)

    def _next(self, most: int) -> bytes:
        self._file.seek(self._offset)
        packed = self._file.read(_READ_BYTES)
        if self._inflater.eof or not packed:
            raise zlib.error("a chunk ends early")
        found = self._inflater.decompress(packed, most)
        self._offset += len(packed) - len(self._inflater.unconsumed_tail)
        return found
