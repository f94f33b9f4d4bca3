"""Rendering a sound file, in blocks, so that its length does not matter."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from hrir.arrays import Floats
from hrir.audio.files import open_sound, sound_blocks, writing_wav
from hrir.diagnosis.level import level_finding
from hrir.diagnosis.record import warn_of
from hrir.errors import InputError, require_within, warn
from hrir.files import PathLike, check_export
from hrir.render.arrays import sources_for, warn_of_doubts
from hrir.render.blocks import Renderer
from hrir.render.layouts import layout_of
from hrir.render.paths import Position, Source
from hrir.sets.response_set import ResponseSet

_WAITING = 24
"""Stereo blocks that may wait to be written."""


@dataclass(frozen=True)
class Rendered:
    path: Path
    channels: int
    sample_rate_hz: int
    duration_s: float
    peak_dbfs: float


def render_file(
    data: ResponseSet,
    audio: PathLike,
    output: PathLike,
    source: Source | None = None,
    speakers: Sequence[Position] | None = None,
    *,
    gain_db: float = 0,
    force: bool = False,
) -> Rendered:
    """Convolve a sound file of any length with a set's responses, and write a float WAV.

    The output has the audio's rate, the responses' tail, and one channel per receiver. Nothing
    is normalised; a peak above full scale is kept, with a warning.

    Parameters
    ----------
    data : ResponseSet
    audio, output : path
        The sound file to read, and the WAV file to write.
    source : Position, Orbit or Track, optional
        As for `render_array`.
    speakers : sequence of Position, optional
        One for each channel, relative to `source`. By default the file's own layout.
    gain_db : float
        Applied to the output; within ±200.
    force : bool
        Replace an existing output.

    Returns
    -------
    Rendered
        The output's `path`, `channels`, `sample_rate_hz`, `duration_s` and `peak_dbfs`.

    Raises
    ------
    InputError
        The audio cannot be read, the output exists or is not named as a WAV, the gain is out of
        range, or speakers and channels do not match.
    """
    output = check_export(output, force, audio)
    if output.suffix.lower() not in (".wav", ".rf64", ""):
        raise InputError(f"The output {output} would be a WAV file. End its name in .wav.")
    require_within("The gain", gain_db, -200, 200, "dB")
    known = [level_finding(data)] if data.findings is None else data.findings
    warn_of(finding for finding in known if finding and finding.kind == "level")
    warn_of_doubts(data)
    with open_sound(audio) as file:
        rate, channels = file.samplerate, len(data.receivers)
        sources = sources_for(data, file.channels, source, speakers or layout_of(file))
        renderer = Renderer(data, rate, sources)
        with writing_wav(output, rate, channels, file.frames + renderer.tail_frames) as wav:
            peak = _write(wav, _rendered(file, renderer), 10 ** (gain_db / 20))
            frames = wav.tell()
    peak_dbfs = 20 * math.log10(max(peak, 1e-15))
    if peak > 1:
        warn(
            f"The output peaks {peak_dbfs:.1f} dB above full scale. The float file holds that, but "
            f"a player will clip it. Render again with --gain {math.floor(gain_db - peak_dbfs)}."
        )
    return Rendered(output, channels, rate, frames / rate, peak_dbfs)


def _rendered(file: soundfile.SoundFile, renderer: Renderer) -> Iterator[Floats]:
    early = renderer.latency
    for block in sound_blocks(file):
        yield renderer.process(block.T)[:, early:]
        early = max(early - len(block), 0)
    yield renderer.tail()[:, early:]


def _write(wav: soundfile.SoundFile, blocks: Iterator[Floats], gain: float) -> float:
    """Write on a second thread while the next blocks are rendered, and return the peak."""

    def write(number: int, block: Floats) -> float:
        frames = np.empty(block.shape[::-1], np.float32)
        for channel, samples in enumerate(block):
            np.multiply(samples, gain, out=frames[:, channel])
        wav.write(frames)
        if number % _WAITING == _WAITING - 1:
            wav.flush()  # Otherwise the whole wait for the disk comes at the end.
        return max(float(frames.max(initial=0)), -float(frames.min(initial=0)))

    peak, waiting = 0.0, deque[Future[float]]()
    with ThreadPoolExecutor(1) as writer:
        for number, block in enumerate(blocks):
            waiting.append(writer.submit(write, number, block))
            if len(waiting) * len(block) > 2 * _WAITING:
                peak = max(peak, waiting.popleft().result())
        return max([peak, *(each.result() for each in waiting)])
