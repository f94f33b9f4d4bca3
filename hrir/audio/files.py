"""Reading and writing sound files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile

from hrir import limits
from hrir.arrays import Floats
from hrir.audio.riff import finished
from hrir.errors import HrirError, InputError, warn
from hrir.files import PathLike, replacing, require_file
from hrir.system import for_soundfile

RIFF_BYTES = (1 << 32) - (1 << 16)


def open_sound(path: PathLike) -> soundfile.SoundFile:
    """Open for reading. A WAV file whose header was never finished gives all that it holds."""
    path = require_file(path)
    try:
        if mended := finished(path):
            warn(f"{path} has an unfinished header, as after a power cut. All its sound is used.")
        return soundfile.SoundFile(mended or for_soundfile(path))
    except (soundfile.LibsndfileError, TypeError) as error:
        raise InputError(
            f"{path} cannot be read as sound ({getattr(error, 'error_string', error)}). "
            "Convert it to WAV, FLAC or AIFF."
        ) from None


def read_sound(path: PathLike) -> tuple[Floats, int]:
    """(channels, frames) float32, and the sample rate."""
    with open_sound(path) as file:
        if not 0 < file.frames * file.channels <= limits.TAKE_VALUES:
            raise InputError(
                f"{path} holds {file.frames * file.channels:,} samples; it must hold from 1 to "
                f"{limits.TAKE_VALUES:,}. Choose another file, or split this one."
            )
        try:
            samples = np.ascontiguousarray(file.read(dtype="float32", always_2d=True).T)
        except soundfile.LibsndfileError as error:
            raise InputError(f"{path} is damaged ({error.error_string}). Copy it again.") from None
        if not np.isfinite(samples).all():
            raise InputError(f"{path} holds samples that are not numbers. Export it again.")
        return samples, file.samplerate


def sound_blocks(file: soundfile.SoundFile, frames: int = 1 << 17) -> Iterator[Floats]:
    """An open file as (frames, channels) float32 blocks, of which there is at least one."""
    if not file.frames:
        raise InputError(f"{file.name} holds no sound. Choose another file.")
    frames = max(frames // max(file.channels // 2, 1), 1024)
    try:
        while len(block := file.read(frames, dtype="float32", always_2d=True)):
            yield block
    except soundfile.LibsndfileError as error:
        raise InputError(f"{file.name} is damaged ({error.error_string}). Copy it again.") from None


@contextmanager
def writing_wav(
    path: Path, rate_hz: float, channels: int, frames: int, subtype: str = "FLOAT"
) -> Iterator[soundfile.SoundFile]:
    """A WAV file, or RF64 if `frames` need it, that takes its name once it is whole."""
    kind = "WAV" if 4 * frames * channels < RIFF_BYTES else "RF64"
    try:
        with (
            replacing(path) as temporary,
            soundfile.SoundFile(
                for_soundfile(temporary), "w", round(rate_hz), channels, subtype, format=kind
            ) as file,
        ):
            yield file
    except soundfile.LibsndfileError as error:
        raise HrirError(
            f"Writing {path} failed ({error.error_string}). Check the disk's space and permissions."
        ) from None


def write_wav(
    path: Path, samples: Floats, rate_hz: float, comment: str = "", subtype: str = "FLOAT"
) -> None:
    """Write (channels, frames). As float, nothing is clipped or scaled."""
    with writing_wav(path, rate_hz, len(samples), samples.shape[1], subtype) as file:
        if comment:
            file.comment = comment
        file.write(samples.T)
