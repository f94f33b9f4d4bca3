"""The journal: a folder beside a file, to which each take is written atomically during a run."""

import json
import shutil
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from hrir.arrays import Floats
from hrir.errors import HrirError
from hrir.files import replacing, when_free
from hrir.store.records import Header, Take
from hrir.system import sync_folder

CHANGING = ("title", "metadata", "campaign_text", "settings", "runs", "labels")
"""The header's fields, besides the points, that a resumed run may change."""


def open_spool(path: Path, inputs: int) -> Floats:
    """(inputs, frames) mapped from a file of interleaved little-endian float32."""
    return np.memmap(path, "<f4", "r", shape=(path.stat().st_size // (4 * inputs), inputs)).T


@dataclass(frozen=True)
class Journal:
    folder: Path

    @classmethod
    def beside(cls, path: Path) -> "Journal":
        path = path.resolve()
        return cls(path.with_name(path.name + ".journal"))

    def owner(self) -> str | None:
        """The id of the file that this journal continues; None if there is no journal."""
        try:
            return str(json.loads(self._read("header", "fields").item())["id"])
        except FileNotFoundError:
            return None

    def write_header(self, header: Header) -> None:
        self.folder.mkdir(exist_ok=True)
        sync_folder(self.folder.parent)
        fields = json.dumps({name: getattr(header, name) for name in ("id", *CHANGING)})
        self._write("header", fields=np.array(fields), points=header.points)

    def updated(self, header: Header) -> Header:
        """`header` with the changes of the journal's run, including the rig's last position."""
        fields = json.loads(self._read("header", "fields").item())
        runs = fields["runs"]
        if runs and (self.folder / "rig.json").exists():
            # A damaged record leaves the run's zeros, and says that the position is unknown.
            at_start = runs[-1].get("rig") or {}
            unknown = {name: entry | {"origin": "restarted"} for name, entry in at_start.items()}
            runs[-1]["rig"] = self.rig() or unknown
        fields["runs"] = tuple(runs)
        fields["labels"] = tuple(fields.get("labels", ()))
        return replace(header, points=self._read("header", "points"), **fields)

    def write_rig(self, positions: Any) -> None:
        self.folder.mkdir(exist_ok=True)
        with replacing(self.folder / "rig.json") as temporary:
            temporary.write_text(json.dumps(positions), "utf-8")

    def rig(self) -> Any:
        """Where the rig was last sent; None if that is not on record."""
        try:
            return dict(json.loads((self.folder / "rig.json").read_bytes()))
        except (FileNotFoundError, TypeError, ValueError):
            return None

    @property
    def spool(self) -> Path:
        """Where the turn under way is recorded, for `open_spool`."""
        return self.folder / "turn.f32"

    def write_take(self, take: Take) -> None:
        arrays = {name: array for name, array in vars(take).items() if array is not None}
        name = f"{take.rows['take'][0]:08d}"
        if isinstance(take.recording, np.memmap):  # Minutes of sound stay in their own file.
            with replacing(self.folder / f"{name}.f32") as temporary:
                shutil.copyfile(self.spool, temporary)
            arrays["inputs"] = np.array(len(arrays.pop("recording")))
        self._write(name, **arrays)

    def numbers(self) -> list[int]:
        return sorted(int(path.stem) for path in self.folder.glob("[0-9]*.npz"))

    def stamp(self, number: int) -> tuple[int, int]:
        """A value that changes whenever a take's file is rewritten, as it is after a new
        verdict."""
        # The clock may be too coarse to tell, but a replaced file is also another file.
        facts = (self.folder / f"{number:08d}.npz").stat()
        return facts.st_ino, facts.st_mtime_ns

    def part(self, number: int, name: str) -> Any:
        """A field of a `Take`; None if it has none."""
        if name == "recording" and (inputs := self._read(f"{number:08d}", "inputs")):
            return open_spool(self.folder / f"{number:08d}.f32", int(inputs))
        return self._read(f"{number:08d}", name)

    def size_bytes(self) -> int:
        takes = [*self.folder.glob("*.npz"), *self.folder.glob("[0-9]*.f32")]
        return sum(path.stat().st_size for path in takes)

    def remove(self) -> None:
        """Delete the takes before the header, so that what a crash leaves still names its file."""
        for name in (*(f"{number:08d}" for number in self.numbers()), "header"):
            path = self.folder / f"{name}.npz"
            when_free(path, partial(path.unlink, missing_ok=True))
        if self.folder.exists():
            when_free(self.folder, partial(shutil.rmtree, self.folder))

    def _write(self, name: str, **arrays: Any) -> None:
        with replacing(self.folder / f"{name}.npz") as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)

    def _read(self, name: str, part: str) -> Any:
        path = self.folder / f"{name}.npz"
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                return arrays.get(part)
        except (BadZipFile, EOFError, ValueError) as error:
            advice = (
                f"Move {self.folder.name} away; its takes are then measured again."
                if name == "header"
                else "Move it away; its position is then measured again."
            )
            raise HrirError(f"{path} is damaged ({error}). {advice}") from None
