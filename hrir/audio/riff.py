"""Reading the chunks of a WAV file, for what libsndfile does not report."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

LARGEST = 0xFFFFFFFF


class Patched(io.FileIO):
    """A read-only view of a file with some bytes replaced. The file itself is not changed."""

    def __init__(self, path: Path, patches: dict[int, bytes]) -> None:
        super().__init__(path)
        self._bytes = {at + n: new for at, patch in patches.items() for n, new in enumerate(patch)}

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        for at, new in self._bytes.items():
            if start <= at < start + count:
                memoryview(buffer)[at - start] = new
        return count

    def __del__(self) -> None:  # The sound library does not close what it is handed.
        self.close()

    def __str__(self) -> str:
        return str(self.name)


def finished(path: Path) -> Patched | None:
    """A view with corrected sizes if the header counts fewer samples than there are, else None."""
    total = path.stat().st_size
    with path.open("rb") as file:
        chunks = {name: (start, size) for name, start, size in _chunks(file)}
        if b"data" not in chunks:
            return None
        start, size = chunks[b"data"]
        if wide := chunks.get(b"ds64"):
            file.seek(wide[0] + 8)
            size = int.from_bytes(file.read(8), "little")
        file.seek(start + size)
        following = file.read(9)
    left = total - start - size
    if left < 1024 or following[:3] in (b"ID3", b"TAG"):
        return None
    if any(_is_chunk(following[pad : pad + 8], left) for pad in {0, size % 2}):
        return None
    if wide:
        return Patched(path, {wide[0]: struct.pack("<QQ", total - 8, total - start)})
    sizes = {4: total - 8, start - 4: total - start}
    return Patched(path, {at: struct.pack("<I", min(n, LARGEST)) for at, n in sizes.items()})


def time_reference(path: Path) -> int:
    """A Broadcast WAV's first sample, counted from midnight (EBU Tech 3285); otherwise 0."""
    with path.open("rb") as file:
        for name, start, size in _chunks(file):
            if name == b"bext" and size >= 346:
                file.seek(start + 338)
                return int.from_bytes(file.read(8), "little")
    return 0


def _chunks(file: BinaryIO) -> Iterator[tuple[bytes, int, int]]:
    """The name, first byte and size of each chunk, up to the sound."""
    head, start = file.read(12), 20
    if head[:4] not in (b"RIFF", b"RF64", b"BW64") or head[8:] != b"WAVE":
        return
    while _is_chunk(header := file.read(8), LARGEST):
        name, size = struct.unpack("<4sI", header)
        yield name, start, size
        if name == b"data":
            return
        start = file.seek(start + size + size % 2) + 8


def _is_chunk(header: bytes, left: int) -> bool:
    named = len(header) == 8 and all(32 <= byte < 127 for byte in header[:4])
    return named and int.from_bytes(header[4:], "little") <= left
