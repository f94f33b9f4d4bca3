"""Rendering a sound file."""

import numpy as np

from hrir.audio.files import read_sound, write_wav
from hrir.dsp.clock import resample
from hrir.errors import InputError, warn
from hrir.files import PathLike, check_output
from hrir.geometry.frames import describe, to_cartesian, unit_vectors
from hrir.store.sets import ResponseSet


def render_file(
    data: ResponseSet,
    audio: PathLike,
    output: PathLike,
    azimuth_deg: float = 0,
    elevation_deg: float = 0,
    distance_m: float | None = None,
    *,
    force: bool = False,
) -> None:
    """Convolve a mono file with the nearest measured responses, as float WAV with the tail."""
    from scipy.signal import oaconvolve

    output = check_output(output, force, audio)
    samples, rate = read_sound(audio)
    if len(samples) != 1:
        raise InputError(f"{audio} has {len(samples)} channels. Give a mono file.")
    distances = data.points["distance_m"]
    apart = np.linalg.norm(
        unit_vectors(data.points) - to_cartesian([azimuth_deg, elevation_deg, 1]), axis=1
    )
    row = int(np.argmin(apart + np.abs(distances - (distance_m or distances.max()))))
    if apart[row] > 1e-4:
        warn(f"That direction was not measured; using {describe(data.points[row], 'hrir')}.")
    responses = data.responses[row]
    if rate != data.sample_rate_hz:
        responses = resample(responses, data.sample_rate_hz, rate) * (data.sample_rate_hz / rate)
    write_wav(output, oaconvolve(samples, responses, axes=-1), rate)
