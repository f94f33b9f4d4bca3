"""Rendering sound that is in memory."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hrir.arrays import Floats
from hrir.errors import InputError
from hrir.render.blocks import Renderer
from hrir.render.layouts import Speaker, usual_layout
from hrir.render.paths import Position, Source
from hrir.sets.response_set import ResponseSet


def render_array(
    data: ResponseSet,
    signal: ArrayLike,
    sample_rate_hz: float,
    source: Source | None = None,
    speakers: Sequence[Position] | None = None,
) -> Floats:
    """(receivers, frames + tail) float32 for a (frames,) or (channels, frames) signal.

    Several channels play from `speakers`, or the usual layout, whose front is at `source`.
    """
    samples = np.atleast_2d(signal)
    sources = sources_for(data, len(samples), source, speakers or usual_layout(len(samples)))
    renderer = Renderer(data, sample_rate_hz, sources)
    return np.hstack([renderer.process(samples), renderer.tail()])[:, renderer.latency :]


def sources_for(
    data: ResponseSet, channels: int, centre: Source | None, speakers: Sequence[Position]
) -> list[Source]:
    """One source per channel. With no centre: ahead, or where a lone response was measured."""
    if len(speakers) != channels:
        raise InputError(
            f"The audio has {channels} channels and there are {len(speakers)} speakers. "
            "Give one speaker for each channel."
        )
    if centre is None:
        lone = len(data) == 1 and channels == 1
        centre = Position(*data.points[["azimuth_deg", "elevation_deg"]][0]) if lone else Position()
    return [centre if each == Position() else Speaker(centre, each) for each in speakers]
