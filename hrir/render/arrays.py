"""Rendering sound that is in memory."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hrir.arrays import Floats
from hrir.diagnosis.record import warn_of
from hrir.errors import InputError
from hrir.render.blocks import Renderer
from hrir.render.layouts import Speaker, usual_layout
from hrir.render.paths import Position, Source
from hrir.sets.doubts import STALE
from hrir.sets.response_set import ResponseSet


def render_array(
    data: ResponseSet,
    signal: ArrayLike,
    sample_rate_hz: float,
    source: Source | None = None,
    speakers: Sequence[Position] | None = None,
) -> Floats:
    """Convolve a signal in memory with a set's responses, at rest or moving.

    Parameters
    ----------
    data : ResponseSet
        Resampled to the signal's rate, and interpolated between its positions.
    signal : array_like
        (frames,) or (channels, frames).
    sample_rate_hz : float
        The signal's, and the result's.
    source : Position, Orbit or Track, optional
        Where the sound is, or the front of several channels. By default straight ahead, or
        where a set's only response was measured.
    speakers : sequence of Position, optional
        One for each channel, relative to `source`. By default the usual layout for that many.

    Returns
    -------
    ndarray
        (receivers, frames + tail) float32, neither scaled nor clipped.

    Raises
    ------
    InputError
        The signal is not finite, the rate is out of range, or speakers and channels do not match.

    Examples
    --------
    >>> ears = hrir.Receiver("left", (0, 0.09, 0)), hrir.Receiver("right", (0, -0.09, 0))
    >>> impulses = np.zeros((2, 2, 64))
    >>> impulses[..., 8] = [[1, 0.25], [0.25, 1]]
    >>> points = hrir.make_points([(90, 0, 1.5), (270, 0, 1.5)])
    >>> data = hrir.ResponseSet(impulses, 48000, points, ears)
    >>> sound = hrir.render_array(data, np.ones(1000), 48000, hrir.Position(azimuth_deg=90))
    >>> sound.shape, sound[:, 500].round(3).tolist()
    ((2, 1063), [1.0, 0.25])
    """
    samples = np.atleast_2d(signal)
    warn_of_doubts(data)
    sources = sources_for(data, len(samples), source, speakers or usual_layout(len(samples)))
    renderer = Renderer(data, sample_rate_hz, sources)
    return np.hstack([renderer.process(samples), renderer.tail()])[:, renderer.latency :]


def warn_of_doubts(data: ResponseSet) -> None:
    warn_of(doubt for doubt in data.history.doubts if doubt.kind != STALE)


def sources_for(
    data: ResponseSet, channels: int, centre: Source | None, speakers: Sequence[Position]
) -> list[Source]:
    """Return one source per channel, placed around `centre`.

    The default centre is straight ahead, or for mono the direction of a set's only response.
    """
    if len(speakers) != channels:
        raise InputError(
            f"The audio has {channels} channels and there are {len(speakers)} speakers. "
            "Give one speaker for each channel."
        )
    if centre is None:
        lone = len(data) == 1 and channels == 1
        centre = Position(*data.points[["azimuth_deg", "elevation_deg"]][0]) if lone else Position()
    return [centre if each == Position() else Speaker(centre, each) for each in speakers]
