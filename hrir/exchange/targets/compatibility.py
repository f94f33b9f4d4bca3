"""Warnings about valid SOFA files that known renderers refuse or misread."""

import numpy as np

from hrir.errors import warn
from hrir.exchange.preparing import distances_text
from hrir.exchange.targets import makemhr
from hrir.geometry.frames import SOURCE, canonical, columns
from hrir.geometry.tolerances import SAME_M
from hrir.sets.response_set import ResponseSet
from hrir.sofa.conventions import HRIR
from hrir.sofa.netcdf import MOST_BYTES, MOST_CHUNK_VALUES

FFMPEG_SAMPLES = 65_535
"""The sofalizer of ffmpeg 5.1 loads longer responses, and then stalls in its default mode."""


def warn_of_renderers(data: ResponseSet, convention: str) -> None:
    if data.delays_s is not None and data.delays_s.any():
        warn(
            "The delays are in Data.Delay, which suits 3D Tune-In and BRT. Steam Audio and SSR "
            "refuse it, PipeWire and SPARTA ignore it, and ffmpeg takes it as seconds. For those, "
            "leave out --keep-delays."
        )
    if convention == HRIR:
        _warn_of_size(data)
        _warn_of_positions(data)
    elif data.is_binaural:
        warn(
            f"HRIR renderers such as ffmpeg, Steam Audio and PipeWire refuse {convention}. "
            "For those, export with --head-relative and without --convention."
        )


def warn_of_makemhr(data: ResponseSet) -> None:
    """Warn if OpenAL Soft's makemhr would refuse a free-field HRIR set, or use only part of it."""
    used = makemhr.directions_used(canonical(columns(data.points, SOURCE)))
    (low_hz, high_hz), (fewest, most) = makemhr.RATES_HZ, makemhr.SAMPLES
    near_m, far_m = makemhr.DISTANCES_M
    rings = "it needs evenly spaced rings, from the top to below the horizon"
    if not used:
        fault = f"refuses this set: {rings}"
    elif not low_hz <= data.sample_rate_hz <= high_hz:
        fault = f"refuses {data.sample_rate_hz:g} Hz: it takes {low_hz} to {high_hz}"
    elif not fewest <= data.samples <= most:
        fault = f"refuses {data.samples} samples: it takes {fewest} to {most}"
    elif used < len(data):
        fault = f"uses only {used} of the {len(data)} directions: {rings}"
    elif not near_m <= data.points["distance_m"].min() <= data.points["distance_m"].max() <= far_m:
        fault = f"makes a table that OpenAL refuses: it takes distances of {near_m} to {far_m} m"
    else:
        return
    warn(f"OpenAL's makemhr {fault}. For that program, export with --for openal.")


def _warn_of_size(data: ResponseSet) -> None:
    if data.samples > FFMPEG_SAMPLES:
        warn(
            f"ffmpeg stalls on responses of over {FFMPEG_SAMPLES} samples, and these have "
            f"{data.samples}. For that program, export with --for ffmpeg."
        )
    values = 2 * data.samples
    if 8 * len(data) * values > MOST_BYTES or values > MOST_CHUNK_VALUES:
        most = min(MOST_BYTES // (8 * len(data)), MOST_CHUNK_VALUES) // 2
        warn(
            f"{len(data)} x 2 x {data.samples} samples are more than renderers built on libmysofa "
            f"1.3.2 or older can load. Shorten the responses to {most} samples with --length "
            f"{(most - 1) / data.sample_rate_hz:.6f}, or lower the --rate."
        )


def _warn_of_positions(data: ResponseSet) -> None:
    sources = canonical(columns(data.points, SOURCE))
    if np.ptp(sources[:, 2]) > 2 * SAME_M:
        warn(
            f"The set has several distances ({distances_text(data)}), and some renderers use only "
            "one or mix them up. Export one at a time with --distance."
        )
    if sources[:, 2].min() <= 0:
        warn("A source is at distance 0, which renderers place in the centre. Give it a distance.")
    if repeated := len(sources) - len(np.unique(sources, axis=0)):
        warn(
            f"{repeated} of {len(sources)} positions repeat another as the listener sees it, and a "
            "renderer will use either. Export one listener position and speaker per direction."
        )
    if len(sources) == 1:
        warn("The set has one direction, which renderers will use for every source. Measure more.")
    first, second = data.receivers
    if first.position_m[1] < 0 < second.position_m[1]:
        warn(
            f"The first receiver, {first.name!r}, is on the right, but renderers play it to the "
            "left ear. List the left microphone first."
        )
