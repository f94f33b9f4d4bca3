"""One recording, in one file or in a file for each track, read a part at a time."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from hrir.arrays import Floats
from hrir.audio.files import open_sound
from hrir.audio.riff import time_reference
from hrir.errors import InputError, warn
from hrir.files import PathLike

CHUNK = 1 << 16
LOSSY_DB = {"MPEG": -25, "OPUS": -10, "VORBIS": -3, "ADPCM": -25, "GSM": -5, "LAW": -50}
"""The greatest error that a codec is likely to leave, by a word in its subtype's name."""
_TRACK = re.compile(r"(.*?)(?:^|[ ._-])(?:tr|track|ch|channel)[ _-]?(\d+)(?:_\d+)?", re.I)
_SIDE = re.compile(r"(.*?)(?:^|[ ._-])(?:tr)?(l|r|left|right)", re.I)
_NUMBER = re.compile(r"(.+)[ ._-][as]?(\d+)", re.I)
_MIX = re.compile(r"(.+)[ ._-](?:tr)?(?:lr|l_r|mix)", re.I)


@dataclass(frozen=True, eq=False)
class Tracks:
    """Open files that share one time base."""

    name: str
    files: tuple[soundfile.SoundFile, ...]
    channels: dict[int, tuple[int, int]]
    """Maps a channel's number, from 1, to its file's index and its column there, both from 0."""

    @property
    def rate_hz(self) -> int:
        return int(self.files[0].samplerate)

    @property
    def frames(self) -> int:
        return int(min(file.frames for file in self.files))

    def read(self, first: int, last: int, channels: Sequence[int]) -> Floats:
        """(channels, last - first) float32."""
        samples = np.zeros((len(channels), last - first), np.float32)
        places = np.array([self.channels[channel] for channel in channels])
        for index in np.unique(places[:, 0]).tolist():
            file, rows = self.files[index], places[:, 0] == index
            try:
                file.seek(first)
                for at in range(0, last - first, CHUNK):
                    chunk = file.read(min(CHUNK, last - first - at), "float32", always_2d=True)
                    samples[rows, at : at + len(chunk)] = chunk.T[places[rows, 1]]
            except soundfile.LibsndfileError as error:
                reason = error.error_string
                raise InputError(f"{file.name} is damaged ({reason}). Copy it again.") from None
        if not np.isfinite(samples).all():
            raise InputError(f"{self.name} holds samples that are not numbers. Export it again.")
        return samples

    def loudest(self, first: int, last: int, channels: Sequence[int], count: int) -> list[int]:
        """The `count` channels that vary most between two frames."""
        if len(channels) <= count:
            return list(channels)
        parts = (self.read(at, min(at + CHUNK, last), channels) for at in range(first, last, CHUNK))
        power = np.sum([part.var(axis=-1) for part in parts], axis=0)
        return [channels[at] for at in np.argsort(power)[-count:]]


@contextmanager
def opened(recording: PathLike | Sequence[PathLike]) -> Iterator[Tracks]:
    """Open a sound file, or several as one recording's tracks, numbered as their names say."""
    paths = [Path(each) for each in (recording if isinstance(recording, list | tuple) else [])]
    paths = paths or [Path(str(recording))]
    name = " + ".join([str(paths[0]), *(path.name for path in paths[1:])])
    with ExitStack() as stack:
        files = tuple(stack.enter_context(open_sound(path)) for path in paths)
        channels: dict[int, tuple[int, int]] = {}
        for index, (path, file) in enumerate(zip(paths, files, strict=True)):
            if not file.frames:
                raise InputError(f"{path} holds no sound. Choose another file.")
            apart = abs(file.frames - files[0].frames)
            if file.samplerate != files[0].samplerate or apart > file.samplerate // 10:
                raise InputError(
                    f"{paths[0]} and {path.name} should be tracks of one recording, but have "
                    f"{files[0].frames} frames at {files[0].samplerate} Hz and {file.frames} at "
                    f"{file.samplerate} Hz. Give the tracks uncut, or each take by itself."
                )
            first = max(channels, default=0) + 1
            if len(paths) > 1 and (named := _TRACK.fullmatch(path.stem)):
                first = max(_track_number(named[2], file.channels), first)
            channels |= {first + place: (index, place) for place in range(file.channels)}
        subtype = files[0].subtype
        for error_db in (db for word, db in LOSSY_DB.items() if word in subtype):
            warn(
                f"{name} is in a lossy format ({files[0].subtype_info}). Expect an error of up to "
                f"about {error_db} dB in the response, which its SNR hides. Record to WAV."
            )
        yield Tracks(name, files, channels)


def by_take(recordings: Sequence[PathLike], needed: int | None = None) -> list[list[Path]]:
    """Group the files into takes, each with its tracks in the order of their channels.

    `_Tr1` or `_ch1` in a name marks a track. `_L` and `_R` do in files of one length. A bare
    number may count takes, so it needs a common time stamp too, or fewer channels than `needed`.
    If that is given, a recorder's own mix of the tracks is left out.
    """
    paths = list(map(Path, recordings))
    takes = {path: [path] for path in paths}
    for pattern in (_TRACK, _SIDE, _NUMBER):
        named: dict[tuple[Path, str, str], list[tuple[str, Path]]] = defaultdict(list)
        for path in paths:
            if len(takes.get(path, ())) == 1 and (found := pattern.fullmatch(path.stem)):
                named[path.parent, found[1], path.suffix].append((found[2].lower().zfill(9), path))
        for (folder, stem, _), members in named.items():
            group = [path for _, path in sorted(members)]
            if pattern is _SIDE:
                group.sort(key=lambda path: _SIDE.sub(r"\2", path.stem).lower())
            if len(group) > 1 and (pattern is _TRACK or _together(group, pattern, needed or 0)):
                mixes = [p for p in paths if (m := _MIX.fullmatch(p.stem)) and m[1] == stem]
                for path in [*group[1:], *(p for p in mixes if needed and p.parent == folder)]:
                    takes.pop(path, None)
                takes[group[0]] = group
    return [takes[path] for path in paths if path in takes]


def _together(group: list[Path], pattern: re.Pattern[str], needed: int) -> bool:
    """Whether files with similar names are the tracks of one take."""
    shapes = set()
    for path in group:
        with open_sound(path) as file:
            shapes.add((file.frames, file.samplerate, file.channels))
    stamps, channels = {time_reference(path) for path in group}, min(shapes)[2]
    if len(shapes) > 1 or len(stamps) > 1 or (0 < needed <= channels and not any(stamps)):
        return False
    if any(stamps) or channels < needed or (pattern is _SIDE and channels == 1):
        return True
    if channels == 1:
        warn(
            f"{group[0].name} and {group[1].name} are taken as separate takes, each with its own "
            "time zero. If they are tracks of one, end their names in _Tr1 and _Tr2."
        )
    return False


def _track_number(digits: str, channels: int) -> int:
    """The first track that a name's digits stand for. A stereo file Tr34 holds tracks 3 and 4."""
    pair = channels == 2 and len(digits) == 2 and int(digits[1]) == int(digits[0]) + 1
    return int(digits[0] if pair else digits)
